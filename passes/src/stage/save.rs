//! Computes what the generators of an update emit before the update starts, in room for just those instances.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Builder, Op, OpKind, Reduction, Region, Substitution, Type, Value};

use crate::effects::Literals;

const DEFINED_ONCE: OpKind = OpKind::Build { unique: true, complete: true };

/// Whether a saved array may lack the elements that a filter skips. Nothing reads them, but an array that is moved
/// later may lose its proofs, and would then fail the test for gaps.
#[derive(Clone, Copy, PartialEq)]
pub enum Holes {
    Allowed,
    Forbidden,
}

/// Appends the saving to `builder`, and leaves the update to replay it.
pub fn right_hand_sides(update: &mut Op, builder: &mut Builder, literals: &Literals, holes: Holes) {
    let mut replays = Vec::new();
    for generator in std::mem::take(&mut update.regions[0].ops) {
        let mut emits = Vec::new();
        generator.regions.iter().for_each(|region| region.for_each_emit(&mut |emit| emits.push(emit.clone())));
        match emits.pop() {
            Some(emit) => replays.push(Instances::new(generator, emit).save(builder, literals, holes)),
            None if generator.emits() => replays.push(generator),
            None => builder.push(generator),
        }
    }
    update.regions[0].ops = replays;
}

/// One region of the source: generators and a filter around a single emit.
struct Instances {
    generator: Op,
    emit: Op,
    inner_values: FxHashSet<Value>,
}

impl Instances {
    fn new(generator: Op, emit: Op) -> Self {
        let mut inner_values = FxHashSet::default();
        generator
            .regions
            .iter()
            .for_each(|region| region.for_each_definition(&mut |value| _ = inner_values.insert(value)));
        Self { generator, emit, inner_values }
    }

    /// What the emit needs from the generators, from operand `first` on.
    fn needed_from(&self, first: usize) -> Vec<Value> {
        let captures = self.emit.regions.iter().flat_map(Region::captures);
        self.emit.operands[first..]
            .iter()
            .copied()
            .chain(captures)
            .filter(|value| self.inner_values.contains(value))
            .collect()
    }

    fn save(self, builder: &mut Builder, literals: &Literals, holes: Holes) -> Op {
        let OpKind::Emit { subscripts, .. } = self.emit.kind else { return self.generator };
        let saved = self.needed_from(subscripts);
        let is_filtered = self.generator.any(&mut |op| op.kind == OpKind::If && op.emits());
        let suits_a_box = !saved.is_empty() && (holes == Holes::Allowed || !is_filtered);
        match self.rectangle(literals).filter(|_| suits_a_box).zip(self.skeleton(builder, literals)) {
            Some((loops, skeleton)) => self.save_by_index(builder, &loops, skeleton, &saved),
            None => self.save_in_sequence(builder),
        }
    }

    /// The generators, without their bodies, if they visit every point of a box.
    fn rectangle(&self, literals: &Literals) -> Option<Vec<(Value, [Value; 2])>> {
        let mut loops = Vec::new();
        let mut next = Some(&self.generator);
        while let Some(op @ Op { kind: OpKind::For { inclusive, .. }, .. }) = next {
            let fixed = op.operands.iter().all(|operand| !self.inner_values.contains(operand));
            if !fixed || *inclusive || literals.integer(op.operands[2])?.abs() != 1 {
                return None;
            }
            loops.push((op.regions[0].args[0], [op.operands[0], op.operands[1]]));
            next = op.regions[0].ops.iter().find(|inner| inner.emits());
        }
        (!loops.is_empty()).then_some(loops)
    }

    /// The generators with only what decides where they write, if that is plain arithmetic.
    fn skeleton(&self, builder: &Builder, literals: &Literals) -> Option<Op> {
        fn prune(op: &mut Op, needed: &mut FxHashSet<Value>, plain: &impl Fn(&Op) -> bool) -> bool {
            if let OpKind::Emit { subscripts, .. } = op.kind {
                needed.extend(&op.operands[..subscripts]);
                return true;
            }
            let mut all_plain = op.emits() || plain(op);
            for region in &mut op.regions {
                for mut inner in std::mem::take(&mut region.ops).into_iter().rev() {
                    if inner.emits() || inner.results.iter().any(|result| needed.contains(result)) {
                        all_plain &= prune(&mut inner, needed, plain);
                        region.ops.push(inner);
                    }
                }
                region.ops.reverse();
            }
            needed.extend(&op.operands);
            all_plain
        }
        let plain =
            |op: &Op| literals.is_speculatable(op, &builder.values) && !builder.values.ty(op.result()).is_float();
        let mut skeleton = self.generator.clone();
        prune(&mut skeleton, &mut FxHashSet::default(), &plain).then_some(skeleton)
    }

    fn save_by_index(
        mut self,
        builder: &mut Builder,
        loops: &[(Value, [Value; 2])],
        mut replay: Op,
        saved: &[Value],
    ) -> Op {
        let point: Vec<Value> = loops.iter().map(|(index, _)| *index).collect();
        let bounds: Vec<Value> = loops.iter().flat_map(|(_, range)| *range).collect();
        let ty = Type::array(point.len(), Type::group(builder.values.types_of(saved)));
        replace_emit(&mut self.generator, builder, &mut |builder, _| builder.emit(&point, saved, true));
        let nest = Region { ops: vec![self.generator], ..Region::default() };
        let store = builder.op(DEFINED_ONCE, &bounds, &[ty], vec![nest])[0];
        replace_emit(&mut replay, builder, &mut |builder, mut emit| {
            let mut from_store = Substitution::default();
            from_store.insert_all(saved, &builder.read(store, &point, true));
            let OpKind::Emit { subscripts, .. } = emit.kind else { return };
            from_store.apply(&mut emit.operands[subscripts..]);
            emit.regions.iter_mut().for_each(|step| step.substitute(&from_store));
            builder.push(emit);
        });
        replay.twin(&mut Substitution::default(), &mut builder.values)
    }

    /// Each run of the innermost generator takes the next slot, and says there whether it passed the filter.
    fn save_in_sequence(self, builder: &mut Builder) -> Op {
        let saved = self.needed_from(0);
        let types = [vec![Type::BOOL], builder.values.types_of(&saved)].concat();
        let (zero, count) = (builder.index(0), count_runs(&self.generator, builder));
        let mut recorder = Recorder { builder, saved: &saved, types: &types };
        let nest = recorder.region(&[], |recorder, _| {
            recorder.record(self.generator, zero, count.is_repeatable);
            Vec::new()
        });
        let store = builder.op(DEFINED_ONCE, &[zero, count.runs], &[Type::array(1, Type::group(types))], vec![nest])[0];
        builder.open();
        builder.for_each_point(&[zero, count.runs], &mut |builder, slot| {
            let leaves = builder.read(store, slot, true);
            let mut from_store = Substitution::default();
            from_store.insert_all(&saved, &leaves[1..]);
            let emit = self.emit.twin(&mut from_store, &mut builder.values);
            builder.when(leaves[0], |builder| builder.push(emit));
        });
        let mut replay = builder.close(Vec::new(), Vec::new()).ops;
        let last = replay.pop();
        replay.into_iter().for_each(|op| builder.push(op));
        last.unwrap_or(self.emit)
    }
}

fn replace_emit(op: &mut Op, builder: &mut Builder, with: &mut impl FnMut(&mut Builder, Op)) {
    for region in &mut op.regions {
        builder.open();
        for mut inner in std::mem::take(&mut region.ops) {
            if matches!(inner.kind, OpKind::Emit { .. }) {
                with(builder, inner);
                continue;
            } else if inner.emits() {
                replace_emit(&mut inner, builder, with);
            }
            builder.push(inner);
        }
        region.ops = builder.close(Vec::new(), Vec::new()).ops;
    }
}

fn holds_generator(op: &Op) -> bool {
    op.emits() && (matches!(op.kind, OpKind::For { .. }) || op.regions.iter().flat_map(|r| &r.ops).any(holds_generator))
}

struct Count {
    runs: Value,
    /// No bound rests on floats that a later pass may round in two ways.
    is_repeatable: bool,
}

/// How often the body of the innermost generator runs.
fn count_runs(generator: &Op, builder: &mut Builder) -> Count {
    fn strip(op: &mut Op, one: Value, builder: &mut Builder) {
        let innermost = !op.regions.iter().flat_map(|region| &region.ops).any(holds_generator);
        for region in &mut op.regions {
            if innermost {
                builder.open();
                builder.emit(&[], &[one], true);
                region.ops = builder.close(Vec::new(), Vec::new()).ops;
            }
            region.ops.iter_mut().filter(|inner| holds_generator(inner)).for_each(|inner| strip(inner, one, builder));
        }
    }
    let mut counting = generator.twin(&mut Substitution::default(), &mut builder.values);
    let one = builder.index(1);
    strip(&mut counting, one, builder);
    let may_round = |op: &Op| op.kind.callee().is_some() || op.results.iter().any(|r| builder.values.ty(*r).is_float());
    let is_repeatable = !counting.any(&mut { may_round });
    let nest = Region { ops: vec![counting], ..Region::default() };
    Count {
        runs: builder.op(OpKind::Reduce { reductions: vec![Reduction::Sum] }, &[], &[Type::I64], vec![nest])[0],
        is_repeatable,
    }
}

struct Recorder<'a> {
    builder: &'a mut Builder,
    saved: &'a [Value],
    types: &'a [Type],
}

impl Build for Recorder<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl Recorder<'_> {
    /// Appends a generator or a filter that records from `slot` on, and gives the next free slot.
    fn record(&mut self, mut op: Op, slot: Value, in_bounds: bool) -> Value {
        let is_loop = matches!(op.kind, OpKind::For { .. });
        let innermost = !op.regions.iter().flat_map(|region| &region.ops).any(holds_generator);
        for region in &mut op.regions {
            let mut next = slot;
            if is_loop {
                next = self.builder.values.add(Type::I64);
                region.args.push(next);
            }
            self.builder.open();
            if innermost {
                self.fill_slot(std::mem::take(&mut region.ops), next, in_bounds);
                next = self.binary_with(BinaryOp::Add, next, 1);
            }
            for inner in std::mem::take(&mut region.ops) {
                if inner.emits() { next = self.record(inner, next, in_bounds) } else { self.builder.push(inner) }
            }
            region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
            region.yields.push(next);
        }
        op.operands.extend(is_loop.then_some(slot));
        let after = self.builder.values.add(Type::I64);
        op.results.push(after);
        self.builder.push(op);
        after
    }

    fn fill_slot(&mut self, ops: Vec<Op>, slot: Value, in_bounds: bool) {
        if !ops.iter().any(Op::emits) {
            let nothing: Vec<Value> = self.types.iter().map(|ty| self.builder.placeholder(ty)).collect();
            return self.emit(&[slot], &nothing, in_bounds);
        }
        for mut op in ops {
            if matches!(op.kind, OpKind::Emit { .. }) {
                let passed = self.boolean(true);
                self.emit(&[slot], &[&[passed], self.saved].concat(), in_bounds);
                continue;
            }
            let filters = op.emits();
            for branch in op.regions.iter_mut().filter(|_| filters) {
                self.builder.open();
                self.fill_slot(std::mem::take(&mut branch.ops), slot, in_bounds);
                branch.ops = self.builder.close(Vec::new(), Vec::new()).ops;
            }
            self.builder.push(op);
        }
    }
}
