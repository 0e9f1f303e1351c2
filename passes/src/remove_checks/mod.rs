//! Removes the checks that the facts imply, and simplifies the arithmetic that they decide.
//!
//! ```text
//! for i in 1..len(a) {                  for i in 1..len(a) {
//!   assert i > 0;                  =>
//!   a[max(i - 1, 0)] + a[i // 2]          a[i - 1] {in_bounds} + a[quotient(i, 2)] {in_bounds}
//! ```
//!
//! Integers wrap, so a check stays wherever a term could overflow. A read that has passed its own check is no fact,
//! because an unused read may be dropped.

use tessera_dialects::{BinaryOp, Build, Module, Op, OpKind, Scalar};
use tessera_presburger::Formula;

use crate::Context;
use crate::facts::{Callers, Rewrite, Site};
use crate::prove::proofs;

pub fn run(module: &mut Module, _: &mut Context) {
    let callers = Callers::of(module, makes_a_check);
    for function in module.functions.values_mut() {
        let facts = callers.facts(function);
        RemoveChecks.rewrite_function(function, facts);
    }
}

pub fn makes_a_check(op: &Op) -> bool {
    matches!(op.kind, OpKind::Check { .. }) || proofs::tests_subscripts(op) || proofs::is_wanting(op)
}

pub struct RemoveChecks;

impl Rewrite for RemoveChecks {
    fn rewrite(&mut self, site: &mut Site, mut op: Op) {
        let operand_type = op.operands.first().and_then(|operand| site.builder.values.ty(*operand).scalar());
        let on_integers = operand_type.is_some_and(Scalar::is_integer);
        match op.kind {
            OpKind::Check { .. } => {
                let condition = site.facts.condition(op.operands[0]);
                if site.facts.prove(&condition).is_some() {
                    return;
                }
            }
            OpKind::Compare { .. } if on_integers => return fold_comparison(site, op),
            OpKind::Binary { op: BinaryOp::Min | BinaryOp::Max } if on_integers => return fold_extreme(site, op),
            OpKind::Binary { op: BinaryOp::FloorDiv } if on_integers => {
                divide_unsigned(site, &mut op, BinaryOp::Quotient)
            }
            OpKind::Binary { op: BinaryOp::Mod } if on_integers => divide_unsigned(site, &mut op, BinaryOp::Remainder),
            OpKind::For { inclusive: true, .. } => exclude_end(site, &mut op),
            OpKind::Lower { dim } => {
                let lower = site.facts.bounds(op.operands[0], dim).lower;
                if site.facts.settled(&lower).as_constant() == Some(0) {
                    return site.replace(&op, |builder| builder.index(0));
                }
            }
            _ if proofs::tests_subscripts(&op) => {
                if let Some(proof) = site.in_bounds(&op).and_then(|in_bounds| site.facts.prove(&in_bounds)) {
                    proofs::mark_access(&mut op, proof);
                }
            }
            _ => proofs::prove_nest(&mut site.facts, &mut op),
        }
        site.descend(op, self);
    }
}

fn fold_comparison(site: &mut Site, op: Op) {
    site.facts.record(&op);
    let truth = site.facts.condition(op.result());
    match decide(site, &truth, &!&truth) {
        Some(flag) => site.replace(&op, |builder| builder.boolean(flag)),
        None => site.builder.push(op),
    }
}

fn fold_extreme(site: &mut Site, op: Op) {
    let [left, right] = [0, 1].map(|position| site.facts.linear(op.operands[position]));
    let Some(left_is_less) = decide(site, &Formula::le(&left, &right), &Formula::ge(&left, &right)) else {
        return site.keep(op);
    };
    let takes_left = left_is_less == (op.kind == OpKind::Binary { op: BinaryOp::Min });
    site.replace(&op, |_| op.operands[usize::from(!takes_left)]);
}

/// Whether it is the first formula that is proved, if either is.
fn decide(site: &Site, yes: &Formula, no: &Formula) -> Option<bool> {
    let cases = [(yes, true), (no, false)];
    let evident = cases.iter().find(|(case, _)| site.facts.is_evident(case));
    evident.or_else(|| cases.iter().find(|(case, _)| site.facts.prove_if_promising(case).is_some())).map(|case| case.1)
}

/// Unsigned division needs neither a test for zero nor a correction for the sign.
fn divide_unsigned(site: &mut Site, op: &mut Op, unsigned: BinaryOp) {
    let [dividend, divisor] = [0, 1].map(|position| site.facts.linear(op.operands[position]));
    let needed = [Formula::gt(divisor, 0), Formula::ge(dividend, 0)];
    if needed.iter().all(|fact| site.facts.prove_if_promising(fact).is_some()) {
        op.kind = OpKind::Binary { op: unsigned };
    }
}

/// `lo..=hi` is `lo..hi + 1` where that cannot overflow, and then needs no counter of its own.
fn exclude_end(site: &mut Site, op: &mut Op) {
    let [hi, step] = [1, 2].map(|position| site.facts.linear(op.operands[position]));
    if step.as_constant() == Some(1)
        && site.facts.prove(&Formula::lt(hi, i64::MAX)).is_some()
        && let OpKind::For { inclusive, .. } = &mut op.kind
    {
        let (ops, end) = site.draft(|builder| builder.binary_with(BinaryOp::Add, op.operands[1], 1));
        ops.into_iter().for_each(|op| site.keep(op));
        (*inclusive, op.operands[1]) = (false, end);
    }
}
