//! Runs sums of products as packed panels and register-blocked kernels.
//!
//! ```text
//! for independent i { for independent j {         if large and safe {
//!   s = for k { s + 2.0 * a[i, k] * b[j, k] }       parallel tiles {
//!   c[i, j] = s + d[i, j]                     =>      left = pack 2.0 * a[i, k];  right = pack b[j, k]
//! } }                                                 call kernel(totals, left, right)
//!                                                     c[i, j] = totals[i, j] + d[i, j]
//!                                                 } } else { the nest as it was }
//! ```
//!
//! No subscript is ever matched. What depends on no column is the left side, what depends on no row is the right side,
//! and the rest is the kernel's step: so it may as well be a distance or a minimum. Rows, columns and depth may each be
//! several loops. Only one loop's bounds may vary with another's, where each is a whole axis.
//!
//! It runs after `arithmetic`, and so rounds as the nest would have.

mod axis;
mod batches;
mod columns;
mod kernel;
mod nest;
mod pack;
mod product;
mod rows;
mod spans;
mod step;
mod sums;
mod tiles;

use std::collections::VecDeque;

use tessera_dialects::{Build, Builder, Module, Op, OpKind, Region, Value};

use self::columns::ColumnSum;
pub use self::kernel::{Block, Cursor, Kernels, Shape};
use self::nest::{Level, Nest, inputs};
use self::product::Product;
pub use self::step::{Operands, Sides, Step};
use self::tiles::Tiling;
use crate::effects::Literals;
use crate::{Context, Topic};

/// In operations, which keeps the pass linear.
const FARTHEST_NEIGHBOUR: usize = 64;

pub fn run(module: &mut Module, context: &mut Context) {
    let mut kernels = Kernels::named("kernel");
    for function in module.functions.values_mut() {
        let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut literals = Literals::of(&function.body);
        batches::rewrite(&mut function.body, &mut builder, &mut literals, context);
        let mut blocker = Blocker { builder, literals: &literals, kernels: &mut kernels, context };
        blocker.rewrite(&mut function.body);
        function.values = blocker.builder.values;
    }
    kernels.functions.into_iter().for_each(|kernel| module.add(kernel));
}

struct Blocker<'a> {
    builder: Builder,
    literals: &'a Literals,
    kernels: &'a mut Kernels,
    context: &'a mut Context,
}

impl Blocker<'_> {
    fn rewrite(&mut self, region: &mut Region) {
        self.builder.open();
        let mut ops: VecDeque<Op> = std::mem::take(&mut region.ops).into();
        while let Some(op) = ops.pop_front() {
            self.builder.loc = op.loc;
            if let Some((condition, tiled)) = self.tiled(&op) {
                let plain = Region { ops: vec![op], ..Region::default() };
                self.builder.op(OpKind::If, &[condition], &[], vec![tiled, plain]);
            } else if let Some((place, is_partner_first)) = self.neighbour(&op, &ops) {
                ops.drain(..place).for_each(|between| self.builder.push(between));
                let Some(next) = ops.pop_front() else { break };
                let (partner, columns) = if is_partner_first { (op, next) } else { (next, op) };
                self.sweep(columns, Some(partner));
            } else {
                self.rewrite_alone(op);
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn rewrite_alone(&mut self, mut op: Op) {
        if ColumnSum::of(&op, self.literals, &self.builder.values).is_some() {
            return self.sweep(op, None);
        }
        if rows::sums_rows(&op, self.literals, &self.builder.values) {
            self.context.remark(op.loc, Topic::Schedule, format!("sums {} rows at once", rows::ROWS_AT_ONCE));
            return rows::in_groups(&mut self.builder, &op);
        }
        if !matches!(op.kind, OpKind::For { fallback: true, .. } | OpKind::Parallel) {
            op.regions.iter_mut().for_each(|inner| self.rewrite(inner));
        }
        self.builder.push(op);
    }

    /// The place of a later loop that can share a sweep with this one, and whether that is the one that sums columns.
    /// Only what touches no element may lie between them.
    fn neighbour(&self, op: &Op, later: &VecDeque<Op>) -> Option<(usize, bool)> {
        let values = &self.builder.values;
        let mut is_work = |op: &Op| {
            !matches!(op.kind, OpKind::Alloc { .. } | OpKind::Check { .. } | OpKind::If)
                && !self.literals.is_speculatable(op, values)
        };
        let is_loop = matches!(op.kind, OpKind::For { independent: true, .. });
        let place =
            later.iter().take(if is_loop { FARTHEST_NEIGHBOUR } else { 0 }).position(|op| op.any(&mut is_work))?;
        let next = &later[place];
        let joins = |columns, partner| {
            ColumnSum::of(columns, self.literals, values).is_some_and(|sum| sum.can_join(partner, values))
        };
        let is_new = |array: &Value| {
            later.range(..place).any(|op| matches!(op.kind, OpKind::Alloc { .. }) && op.result() == *array)
        };
        let can_swap = || {
            let [written, written_next] = [op, next].map(|op| Nest::of(op, self.literals)?.stored_arrays(values));
            written_next.is_some_and(|arrays| arrays.iter().all(is_new))
                && written.is_some_and(|arrays| !inputs(next).iter().any(|input| arrays.contains(input)))
        };
        if joins(next, op) { Some((place, true)) } else { (joins(op, next) && can_swap()).then_some((place, false)) }
    }

    fn sweep(&mut self, mut columns: Op, partner: Option<Op>) {
        let Some(sum) = ColumnSum::of(&columns, self.literals, &self.builder.values) else { return };
        self.builder.loc = columns.loc;
        let swept = sum.sweep(&mut self.builder, partner.as_ref());
        let message = "sums its columns in one sweep over the rows, on all threads, when it is large";
        self.context.remark(columns.loc, Topic::Schedule, message);
        if let Some(mut partner) = partner {
            let message = format!("joins the sweep of line {}, so that the matrix is read once", columns.loc.line);
            self.context.remark(partner.loc, Topic::Schedule, message);
            partner.operands[0] = swept.first_row_left;
            self.builder.push(partner);
        }
        swept.resume(&mut self.builder, &mut columns);
        self.builder.push(columns);
    }

    /// If the operation is a product: when to run it in tiles, and the code for that.
    fn tiled(&mut self, op: &Op) -> Option<(Value, Region)> {
        let mut nest = Nest::of(op, self.literals)?;
        let product = Product::of(&mut nest, &self.builder.values)?;
        let length = |level: &Level| Some((self.literals.integer(level.hi)? - self.literals.integer(level.lo)?).max(0));
        let work = product.axes().flatten().try_fold(1, |work: i128, level| work.checked_mul(length(level)?));
        if work.is_some_and(|work| work < tiles::LEAST_WORK.into()) {
            return None;
        }
        let shape = Shape::for_steps(product.sums.iter().map(|each| &each.step), self.context.options.target)?;
        let kernels = product.sums.iter().map(|each| self.kernels.name(&each.step, shape, op.loc)).collect();
        let kind = if product.is_ragged(&nest) { "triangular matrix product" } else { "matrix product" };
        let (rows, columns) = (shape.rows, shape.columns());
        let message = format!(
            "runs as a {kind} when it is large: packed panels, {rows} by {columns} totals in registers, tiles on all threads"
        );
        self.context.remark(op.loc, Topic::Schedule, message);
        let (tiling, condition) = Tiling::new(&mut self.builder, (&nest, &product), shape, kernels);
        let tiled = self.builder.region(&[], |builder, _| {
            tiling.run(builder);
            Vec::new()
        });
        Some((condition, tiled))
    }
}
