//! Elimination of variables from a formula.

use std::collections::BTreeSet;

use crate::search::{Cover, conjunctions};
use crate::system::{Shadow, Splinters, System, cases, reduce_modulo, solve_for};
use crate::{Budget, Constraint, Context, Formula, GaveUp, Linear, Relation, Var, omega};

impl Context {
    /// A formula that holds exactly where some values of `vars` satisfy `formula`. Variables defined from
    /// `vars` go with them, and stride conditions may bring in new quotients. The facts play no part:
    /// put those on `vars` into `formula`, and [`simplify`](Context::simplify) the result.
    pub fn project(&mut self, formula: &Formula, vars: &[Var]) -> Result<Formula, GaveUp> {
        self.project_within(formula, vars, &mut Budget::default())
    }

    pub fn project_within(&mut self, formula: &Formula, vars: &[Var], budget: &mut Budget) -> Result<Formula, GaveUp> {
        let formula = self.substitute_solved(formula, vars, budget)?;
        let (systems, hidden) = self.expand(&formula, vars, Cover::Overlapping, budget)?;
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
                let parts = eliminate(system, var, exact, budget)?;
                open.extend(parts.into_iter().map(|part| (part, strides.clone())));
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

    /// Replaces each of `vars` that an equality of the whole formula determines. What was defined from it
    /// is then defined from its value, and so may need no elimination.
    fn substitute_solved(&mut self, formula: &Formula, vars: &[Var], budget: &mut Budget) -> Result<Formula, GaveUp> {
        let mut formula = formula.clone();
        for _ in vars {
            budget.spend(formula.conjuncts().len())?;
            let solved = |part: &Formula| {
                let Formula::Constraint(Constraint { expression, relation: Relation::Zero }) = part else {
                    return None;
                };
                expression.vars().filter(|var| vars.contains(var) && self.definition(*var).is_none()).find_map(|var| {
                    let (numerator, denominator) = solve_for(var, expression);
                    let support = self.support(numerator.vars());
                    let barred = if denominator == 1 { std::slice::from_ref(&var) } else { vars };
                    barred.iter().all(|other| !support.contains(other)).then_some((var, numerator, denominator))
                })
            };
            let Some((var, numerator, denominator)) = formula.conjuncts().iter().find_map(solved) else { break };
            let value = self.floor_div(numerator, denominator);
            formula = self.substitute(&formula, &[(var, value)]);
        }
        Ok(formula)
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

/// Systems whose projections make up that of `system`. Each is without `var`, or has an equality on it.
fn eliminate(mut system: System, var: Var, exact: bool, budget: &mut Budget) -> Result<Vec<System>, GaveUp> {
    if exact {
        let bounds = system.take_bounds(var);
        system.add_shadow(&bounds, Shadow::Real, budget)?;
        return Ok(vec![system]);
    }
    let mut dark = system.clone();
    let bounds = dark.take_bounds(var);
    let mut real = dark.clone();
    dark.add_shadow(&bounds, Shadow::Dark, budget)?;
    real.add_shadow(&bounds, Shadow::Real, budget)?;
    if real == dark {
        return Ok(vec![dark]);
    }
    let splinters = bounds.splinters()?;
    let (splinters, dark) = match system.narrowest_band(|row| row.coefficient(var) != 0) {
        Some(band) if band.count <= cases(&splinters) => (vec![band], None),
        _ => (splinters, Some(dark)),
    };
    let mut parts = Vec::new();
    for Splinters { expression, count } in splinters {
        for offset in 0..count {
            let mut splinter = system.clone();
            splinter.add_zero(&expression - offset)?;
            if omega::solve(splinter.clone(), budget)?.is_some() {
                parts.push(splinter);
            }
        }
    }
    parts.extend(dark);
    Ok(parts)
}
