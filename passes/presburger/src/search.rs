//! From formulas to conjunctions. A disjunction is split only when the solution in hand breaks it.

use crate::system::System;
use crate::{Assignment, Budget, Formula, GaveUp, omega};

/// How many broken disjunctions are tried in search of one with few feasible sides.
const LOOKAHEAD: usize = 6;

/// A conjunction, and the disjunctions that have not been split.
#[derive(Clone, Default)]
pub struct Problem<'a> {
    system: System,
    choices: Vec<&'a [Formula]>,
    /// A constraint had overflowed and was left out, so a solution may be false.
    relaxed: bool,
}

impl<'a> Problem<'a> {
    /// The disjunctions of `question` are split before those of `known`.
    pub fn new(question: &'a Formula, known: &[&'a Formula]) -> Self {
        let mut problem = Problem::default();
        problem.add(question);
        known.iter().for_each(|formula| problem.add(formula));
        problem
    }

    pub fn add(&mut self, formula: &'a Formula) {
        match formula {
            Formula::True => {}
            Formula::False => self.choices.push(&[]),
            Formula::Constraint(constraint) => self.relaxed |= self.system.add(constraint).is_err(),
            Formula::And(parts) => parts.iter().for_each(|part| self.add(part)),
            Formula::Or(sides) => self.choices.push(sides),
        }
    }

    pub fn solve(self, budget: &mut Budget) -> Result<Option<Assignment>, GaveUp> {
        let Some(solution) = omega::solve(self.system.clone(), budget)? else { return Ok(None) };
        let mut open = vec![(self, solution)];
        let mut undecided = false;
        while let Some((problem, solution)) = open.pop() {
            budget.spend(problem.choices.len())?;
            let is_broken =
                |&index: &usize| !problem.choices[index].iter().any(|side| side.evaluate(&solution) == Some(true));
            let mut fewest: Option<Vec<_>> = None;
            for index in (0..problem.choices.len()).filter(is_broken).take(LOOKAHEAD) {
                let sides = problem.split(index, budget)?;
                let forced = sides.len() <= 1;
                if fewest.as_ref().is_none_or(|fewest| sides.len() < fewest.len()) {
                    fewest = Some(sides);
                }
                if forced {
                    break;
                }
            }
            match fewest {
                Some(sides) => open.extend(sides.into_iter().rev()),
                None if problem.relaxed => undecided = true,
                None => return Ok(Some(solution)),
            }
        }
        if undecided { Err(GaveUp) } else { Ok(None) }
    }

    /// The sides of one disjunction whose conjunctions have a solution, each with one.
    fn split(&self, index: usize, budget: &mut Budget) -> Result<Vec<(Problem<'a>, Assignment)>, GaveUp> {
        let mut rest = self.clone();
        let mut feasible = Vec::new();
        for side in rest.choices.remove(index) {
            let mut problem = rest.clone();
            problem.add(side);
            if let Some(solution) = omega::solve(problem.system.clone(), budget)? {
                feasible.push((problem, solution));
                // Later sides need not cover this one's points again.
                if let Formula::Constraint(_) = side
                    && let Formula::Constraint(negation) = !side
                    && !negation.expression.is_overflowed()
                {
                    rest.system.add(&negation)?;
                }
            }
        }
        Ok(feasible)
    }
}

/// Whether the conjunctions that a formula is split into may share points.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cover {
    Overlapping,
    Disjoint,
}

/// Conjunctions, none of them empty, whose union is `formula`.
pub fn conjunctions(formula: Formula, cover: Cover, budget: &mut Budget) -> Result<Vec<System>, GaveUp> {
    let mut found = Vec::new();
    let mut open = vec![(System::default(), vec![formula])];
    while let Some((mut system, mut pending)) = open.pop() {
        let mut choices = Vec::new();
        while let Some(formula) = pending.pop() {
            budget.spend(1)?;
            match formula {
                Formula::True => {}
                Formula::False => choices.push(Vec::new()),
                Formula::Constraint(constraint) => system.add(&constraint)?,
                Formula::And(parts) => pending.extend(parts),
                Formula::Or(sides) => choices.push(sides),
            }
        }
        if omega::solve(system.clone(), budget)?.is_none() {
            continue;
        }
        let Some(sides) = choices.pop() else {
            found.push(system);
            continue;
        };
        let mut rest: Vec<Formula> = choices.into_iter().map(Formula::Or).collect();
        let first = open.len();
        for side in sides {
            budget.spend(rest.len())?;
            open.push((system.clone(), rest.iter().chain([&side]).cloned().collect()));
            if cover == Cover::Disjoint {
                rest.push(!side);
            }
        }
        open[first..].reverse();
    }
    Ok(found)
}
