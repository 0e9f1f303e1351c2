//! Polynomials in several variables, with rational coefficients of any size.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::{Add, Mul, Neg, Sub};

use num_bigint::BigInt;
use num_integer::Integer;
use num_rational::BigRational;
use num_traits::{One, Signed, Zero};

use crate::{Assignment, GaveUp, Linear, Var};

/// A product of variables, sorted, with each repeated as often as its power.
type Monomial = Vec<Var>;

/// Integer coefficients over one positive denominator, in lowest terms, so that `==` is equality.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Polynomial {
    numerators: BTreeMap<Monomial, BigInt>,
    denominator: BigInt,
}

impl Polynomial {
    pub fn zero() -> Self {
        Polynomial { numerators: BTreeMap::new(), denominator: BigInt::one() }
    }

    pub fn constant(value: impl Into<BigInt>) -> Self {
        Polynomial::from_terms([(Vec::new(), value.into())], BigInt::one())
    }

    pub fn var(var: Var) -> Self {
        Polynomial::from_terms([(vec![var], BigInt::one())], BigInt::one())
    }

    fn from_terms(terms: impl IntoIterator<Item = (Monomial, BigInt)>, mut denominator: BigInt) -> Self {
        let mut numerators = BTreeMap::new();
        for (monomial, numerator) in terms {
            match numerators.entry(monomial) {
                Entry::Vacant(entry) => drop(entry.insert(numerator)),
                Entry::Occupied(entry) => *entry.into_mut() += numerator,
            }
        }
        numerators.retain(|_, numerator| !numerator.is_zero());
        let mut common = denominator.clone();
        for numerator in numerators.values() {
            if !common.is_one() {
                common = common.gcd(numerator);
            }
        }
        if !common.is_one() {
            numerators.values_mut().for_each(|numerator| *numerator /= &common);
            denominator /= common;
        }
        Polynomial { numerators, denominator }
    }

    pub fn is_zero(&self) -> bool {
        self.numerators.is_empty()
    }

    /// Each product of variables, in which a power is a repetition, with its coefficient's numerator.
    pub fn terms(&self) -> impl ExactSizeIterator<Item = (&[Var], &BigInt)> {
        self.numerators.iter().map(|(monomial, numerator)| (&monomial[..], numerator))
    }

    /// The denominator of every term.
    pub fn denominator(&self) -> &BigInt {
        &self.denominator
    }

    pub fn degree(&self) -> usize {
        self.numerators.keys().map(Vec::len).max().unwrap_or(0)
    }

    /// Its variables, in order and each once.
    pub fn vars(&self) -> Vec<Var> {
        let mut vars: Vec<Var> = self.numerators.keys().flatten().copied().collect();
        vars.sort_unstable();
        vars.dedup();
        vars
    }

    pub fn evaluate(&self, values: &Assignment) -> BigRational {
        let term = |(monomial, numerator): (&[Var], &BigInt)| {
            monomial.iter().fold(numerator.clone(), |product, &var| product * values.get(var))
        };
        BigRational::new(self.terms().map(term).sum(), self.denominator.clone())
    }

    /// `divisor` must be positive.
    pub(crate) fn divided_by(self, divisor: impl Into<BigInt>) -> Polynomial {
        let divisor = divisor.into();
        debug_assert!(divisor.is_positive());
        Polynomial::from_terms(self.numerators, self.denominator * divisor)
    }

    /// The coefficients of `var^0`, `var^1` and so on.
    fn coefficients_of(&self, var: Var) -> Vec<Polynomial> {
        let mut groups: Vec<Vec<(Monomial, BigInt)>> = Vec::new();
        for (monomial, numerator) in self.terms() {
            let rest: Monomial = monomial.iter().copied().filter(|&other| other != var).collect();
            let power = monomial.len() - rest.len();
            groups.resize(groups.len().max(power + 1), Vec::new());
            groups[power].push((rest, numerator.clone()));
        }
        groups.into_iter().map(|terms| Polynomial::from_terms(terms, self.denominator.clone())).collect()
    }

    pub fn substitute(&self, var: Var, value: &Polynomial) -> Polynomial {
        let highest_first = self.coefficients_of(var).into_iter().rev();
        highest_first.reduce(|sum, coefficient| &(&sum * value) + &coefficient).unwrap_or_else(Polynomial::zero)
    }

    /// The sum over `var` from `first` to `last` inclusive. It is right only where `first <= last + 1`.
    pub fn sum(&self, var: Var, first: &Polynomial, last: &Polynomial) -> Polynomial {
        let (end, mut total) = (last + &Polynomial::constant(1), Polynomial::zero());
        let (mut first_power, mut end_power) = (Polynomial::constant(1), Polynomial::constant(1));
        // Summing (x + 1)^(k+1) - x^(k+1) telescopes, which gives the sum of x^k from those of lower powers.
        let mut power_sums: Vec<Polynomial> = Vec::new();
        for (power, coefficient) in self.coefficients_of(var).iter().enumerate() {
            (first_power, end_power) = (&first_power * first, &end_power * &end);
            let mut power_sum = &end_power - &first_power;
            let mut binomial = BigInt::one();
            for (lower, lower_sum) in power_sums.iter().enumerate() {
                power_sum = &power_sum - &(lower_sum * &Polynomial::constant(binomial.clone()));
                binomial = binomial * (power + 1 - lower) / (lower + 1);
            }
            let power_sum = power_sum.divided_by(power + 1);
            total = &total + &(coefficient * &power_sum);
            power_sums.push(power_sum);
        }
        total
    }

    fn add_multiple(&self, sign: i32, other: &Polynomial) -> Polynomial {
        let factor = &self.denominator * sign;
        let own = self.terms().map(|(monomial, numerator)| (monomial.to_vec(), numerator * &other.denominator));
        let others = other.terms().map(|(monomial, numerator)| (monomial.to_vec(), numerator * &factor));
        Polynomial::from_terms(own.chain(others), &self.denominator * &other.denominator)
    }
}

impl TryFrom<&Linear> for Polynomial {
    type Error = GaveUp;

    /// Fails if the expression has overflowed.
    fn try_from(linear: &Linear) -> Result<Self, GaveUp> {
        if linear.is_overflowed() {
            return Err(GaveUp);
        }
        let terms = linear.terms().iter().map(|&(var, coefficient)| (vec![var], coefficient.into()));
        Ok(Polynomial::from_terms(terms.chain([(Vec::new(), linear.constant_term().into())]), BigInt::one()))
    }
}

impl Add for &Polynomial {
    type Output = Polynomial;
    fn add(self, other: &Polynomial) -> Polynomial {
        self.add_multiple(1, other)
    }
}

impl Sub for &Polynomial {
    type Output = Polynomial;
    fn sub(self, other: &Polynomial) -> Polynomial {
        self.add_multiple(-1, other)
    }
}

impl Neg for &Polynomial {
    type Output = Polynomial;
    fn neg(self) -> Polynomial {
        &Polynomial::zero() - self
    }
}

impl Mul for &Polynomial {
    type Output = Polynomial;
    fn mul(self, other: &Polynomial) -> Polynomial {
        let product = |(left, a): (&[Var], &BigInt), (right, b): (&[Var], &BigInt)| {
            let mut monomial = [left, right].concat();
            monomial.sort_unstable();
            (monomial, a * b)
        };
        let terms = self.terms().flat_map(|left| other.terms().map(move |right| product(left, right)));
        Polynomial::from_terms(terms, &self.denominator * &other.denominator)
    }
}
