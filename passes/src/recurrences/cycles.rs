//! The verdict on a recurrence: whether it has an order, or a shortest cycle of reads that shows why not.

use tessera_dialects::{Loc, Op};
use tessera_presburger::{Answer, Assignment, Budget, Formula, Linear, Var};

use super::group::Group;
use super::schedule::Scheduler;
use super::sets;
use super::survey::{self, Lookup, Rule};
use super::system::System;
use crate::facts::Facts;

const LONGEST: usize = 4;
/// The steps for all the questions about one recurrence.
const BUDGET: u64 = 20_000_000;

pub enum Verdict {
    Ordered,
    Cyclic(Cycle),
    /// It has regions or reads that are not affine, and the others form no cycle.
    NotAffine,
    Undecided,
}

/// Each element is read by the one before it, and the first by the last.
pub struct Cycle {
    /// An element, such as `u[1]`, and the read that it makes.
    pub steps: Vec<(String, Loc)>,
    /// The table and the subscripts of each of those elements.
    pub points: Vec<(usize, Vec<Linear>)>,
    pub symbols: Vec<Var>,
    pub values: Assignment,
    /// Holds of the symbols and of the instances on the cycle.
    pub condition: Formula,
}

/// `op` is a `recur`, and the facts are exact.
pub fn judge(facts: &mut Facts, op: &Op) -> Verdict {
    let group = Group::of(op, facts.values());
    let rules = survey::rules(facts, &group, &|op| group.looked_up(op), None);
    let is_exact = |rule: &Rule| rule.findings.lookups.iter().all(|lookup| lookup.is_exact(facts, &rule.generators));
    let is_affine = !group.escapes_in(op) && rules.iter().all(|rule| rule.exact && is_exact(rule));
    let order = |facts: &Facts, system: &System| {
        let all: Vec<usize> = (0..system.statements.len()).collect();
        Scheduler { facts, system }.order(&all, &system.dependences, 0)
    };
    if is_affine && System::ordered(facts, &group, &rules, order).is_some() {
        return Verdict::Ordered;
    }
    match shortest(facts, &group, &rules) {
        Some(cycle) => Verdict::Cyclic(cycle),
        None if is_affine => Verdict::Undecided,
        None => Verdict::NotAffine,
    }
}

/// One instance of a read, in variables of its own.
#[derive(Clone)]
struct Link {
    runs: Formula,
    reader: Vec<Linear>,
    source: Vec<Linear>,
    vars: Vec<Var>,
}

struct Search<'s, 'a> {
    reads: Vec<(&'s Rule<'a>, &'s Lookup<'a>)>,
    /// For each place on the cycle, an instance of each read.
    links: Vec<Vec<Link>>,
    /// For each read, how far its source is from its reader, if that is a constant.
    shifts: Vec<Option<Vec<i128>>>,
    budget: Budget,
}

/// A shortest cycle among the reads that are exact.
pub fn shortest(facts: &mut Facts, group: &Group, rules: &[Rule]) -> Option<Cycle> {
    let reads =
        rules.iter().filter(|rule| rule.exact).flat_map(|rule| rule.findings.lookups.iter().map(move |l| (rule, l)));
    let reads: Vec<_> = reads.filter(|(rule, lookup)| lookup.is_exact(facts, &rule.generators)).collect();
    let links = (0..LONGEST).map(|_| reads.iter().map(|(rule, lookup)| link(facts, rule, lookup)).collect()).collect();
    let shift = |(rule, lookup): &(&Rule, &Lookup)| {
        let differences = lookup.subscripts.iter().zip(&rule.element).map(|(to, from)| (to - from).as_constant());
        differences.collect::<Option<Vec<_>>>().filter(|_| lookup.subscripts.len() == rule.element.len())
    };
    let mut search = Search { shifts: reads.iter().map(shift).collect(), reads, links, budget: Budget::new(BUDGET) };
    let path = (1..=LONGEST).find_map(|length| search.extend(facts, &mut Vec::new(), length))?;
    search.witness(facts, group, &path)
}

fn link(facts: &mut Facts, rule: &Rule, lookup: &Lookup) -> Link {
    let old = [&rule.generators[..], &lookup.reach.loops].concat();
    let vars = sets::fresh(facts, old.len());
    let given = sets::blurred(facts, &lookup.reach.given, &old, true);
    let runs =
        sets::moved(facts, &(rule.domain.clone() & lookup.reach.path.clone() & given), &old, &sets::linears(&vars));
    let pairs: Vec<(Var, Linear)> = old.into_iter().zip(sets::linears(&vars)).collect();
    let [reader, source] = [&rule.element, &lookup.subscripts]
        .map(|point| point.iter().map(|index| facts.context_mut().substitute_linear(index, &pairs)).collect());
    Link { runs, reader, source, vars }
}

impl Search<'_, '_> {
    /// That the reads follow each other, and if `closed` come back to the start.
    fn formula(&self, path: &[usize], closed: bool) -> Formula {
        let link = |place: usize| &self.links[place][path[place]];
        let joins = (0..path.len() - usize::from(!closed))
            .map(|place| sets::equal(&link(place).source, &link((place + 1) % path.len()).reader));
        Formula::and((0..path.len()).map(|place| link(place).runs.clone()).chain(joins))
    }

    /// Whether constant shifts already show that the reads do not come back.
    fn drifts(&self, path: &[usize]) -> bool {
        let shifts: Option<Vec<&Vec<i128>>> = path.iter().map(|read| self.shifts[*read].as_ref()).collect();
        shifts.is_some_and(|all| (0..all[0].len()).any(|dim| all.iter().map(|shift| shift[dim]).sum::<i128>() != 0))
    }

    /// Each cycle is tried once, from its earliest read.
    fn extend(&mut self, facts: &Facts, path: &mut Vec<usize>, length: usize) -> Option<Vec<usize>> {
        let table_read = |read: &usize| self.reads[*read].1.table;
        if let Some(first) = path.first() {
            let closed = path.len() == length;
            if closed && (path.last().map(table_read) != Some(self.reads[*first].0.table) || self.drifts(path)) {
                return None;
            }
            let answer = facts.context().satisfiable_within(&self.formula(path, closed), &mut self.budget);
            if answer != Answer::Yes || closed {
                return (answer == Answer::Yes).then(|| path.clone());
            }
        }
        let wanted = path.last().map(|read| self.reads[*read].1.table);
        (path.first().copied().unwrap_or(0)..self.reads.len()).find_map(|next| {
            if wanted.is_some_and(|table| table != self.reads[next].0.table) {
                return None;
            }
            path.push(next);
            let found = self.extend(facts, path, length);
            path.pop();
            found
        })
    }

    fn witness(&self, facts: &Facts, group: &Group, path: &[usize]) -> Option<Cycle> {
        let links = || path.iter().enumerate().map(|(place, read)| &self.links[place][*read]);
        let (condition, context) = (self.formula(path, true), facts.context());
        let instances: Vec<Var> = links().flat_map(|link| link.vars.clone()).collect();
        let mut symbols = context.support(condition.vars());
        symbols.retain(|var| {
            context.definition(*var).is_none()
                && !instances.contains(var)
                && facts.settled(&(*var).into()).as_var().is_some()
        });
        let values = context.sample(&condition, &[&symbols[..], &instances].concat()).ok()??;
        let steps = links().zip(path).map(|(link, read)| {
            let (rule, lookup) = self.reads[*read];
            let indices = link.reader.iter().map(|index| context.value(index, &values).unwrap_or_default().to_string());
            (format!("{}[{}]", group.tables[rule.table].name, indices.collect::<Vec<_>>().join(", ")), lookup.op.loc)
        });
        let points = links().zip(path).map(|(link, read)| (self.reads[*read].0.table, link.reader.clone())).collect();
        Some(Cycle { steps: steps.collect(), points, symbols, values, condition })
    }
}

impl Cycle {
    /// Each read on the cycle, with what it does there.
    pub fn labels(&self) -> Vec<(Loc, String)> {
        let mut labels: Vec<(Loc, String)> = Vec::new();
        for (place, (element, loc)) in self.steps.iter().enumerate() {
            let deed = format!("{element} reads {}", self.steps[(place + 1) % self.steps.len()].0);
            match labels.iter_mut().find(|(known, _)| known == loc) {
                Some((_, text)) => *text = format!("{text}, and {deed}"),
                None => labels.push((*loc, deed)),
            }
        }
        labels
    }
}
