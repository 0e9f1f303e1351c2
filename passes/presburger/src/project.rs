//! Elimination of variables from a formula.

use std::collections::BTreeSet;

use crate::search::{Cover, conjunctions};
use crate::system::{Shadow, Splinters, System, reduce_modulo, solve_for};
use crate::{Budget, Context, Formula, GaveUp, Linear, Var, omega};

impl Context {
    /// A formula that holds exactly where some values of `vars` satisfy `formula`. Variables defined from
    /// `vars` go with them, and stride conditions may bring in new quotients. The facts play no part:
    /// put those on `vars` into `formula`, and [`simplify`](Context::simplify) the result.
    pub fn project(&mut self, formula: &Formula, vars: &[Var]) -> Result<Formula, GaveUp> {
        self.project_within(formula, vars, &mut Budget::default())
    }

    pub fn project_within(&mut self, formula: &Formula, vars: &[Var], budget: &mut Budget) -> Result<Formula, GaveUp> {
        let (systems, hidden) = self.expand(formula, vars, Cover::Overlapping, budget)?;
        let mut open: Vec<(System, Vec<(Linear, i128)>)> = systems.into_iter().rev().map(|s| (s, Vec::new())).collect();
        let is_hidden = |var| hidden.contains(&var);
        let mut union = Vec::new();
        while let Some((mut system, mut strides)) = open.pop() {
            budget.spend(1 + system.rows().len())?;
            if system.is_contradictory() {
                continue;
            }
            if let Some((var, equality)) = system.easiest_equality(is_hidden) {
                let (numerator, denominator) = solve_for(var, &equality);
                if denominator > 1 && numerator.vars().any(is_hidden) {
                    system.substitute(var, &reduce_modulo(var, &equality, is_hidden), 1)?;
                } else {
                    system.substitute(var, &numerator, denominator)?;
                    strides.extend((denominator > 1).then_some((numerator, denominator)));
                }
                open.push((system, strides));
            } else if let Some((var, exact)) = system.cheapest_var(is_hidden) {
                let whole = (!exact).then(|| system.clone());
                let bounds = system.take_bounds(var);
                let mut real = system.clone();
                system.add_shadow(&bounds, Shadow::Dark, budget)?;
                if let Some(whole) = whole {
                    real.add_shadow(&bounds, Shadow::Real, budget)?;
                    let splinters = if real == system { Vec::new() } else { bounds.splinters()? };
                    for Splinters { expression, count } in splinters {
                        for offset in 0..count {
                            let mut splinter = whole.clone();
                            splinter.add_zero(&expression - offset)?;
                            if omega::solve(splinter.clone(), budget)?.is_some() {
                                open.push((splinter, strides.clone()));
                            }
                        }
                    }
                }
                open.push((system, strides));
            } else {
                let strides = strides.into_iter().map(|(value, divisor)| self.stride(&value, divisor));
                let part = system.to_formula() & Formula::and(strides);
                if !union.contains(&part) {
                    union.push(part);
                }
            }
        }
        Ok(Formula::or(union))
    }

    /// As [`Context::project`], but the result may hold at more points: it is the real shadow, or `True`
    /// if that is too hard. It is cheap, and needs no new variable.
    pub fn real_shadow(&self, formula: &Formula, vars: &[Var]) -> Formula {
        self.real_shadow_within(formula, vars, &mut Budget::default()).unwrap_or(Formula::True)
    }

    pub fn real_shadow_within(&self, formula: &Formula, vars: &[Var], budget: &mut Budget) -> Result<Formula, GaveUp> {
        let (systems, hidden) = self.expand(formula, vars, Cover::Overlapping, budget)?;
        let is_hidden = |var| hidden.contains(&var);
        let mut union = Vec::new();
        for mut system in systems {
            loop {
                budget.spend(1 + system.rows().len())?;
                if let Some((var, equality)) = system.easiest_equality(is_hidden) {
                    let (numerator, denominator) = solve_for(var, &equality);
                    system.substitute(var, &numerator, denominator)?;
                } else if let Some((var, _)) = system.cheapest_var(is_hidden) {
                    let bounds = system.take_bounds(var);
                    system.add_shadow(&bounds, Shadow::Real, budget)?;
                } else {
                    break;
                }
            }
            let part = system.to_formula();
            if !union.contains(&part) {
                union.push(part);
            }
        }
        Ok(Formula::or(union))
    }

    /// Splits `formula` into conjunctions that spell out the variables defined from `vars`. Also returns
    /// those variables, with `vars`.
    pub(crate) fn expand(
        &self,
        formula: &Formula,
        vars: &[Var],
        cover: Cover,
        budget: &mut Budget,
    ) -> Result<(Vec<System>, BTreeSet<Var>), GaveUp> {
        let hidden = self.dependents(vars, formula.vars());
        let whole = formula.clone() & Formula::and(hidden.iter().filter_map(|&var| self.meaning(var).cloned()));
        Ok((conjunctions(whole, cover, budget)?, hidden))
    }

    /// That `divisor` divides `value`, written with the smallest coefficients.
    pub(crate) fn stride(&mut self, value: &Linear, divisor: i128) -> Formula {
        let reduce = |factor: i128| match factor.rem_euclid(divisor) {
            remainder if remainder > divisor / 2 => remainder - divisor,
            remainder => remainder,
        };
        let terms = value.terms().iter().map(|&(var, factor)| (var, reduce(factor))).filter(|term| term.1 != 0);
        let terms = Linear::from_sorted(terms.collect(), 0);
        let sign = terms.terms().first().map_or(1, |term| term.1.signum());
        let remainder = (-sign * value.constant_term()).rem_euclid(divisor);
        Formula::eq(self.modulo(terms * sign, divisor), remainder)
    }
}
