//! The run-time tests that array operations stand for, written out as `check`s.

use tessera_dialects::{
    BOUND_LIMIT, BinaryOp, Build, Code, Comparison, Cut, Op, OpKind, PathStep, Scalar, Type, Value,
};

/// `bounds` unless each subscript lies in its `lo, hi`.
pub fn subscripts(builder: &mut impl Build, bounds: &[Value], subscripts: &[Value]) {
    for (dim, (range, index)) in bounds.chunks(2).zip(subscripts).enumerate() {
        subscript(builder, range, *index, &dimension(dim, subscripts.len()));
    }
}

/// The same for an array's own bounds, by one unsigned comparison. That is quicker, but opaque to the facts.
pub fn own_subscripts(builder: &mut impl Build, array: Value, subscripts: &[Value]) {
    for (dim, (range, index)) in builder.bounds(array).chunks(2).zip(subscripts).enumerate() {
        let [offset, size] = [*index, range[1]].map(|end| {
            let distance = builder.binary(BinaryOp::Sub, end, range[0]);
            builder.value(OpKind::Convert, &[distance], Type::Scalar(Scalar::U64))
        });
        let inside = builder.compare(Comparison::Lt, offset, size);
        check_inside(builder, inside, range, *index, &dimension(dim, subscripts.len()));
    }
}

fn subscript(builder: &mut impl Build, range: &[Value], index: Value, dimension: &str) {
    let inside = [builder.compare(Comparison::Le, range[0], index), builder.compare(Comparison::Lt, index, range[1])];
    let inside = builder.all(&inside);
    check_inside(builder, inside, range, index, dimension);
}

fn check_inside(builder: &mut impl Build, inside: Value, range: &[Value], index: Value, dimension: &str) {
    let message = format!("index {{}} is outside {{}}..{{}}{dimension}");
    builder.check(inside, Code::Bounds, &message, &[index, range[0], range[1]]);
}

fn dimension(dim: usize, rank: usize) -> String {
    if rank == 1 { String::new() } else { format!(" in dimension {dim}") }
}

fn ascending(builder: &mut impl Build, chain: &[Value]) -> Value {
    let steps: Vec<Value> = chain.windows(2).map(|pair| builder.compare(Comparison::Le, pair[0], pair[1])).collect();
    builder.all(&steps)
}

/// The tests of a slice or a partition that is not proved, which it then no longer needs.
pub fn view(builder: &mut impl Build, op: &mut Op) {
    match &mut op.kind {
        OpKind::Slice { cuts, in_bounds: in_bounds @ false, .. } => {
            let bounds = builder.bounds(op.operands[0]);
            let mut next = 1;
            for (dim, (cut, range)) in cuts.iter().zip(bounds.chunks(2)).enumerate() {
                let (from, dimension) = (op.operands[next], dimension(dim, cuts.len()));
                if *cut == Cut::Index {
                    subscript(builder, range, from, &dimension);
                    next += 1;
                } else {
                    let to = op.operands[next + 1];
                    let inside = ascending(builder, &[range[0], from, to, range[1]]);
                    let message = format!("the slice {{}}..{{}} is no part of {{}}..{{}}{dimension}");
                    builder.check(inside, Code::Bounds, &message, &[from, to, range[0], range[1]]);
                    next += 2;
                }
            }
            *in_bounds = true;
        }
        OpKind::Partition { dim, in_bounds: in_bounds @ false } => {
            let (array, index) = (op.operands[0], op.operands[1]);
            let (lo, hi) = (builder.lower(array, *dim), builder.upper(array, *dim));
            let inside = ascending(builder, &[lo, index, hi]);
            builder.check(inside, Code::Bounds, "cannot partition {}..{} at {}", &[lo, hi, index]);
            *in_bounds = true;
        }
        _ => {}
    }
}

/// `memory` unless an array may have these bounds. Proofs rest on that even where the array is never built.
pub fn bound_limits(builder: &mut impl Build, bounds: &[Value]) {
    for range in bounds.chunks(2) {
        let tests = [
            builder.compare_with(Comparison::Ge, range[0], -BOUND_LIMIT),
            builder.compare_with(Comparison::Le, range[0], BOUND_LIMIT),
            builder.compare_with(Comparison::Le, range[1], BOUND_LIMIT),
        ];
        let within = builder.all(&tests);
        builder.check(within, Code::Memory, "the bounds {}..{} are beyond what an array can have", range);
    }
}

/// Calls `visit` where each array that `path` leads to from these leaves is at hand.
pub fn along_path<B: Build>(
    builder: &mut B,
    leaves: &[Value],
    path: &[PathStep],
    visit: &mut dyn FnMut(&mut B, Value),
) {
    match path {
        [] => visit(builder, leaves[0]),
        [PathStep::Member(index), rest @ ..] => along_path(builder, &leaves[*index..], rest, visit),
        [PathStep::Each, rest @ ..] => {
            let bounds = builder.bounds(leaves[0]);
            builder.for_each_point(&bounds, &mut |builder, point| {
                let element = builder.read(leaves[0], point, true);
                along_path(builder, &element, rest, visit);
            });
        }
    }
}

/// `shape` unless dimension `dim` of the array has the bounds of one built over `lo..hi`.
pub fn has_bounds(builder: &mut impl Build, array: Value, dim: usize, (lo, hi): (Value, Value), what: &str) {
    let hi = builder.binary(BinaryOp::Max, hi, lo);
    let (lower, upper) = (builder.lower(array, dim), builder.upper(array, dim));
    let equal = [builder.compare(Comparison::Eq, lower, lo), builder.compare(Comparison::Eq, upper, hi)];
    let equal = builder.all(&equal);
    let dimension = dimension(dim, builder.type_of(array).rank());
    let message = format!("{what} has the bounds {{}}..{{}}{dimension}, and must have {{}}..{{}}");
    builder.check(equal, Code::Shape, &message, &[lower, upper, lo, hi]);
}
