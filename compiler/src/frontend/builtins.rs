//! The names that every program starts with.

use std::ops::RangeInclusive;

use tessera_dialects::{Literal, Reduction, Scalar, UnaryOp};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Constant(Literal),
    Convert(Scalar),
    Math(UnaryOp),
    Atan2,
    Reduction(Reduction),
    Len,
    Lower,
    Upper,
    Fill,
    Partition,
    Combine,
    Copy { deep: bool },
    ArgMin,
    ArgMax,
    Map,
    Transpose,
    Reduce,
    Scan,
    Filter,
    Sort,
    Tabulate,
}

/// Every built-in, with its name.
pub fn all() -> impl Iterator<Item = (&'static str, Builtin)> {
    let math = UnaryOp::ALL.iter().filter(|op| !matches!(op, UnaryOp::Neg | UnaryOp::Not | UnaryOp::TrailingZeros));
    let others = [
        ("pi", Builtin::Constant(Literal::float(std::f64::consts::PI))),
        ("inf", Builtin::Constant(Literal::float(f64::INFINITY))),
        ("nan", Builtin::Constant(Literal::float(f64::NAN))),
        ("atan2", Builtin::Atan2),
        ("len", Builtin::Len),
        ("lower", Builtin::Lower),
        ("upper", Builtin::Upper),
        ("fill", Builtin::Fill),
        ("partition", Builtin::Partition),
        ("combine", Builtin::Combine),
        ("copy", Builtin::Copy { deep: true }),
        ("shallow_copy", Builtin::Copy { deep: false }),
        ("argmin", Builtin::ArgMin),
        ("argmax", Builtin::ArgMax),
        ("map", Builtin::Map),
        ("transpose", Builtin::Transpose),
        ("reduce", Builtin::Reduce),
        ("scan", Builtin::Scan),
        ("filter", Builtin::Filter),
        ("sort", Builtin::Sort),
        ("tabulate", Builtin::Tabulate),
    ];
    (Scalar::ALL.iter().map(|scalar| (scalar.word(), Builtin::Convert(*scalar))))
        .chain(math.map(|op| (op.word(), Builtin::Math(*op))))
        .chain(Reduction::ALL.iter().map(|reduction| (reduction.word(), Builtin::Reduction(*reduction))))
        .chain(others)
}

impl Builtin {
    pub fn named(name: &str) -> Option<Self> {
        all().find(|(word, _)| *word == name).map(|(_, builtin)| builtin)
    }

    pub fn name(self) -> &'static str {
        all().find(|(_, builtin)| *builtin == self).map_or("", |(word, _)| word)
    }

    /// How many arguments it takes, and what they are.
    pub fn parameters(self) -> (RangeInclusive<usize>, &'static str) {
        match self {
            Builtin::Constant(_) => (0..=0, ""),
            Builtin::Convert(_) | Builtin::Math(_) => (1..=1, "x"),
            Builtin::Atan2 => (2..=2, "y, x"),
            Builtin::Reduction(Reduction::Min | Reduction::Max) => (1..=2, "x, y"),
            Builtin::Len | Builtin::Lower | Builtin::Upper => (1..=2, "array, dimension"),
            Builtin::Fill => (2..=usize::MAX, "value, size, ..."),
            Builtin::Partition => (2..=3, "array, index, dimension"),
            Builtin::Combine => (2..=3, "first, second, dimension"),
            Builtin::Map | Builtin::Filter => (2..=2, "function, array"),
            Builtin::Reduce | Builtin::Scan => (3..=3, "function, identity, array"),
            Builtin::Tabulate => (1..=1, "field"),
            Builtin::Reduction(_)
            | Builtin::Copy { .. }
            | Builtin::ArgMin
            | Builtin::ArgMax
            | Builtin::Transpose
            | Builtin::Sort => (1..=1, "array"),
        }
    }

    /// How many arguments it takes as a function value.
    pub fn arity_as_value(self) -> usize {
        if matches!(self, Builtin::Reduction(Reduction::Min | Reduction::Max)) {
            2
        } else {
            *self.parameters().0.start()
        }
    }

    /// Which argument, if any, is the number of a dimension. It is always the last, and may be left out.
    pub fn dimension_argument(self) -> Option<usize> {
        match self {
            Builtin::Len | Builtin::Lower | Builtin::Upper => Some(1),
            Builtin::Partition | Builtin::Combine => Some(2),
            _ => None,
        }
    }
}
