//! The gist of a formula: what it adds to the facts.

use crate::system::System;
use crate::{Answer, Budget, Context, Formula, Relation};

impl Context {
    /// A formula that agrees with `formula` wherever the facts hold, without the constraints that the
    /// facts and its own other parts decide.
    pub fn simplify(&self, formula: &Formula) -> Formula {
        self.simplify_within(formula, &mut Budget::default())
    }

    /// When the budget is spent, the rest of the formula is left as it is.
    pub fn simplify_within(&self, formula: &Formula, budget: &mut Budget) -> Formula {
        let mut current = formula.clone();
        // Each round that changes anything drops a constraint, or normalises them all.
        loop {
            let next = self.gist(&current, &Formula::True, budget);
            if next == current || budget.remaining() == 0 {
                return next;
            }
            current = next;
        }
    }

    fn gist(&self, formula: &Formula, given: &Formula, budget: &mut Budget) -> Formula {
        let (parts, conjunction) = match formula {
            Formula::True | Formula::False => return formula.clone(),
            Formula::Constraint(constraint) => {
                let mut never = |case: Formula| self.satisfiable_within(&(case & given.clone()), budget) == Answer::No;
                return if never(!formula) {
                    Formula::True
                } else if never(formula.clone()) {
                    Formula::False
                } else if constraint.relation == Relation::NonNegative
                    && self.implies_within(&Formula::le(&constraint.expression, 0), budget)
                {
                    normalised(Formula::eq(&constraint.expression, 0))
                } else {
                    normalised(formula.clone())
                };
            }
            Formula::And(parts) => (parts, true),
            Formula::Or(parts) => (parts, false),
        };
        let mut parts = parts.clone();
        // Of parts that make each other redundant the first visited goes, so start with the longest.
        let mut order: Vec<usize> = (0..parts.len()).rev().collect();
        order.sort_by_cached_key(|&index| std::cmp::Reverse(parts[index].vars().len()));
        for index in order {
            if budget.spend(parts.len()).is_err() {
                break;
            }
            let others = parts.iter().enumerate().filter(|&(other, _)| other != index);
            // A part matters only where the others leave the result open.
            let open = Formula::and(others.map(|(_, part)| if conjunction { part.clone() } else { !part }));
            parts[index] = self.gist(&parts[index], &(given.clone() & open), budget);
        }
        if conjunction { normalised(Formula::and(parts)) } else { Formula::or(parts) }
    }
}

/// Divides out common factors in a conjunction, and joins opposite inequalities into equalities.
fn normalised(formula: Formula) -> Formula {
    let mut parts = if let Formula::And(parts) = formula { parts } else { vec![formula] };
    let mut system = System::default();
    parts.retain(|part| !matches!(part, Formula::Constraint(constraint) if system.add(constraint).is_ok()));
    system.to_formula() & Formula::and(parts)
}
