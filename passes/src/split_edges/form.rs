//! An `i64` as a sum of multiples of other values.

use std::collections::BTreeMap;

use tessera_dialects::{BinaryOp, Build, Value};

/// Within these limits, and with each value within [`LARGEST_VALUE`] of 0, no form overflows.
const MOST_TERMS: usize = 8;
const LARGEST_FACTOR: i128 = 1 << 8;
pub const LARGEST_VALUE: i64 = 1 << 40;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Form {
    pub terms: BTreeMap<Value, i128>,
    pub constant: i128,
}

impl Form {
    pub fn of_value(value: Value) -> Self {
        Form { terms: [(value, 1)].into(), constant: 0 }
    }

    pub fn of_constant(constant: i128) -> Self {
        Form { terms: BTreeMap::new(), constant }
    }

    pub fn as_constant(&self) -> Option<i128> {
        self.terms.is_empty().then_some(self.constant)
    }

    /// `self + factor * other`, unless that is beyond the limits.
    pub fn plus(&self, factor: i128, other: &Form) -> Option<Form> {
        let mut sum = self.clone();
        sum.constant = sum.constant.checked_add(factor.checked_mul(other.constant)?)?;
        for (value, own) in &other.terms {
            *sum.terms.entry(*value).or_default() += factor.checked_mul(*own)?;
        }
        sum.terms.retain(|_, factor| *factor != 0);
        let fits = sum.terms.len() <= MOST_TERMS
            && sum.terms.values().all(|factor| factor.abs() <= LARGEST_FACTOR)
            && sum.constant.abs() <= LARGEST_VALUE.into();
        fits.then_some(sum)
    }

    pub fn build(&self, builder: &mut impl Build) -> Value {
        let start = builder.index(self.constant as i64);
        self.terms.iter().fold(start, |sum, (value, factor)| {
            let term = builder.binary_with(BinaryOp::Mul, *value, *factor as i64);
            builder.binary(BinaryOp::Add, sum, term)
        })
    }
}
