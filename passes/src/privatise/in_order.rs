//! Shares out an accumulating update whose function need not commute. Each element still takes its values in the order
//! of the generators, so the result does not depend on the threads.
//!
//! ```text
//! update a { for i { [k(i)] = f(old, v(i)) } }
//!   =>   for each block { t = [(k(i), v(i)) for independent i in block];  update a { for i in block { .. t[i] .. } } }
//!   =>   update a { for independent s in 0..threads { for i { if owner(k(i)) == s { [k(i)] = f(old, v(i)) } } } }
//! ```
//!
//! The first pays where subscripts or values are costly, and needs a single generator with no filter. The second pays
//! where `f` or the values are costly and the subscripts are cheap, since every thread computes all of those.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Op, OpKind, Region, Substitution, Type, UnaryOp, Value};

use super::clamped_length;
use crate::effects::Literals;
use crate::{Context, Topic, dependences, independence};

/// In scalar operations: less work than this for an instance does not pay for moving data between cores.
const COSTLY: usize = 100;
const ELEMENTARY_FUNCTION: usize = 20;
/// In instances.
const BLOCK: i64 = 16_384;

fn cost(ops: &[Op], literals: &Literals) -> usize {
    let of_op = |op: &Op| {
        let inside: usize = op.regions.iter().map(|region| cost(&region.ops, literals)).sum();
        match op.kind {
            OpKind::Const { .. } | OpKind::Lower { .. } | OpKind::Upper { .. } | OpKind::Emit { .. } => 0,
            OpKind::For { .. } | OpKind::If if op.emits() => inside,
            OpKind::For { .. } => {
                let range = literals.integer(op.operands[0]).zip(literals.integer(op.operands[1]));
                range.map_or(COSTLY, |(lo, hi)| (hi - lo).clamp(0, COSTLY as i128) as usize) * (inside + 1)
            }
            OpKind::While | OpKind::Call { .. } | OpKind::Runtime { .. } => COSTLY,
            OpKind::Unary {
                op: UnaryOp::Exp | UnaryOp::Log | UnaryOp::Sin | UnaryOp::Cos | UnaryOp::Tan | UnaryOp::Tanh,
            }
            | OpKind::Binary { op: BinaryOp::Pow | BinaryOp::Atan2 } => ELEMENTARY_FUNCTION,
            _ => inside + 1,
        }
    };
    ops.iter().map(of_op).sum::<usize>().min(COSTLY)
}

/// Appends the operation, shared out if it is such an update and that pays.
pub(super) fn share(mut op: Op, literals: &Literals, builder: &mut Builder, context: &mut Context) {
    let mut generators = Vec::new();
    op.regions.iter().for_each(|nest| independence::generators(nest, &mut generators));
    let is_ordered = |each: &&Op| matches!(each.kind, OpKind::For { independent: false, fallback: false, .. });
    let applies = matches!(op.kind, OpKind::Update { direct: true, aliased: false, .. })
        && independence::accumulates(&op)
        && !generators.is_empty()
        && generators.iter().all(is_ordered)
        && op.regions[0].ops.iter().all(|each| each.emits() && each.results.is_empty())
        && !dependences::uses(&op.regions[0], op.operands[0], &builder.values);
    if !applies {
        return builder.push(op);
    }
    builder.loc = op.loc;
    let Some(saved) = worth_staging(&op, literals, builder) else {
        give_owners(&mut op, literals, builder, context);
        return builder.push(op);
    };
    context.remark(
        op.loc,
        Topic::Parallel,
        "computes its subscripts and values in parallel, and applies them in order",
    );
    stage(op, &saved, literals, builder, context);
}

/// The values that the only instance takes from its generator, if they are costly.
fn worth_staging(update: &Op, literals: &Literals, builder: &Builder) -> Option<Vec<Value>> {
    let [generator @ Op { kind: OpKind::For { inclusive: false, .. }, .. }] = &update.regions[0].ops[..] else {
        return None;
    };
    let (emit, before) = generator.regions[0].ops.split_last()?;
    let mut saved: Vec<Value> =
        before.iter().flat_map(|op| &op.results).chain(&generator.regions[0].args).copied().collect();
    let mut used = FxHashSet::default();
    emit.for_each_use(&mut |value| _ = used.insert(value));
    saved.retain(|value| used.contains(value));
    let fits = matches!(emit.kind, OpKind::Emit { .. })
        && literals.integer(generator.operands[2]) == Some(1)
        && !before.iter().any(Op::emits)
        && !saved.is_empty()
        && saved.iter().all(|value| builder.values.ty(*value).scalar().is_some());
    (fits && cost(before, literals) >= COSTLY).then_some(saved)
}

fn stage(mut update: Op, saved: &[Value], literals: &Literals, builder: &mut Builder, context: &mut Context) {
    let mut generator = update.regions[0].ops.remove(0);
    let mut body = generator.regions.remove(0);
    let (Some(mut emit), hi) = (body.ops.pop(), generator.operands[1]) else { return };
    let initial = vec![generator.operands[0], update.operands[0]];
    let (types, table) =
        (builder.values.types_of(&initial), Type::array(1, Type::group(builder.values.types_of(saved))));
    let test = builder.region(&types, |builder, carried| vec![builder.compare(Comparison::Lt, carried[0], hi)]);
    let step = builder.region(&types, |builder, carried| {
        let start = builder.binary_with(BinaryOp::Min, carried[0], i64::MAX - BLOCK);
        let end = builder.binary_with(BinaryOp::Add, start, BLOCK);
        let end = builder.binary(BinaryOp::Min, end, hi);
        let range = [builder.index(0), builder.binary(BinaryOp::Sub, end, carried[0])];
        let table = builder.comprehension_of(OpKind::INDEPENDENT_FOR, table, &range, |builder, point| {
            let (kind, operands) = (OpKind::Binary { op: BinaryOp::Add }, vec![carried[0], point[0]]);
            builder.push(Op { kind, operands, results: body.args.clone(), regions: Vec::new(), loc: generator.loc });
            body.ops.drain(..).for_each(|op| builder.push(op));
            saved.to_vec()
        });
        let nest = builder.region(&[], |builder, _| {
            builder.for_each_point(&range, &mut |builder, point| {
                let mut fetched = Substitution::default();
                fetched.insert_all(saved, &builder.read(table, point, true));
                emit.substitute(&fetched);
                builder.push(emit.clone());
            });
            Vec::new()
        });
        let (operands, results) = (vec![carried[1]], vec![builder.values.twin(carried[1])]);
        let mut block = Op { kind: update.kind.clone(), operands, results, regions: vec![nest], loc: update.loc };
        give_owners(&mut block, literals, builder, context);
        let next = vec![end, block.result()];
        builder.push(block);
        next
    });
    let results = vec![builder.values.twin(hi), update.result()];
    builder.push(Op { kind: OpKind::While, operands: initial, results, regions: vec![test, step], loc: update.loc });
}

/// Has each thread go through all the instances, and run those whose element it owns.
fn give_owners(update: &mut Op, literals: &Literals, builder: &mut Builder, context: &mut Context) {
    let (array, nest) = (update.operands[0], &update.regions[0]);
    let (mut owned_cost, mut rest) = (0, nest.clone());
    for_each_instance(&mut rest, &mut |instance| {
        let steps = instance.iter().flat_map(|op| op.regions.iter().filter(|_| op.emits()));
        owned_cost += cost(&instance, literals) + steps.map(|step| cost(&step.ops, literals)).sum::<usize>();
        // The generators and filters around it must still be known as such.
        instance.into_iter().last().into_iter().collect()
    });
    if owned_cost < COSTLY || cost(&rest.ops, literals) >= COSTLY / 2 {
        return;
    }
    context.remark(update.loc, Topic::Parallel, "accumulates in parallel: each thread takes some elements, in order");
    let (rank, bounds) = (builder.type_of(array).rank(), builder.bounds(array));
    let threads = builder.value(OpKind::Runtime { name: "threads".to_owned(), pure: true }, &[], Type::I64);
    let shares = bounds.chunks(2).fold(builder.index(1), |elements, range| {
        let size = clamped_length(builder, range[0], range[1]);
        let elements = builder.binary(BinaryOp::Mul, elements, size);
        builder.binary(BinaryOp::Min, elements, threads)
    });
    let (zero, shares) = (builder.index(0), builder.binary_with(BinaryOp::Max, shares, 1));
    let mut nest = std::mem::take(&mut update.regions[0]);
    update.regions[0] = builder.region(&[], |builder, _| {
        builder.for_loop(OpKind::INDEPENDENT_FOR, (zero, shares), &[], |builder, share, _| {
            for_each_instance(&mut nest, &mut |instance| {
                builder.open();
                let owner = owner(&instance[instance.len() - 1].operands[..rank], shares, builder);
                let is_mine = builder.compare(Comparison::Eq, owner, share);
                builder.when(is_mine, |builder| instance.into_iter().for_each(|op| builder.push(op)));
                builder.close(Vec::new(), Vec::new()).ops
            });
            nest.ops.into_iter().for_each(|op| builder.push(op));
            Vec::new()
        });
        Vec::new()
    });
}

/// Fibonacci hashing, which spreads evenly both neighbours and the multiples of a step.
fn owner(subscripts: &[Value], shares: Value, builder: &mut Builder) -> Value {
    const GOLDEN: i64 = 0x9e37_79b9_7f4a_7c15_u64.cast_signed();
    let hash = subscripts.iter().fold(builder.index(0), |hash, subscript| {
        let sum = builder.binary(BinaryOp::Add, hash, *subscript);
        builder.binary_with(BinaryOp::Mul, sum, GOLDEN)
    });
    let fraction = builder.binary_with(BinaryOp::Shr, hash, 32);
    let fraction = builder.binary_with(BinaryOp::And, fraction, u32::MAX.into());
    let scaled = builder.binary(BinaryOp::Mul, fraction, shares);
    builder.binary_with(BinaryOp::Shr, scaled, 32)
}

/// Replaces each `emit` of a nest, together with the operations just before it that only its value needs.
fn for_each_instance(nest: &mut Region, replace: &mut impl FnMut(Vec<Op>) -> Vec<Op>) {
    let mut later = Vec::new();
    while let Some(mut op) = nest.ops.pop() {
        let mut ops = if matches!(op.kind, OpKind::Emit { .. }) {
            // What follows the `emit` may need any result, or rest on any check.
            let is_last = later.is_empty() && nest.yields.is_empty();
            let is_shared = |earlier: &Op| {
                !is_last || earlier.emits() || earlier.results.iter().any(|result| op.operands.contains(result))
            };
            let start = nest.ops.iter().rposition(is_shared).map_or(0, |last| last + 1);
            replace(nest.ops.drain(start..).chain([op]).collect())
        } else {
            if op.emits() {
                op.regions.iter_mut().for_each(|inner| for_each_instance(inner, replace));
            }
            vec![op]
        };
        ops.reverse();
        later.extend(ops);
    }
    nest.ops.extend(later.into_iter().rev());
}
