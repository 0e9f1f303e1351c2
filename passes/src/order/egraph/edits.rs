//! The code that the rules make. An edited statement keeps its results, so that nothing else has to change.

use std::rc::Rc;

use tessera_dialects::{Build, Builder, Comparison, Miss, Op, OpKind, Region, Substitution, Type, Value};

use super::apart::Apart;
use super::language::{Statement, StatementId};
use crate::effects::Literals;
use crate::{Remark, Topic, checks, liveness, stage};

/// Every later read tests each of an update's regions.
const MOST_REGIONS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Edit {
    /// The reader, with the elements of the new array computed from the old one.
    Forward { update: StatementId, reader: StatementId },
    /// The reader, on the new array instead of the old, if it reads nothing that is written.
    Commute { update: StatementId, reader: StatementId },
    /// A statement that keeps what each region overwrites, and then the update.
    SaveOverwritten { update: StatementId },
    /// The reader, with the elements of the old array taken from the new one and from `saved`.
    ReadThrough { update: StatementId, saved: StatementId, reader: StatementId },
    /// A statement that computes the right-hand sides, and then an update that only stores them.
    SaveOperands { update: StatementId },
    /// The `if`, with the writer in the branch that uses it.
    Sink { writer: StatementId, choice: StatementId },
}

#[derive(Default)]
pub struct Editor {
    pub builder: Builder,
    pub literals: Literals,
    pub apart: Apart,
}

/// Holds all that one region of an update writes: some subscripts are fixed, and the others may be anything.
struct Slab(Vec<Option<Value>>);

impl Editor {
    /// `None` if the edit does not fit these statements.
    pub fn apply(&mut self, edit: Edit, all: &[Rc<Statement>]) -> Option<Vec<Statement>> {
        match edit {
            Edit::Forward { update, reader } => self.forward(&all[update], &all[reader]).map(|made| vec![made]),
            Edit::Commute { update, reader } => self.redirect(&all[update], None, &all[reader]).map(|made| vec![made]),
            Edit::SaveOverwritten { update } => self.save_overwritten(&all[update]),
            Edit::ReadThrough { update, saved, reader } => {
                self.redirect(&all[update], Some(&all[saved]), &all[reader]).map(|made| vec![made])
            }
            Edit::SaveOperands { update } => self.save_operands(&all[update]),
            Edit::Sink { writer, choice } => sink(&all[writer], &all[choice]).map(|made| vec![made]),
        }
    }

    /// The statement's update, if its elements are scalars.
    fn flat_update<'a>(&self, statement: &'a Statement) -> Option<&'a Op> {
        let update = statement.ops.last().filter(|op| matches!(op.kind, OpKind::Update { .. }))?;
        (!self.builder.values.ty(update.result()).is_nested()).then_some(update)
    }

    fn forward(&mut self, writer: &Statement, reader: &Statement) -> Option<Statement> {
        let update = self.flat_update(writer).filter(|_| writer.ops.len() == 1)?;
        let (old, new, emits) = (update.operands[0], update.result(), &update.regions[0].ops);
        // Apart from its bounds, which are tested below, nothing in the update may fail.
        let is_plain = |emit: &Op| {
            let mut steps = emit.regions.iter().flat_map(|step| &step.ops);
            matches!(emit.kind, OpKind::Emit { .. })
                && steps.all(|op| self.literals.is_speculatable(op, &self.builder.values))
        };
        let may_overlap = matches!(update.kind, OpKind::Update { unique: false, .. })
            && emits.len() > 1
            && emits[0].regions.is_empty();
        if emits.len() > MOST_REGIONS || may_overlap || !emits.iter().all(is_plain) || !only_reads(reader, new) {
            return None;
        }
        let rank = self.builder.values.ty(old).rank();
        self.builder.open();
        for emit in emits {
            self.builder.loc = emit.loc;
            let bounds = self.builder.bounds(old);
            checks::subscripts(&mut self.builder, &bounds, &emit.operands[..rank]);
        }
        replace_reads(&mut self.builder, reader.ops.clone(), (new, old), &mut |builder, point, element| {
            emits.iter().fold(element, |element, emit| {
                let (place, written) = emit.operands.split_at(rank);
                let written = emit.regions.first().map_or(written.to_vec(), |step| run_step(builder, step, &element));
                let hit = Slab(place.iter().copied().map(Some).collect()).holds(builder, point);
                written.into_iter().zip(element).map(|(written, kept)| builder.select(hit, written, kept)).collect()
            })
        });
        let mut made = self.edited(reader, update, "its elements are computed from the old array where they are read");
        made.needs.remove(&new);
        made.needs.extend(&writer.needs);
        made.arrays.remove(&new);
        made.arrays.insert(old);
        Some(made)
    }

    /// `statement` with the operations of the region that is open, which this closes.
    fn edited(&mut self, statement: &Statement, update: &Op, remark: &str) -> Statement {
        let ops = self.builder.close(Vec::new(), Vec::new()).ops;
        ops.iter().for_each(|op| op.walk(&mut |op| self.literals.record(op)));
        let mut made = Statement { ops, overhead: statement.overhead + 1, ..statement.clone() };
        made.remarks.push(Remark { loc: update.loc, topic: Topic::Update, message: remark.to_owned() });
        made
    }

    /// One for each region, unless one of them may write anywhere in the array.
    fn slabs(&self, update: &Op) -> Option<Vec<Slab>> {
        let (nest, rank) = (&update.regions[0], self.builder.values.ty(update.result()).rank());
        let fixed = nest.captures();
        let mut slabs = Vec::new();
        nest.for_each_emit(&mut |emit| {
            slabs.push(Slab(
                emit.operands[..rank].iter().map(|index| fixed.contains(index).then_some(*index)).collect(),
            ));
        });
        let is_part = |slab: &Slab| slab.0.iter().any(Option::is_some);
        (slabs.len() <= MOST_REGIONS && slabs.iter().all(is_part)).then_some(slabs)
    }

    /// The last operations of the first statement give what was saved, one for each slab.
    fn save_overwritten(&mut self, writer: &Statement) -> Option<Vec<Statement>> {
        let update = self.flat_update(writer).filter(|_| !writer.saved)?;
        let (old, slabs) = (update.operands[0], self.slabs(update)?);
        let always_written = update.regions[0].ops.iter().all(|op| matches!(op.kind, OpKind::Emit { .. }));
        self.builder.loc = update.loc;
        self.builder.open();
        let mut savers = Vec::new();
        for slab in &slabs {
            self.builder.open();
            slab.save(&mut self.builder, old, always_written);
            let mut ops = self.builder.close(Vec::new(), Vec::new()).ops;
            savers.extend(ops.pop());
            ops.into_iter().for_each(|op| self.builder.push(op));
        }
        savers.into_iter().for_each(|op| self.builder.push(op));
        let blank = Statement { position: writer.position, needs: writer.needs.clone(), ..Statement::default() };
        let mut saving = self.edited(&blank, update, "saves what it overwrites, for later reads of the old array");
        saving.arrays.insert(old);
        saving.overhead += if always_written { 0 } else { 2 };
        Some(vec![saving, Statement { saved: true, ..writer.clone() }])
    }

    fn redirect(&mut self, writer: &Statement, saving: Option<&Statement>, reader: &Statement) -> Option<Statement> {
        let update = self.flat_update(writer).filter(|_| writer.position < reader.position)?;
        let (old, new) = (update.operands[0], update.result());
        let mut meets = |op: &Op| {
            matches!(op.kind, OpKind::Read { .. }) && op.operands[0] == old && !self.apart.contains(&(op.result(), new))
        };
        if !only_reads(reader, old) || saving.is_none() && reader.ops.iter().any(|op| op.any(&mut meets)) {
            return None;
        }
        let slabs = saving.and_then(|_| self.slabs(update)).unwrap_or_default();
        self.builder.open();
        let mut made = if let Some(saving) = saving {
            let savers = &saving.ops[saving.ops.len() - slabs.len()..];
            replace_reads(&mut self.builder, reader.ops.clone(), (old, new), &mut |builder, point, element| {
                let pairs = slabs.iter().zip(savers);
                pairs.fold(element, |element, (slab, saver)| slab.restore(builder, &saver.results, point, element))
            });
            let mut made = self.edited(reader, update, "the old array is read through the new one");
            made.needs.extend(saving.gives());
            made
        } else {
            let mut to_new = Substitution::default();
            to_new.insert(old, new);
            for mut op in reader.ops.iter().cloned() {
                op.substitute(&to_new);
                self.builder.push(op);
            }
            self.edited(reader, update, "writes no element that is later read from the old array")
        };
        made.needs.insert(new);
        made.arrays.remove(&old);
        made.arrays.insert(new);
        Some(made)
    }

    fn save_operands(&mut self, writer: &Statement) -> Option<Vec<Statement>> {
        let (update, before) = writer.ops.split_last().filter(|(op, _)| matches!(op.kind, OpKind::Update { .. }))?;
        if writer.saved || update.regions[0].ops.iter().all(|op| matches!(op.kind, OpKind::Emit { .. })) {
            return None;
        }
        let mut replay = update.clone();
        self.builder.loc = update.loc;
        self.builder.open();
        before.iter().for_each(|op| self.builder.push(op.clone()));
        stage::right_hand_sides(&mut replay, &mut self.builder, &self.literals, stage::Holes::Forbidden);
        let remark = "saves its right-hand sides before an earlier update overwrites what they read";
        let mut saving = self.edited(&Statement { writes: Vec::new(), ..writer.clone() }, update, remark);
        let target = update.operands[0];
        if !saving.ops.iter().any(|op| uses(op, target)) {
            saving.needs.remove(&target);
            saving.arrays.remove(&target);
        }
        let mut replaying = Statement { saved: true, overhead: 1, ..writer.clone() };
        replaying.arrays = liveness::captured_arrays(&replay, &self.builder.values).into_iter().collect();
        replaying.needs.extend(saving.gives());
        replaying.ops = vec![replay];
        Some(vec![saving, replaying])
    }
}

fn sink(writer: &Statement, choice: &Statement) -> Option<Statement> {
    let (op, before) = writer.ops.split_last().filter(|_| writer.may_be_skipped)?;
    let mut made = choice.clone();
    let mut choosing = made.ops.pop().filter(|op| op.kind == OpKind::If)?;
    let is_used_in = |branch: &Region| branch.captures().iter().any(|value| op.results.contains(value));
    let is_used_before =
        |result: &Value| choosing.operands[0] == *result || made.ops.iter().any(|op| uses(op, *result));
    let branches: Vec<usize> = (0..2).filter(|branch| is_used_in(&choosing.regions[*branch])).collect();
    let ([branch], false) = (&branches[..], op.results.iter().any(is_used_before)) else { return None };
    choosing.regions[*branch].ops.insert(0, op.clone());
    made.ops = [before, &made.ops, &[choosing]].concat();
    op.results.iter().for_each(|result| _ = (made.needs.remove(result), made.arrays.remove(result)));
    made.needs.extend(&writer.needs);
    made.arrays.extend(&writer.arrays);
    made.writes.extend_from_slice(&writer.writes);
    made.overhead += writer.overhead + 1;
    made.remarks.extend_from_slice(&writer.remarks);
    let message = "runs only in the branch that uses its result".to_owned();
    made.remarks.push(Remark { loc: op.loc, topic: Topic::Update, message });
    Some(made)
}

impl Slab {
    fn holds(&self, builder: &mut Builder, point: &[Value]) -> Value {
        let pairs = self.0.iter().zip(point).filter_map(|(fixed, index)| Some(((*fixed)?, *index)));
        let equal: Vec<Value> = pairs.map(|(fixed, index)| builder.compare(Comparison::Eq, index, fixed)).collect();
        builder.all(&equal)
    }

    /// Ends with an operation that gives the element, or an array over the free dimensions. A region that may write
    /// nothing may lie out of bounds, and then nothing is read.
    fn save(&self, builder: &mut Builder, array: Value, always_written: bool) {
        let point = |free: &[Value]| {
            let mut free = free.iter().copied();
            self.0.iter().filter_map(|fixed| fixed.or_else(|| free.next())).collect::<Vec<Value>>()
        };
        if always_written {
            builder.read(array, &point(&[]), false);
            return;
        }
        let (mut inside, mut free) = (Vec::new(), Vec::new());
        for (fixed, range) in self.0.iter().zip(builder.bounds(array).chunks(2)) {
            match *fixed {
                Some(index) => inside.extend([
                    builder.compare(Comparison::Le, range[0], index),
                    builder.compare(Comparison::Lt, index, range[1]),
                ]),
                None => free.extend_from_slice(range),
            }
        }
        let (inside, leaves) = (builder.all(&inside), builder.type_of(array).element_leaves());
        let element = |builder: &mut Builder, free: &[Value]| {
            let nothing = |builder: &mut Builder| leaves.iter().map(|ty| builder.placeholder(ty)).collect();
            builder.if_else(inside, |builder| builder.read(array, &point(free), true), nothing)
        };
        if free.is_empty() {
            element(builder, &[]);
        } else {
            builder.comprehension(Type::array(free.len() / 2, Type::group(leaves.clone())), &free, element);
        }
    }

    /// The old element at a point that is in bounds, where the new array has `element`.
    fn restore(&self, builder: &mut Builder, saved: &[Value], point: &[Value], element: Vec<Value>) -> Vec<Value> {
        let hit = self.holds(builder, point);
        let free: Vec<Value> = self.0.iter().zip(point).filter(|(fixed, _)| fixed.is_none()).map(|(_, i)| *i).collect();
        if free.is_empty() {
            return saved.iter().zip(element).map(|(saved, kept)| builder.select(hit, *saved, kept)).collect();
        }
        builder.if_else(hit, |builder| builder.read(saved[0], &free, false), |_| element)
    }
}

fn uses(op: &Op, value: Value) -> bool {
    let mut found = false;
    op.for_each_use(&mut |used| found |= used == value);
    found
}

/// Whether the statement takes nothing from the array but single elements and bounds.
fn only_reads(statement: &Statement, array: Value) -> bool {
    let mut escapes = |op: &Op| match op.kind {
        OpKind::Read { miss: Miss::Fails, .. } | OpKind::Lower { .. } | OpKind::Upper { .. } => false,
        _ => op.operands.contains(&array) || op.regions.iter().any(|region| region.yields.contains(&array)),
    };
    !statement.ops.iter().any(|op| op.any(&mut escapes))
}

fn run_step(builder: &mut Builder, step: &Region, element: &[Value]) -> Vec<Value> {
    let mut map = Substitution::default();
    map.insert_all(&step.args, element);
    for op in &step.ops {
        let op = op.twin(&mut map, &mut builder.values);
        builder.push(op);
    }
    map.get_all(&step.yields)
}

/// From a point and the element that was read there to the element that is wanted.
type Correction<'a> = &'a mut dyn FnMut(&mut Builder, &[Value], Vec<Value>) -> Vec<Value>;

/// Appends the operations, with each read of `from` made of `to` and then corrected. Both have the same bounds.
fn replace_reads(builder: &mut Builder, ops: Vec<Op>, (from, to): (Value, Value), correct: Correction) {
    for mut op in ops {
        for region in &mut op.regions {
            builder.open();
            replace_reads(builder, std::mem::take(&mut region.ops), (from, to), correct);
            region.ops = builder.close(Vec::new(), Vec::new()).ops;
        }
        match op.kind {
            OpKind::Read { in_bounds, .. } if op.operands[0] == from => {
                builder.loc = op.loc;
                let element = builder.read(to, &op.operands[1..], in_bounds);
                for (leaf, result) in correct(builder, &op.operands[1..], element).into_iter().zip(op.results) {
                    let (operands, results) = (vec![leaf], vec![result]);
                    builder.push(Op { kind: OpKind::Convert, operands, results, regions: Vec::new(), loc: op.loc });
                }
            }
            _ => {
                op.operands.iter_mut().filter(|operand| **operand == from).for_each(|operand| *operand = to);
                builder.push(op);
            }
        }
    }
}
