//! Gathers the temporary rows of neighbouring iterations into a matrix, where filling that is a product.
//!
//! ```text
//! for independent i {                        for each batch of rows {
//!   t = alloc                                  t = alloc
//!   for j { t[j] = distance(i, j) }    =>      for i { for j { t[i, j] = distance(i, j) } }
//!   nearest[i] = argmin(t)                     for i { nearest[i] = argmin(t[i, ..]) }
//! }                                          }
//! ```

use tessera_dialects::{Build, Builder, Comparison, Op, OpKind, Region, Substitution, Type, Value, Values};

use super::nest::{Nest, inputs};
use super::product::Product;
use crate::effects::{Literals, is_pure};
use crate::terms::{Range, Terms, term};
use crate::{Context, Topic};

/// A batch fits the second-level cache, unless it would then have too few rows to repay its packing.
const CACHED_ELEMENTS: i64 = 1 << 15;
const ENOUGH_ROWS: i64 = 48;
const MOST_ELEMENTS: i64 = 1 << 21;
/// A short loop is still cut into enough batches for the threads.
const FEWEST_BATCHES: i64 = 16;
const FEWEST_ROWS: i64 = 12;

pub fn rewrite(region: &mut Region, builder: &mut Builder, literals: &mut Literals, context: &mut Context) {
    builder.open();
    for mut op in std::mem::take(&mut region.ops) {
        if let Some(batched) = Rows::of(&op, literals, &builder.values).and_then(|it| it.batched(builder, literals)) {
            context.remark(op.loc, Topic::Schedule, "fills the temporary rows of several iterations at once");
            batched.into_iter().for_each(|op| builder.push(op));
            continue;
        }
        if !matches!(op.kind, OpKind::For { fallback: true, .. } | OpKind::Parallel) {
            op.regions.iter_mut().for_each(|inner| rewrite(inner, builder, literals, context));
        }
        builder.push(op);
    }
    region.ops = builder.close(Vec::new(), Vec::new()).ops;
}

/// An independent loop whose body starts by filling a new vector, and then only reads it.
struct Rows<'a> {
    op: &'a Op,
    allocation: &'a Op,
    /// Cheap and pure, so both halves compute it.
    prelude: Vec<&'a Op>,
    filling: &'a Op,
    rest: &'a [Op],
}

impl<'a> Rows<'a> {
    fn of(op: &'a Op, literals: &Literals, values: &Values) -> Option<Self> {
        let OpKind::For { independent: true, fallback: false, .. } = op.kind else { return None };
        let body = &op.regions[0];
        let (before, after) = body.ops.split_at(body.ops.iter().position(|op| op.any(&mut |op| op.kind.repeats()))?);
        let (prelude, impure): (Vec<&Op>, Vec<&Op>) = before.iter().partition(|op| is_pure(op));
        let (&[allocation], (filling, rest)) = (&impure[..], after.split_first()?) else { return None };
        if allocation.kind != (OpKind::Alloc { zeroed: false }) || literals.integer(op.operands[2]) != Some(1) {
            return None;
        }
        let row = allocation.result();
        let is_inside = |value: &Value| body.args.contains(value) || before.iter().any(|op| op.results.contains(value));
        let mut accesses = 0;
        op.walk(&mut |op| accesses += usize::from(op.kind.is_access() && op.operands[0] == row));
        let uses_totals = |op: &Op| inputs(op).iter().any(|input| body.args[1..].contains(input));
        let fits = !before.iter().chain([filling]).any(uses_totals)
            && values.ty(row).rank() == 1
            && !values.ty(row).is_nested()
            && !allocation.operands.iter().any(is_inside)
            && Nest::of(filling, literals)?.stored_arrays(values)? == [row]
            && body.use_counts().get(&row) == Some(&accesses);
        fits.then_some(Rows { op, allocation, prelude, filling, rest })
    }

    /// What replaces the loop, if its first half is then a product.
    fn batched(&self, builder: &mut Builder, literals: &mut Literals) -> Option<Vec<Op>> {
        builder.loc = self.op.loc;
        let ([lo, hi, _, initial @ ..], &[first, end]) = (&self.op.operands[..], &self.allocation.operands[..]) else {
            return None;
        };
        let Type::Array(_, element) = builder.type_of(self.allocation.result()) else { return None };
        builder.open();
        let all = builder.range(*lo, term(*hi).max(*lo));
        let width = builder.compute((term(end).max(first) - first).max(1));
        let rows = (term(CACHED_ELEMENTS) / width).max(ENOUGH_ROWS).min((term(MOST_ELEMENTS) / width).max(1));
        let rows = builder.compute(rows.min((all.length() / FEWEST_BATCHES).max(FEWEST_ROWS)));
        let batches = builder.range(0, all.length() / rows + (all.length() % rows).min(1));
        let mut is_product = false;
        builder.for_loop(self.op.kind.clone(), (batches.from, batches.to), initial, |builder, batch, totals| {
            let from = builder.compute(term(batch) * rows + *lo);
            // Past the last batch, `from + rows` may wrap.
            let is_last = builder.test(term(batch) + 1, Comparison::Eq, batches.to);
            let full = builder.compute(term(from) + rows);
            let own = Range { from, to: builder.select(is_last, all.to, full) };
            let places = builder.range(0, own.length());
            let (bounds, ty) = ([places.from, places.to, first, end], Type::array(2, (*element).clone()));
            let matrix = builder.value(self.allocation.kind.clone(), &bounds, ty);

            let filling = self.half(builder, std::slice::from_ref(self.filling), (own, matrix), &[]);
            filling.walk(&mut |op| literals.record(op));
            is_product =
                Nest::of(&filling, literals).is_some_and(|mut nest| Product::of(&mut nest, &builder.values).is_some());
            builder.push(filling);
            let rest = self.half(builder, self.rest, (own, matrix), totals);
            let next = rest.results.clone();
            builder.push(rest);
            next
        });
        let mut replacement = builder.close(Vec::new(), Vec::new());
        replacement.walk(&mut |op| literals.record(op));
        replacement.ops.last_mut()?.results = self.op.results.clone();
        is_product.then_some(replacement.ops)
    }

    /// A loop that runs `ops` over a batch, with each iteration's row in a matrix. It goes on with `totals`, if any.
    fn half(&self, builder: &mut Builder, ops: &[Op], (batch, matrix): (Range, Value), totals: &[Value]) -> Op {
        let (old, types) = (&self.op.regions[0], builder.values.types_of(totals));
        let body = builder.region(&[&[Type::I64], &types[..]].concat(), |builder, args| {
            let mut renamed = Substitution::default();
            renamed.insert_all(&old.args, args);
            let place = builder.compute(term(args[0]) - batch.from);
            for op in self.prelude.iter().copied().chain(ops) {
                let mut twin = op.twin(&mut renamed, &mut builder.values);
                twin.walk_mut(&mut |op| {
                    if op.kind.is_access() && op.operands[0] == self.allocation.result() {
                        op.operands.splice(..1, [matrix, place]);
                    }
                });
                builder.push(twin);
            }
            renamed.get_all(&old.yields[..totals.len()])
        });
        Op {
            kind: if totals.is_empty() { OpKind::INDEPENDENT_FOR } else { self.op.kind.clone() },
            operands: [&[batch.from, batch.to, self.op.operands[2]], totals].concat(),
            results: types.into_iter().map(|ty| builder.values.add(ty)).collect(),
            regions: vec![body],
            loc: self.op.loc,
        }
    }
}
