//! Sums down the columns of a matrix, which are taken in one sweep over its rows.
//!
//! ```text
//!                                          parallel for each share of the rows, 4 rows at a time
//! for i { t[i] = sum(a[i, j] * x[j]) }       t[i] = sum(a[i, j] * x[j])
//! for j { y[j] = sum(a[i, j] * t[i]) }  =>   for j { partial[share, j] += a[i, j] * t[i] }
//!                                          both loops as they were, on the rows left over, starting from `partial`
//! ```
//!
//! A neighbouring loop over the same rows joins the sweep, so that the matrix comes from memory once. A small matrix
//! has all its rows left over. The shares depend on the sizes alone.

use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Op, OpKind, Reduction, Substitution, Type, Value, Values,
};

use super::axis::Axis;
use super::kernel::Cursor;
use super::nest::{Level, Nest, Replay, accesses};
use super::rows::{self, ROWS_AT_ONCE};
use super::spans::{LIMIT, Spans, subscripts};
use crate::effects::{Literals, is_pure};
use crate::terms::{Range, Terms, term};

/// Below these the plain loops are as fast.
const FEWEST_ROWS: i64 = 32;
const FEWEST_COLUMNS: i64 = 4;
/// In elements of the matrix.
const SMALLEST_SHARE: i64 = 16_384;
const MOST_SHARES: i64 = 64;
/// A share costs about as much as four more rows, so it has this many, unless there would be only a few shares.
const ROWS_IN_SHARE: i64 = 128;
const FEW_SHARES: i64 = 4;
/// So many partial sums stay in the first-level cache.
const WIDEST_BLOCK: i64 = 2048;

pub struct ColumnSum<'a> {
    nest: Nest<'a>,
    /// The loop down a column, and its place in the body of the loop over the columns.
    sum: &'a Op,
    place: usize,
    row: Level,
    matrices: Vec<Value>,
}

/// What a sweep has done, and leaves to the loops.
pub struct Swept {
    pub first_row_left: Value,
    place: usize,
    /// For each total, the partial sums of each share in turn.
    partials: Vec<Value>,
    shares: Value,
}

impl<'a> ColumnSum<'a> {
    pub fn of(op: &'a Op, literals: &'a Literals, values: &Values) -> Option<Self> {
        let mut nest = Nest::of(op, literals)?;
        let [column @ Level { independent: true, .. }] = nest.chain[..] else { return None };
        let mut leading = nest.element.ops.iter().take_while(|op| is_pure(op)).enumerate();
        let (place, sum) = leading.find(|(_, op)| op.any(&mut |op| op.kind.repeats()))?;
        let row = rows::enter_plain_sum(sum, &mut nest)?;
        let matrices = rows::matrices(sum, &nest, [row, column], values);
        let fits = !matrices.is_empty() && rows::matrices(sum, &nest, [column, row], values).is_empty();
        fits.then_some(ColumnSum { nest, sum, place, row, matrices })
    }

    fn column(&self) -> Level {
        self.nest.chain[0]
    }

    /// Whether an earlier loop goes over the rows of the same matrix, and the sum needs only its own row from that loop.
    pub fn can_join(&self, earlier: &Op, values: &Values) -> bool {
        let Some(other) = Nest::of(earlier, self.nest.literals) else { return false };
        let (row, body) = (other.chain[0], &earlier.regions[0]);
        let touched = accesses(&body.ops, OpKind::is_access);
        let is_shared = |access: &&Op| {
            self.matrices.contains(&access.operands[0]) && subscripts(access, values).contains(&row.index)
        };
        let needed = self.nest.slice(&self.sum.regions[0].yields);
        let is_ready = |store: &&Op| {
            let array = store.operands[0];
            let mut may_be_early = |op: &Op| match op.kind {
                OpKind::Lower { .. } | OpKind::Upper { .. } => false,
                OpKind::Load { .. } => {
                    let mut pairs = subscripts(op, values).iter().zip(subscripts(store, values));
                    op.operands[0] == array && !pairs.any(|pair| pair == (&self.row.index, &row.index))
                }
                _ => op.operands.contains(&array) || op.regions.iter().any(|region| region.yields.contains(&array)),
            };
            !needed.iter().any(|op| op.any(&mut may_be_early))
        };
        row.independent
            && (row.lo, row.hi) == (self.row.lo, self.row.hi)
            && other.stored_arrays(values).is_some()
            && touched.iter().any(is_shared)
            && other.stores().iter().all(is_ready)
    }

    fn reductions(&self) -> &[Reduction] {
        if let OpKind::For { reductions, .. } = &self.sum.kind { reductions } else { &[] }
    }

    /// Appends the sweep. `partner` is a loop that [can join](Self::can_join) it.
    pub fn sweep(&self, builder: &mut Builder, partner: Option<&Op>) -> Swept {
        let mut spans = Spans::new(&self.nest);
        let [rows, columns] = [self.row, self.column()].map(|level| Axis::new(builder, &[level], &mut spans).size);
        let elements = builder.compute(term(rows) * columns);
        spans.conditions.extend([
            builder.test(rows, Comparison::Ge, FEWEST_ROWS),
            builder.test(columns, Comparison::Ge, FEWEST_COLUMNS),
            builder.test(elements, Comparison::Ge, SMALLEST_SHARE),
        ]);
        let is_large = builder.all(&spans.conditions);
        let in_shares = |builder: &mut Builder| {
            let groups = builder.compute(term(rows) / ROWS_AT_ONCE);
            let by_rows = (term(rows) / ROWS_IN_SHARE).max((term(groups) / FEW_SHARES).min(FEW_SHARES));
            let shares = builder.compute(by_rows.min(term(elements) / SMALLEST_SHARE).min(MOST_SHARES));
            let shares = builder.compute(term(shares).with(BinaryOp::And, !3).max(term(shares).min(2)));
            let partials: Vec<Value> =
                self.sum.results.iter().map(|x| builder.workspace(*x, term(shares) * columns, false)).collect();
            self.run_shares(builder, partner, &partials, [groups, columns, shares]);
            [&[builder.compute(term(groups) * ROWS_AT_ONCE + self.row.lo), shares], &partials[..]].concat()
        };
        let untouched = |builder: &mut Builder| {
            let types = builder.values.types_of(&self.sum.results);
            let partials: Vec<Value> = types.into_iter().map(|ty| builder.placeholder(&Type::array(1, ty))).collect();
            [&[self.row.lo, builder.index(0)], &partials[..]].concat()
        };
        let results = builder.if_else(is_large, in_shares, untouched);
        Swept { first_row_left: results[0], place: self.place, partials: results[2..].to_vec(), shares: results[1] }
    }

    fn run_shares(
        &self,
        builder: &mut Builder,
        partner: Option<&Op>,
        partials: &[Value],
        [groups, columns, shares]: [Value; 3],
    ) {
        let blocks = builder.compute(if partner.is_some() { term(1) } else { term(columns).div_ceil(WIDEST_BLOCK) });
        let width = builder.compute(term(columns).div_ceil(blocks));
        let cost = (term(groups) / shares * width * ROWS_AT_ONCE).min(LIMIT);
        builder.share(term(shares) * blocks, cost, |builder, tasks| {
            builder.each(OpKind::ORDERED_FOR, tasks, |builder, task| {
                let (share, all) =
                    (builder.compute(term(task) / blocks), Range { from: self.column().lo, to: self.column().hi });
                let block = builder.part(all, term(task) % blocks, width);
                let origin = builder.compute(term(share) * columns - all.from);
                let room = builder.range(term(origin) + block.from, term(origin) + block.to);
                for ((array, reduction), total) in partials.iter().zip(self.reductions()).zip(&self.sum.results) {
                    let Some(ty) = builder.type_of(*total).scalar() else { continue };
                    let identity = builder.constant(reduction.identity(ty), ty);
                    builder.fill(*array, room, identity);
                }
                let own = builder.range(term(share) * groups / shares, (term(share) + 1) * groups / shares);
                // Each of a group's rows goes through a part of the share, so that short rows still make steady streams.
                let (start, apart) = (term(own.from) * ROWS_AT_ONCE + self.row.lo, builder.compute(own.length()));
                builder.times(apart, |builder, group| {
                    let first = builder.compute(start + group);
                    let rows: Vec<Value> =
                        (0..ROWS_AT_ONCE).map(|row| builder.compute(term(apart) * row + first)).collect();
                    partner.into_iter().for_each(|partner| self.run_partner(builder, partner, &rows, apart));
                    self.add_rows(builder, &rows, block, &Cursor { arrays: partials, at: term(origin) });
                });
            });
        });
    }

    fn run_partner(&self, builder: &mut Builder, partner: &Op, rows: &[Value], apart: Value) {
        if rows::sums_rows(partner, self.nest.literals, &builder.values) {
            return rows::in_step(builder, &partner.regions[0], rows);
        }
        builder.times(ROWS_AT_ONCE, |builder, row| {
            let (mut renamed, body) = (Substitution::default(), &partner.regions[0]);
            renamed.insert(body.args[0], builder.compute(term(apart) * row + rows[0]));
            builder.replay(&body.ops, &mut renamed);
        });
    }

    fn add_rows(&self, builder: &mut Builder, rows: &[Value], columns: Range, partials: &Cursor) {
        let body = &self.sum.regions[0];
        let mut replays: Vec<Replay> = rows.iter().map(|row| Replay::new(&self.nest).at(self.row, *row)).collect();
        replays.iter_mut().for_each(|replay| replay.prepare(builder, &body.yields));
        builder.each(OpKind::INDEPENDENT_FOR, columns, |builder, column| {
            let place = partials.plus(column);
            let totals = replays.iter().fold(place.get(builder), |totals, replay| {
                let mut replay = replay.at(self.column(), column);
                body.args[1..].iter().zip(totals).for_each(|(old, total)| replay.bind(*old, total));
                replay.values(builder, &body.yields)
            });
            place.set(builder, &totals);
        });
    }
}

impl Swept {
    /// Has the loop over the columns go on from the partial sums.
    pub fn resume(&self, builder: &mut Builder, op: &mut Op) {
        let (lo, hi, body) = (op.operands[0], op.operands[1], &mut op.regions[0]);
        let (column, sum) = (body.args[0], &mut body.ops[self.place]);
        let OpKind::For { reductions, .. } = &sum.kind else { return };
        builder.open();
        let shares = builder.range(0, self.shares);
        let totals = builder.for_loop(
            OpKind::ORDERED_FOR,
            (shares.from, shares.to),
            &sum.operands[3..],
            |builder, share, totals| {
                let start = builder.compute(term(share) * (term(hi) - lo) - lo);
                let partials = Cursor { arrays: &self.partials, at: term(start) + column }.get(builder);
                let each = reductions.iter().zip(totals).zip(partials);
                each.map(|((reduction, total), partial)| builder.binary(reduction.operator(), *total, partial))
                    .collect()
            },
        );
        sum.operands[0] = self.first_row_left;
        sum.operands[3..].copy_from_slice(&totals);
        body.ops.splice(self.place..self.place, builder.close(Vec::new(), Vec::new()).ops);
    }
}
