//! A conjunction of constraints in normal form, and the steps that eliminate a variable from it.

use crate::arithmetic::{add, ceil_div, floor_div, gcd, mul, nearest_div};
use crate::linear::{Term, coefficient, combine_terms};
use crate::{Budget, Constraint, Formula, GaveUp, Linear, Relation, Var};

/// `lower <= terms <= upper`. The coefficients are coprime, and the first is positive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub terms: Vec<Term>,
    pub lower: Option<i128>,
    pub upper: Option<i128>,
}

impl Row {
    /// The expression that is zero, if this is an equality.
    pub fn equality(&self) -> Option<Linear> {
        self.lower.filter(|_| self.lower == self.upper).map(|value| Linear::from_sorted(self.terms.clone(), -value))
    }

    pub fn is_equality(&self) -> bool {
        self.lower == self.upper
    }

    pub fn coefficient(&self, var: Var) -> i128 {
        coefficient(&self.terms, var)
    }

    /// The expressions that are not negative.
    pub fn sides(&self) -> impl Iterator<Item = Linear> {
        let negated = || self.terms.iter().map(|&(var, coefficient)| (var, -coefficient)).collect();
        let above = self.lower.map(|lower| Linear::from_sorted(self.terms.clone(), -lower));
        above.into_iter().chain(self.upper.map(|upper| Linear::from_sorted(negated(), upper)))
    }
}

/// Rows sorted by their terms, so that parallel constraints share one row.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct System {
    rows: Vec<Row>,
    contradictory: bool,
}

/// The constraints on one variable, as expressions that are not negative.
pub struct Bounds {
    pub var: Var,
    /// Those where its coefficient is positive.
    pub lower: Vec<Linear>,
    /// Those where its coefficient is negative.
    pub upper: Vec<Linear>,
}

/// What is left of a system when a variable is eliminated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shadow {
    /// Holds every point that extends to an integer solution, and perhaps more.
    Real,
    /// Holds only points that extend to an integer solution, and perhaps not all.
    Dark,
}

/// The equalities `expression == 0`, `expression == 1`, ... below `count`.
pub struct Splinters {
    pub expression: Linear,
    pub count: i128,
}

impl System {
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// Whether a contradiction has been met. Without one there may still be no solution.
    pub fn is_contradictory(&self) -> bool {
        self.contradictory
    }

    pub fn add(&mut self, constraint: &Constraint) -> Result<(), GaveUp> {
        match constraint.relation {
            Relation::NonNegative => self.add_non_negative(constraint.expression.clone()),
            Relation::Zero => self.add_zero(constraint.expression.clone()),
        }
    }

    pub fn add_non_negative(&mut self, expression: Linear) -> Result<(), GaveUp> {
        let bound = negated_constant(&expression)?;
        self.insert(Row { terms: expression.into_terms(), lower: Some(bound), upper: None });
        Ok(())
    }

    pub fn add_zero(&mut self, expression: Linear) -> Result<(), GaveUp> {
        let bound = negated_constant(&expression)?;
        self.insert(Row { terms: expression.into_terms(), lower: Some(bound), upper: Some(bound) });
        Ok(())
    }

    /// Normalises the row, which rounds its bounds inwards, and merges it with a parallel one.
    fn insert(&mut self, Row { mut terms, mut lower, mut upper }: Row) {
        let Some(&(_, first)) = terms.first() else {
            self.contradictory |= lower.is_some_and(|bound| bound > 0) || upper.is_some_and(|bound| bound < 0);
            return;
        };
        if first < 0 {
            terms.iter_mut().for_each(|term| term.1 = -term.1);
            (lower, upper) = (upper.map(|bound| -bound), lower.map(|bound| -bound));
        }
        let divisor = gcd(terms.iter().map(|term| term.1));
        if divisor > 1 {
            terms.iter_mut().for_each(|term| term.1 = floor_div(term.1, divisor));
            lower = lower.map(|bound| ceil_div(bound, divisor));
            upper = upper.map(|bound| floor_div(bound, divisor));
        }
        match self.rows.binary_search_by(|row| row.terms.cmp(&terms)) {
            Ok(index) => {
                let row = &mut self.rows[index];
                lower = lower.max(row.lower);
                upper = upper.into_iter().chain(row.upper).min();
                (row.lower, row.upper) = (lower, upper);
            }
            Err(index) => self.rows.insert(index, Row { terms, lower, upper }),
        }
        self.contradictory |= lower.zip(upper).is_some_and(|(lower, upper)| lower > upper);
    }

    fn take_rows(&mut self, var: Var) -> Vec<Row> {
        self.rows.extract_if(.., |row| row.coefficient(var) != 0).collect()
    }

    /// Replaces `var` by `numerator / denominator`, where the denominator is positive and the division
    /// is known to be exact. The numerator may hold `var`, which then names a new variable.
    pub fn substitute(&mut self, var: Var, numerator: &Linear, denominator: i128) -> Result<(), GaveUp> {
        let offset = negated_constant(numerator)?;
        for mut row in self.take_rows(var) {
            let factor = row.coefficient(var);
            row.terms.retain(|term| term.0 != var);
            let moved = |bound: i128| add(mul(bound, denominator)?, mul(factor, offset)?);
            self.insert(Row {
                terms: combine_terms(denominator, &row.terms, factor, numerator.terms())?,
                lower: row.lower.map(moved).transpose()?,
                upper: row.upper.map(moved).transpose()?,
            });
        }
        Ok(())
    }

    /// Removes the constraints on `var`, and returns them.
    pub fn take_bounds(&mut self, var: Var) -> Bounds {
        let rows = self.take_rows(var);
        let (lower, upper) = rows.iter().flat_map(Row::sides).partition(|side| side.coefficient(var) > 0);
        Bounds { var, lower, upper }
    }

    /// Adds what `bounds` say of the other variables.
    pub fn add_shadow(&mut self, bounds: &Bounds, shadow: Shadow, budget: &mut Budget) -> Result<(), GaveUp> {
        for lower in &bounds.lower {
            // Insertion moves the later rows, which tells in a large system.
            budget.spend(bounds.upper.len() * (1 + self.rows.len() / 128))?;
            for upper in &bounds.upper {
                let (a, b) = (lower.coefficient(bounds.var), -upper.coefficient(bounds.var));
                let mut gap = Linear::combine(b, lower, a, upper);
                if shadow == Shadow::Dark {
                    gap -= mul(a - 1, b - 1)?;
                }
                self.add_non_negative(gap)?;
            }
        }
        Ok(())
    }

    /// The eligible variable that is cheapest to eliminate, and whether its real shadow is exact.
    pub fn cheapest_var(&self, eligible: impl Fn(Var) -> bool) -> Option<(Var, bool)> {
        #[derive(Clone, Copy, Default)]
        struct Side {
            count: i64,
            largest: i128,
        }
        let mut uses: Vec<(Var, [Side; 2])> = Vec::with_capacity(8);
        for row in &self.rows {
            for &(var, coefficient) in row.terms.iter().filter(|term| eligible(term.0)) {
                let index = uses.binary_search_by_key(&var, |entry| entry.0).unwrap_or_else(|index| {
                    uses.insert(index, (var, Default::default()));
                    index
                });
                for (bound, from_above) in [(row.lower, coefficient < 0), (row.upper, coefficient > 0)] {
                    if bound.is_some() {
                        let side = &mut uses[index].1[usize::from(from_above)];
                        *side = Side { count: side.count + 1, largest: side.largest.max(coefficient.abs()) };
                    }
                }
            }
        }
        let cost = |&(var, [below, above]): &(Var, [Side; 2])| {
            let inexact = below.largest.min(above.largest) > 1;
            let growth = below.count * above.count - below.count - above.count;
            (inexact, growth, below.largest.max(above.largest), var)
        };
        uses.iter().map(cost).min().map(|(inexact, _, _, var)| (var, !inexact))
    }

    /// The equality with the smallest coefficient of an eligible variable, and that variable.
    pub fn easiest_equality(&self, eligible: impl Fn(Var) -> bool) -> Option<(Var, Linear)> {
        let equalities = self.rows.iter().filter(|row| row.is_equality());
        let terms = equalities.flat_map(|row| row.terms.iter().map(move |&term| (term, row)));
        let ((var, _), row) = terms
            .filter(|(term, _)| eligible(term.0))
            .min_by_key(|(term, row)| (term.1.abs(), row.terms.iter().filter(|other| eligible(other.0)).count()))?;
        Some((var, row.equality()?))
    }

    /// The values of the eligible row that has the fewest.
    pub fn narrowest_band(&self, eligible: impl Fn(&Row) -> bool) -> Option<Splinters> {
        let rows = self.rows.iter().filter(|row| eligible(row));
        let widths = rows.filter_map(|row| Some((row.upper?.checked_sub(row.lower?)?, row)));
        let (width, row) = widths.min_by_key(|&(width, _)| width)?;
        Some(Splinters { expression: row.sides().next()?, count: width.checked_add(1)? })
    }

    pub fn to_formula(&self) -> Formula {
        let constraints = self.rows.iter().map(|row| match row.equality() {
            Some(expression) => Formula::eq(expression, 0),
            None => Formula::and(row.sides().map(|side| Formula::ge(side, 0))),
        });
        if self.contradictory { Formula::False } else { Formula::and(constraints) }
    }
}

fn negated_constant(expression: &Linear) -> Result<i128, GaveUp> {
    if expression.is_overflowed() { Err(GaveUp) } else { Ok(-expression.constant_term()) }
}

/// Solves `equality == 0` for `var`, as a numerator and a positive denominator.
pub fn solve_for(var: Var, equality: &Linear) -> (Linear, i128) {
    let coefficient = equality.coefficient(var);
    (equality.without(var) * -coefficient.signum(), coefficient.abs())
}

/// The mod trick: a value for `var`, in terms of a new variable of the same name, that leaves each other
/// eligible coefficient of `equality` as its symmetric remainder modulo that of `var`. The change is
/// one to one on integer points, and as in Euclid's algorithm the coefficients soon reach their gcd.
pub fn reduce_modulo(var: Var, equality: &Linear, eligible: impl Fn(Var) -> bool) -> Linear {
    let modulus = equality.coefficient(var);
    let terms = equality.terms().iter().filter(|term| eligible(term.0)).map(|&(other, coefficient)| {
        (other, if other == var { 1 } else { -modulus.signum() * nearest_div(coefficient, modulus.abs()) })
    });
    Linear::from_sorted(terms.filter(|term| term.1 != 0).collect(), 0)
}

impl Bounds {
    /// Equalities such that every solution outside the dark shadow meets one: it must lie close to a
    /// lower bound, and also to an upper bound, so the side with fewer cases is taken.
    pub fn splinters(&self) -> Result<Vec<Splinters>, GaveUp> {
        let near = |side: &[Linear], opposite: &[Linear]| -> Result<Vec<Splinters>, GaveUp> {
            let largest = opposite.iter().map(|bound| bound.coefficient(self.var).abs()).max().unwrap_or(1);
            let splinter = |bound: &Linear| {
                let own = bound.coefficient(self.var).abs();
                let count = floor_div(add(mul(own - 1, largest)?, -own)?, largest) + 1;
                Ok(Splinters { expression: bound.clone(), count })
            };
            side.iter().map(splinter).collect()
        };
        let (below, above) = (near(&self.lower, &self.upper)?, near(&self.upper, &self.lower)?);
        Ok(if cases(&below) <= cases(&above) { below } else { above })
    }
}

pub fn cases(splinters: &[Splinters]) -> i128 {
    splinters.iter().fold(0, |sum, splinter| sum.saturating_add(splinter.count))
}
