//! Text tables, read as people save them.

mod cell;
mod rows;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

pub(super) use cell::starts_like_number;

use super::split_rows;
use crate::failure::{counted, quoted};
use crate::{Array, Elements, Failure, Scalar, ScalarType, Scalars, Type, Value};
use cell::CellReader;
use rows::{Cell, Rows, SPREADSHEET_ERRORS, Separator};

/// How a table holds a value of some type.
pub(super) enum Form {
    /// One row or one column.
    Vector(ScalarType),
    Matrix(ScalarType),
    /// A vector of vectors, whose rows may differ in length.
    Ragged(ScalarType),
    /// A column for each leaf of a vector of tuples, or of a tuple of vectors.
    Columns(Vec<ScalarType>),
    /// One row, for a scalar or a tuple of them.
    Record(Vec<ScalarType>),
}

impl Form {
    pub(super) fn of(ty: &Type) -> Option<Form> {
        let vector_of = |ty: &Type| match ty {
            Type::Array(1, element) if let Type::Scalar(scalar) = **element => Some(scalar),
            _ => None,
        };
        match ty {
            Type::Array(1, element) => match &**element {
                Type::Scalar(scalar) => Some(Form::Vector(*scalar)),
                Type::Tuple(_) => element.scalar_leaves().map(Form::Columns),
                Type::Array(..) => vector_of(element).map(Form::Ragged),
            },
            Type::Array(2, element) if let Type::Scalar(scalar) = **element => Some(Form::Matrix(scalar)),
            Type::Array(..) => None,
            Type::Scalar(_) | Type::Tuple(_) => {
                let columns = || ty.leaves().into_iter().map(vector_of).collect::<Option<_>>().map(Form::Columns);
                ty.scalar_leaves().map(Form::Record).or_else(columns)
            }
        }
    }

    /// The type of each column, or the one type of all.
    fn types(&self) -> &[ScalarType] {
        match self {
            Form::Vector(ty) | Form::Matrix(ty) | Form::Ragged(ty) => std::slice::from_ref(ty),
            Form::Columns(types) | Form::Record(types) => types,
        }
    }

    /// What is wrong with a row of `cells` cells, after `height` rows of which the first had `width`.
    fn objection(&self, height: usize, width: usize, cells: usize) -> Option<String> {
        let found = || format!("this row has {}", counted(cells, "cell"));
        match self {
            Form::Record(_) if height > 0 => Some("expected only one row".to_owned()),
            Form::Columns(types) | Form::Record(types) => {
                (cells != types.len()).then(|| format!("{}, but the type has {}", found(), types.len()))
            }
            Form::Vector(_) | Form::Matrix(_) if cells != width => {
                Some(format!("{}, but the first has {width}", found()))
            }
            Form::Vector(_) if height > 0 && width > 1 => {
                Some(format!("a vector is one row or one column, but this is a second row of {width} cells"))
            }
            Form::Vector(_) | Form::Matrix(_) | Form::Ragged(_) => None,
        }
    }
}

pub(super) fn read(text: &str, ty: &Type, note: &mut dyn FnMut(String)) -> Result<Value, Failure> {
    let form = Form::of(ty).ok_or_else(|| Failure::input("a table cannot hold this type"))?;
    let separator = Separator::detect(text);
    let (mut rows, mut cells) = (Rows::new(text, separator), Vec::new());
    let mut more = skip_headers(&mut rows, &mut cells, note)?;
    let mut reader = CellReader::new(separator == Separator::Semicolon);
    let mut columns: Vec<_> = form.types().iter().map(|&ty| Scalars::new(ty)).collect();
    let (mut height, width, mut lengths) = (0, if more { cells.len() } else { 0 }, Vec::new());
    let last_column = columns.len() - 1;
    while more {
        for (index, cell) in cells.iter().enumerate() {
            let column = &mut columns[index.min(last_column)];
            let scalar = reader.read(cell.text, column.ty());
            column
                .push(scalar.map_err(|message| rows.fault(cell.offset, format!("column {}: {message}", index + 1)))?)?;
        }
        if let Some(message) = form.objection(height, width, cells.len()) {
            return Err(rows.fault(cells[width.min(cells.len() - 1)].offset, message));
        }
        lengths.extend(matches!(form, Form::Ragged(_)).then_some(cells.len()));
        height += 1;
        more = rows.next(&mut cells)?;
    }
    let mut columns = columns.into_iter();
    match (form, ty) {
        (Form::Ragged(_), _) => split_rows(&columns.as_slice()[0], lengths.into_iter()),
        (Form::Record(_), _) => {
            let row = Elements::from_columns(ty, &mut columns).into_values().next();
            row.ok_or_else(|| Failure::input("there is no value in it"))
        }
        (Form::Matrix(_), Type::Array(_, element)) => Ok(Value::Array(Array {
            sizes: vec![height, width],
            elements: Elements::from_columns(element, &mut columns),
        })),
        (Form::Matrix(_) | Form::Vector(_) | Form::Columns(_), _) => Ok(vectors(ty, &mut columns)),
    }
}

/// Reads up to the first row of data, which it leaves in `cells`, and gives whether there is one.
fn skip_headers<'a>(
    rows: &mut Rows<'a>,
    cells: &mut Vec<Cell<'a>>,
    note: &mut dyn FnMut(String),
) -> Result<bool, Failure> {
    let (mut skipped, mut first, mut last, mut has_digits, mut named) = (0, None, 0, false, 0);
    let found = loop {
        if !rows.next(cells)? {
            break false;
        }
        let Some(&cell) = cells.iter().find(|cell| !cell.text.is_empty()) else { break true };
        if cells.iter().any(|cell| starts_like_number(cell.text) || SPREADSHEET_ERRORS.contains(&cell.text)) {
            break true;
        }
        has_digits |= cells.iter().any(|cell| cell.text.contains(|c: char| c.is_ascii_digit()));
        (skipped, first, last) = (skipped + 1, first.or(Some(cell)), cell.offset);
        named = cells.len();
    };
    let Some(first) = first else { return Ok(found) };
    if let Some(separator) = rows.trailing_separator().filter(|_| found && named == cells.len() + 1) {
        return Err(rows.fault(separator + 1, format!("column {named}: the cell is empty")));
    }
    // A header alone is a table with no rows, but more than that is likelier to be data that is not understood.
    if !found && (skipped > 1 || has_digits) {
        return Err(
            rows.fault(first.offset, format!("no row has a number in it; the first starts {}", quoted(first.text)))
        );
    }
    let (from, to) = (rows.place(first.offset).0, rows.place(last).0);
    let lines = if from == to { format!("line {from}") } else { format!("lines {from} to {to}") };
    note(format!("skipped {lines} as a header, starting {}", quoted(first.text)));
    Ok(found)
}

/// A vector, or a tuple of them, from a column for each scalar in the type.
fn vectors(ty: &Type, columns: &mut impl Iterator<Item = Scalars>) -> Value {
    match ty {
        Type::Tuple(members) => Value::Tuple(members.iter().map(|member| vectors(member, columns)).collect()),
        Type::Array(_, element) => {
            let elements = Elements::from_columns(element, columns);
            Value::Array(Array { sizes: vec![elements.len()], elements })
        }
        Type::Scalar(_) => unreachable!("a scalar is a record"),
    }
}

/// Writes a value of a type that has a [`Form`].
pub(super) fn write(out: &mut impl Write, value: &Value, separator: char) -> io::Result<()> {
    let separator = separator.to_string();
    let mut row = |cells: &mut dyn Iterator<Item = Scalar>| {
        let Some(first) = cells.next() else { return Err(io::Error::other("a table cannot hold an empty row")) };
        write!(out, "{first}")?;
        for cell in cells {
            write!(out, "{separator}{cell}")?;
        }
        out.write_all(b"\n")
    };
    let (mut scalars, mut columns) = (Vec::new(), Vec::new());
    for leaf in value.leaves() {
        match leaf {
            Value::Scalar(scalar) => scalars.push(*scalar),
            Value::Array(Array { elements: Elements::Arrays(rows), .. }) => {
                return rows.iter().flat_map(|row| row.elements.columns()).try_for_each(|cells| row(&mut cells.iter()));
            }
            Value::Array(Array { sizes, elements: Elements::Scalars(cells) }) if let [height, width] = sizes[..] => {
                let mut cells = cells.iter();
                return (0..height).try_for_each(|_| row(&mut cells.by_ref().take(width)));
            }
            Value::Array(array) => columns.extend(array.elements.columns()),
            Value::Tuple(_) => unreachable!("a leaf is no tuple"),
        }
    }
    let Some(height) = columns.first().map(|column| column.len()) else { return row(&mut scalars.into_iter()) };
    if columns.iter().any(|column| column.len() != height) {
        return Err(io::Error::other("the columns differ in length"));
    }
    (0..height).try_for_each(|index| row(&mut columns.iter().map(|column| column.get(index))))
}
