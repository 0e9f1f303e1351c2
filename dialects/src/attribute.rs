//! The compile-time parts of an operation, in a uniform shape, so that the text form needs no code for each operation.

use crate::{Literal, Symbol, Type};

/// An attribute as the text form holds it.
#[derive(Clone, Debug, PartialEq)]
pub enum Attribute {
    /// A keyword or a number.
    Word(String),
    Text(String),
    Symbol(Symbol),
    Type(Type),
    List(Vec<Attribute>),
}

/// What a field of an operation can hold.
pub trait Field: Sized {
    fn to_attribute(&self) -> Attribute;
    fn from_attribute(attribute: &Attribute) -> Option<Self>;
    /// The value that the text form leaves out, if there is one.
    fn implied() -> Option<Self> {
        None
    }
}

impl Attribute {
    /// The word, or a type such as `f64` that a parser could not tell from one.
    pub fn word(&self) -> Option<String> {
        match self {
            Attribute::Word(word) => Some(word.clone()),
            Attribute::Type(ty) => Some(ty.to_string()),
            Attribute::Text(_) | Attribute::Symbol(_) | Attribute::List(_) => None,
        }
    }
}

macro_rules! word_fields {
    ($($ty:ty => $implied:expr),*) => {$(
        impl Field for $ty {
            fn to_attribute(&self) -> Attribute {
                Attribute::Word(self.to_string())
            }
            fn from_attribute(attribute: &Attribute) -> Option<Self> {
                attribute.word()?.parse().ok()
            }
            fn implied() -> Option<Self> {
                $implied
            }
        }
    )*};
}

word_fields!(bool => Some(false), u8 => Some(0), usize => None, i64 => None, Literal => None, crate::PathStep => None);

macro_rules! wrapped_fields {
    ($($ty:ty => $variant:ident),*) => {$(
        impl Field for $ty {
            fn to_attribute(&self) -> Attribute {
                Attribute::$variant(self.clone())
            }
            fn from_attribute(attribute: &Attribute) -> Option<Self> {
                if let Attribute::$variant(inner) = attribute { Some(inner.clone()) } else { None }
            }
        }
    )*};
}

wrapped_fields!(String => Text, Symbol => Symbol, Type => Type);

impl<T: Field> Field for Vec<T> {
    fn to_attribute(&self) -> Attribute {
        Attribute::List(self.iter().map(T::to_attribute).collect())
    }
    fn from_attribute(attribute: &Attribute) -> Option<Self> {
        let Attribute::List(items) = attribute else { return None };
        items.iter().map(T::from_attribute).collect()
    }
    fn implied() -> Option<Self> {
        Some(Vec::new())
    }
}

/// Declares an enum whose variants are written as words.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident $word:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum $name { $($(#[$variant_doc])* $variant),* }

        impl $name {
            pub const ALL: &[$name] = &[$($name::$variant),*];

            pub fn word(self) -> &'static str {
                match self { $($name::$variant => $word),* }
            }

            pub fn from_word(word: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.word() == word)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.word())
            }
        }

        impl $crate::attribute::Field for $name {
            fn to_attribute(&self) -> $crate::attribute::Attribute {
                $crate::attribute::Attribute::Word(self.word().to_owned())
            }
            fn from_attribute(attribute: &$crate::attribute::Attribute) -> Option<Self> {
                Self::from_word(&attribute.word()?)
            }
        }
    };
}
pub(crate) use keywords;

/// Declares [`OpKind`](crate::OpKind) from rows of: variant, mnemonic, first and last level, fields.
macro_rules! operations {
    ($($(#[$doc:meta])* $variant:ident $mnemonic:literal $first:ident..=$last:ident
        $({ $($field:ident: $ty:ty),* })?,)*) => {
        /// What an operation does. Each variant says: (operands) -> results, then its regions.
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub enum OpKind { $($(#[$doc])* $variant $({ $($field: $ty),* })?),* }

        impl OpKind {
            pub fn mnemonic(&self) -> &'static str {
                match self { $(OpKind::$variant { .. } => $mnemonic),* }
            }

            /// The levels at which the operation may occur.
            pub fn levels(&self) -> std::ops::RangeInclusive<$crate::Level> {
                match self { $(OpKind::$variant { .. } => $crate::Level::$first..=$crate::Level::$last),* }
            }

            /// The fields by name, but for those that hold their implied value.
            pub fn attributes(&self) -> Vec<(&'static str, $crate::attribute::Attribute)> {
                use $crate::attribute::Field;
                let mut attributes = Vec::new();
                match self {$(
                    OpKind::$variant { $($($field),*)? } => {$($(
                        if <$ty>::implied().as_ref() != Some($field) {
                            attributes.push((stringify!($field), $field.to_attribute()));
                        }
                    )*)?}
                )*}
                attributes
            }

            /// The names of the fields of the operation with this mnemonic, in order.
            pub fn field_names(mnemonic: &str) -> Option<&'static [&'static str]> {
                match mnemonic {
                    $($mnemonic => Some(&[$($(stringify!($field)),*)?]),)*
                    _ => None,
                }
            }

            /// The inverse of [`Self::mnemonic`] and [`Self::attributes`].
            pub fn from_attributes(
                mnemonic: &str,
                attributes: &[(&str, $crate::attribute::Attribute)],
            ) -> Result<OpKind, String> {
                use $crate::attribute::field_named;
                match mnemonic {
                    $($mnemonic => Ok(OpKind::$variant $({ $($field: field_named(stringify!($field), attributes)?),* })?),)*
                    _ => Err(format!("there is no operation `{mnemonic}`")),
                }
            }
        }
    };
}
pub(crate) use operations;

pub(crate) fn field_named<T: Field>(name: &str, attributes: &[(&str, Attribute)]) -> Result<T, String> {
    match attributes.iter().find(|(given, _)| *given == name) {
        Some((_, attribute)) => T::from_attribute(attribute).ok_or_else(|| format!("`{name}` cannot have this value")),
        None => T::implied().ok_or_else(|| format!("the attribute `{name}` is missing")),
    }
}
