//! NumPy's `.npy` files. Data that needs no conversion goes straight between the file and the program's block.

mod header;
#[cfg(test)]
mod tests;

use std::io::{self, Read, Write};

use super::{split_rows, unreadable};
use crate::failure::counted;
use crate::{Array, Elements, Failure, Scalar, ScalarType, Scalars, Type, Value};
use header::{Field, Header};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: u64 = 1 << 20;
const LARGEST_SIZE: usize = 1 << 60;

/// How a file holds a value of some type.
pub(super) struct Holding<'a> {
    rank: usize,
    /// A scalar, or a tuple of them that is stored as a record.
    element: &'a Type,
    leaves: Vec<ScalarType>,
    /// Whether the value is a vector of vectors, which are the rows of the file's matrix.
    is_nested: bool,
}

impl<'a> Holding<'a> {
    pub(super) fn of(ty: &'a Type) -> Option<Self> {
        let (rank, element, is_nested) = match ty {
            Type::Array(1, row)
                if let Type::Array(1, element) = &**row
                    && let Type::Scalar(_) = **element =>
            {
                (2, &**element, true)
            }
            Type::Array(rank, element) => (*rank, &**element, false),
            Type::Scalar(_) | Type::Tuple(_) => (0, ty, false),
        };
        Some(Self { rank, element, leaves: element.scalar_leaves()?, is_nested })
    }
}

/// Reads what follows the magic string, of which there are `length` bytes if that is known.
pub(super) fn read(file: &mut dyn Read, length: Option<u64>, ty: &Type) -> Result<Value, Failure> {
    let holding = Holding::of(ty).ok_or_else(|| Failure::input("a .npy file cannot hold this type"))?;
    let (header, header_bytes) = read_header(file)?;
    let shape = shape_text(&header.shape);
    if header.shape.len() != holding.rank {
        let (found, wanted) = (header.shape.len(), holding.rank);
        return Err(Failure::input(format!("the array has shape {shape}, which is rank {found} and not {wanted}")));
    }
    if header.fields.len() != holding.leaves.len() {
        let (found, wanted) = (counted(header.fields.len(), "number"), holding.leaves.len());
        return Err(Failure::input(format!("each element has {found}, not {wanted}")));
    }
    if header.shape.iter().any(|&size| size > LARGEST_SIZE) {
        return Err(Failure::input(format!("the shape {shape} is larger than any array")));
    }
    let count = header.shape.iter().fold(1, |count: usize, &size| count.saturating_mul(size));
    let needed = count.saturating_mul(header.element_bytes) as u64;
    let check_length = |held: u64| match held.cmp(&needed) {
        std::cmp::Ordering::Less => {
            Err(Failure::input(format!("the file is cut off: shape {shape} needs more than its {held} bytes of data")))
        }
        std::cmp::Ordering::Equal => Ok(()),
        std::cmp::Ordering::Greater => {
            Err(Failure::input(format!("the file goes on after its array of shape {shape}")))
        }
    };
    let columns = if let Some(length) = length {
        check_length(length.saturating_sub(header_bytes))?;
        read_columns(file, &header, &holding.leaves, count)?
    } else {
        // A pipe tells its length only by ending.
        let mut data = Vec::new();
        file.take(needed.saturating_add(1)).read_to_end(&mut data).map_err(unreadable)?;
        check_length(data.len() as u64)?;
        read_columns(&mut data.as_slice(), &header, &holding.leaves, count)?
    };
    if holding.is_nested {
        return split_rows(&columns[0], std::iter::repeat_n(header.shape[1], header.shape[0]));
    }
    let elements = Elements::from_columns(holding.element, &mut columns.into_iter());
    Ok(match holding.rank {
        0 => elements.into_values().next().expect("rank 0 is one element"),
        _ => Value::Array(Array { sizes: header.shape, elements }),
    })
}

/// Gives the header and how many bytes were read.
fn read_header(file: &mut dyn Read) -> Result<(Header, u64), Failure> {
    let (mut version, mut length) = ([0; 2], [0; 4]);
    file.read_exact(&mut version).map_err(unreadable)?;
    let length_bytes = match version {
        [1, _] => 2,
        [2 | 3, _] => 4,
        [major, minor] => return Err(Failure::input(format!("version {major}.{minor} of .npy is not known"))),
    };
    file.read_exact(&mut length[..length_bytes]).map_err(unreadable)?;
    let length = u64::from(u32::from_le_bytes(length));
    if length > LONGEST_HEADER {
        return Err(Failure::input(format!("the .npy header claims to be {length} bytes long")));
    }
    let mut text = vec![0; length as usize];
    file.read_exact(&mut text).map_err(unreadable)?;
    let header = Header::parse(&String::from_utf8_lossy(&text)).map_err(Failure::input)?;
    Ok((header, 2 + length_bytes as u64 + length))
}

fn read_columns(
    file: &mut dyn Read,
    header: &Header,
    types: &[ScalarType],
    count: usize,
) -> Result<Vec<Scalars>, Failure> {
    let mut columns = types.iter().map(|&ty| Scalars::zeros(ty, count)).collect::<Result<Vec<_>, _>>()?;
    if count == 0 {
        return Ok(columns);
    }
    let transposed = header.fortran_order && header.shape.iter().filter(|&&size| size > 1).count() > 1;
    if let [ty] = *types
        && !transposed
        && ty != ScalarType::Bool
        && header.element_bytes == ty.bytes()
        && header.fields[0].name() == Field::of(ty).name()
    {
        file.read_exact(columns[0].bytes_mut()).map_err(unreadable)?;
        return Ok(columns);
    }
    let mut places = Places::new(if transposed { &header.shape } else { std::slice::from_ref(&count) });
    let batch = ((1 << 16) / header.element_bytes).max(1);
    let mut buffer = vec![0; batch * header.element_bytes];
    for start in (0..count).step_by(batch) {
        let buffer = &mut buffer[..batch.min(count - start) * header.element_bytes];
        file.read_exact(buffer).map_err(unreadable)?;
        for element in buffer.chunks_exact(header.element_bytes) {
            let place = places.advance();
            for (column, field) in columns.iter_mut().zip(&header.fields) {
                let ty = column.ty();
                column
                    .set(place, field.convert(element, ty).map_err(|found| inexact(found, ty, place, &header.shape))?);
            }
        }
    }
    Ok(columns)
}

#[cold]
fn inexact(found: Scalar, ty: ScalarType, mut place: usize, shape: &[usize]) -> Failure {
    let mut index = vec![0; shape.len()];
    for (index, size) in index.iter_mut().zip(shape).rev() {
        (*index, place) = (place % size, place / size);
    }
    Failure::input(format!("element {index:?} is {found}, which {ty} does not hold exactly"))
}

/// The row-major places of a non-empty array's elements, with the first index changing fastest.
struct Places {
    /// The index, the size and the stride of each dimension.
    dimensions: Vec<[usize; 3]>,
    next: usize,
}

impl Places {
    fn new(shape: &[usize]) -> Self {
        let dimension = |(d, &size): (usize, &usize)| [0, size, shape[d + 1..].iter().product()];
        Self { dimensions: shape.iter().enumerate().map(dimension).collect(), next: 0 }
    }

    #[inline]
    fn advance(&mut self) -> usize {
        let place = self.next;
        for [index, size, stride] in &mut self.dimensions {
            (*index, self.next) = (*index + 1, self.next + *stride);
            if index < size {
                break;
            }
            (*index, self.next) = (0, self.next - *size * *stride);
        }
        place
    }
}

fn shape_text(shape: &[usize]) -> String {
    let sizes = shape.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    format!("({sizes}{})", if shape.len() == 1 { "," } else { "" })
}

/// Writes a value of a type that has a [`Holding`].
pub(super) fn write(out: &mut impl Write, value: &Value, ty: &Type) -> io::Result<()> {
    let holding = Holding::of(ty).expect("the type was checked before the run");
    let Value::Array(array) = value else {
        write_header(out, &holding, &[])?;
        return value.leaves().into_iter().try_for_each(|leaf| match leaf {
            Value::Scalar(scalar) => write_scalar(out, *scalar),
            Value::Tuple(_) | Value::Array(_) => unreachable!("the leaves are scalars"),
        });
    };
    let Elements::Arrays(rows) = &array.elements else {
        write_header(out, &holding, &array.sizes)?;
        return write_elements(out, &array.elements);
    };
    let width = rows.first().map_or(0, |row| row.elements.len());
    if rows.iter().any(|row| row.elements.len() != width) {
        return Err(io::Error::other("the rows differ in length, which a .csv file allows and a .npy file does not"));
    }
    write_header(out, &holding, &[rows.len(), width])?;
    rows.iter().try_for_each(|row| write_elements(out, &row.elements))
}

fn write_header(out: &mut impl Write, holding: &Holding, shape: &[usize]) -> io::Result<()> {
    let field = |(index, &ty)| format!("('f{index}', '{}')", Field::of(ty).name());
    let description = match holding.element {
        Type::Scalar(ty) => format!("'{}'", Field::of(*ty).name()),
        _ => format!("[{}]", holding.leaves.iter().enumerate().map(field).collect::<Vec<_>>().join(", ")),
    };
    let text = format!("{{'descr': {description}, 'fortran_order': False, 'shape': {}, }}", shape_text(shape));
    let (version, length_bytes) = if text.len() + 64 <= usize::from(u16::MAX) { (1, 2) } else { (2, 4) };
    let before = MAGIC.len() + 2 + length_bytes;
    let length = (before + text.len() + 1).next_multiple_of(64) - before;
    let padding = " ".repeat(length - text.len() - 1);
    out.write_all(&[MAGIC, &[version, 0], &length.to_le_bytes()[..length_bytes]].concat())?;
    writeln!(out, "{text}{padding}")
}

fn write_elements(out: &mut impl Write, elements: &Elements) -> io::Result<()> {
    let columns = elements.columns();
    if let [column] = columns[..]
        && let Some(bytes) = column.bytes()
    {
        return out.write_all(bytes);
    }
    (0..elements.len()).try_for_each(|index| columns.iter().try_for_each(|column| write_scalar(out, column.get(index))))
}

fn write_scalar(out: &mut impl Write, scalar: Scalar) -> io::Result<()> {
    let bits = scalar.to_bits();
    match scalar.ty().bytes() {
        1 => out.write_all(&[bits as u8]),
        4 => out.write_all(&(bits as u32).to_ne_bytes()),
        _ => out.write_all(&bits.to_ne_bytes()),
    }
}
