//! The types of values. Bounds are values, and no part of a type.

use std::fmt;
use std::sync::Arc;

use crate::attribute::keywords;

keywords! {
    /// A number or a truth value.
    Scalar { Bool "bool", U8 "u8", I32 "i32", U32 "u32", I64 "i64", U64 "u64", F32 "f32", F64 "f64" }
}

impl Scalar {
    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    pub fn is_integer(self) -> bool {
        !self.is_float() && self != Self::Bool
    }

    /// True of the signed integer types only.
    pub fn is_signed(self) -> bool {
        matches!(self, Self::I32 | Self::I64)
    }

    /// The size in memory, which is also the alignment.
    pub fn bytes(self) -> u32 {
        match self {
            Self::Bool | Self::U8 => 1,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }

    /// The least and the greatest value of an integer type or of `bool`.
    pub fn range(self) -> Option<(i128, i128)> {
        let bits = self.bytes() * 8;
        match self {
            Self::F32 | Self::F64 => None,
            Self::Bool => Some((0, 1)),
            Self::I32 | Self::I64 => Some((-(1 << (bits - 1)), (1 << (bits - 1)) - 1)),
            Self::U8 | Self::U32 | Self::U64 => Some((0, (1 << bits) - 1)),
        }
    }
}

/// Below `fun`, no value has a tuple type: a tuple is its [leaves](Type::leaves), one value each. A tuple then occurs
/// only as the element of an array or a table, or as a function type's result, and holds no other tuple.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Type {
    Scalar(Scalar),
    Tuple(Arc<[Type]>),
    /// A rank and an element type.
    Array(usize, Arc<Type>),
    /// Parameters and a result.
    Function(Arc<[Type]>, Arc<Type>),
    /// A field, or an array of a `let rec` as its own right-hand sides see it: a rank and an element type.
    Table(usize, Arc<Type>),
    /// A type parameter of the enclosing function.
    Parameter(u32),
    /// A counted pointer to something that the runtime holds, or null.
    Handle,
    /// Lanes of a scalar. Only on buffers.
    Vector(Scalar, u32),
}

impl Type {
    pub const BOOL: Type = Type::Scalar(Scalar::Bool);
    pub const I64: Type = Type::Scalar(Scalar::I64);

    pub fn array(rank: usize, element: Type) -> Type {
        Type::Array(rank, Arc::new(element))
    }

    pub fn function(parameters: Vec<Type>, result: Type) -> Type {
        Type::Function(parameters.into(), Arc::new(result))
    }

    /// The one type, or else the tuple of them.
    pub fn group(mut members: Vec<Type>) -> Type {
        if members.len() == 1 { members.remove(0) } else { Type::Tuple(members.into()) }
    }

    pub fn scalar(&self) -> Option<Scalar> {
        if let Type::Scalar(scalar) = self { Some(*scalar) } else { None }
    }

    pub fn is_array(&self) -> bool {
        matches!(self, Type::Array(..))
    }

    pub fn is_float(&self) -> bool {
        self.scalar().is_some_and(Scalar::is_float)
    }

    /// Whether a value of this type refers to storage that must be released.
    pub fn is_reference(&self) -> bool {
        matches!(self, Type::Array(..) | Type::Handle)
    }

    /// Whether this is an array whose elements hold references.
    pub fn is_nested(&self) -> bool {
        self.is_array() && self.element_leaves().iter().any(Type::is_reference)
    }

    /// The rank of an array or a table, and 0 for any other type.
    pub fn rank(&self) -> usize {
        match self {
            Type::Array(rank, _) | Type::Table(rank, _) => *rank,
            _ => 0,
        }
    }

    pub fn element(&self) -> Option<&Type> {
        match self {
            Type::Array(_, element) | Type::Table(_, element) => Some(element),
            _ => None,
        }
    }

    /// The members of nested tuples, left to right. Any other type is its own only leaf.
    pub fn leaves(&self) -> Vec<Type> {
        match self {
            Type::Tuple(members) => members.iter().flat_map(Type::leaves).collect(),
            _ => vec![self.clone()],
        }
    }

    pub fn element_leaves(&self) -> Vec<Type> {
        self.element().map(Type::leaves).unwrap_or_default()
    }

    /// Rebuilds the type bottom-up through `rewrite`.
    pub fn map(&self, rewrite: &mut impl FnMut(Type) -> Type) -> Type {
        let rebuilt = match self {
            Type::Tuple(members) => Type::Tuple(members.iter().map(|member| member.map(rewrite)).collect()),
            Type::Array(rank, element) => Type::array(*rank, element.map(rewrite)),
            Type::Table(rank, element) => Type::Table(*rank, Arc::new(element.map(rewrite))),
            Type::Function(parameters, result) => {
                Type::function(parameters.iter().map(|p| p.map(rewrite)).collect(), result.map(rewrite))
            }
            Type::Scalar(_) | Type::Parameter(_) | Type::Handle | Type::Vector(..) => self.clone(),
        };
        rewrite(rebuilt)
    }

    /// Replaces each type parameter by its argument.
    pub fn instantiate(&self, arguments: &[Type]) -> Type {
        self.map(&mut |ty| match ty {
            Type::Parameter(index) => arguments.get(index as usize).cloned().unwrap_or(ty),
            _ => ty,
        })
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |types: &[Type]| types.iter().map(Type::to_string).collect::<Vec<_>>().join(", ");
        match self {
            Type::Scalar(scalar) => write!(f, "{scalar}"),
            Type::Tuple(members) => write!(f, "({})", list(members)),
            Type::Array(rank, element) => write!(f, "[{}]{element}", vec!["_"; *rank].join(", ")),
            Type::Table(rank, element) => write!(f, "table[{}]{element}", vec!["_"; *rank].join(", ")),
            Type::Function(parameters, result) => write!(f, "fn({}) -> {result}", list(parameters)),
            Type::Parameter(index) => write!(f, "T{index}"),
            Type::Handle => write!(f, "handle"),
            Type::Vector(scalar, lanes) => write!(f, "<{lanes} x {scalar}>"),
        }
    }
}
