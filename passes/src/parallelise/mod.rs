//! Shares out the outermost independent loops among threads.
//!
//! ```text
//! for independent i in 0..n { .. }   =>   parallel 0..n { (from, to): for independent i in from..to { .. } }
//! ```
//!
//! A reduction is cut into shares by its size and its estimated cost alone, and their totals are combined in order, so
//! its bits do not depend on the threads. The runtime runs small loops on the spot.

mod cost;

use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Module, Op, OpKind, Region, Substitution, Type, Value};

use self::cost::{Cost, Estimator};
use crate::effects::Literals;
use crate::granularity::Forking;
use crate::{Context, Topic};

/// In units of cost: a loop that is known to be cheaper stays as it is, and no share of a reduction is.
const SMALLEST_SHARE: i64 = 32_768;
const MOST_SHARES: i64 = 64;
/// What a reduction takes an unknown cost to be.
const GUESSED_COST: i64 = 8_192;
/// A loop with fewer steps than this leaves the sharing to the loops inside it.
const FEW_STEPS: i64 = 4;

pub fn run(module: &mut Module, context: &mut Context) {
    let (calls, forking) = (cost::of_calls(module), Forking::of(module));
    for function in module.functions.values_mut() {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let lanes = i64::from(context.options.target.vector_bytes / 8).max(1);
        let estimator = Estimator { calls: &calls, literals: Literals::of(&function.body), lanes };
        let mut sharer = Sharer { builder, estimator, forking: &forking, context };
        sharer.share_in(&mut function.body);
        function.values = sharer.builder.values;
    }
}

struct Sharer<'a> {
    builder: Builder,
    estimator: Estimator<'a>,
    forking: &'a Forking,
    context: &'a mut Context,
}

impl Build for Sharer<'_> {
    fn builder(&mut self) -> &mut Builder {
        &mut self.builder
    }
}

fn is_shareable(op: &Op) -> bool {
    matches!(op.kind, OpKind::For { independent: true, fallback: false, .. })
}

impl Sharer<'_> {
    fn share_in(&mut self, region: &mut Region) {
        self.builder.open();
        std::mem::take(&mut region.ops).into_iter().for_each(|op| self.share(op));
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn share_inside(&mut self, mut op: Op) {
        op.regions.iter_mut().for_each(|region| self.share_in(region));
        self.builder.push(op);
    }

    fn share(&mut self, op: Op) {
        if op.kind == OpKind::Parallel {
            return self.builder.push(op);
        }
        if !is_shareable(&op) {
            return self.share_inside(op);
        }
        if self.forking.splits(&op) {
            return self.builder.push(op);
        }
        self.builder.loc = op.loc;
        let steps = self.estimator.fixed_steps(&op);
        let cost = self.estimator.cost_of_step(&op, &mut self.builder);
        match (steps, cost) {
            (Some(steps), Cost::Fixed(cost)) if steps.saturating_mul(cost) < SMALLEST_SHARE => {
                return self.builder.push(op);
            }
            (Some(steps), _) if steps < FEW_STEPS && op.regions[0].ops.iter().any(is_shareable) => {
                return self.share_inside(op);
            }
            _ => {}
        }
        self.context.remark(op.loc, Topic::Parallel, "runs on all threads when it is large");
        let (cost, wide_inside) = match cost {
            Cost::Fixed(cost) => (self.index(cost), false),
            Cost::Computed(cost) => {
                (cost, op.regions[0].ops.iter().any(|inner| is_shareable(inner) && !inner.results.is_empty()))
            }
            Cost::Unknown => (self.index(0), false),
        };
        let steps = self.steps(op.operands[0], op.operands[1]);
        if !wide_inside {
            return self.share_steps(op, steps, cost);
        }
        let narrow = [
            self.compare_with(Comparison::Lt, steps, FEW_STEPS),
            self.compare_with(Comparison::Ge, cost, 2 * SMALLEST_SHARE),
        ];
        let narrow = self.all(&narrow);
        let regions = [true, false].map(|inside| {
            let mut twin = op.twin(&mut Substitution::default(), &mut self.builder.values);
            twin.walk(&mut |op| self.estimator.literals.record(op));
            self.region(&[], |this, _| {
                let results = twin.results.clone();
                if inside {
                    twin.kind = OpKind::ORDERED_FOR;
                    this.share_inside(twin);
                } else {
                    this.share_steps(twin, steps, cost);
                }
                results
            })
        });
        self.builder.push(Op { kind: OpKind::If, operands: vec![narrow], regions: regions.into(), ..op });
    }

    /// Read as unsigned, it is right for any range.
    fn steps(&mut self, lo: Value, hi: Value) -> Value {
        let end = self.binary(BinaryOp::Max, lo, hi);
        self.binary(BinaryOp::Sub, end, lo)
    }

    fn share_steps(&mut self, mut op: Op, steps: Value, cost: Value) {
        if !op.results.is_empty() {
            return self.share_reduction(op, steps, cost);
        }
        let operands = [op.operands[0], op.operands[1], cost];
        let piece = self.region(&[Type::I64, Type::I64], |this, range| {
            op.operands[..2].copy_from_slice(range);
            this.builder.push(op);
            Vec::new()
        });
        self.op(OpKind::Parallel, &operands, &[], vec![piece]);
    }

    fn share_reduction(&mut self, op: Op, steps: Value, cost: Value) {
        let OpKind::For { reductions, .. } = &op.kind else { return };
        let (lo, hi, types) = (op.operands[0], op.operands[1], self.builder.values.types_of(&op.results));
        let (unknown, guess) = (self.compare_with(Comparison::Eq, cost, 0), self.index(GUESSED_COST));
        let sized = self.binary_with(BinaryOp::Min, steps, cost::MOST);
        let step_cost = self.select(unknown, guess, cost);
        let work = self.binary(BinaryOp::Mul, sized, step_cost);
        let shares = self.binary_with(BinaryOp::Quotient, work, SMALLEST_SHARE);
        let shares = self.binary(BinaryOp::Min, shares, sized);
        let shares = self.binary_with(BinaryOp::Min, shares, MOST_SHARES);
        let (zero, shares) = (self.index(0), self.binary_with(BinaryOp::Max, shares, 1));
        let single = self.compare_with(Comparison::Eq, shares, 1);
        let length =
            self.if_else(single, |_| vec![steps], |this| vec![this.binary(BinaryOp::Quotient, steps, shares)])[0];
        let share_cost = self.binary_with(BinaryOp::Min, length, cost::MOST);
        let share_cost = self.binary(BinaryOp::Mul, share_cost, cost);
        let (least, share_cost) = (self.index(1), self.binary_with(BinaryOp::Min, share_cost, cost::MOST));
        let share_cost = self.select(single, least, share_cost);

        let scratch = OpKind::Scratch { sizes: vec![MOST_SHARES as usize] };
        let totals: Vec<Value> =
            types.iter().map(|ty| self.value(scratch.clone(), &[], Type::array(1, ty.clone()))).collect();
        let piece = self.region(&[Type::I64, Type::I64], |this, range| {
            this.for_each_point(range, &mut |this, share| {
                let offset = this.binary(BinaryOp::Mul, share[0], length);
                let from = this.binary(BinaryOp::Add, lo, offset);
                let (to, next) =
                    (this.binary(BinaryOp::Add, from, length), this.binary_with(BinaryOp::Add, share[0], 1));
                let is_last = this.compare(Comparison::Eq, next, shares);
                let mut part = op.twin(&mut Substitution::default(), &mut this.builder.values);
                part.operands = vec![from, this.select(is_last, hi, to), op.operands[2]];
                for (reduction, ty) in reductions.iter().zip(types.iter().filter_map(Type::scalar)) {
                    part.operands.push(this.constant(reduction.identity(ty), ty));
                }
                let results = part.results.clone();
                this.builder.push(part);
                totals.iter().zip(results).for_each(|(array, total)| this.store(*array, share, &[total]));
            });
            Vec::new()
        });
        self.op(OpKind::Parallel, &[zero, shares, share_cost], &[], vec![piece]);

        let combine = self.region(&[&[Type::I64], &types[..]].concat(), |this, args| {
            let each = reductions.iter().zip(&totals).zip(&args[1..]);
            each.map(|((reduction, array), so_far)| {
                let total = this.load(*array, &args[..1])[0];
                this.binary(reduction.operator(), *so_far, total)
            })
            .collect()
        });
        let operands = [&[zero, shares], &op.operands[2..]].concat();
        self.builder.push(Op { kind: OpKind::ORDERED_FOR, operands, regions: vec![combine], ..op });
    }
}
