//! Sums a polynomial over a conjunction, one variable at a time.
//!
//! A variable can be summed when it has one lower and one upper bound, both with coefficient 1. Several
//! bounds split the set by which is tightest. A larger coefficient is divided out: symbols go under a
//! floor division, and the other variables are first split into residues.

use std::collections::BTreeSet;

use super::Count;
use crate::arithmetic::{gcd, mul};
use crate::search::Cover;
use crate::system::{System, reduce_modulo, solve_for};
use crate::{Budget, Context, Formula, GaveUp, Linear, Polynomial, Var};

/// What one term of a polynomial costs, beside one constraint.
pub const TERM_STEPS: usize = 8;

/// The sum of `summand` over the values of `vars` in `system`, where `strides` holds.
#[derive(Clone)]
struct Sum {
    system: System,
    strides: Formula,
    vars: BTreeSet<Var>,
    summand: Polynomial,
}

struct Summation<'a> {
    context: &'a mut Context,
    budget: &'a mut Budget,
    open: Vec<Sum>,
}

pub fn count(context: &mut Context, formula: &Formula, vars: &[Var], budget: &mut Budget) -> Result<Count, GaveUp> {
    // A defined variable has one value at each point, so summing over it too changes nothing.
    let (mut systems, hidden) = context.expand(formula, vars, Cover::Disjoint, budget)?;
    // Summing changes what the variables stand for, so no fact or definition may follow them.
    let vars: BTreeSet<Var> = hidden.iter().map(|_| context.fresh()).collect();
    for (&old, &new) in hidden.iter().zip(&vars) {
        systems.iter_mut().try_for_each(|system| system.substitute(old, &new.into(), 1))?;
    }
    let sum = |system| Sum { system, strides: Formula::True, vars: vars.clone(), summand: Polynomial::constant(1) };
    let mut summation = Summation { context, budget, open: systems.into_iter().map(sum).collect() };
    let mut count = Count::default();
    while let Some(mut sum) = summation.open.pop() {
        sum.solve_equalities(summation.context, summation.budget)?;
        if !summation.is_possible(sum.system.to_formula() & sum.strides.clone())? {
            continue;
        }
        match sum.vars.iter().map(|&var| (sum.cost(var), std::cmp::Reverse(var))).min() {
            Some((_, var)) => summation.split_residues(&sum, var.0)?,
            None => {
                summation.budget.spend(count.terms.len())?;
                count.add_term(sum.system.to_formula() & sum.strides, sum.summand);
            }
        }
    }
    Ok(count)
}

impl Sum {
    fn substitute(
        &mut self,
        var: Var,
        numerator: &Linear,
        denominator: i128,
        budget: &mut Budget,
    ) -> Result<(), GaveUp> {
        budget.spend(self.system.rows().len() + TERM_STEPS * self.summand.terms().len())?;
        self.summand = self.summand.substitute(var, &Polynomial::try_from(numerator)?.divided_by(denominator));
        self.system.substitute(var, numerator, denominator)
    }

    fn solve_equalities(&mut self, context: &mut Context, budget: &mut Budget) -> Result<(), GaveUp> {
        while let Some((var, equality)) = self.system.easiest_equality(|var| self.vars.contains(&var)) {
            let (numerator, denominator) = solve_for(var, &equality);
            if denominator > 1 && numerator.vars().any(|other| self.vars.contains(&other)) {
                self.substitute(var, &reduce_modulo(var, &equality, |var| self.vars.contains(&var)), 1, budget)?;
            } else {
                self.strides = self.strides.clone() & context.stride(&numerator, denominator);
                self.substitute(var, &numerator, denominator, budget)?;
                self.vars.remove(&var);
            }
        }
        Ok(())
    }

    /// By what `other` must be split for its coefficients to become multiples of those of `var`.
    fn modulus(&self, var: Var, other: Var) -> Result<i128, GaveUp> {
        let rows = self.system.rows().iter().map(|row| (row.coefficient(var).abs(), row.coefficient(other)));
        rows.filter(|&(own, _)| own > 1).try_fold(1, |modulus, (own, others)| {
            let needed = own / gcd([own, others]);
            mul(modulus, needed / gcd([modulus, needed]))
        })
    }

    /// About how many sums it takes to be rid of `var`.
    fn cost(&self, var: Var) -> i128 {
        let sides = self.system.rows().iter().map(|row| match row.coefficient(var).signum() {
            0 => (false, false),
            1 => (row.lower.is_some(), row.upper.is_some()),
            _ => (row.upper.is_some(), row.lower.is_some()),
        });
        let (lower, upper) =
            sides.fold((0, 0), |(a, b), (below, above)| (a + i128::from(below), b + i128::from(above)));
        let moduli = self.vars.iter().map(|&other| self.modulus(var, other).unwrap_or(i128::MAX));
        moduli.fold(lower * upper, i128::saturating_mul)
    }
}

impl Summation<'_> {
    fn is_possible(&mut self, formula: Formula) -> Result<bool, GaveUp> {
        Ok(self.context.witness(&formula, &formula.vars(), self.budget)?.is_some())
    }

    fn split_residues(&mut self, sum: &Sum, var: Var) -> Result<(), GaveUp> {
        let mut classes = vec![sum.clone()];
        for &other in &sum.vars {
            let modulus = sum.modulus(var, other)?;
            if modulus == 1 {
                continue;
            }
            for class in std::mem::take(&mut classes) {
                for residue in 0..modulus {
                    let mut class = class.clone();
                    class.substitute(other, &(other * modulus + residue), 1, self.budget)?;
                    classes.extend((!class.system.is_contradictory()).then_some(class));
                }
            }
        }
        classes.into_iter().try_for_each(|class| self.sum_over(class, var))
    }

    /// In every constraint on `var`, its coefficient must divide those of the other summed variables.
    fn sum_over(&mut self, mut sum: Sum, var: Var) -> Result<(), GaveUp> {
        let bounds = sum.system.take_bounds(var);
        let mut sides = [bounds.lower, bounds.upper].concat();
        let rest = sum.system.to_formula() & sum.strides.clone();
        for index in (0..sides.len()).rev() {
            let side = sides.remove(index);
            let is_only = sides.iter().all(|other| (other.coefficient(var) > 0) != (side.coefficient(var) > 0));
            let others = sides.iter().map(|other| Formula::ge(other, 0));
            if is_only || self.is_possible(rest.clone() & Formula::and(others) & Formula::lt(&side, 0))? {
                sides.insert(index, side);
            }
        }
        let (mut firsts, mut lasts) = (Vec::new(), Vec::new());
        for side in sides {
            let limit = self.context.floor_div(side.without(var), side.coefficient(var).abs());
            if side.coefficient(var) > 0 { firsts.push(-limit) } else { lasts.push(limit) }
        }
        if firsts.is_empty() || lasts.is_empty() {
            return Err(GaveUp);
        }
        sum.vars.remove(&var);
        for (i, first) in firsts.iter().enumerate() {
            for (j, last) in lasts.iter().enumerate() {
                let mut system = sum.system.clone();
                system.add_non_negative(last - first)?;
                // Of bounds that tie, the earliest is the tightest.
                for (other, rival) in firsts.iter().enumerate() {
                    system.add_non_negative(first - rival - i128::from(other < i))?;
                }
                for (other, rival) in lasts.iter().enumerate() {
                    system.add_non_negative(rival - last - i128::from(other < j))?;
                }
                if !system.is_contradictory() {
                    let summand = sum.summand.sum(var, &first.try_into()?, &last.try_into()?);
                    self.budget.spend(system.rows().len() + TERM_STEPS * summand.terms().len() * summand.degree())?;
                    self.open.push(Sum { system, summand, strides: sum.strides.clone(), vars: sum.vars.clone() });
                }
            }
        }
        Ok(())
    }
}
