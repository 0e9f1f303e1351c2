//! The machine-level values that the IR's values are made of.

use tessera_dialects::{Literal, Scalar, Type, scalar};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Pointer,
    /// So many lanes of a scalar. One lane is no vector.
    Number(Scalar, u32),
}

impl Kind {
    pub const BOOL: Kind = Kind::Number(Scalar::Bool, 1);
    pub const I64: Kind = Kind::Number(Scalar::I64, 1);

    /// The words of a value of this type. An array's are those of its descriptor.
    pub fn of(ty: &Type) -> Vec<Kind> {
        match ty {
            Type::Scalar(scalar) => vec![Kind::Number(*scalar, 1)],
            Type::Vector(scalar, lanes) => vec![Kind::Number(*scalar, *lanes)],
            Type::Handle => vec![Kind::Pointer],
            Type::Array(rank, _) => [vec![Kind::Pointer; 2], vec![Kind::I64; 3 * rank]].concat(),
            Type::Tuple(members) => Kind::of_all(members),
            Type::Function(..) | Type::Table(..) | Type::Parameter(_) => unreachable!("`{ty}` is no type on buffers"),
        }
    }

    pub fn of_all(types: &[Type]) -> Vec<Kind> {
        types.iter().flat_map(Kind::of).collect()
    }

    /// A pointer counts as an unsigned address.
    pub fn scalar(self) -> Scalar {
        if let Kind::Number(scalar, _) = self { scalar } else { Scalar::U64 }
    }

    pub fn lanes(self) -> u32 {
        if let Kind::Number(_, lanes) = self { lanes } else { 1 }
    }

    /// As many lanes of another scalar.
    pub fn with(self, scalar: Scalar) -> Kind {
        Kind::Number(scalar, self.lanes())
    }

    /// The size in memory.
    pub fn bytes(self) -> u32 {
        self.scalar().bytes() * self.lanes()
    }

    /// The constant with this value in every lane. The only constant pointer is 0.
    pub fn constant<'c>(self, value: Literal) -> Word<'c> {
        Word { kind: self, source: Source::Constant(scalar::convert(value, self.scalar())) }
    }

    pub fn integer<'c>(self, value: impl Into<i128>) -> Word<'c> {
        self.constant(Literal::Integer(value.into()))
    }

    pub fn float<'c>(self, value: f64) -> Word<'c> {
        self.constant(Literal::float(value))
    }
}

/// An MLIR value. It lives as long as the module, which does not outlive its context.
pub type Ssa<'c> = melior::ir::Value<'c, 'c>;

#[derive(Clone, Copy, PartialEq)]
pub enum Source<'c> {
    /// Belongs to no function, so it folds, and an outlined region need not capture it.
    Constant(Literal),
    Computed(Ssa<'c>),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Word<'c> {
    pub kind: Kind,
    pub source: Source<'c>,
}

impl<'c> Word<'c> {
    pub fn computed(kind: Kind, value: Ssa<'c>) -> Self {
        Word { kind, source: Source::Computed(value) }
    }

    pub fn index(value: i64) -> Self {
        Kind::I64.integer(value)
    }

    pub fn null() -> Self {
        Kind::Pointer.integer(0)
    }

    pub fn literal(self) -> Option<Literal> {
        if let Source::Constant(literal) = self.source { Some(literal) } else { None }
    }

    /// The value of a constant integer.
    pub fn known(self) -> Option<i128> {
        if let Source::Constant(Literal::Integer(value)) = self.source { Some(value) } else { None }
    }

    pub fn is_true(self) -> bool {
        self.literal() == Some(Literal::Bool(true))
    }
}

pub fn kinds(words: &[Word]) -> Vec<Kind> {
    words.iter().map(|word| word.kind).collect()
}
