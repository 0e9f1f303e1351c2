//! Output-input analysis: a convex set around the points that some reads demand.
//!
//! Executing the recursion symbolically would not end. So each group of fields that need each other gets the half-spaces
//! that no read leaves: those that reads never climb, and those at whose edge a base case stops them.
//!
//! ```text
//! d[i, j] reads d[i-1, j] and d[i, j-1] unless i or j is 0;  d[n, m]   =>   i <= n, j <= m;  i >= 0, j >= 0
//! ```
//!
//! The result is only a proposal. It is used where a test of the symbols shows that it is closed under reads.

use tessera_presburger::{Formula, Linear};

use super::defined::{Domain, knots};
use super::planes::{Plane, ceiling, directions};
use super::sets::{self, Piece, entails, never};
use super::survey::{Lookup, Rule};
use crate::facts::Facts;

/// One set for each rule, over its generators. `roots` has the reads from outside of each table.
pub fn sets(facts: &mut Facts, rules: &[Rule], defined: &[Domain], roots: &[Vec<Piece>]) -> Option<Vec<Formula>> {
    let (mut entries, mut sets) = (roots.to_vec(), vec![Formula::False; rules.len()]);
    for members in knots(rules).into_iter().rev() {
        let mut knot = Knot { rules, members: &members, entries: vec![Vec::new(); rules.len()], sets: &mut sets };
        for &table in &members {
            for piece in &entries[table] {
                let image = sets::image(facts, piece, &rules[table].generators)?;
                knot.entries[table].extend(sets::parts(facts, &image));
            }
        }
        if knot.entries.iter().all(Vec::is_empty) {
            continue;
        }
        knot.solve(facts, defined)?;
        for &table in &members {
            for lookup in &rules[table].findings.lookups {
                let set = sets[table].clone() & lookup.reach.known();
                entries[lookup.table].push(Piece { set, point: lookup.subscripts.clone() });
            }
        }
    }
    Some(sets)
}

struct Knot<'k, 'a> {
    rules: &'k [Rule<'a>],
    members: &'k [usize],
    /// For each table, conjunctions that hold the points at which it is read from outside the knot.
    entries: Vec<Vec<Formula>>,
    sets: &'k mut [Formula],
}

impl<'k, 'a> Knot<'k, 'a> {
    fn reads(&self) -> Vec<(&'k Rule<'a>, &'k Lookup<'a>)> {
        let rules = self.members.iter().map(|table| &self.rules[*table]);
        let all = rules.flat_map(|rule| rule.findings.lookups.iter().map(move |lookup| (rule, lookup)));
        all.filter(|(_, lookup)| self.members.contains(&lookup.table)).collect()
    }

    fn restrict(&mut self, table: usize, by: Formula) {
        self.sets[table] = self.sets[table].clone() & by;
    }

    fn solve(&mut self, facts: &mut Facts, defined: &[Domain]) -> Option<()> {
        // A demanded point that is undefined ends the dense evaluation in any case.
        for &table in self.members {
            self.sets[table] = sets::sides_around(facts, &defined[table].set);
        }
        self.bound_by_entries(facts)?;
        self.bound_by_stops(facts)?;
        for &table in self.members {
            self.sets[table] = sets::simplified(facts, &self.sets[table]);
        }
        Some(())
    }

    /// Along a direction that no chain of reads climbs for ever, nothing lies far beyond the last entry.
    fn bound_by_entries(&mut self, facts: &mut Facts) -> Option<()> {
        let rank = self.members.iter().map(|table| self.rules[*table].generators.len()).max()?;
        let probe = sets::linears(&sets::fresh(facts, rank));
        let mut cone = Formula::True;
        for weights in directions(rank) {
            let plane = Plane { weights, offset: Linear::zero() };
            let side = Formula::le(plane.time(&probe), 0);
            let Some(slack) = (!entails(facts, &cone, &side)).then(|| self.slack(facts, &plane)).flatten() else {
                continue;
            };
            cone = cone & side;
            let time = |table: usize| plane.time(&self.rules[table].element);
            let entries = self
                .members
                .iter()
                .flat_map(|&table| self.entries[table].iter().map(move |set| (set.clone(), time(table))));
            let span = sets::span(facts, &entries.collect::<Vec<_>>())?;
            for &table in self.members {
                let limit = slack[table].map_or(Formula::False, |slack| {
                    Formula::le(plane.time(&self.rules[table].element), &span.last + slack)
                });
                self.restrict(table, span.when.clone() & limit);
            }
        }
        Some(())
    }

    /// How far each table may be read beyond the entries: the longest paths in the graph of reads.
    fn slack(&self, facts: &Facts, plane: &Plane) -> Option<Vec<Option<i128>>> {
        let mut edges = Vec::new();
        for (rule, lookup) in self.reads() {
            let climb = plane.time(&lookup.subscripts) - plane.time(&rule.element);
            let climb = ceiling(facts, &(self.sets[rule.table].clone() & lookup.reach.known()), &climb)?;
            edges.push((rule.table, lookup.table, climb));
        }
        let mut slack: Vec<Option<i128>> =
            self.entries.iter().map(|entries| (!entries.is_empty()).then_some(0)).collect();
        for _ in 0..=self.members.len() {
            let before = slack.clone();
            edges
                .iter()
                .for_each(|&(from, to, climb)| slack[to] = slack[to].max(slack[from].map(|slack| slack + climb)));
            if slack == before {
                return Some(slack);
            }
        }
        None
    }

    /// Guesses half-spaces from the entries and from the conditions of reads, and keeps those that reads stay in.
    fn bound_by_stops(&mut self, facts: &mut Facts) -> Option<()> {
        let mut guesses = Vec::new();
        for &table in self.members {
            let entries = &self.entries[table];
            let sides =
                entries.iter().flat_map(sets::half_spaces).filter(|side| !sets::is_known(facts, side.vars(), &[]));
            guesses.extend(
                sides.filter(|side| entries.iter().all(|set| entails(facts, set, side))).map(|side| (table, side)),
            );
        }
        for (_, lookup) in self.reads() {
            let (piece, target) =
                (Piece { set: lookup.reach.known(), point: lookup.subscripts.clone() }, &self.rules[lookup.table]);
            let image = sets::image(facts, &piece, &target.generators).unwrap_or(Formula::True);
            for &table in
                self.members.iter().filter(|table| self.rules[**table].generators.len() == target.generators.len())
            {
                for side in
                    sets::half_spaces(&sets::moved(facts, &image, &target.generators, &self.rules[table].element))
                {
                    if !guesses.contains(&(table, side.clone())) && self.is_plausible(facts, table, &side) {
                        guesses.push((table, side));
                    }
                }
            }
        }
        let (reads, given) = (self.reads(), self.sets.to_vec());
        loop {
            let of = |table: usize| {
                Formula::and(guesses.iter().filter(|(of, _)| *of == table).map(|(_, side)| side.clone()))
            };
            let mut kept = guesses.clone();
            for (rule, lookup) in &reads {
                let target = &self.rules[lookup.table].generators;
                let arrives = sets::moved(facts, &given[lookup.table], target, &lookup.subscripts);
                let runs = given[rule.table].clone() & of(rule.table) & lookup.reach.known() & arrives;
                kept.retain(|(table, side)| {
                    *table != lookup.table || {
                        let stays = sets::moved(facts, side, target, &lookup.subscripts);
                        entails(facts, &runs, &stays)
                    }
                });
            }
            if std::mem::replace(&mut guesses, kept).len() == guesses.len() {
                break;
            }
        }
        guesses.into_iter().for_each(|(table, side)| self.restrict(table, side));
        Some(())
    }

    /// Whether reads move towards the edge of the half-space, and the entries can all lie in it without lying on that edge.
    fn is_plausible(&self, facts: &mut Facts, table: usize, side: &Formula) -> bool {
        let (Formula::Constraint(constraint), point) = (side, &self.rules[table].generators) else { return false };
        if sets::is_known(facts, side.vars(), &[]) || entails(facts, &self.sets[table], side) {
            return false;
        }
        let plane = Plane {
            weights: point.iter().map(|var| constraint.expression.coefficient(*var)).collect(),
            offset: Linear::zero(),
        };
        let is_approached = self.reads().iter().any(|(rule, lookup)| {
            !entails(
                facts,
                &lookup.reach.known(),
                &Formula::ge(plane.time(&lookup.subscripts), plane.time(&rule.element)),
            )
        });
        let entered = self.members.iter().filter(|other| self.rules[**other].generators.len() == point.len());
        let entries = entered.flat_map(|&other| {
            self.entries[other].iter().map(move |set| (other, set.clone() & self.sets[other].clone()))
        });
        let entries = Formula::or(
            entries.map(|(other, set)| sets::moved(facts, &set, &self.rules[other].generators, &sets::linears(point))),
        );
        let all_inside = sets::excluding(facts, &(entries.clone() & !side)).unwrap_or(Formula::False);
        // Symbols are mostly sizes.
        let symbols = facts.context().support(entries.vars()).into_iter();
        let symbols = symbols.filter(|var| facts.context().definition(*var).is_none() && !point.contains(var));
        let usual = entries.clone() & Formula::and(symbols.map(|var| Formula::ge(var, 0)));
        let entries = if never(facts, &usual) { entries } else { usual };
        let is_inside = entries.clone() & all_inside & Formula::gt(&constraint.expression, 0);
        is_approached && (entries == Formula::False || !never(facts, &is_inside))
    }
}

/// A condition on the symbols under which every point of the sets is demanded, given that they are closed, that all
/// their points are defined, and that reads form no cycle: each point is a root, or is sure to be read by another.
pub fn exactness(facts: &mut Facts, rules: &[Rule], sets: &[Formula], roots: &[Vec<Piece>]) -> Option<Formula> {
    let mut sure = roots.to_vec();
    for rule in rules {
        for lookup in rule.findings.lookups.iter().filter(|lookup| lookup.is_exact(facts, &rule.generators)) {
            let set = sets[rule.table].clone() & lookup.reach.path.clone();
            sure[lookup.table].push(Piece { set, point: lookup.subscripts.clone() });
        }
    }
    let mut conditions = Vec::new();
    for (rule, pieces) in rules.iter().zip(&sure) {
        let images: Vec<Formula> =
            pieces.iter().filter_map(|piece| sets::exact_image(facts, piece, &rule.generators)).collect();
        conditions.push(sets::excluding(facts, &(sets[rule.table].clone() & !Formula::or(images)))?);
    }
    Some(sets::simplified(facts, &Formula::and(conditions))).filter(|condition| *condition != Formula::False)
}
