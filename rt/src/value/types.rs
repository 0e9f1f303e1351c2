//! The types that cross an entry, and an entry's signature.

use std::fmt;

use super::ScalarType;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Scalar(ScalarType),
    Tuple(Vec<Type>),
    /// A rank and an element type.
    Array(usize, Box<Type>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    pub name: String,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub name: String,
    /// The signature as the source writes it, and the comment above it, for `--help`.
    pub text: String,
    pub comment: String,
    pub parameters: Vec<Parameter>,
    pub result: Type,
}

impl Type {
    /// Reads a type as the IR writes it, such as `[_, _](f64, [_]u8)`.
    pub fn parse(text: &str) -> Option<Type> {
        let (ty, rest) = Self::parse_start(text)?;
        rest.trim().is_empty().then_some(ty)
    }

    fn parse_start(text: &str) -> Option<(Type, &str)> {
        let text = text.trim_start();
        if let Some(rest) = text.strip_prefix('[') {
            let (dimensions, rest) = rest.split_once(']')?;
            let (element, rest) = Self::parse_start(rest)?;
            return Some((Type::Array(dimensions.split(',').count(), Box::new(element)), rest));
        }
        let Some(mut rest) = text.strip_prefix('(') else {
            let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric()).unwrap_or(text.len()));
            return Some((Type::Scalar(ScalarType::ALL.into_iter().find(|ty| ty.name() == name)?), rest));
        };
        let mut members = Vec::new();
        loop {
            if let Some(rest) = rest.strip_prefix(')') {
                return Some((Type::Tuple(members), rest));
            }
            let (member, after) = Self::parse_start(rest)?;
            members.push(member);
            rest = after.trim_start().strip_prefix(',').unwrap_or(after).trim_start();
        }
    }

    /// The members of nested tuples, left to right. Any other type is its own only leaf.
    pub fn leaves(&self) -> Vec<&Type> {
        match self {
            Type::Tuple(members) => members.iter().flat_map(Type::leaves).collect(),
            Type::Scalar(_) | Type::Array(..) => vec![self],
        }
    }

    /// The types of the leaves, if all are scalars.
    pub(crate) fn scalar_leaves(&self) -> Option<Vec<ScalarType>> {
        self.leaves().into_iter().map(|leaf| if let Type::Scalar(ty) = leaf { Some(*ty) } else { None }).collect()
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Type::Scalar(scalar) => write!(f, "{scalar}"),
            Type::Tuple(members) => {
                write!(f, "({})", members.iter().map(Type::to_string).collect::<Vec<_>>().join(", "))
            }
            Type::Array(rank, element) => write!(f, "[{}]{element}", vec!["_"; *rank].join(", ")),
        }
    }
}

impl Signature {
    /// `types` has a line `NAME: TYPE` for each parameter, and then the result's type.
    pub fn parse(name: &str, text: &str, comment: &str, types: &str) -> Option<Signature> {
        let mut lines = types.trim_end().lines();
        let result = Type::parse(lines.next_back()?)?;
        let parameter = |line: &str| {
            let (name, ty) = line.split_once(':')?;
            Some(Parameter { name: name.trim().to_owned(), ty: Type::parse(ty)? })
        };
        let parameters = lines.map(parameter).collect::<Option<_>>()?;
        Some(Signature {
            name: name.to_owned(),
            text: text.to_owned(),
            comment: comment.to_owned(),
            parameters,
            result,
        })
    }

    /// The members of a result tuple, or else the one result.
    pub fn results(&self) -> &[Type] {
        if let Type::Tuple(members) = &self.result { members } else { std::slice::from_ref(&self.result) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_read_back() {
        for text in ["bool", "[_, _]f64", "(i64, [_](u8, [_]f32), (u32, u64))"] {
            assert_eq!(Type::parse(text).unwrap().to_string(), text);
        }
        for text in ["", "f16", "[_", "(i64", "i64 i64", "fn(i64) -> i64"] {
            assert_eq!(Type::parse(text), None, "{text}");
        }
    }

    #[test]
    fn a_signature_has_parameters_and_results() {
        let signature = Signature::parse("main", "", "", "a: [_]f64\nn: i64\n(f64, bool)\n").unwrap();
        assert_eq!(signature.parameters[1], Parameter { name: "n".into(), ty: Type::Scalar(ScalarType::I64) });
        assert_eq!(signature.results().len(), 2);
    }
}
