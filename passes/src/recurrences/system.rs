//! Rules cut into statements by their affine conditions, and the dependences between those.
//!
//! ```text
//! [i] = if i == 0 then 1 else p[i-1] for i in 0..n   =>   [0] = 1;  [i] = p[i-1] for i in 1..n
//! ```

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use tessera_dialects::Op;
use tessera_presburger::{Formula, Linear, Relation, Var};

use super::group::Group;
use super::sets::{self, never};
use super::survey::{Conditional, Lookup, Rule};
use crate::facts::Facts;

/// A rule is cut into no more statements than this, and its copies hold no more operations than that.
const MOST_CASES: usize = 12;
const MOST_COPIED: usize = 2_000;

/// A rule on a part of its domain.
#[derive(Clone)]
pub struct Statement<'a> {
    pub rule: usize,
    pub domain: Formula,
    /// The `if`s that always go one way here.
    pub decided: Vec<(&'a Op, bool)>,
}

/// The instances of one statement that read what another defines.
#[derive(Clone)]
pub struct Dependence {
    pub reader: usize,
    pub writer: usize,
    pub instances: Formula,
    /// The element that is read.
    pub source: Vec<Linear>,
}

pub struct System<'a, 'g> {
    pub group: &'g Group<'a>,
    pub rules: Vec<Rule<'a>>,
    pub statements: Vec<Statement<'a>>,
    pub dependences: Vec<Dependence>,
}

impl<'a, 'g> System<'a, 'g> {
    /// The first system that `order` accepts. Cuts by remainders make slower loops, so they come only if all else fails.
    pub fn ordered<T>(
        facts: &mut Facts,
        group: &'g Group<'a>,
        rules: &[Rule<'a>],
        order: impl Fn(&Facts, &Self) -> Option<T>,
    ) -> Option<(Self, T)> {
        let mut count = None;
        [false, true].into_iter().find_map(|by_remainders| {
            let system = Self::new(facts, group, rules.to_vec(), by_remainders);
            let is_new = count.replace(system.statements.len()) != Some(system.statements.len());
            let found = is_new.then(|| order(facts, &system))??;
            Some((system, found))
        })
    }

    fn new(facts: &mut Facts, group: &'g Group<'a>, rules: Vec<Rule<'a>>, by_remainders: bool) -> Self {
        let mut system = System { group, rules, statements: Vec::new(), dependences: Vec::new() };
        for (index, rule) in system.rules.iter().enumerate().filter(|(_, rule)| !never(facts, &rule.domain)) {
            let whole = Statement { rule: index, domain: rule.domain.clone(), decided: Vec::new() };
            let most = (MOST_COPIED / (1 + group.clauses[index].body.size())).clamp(1, MOST_CASES);
            system.statements.extend(cases(facts, rule, whole, most, by_remainders));
        }
        for reader in 0..system.statements.len() {
            let statement = &system.statements[reader];
            let lookups = system.rules[statement.rule].findings.lookups.iter();
            let found: Vec<_> = lookups.flat_map(|lookup| system.sources(facts, reader, lookup)).collect();
            system.dependences.extend(found);
        }
        system
    }

    pub fn rule(&self, statement: usize) -> &Rule<'a> {
        &self.rules[self.statements[statement].rule]
    }

    pub fn table(&self, statement: usize) -> usize {
        self.rule(statement).table
    }

    pub fn is_heavy(&self, statement: usize) -> bool {
        self.group.clauses[self.statements[statement].rule].is_heavy()
    }

    fn sources(&self, facts: &mut Facts, reader: usize, lookup: &Lookup) -> Vec<Dependence> {
        let runs = self.statements[reader].domain.clone() & lookup.reach.known();
        if never(facts, &runs) {
            return Vec::new();
        }
        let writers = (0..self.statements.len()).filter(|writer| self.table(*writer) == lookup.table);
        let dependences = writers.filter_map(|writer| {
            let written = defines(facts, self.rule(writer), &self.statements[writer].domain, &lookup.subscripts);
            let instances = runs.clone() & written;
            let source = lookup.subscripts.clone();
            (!never(facts, &instances)).then_some(Dependence { reader, writer, instances, source })
        });
        dependences.collect()
    }
}

/// That some instance of the rule in `domain` defines the element.
fn defines(facts: &mut Facts, rule: &Rule, domain: &Formula, element: &[Linear]) -> Formula {
    if rule.element == sets::linears(&rule.generators) {
        return sets::moved(facts, domain, &rule.generators, element);
    }
    let (others, place) = (sets::fresh(facts, rule.generators.len()), sets::fresh(facts, element.len()));
    let instance = domain.clone() & sets::equal(&rule.element, &sets::linears(&place));
    let replacements = [sets::linears(&others), element.to_vec()].concat();
    sets::moved(facts, &instance, &[&rule.generators[..], &place].concat(), &replacements)
}

/// The strongly connected components among `nodes`, each after those that it has an edge from.
pub fn components(nodes: &[usize], edges: impl IntoIterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut graph = DiGraph::<usize, ()>::new();
    nodes.iter().for_each(|node| _ = graph.add_node(*node));
    let place = |node: usize| nodes.iter().position(|other| *other == node).map(NodeIndex::new);
    for (from, to) in edges {
        if let (Some(from), Some(to)) = (place(from), place(to)) {
            graph.update_edge(to, from, ());
        }
    }
    let sorted = |component: Vec<NodeIndex>| {
        let mut members: Vec<usize> = component.into_iter().map(|node| graph[node]).collect();
        members.sort_unstable();
        members
    };
    kosaraju_scc(&graph).into_iter().map(sorted).collect()
}

/// Cuts a statement into at most `most`, in each of which more `if`s are decided.
fn cases<'a>(
    facts: &Facts,
    rule: &Rule<'a>,
    whole: Statement<'a>,
    most: usize,
    by_remainders: bool,
) -> Vec<Statement<'a>> {
    let is_plain = |var: &Var| {
        rule.generators.contains(var)
            || sets::is_at_hand(facts, *var)
            || (by_remainders && sets::is_known(facts, [*var], &rule.generators))
    };
    let mut cases = vec![whole];
    for branch in rule.findings.branches.iter().filter(|branch| branch.condition.vars().iter().all(is_plain)) {
        let mut finer = Vec::new();
        if cases.iter().all(|case| divide(facts, case.clone(), branch, most, &mut finer)) {
            cases = finer;
        }
    }
    cases
}

/// Appends the parts of the statement, and says whether there is room for them.
fn divide<'a>(
    facts: &Facts,
    mut case: Statement<'a>,
    branch: &Conditional<'a>,
    most: usize,
    parts: &mut Vec<Statement<'a>>,
) -> bool {
    let reached = case.domain.clone() & branch.reach.path.clone();
    if !case.decided.iter().any(|(op, _)| std::ptr::eq(*op, branch.op)) {
        if never(facts, &(reached.clone() & branch.condition.clone())) {
            case.decided.push((branch.op, false));
        } else if never(facts, &(reached & !&branch.condition)) {
            case.decided.push((branch.op, true));
        } else if let Some(sides) = first_cut(facts, &case.domain, &branch.condition) {
            let mut sides = sides.into_iter().map(|domain| Statement { domain, ..case.clone() });
            return sides.all(|side| divide(facts, side, branch, most, parts));
        }
    }
    parts.push(case);
    parts.len() <= most
}

/// The sides of the first constraint of `condition` that cuts the domain.
fn first_cut(facts: &Facts, domain: &Formula, condition: &Formula) -> Option<Vec<Formula>> {
    sets::constraints(condition).into_iter().find_map(|constraint| {
        let value = &constraint.expression;
        let sides = match constraint.relation {
            Relation::NonNegative => vec![Formula::lt(value, 0), Formula::ge(value, 0)],
            Relation::Zero => vec![Formula::lt(value, 0), Formula::eq(value, 0), Formula::gt(value, 0)],
        };
        let sides = sides.into_iter().map(|side| domain.clone() & side).filter(|side| !never(facts, side));
        Some(sides.collect::<Vec<_>>()).filter(|sides| sides.len() > 1)
    })
}
