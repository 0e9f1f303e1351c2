//! Input-output analysis: a set that holds every point where a field is defined.
//!
//! It is the greatest fixpoint of "the `where` holds, and each read that is made is of a defined point", approached from
//! above, so every iterate is sound. Where each read stays among the points that pass their own conditions, the second
//! iterate equals the first, which is the closed form. Where the iterates go on shrinking, an early one is narrowed by
//! the constraints that hold by induction.

use tessera_dialects::{Miss, OpKind};
use tessera_presburger::{Formula, Linear, Var};

use super::planes::{Plane, directions};
use super::sets::{self, Piece, Span, entails};
use super::stops::undefines;
use super::survey::Rule;
use super::system::components;
use crate::facts::{Facts, Reach};

/// An iterate with more constraints than this is not taken.
const MOST_CONSTRAINTS: usize = 48;

/// A set of points, over the variables of one point.
#[derive(Clone)]
pub struct Domain {
    pub point: Vec<Var>,
    pub set: Formula,
    /// The set is the fixpoint itself.
    pub has_converged: bool,
}

impl Domain {
    pub fn at(&self, facts: &mut Facts, point: &[Linear]) -> Formula {
        sets::moved(facts, &self.set, &self.point, point)
    }

    /// A box around the set, if that is shown to be finite.
    pub fn enclosure(&self, facts: &mut Facts) -> Option<Vec<Span>> {
        sets::box_around(facts, &[Piece { set: self.set.clone(), point: sets::linears(&self.point) }], self.point.len())
    }
}

/// How far induction is trusted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Induction {
    /// Only where every chain of reads ends.
    WellFounded,
    /// Always, which leaves out points whose evaluation never ends.
    Any,
}

/// The rules that need each other, each group after those that it reads.
pub fn knots(rules: &[Rule]) -> Vec<Vec<usize>> {
    let edges = rules.iter().flat_map(|rule| rule.findings.lookups.iter().map(|lookup| (lookup.table, rule.table)));
    components(&(0..rules.len()).collect::<Vec<_>>(), edges)
}

/// One domain for each rule. Lookups number the tables of `others` after those of the rules.
pub fn domains(facts: &mut Facts, rules: &[Rule], others: &[Domain], induction: Induction) -> Vec<Domain> {
    let everywhere = |rule: &Rule| Domain { point: rule.generators.clone(), set: Formula::True, has_converged: true };
    let mut domains: Vec<Domain> = rules.iter().map(everywhere).chain(others.iter().cloned()).collect();
    for knot in knots(rules) {
        let round = |facts: &mut Facts, domains: &mut Vec<Domain>| {
            knot.iter().fold(true, |is_stable, &table| {
                let next = step(facts, &rules[table], domains);
                let is_same = entails(facts, &domains[table].set, &next);
                if !is_same && sets::constraints(&next).len() <= MOST_CONSTRAINTS {
                    domains[table].set = next;
                }
                is_stable && is_same
            })
        };
        let is_recursive = rules[knot[0]].findings.lookups.iter().any(|lookup| knot.contains(&lookup.table));
        if knot.iter().any(|_| round(facts, &mut domains)) || !is_recursive {
            continue;
        }
        let mut finer = domains.clone();
        if (0..2).any(|_| round(facts, &mut finer)) {
            domains = finer;
            continue;
        }
        knot.iter().for_each(|table| domains[*table].has_converged = false);
        if induction == Induction::Any || is_well_founded(facts, rules, &knot, &domains) {
            narrow(facts, rules, &knot, &mut domains);
        }
    }
    domains.truncate(rules.len());
    domains
}

/// Where the rule passes its conditions, and reads only inside the domains.
fn step(facts: &mut Facts, rule: &Rule, domains: &[Domain]) -> Formula {
    let hazards = rule.findings.hazards.iter().filter(|hazard| undefines(hazard.op));
    let mut needs: Vec<(&Reach, Formula)> = hazards.map(|hazard| (&hazard.reach, hazard.condition.clone())).collect();
    for lookup in rule.findings.lookups.iter().filter(|each| each.op.kind == OpKind::Lookup { miss: Miss::Undefines }) {
        needs.push((&lookup.reach, domains[lookup.table].at(facts, &lookup.subscripts)));
    }
    let each = needs.into_iter().filter(|(reach, _)| !reach.approximate).map(|(reach, needed)| {
        let misses = reach.path.clone() & !needed;
        if reach.loops.is_empty() {
            return !misses;
        }
        let surely_misses = sets::blurred(facts, &misses, &[&rule.generators[..], &reach.loops].concat(), false);
        !sets::projected(facts, &surely_misses, &reach.loops).unwrap_or(Formula::False)
    });
    let mut set = Formula::and(each.collect::<Vec<_>>());
    if !sets::is_known(facts, set.vars(), &rule.generators) {
        // A point may be defined if some data would make it so.
        let blurred = sets::blurred(facts, &set, &rule.generators, true);
        set = sets::shadow(facts, &set, &rule.generators).unwrap_or(blurred);
    }
    // Cases often add up to a convex set.
    let hull = sets::sides_around(facts, &set);
    sets::simplified(facts, if entails(facts, &hull, &set) { &hull } else { &set })
}

/// Whether every read within the knot goes down along one direction, in which the domains end.
fn is_well_founded(facts: &mut Facts, rules: &[Rule], knot: &[usize], domains: &[Domain]) -> bool {
    let rank = knot.iter().map(|table| rules[*table].generators.len()).max().unwrap_or(0);
    directions(rank).into_iter().any(|weights| {
        let plane = Plane { weights, offset: Linear::zero() };
        knot.iter().all(|&table| {
            let (rule, set) = (&rules[table], &domains[table].set);
            let mut inner = rule.findings.lookups.iter().filter(|lookup| knot.contains(&lookup.table));
            inner.all(|lookup| {
                let descends = Formula::lt(plane.time(&lookup.subscripts), plane.time(&rule.element));
                entails(facts, &(set.clone() & lookup.reach.path.clone()), &descends)
            }) && sets::has_floor(facts, set, &plane.time(&rule.element))
        })
    })
}

/// Adds the constraints that hold at a defined point if they hold at the points that it reads.
fn narrow(facts: &mut Facts, rules: &[Rule], knot: &[usize], domains: &mut [Domain]) {
    let mut guesses: Vec<(usize, Formula)> = Vec::new();
    for (&from, &table) in knot.iter().flat_map(|from| knot.iter().map(move |to| (from, to))) {
        if rules[from].generators.len() == rules[table].generators.len() {
            let set = domains[from].at(facts, &rules[table].element);
            guesses.extend(sets::half_spaces(&set).into_iter().map(|guess| (table, guess)));
        }
    }
    let holds_alone = |facts: &mut Facts, guesses: &[(usize, Formula)], (table, guess): &(usize, Formula)| {
        let mut assumed = domains.to_vec();
        guesses.iter().for_each(|(table, guess)| assumed[*table].set = assumed[*table].set.clone() & guess.clone());
        let next = step(facts, &rules[*table], &assumed);
        entails(facts, &next, guess)
    };
    loop {
        let kept: Vec<_> = guesses.iter().filter(|guess| holds_alone(facts, &guesses, guess)).cloned().collect();
        if std::mem::replace(&mut guesses, kept).len() == guesses.len() {
            break;
        }
    }
    for &table in knot {
        let own = guesses.iter().filter(|(of, _)| *of == table).map(|(_, guess)| guess.clone());
        domains[table].set = sets::simplified(facts, &(domains[table].set.clone() & Formula::and(own)));
    }
}
