//! Values as literals.

use std::fmt::{Display, Formatter, Result};

use super::{Array, Elements, Value};

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Value::Scalar(scalar) => scalar.fmt(f),
            Value::Tuple(members) => list(f, ["(", ")"], members.len(), |f, index| members[index].fmt(f)),
            Value::Array(array) => array.fmt(f),
        }
    }
}

impl Display for Array {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        rows(f, &self.sizes, &self.elements, &mut 0)
    }
}

/// Prints the part of an array that has these sizes and starts at element `next`.
fn rows(f: &mut Formatter<'_>, sizes: &[usize], elements: &Elements, next: &mut usize) -> Result {
    if let Some((&size, inner)) = sizes.split_first() {
        return list(f, ["[", "]"], size, |f, _| rows(f, inner, elements, next));
    }
    *next += 1;
    element(f, elements, *next - 1)
}

fn element(f: &mut Formatter<'_>, elements: &Elements, index: usize) -> Result {
    match elements {
        Elements::Scalars(scalars) => scalars.get(index).fmt(f),
        Elements::Tuples(columns) => list(f, ["(", ")"], columns.len(), |f, k| element(f, &columns[k], index)),
        Elements::Arrays(arrays) => arrays[index].fmt(f),
    }
}

fn list(
    f: &mut Formatter<'_>,
    [open, close]: [&str; 2],
    count: usize,
    mut item: impl FnMut(&mut Formatter<'_>, usize) -> Result,
) -> Result {
    f.write_str(open)?;
    for index in 0..count {
        if index > 0 {
            f.write_str(", ")?;
        }
        item(f, index)?;
    }
    f.write_str(close)
}
