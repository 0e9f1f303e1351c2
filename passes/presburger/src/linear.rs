//! Variables, linear expressions over them, and values for them.

use std::collections::BTreeMap;
use std::ops::{Add, AddAssign, Mul, Neg, Sub, SubAssign};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::GaveUp;
use crate::arithmetic::{add, mul};

/// An integer variable, made by [`Context::fresh`](crate::Context::fresh).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Var(pub u32);

/// A variable and its coefficient.
pub(crate) type Term = (Var, i128);

/// A sum of multiples of variables, plus a constant.
///
/// The operators never panic or wrap. A result beyond 128 bits is an *overflowed* expression, which
/// equals only its own clones, and about which nothing can be proved.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Linear {
    /// Sorted by variable, with no zero coefficient.
    terms: Vec<Term>,
    constant: i128,
    /// Zero, or the identity of an overflowed expression.
    overflow: u64,
}

impl Linear {
    pub fn zero() -> Self {
        Linear::default()
    }

    pub fn constant(value: i128) -> Self {
        if value == i128::MIN { Linear::overflowed() } else { Linear::from_sorted(Vec::new(), value) }
    }

    pub fn var(var: Var) -> Self {
        Linear::from_sorted(vec![(var, 1)], 0)
    }

    pub(crate) fn from_sorted(terms: Vec<Term>, constant: i128) -> Self {
        Linear { terms, constant, overflow: 0 }
    }

    pub(crate) fn overflowed() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Linear { terms: Vec::new(), constant: 0, overflow: NEXT.fetch_add(1, Ordering::Relaxed) }
    }

    /// If so, the terms and the constant mean nothing.
    pub fn is_overflowed(&self) -> bool {
        self.overflow != 0
    }

    /// The variables with their coefficients, in the order of the variables.
    pub fn terms(&self) -> &[(Var, i128)] {
        &self.terms
    }

    pub(crate) fn into_terms(self) -> Vec<Term> {
        self.terms
    }

    pub fn constant_term(&self) -> i128 {
        self.constant
    }

    pub fn coefficient(&self, var: Var) -> i128 {
        coefficient(&self.terms, var)
    }

    pub fn vars(&self) -> impl Iterator<Item = Var> + '_ {
        self.terms.iter().map(|&(var, _)| var)
    }

    pub fn as_constant(&self) -> Option<i128> {
        (self.terms.is_empty() && !self.is_overflowed()).then_some(self.constant)
    }

    pub fn as_var(&self) -> Option<Var> {
        match self.terms[..] {
            [(var, 1)] if self.constant == 0 => Some(var),
            _ => None,
        }
    }

    /// This expression with the term of `var` left out.
    pub fn without(&self, var: Var) -> Linear {
        Linear { terms: self.terms.iter().copied().filter(|term| term.0 != var).collect(), ..*self }
    }

    /// Replaces at once every variable for which `replacement` gives an expression. It does not look
    /// into definitions; [`Context::substitute`](crate::Context::substitute) does.
    pub fn substitute(&self, replacement: &mut impl FnMut(Var) -> Option<Linear>) -> Linear {
        let start = Linear { terms: Vec::new(), ..*self };
        self.terms.iter().fold(start, |sum, &(var, coefficient)| {
            Linear::combine(1, &sum, coefficient, &replacement(var).unwrap_or_else(|| var.into()))
        })
    }

    /// `None` if the value outgrows 128 bits.
    pub fn evaluate(&self, values: &Assignment) -> Option<i128> {
        let start = (!self.is_overflowed()).then_some(self.constant)?;
        self.terms.iter().try_fold(start, |sum, &(var, factor)| add(sum, mul(factor, values.get(var))?)).ok()
    }

    /// `a * x + b * y`.
    pub(crate) fn combine(a: i128, x: &Linear, b: i128, y: &Linear) -> Linear {
        let exact = || -> Result<Linear, GaveUp> {
            if x.is_overflowed() || y.is_overflowed() {
                return Err(GaveUp);
            }
            let constant = add(mul(a, x.constant)?, mul(b, y.constant)?)?;
            Ok(Linear::from_sorted(combine_terms(a, &x.terms, b, &y.terms)?, constant))
        };
        exact().unwrap_or_else(|GaveUp| Linear::overflowed())
    }
}

pub(crate) fn coefficient(terms: &[Term], var: Var) -> i128 {
    terms.iter().find(|term| term.0 == var).map_or(0, |term| term.1)
}

/// `a * x + b * y`, by merging.
pub(crate) fn combine_terms(a: i128, mut x: &[Term], b: i128, mut y: &[Term]) -> Result<Vec<Term>, GaveUp> {
    let mut sum = Vec::with_capacity(x.len() + y.len());
    while let Some(var) = x.first().into_iter().chain(y.first()).map(|term| term.0).min() {
        let take = |terms: &mut &[Term]| match terms.split_first() {
            Some((&(first, coefficient), rest)) if first == var => {
                *terms = rest;
                coefficient
            }
            _ => 0,
        };
        let coefficient = add(mul(a, take(&mut x))?, mul(b, take(&mut y))?)?;
        if coefficient != 0 {
            sum.push((var, coefficient));
        }
    }
    Ok(sum)
}

impl From<Var> for Linear {
    fn from(var: Var) -> Self {
        Linear::var(var)
    }
}

impl From<&Linear> for Linear {
    fn from(linear: &Linear) -> Self {
        linear.clone()
    }
}

macro_rules! from_integers {
    ($($integer:ty),*) => {$(
        impl From<$integer> for Linear {
            fn from(value: $integer) -> Self {
                Linear::constant(value.into())
            }
        }
    )*};
}
from_integers!(i32, i64, i128);

macro_rules! operators {
    ($($operand:ty),*) => {$(
        impl<T: Into<Linear>> Add<T> for $operand {
            type Output = Linear;
            fn add(self, other: T) -> Linear {
                Linear::combine(1, &self.into(), 1, &other.into())
            }
        }

        impl<T: Into<Linear>> Sub<T> for $operand {
            type Output = Linear;
            fn sub(self, other: T) -> Linear {
                Linear::combine(1, &self.into(), -1, &other.into())
            }
        }

        impl Mul<i128> for $operand {
            type Output = Linear;
            fn mul(self, factor: i128) -> Linear {
                Linear::combine(factor, &self.into(), 0, &Linear::zero())
            }
        }

        impl Neg for $operand {
            type Output = Linear;
            fn neg(self) -> Linear {
                self * -1
            }
        }
    )*};
}
operators!(Linear, &Linear, Var);

impl<T: Into<Linear>> AddAssign<T> for Linear {
    fn add_assign(&mut self, other: T) {
        *self = Linear::combine(1, self, 1, &other.into());
    }
}

impl<T: Into<Linear>> SubAssign<T> for Linear {
    fn sub_assign(&mut self, other: T) {
        *self = Linear::combine(1, self, -1, &other.into());
    }
}

/// A value for every variable: those that were never set are 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Assignment(BTreeMap<Var, i128>);

impl Assignment {
    pub fn get(&self, var: Var) -> i128 {
        self.0.get(&var).copied().unwrap_or(0)
    }

    pub fn set(&mut self, var: Var, value: i128) {
        self.0.insert(var, value);
    }
}

impl FromIterator<(Var, i128)> for Assignment {
    fn from_iter<I: IntoIterator<Item = (Var, i128)>>(values: I) -> Self {
        Assignment(values.into_iter().collect())
    }
}
