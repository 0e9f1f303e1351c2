//! Runs the iterations of an `independent` loop in the lanes of vectors.
//!
//! ```text
//! %s = for independent [sum] (lo, hi, 1, s0) { |i, s|      %v = for (lo, whole, 32, -0.0 × 4) { |i, v × 4|
//!   %x = buf.load unit (a, i)                                %x = vec.load unit (a, true, i), … i + 8, …
//!   yield s + x                                              yield v + x, …
//! }                                                        }
//!                                                          %w = the rest, 8 at a time under a mask
//!                                                          %s = s0 + vec.reduce sum (w)
//! ```
//!
//! The loop need not be innermost: an inner `for` runs once for all lanes, and an `if` or a `while` whose condition
//! differs between lanes runs under a mask. [`shapes`] finds what differs, [`cost`] chooses a loop of each nest, and
//! [`strips`] and [`widen`] rewrite it.
//!
//! Only the chosen loop's own reductions are regrouped, in an order that its trip count alone decides. All else gives
//! the same bits in any lane and in a remainder, so it does not matter how threads share a loop out.
//!
//! Left to LLVM: loops with a step, and those that are not marked `independent`. A `fallback` is left alone.

mod alignment;
mod cost;
mod facts;
mod shapes;
mod strips;
mod widen;

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Build, Builder, Module, Op, OpKind, Region, Value, Values};

use crate::{Context, Topic};
use cost::{Decision, Planner};
use shapes::{Access, Shapes};

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        if function.body.any(&mut |op| matches!(op.kind, OpKind::For { independent: true, .. })) {
            let facts = facts::Facts::of(&function.body, &function.values);
            let decisions = Planner::decide(function, &facts, &context.options);
            let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
            rewrite(&mut function.body, &decisions, &mut builder, context);
            function.values = builder.values;
        }
    }
}

/// Whether a loop is innermost and works along rows, so that it is all but sure to be vectorised.
pub fn fills_vectors(op: &Op, values: &Values) -> bool {
    let body = &op.regions[0];
    let is_along_rows = |shapes: Shapes| {
        !body.any(&mut |op| {
            op.kind.is_access() && !matches!(shapes.access(op, values), Access::OneElement | Access::Row)
        })
    };
    matches!(op.kind, OpKind::For { independent: true, .. })
        && !body.any(&mut |op| op.kind.repeats())
        && Shapes::of(body, values, &facts::Facts::default()).is_ok_and(is_along_rows)
}

/// Each step of a scalar loop waits for the last one's total, and an addition is quicker than an `fma`.
fn shorten_chain(body: &mut Region, builder: &mut Builder) {
    builder.open();
    for mut op in std::mem::take(&mut body.ops) {
        if op.kind == OpKind::Fma && body.args.contains(&op.operands[2]) {
            builder.loc = op.loc;
            op.operands = vec![op.operands[2], builder.binary(BinaryOp::Mul, op.operands[0], op.operands[1])];
            op.kind = OpKind::Binary { op: BinaryOp::Add };
        }
        builder.push(op);
    }
    body.ops = builder.close(Vec::new(), Vec::new()).ops;
}

/// Carries out the decisions, which are filed under each loop's index.
fn rewrite(region: &mut Region, decisions: &FxHashMap<Value, Decision>, builder: &mut Builder, context: &mut Context) {
    builder.open();
    for mut op in std::mem::take(&mut region.ops) {
        let is_loop = matches!(op.kind, OpKind::For { .. });
        match is_loop.then(|| decisions.get(&op.regions[0].args[0])).flatten() {
            Some(Decision::Vectorise(plan)) => {
                context.remark(op.loc, Topic::Schedule, plan.to_string());
                strips::vectorise(&op, plan, builder);
                continue;
            }
            Some(Decision::Leave(obstacle)) => {
                context.remark(op.loc, Topic::Schedule, format!("the loop is not vectorised: {obstacle}"));
                shorten_chain(&mut op.regions[0], builder);
            }
            None => {}
        }
        op.regions.iter_mut().for_each(|inner| rewrite(inner, decisions, builder, context));
        builder.push(op);
    }
    region.ops = builder.close(Vec::new(), Vec::new()).ops;
}
