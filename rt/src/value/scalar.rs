//! One number or truth value, and its text.

use std::fmt;

use crate::failure::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScalarType {
    Bool,
    U8,
    I32,
    U32,
    I64,
    U64,
    F32,
    F64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    Bool(bool),
    U8(u8),
    I32(i32),
    U32(u32),
    I64(i64),
    U64(u64),
    F32(f32),
    F64(f64),
}

impl ScalarType {
    pub const ALL: [Self; 8] = [Self::Bool, Self::U8, Self::I32, Self::U32, Self::I64, Self::U64, Self::F32, Self::F64];

    pub fn name(self) -> &'static str {
        ["bool", "u8", "i32", "u32", "i64", "u64", "f32", "f64"][self as usize]
    }

    /// The size in memory, which is also the alignment.
    pub fn bytes(self) -> usize {
        match self {
            Self::Bool | Self::U8 => 1,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }
}

impl fmt::Display for ScalarType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl Scalar {
    pub fn ty(self) -> ScalarType {
        match self {
            Self::Bool(_) => ScalarType::Bool,
            Self::U8(_) => ScalarType::U8,
            Self::I32(_) => ScalarType::I32,
            Self::U32(_) => ScalarType::U32,
            Self::I64(_) => ScalarType::I64,
            Self::U64(_) => ScalarType::U64,
            Self::F32(_) => ScalarType::F32,
            Self::F64(_) => ScalarType::F64,
        }
    }

    /// The value in the low bytes of a word, with zeros above it.
    pub fn to_bits(self) -> u64 {
        match self {
            Self::Bool(x) => x.into(),
            Self::U8(x) => x.into(),
            Self::I32(x) => x.cast_unsigned().into(),
            Self::U32(x) => x.into(),
            Self::I64(x) => x.cast_unsigned(),
            Self::U64(x) => x,
            Self::F32(x) => x.to_bits().into(),
            Self::F64(x) => x.to_bits(),
        }
    }

    /// The value in the low bytes of a word, whatever lies above it.
    pub fn from_bits(ty: ScalarType, bits: u64) -> Self {
        match ty {
            ScalarType::Bool => Self::Bool(bits & 1 != 0),
            ScalarType::U8 => Self::U8(bits as u8),
            ScalarType::I32 => Self::I32(bits as i32),
            ScalarType::U32 => Self::U32(bits as u32),
            ScalarType::I64 => Self::I64(bits as i64),
            ScalarType::U64 => Self::U64(bits),
            ScalarType::F32 => Self::F32(f32::from_bits(bits as u32)),
            ScalarType::F64 => Self::F64(f64::from_bits(bits)),
        }
    }

    /// The integer, if the type holds it exactly.
    pub(crate) fn from_integer(ty: ScalarType, x: i128) -> Option<Self> {
        match ty {
            ScalarType::Bool => matches!(x, 0 | 1).then_some(Self::Bool(x == 1)),
            ScalarType::U8 => x.try_into().ok().map(Self::U8),
            ScalarType::I32 => x.try_into().ok().map(Self::I32),
            ScalarType::U32 => x.try_into().ok().map(Self::U32),
            ScalarType::I64 => x.try_into().ok().map(Self::I64),
            ScalarType::U64 => x.try_into().ok().map(Self::U64),
            ScalarType::F32 => (x as f32 as i128 == x).then_some(Self::F32(x as f32)),
            ScalarType::F64 => (x as f64 as i128 == x).then_some(Self::F64(x as f64)),
        }
    }

    /// The float, if the type holds it exactly.
    pub(crate) fn from_float(ty: ScalarType, x: f64) -> Option<Self> {
        match ty {
            ScalarType::F64 => Some(Self::F64(x)),
            ScalarType::F32 => (f64::from(x as f32) == x || x.is_nan()).then_some(Self::F32(x as f32)),
            _ => Self::from_integer(ty, x as i128).filter(|_| x.fract() == 0.0),
        }
    }

    /// The nearest float to a decimal number, `inf` or `nan`. A finite number never becomes infinite.
    pub(crate) fn parse_float(ty: ScalarType, text: &str) -> Result<Self, String> {
        let parsed = if ty == ScalarType::F32 {
            text.parse().map(|x: f32| (Self::F32(x), x.is_infinite()))
        } else {
            text.parse().map(|x: f64| (Self::F64(x), x.is_infinite()))
        };
        match parsed {
            Ok((_, true)) if text.bytes().any(|byte| byte.is_ascii_digit()) => Err(does_not_fit(text, ty)),
            Ok((scalar, _)) => Ok(scalar),
            Err(_) => Err(format!("{} is not a number", quoted(text))),
        }
    }
}

pub(crate) fn does_not_fit(text: &str, ty: ScalarType) -> String {
    format!("{} does not fit {ty}", quoted(text))
}

/// A float is the shortest text that reads back exactly.
impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(x) => x.fmt(f),
            Self::U8(x) => x.fmt(f),
            Self::I32(x) => x.fmt(f),
            Self::U32(x) => x.fmt(f),
            Self::I64(x) => x.fmt(f),
            Self::U64(x) => x.fmt(f),
            Self::F32(x) if x.is_nan() => f.write_str("nan"),
            Self::F64(x) if x.is_nan() => f.write_str("nan"),
            Self::F32(x) => fmt::Debug::fmt(x, f),
            Self::F64(x) => fmt::Debug::fmt(x, f),
        }
    }
}
