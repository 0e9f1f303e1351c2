//! Replaces the bounds of arrays by what they are known to be, and drops result annotations that are proved.
//!
//! ```text
//! let u = [0.0 for i in 0..n];              let u = [0.0 for i in 0..n];
//! let v = loop u for t in 0..9 {step(u)};   let v = loop u for t in 0..9 {step(u)};
//! upper(v)                             =>   max(n, 0)
//! ```
//!
//! An array whose size alone is asked for can then be dropped or fused. The bounds of the rows of a nested array are not
//! followed.

use tessera_dialects::{Function, Module, Op, OpKind, PathStep};
use tessera_presburger::Formula;

use crate::Context;
use crate::facts::{Expression, Facts, Leaf, Mode, Rewrite, Side, Site, Summaries};

pub fn run(module: &mut Module, _: &mut Context) {
    let summaries = Summaries::of(module);
    let asks = |op: &Op| matches!(op.kind, OpKind::Lower { .. } | OpKind::Upper { .. } | OpKind::ResultShape { .. });
    for function in module.functions.values_mut().filter(|function| function.body.any(&mut |op| asks(op))) {
        let facts = Facts::with_summaries(function, Mode::Sound, summaries.clone());
        let mut facts = InferBounds.rewrite_function(function, facts);
        drop_proved_shapes(function, &mut facts);
    }
}

struct InferBounds;

impl Rewrite for InferBounds {
    fn rewrite(&mut self, site: &mut Site, op: Op) {
        let (dim, side) = match op.kind {
            OpKind::Lower { dim } => (dim, Side::Lower),
            OpKind::Upper { dim } => (dim, Side::Upper),
            _ => return site.descend(op, self),
        };
        let extent = site.facts.bounds(op.operands[0], dim);
        let itself = Leaf::Bound(op.operands[0], dim, side);
        let known: Option<Expression> =
            site.facts.express(&site.facts.settled(extent.side(side)), &|leaf| leaf != itself);
        match known {
            Some(known) => site.replace(&op, |builder| known.build(builder)),
            None => site.keep(op),
        }
    }
}

/// `facts` are those at the end of the function.
fn drop_proved_shapes(function: &mut Function, facts: &mut Facts) {
    let results = &function.body.yields;
    function.body.ops.retain(|op| {
        let OpKind::ResultShape { path, dim } = &op.kind else { return true };
        let [PathStep::Member(result)] = path[..] else { return true };
        let (wanted, actual) = (facts.required_extent(op), facts.bounds(results[result], *dim));
        facts.prove(&(Formula::eq(wanted.lower, actual.lower) & Formula::eq(wanted.upper, actual.upper))).is_none()
    });
}
