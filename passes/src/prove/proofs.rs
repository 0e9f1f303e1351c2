//! The only code that sets `in_bounds`, `unique` and `complete` on what the source wrote. Each takes a proof.

use tessera_dialects::{Op, OpKind, Region};
use tessera_presburger::Budget;
use tessera_presburger::regions::{Complete, InBounds, Purpose, Unique, Verdict};

pub use super::regions::accumulates;
use super::regions::{Nest, nests};
use crate::facts::{Facts, Implied, Mode};

/// The prover's steps for one property of one array.
pub(super) const BUDGET: u64 = 400_000;

/// Whether the operation has a nest that lacks `unique` or `complete`.
pub fn is_wanting(op: &Op) -> bool {
    match op.kind {
        OpKind::Build { unique, complete } | OpKind::Recur { unique, complete } => !(unique && complete),
        OpKind::Update { unique, .. } => !unique,
        _ => false,
    }
}

/// Whether the operation tests its subscripts when it runs.
pub fn tests_subscripts(op: &Op) -> bool {
    match op.kind {
        OpKind::Read { in_bounds, .. }
        | OpKind::Slice { in_bounds, .. }
        | OpKind::Partition { in_bounds, .. }
        | OpKind::Define { in_bounds, .. } => !in_bounds,
        OpKind::Emit { subscripts, in_bounds } => !in_bounds && subscripts > 0,
        _ => false,
    }
}

/// `proof` is of the formula that [`Facts::in_bounds`] gives.
pub fn mark_access(op: &mut Op, _proof: Implied) {
    set_in_bounds(op);
}

fn set_in_bounds(op: &mut Op) {
    if let OpKind::Read { in_bounds, .. }
    | OpKind::Slice { in_bounds, .. }
    | OpKind::Partition { in_bounds, .. }
    | OpKind::Define { in_bounds, .. }
    | OpKind::Emit { in_bounds, .. } = &mut op.kind
    {
        *in_bounds = true;
    }
}

fn mark_writes(nest: &mut Region, array: usize, _proof: &InBounds) {
    for op in &mut nest.ops {
        match op.kind {
            OpKind::Emit { .. } => set_in_bounds(op),
            OpKind::Define { target, .. } if target == array => set_in_bounds(op),
            OpKind::For { .. } | OpKind::If => {
                op.regions.iter_mut().for_each(|inner| mark_writes(inner, array, _proof))
            }
            _ => {}
        }
    }
}

/// There is a proof for each array.
fn mark_unique(op: &mut Op, _proofs: Vec<Unique>) {
    if let OpKind::Build { unique, .. } | OpKind::Recur { unique, .. } | OpKind::Update { unique, .. } = &mut op.kind {
        *unique = true;
    }
}

fn mark_complete(op: &mut Op, _proofs: Vec<Complete>) {
    if let OpKind::Build { complete, .. } | OpKind::Recur { complete, .. } = &mut op.kind {
        *complete = true;
    }
}

#[derive(Default)]
struct Proofs {
    in_bounds: Option<InBounds>,
    unique: Option<Unique>,
    complete: Option<Complete>,
}

/// Gives the operation's nest the flags that sound facts can prove.
pub fn prove_nest(facts: &mut Facts, op: &mut Op) {
    if facts.mode() != Mode::Sound || !is_wanting(op) {
        return;
    }
    let defines = !matches!(op.kind, OpKind::Update { .. });
    facts.suppose();
    let proofs: Vec<Proofs> =
        nests(facts, op, Purpose::Optimise).iter().map(|nest| prove(facts, nest, defines)).collect();
    facts.leave();
    for (array, in_bounds) in proofs.iter().enumerate().filter_map(|(array, of)| Some((array, of.in_bounds?))) {
        mark_writes(&mut op.regions[0], array, &in_bounds);
    }
    if let Some(unique) = proofs.iter().map(|of| of.unique).collect() {
        mark_unique(op, unique);
    }
    if let Some(complete) = proofs.iter().map(|of| of.complete).collect() {
        mark_complete(op, complete);
    }
}

fn prove(facts: &mut Facts, nest: &Nest, defines: bool) -> Proofs {
    fn proved<Proof>(verdict: Verdict<Proof>) -> Option<Proof> {
        if let Verdict::Proved(proof) = verdict { Some(proof) } else { None }
    }
    let Some(set) = &nest.set else { return Proofs::default() };
    let context = facts.context_mut();
    let unique = proved(set.unique(context, &mut Budget::new(BUDGET)));
    // The bounds of an update are proved one emit at a time, like those of reads.
    let in_bounds = defines.then(|| proved(set.in_bounds(context, &mut Budget::new(BUDGET)))).flatten();
    let both = in_bounds.zip(unique).filter(|_| nest.writes.iter().all(|write| write.exact));
    let complete =
        both.and_then(|(inside, once)| proved(set.complete(&inside, &once, context, &mut Budget::new(BUDGET))));
    Proofs { in_bounds, unique, complete }
}
