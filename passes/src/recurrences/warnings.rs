//! Warnings for the holes and the cycles that a field's readers are sure to meet.

use tessera_dialects::{Code, Diagnostic, Miss, Op, OpKind};
use tessera_presburger::{Formula, Linear, Var};

use super::cycles;
use super::defined::Domain;
use super::emitter::Emitter;
use super::group::Group;
use super::prepare::uses_any;
use super::sets::{self, Piece};
use super::stops::undefines;
use super::survey::{self, Rule};
use crate::facts::Facts;

/// `following` is what comes after the group in its region.
pub fn certain(
    emitter: &mut Emitter,
    group: &Group,
    rules: &[Rule],
    domains: &[Domain],
    following: &[Op],
) -> Vec<Diagnostic> {
    let facts = &mut emitter.facts;
    let count = following.iter().rposition(|op| uses_any(op, &group.op.results)).map_or(0, |last| last + 1);
    let mut warnings = Vec::new();
    let mut roots: Vec<Vec<Piece>> = vec![Vec::new(); rules.len()];
    for lookup in survey::findings(facts, &following[..count], &|op| group.looked_up(op), None).lookups {
        let (reached, is_defined) = (lookup.reach.known(), domains[lookup.table].at(facts, &lookup.subscripts));
        let is_reached = facts.context().sample(&reached, &[]).is_ok_and(|point| point.is_some());
        if lookup.op.kind == (OpKind::Lookup { miss: Miss::Fails })
            && is_reached
            && sets::never(facts, &(reached & is_defined))
        {
            let message =
                format!("`{}` is undefined here whenever this read is reached", group.tables[lookup.table].name);
            warnings.push(Diagnostic::warning(Code::Undefined, message).label(lookup.op.loc, ""));
        }
        if lookup.is_exact(facts, &[]) {
            roots[lookup.table].push(Piece { set: lookup.reach.path, point: lookup.subscripts });
        }
    }
    if !rules.iter().all(|rule| is_affine(facts, rule, rules.len())) {
        return warnings;
    }
    for op in following.iter().filter(|op| op.kind == OpKind::Tabulate) {
        let Some(table) = group.table_of(op.operands[0]) else { continue };
        roots[table].push(Piece { set: domains[table].set.clone(), point: rules[table].element.clone() });
        if domains.iter().all(|domain| domain.has_converged) && has_hole(facts, &domains[table]) {
            let message = format!("`{}` has a hole, so this fails whenever it is reached", group.tables[table].name);
            warnings.push(Diagnostic::warning(Code::Gap, message).label(op.loc, ""));
        }
    }
    warnings.extend(cycle(facts, group, rules, domains, &roots));
    warnings
}

/// Whether no data, and no field outside the first `count`, decide where the rule is defined and what it reads.
fn is_affine(facts: &Facts, rule: &Rule, count: usize) -> bool {
    let mut hazards = rule.findings.hazards.iter().filter(|hazard| undefines(hazard.op));
    rule.findings.lookups.iter().all(|lookup| lookup.table < count && lookup.is_exact(facts, &rule.generators))
        && hazards.all(|hazard| {
            let vars = hazard.condition.vars().into_iter().chain(hazard.reach.path.vars());
            !hazard.reach.approximate
                && sets::is_known(facts, vars, &[&rule.generators[..], &hazard.reach.loops].concat())
        })
}

/// Whether some values of the variables that are not at hand satisfy the formula, whatever the symbols are.
fn is_inevitable(facts: &mut Facts, formula: &Formula, given: &Formula) -> bool {
    let hidden: Vec<Var> = sets::unknowns(facts, formula.vars());
    !sets::never(facts, formula)
        && sets::projected(facts, formula, &hidden).is_some_and(|when| sets::entails(facts, given, &when))
}

/// Whether an undefined point has defined ones on both sides in each dimension.
fn has_hole(facts: &mut Facts, domain: &Domain) -> bool {
    let mut is_hole = !&domain.set;
    for (dim, side) in (0..domain.point.len()).flat_map(|dim| [(dim, 1), (dim, -1)]) {
        let other: Vec<Linear> = sets::linears(&sets::fresh(facts, domain.point.len()));
        is_hole = is_hole & domain.at(facts, &other) & Formula::ge((&other[dim] - domain.point[dim]) * side, 0);
    }
    is_inevitable(facts, &is_hole, &Formula::True)
}

/// A cycle through a point that is read.
fn cycle(
    facts: &mut Facts,
    group: &Group,
    rules: &[Rule],
    domains: &[Domain],
    roots: &[Vec<Piece>],
) -> Option<Diagnostic> {
    let rules: Vec<Rule> =
        rules.iter().zip(domains).map(|(rule, domain)| Rule { domain: domain.set.clone(), ..rule.clone() }).collect();
    let found = cycles::shortest(facts, group, &rules)?;
    let is_met = found.points.iter().any(|(table, point)| {
        roots[*table].iter().any(|root| {
            let meets = found.condition.clone() & root.set.clone() & sets::equal(point, &root.point);
            is_inevitable(facts, &meets, &root.set)
        })
    });
    let mut warning = Diagnostic::warning(Code::Cycle, format!("{} depends on itself", found.steps[0].0));
    warning.labels = found.labels();
    is_met.then_some(warning)
}
