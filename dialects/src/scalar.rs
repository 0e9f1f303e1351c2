//! What the scalar operations mean. The interpreter and constant folding both ask here, so they cannot disagree.
//!
//! Operands must already be values of `ty`, as [`convert`] makes them.

use std::cmp::Ordering;

use crate::{BinaryOp, Comparison, Literal, Scalar, UnaryOp};

/// The source's `T(x)`. Also turns a literal as written into a value of its type.
pub fn convert(value: Literal, ty: Scalar) -> Literal {
    match (value, ty) {
        (Literal::Bool(flag), _) => convert(Literal::Integer(flag.into()), ty),
        (Literal::Integer(n), Scalar::Bool) => Literal::Bool(n != 0),
        (Literal::Integer(n), Scalar::F32) => Literal::float((n as f32).into()),
        (Literal::Integer(n), Scalar::F64) => Literal::float(n as f64),
        (Literal::Integer(n), Scalar::U8) => Literal::Integer((n as u8).into()),
        (Literal::Integer(n), Scalar::I32) => Literal::Integer((n as i32).into()),
        (Literal::Integer(n), Scalar::U32) => Literal::Integer((n as u32).into()),
        (Literal::Integer(n), Scalar::I64) => Literal::Integer((n as i64).into()),
        (Literal::Integer(n), Scalar::U64) => Literal::Integer((n as u64).into()),
        (Literal::Float(bits), _) => {
            let x = f64::from_bits(bits);
            match (ty, ty.range()) {
                (Scalar::Bool, _) => Literal::Bool(x != 0.0),
                (Scalar::F32, _) => Literal::float((x as f32).into()),
                (_, Some((least, most))) => Literal::Integer((x as i128).clamp(least, most)),
                (_, None) => value,
            }
        }
    }
}

/// Runs `$body` with the named floats at the precision of `$ty`.
macro_rules! at_precision {
    ($ty:expr, $($x:ident),+ => $body:expr) => {
        if $ty == Scalar::F32 {
            $(let $x = f64::from_bits($x) as f32;)+
            Literal::float(f64::from($body))
        } else {
            $(let $x = f64::from_bits($x);)+
            Literal::float($body)
        }
    };
}

/// `None` if the operation does not take this type.
pub fn unary(op: UnaryOp, ty: Scalar, operand: Literal) -> Option<Literal> {
    Some(match (op, operand) {
        (UnaryOp::Not, Literal::Bool(flag)) => Literal::Bool(!flag),
        (UnaryOp::Neg, Literal::Integer(n)) => convert(Literal::Integer(-n), ty),
        (UnaryOp::Abs, Literal::Integer(n)) => convert(Literal::Integer(n.abs()), ty),
        (UnaryOp::TrailingZeros, Literal::Integer(n)) => {
            Literal::Integer((n | 1 << (8 * ty.bytes())).trailing_zeros().into())
        }
        (UnaryOp::IsNan, Literal::Float(x)) => Literal::Bool(f64::from_bits(x).is_nan()),
        (_, Literal::Float(x)) => at_precision!(ty, x => match op {
            UnaryOp::Neg => -x,
            UnaryOp::Abs => x.abs(),
            UnaryOp::Sqrt => x.sqrt(),
            UnaryOp::Exp => x.exp(),
            UnaryOp::Log => x.ln(),
            UnaryOp::Sin => x.sin(),
            UnaryOp::Cos => x.cos(),
            UnaryOp::Tan => x.tan(),
            UnaryOp::Tanh => x.tanh(),
            UnaryOp::Floor => x.floor(),
            UnaryOp::Ceil => x.ceil(),
            UnaryOp::Not | UnaryOp::IsNan | UnaryOp::TrailingZeros => return None,
        }),
        _ => return None,
    })
}

/// `None` if the operation fails with `divide`, or does not take this type.
pub fn binary(op: BinaryOp, ty: Scalar, left: Literal, right: Literal) -> Option<Literal> {
    match (left, right) {
        (Literal::Bool(x), Literal::Bool(y)) => match op {
            BinaryOp::And | BinaryOp::Min => Some(Literal::Bool(x & y)),
            BinaryOp::Or | BinaryOp::Max => Some(Literal::Bool(x | y)),
            BinaryOp::Xor => Some(Literal::Bool(x ^ y)),
            _ => None,
        },
        (Literal::Integer(x), Literal::Integer(y)) => {
            Some(convert(Literal::Integer(integer_binary(op, ty.bytes() * 8, x, y)?), ty))
        }
        (Literal::Float(x), Literal::Float(y)) => Some(at_precision!(ty, x, y => match op {
            BinaryOp::Add => x + y,
            BinaryOp::Sub => x - y,
            BinaryOp::Mul => x * y,
            BinaryOp::Div => x / y,
            // As in Python: the result has the divisor's sign, even when it is zero.
            BinaryOp::Mod => match x % y {
                0.0 => (x % y).copysign(y),
                rest if (rest < 0.0) != (y < 0.0) => rest + y,
                rest => rest,
            },
            BinaryOp::Pow => x.powf(y),
            BinaryOp::Atan2 => x.atan2(y),
            BinaryOp::Min | BinaryOp::Max if x.is_nan() || y.is_nan() => x + y,
            // -0.0 is below 0.0, so that no order of a reduction gives other bits.
            BinaryOp::Min => if x.total_cmp(&y).is_le() { x } else { y },
            BinaryOp::Max => if x.total_cmp(&y).is_ge() { x } else { y },
            _ => return None,
        })),
        _ => None,
    }
}

/// Right modulo 2^`bits`.
fn integer_binary(op: BinaryOp, bits: u32, x: i128, y: i128) -> Option<i128> {
    let floor_divide = || x.checked_div(y).map(|q| q - i128::from(x % y != 0 && (x < 0) != (y < 0)));
    let unsigned = |n: i128| n & ((1 << bits) - 1);
    let shift = y & i128::from(bits - 1);
    Some(match op {
        BinaryOp::Add => x + y,
        BinaryOp::Sub => x - y,
        BinaryOp::Mul => x.wrapping_mul(y),
        BinaryOp::FloorDiv => floor_divide()?,
        BinaryOp::Mod => x - floor_divide()? * y,
        BinaryOp::Quotient => unsigned(x).checked_div(unsigned(y))?,
        BinaryOp::Remainder => unsigned(x).checked_rem(unsigned(y))?,
        BinaryOp::Pow => {
            let exponent = u64::try_from(y).ok()?;
            (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |power: i128, bit| {
                power.wrapping_mul(power).wrapping_mul(if exponent >> bit & 1 == 1 { x } else { 1 })
            })
        }
        BinaryOp::And => x & y,
        BinaryOp::Or => x | y,
        BinaryOp::Xor => x ^ y,
        BinaryOp::Shl => x << shift,
        BinaryOp::Shr => x >> shift,
        BinaryOp::Min => x.min(y),
        BinaryOp::Max => x.max(y),
        BinaryOp::Div | BinaryOp::Atan2 => return None,
    })
}

pub fn compare(op: Comparison, left: Literal, right: Literal) -> bool {
    let order = match (left, right) {
        (Literal::Bool(x), Literal::Bool(y)) => Some(x.cmp(&y)),
        (Literal::Integer(x), Literal::Integer(y)) => Some(x.cmp(&y)),
        (Literal::Float(x), Literal::Float(y)) => f64::from_bits(x).partial_cmp(&f64::from_bits(y)),
        _ => None,
    };
    match op {
        Comparison::Eq => order.is_some_and(Ordering::is_eq),
        Comparison::Ne => order.is_none_or(Ordering::is_ne),
        Comparison::Lt => order.is_some_and(Ordering::is_lt),
        Comparison::Le => order.is_some_and(Ordering::is_le),
        Comparison::Gt => order.is_some_and(Ordering::is_gt),
        Comparison::Ge => order.is_some_and(Ordering::is_ge),
    }
}

/// `x * y + z`, rounded once.
pub fn fma(ty: Scalar, x: Literal, y: Literal, z: Literal) -> Option<Literal> {
    let (Literal::Float(x), Literal::Float(y), Literal::Float(z)) = (x, y, z) else { return None };
    Some(at_precision!(ty, x, y, z => x.mul_add(y, z)))
}

/// A float exponent so small and whole that multiplying gives the power within 4 ulp.
pub fn small_exponent(exponent: Literal) -> Option<u8> {
    (0..=4u8).find(|whole| exponent == Literal::float((*whole).into()))
}
