//! Computes the elements of a comprehension where they are read, so that the array is never built.
//!
//! ```text
//! t = [2.0 * b[i] for i in 0..n]
//! [a[i] + t[i] for i in 0..n]       =>   [a[i] + 2.0 * b[i] for i in 0..n]
//! ```
//!
//! It must not add work: either each element is read at most once, or an element costs next to nothing, or there are
//! only a few. And it must not add a copy, so reads never move past anything that may overwrite an array.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Build, Builder, Miss, Module, Op, OpKind, Region, Substitution, Value};

use crate::effects::{Effects, Literals, may_overwrite};
use crate::{Context, Topic, checks};

/// An array this small costs more to allocate than to compute again.
const FEW_ELEMENTS: i128 = 4;
/// In operations: the most that is computed again for such an array, and for any other.
const SMALL_BODY: usize = 16;
const TRIVIAL_BODY: usize = 2;
const SHORT_SUM: i128 = 16;
/// A chain of fusions stops here, which keeps the pass linear.
const LARGEST_BODY: usize = 400;

pub fn run(module: &mut Module, context: &mut Context) {
    let effects = Effects::of(module);
    for function in module.functions.values_mut() {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut fuser = Fuser { builder, literals: Literals::of(&function.body), effects: &effects, context };
        function.body.walk_regions_mut(&mut |region| fuser.fuse_in(region));
        function.values = fuser.builder.values;
    }
}

struct Fuser<'a> {
    builder: Builder,
    literals: Literals,
    effects: &'a Effects,
    context: &'a mut Context,
}

/// A comprehension as a function from a point to an element.
struct Producer {
    element: Region,
    bounds: Vec<Value>,
}

/// How an array is used.
#[derive(Default)]
struct Reads {
    count: usize,
    /// Some use is no read.
    escapes: bool,
    /// Some read may see one element more than once.
    repeats: bool,
    /// The most loops around any read that lies in a reduction or a `loop`.
    folded_depth: usize,
}

impl Producer {
    /// Whether an element is a sum of terms that read one array by some indices and another by others.
    fn is_product(&self, literals: &Literals) -> bool {
        let args = self.element.args.iter().take(u64::BITS as usize);
        let mut indices: FxHashMap<Value, u64> = args.enumerate().map(|(at, arg)| (*arg, 1 << at)).collect();
        self.element.walk(&mut |op| {
            let all = op.operands.iter().filter_map(|operand| indices.get(operand)).fold(0, |all, set| all | set);
            indices.extend(op.results.iter().map(|result| (*result, all)));
        });
        self.element.any(&mut |op| {
            let mut sets = FxHashSet::default();
            if matches!(op.kind, OpKind::For { .. }) && literals.integer(op.operands[1]).is_none_or(|hi| hi > SHORT_SUM)
            {
                op.walk(&mut |op| sets.extend(matches!(op.kind, OpKind::Read { .. }).then(|| indices[&op.result()])));
            }
            sets.iter().any(|x| sets.iter().any(|y| x & !y != 0 && y & !x != 0))
        })
    }
}

impl Fuser<'_> {
    fn fuse_in(&mut self, region: &mut Region) {
        if !region.ops.iter().any(|op| matches!(op.kind, OpKind::Build { .. })) {
            return;
        }
        let mut users: FxHashMap<Value, Vec<usize>> = FxHashMap::default();
        for (position, op) in region.ops.iter().enumerate() {
            self.note_users(op, position, &mut users);
        }
        let mut ops: Vec<Vec<Op>> = std::mem::take(&mut region.ops).into_iter().map(|op| vec![op]).collect();
        let writers: Vec<usize> =
            (0..ops.len()).filter(|position| may_overwrite(&ops[*position][0], &self.builder.values)).collect();
        let mut substitution = Substitution::default();
        for position in 0..ops.len() {
            ops[position].iter_mut().for_each(|op| op.substitute(&substitution));
            let [build] = &ops[position][..] else { continue };
            let Some(producer) = self.producer(build).filter(|_| !region.yields.contains(&build.result())) else {
                continue;
            };
            let (array, loc) = (build.result(), build.loc);
            let mut consumers = users.remove(&array).unwrap_or_default();
            consumers.sort_unstable();
            consumers.dedup();
            let mut reads = Reads::default();
            consumers.iter().flat_map(|user| &ops[*user]).for_each(|op| reads.note(op, array, &mut Vec::new(), false));
            let next_writer = writers.get(writers.partition_point(|writer| *writer <= position));
            let overtakes_writer = next_writer.zip(consumers.last()).is_some_and(|(writer, last)| writer <= last);
            let reads_arrays =
                producer.element.captures().iter().any(|value| self.builder.values.ty(*value).is_reference());
            if reads.escapes || reads.count == 0 || overtakes_writer && reads_arrays || !self.pays(&producer, &reads) {
                continue;
            }
            self.context.remark(loc, Topic::Schedule, "is never built: its elements are computed where they are read");
            self.builder.loc = loc;
            checks::bound_limits(&mut self.builder, &producer.bounds);
            ops[position] = self.builder.take_ops();
            for user in consumers {
                ops[user] = self.inline_reads(std::mem::take(&mut ops[user]), array, &producer, &mut substitution);
                ops[user].iter().for_each(|op| self.note_users(op, user, &mut users));
            }
        }
        region.ops = ops.into_iter().flatten().collect();
        substitution.apply(&mut region.yields);
    }

    fn note_users(&self, op: &Op, position: usize, users: &mut FxHashMap<Value, Vec<usize>>) {
        op.for_each_use(&mut |value| {
            if self.builder.values.ty(value).is_array() {
                users.entry(value).or_default().push(position);
            }
        });
    }

    fn producer(&self, build: &Op) -> Option<Producer> {
        let proved = build.kind == OpKind::Build { unique: true, complete: true };
        if !proved || self.builder.values.ty(build.result()).is_nested() || build.regions[0].size() > LARGEST_BODY {
            return None;
        }
        let (mut element, mut nest) = (Region::default(), &build.regions[0]);
        loop {
            let (last, before) = nest.ops.split_last().filter(|(_, before)| !before.iter().any(Op::emits))?;
            element.ops.extend_from_slice(before);
            match last.kind {
                OpKind::For { .. } if last.results.is_empty() => {
                    nest = &last.regions[0];
                    element.args.push(nest.args[0]);
                }
                // Each element is defined once, so the point that is read is a point that the generators visit.
                OpKind::Emit { subscripts, in_bounds: true } if last.operands[..subscripts] == element.args => {
                    element.yields = last.operands[subscripts..].to_vec();
                    break;
                }
                _ => return None,
            }
        }
        // Work in an outer generator would be done for each element, and an update would be repeated.
        let inner = nest.ops.len() - 1;
        let outer_is_cheap = element.ops[..element.ops.len() - inner]
            .iter()
            .all(|op| op.regions.is_empty() && op.kind.callee().is_none());
        (outer_is_cheap && !self.effects.is_stateful(build))
            .then(|| Producer { element, bounds: build.operands.clone() })
    }

    fn pays(&self, producer: &Producer, reads: &Reads) -> bool {
        if reads.count == 1 && !reads.repeats {
            // A matrix product is many times faster in tiles, which only a nest that stores it can have.
            return reads.folded_depth < producer.element.args.len() || !producer.is_product(&self.literals);
        }
        let values = &self.builder.values;
        let work = || producer.element.ops.iter().filter(|op| !matches!(op.kind, OpKind::Const { .. }));
        let size = |range: &[Value]| Some((self.literals.integer(range[1])? - self.literals.integer(range[0])?).max(0));
        let elements = producer.bounds.chunks(2).try_fold(1, |product: i128, range| product.checked_mul(size(range)?));
        if elements.is_some_and(|elements| elements <= FEW_ELEMENTS) {
            let cheap = |op: &Op| match op.kind {
                OpKind::Binary { op } => matches!(op, BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul),
                _ => matches!(
                    op.kind,
                    OpKind::Read { .. } | OpKind::Convert | OpKind::Lower { .. } | OpKind::Upper { .. }
                ),
            };
            return work().count() <= SMALL_BODY && work().all(cheap);
        }
        let trivial = |op: &Op| {
            matches!(op.kind, OpKind::Convert | OpKind::Binary { op: BinaryOp::Add | BinaryOp::Sub })
                && !values.ty(op.operands[0]).is_float()
        };
        work().count() <= TRIVIAL_BODY && work().all(trivial)
    }

    fn inline_reads(&mut self, ops: Vec<Op>, array: Value, producer: &Producer, results: &mut Substitution) -> Vec<Op> {
        self.builder.open();
        for mut op in ops {
            results.apply(&mut op.operands);
            self.builder.loc = op.loc;
            let replacement = match op.kind {
                _ if op.operands.first() != Some(&array) => {
                    for region in &mut op.regions {
                        region.ops = self.inline_reads(std::mem::take(&mut region.ops), array, producer, results);
                        results.apply(&mut region.yields);
                    }
                    self.builder.push(op);
                    continue;
                }
                OpKind::Lower { dim } => vec![producer.bounds[2 * dim]],
                OpKind::Upper { dim } => {
                    vec![self.builder.binary(BinaryOp::Max, producer.bounds[2 * dim + 1], producer.bounds[2 * dim])]
                }
                _ => self.compute_element(&op, producer),
            };
            results.insert_all(&op.results, &replacement);
        }
        self.builder.close(Vec::new(), Vec::new()).ops
    }

    fn compute_element(&mut self, read: &Op, producer: &Producer) -> Vec<Value> {
        let point = &read.operands[1..];
        if matches!(read.kind, OpKind::Read { in_bounds: false, .. }) {
            checks::subscripts(&mut self.builder, &producer.bounds, point);
        }
        let mut map = Substitution::default();
        map.insert_all(&producer.element.args, point);
        for op in &producer.element.ops {
            let op = op.twin(&mut map, &mut self.builder.values);
            op.walk(&mut |op| self.literals.record(op));
            self.builder.push(op);
        }
        map.get_all(&producer.element.yields)
    }
}

impl Reads {
    /// `indices` are those of the loops between the array's definition and here; a `while` has none.
    fn note(&mut self, op: &Op, array: Value, indices: &mut Vec<Option<Value>>, in_fold: bool) {
        match op.kind {
            OpKind::Lower { .. } | OpKind::Upper { .. } => {}
            OpKind::Read { miss: Miss::Fails, .. } if op.operands[0] == array => {
                let subscripts: FxHashSet<Value> = op.operands[1..].iter().copied().collect();
                self.count += 1;
                self.folded_depth = self.folded_depth.max(if in_fold { indices.len() } else { 0 });
                self.repeats |= !indices.iter().all(|index| index.is_some_and(|index| subscripts.contains(&index)));
            }
            _ => self.escapes |= op.operands.contains(&array),
        }
        let in_fold =
            in_fold || matches!(op.kind, OpKind::Reduce { .. }) || op.kind.repeats() && !op.results.is_empty();
        for region in &op.regions {
            let depth = indices.len();
            if op.kind.repeats() {
                indices.push(region.args.first().copied().filter(|_| matches!(op.kind, OpKind::For { .. })));
            }
            region.ops.iter().for_each(|inner| self.note(inner, array, indices, in_fold));
            self.escapes |= region.yields.contains(&array);
            indices.truncate(depth);
        }
    }
}
