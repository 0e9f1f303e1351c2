//! Orders statements as a tree of loops.
//!
//! Statements that need each other share a loop along a hyperplane. The dependences that stay within one step of it
//! are ordered in the same way inside, until what is left of each statement can run in any order.

use tessera_presburger::{Formula, Linear};

use super::planes::{Plane, Timing, timings};
use super::sets::entails;
use super::system::{Dependence, System, components};
use crate::facts::Facts;

/// How many rows run side by side where each element waits for its neighbour.
pub const STRIP: i64 = 8;
/// In operations. The steps of a larger body overlap well enough, and are not worth a copy for each row.
const LARGEST_INTERLEAVED: usize = 150;
const MOST_SKEW: i128 = 4;
/// How many legal timings are looked at for a better one than the first.
pub const MOST_COMPARED: usize = 8;

pub enum Node {
    /// Each step runs the body on the instances of one moment. If `is_free`, no step needs another.
    Loop { timing: Timing, is_free: bool, body: Vec<Node> },
    /// A few `rows` of a statement at a time, each few in the order of `wave`. If `is_free`, no row needs another.
    Strips { statement: usize, rows: Plane, wave: Plane, is_free: bool },
    /// The instances of a statement, in any order.
    Leaf(usize),
}

pub struct Scheduler<'s, 'a> {
    pub facts: &'s Facts,
    pub system: &'s System<'a, 's>,
}

pub fn among(dependences: &[Dependence], members: &[usize]) -> Vec<Dependence> {
    let is_inner = |each: &&Dependence| members.contains(&each.reader) && members.contains(&each.writer);
    dependences.iter().filter(is_inner).cloned().collect()
}

fn knots(members: &[usize], dependences: &[Dependence]) -> Vec<Vec<usize>> {
    components(members, dependences.iter().map(|each| (each.writer, each.reader)))
}

pub fn is_acyclic(members: &[usize], dependences: &[Dependence]) -> bool {
    dependences.iter().all(|each| each.reader != each.writer) && knots(members, dependences).len() == members.len()
}

impl Scheduler<'_, '_> {
    /// `depth` counts the loops around the statements.
    pub fn order(&self, members: &[usize], dependences: &[Dependence], depth: usize) -> Option<Vec<Node>> {
        knots(members, dependences).iter().map(|knot| self.knot(knot, &among(dependences, knot), depth)).collect()
    }

    /// The statements, grouped by their tables.
    pub fn by_table(&self, members: &[usize]) -> Vec<Vec<usize>> {
        let of = |table: usize| members.iter().copied().filter(|each| self.system.table(*each) == table).collect();
        (0..self.system.group.tables.len()).map(of).filter(|class: &Vec<usize>| !class.is_empty()).collect()
    }

    fn knot(&self, members: &[usize], dependences: &[Dependence], depth: usize) -> Option<Node> {
        if dependences.is_empty() {
            return Some(Node::Leaf(members[0]));
        }
        if members.iter().all(|each| depth > self.system.rule(*each).element.len()) {
            return None;
        }
        let alone: Vec<Vec<usize>> = members.iter().map(|each| vec![*each]).collect();
        let by_table = self.by_table(members);
        let timing = self.choose(members, &by_table, dependences, depth);
        let timing =
            timing.or_else(|| (alone != by_table).then(|| self.choose(members, &alone, dependences, depth))?)?;
        let body = self.order(members, &timing.leftovers(self.facts, self.system, dependences), depth + 1)?;
        let is_free = !timing.advances(self.facts, self.system, dependences);
        Some(self.interleaved(&timing, &body, dependences, is_free).unwrap_or(Node::Loop { timing, is_free, body }))
    }

    /// The matrices of a `let rec` keep the order of their storage, from which the `schedule` pass makes a better one.
    fn is_for_later(&self, members: &[usize]) -> bool {
        !self.system.group.are_fields() && members.iter().all(|each| self.system.rule(*each).element.len() == 2)
    }

    fn choose(&self, members: &[usize], classes: &[Vec<usize>], all: &[Dependence], depth: usize) -> Option<Timing> {
        let Self { facts, system } = *self;
        let mut legal = timings(facts, system, classes, all);
        if self.is_for_later(members) || !members.iter().any(|each| system.is_heavy(*each)) {
            // Cheap elements are best made in the order in which they are stored, even if that orders nothing yet.
            let is_outer = |(_, plane): &(usize, Plane)| plane.axis() == Some(depth) && depth + 1 < plane.weights.len();
            return legal.find(|timing| timing.0.iter().all(is_outer) || timing.advances(facts, system, all));
        }
        let useful: Vec<Timing> =
            legal.filter(|timing| timing.advances(facts, system, all)).take(MOST_COMPARED).collect();
        let frees_the_rest = |timing: &&Timing| is_acyclic(members, &timing.leftovers(facts, system, all));
        useful.iter().find(frees_the_rest).or(useful.first()).cloned()
    }

    /// In a row where each element waits for the last, the processor idles. So a strip of rows runs together, each far
    /// enough behind the one before it.
    fn interleaved(&self, rows: &Timing, body: &[Node], dependences: &[Dependence], is_free: bool) -> Option<Node> {
        let [Node::Loop { timing: columns, body: inner, .. }] = body else { return None };
        let [Node::Leaf(statement)] = inner[..] else { return None };
        let (row, column) = (rows.plane(statement), columns.plane(statement));
        let rank = row.weights.len();
        let size = self.system.group.clauses[self.system.statements[statement].rule].body.size();
        if self.is_for_later(&[statement])
            || self.system.is_heavy(statement)
            || size > LARGEST_INTERLEAVED
            || row.axis()? + 2 != rank
            || column.axis()? + 1 != rank
        {
            return None;
        }
        let skewed = (0..=MOST_SKEW).map(|skew| {
            let weights = row.weights.iter().zip(&column.weights).map(|(row, column)| skew * row + column).collect();
            Timing(vec![(statement, Plane { weights, offset: Linear::zero() })])
        });
        let wave = skewed.into_iter().find(|wave| {
            let waits = |each: &Dependence| Formula::gt(wave.distance(self.system, each), 0);
            dependences.iter().all(|each| entails(self.facts, &each.instances, &waits(each)))
        })?;
        Some(Node::Strips { statement, rows: row.clone(), wave: wave.plane(statement).clone(), is_free })
    }
}
