//! Checked 128-bit arithmetic. Division is slow at that width, so small operands take a short path.

use crate::GaveUp;

pub fn add(a: i128, b: i128) -> Result<i128, GaveUp> {
    negatable(a.checked_add(b))
}

pub fn mul(a: i128, b: i128) -> Result<i128, GaveUp> {
    match (i64::try_from(a), i64::try_from(b)) {
        (Ok(a), Ok(b)) => Ok(i128::from(a) * i128::from(b)),
        _ => negatable(a.checked_mul(b)),
    }
}

/// `i128::MIN` counts as an overflow, so that `-x` and `x.abs()` are safe everywhere.
fn negatable(value: Option<i128>) -> Result<i128, GaveUp> {
    value.filter(|&value| value != i128::MIN).ok_or(GaveUp)
}

/// `divisor` must be positive.
pub fn floor_div(value: i128, divisor: i128) -> i128 {
    match (i64::try_from(value), i64::try_from(divisor)) {
        _ if divisor == 1 => value,
        (Ok(value), Ok(divisor)) => value.div_euclid(divisor).into(),
        _ => value.div_euclid(divisor),
    }
}

/// `divisor` must be positive.
pub fn ceil_div(value: i128, divisor: i128) -> i128 {
    -floor_div(-value, divisor)
}

/// The quotient that leaves the smallest remainder in absolute value. `divisor` must be positive.
pub fn nearest_div(value: i128, divisor: i128) -> i128 {
    floor_div(value, divisor) + i128::from(value.rem_euclid(divisor) > divisor / 2)
}

/// The greatest common divisor, which is 0 for no values.
pub fn gcd(values: impl IntoIterator<Item = i128>) -> i128 {
    let mut divisor = 0;
    for value in values {
        divisor = if value.abs() == 1 { 1 } else { num_integer::gcd(divisor, value) };
        if divisor == 1 {
            break;
        }
    }
    divisor
}
