//! The values that cross an entry, their types, and their literal form.

mod literal;
mod print;
mod scalar;
mod scalars;
mod types;

pub(crate) use scalar::does_not_fit;
pub use scalar::{Scalar, ScalarType};
pub use scalars::Scalars;
pub use types::{Parameter, Signature, Type};

use crate::Failure;

/// An argument or a result. It displays as a literal.
#[derive(Debug)]
pub enum Value {
    Scalar(Scalar),
    Tuple(Vec<Value>),
    Array(Array),
}

/// There are as many elements as the product of the sizes, in row-major order. Bounds do not cross an entry.
#[derive(Debug)]
pub struct Array {
    pub sizes: Vec<usize>,
    pub elements: Elements,
}

/// A sequence of values of one type.
#[derive(Debug)]
pub enum Elements {
    Scalars(Scalars),
    /// One sequence for each member of the tuples.
    Tuples(Vec<Elements>),
    Arrays(Vec<Array>),
}

impl Value {
    /// Reads a literal of the given type.
    pub fn parse(text: &str, ty: &Type) -> Result<Value, Failure> {
        literal::parse(text, ty)
    }

    /// The members of nested tuples, left to right. Any other value is its own only leaf.
    pub(crate) fn leaves(&self) -> Vec<&Value> {
        if let Value::Tuple(members) = self { members.iter().flat_map(Value::leaves).collect() } else { vec![self] }
    }

    pub fn try_clone(&self) -> Result<Value, Failure> {
        Ok(match self {
            Value::Scalar(scalar) => Value::Scalar(*scalar),
            Value::Tuple(members) => Value::Tuple(members.iter().map(Value::try_clone).collect::<Result<_, _>>()?),
            Value::Array(array) => Value::Array(array.try_clone()?),
        })
    }
}

impl Array {
    pub fn try_clone(&self) -> Result<Array, Failure> {
        Ok(Array { sizes: self.sizes.clone(), elements: self.elements.try_clone()? })
    }
}

impl Elements {
    /// No values of the given type.
    pub fn new(element: &Type) -> Elements {
        match element {
            Type::Scalar(ty) => Elements::Scalars(Scalars::new(*ty)),
            Type::Tuple(members) => Elements::Tuples(members.iter().map(Elements::new).collect()),
            Type::Array(..) => Elements::Arrays(Vec::new()),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Elements::Scalars(scalars) => scalars.len(),
            Elements::Tuples(members) => members.first().map_or(0, Elements::len),
            Elements::Arrays(arrays) => arrays.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Appends a value, which must have the type of the elements. Fails with `memory`.
    pub fn push(&mut self, value: Value) -> Result<(), Failure> {
        match (self, value) {
            (Elements::Scalars(scalars), Value::Scalar(scalar)) => scalars.push(scalar),
            (Elements::Tuples(columns), Value::Tuple(members)) if columns.len() == members.len() => {
                columns.iter_mut().zip(members).try_for_each(|(column, member)| column.push(member))
            }
            (Elements::Arrays(arrays), Value::Array(array)) => {
                arrays.try_reserve(1).map_err(|_| Failure::memory(size_of_val(&arrays[..])))?;
                arrays.push(array);
                Ok(())
            }
            (_, value) => panic!("{value} does not have the type of the other elements"),
        }
    }

    /// The values, first to last.
    pub fn into_values(self) -> Box<dyn Iterator<Item = Value>> {
        let len = self.len();
        match self {
            Elements::Scalars(scalars) => Box::new((0..len).map(move |index| Value::Scalar(scalars.get(index)))),
            Elements::Tuples(columns) => {
                let mut columns: Vec<_> = columns.into_iter().map(Elements::into_values).collect();
                Box::new((0..len).map(move |_| Value::Tuple(columns.iter_mut().filter_map(Iterator::next).collect())))
            }
            Elements::Arrays(arrays) => Box::new(arrays.into_iter().map(Value::Array)),
        }
    }

    /// Elements of a type that holds no array, from a column for each of its leaves.
    pub(crate) fn from_columns(ty: &Type, columns: &mut impl Iterator<Item = Scalars>) -> Elements {
        match ty {
            Type::Tuple(members) => {
                Elements::Tuples(members.iter().map(|ty| Self::from_columns(ty, columns)).collect())
            }
            Type::Scalar(_) | Type::Array(..) => Elements::Scalars(columns.next().expect("each leaf has a column")),
        }
    }

    /// A column for each leaf that is a scalar.
    pub(crate) fn columns(&self) -> Vec<&Scalars> {
        match self {
            Elements::Scalars(scalars) => vec![scalars],
            Elements::Tuples(members) => members.iter().flat_map(Elements::columns).collect(),
            Elements::Arrays(_) => Vec::new(),
        }
    }

    fn try_clone(&self) -> Result<Elements, Failure> {
        Ok(match self {
            Elements::Scalars(scalars) => Elements::Scalars(scalars.try_clone()?),
            Elements::Tuples(all) => Elements::Tuples(all.iter().map(Elements::try_clone).collect::<Result<_, _>>()?),
            Elements::Arrays(all) => Elements::Arrays(all.iter().map(Array::try_clone).collect::<Result<_, _>>()?),
        })
    }
}
