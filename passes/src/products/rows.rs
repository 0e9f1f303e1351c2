//! Sums along the rows of a matrix, several rows at once. They share the loads of the vector, and memory is faster
//! when it is read in several streams.
//!
//! ```text
//! for independent i { y[i] = sum(a[i, j] * x[j]) }   =>   for independent g { y[4g..4g + 4] = sums(a[4g..4g + 4, j] * x[j]) }
//! ```

use tessera_dialects::{BinaryOp, Build, Builder, Op, OpKind, Region, Substitution, Value, Values};

use super::nest::{Level, Nest, accesses};
use super::spans::subscripts;
use crate::effects::{Literals, is_pure};
use crate::terms::{Terms, term};

pub const ROWS_AT_ONCE: i64 = 4;
/// In operations: a longer term is bound by its arithmetic, and a longer row is not worth its copies.
const LONGEST_TERM: usize = 16;
const LONGEST_ROW: usize = 80;
/// A loop that is known to be shorter is left for LLVM to unroll.
const SHORT_LOOP: i128 = 32;

/// A loop of `nest.element` that may be regrouped, has no loop inside, and has the same bounds at every point.
pub fn enter_plain_sum<'a>(op: &'a Op, nest: &mut Nest<'a>) -> Option<Level> {
    let is_short = |lo, hi| Some(nest.literals.integer(hi)? - nest.literals.integer(lo)? < SHORT_LOOP);
    let is_plain = matches!(op.kind, OpKind::For { independent: true, .. })
        && !op.results.is_empty()
        && is_pure(op)
        && !op.regions[0].any(&mut |op| op.kind.repeats())
        && !op.operands[..2].iter().any(|bound| nest.holds(*bound))
        && [(op.operands[0], op.operands[1]), (nest.chain[0].lo, nest.chain[0].hi)]
            .iter()
            .all(|(lo, hi)| is_short(*lo, *hi) != Some(true));
    is_plain.then(|| nest.enter(op))?
}

/// The matrices that the sum reads with one loop choosing a row and the other moving along it.
pub fn matrices(sum: &Op, nest: &Nest, [down, along]: [Level; 2], values: &Values) -> Vec<Value> {
    let both = down.bit | along.bit;
    let is_so = |load: &&Op| {
        subscripts(load, values).split_last().is_some_and(|(last, others)| {
            nest.depends(&[*last]) & both == along.bit && nest.depends(others) & both == down.bit
        })
    };
    accesses([sum], |kind| matches!(kind, OpKind::Load { .. }))
        .into_iter()
        .filter(is_so)
        .map(|load| load.operands[0])
        .collect()
}

/// Whether the loop stores an element for each row of a matrix, from sums along that row and along a vector.
pub fn sums_rows(op: &Op, literals: &Literals, values: &Values) -> bool {
    let Some(mut nest) = Nest::of(op, literals) else { return false };
    let (&[row], body) = (&nest.chain[..], nest.element) else { return false };
    let is_store = |op: &Op| matches!(op.kind, OpKind::Store { .. }) && !values.ty(op.operands[0]).is_nested();
    let mut loops = body.ops.iter().filter(|op| op.any(&mut |op| op.kind.repeats())).peekable();
    row.independent
        && body.size() <= LONGEST_ROW
        && body.ops.iter().all(|op| is_pure(op) || is_store(op))
        && body.ops.iter().any(|op| is_store(op) && subscripts(op, values).contains(&row.index))
        && loops.peek().is_some()
        && loops.all(|sum| {
            enter_plain_sum(sum, &mut nest).is_some_and(|column| {
                sum.regions[0].size() <= LONGEST_TERM
                    && sum.results.len() <= 2
                    && !matrices(sum, &nest, [row, column], values).is_empty()
                    && nest.loads(&sum.regions[0].yields).iter().any(|load| nest.depends(&load.results) == column.bit)
                    && matrices(sum, &nest, [column, row], values).is_empty()
            })
        })
}

/// Appends what replaces a loop that [`sums_rows`].
///
/// The last group repeats the last row if it is short of rows. That is harmless, since the copies go in step and each
/// has read before any stores. It needs no second loop, and every row rounds alike.
pub fn in_groups(builder: &mut Builder, op: &Op) {
    let (lo, hi) = (op.operands[0], op.operands[1]);
    let groups = builder.range(0, (term(hi).max(lo) - lo).div_ceil(ROWS_AT_ONCE));
    builder.each(OpKind::INDEPENDENT_FOR, groups, |builder, group| {
        let first = builder.compute(term(group) * ROWS_AT_ONCE + lo);
        let last = builder.binary_with(BinaryOp::Sub, hi, 1);
        let rows: Vec<Value> = (0..ROWS_AT_ONCE).map(|row| builder.compute((term(first) + row).min(last))).collect();
        in_step(builder, &op.regions[0], &rows);
    });
}

/// Runs the body of such a loop for several rows, with each of its sums as one loop.
pub fn in_step(builder: &mut Builder, body: &Region, rows: &[Value]) {
    let mut copies = vec![Substitution::default(); rows.len()];
    copies.iter_mut().zip(rows).for_each(|(copy, row)| copy.insert(body.args[0], *row));
    for op in &body.ops {
        let OpKind::For { reductions, .. } = &op.kind else {
            repeat(builder, op, &mut copies);
            continue;
        };
        let (inner, width) = (&op.regions[0], op.results.len());
        let kind = OpKind::For {
            inclusive: false,
            independent: true,
            reductions: reductions.repeat(rows.len()),
            fallback: false,
        };
        let initial: Vec<Value> = copies.iter().flat_map(|copy| copy.get_all(&op.operands[3..])).collect();
        let results = builder.for_loop(kind, (op.operands[0], op.operands[1]), &initial, |builder, column, totals| {
            for (copy, totals) in copies.iter_mut().zip(totals.chunks(width)) {
                copy.insert_all(&inner.args, &[&[column], totals].concat());
            }
            inner.ops.iter().for_each(|op| repeat(builder, op, &mut copies));
            copies.iter().flat_map(|copy| copy.get_all(&inner.yields)).collect()
        });
        copies.iter_mut().zip(results.chunks(width)).for_each(|(copy, results)| copy.insert_all(&op.results, results));
    }
}

/// Appends the operation for each copy, or only once if it would give the same in all.
fn repeat(builder: &mut Builder, op: &Op, copies: &mut [Substitution]) {
    let mut is_shared = is_pure(op);
    op.for_each_use(&mut |value| is_shared &= copies.iter().all(|copy| copy.get(value) == copies[0].get(value)));
    for number in 0..copies.len() {
        if is_shared && number > 0 {
            let results = copies[0].get_all(&op.results);
            copies[number].insert_all(&op.results, &results);
        } else {
            let twin = op.twin(&mut copies[number], &mut builder.values);
            builder.push(twin);
        }
    }
}
