//! Counting the points of a set, as a function of its symbols.
//!
//! Garza and Böhm sum a polynomial over one range after another. That is wrong where a range is empty,
//! so here each sum carries the condition under which it holds:
//!
//! ```text
//! i in 1..n-1, j in 1..n-1     (n - 2)^2 where n >= 3, and nothing elsewhere
//! i in 0..n if i % 2 == 0      (n - 1) // 2 + 1 where n >= 1
//! ```

mod chambers;
mod summation;

use std::ops::{Add, Sub};

use num_bigint::BigInt;
use num_rational::BigRational;

use crate::{Assignment, Budget, Context, Formula, GaveUp, Polynomial, Var};

/// A function of the symbols: the sum of the polynomials whose conditions hold. It is right where the
/// facts hold under which it was made. The polynomials may use defined variables, such as `n // 2`.
#[derive(Clone, Debug, Default)]
pub struct Count {
    terms: Vec<(Formula, Polynomial)>,
}

/// Values of the symbols on which a count is one polynomial.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chamber {
    pub condition: Formula,
    pub polynomial: Polynomial,
}

impl Context {
    /// How many values of `vars` satisfy `formula`. Gives up if that may be infinite. Facts about `vars`
    /// play no part.
    pub fn count(&mut self, formula: &Formula, vars: &[Var], budget: &mut Budget) -> Result<Count, GaveUp> {
        summation::count(self, formula, vars, budget)
    }
}

impl Count {
    fn add_term(&mut self, condition: Formula, polynomial: Polynomial) {
        match self.terms.iter_mut().find(|term| term.0 == condition) {
            Some(term) => term.1 = &term.1 + &polynomial,
            None => self.terms.push((condition, polynomial)),
        }
        self.terms.retain(|term| !term.1.is_zero());
    }

    fn vars(&self) -> Vec<Var> {
        self.terms.iter().flat_map(|(condition, polynomial)| [condition.vars(), polynomial.vars()]).flatten().collect()
    }

    /// The count at given values of the symbols. `None` if a condition outgrows 128 bits.
    pub fn evaluate(&self, context: &Context, values: &Assignment) -> Option<BigInt> {
        let values = context.complete(values, self.vars())?;
        let mut total = BigRational::default();
        for (condition, polynomial) in &self.terms {
            if condition.evaluate(&values)? {
                total += polynomial.evaluate(&values);
            }
        }
        Some(total.to_integer())
    }
}

impl Add for Count {
    type Output = Count;
    fn add(mut self, other: Count) -> Count {
        other.terms.into_iter().for_each(|(condition, polynomial)| self.add_term(condition, polynomial));
        self
    }
}

impl Sub for Count {
    type Output = Count;
    fn sub(mut self, other: Count) -> Count {
        other.terms.into_iter().for_each(|(condition, polynomial)| self.add_term(condition, -&polynomial));
        self
    }
}
