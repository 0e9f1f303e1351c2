//! Ranges of integers, which answer most questions before the Omega test is asked.

use tessera_dialects::Scalar;

/// `None` is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interval {
    pub least: Option<i128>,
    pub most: Option<i128>,
}

impl Interval {
    pub fn new(least: i128, most: i128) -> Self {
        Self { least: Some(least), most: Some(most) }
    }

    pub fn of_type(ty: Scalar) -> Self {
        ty.range().map_or_else(Self::default, |(least, most)| Self::new(least, most))
    }

    pub fn is_within(self, outer: Self) -> bool {
        self.meet(outer) == self
    }

    pub fn as_point(self) -> Option<i128> {
        self.least.filter(|_| self.least == self.most)
    }

    pub fn is_non_negative(self) -> bool {
        self.least.is_some_and(|least| least >= 0)
    }

    pub(super) fn plus(self, other: Self) -> Self {
        let sum = |a: Option<i128>, b: Option<i128>| a?.checked_add(b?);
        Self { least: sum(self.least, other.least), most: sum(self.most, other.most) }
    }

    pub(super) fn times(self, factor: i128) -> Self {
        let (a, b) = (self.least.and_then(|n| n.checked_mul(factor)), self.most.and_then(|n| n.checked_mul(factor)));
        if factor < 0 { Self { least: b, most: a } } else { Self { least: a, most: b } }
    }

    /// Divides by a positive number, rounding down.
    pub(super) fn divided(self, divisor: i128) -> Self {
        Self { least: self.least.map(|n| n.div_euclid(divisor)), most: self.most.map(|n| n.div_euclid(divisor)) }
    }

    pub(super) fn meet(self, other: Self) -> Self {
        Self { least: either(self.least, other.least, i128::max), most: either(self.most, other.most, i128::min) }
    }

    pub(super) fn hull(self, other: Self) -> Self {
        Self { least: both(self.least, other.least, i128::min), most: both(self.most, other.most, i128::max) }
    }

    pub(super) fn min(self, other: Self) -> Self {
        Self { least: both(self.least, other.least, i128::min), most: either(self.most, other.most, i128::min) }
    }

    pub(super) fn max(self, other: Self) -> Self {
        Self { least: either(self.least, other.least, i128::max), most: both(self.most, other.most, i128::max) }
    }
}

fn both(a: Option<i128>, b: Option<i128>, pick: fn(i128, i128) -> i128) -> Option<i128> {
    Some(pick(a?, b?))
}

fn either(a: Option<i128>, b: Option<i128>, pick: fn(i128, i128) -> i128) -> Option<i128> {
    both(a, b, pick).or(a).or(b)
}
