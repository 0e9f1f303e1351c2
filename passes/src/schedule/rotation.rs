//! Gives the steps of a loop buffers that they take in turn, so that no step allocates or copies back.
//!
//! ```text
//! for t (u) { v = alloc; v[i] = f(u); release u; yield v }    =>   for t (u, v) { v[i] = f(u); yield v, u }
//! for t { s = alloc; s[i] = f(a); a[i] = s[i]; release s }    =>   for t (u, v) { v[i] = f(u); yield v, u }
//! ```
//!
//! In the second form both buffers start as `a`, in the order that makes the last step write `a`. They agree on the
//! elements that no step replaces, provided that every step replaces the same ones.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Builder, Op, OpKind, Region, Substitution, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::code::{Coder, Span};
use super::model::{Model, Statement};
use super::proofs::before;
use super::saved::{Chain, Saved, touches};
use super::walk::stores;

/// Where the buffer that a carried value starts as comes from.
#[derive(Clone)]
enum Start {
    /// The loop's own operand.
    Given(Value),
    /// The same, but a later step will overwrite it, and it must have these bounds.
    Reused(Value, Vec<Value>),
    Fresh(Vec<Value>),
    /// An array of the source, or its copy, which is the next carried value.
    Updated(Value),
    Copy,
}

pub struct Rotation {
    /// It carries only arrays, and yields them in another order.
    pub steps: Op,
    starts: Vec<Start>,
    /// Allocations that one step needs for itself.
    temporaries: Vec<Op>,
    results: usize,
}

/// What [`Rotation::begin`] has made.
pub struct Buffers {
    pub carried: Vec<Value>,
    made: Vec<Value>,
}

/// Has the operation load from one array and store to others, in place of `array`.
fn redirect(op: Op, array: Value, from: Value, to: &[Value]) -> Vec<Op> {
    let mut region = Region { ops: vec![op], ..Region::default() };
    region.walk_regions_mut(&mut |region| {
        for op in std::mem::take(&mut region.ops) {
            let arrays = match op.kind {
                OpKind::Load { .. } if op.operands[0] == array => &[from],
                OpKind::Store { .. } if op.operands[0] == array => to,
                _ => {
                    region.ops.push(op);
                    continue;
                }
            };
            region
                .ops
                .extend(arrays.iter().map(|new| Op { operands: [&[*new], &op.operands[1..]].concat(), ..op.clone() }));
        }
    });
    region.ops
}

impl Rotation {
    /// `None` unless the loop carries only arrays, and all that it allocates has the same bounds at every step.
    pub fn of(op: &Op, builder: &mut Builder) -> Option<Self> {
        let mut steps = op.twin(&mut Substitution::default(), &mut builder.values);
        let mut inner = FxHashSet::default();
        let body = &mut steps.regions[0];
        body.for_each_definition(&mut |value| _ = inner.insert(value));
        let is_fixed =
            |op: &mut Op| op.kind == OpKind::Alloc { zeroed: false } && !op.operands.iter().any(|v| inner.contains(v));
        let mut temporaries: Vec<Op> = body.ops.extract_if(.., is_fixed).collect();
        let is_owned = |array: &Value| body.args.contains(array) || temporaries.iter().any(|op| op.result() == *array);
        let is_flat = |array: &Value| builder.values.ty(*array).is_array() && !builder.values.ty(*array).is_nested();
        let distinct: FxHashSet<&Value> = body.yields.iter().collect();
        if distinct.len() < body.yields.len() || !body.yields.iter().all(|array| is_owned(array) && is_flat(array)) {
            return None;
        }
        let owned: Vec<Value> = body.args.iter().copied().chain(temporaries.iter().map(Op::result)).collect();
        body.walk_regions_mut(&mut |region| {
            region.ops.retain(|op| op.kind != OpKind::Release || !owned.contains(&op.operands[0]));
        });

        let mut starts: Vec<Start> = steps.operands[3..].iter().copied().map(Start::Given).collect();
        let results = starts.len();
        for fresh in temporaries.extract_if(.., |op| body.yields.contains(&op.result())).collect::<Vec<Op>>() {
            let mut oldest = fresh.result();
            while let Some(slot) = body.yields[..results].iter().position(|array| *array == oldest) {
                starts[slot] = Start::Reused(steps.operands[3 + slot], fresh.operands.clone());
                oldest = body.args[1 + slot];
            }
            body.args.push(fresh.result());
            body.yields.push(oldest);
            starts.push(Start::Fresh(fresh.operands));
        }
        let mut rotation = Self { steps, starts, temporaries, results };
        rotation.drop_copies_back(&inner, builder);
        Some(rotation)
    }

    fn drop_copies_back(&mut self, inner: &FxHashSet<Value>, builder: &mut Builder) {
        let mut tried = inner.clone();
        loop {
            let ops = &self.steps.regions[0].ops;
            let mut all: Vec<Saved> = self.temporaries.iter().filter_map(|op| Saved::of(op.result(), ops)).collect();
            let Some(array) = all.iter().map(|saved| saved.array).find(|array| !tried.contains(array)) else { return };
            tried.insert(array);
            all.retain(|saved| saved.array == array);
            if let Some(span) = self.update_span(&all, builder.values.ty(array).rank()) {
                let pair = self.take_in_turn(&all, span, builder);
                tried.extend(pair);
            }
        }
    }

    /// The operations that make up one update, if they store nothing else and load only old elements.
    fn update_span(&self, all: &[Saved], rank: usize) -> Option<[usize; 2]> {
        let (ops, array) = (&self.steps.regions[0].ops, all[0].array);
        let span = [all.iter().map(|saved| saved.filled_at).min()?, all.iter().map(|saved| saved.read_at).max()?];
        let is_fill = |at: &usize| all.iter().any(|saved| saved.filled_at == *at);
        let writers: Vec<usize> = (span[0]..=span[1]).filter(|at| stores(&ops[*at]) && !is_fill(at)).collect();
        let mut is_foreign = |op: &Op| matches!(op.kind, OpKind::Store { .. }) && op.operands[0] != array;
        let reads_old = match writers[..] {
            [only] => Chain::of(&ops[only])?.is_pointwise(rank),
            _ => (writers[0]..=span[1]).all(|at| touches(&ops[at], array, false) == 0),
        };
        (reads_old && !writers.iter().any(|at| ops[*at].any(&mut is_foreign))).then_some(span)
    }

    fn take_in_turn(&mut self, all: &[Saved], [first, last]: [usize; 2], builder: &mut Builder) -> [Value; 2] {
        let (array, body) = (all[0].array, &mut self.steps.regions[0]);
        all.iter().for_each(|saved| saved.dissolve(&mut body.ops, builder));
        self.temporaries.retain(|op| all.iter().all(|saved| saved.temporary != op.result()));
        let [old, new] = [array; 2].map(|array| builder.values.twin(array));
        for (at, op) in std::mem::take(&mut body.ops).into_iter().enumerate() {
            let to = if (first..=last).contains(&at) { &[new][..] } else { &[old, new] };
            body.ops.extend(redirect(op, array, if at <= last { old } else { new }, to));
        }
        body.args.extend([old, new]);
        body.yields.extend([new, old]);
        self.starts.extend([Start::Updated(array), Start::Copy]);
        [old, new]
    }

    pub fn carried(&self) -> &[Value] {
        &self.steps.regions[0].args[1..]
    }

    /// What the next step takes, given what this one took.
    pub fn turned(&self, carried: &[Value]) -> Vec<Value> {
        let mut map = Substitution::default();
        map.insert_all(self.carried(), carried);
        map.get_all(&self.steps.regions[0].yields)
    }

    pub fn rings(&self) -> Vec<Vec<Value>> {
        let mut next = Substitution::default();
        next.insert_all(self.carried(), &self.steps.regions[0].yields);
        let mut rings: Vec<Vec<Value>> = Vec::new();
        for &first in self.carried() {
            if !rings.iter().any(|ring| ring.contains(&first)) {
                rings.push(
                    std::iter::successors(Some(first), |array| Some(next.get(*array)).filter(|a| *a != first))
                        .collect(),
                );
            }
        }
        rings
    }

    /// If the loop only makes each version of one array from the last: the first, and whether that is overwritten.
    pub fn only_array(&self) -> Option<(Value, bool)> {
        match self.starts[..] {
            _ if !self.temporaries.is_empty() => None,
            [Start::Reused(array, _), Start::Fresh(_)] => Some((array, false)),
            [Start::Updated(array), Start::Copy] => Some((array, true)),
            _ => None,
        }
    }

    /// The arrays that [`Self::begin`] copies.
    pub fn copied(&self) -> Vec<Value> {
        self.starts
            .iter()
            .filter_map(|start| if let Start::Updated(array) = start { Some(*array) } else { None })
            .collect()
    }

    /// An array with the bounds that one of the loop's has, which exists before the loop does.
    pub fn stand_in(&self, array: Value) -> Option<Value> {
        let Some(ring) = self.rings().into_iter().find(|ring| ring.contains(&array)) else {
            return self.temporaries.iter().all(|op| op.result() != array).then_some(array);
        };
        self.carried().iter().zip(&self.starts).find_map(|(member, start)| match start {
            Start::Reused(first, _) | Start::Updated(first) if ring.contains(member) => Some(*first),
            Start::Given(first) if ring == [*member] => Some(*first),
            _ => None,
        })
    }

    /// Whether each array that is no longer copied back has the same elements replaced at every step.
    pub fn is_steady(&self, model: &Model) -> bool {
        let is_turned = |array: Value| {
            let slot = self.carried().iter().position(|each| *each == array);
            slot.is_some_and(|slot| matches!(self.starts[slot], Start::Updated(_) | Start::Copy))
        };
        model.statements.iter().filter(|s| s.accesses.iter().any(|a| a.writes && is_turned(a.array))).all(|statement| {
            let (step, range) = (statement.loops[0].index, statement.loops[0].contains_index());
            let is_fixed = |part: &Formula| range.conjuncts().contains(part) || !part.vars().contains(&step);
            statement.ops.last().is_some_and(|op| op.regions.is_empty())
                && statement.domain.conjuncts().iter().all(is_fixed)
                && statement.element().is_some_and(|element| element.iter().all(|x| x.coefficient(step) == 0))
        })
    }

    /// Lets a step overwrite the old array where it reads no old element after replacing it, as a sweep does.
    pub fn merge_buffers(&mut self, model: &mut Model) {
        for slot in (self.results..self.starts.len()).rev() {
            let (new, old) = (self.carried()[slot], self.steps.regions[0].yields[slot]);
            let Some((ring, _)) = model.ring_of(new).filter(|(ring, _)| model.rings[*ring].len() == 2) else {
                continue;
            };
            let Some(old_slot) = self.carried().iter().position(|array| *array == old) else { continue };
            if !matches!(self.starts[slot], Start::Fresh(_)) || !can_overwrite(model, old, new) {
                continue;
            }
            model.statements.retain(|statement| !copies_in_place(statement, old, new));
            let mut merged = Substitution::default();
            merged.insert(new, old);
            for statement in &mut model.statements {
                statement.ops.iter_mut().for_each(|op| op.substitute(&merged));
                statement.accesses.iter_mut().for_each(|access| access.array = merged.get(access.array));
            }
            model.rings[ring] = vec![old];
            let body = &mut self.steps.regions[0];
            body.yields[old_slot] = old;
            body.args.remove(1 + slot);
            body.yields.remove(slot);
            self.starts.remove(slot);
            body.substitute(&merged);
        }
    }

    /// That the arrays which the loop is given can stand for those that it would allocate.
    pub fn fits(&self, coder: &mut Coder) -> Formula {
        let mut equal = Vec::new();
        for start in &self.starts {
            if let Start::Reused(array, wanted) = start {
                let pairs = coder.bounds(*array).into_iter().zip(wanted);
                equal.extend(pairs.map(|(bound, wanted)| Formula::eq(coder.name(bound), coder.name(*wanted))));
            }
        }
        Formula::and(equal)
    }

    pub fn begin(&self, coder: &mut Coder, steps: &Span) -> Buffers {
        let mut buffers = Buffers { carried: Vec::new(), made: Vec::new() };
        for op in &self.temporaries {
            let ty = coder.type_of(op.result());
            let temporary = coder.value(op.kind.clone(), &op.operands, ty);
            coder.bound.insert(op.result(), temporary);
            buffers.made.push(temporary);
        }
        for (start, carried) in self.starts.iter().zip(self.carried()) {
            let ty = coder.type_of(*carried);
            buffers.carried.extend(match *start {
                Start::Given(array) => vec![array],
                Start::Reused(array, _) => {
                    let is_sole = coder.value(OpKind::IsSole, &[array], Type::BOOL);
                    let replace = |coder: &mut Coder| {
                        let copy = duplicate(coder, array);
                        coder.effect(OpKind::Release, &[array]);
                        vec![copy]
                    };
                    coder.if_else(is_sole, |_| vec![array], replace)
                }
                Start::Fresh(ref bounds) => vec![coder.value(OpKind::Alloc { zeroed: false }, bounds, ty)],
                Start::Updated(array) => {
                    let (copy, parity) = (duplicate(coder, array), coder.apply(BinaryOp::And, steps.length(), 1));
                    buffers.made.push(copy);
                    let is_even = coder.test(&Formula::eq(parity, 0));
                    coder.if_else(is_even, |_| vec![array, copy], |_| vec![copy, array])
                }
                Start::Copy => Vec::new(),
            });
        }
        buffers
    }

    /// Gives the results of the source's loop.
    pub fn end(&self, coder: &mut Coder, buffers: Buffers) -> Vec<Value> {
        let spare = self.starts.iter().zip(&buffers.carried).filter(|(start, _)| matches!(start, Start::Fresh(_)));
        spare.map(|(_, array)| array).chain(&buffers.made).for_each(|array| coder.effect(OpKind::Release, &[*array]));
        buffers.carried[..self.results].to_vec()
    }
}

/// A copy for speed, which `--stats` does not count.
pub fn duplicate(coder: &mut Coder, array: Value) -> Value {
    let (operands, ty) = ([array, coder.boolean(false), coder.boolean(false)], coder.type_of(array));
    coder.value(OpKind::Runtime { name: "copy".to_owned(), pure: true }, &operands, ty)
}

/// Whether the statement is `new[x] = old[x]`.
fn copies_in_place(statement: &Statement, old: Value, new: Value) -> bool {
    let ([read, write], Some(store)) = (&statement.accesses[..], statement.ops.last()) else { return false };
    let is_stored = |op: &Op| matches!(op.kind, OpKind::Load { .. }) && store.operands.ends_with(&op.results);
    (read.array, write.array, read.writes) == (old, new, false)
        && statement.element().is_some()
        && read.subscripts == write.subscripts
        && store.regions.is_empty()
        && statement.ops.iter().any(is_stored)
}

fn can_overwrite(model: &Model, old: Value, new: Value) -> bool {
    let of = |array: Value| {
        model
            .statements
            .iter()
            .flat_map(move |s| s.accesses.iter().filter(move |a| a.array == array).map(move |a| (s, a)))
    };
    let mut writes = of(new).filter(|(statement, access)| access.writes && !copies_in_place(statement, old, new));
    of(old).all(|(_, access)| !access.writes)
        && model.statements.iter().any(|statement| !copies_in_place(statement, old, new))
        && writes.all(|write| {
            of(old).all(|read| {
                let step = Linear::from(write.0.loops[0].index);
                let is_later = before(&write.0.time, &read.0.again_all(&read.0.time));
                !model.may_hold(&(model.same_place(write, read) & Formula::eq(&step, read.0.again(&step)) & is_later))
            })
        })
}
