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
mod kernel;
mod nest;
mod pack;
mod product;
mod spans;
mod step;
mod sums;
mod terms;
mod tiles;

use tessera_dialects::{Build, Builder, Module, Op, OpKind, Region, Value};

use self::kernel::{Kernels, Shape};
use self::nest::{Level, Nest};
use self::product::Product;
use self::tiles::Tiling;
use crate::effects::Literals;
use crate::{Context, Topic};

pub fn run(module: &mut Module, context: &mut Context) {
    let mut kernels = Kernels::default();
    for function in module.functions.values_mut() {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut blocker = Blocker { builder, literals: &Literals::of(&function.body), kernels: &mut kernels, context };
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
        for mut op in std::mem::take(&mut region.ops) {
            self.builder.loc = op.loc;
            if let Some((condition, tiled)) = self.tiled(&op) {
                let plain = Region { ops: vec![op], ..Region::default() };
                self.builder.op(OpKind::If, &[condition], &[], vec![tiled, plain]);
                continue;
            }
            if !matches!(op.kind, OpKind::For { fallback: true, .. }) {
                op.regions.iter_mut().for_each(|inner| self.rewrite(inner));
            }
            self.builder.push(op);
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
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
