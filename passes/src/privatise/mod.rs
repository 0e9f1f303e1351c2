//! Shares out an accumulating update whose steps may hit the same element, by giving each share an array of its own.
//!
//! ```text
//! update h { for i in 0..n { [k[i]] += 1 } }   =>   parts = [update zeros { for i in share s { [k[i]] += 1 } } for s]
//!                                                   update h { for s, b { [b] += parts[s][b] } }
//! ```
//!
//! The number of shares depends on the sizes alone, and there are none unless the writes far outnumber the elements.
//! The operator must commute; for floats that takes leave to regroup. Any other is left to [`in_order`].

mod in_order;

use rustc_hash::FxHashSet;
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Literal, Module, Op, OpKind, Reduction, Region, Scalar, Substitution, Type,
    Value,
};

use crate::effects::{Effects, Literals};
use crate::{Context, Topic, dependences, independence};

/// In writes.
const SMALLEST_SHARE: i64 = 32_768;
const WRITES_PER_ELEMENT: i64 = 4;
const MOST_SHARES: i64 = 64;
/// More than two shares together hold no more elements than this.
const MOST_PRIVATE_ELEMENTS: i64 = 1 << 18;

/// Runs after `independence`, and leaves alone what that has found a parallel outer generator for.
pub fn run(module: &mut Module, context: &mut Context) {
    let effects = Effects::of(module);
    for function in module.functions.values_mut() {
        let literals = Literals::of(&function.body);
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        rewrite(&mut function.body, &mut |op| {
            let fits = is_candidate(&op, &builder, &literals) && !effects.is_stateful(&op);
            match fits.then(|| merge_of(&op, &builder, context.options.strict_fp)).flatten() {
                Some(merge) => {
                    context.remark(
                        op.loc,
                        Topic::Parallel,
                        "accumulates in parallel, into private arrays, when it is large",
                    );
                    builder.loc = op.loc;
                    privatise(op, merge, &mut builder);
                    builder.take_ops()
                }
                None if matches!(op.kind, OpKind::Update { .. }) && !effects.is_stateful(&op) => {
                    in_order::share(op, &literals, &mut builder, context);
                    builder.take_ops()
                }
                None => vec![op],
            }
        });
        function.values = builder.values;
    }
}

/// What already runs in parallel has no use for more.
fn rewrite(region: &mut Region, replace: &mut impl FnMut(Op) -> Vec<Op>) {
    for mut op in std::mem::take(&mut region.ops) {
        if !matches!(op.kind, OpKind::For { independent: true, .. } | OpKind::For { fallback: true, .. }) {
            op.regions.iter_mut().for_each(|inner| rewrite(inner, replace));
        }
        region.ops.extend(replace(op));
    }
}

fn is_candidate(op: &Op, builder: &Builder, literals: &Literals) -> bool {
    let is_plain_loop = |each: &Op| {
        matches!(each.kind, OpKind::For { independent: false, fallback: false, .. })
            && literals.integer(each.operands[2]) == Some(1)
    };
    matches!(op.kind, OpKind::Update { direct: true, .. })
        && independence::accumulates(op)
        && op.regions[0].ops.iter().all(is_plain_loop)
        && !dependences::uses(&op.regions[0], op.operands[0], &builder.values)
}

/// How partial results are put together.
#[derive(Clone, Copy)]
struct Merge {
    operator: BinaryOp,
    identity: Literal,
    ty: Scalar,
}

fn merge_of(update: &Op, builder: &Builder, strict_fp: bool) -> Option<Merge> {
    let ty = builder.values.ty(update.operands[0]).element()?.scalar()?;
    let mut operators = Vec::new();
    update.regions[0].for_each_emit(&mut |emit| operators.push(emit.regions.first().and_then(operator_of)));
    let operator = operators[0].filter(|first| operators.iter().all(|other| *other == Some(*first)))?;
    let identity = match operator {
        BinaryOp::Add | BinaryOp::Mul if ty.is_float() && strict_fp => return None,
        // Adding -0.0 changes no float, not even -0.0.
        BinaryOp::Add if ty.is_float() => Literal::float(-0.0),
        BinaryOp::Add | BinaryOp::Or | BinaryOp::Xor => Literal::Integer(0),
        BinaryOp::And => Literal::Integer(-1),
        BinaryOp::Mul => Literal::Integer(1),
        BinaryOp::Min => Reduction::Min.identity(ty),
        BinaryOp::Max => Reduction::Max.identity(ty),
        _ => return None,
    };
    Some(Merge { operator, identity, ty })
}

/// The operator of a step that is `old op value`. Subtracting is adding the negative.
fn operator_of(step: &Region) -> Option<BinaryOp> {
    let [Op { kind: OpKind::Binary { op }, operands, results, .. }] = &step.ops[..] else { return None };
    let is_old = [0, 1].map(|side| operands[side] == step.args[0]);
    match (op, is_old) {
        _ if *results != step.yields => None,
        (BinaryOp::Sub, [true, false]) => Some(BinaryOp::Add),
        (BinaryOp::Sub, _) | (_, [true, true] | [false, false]) => None,
        _ => Some(*op),
    }
}

/// At most 2^30, so that products of a few of them do not overflow.
fn clamped_length(builder: &mut Builder, lo: Value, hi: Value) -> Value {
    let length = builder.binary(BinaryOp::Sub, hi, lo);
    let (length, filled, zero) =
        (builder.binary_with(BinaryOp::Max, length, 0), builder.compare(Comparison::Lt, lo, hi), builder.index(0));
    let length = builder.select(filled, length, zero);
    builder.binary_with(BinaryOp::Min, length, 1 << 30)
}

/// A low estimate of the number of writes.
fn writes(nest: &Region, builder: &mut Builder) -> Value {
    let mut total = builder.index(0);
    let mut inner_values = FxHashSet::default();
    nest.for_each_definition(&mut |value| _ = inner_values.insert(value));
    for outer in &nest.ops {
        let mut count = clamped_length(builder, outer.operands[0], outer.operands[1]);
        let mut inner = Vec::new();
        independence::generators(&outer.regions[0], &mut inner);
        if let Some(inner) =
            inner.first().filter(|inner| inner.operands.iter().all(|bound| !inner_values.contains(bound)))
        {
            let length = clamped_length(builder, inner.operands[0], inner.operands[1]);
            count = builder.binary(BinaryOp::Mul, count, length);
        }
        total = builder.binary(BinaryOp::Max, total, count);
    }
    total
}

fn privatise(update: Op, merge: Merge, builder: &mut Builder) {
    let array = update.operands[0];
    let (ty, bounds) = (builder.type_of(array), builder.bounds(array));
    let writes = writes(&update.regions[0], builder);
    let elements = bounds.chunks(2).fold(builder.index(1), |product, range| {
        let size = builder.binary(BinaryOp::Sub, range[1], range[0]);
        builder.binary(BinaryOp::Mul, product, size)
    });
    let elements = builder.binary_with(BinaryOp::Max, elements, 1);
    let share = builder.binary_with(BinaryOp::Mul, elements, WRITES_PER_ELEMENT);
    let share = builder.binary_with(BinaryOp::Max, share, SMALLEST_SHARE);
    let half = builder.binary_with(BinaryOp::Shr, writes, 1);
    let large =
        [builder.compare_with(Comparison::Ge, half, SMALLEST_SHARE), builder.compare(Comparison::Ge, half, share)];
    let large = builder.all(&large);

    let shared = builder.region(&[], |builder, _| {
        let room = builder.index(MOST_PRIVATE_ELEMENTS);
        let (by_work, by_room) =
            (builder.binary(BinaryOp::Quotient, writes, share), builder.binary(BinaryOp::Quotient, room, elements));
        let count = builder.binary(BinaryOp::Min, by_work, by_room);
        let count = builder.binary_with(BinaryOp::Min, count, MOST_SHARES);
        let count = builder.binary_with(BinaryOp::Max, count, 2);
        let (zero, count) = (builder.index(0), builder.binary_with(BinaryOp::And, count, !1));
        let parts = builder.comprehension_of(
            OpKind::INDEPENDENT_FOR,
            Type::array(1, ty.clone()),
            &[zero, count],
            |builder, share| {
                let blank = builder
                    .comprehension(ty.clone(), &bounds, |builder, _| vec![builder.constant(merge.identity, merge.ty)]);
                vec![accumulate_share(&update, blank, (share[0], count), builder)]
            },
        );
        vec![merge_parts(&update, parts, merge, builder)]
    });
    let whole = update.twin(&mut Substitution::default(), &mut builder.values);
    let whole = Region { args: Vec::new(), yields: whole.results.clone(), ops: vec![whole] };
    builder.push(Op { kind: OpKind::If, operands: vec![large], regions: vec![shared, whole], ..update });
}

/// The update, applied to `blank`, with each outer generator cut down to one of `count` shares.
fn accumulate_share(update: &Op, blank: Value, (share, count): (Value, Value), builder: &mut Builder) -> Value {
    let mut part = update.twin(&mut Substitution::default(), &mut builder.values);
    part.operands[0] = blank;
    for outer in &mut part.regions[0].ops {
        let (lo, hi) = (outer.operands[0], outer.operands[1]);
        let inclusive = matches!(outer.kind, OpKind::For { inclusive: true, .. });
        let end = builder.binary(BinaryOp::Max, lo, hi);
        let span = builder.binary(BinaryOp::Sub, end, lo);
        let length = builder.binary(BinaryOp::Quotient, span, count);
        let offset = builder.binary(BinaryOp::Mul, length, share);
        let from = builder.binary(BinaryOp::Add, lo, offset);
        let to = builder.binary(BinaryOp::Add, from, length);
        let last_share = builder.binary_with(BinaryOp::Sub, count, 1);
        let is_last = builder.compare(Comparison::Eq, share, last_share);
        if inclusive {
            // An empty share is 1..=0, because `to - 1` could wrap.
            let (is_empty, last) =
                (builder.compare(Comparison::Eq, from, to), builder.binary_with(BinaryOp::Sub, to, 1));
            let (one, zero) = (builder.index(1), builder.index(0));
            let (first, last) = (builder.select(is_empty, one, from), builder.select(is_empty, zero, last));
            (outer.operands[0], outer.operands[1]) =
                (builder.select(is_last, from, first), builder.select(is_last, hi, last));
        } else {
            (outer.operands[0], outer.operands[1]) = (from, builder.select(is_last, hi, to));
        }
    }
    let result = part.result();
    builder.push(part);
    result
}

fn merge_parts(update: &Op, parts: Value, merge: Merge, builder: &mut Builder) -> Value {
    let array = update.operands[0];
    let (ty, bounds, shares) = (builder.type_of(array), builder.bounds(array), builder.bounds(parts));
    let nest = builder.region(&[], |builder, _| {
        builder.for_each_point(&shares, &mut |builder, share| {
            let part = builder.read(parts, share, true)[0];
            builder.for_each_point_of(OpKind::INDEPENDENT_FOR, &bounds, &mut |builder, point| {
                let partial = builder.read(part, point, true)[0];
                let step = builder.region(&[Type::Scalar(merge.ty)], |builder, old| {
                    vec![builder.binary(merge.operator, old[0], partial)]
                });
                builder.op(OpKind::Emit { subscripts: point.len(), in_bounds: true }, point, &[], vec![step]);
            });
        });
        Vec::new()
    });
    builder.op(update.kind.clone(), &[array], &[ty], vec![nest])[0]
}
