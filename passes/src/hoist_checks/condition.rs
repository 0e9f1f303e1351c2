//! Finds a condition, known before a nest, under which its affine checks cannot fail.

use tessera_dialects::{Code, Op, OpKind};
use tessera_presburger::{Answer, Budget, Formula, Var};

use crate::facts::{Expression, Facts, Interval, Site, within};
use crate::prove::proofs;

/// A symbol is *small* within plus or minus this. That is beyond any real size, and leaves room for coefficients.
const SMALL: i128 = 1 << 46;
/// The steps for the condition of one check.
const BUDGET: u64 = 60_000;

pub struct Test {
    /// That the symbols are small.
    pub small: Option<Expression>,
    /// That the checks pass. It means that only if `small` holds.
    pub safe: Option<Expression>,
}

/// A check inside the nest.
struct Obligation {
    /// Holds whenever the check is made.
    domain: Formula,
    needed: Formula,
    indices: Vec<Var>,
}

#[derive(Default)]
struct Survey {
    obligations: Vec<Obligation>,
    /// The variables of the regions that lack a proof of being unique or complete.
    unproved: Vec<Var>,
}

pub fn sufficient(site: &mut Site, nest: &Op) -> Option<Test> {
    let found = survey(site, nest);
    let facts = &mut site.facts;
    let checked = found.obligations.iter().flat_map(|check| check.domain.vars().into_iter().chain(check.needed.vars()));
    let support = facts.context().support(checked.chain(found.unproved.iter().copied()));
    if !support.iter().any(|var| facts.may_wrap(*var)) && found.unproved.is_empty() {
        // The test itself may need small symbols, so as not to wrap.
        if let (safe, true) = safety(facts, &found.obligations) {
            return safe.map(|safe| Test { small: None, safe: Some(safe) });
        }
    }
    let range = Interval::new(-SMALL, SMALL);
    let is_symbol = |var: &Var| facts.context().definition(*var).is_none() && facts.home(*var).is_some();
    let limits = support.into_iter().filter(is_symbol).flat_map(|var| {
        [Interval { least: None, ..range }, Interval { most: None, ..range }].map(|side| within(&var.into(), side))
    });
    let small = Formula::and(limits.filter(|limit| !facts.is_evident(limit)));
    let test = facts.express_condition(&small, &|_| true).filter(|_| small != Formula::True);
    facts.suppose();
    facts.assume(small);
    let found = survey(site, nest);
    let safe = safety(&mut site.facts, &found.obligations).0;
    site.facts.leave();
    (test.is_some() || safe.is_some()).then_some(Test { small: test, safe })
}

fn survey(site: &mut Site, nest: &Op) -> Survey {
    let mut survey = Survey::default();
    let start = (site.facts.level(), site.facts.depth());
    site.facts.suppose();
    visit(site, nest, start, true, &mut survey);
    site.facts.leave();
    survey
}

/// `innermost`: the loop around the operation holds no other.
fn visit(site: &mut Site, op: &Op, start @ (level, depth): (usize, u32), innermost: bool, survey: &mut Survey) {
    let needed = match op.kind {
        OpKind::Check { code, .. } if code == Code::Bounds || innermost => Some(site.facts.condition(op.operands[0])),
        _ if proofs::tests_subscripts(op) => site.in_bounds(op),
        _ => None,
    };
    if let Some(needed) = needed {
        let (loops, domain) = site.facts.path(level);
        let indices: Vec<Var> =
            loops.iter().filter(|around| around.value.is_some()).map(|around| around.index).collect();
        if is_affine(&site.facts, needed.vars(), &indices, depth) {
            survey.obligations.push(Obligation { domain, needed, indices });
        }
    }
    if proofs::is_wanting(op) && !proofs::accumulates(op) {
        let writes = site.facts.writes(op);
        let outer = site.facts.depth();
        let vars =
            writes.iter().flat_map(|write| write.subscripts.iter().flat_map(|s| s.vars()).chain(write.domain.vars()));
        let indices: Vec<Var> = writes.iter().flat_map(|write| &write.loops).map(|around| around.index).collect();
        let subscripts = writes.iter().flat_map(|write| &write.subscripts).flat_map(|subscript| subscript.vars());
        if is_affine(&site.facts, subscripts.collect(), &indices, outer) {
            survey.unproved.extend(vars);
            let bounds = site.facts.targets(op).concat();
            survey.unproved.extend(bounds.iter().flat_map(|extent| extent.lower.vars().chain(extent.upper.vars())));
        }
    }
    let holds_a_loop = || op.regions.iter().any(|region| region.any(&mut |inner| inner.kind.repeats()));
    let innermost = if op.kind.repeats() { !holds_a_loop() } else { innermost };
    site.each_region(op, |site, index| {
        for inner in &op.regions[index].ops {
            visit(site, inner, start, innermost, survey);
            site.facts.record(inner);
        }
    });
}

/// Whether all that changes is a function of the indices, as long as nothing wraps.
fn is_affine(facts: &Facts, vars: Vec<Var>, indices: &[Var], depth: u32) -> bool {
    let is_known =
        |var: &Var| indices.contains(var) || facts.is_overflow(*var) || facts.context().definition(*var).is_some();
    facts.varying(vars, depth).iter().all(is_known)
}

/// A condition under which some of the checks pass, and whether every condition that was found could be written.
fn safety(facts: &mut Facts, obligations: &[Obligation]) -> (Option<Expression>, bool) {
    let mut conditions: Vec<Formula> = Vec::new();
    let mut is_whole = true;
    for check in obligations {
        let budget = &mut Budget::new(BUDGET);
        let known = Formula::and(conditions.iter().cloned());
        let fails = check.domain.clone() & !&check.needed;
        let context = facts.context();
        if context.satisfiable_within(&(fails.clone() & known.clone()), budget) == Answer::No {
            continue;
        }
        let mut hidden = facts.varying(fails.vars(), facts.depth());
        hidden.retain(|var| context.definition(*var).is_none());
        hidden.extend(&check.indices);
        let Ok(ever_fails) = context.real_shadow_within(&fails, &hidden, budget) else { continue };
        let condition = context.simplify_within(&!ever_fails, budget);
        // A condition that holds only where the check is never made would send every real run to the checked twin.
        if context.satisfiable_within(&(condition.clone() & known & check.domain.clone()), budget) != Answer::Yes {
            continue;
        }
        if facts.express_condition(&condition, &|_| true).is_some() {
            conditions.push(condition);
        } else {
            is_whole = false;
        }
    }
    let all = Formula::and(conditions);
    let shortest = facts.context().simplify_within(&all, &mut Budget::new(BUDGET));
    let written = [shortest, all].iter().find_map(|condition| facts.express_condition(condition, &|_| true));
    (written.filter(|condition| *condition != Expression::Truth(true)), is_whole)
}
