//! Makes one test before a loop nest stand for the checks inside it.
//!
//! ```text
//!                                    if small(k) and (n <= 0 or (0 <= k and k + n <= len(a)))
//! sum(a[i + k] for i in 0..n)   =>   then sum(a[i + k] {in_bounds} for i in 0..n)
//!                                    else sum(a[i + k] for {fallback} i in 0..n)
//! ```
//!
//! The test only chooses between twins, so the program fails just when it did. Nor is the test trusted: the free twin
//! loses the checks that `remove-checks` can remove under it, and if there are none the nest is left alone.
//!
//! Nests inside the free twin may get twins of their own, and those in the checked twin never do, so code grows at
//! most by its depth. A `while` is twinned only as part of a `for` or a nest.

mod condition;

use tessera_dialects::{Build, Module, Op, OpKind, Region, Substitution};

use crate::facts::{Callers, Rewrite, Site};
use crate::prove::proofs;
use crate::remove_checks::{RemoveChecks, makes_a_check};
use crate::{Context, Topic};

/// In operations. Of a larger nest, only the parts are twinned.
const LARGEST_TWIN: usize = 4_000;

pub fn run(module: &mut Module, context: &mut Context) {
    let is_worthy = |op: &Op| is_nest(op) && op.any(&mut makes_a_check);
    if !module.functions.values().any(|function| function.body.any(&mut |op| is_worthy(op))) {
        return;
    }
    let callers = Callers::of(module, makes_a_check);
    for function in module.functions.values_mut().filter(|function| function.body.any(&mut |op| is_worthy(op))) {
        let facts = callers.facts(function);
        HoistChecks { context }.rewrite_function(function, facts);
    }
}

struct HoistChecks<'a> {
    context: &'a mut Context,
}

impl Rewrite for HoistChecks<'_> {
    fn rewrite(&mut self, site: &mut Site, op: Op) {
        if is_fallback(&op) || !op.any(&mut makes_a_check) {
            return site.keep(op);
        }
        let Some(Twins { test, mut choice }) = is_nest(&op).then(|| twins(site, &op)).flatten() else {
            return site.descend(op, self);
        };
        self.context.remark(op.loc, Topic::Check, "one test before this loop nest chooses a version with fewer checks");
        test.into_iter().for_each(|op| site.keep(op));
        site.facts.enter(&choice, 0);
        site.region(&mut choice.regions[0], &mut Inside(self));
        site.facts.leave();
        site.keep(choice);
    }
}

/// Passes over an operation, and rewrites what is in it.
struct Inside<'a, 'b>(&'a mut HoistChecks<'b>);

impl Rewrite for Inside<'_, '_> {
    fn rewrite(&mut self, site: &mut Site, op: Op) {
        site.descend(op, self.0);
    }
}

/// Whether the operation is a `for`, or has a nest with a generator.
fn is_nest(op: &Op) -> bool {
    outer_loops(op).next().is_some()
}

/// Whether the operation is a checked twin, or a loop in one.
pub fn is_fallback(op: &Op) -> bool {
    outer_loops(op).any(|op| matches!(op.kind, OpKind::For { fallback: true, .. }))
}

fn outer_loops(op: &Op) -> impl Iterator<Item = &Op> {
    let candidates = if op.kind.owns_nest() { &op.regions[0].ops[..] } else { std::slice::from_ref(op) };
    candidates.iter().filter(|op| matches!(op.kind, OpKind::For { .. }))
}

/// What stands for a nest: a test, and an `if` that gives the nest's results.
pub struct Twins {
    test: Vec<Op>,
    choice: Op,
}

impl Twins {
    /// The operations that run if the test holds.
    pub fn free(&self) -> impl Iterator<Item = &Op> {
        self.choice.regions[0].ops.iter()
    }

    pub fn into_ops(self) -> impl Iterator<Item = Op> {
        self.test.into_iter().chain([self.choice])
    }
}

/// `None` unless some test saves a check.
pub fn twins(site: &mut Site, op: &Op) -> Option<Twins> {
    if op.regions.iter().map(Region::size).sum::<usize>() > LARGEST_TWIN {
        return None;
    }
    let condition::Test { small, safe } = condition::sufficient(site, op)?;
    let (test, passed) = site.draft(|builder| match (&small, &safe) {
        (Some(small), Some(safe)) => {
            let small = small.build(builder);
            builder.if_else(small, |builder| vec![safe.build(builder)], |builder| vec![builder.boolean(false)])[0]
        }
        (Some(only), None) | (None, Some(only)) => only.build(builder),
        (None, None) => builder.boolean(true),
    });
    let mut regions = [(); 2].map(|()| {
        let twin = op.twin(&mut Substitution::default(), &mut site.builder.values);
        Region { args: Vec::new(), yields: twin.results.clone(), ops: vec![twin] }
    });
    regions[1].walk_mut(&mut |op| {
        if let OpKind::For { fallback, .. } = &mut op.kind {
            *fallback = true;
        }
    });
    let (results, regions) = (op.results.clone(), regions.into());
    let mut choice = Op { kind: OpKind::If, operands: vec![passed], results, regions, loc: op.loc };
    site.facts.suppose();
    for op in test.iter().chain([&choice]) {
        site.facts.adopt(&site.builder.values, op);
    }
    test.iter().for_each(|op| site.facts.record(op));
    site.facts.enter(&choice, 0);
    site.region(&mut choice.regions[0], &mut RemoveChecks);
    site.facts.leave();
    site.facts.leave();
    (count_checks(&choice.regions[0]) < count_checks(&choice.regions[1])).then_some(Twins { test, choice })
}

fn count_checks(region: &Region) -> usize {
    let mut count = 0;
    region.walk(&mut |op| {
        count += usize::from(makes_a_check(op) && !(proofs::is_wanting(op) && proofs::accumulates(op)))
    });
    count
}
