//! Pugh's Omega test: finds an integer solution of a conjunction, or shows that there is none.
//!
//! Equalities go first, by substitution. Inequalities go by Fourier-Motzkin elimination while that is
//! exact. When it is not, an empty real shadow means no, a point in the dark shadow means yes, and what
//! lies between them is searched one splinter at a time. The solution is built on the way back.

use crate::arithmetic::{ceil_div, floor_div};
use crate::system::{Bounds, Shadow, Splinters, System, cases, reduce_modulo, solve_for};
use crate::{Assignment, Budget, GaveUp, Linear, Var};

/// Inexact eliminations recurse; this keeps them within the stack.
const MAX_DEPTH: usize = 100;

enum Elimination {
    Replaced(Var, Linear),
    Bounded(Bounds),
}

pub fn solve(system: System, budget: &mut Budget) -> Result<Option<Assignment>, GaveUp> {
    solve_at(system, 0, budget)
}

fn solve_at(mut system: System, depth: usize, budget: &mut Budget) -> Result<Option<Assignment>, GaveUp> {
    let mut eliminations = Vec::new();
    let mut solution = loop {
        budget.spend(1 + system.rows().len())?;
        if system.is_contradictory() {
            return Ok(None);
        }
        if let Some((var, equality)) = system.easiest_equality(|_| true) {
            let value = match solve_for(var, &equality) {
                (value, 1) => value,
                _ => reduce_modulo(var, &equality, |_| true),
            };
            system.substitute(var, &value, 1)?;
            eliminations.push(Elimination::Replaced(var, value));
            continue;
        }
        match system.cheapest_var(|_| true) {
            None => break Assignment::default(),
            Some((var, true)) => {
                let bounds = system.take_bounds(var);
                system.add_shadow(&bounds, Shadow::Real, budget)?;
                eliminations.push(Elimination::Bounded(bounds));
            }
            Some((var, false)) => match solve_inexact(&system, var, depth + 1, budget)? {
                Some(solution) => break solution,
                None => return Ok(None),
            },
        }
    };
    for elimination in eliminations.iter().rev() {
        let (var, value) = match elimination {
            Elimination::Replaced(var, value) => (*var, value.evaluate(&solution)),
            Elimination::Bounded(bounds) => (bounds.var, value_within(bounds, &mut solution)?),
        };
        solution.set(var, value.ok_or(GaveUp)?);
    }
    Ok(Some(solution))
}

fn solve_inexact(system: &System, var: Var, depth: usize, budget: &mut Budget) -> Result<Option<Assignment>, GaveUp> {
    if depth > MAX_DEPTH {
        return Err(GaveUp);
    }
    let mut rest = system.clone();
    let bounds = rest.take_bounds(var);
    let mut splinters = bounds.splinters()?;
    let band = system.narrowest_band(|_| true).filter(|band| band.count <= cases(&splinters));
    // Trying each value of a band is a whole search, and for a thin one cheaper than the shadows.
    let shadows: &[Shadow] = match &band {
        Some(band) if band.count <= 3 => &[],
        Some(band) if band.count <= 16 => &[Shadow::Real],
        _ => &[Shadow::Real, Shadow::Dark],
    };
    for &shadow in shadows {
        let mut projected = rest.clone();
        projected.add_shadow(&bounds, shadow, budget)?;
        match solve_at(projected, depth, budget)? {
            None if shadow == Shadow::Real => return Ok(None),
            None => {}
            Some(mut solution) => {
                if let Some(value) = value_within(&bounds, &mut solution)? {
                    solution.set(var, value);
                    return Ok(Some(solution));
                }
            }
        }
    }
    if let Some(band) = band {
        splinters = vec![band];
    }
    for Splinters { expression, count } in splinters {
        for offset in 0..count {
            let mut splinter = system.clone();
            splinter.add_zero(&expression - offset)?;
            if let Some(solution) = solve_at(splinter, depth, budget)? {
                return Ok(Some(solution));
            }
        }
    }
    Ok(None)
}

/// The value nearest to zero that the bounds allow, given the other variables.
fn value_within(bounds: &Bounds, solution: &mut Assignment) -> Result<Option<i128>, GaveUp> {
    solution.set(bounds.var, 0);
    let (mut least, mut most) = (i128::MIN, i128::MAX);
    for bound in &bounds.lower {
        least = least.max(ceil_div(-bound.evaluate(solution).ok_or(GaveUp)?, bound.coefficient(bounds.var)));
    }
    for bound in &bounds.upper {
        most = most.min(floor_div(bound.evaluate(solution).ok_or(GaveUp)?, -bound.coefficient(bounds.var)));
    }
    Ok((least <= most).then(|| 0.clamp(least, most)))
}
