//! The header of a `.npy` file: a Python dictionary that gives the element type, the order and the shape.

use crate::failure::quoted;
use crate::{Scalar, ScalarType};

pub(super) struct Header {
    pub(super) fields: Vec<Field>,
    pub(super) element_bytes: usize,
    pub(super) fortran_order: bool,
    pub(super) shape: Vec<usize>,
}

/// A number within an element. A plain array's elements have one.
#[derive(Clone, Copy)]
pub(super) struct Field {
    offset: usize,
    kind: Kind,
    bytes: usize,
    big_endian: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Bool,
    Signed,
    Unsigned,
    Float,
}

impl Field {
    pub(super) fn of(ty: ScalarType) -> Field {
        let kind = match ty {
            ScalarType::Bool => Kind::Bool,
            ScalarType::I32 | ScalarType::I64 => Kind::Signed,
            ScalarType::U8 | ScalarType::U32 | ScalarType::U64 => Kind::Unsigned,
            ScalarType::F32 | ScalarType::F64 => Kind::Float,
        };
        Field { offset: 0, kind, bytes: ty.bytes(), big_endian: cfg!(target_endian = "big") }
    }

    /// Such as `<f8`.
    pub(super) fn name(self) -> String {
        let order = match (self.bytes, self.big_endian) {
            (1, _) => '|',
            (_, true) => '>',
            (_, false) => '<',
        };
        format!("{order}{}{}", ['b', 'i', 'u', 'f'][self.kind as usize], self.bytes)
    }

    fn parse(name: &str, offset: usize) -> Result<Field, String> {
        let (kind, bytes) = match name.trim_start_matches(['<', '>', '=', '|']).as_bytes() {
            b"b1" | b"?" => (Kind::Bool, 1),
            [b'i', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Signed, size - b'0'),
            [b'u', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Unsigned, size - b'0'),
            [b'f', size @ (b'2' | b'4' | b'8')] => (Kind::Float, size - b'0'),
            _ => {
                return Err(format!(
                    "elements of type {} are not integers, floats of up to 64 bits, or bools",
                    quoted(name)
                ));
            }
        };
        let big_endian = name.starts_with('>') || (cfg!(target_endian = "big") && !name.starts_with('<'));
        Ok(Field { offset, kind, bytes: bytes.into(), big_endian })
    }

    /// This field of an element as a `ty`, or else as it is if that cannot hold it exactly.
    #[inline]
    pub(super) fn convert(self, element: &[u8], ty: ScalarType) -> Result<Scalar, Scalar> {
        let bytes = &element[self.offset..][..self.bytes];
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) };
        let float = |x| Scalar::from_float(ty, x).ok_or(Scalar::F64(x));
        match (self.kind, self.bytes) {
            (Kind::Bool, _) => Scalar::from_integer(ty, (bits != 0).into()).ok_or(Scalar::Bool(bits != 0)),
            (Kind::Unsigned, _) => Scalar::from_integer(ty, bits.into()).ok_or(Scalar::U64(bits)),
            (Kind::Signed, bytes) => {
                let x = (bits << (64 - 8 * bytes)) as i64 >> (64 - 8 * bytes);
                Scalar::from_integer(ty, x.into()).ok_or(Scalar::I64(x))
            }
            (Kind::Float, 2) => float(half_float(bits as u16)),
            (Kind::Float, 4) => float(f32::from_bits(bits as u32).into()),
            (Kind::Float, _) => float(f64::from_bits(bits)),
        }
    }
}

fn half_float(bits: u16) -> f64 {
    let magnitude = match (bits >> 10 & 31, f64::from(bits & 1023)) {
        (31, 0.0) => f64::INFINITY,
        (31, _) => f64::NAN,
        (0, fraction) => fraction / f64::from(1 << 24),
        (exponent, fraction) => (1024.0 + fraction) * f64::from(1 << exponent) / f64::from(1 << 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

impl Header {
    pub(super) fn parse(text: &str) -> Result<Header, String> {
        let damaged = || "the .npy header is damaged".to_owned();
        let Some((Python::Group(items), "")) = Python::parse(text, 0) else { return Err(damaged()) };
        let entry = |key| items.chunks_exact(2).find(|pair| pair[0] == Python::Text(key)).map(|pair| &pair[1]);
        let fortran_order = match entry("fortran_order") {
            Some(Python::Word("True")) => true,
            Some(Python::Word("False")) => false,
            _ => return Err(damaged()),
        };
        let Some(Python::Group(sizes)) = entry("shape") else { return Err(damaged()) };
        // Python 2 marks long integers.
        let size =
            |size: &Python| if let Python::Word(word) = size { word.trim_end_matches('L').parse().ok() } else { None };
        let shape = sizes.iter().map(size).collect::<Option<_>>().ok_or_else(damaged)?;
        let mut header = Header { fields: Vec::new(), element_bytes: 0, fortran_order, shape };
        header.add_fields(entry("descr").ok_or_else(damaged)?)?;
        Ok(header)
    }

    fn add_fields(&mut self, description: &Python) -> Result<(), String> {
        let unknown = || "the elements are records of a kind that is not supported".to_owned();
        match description {
            Python::Text(name) => {
                let field = Field::parse(name, self.element_bytes)?;
                self.fields.push(field);
                self.element_bytes += field.bytes;
            }
            Python::Group(members) => {
                for member in members {
                    let Python::Group(parts) = member else { return Err(unknown()) };
                    match parts.as_slice() {
                        [Python::Text(""), Python::Text(padding)] if padding.starts_with("|V") => {
                            self.element_bytes += usize::from(padding[2..].parse::<u16>().map_err(|_| unknown())?);
                        }
                        [_, ty] => self.add_fields(ty)?,
                        _ => return Err(unknown()),
                    }
                }
            }
            Python::Word(_) => return Err(unknown()),
        }
        Ok(())
    }
}

/// As much of a Python literal as a header needs. A dictionary is the group of its keys and values in turn.
#[derive(PartialEq)]
enum Python<'a> {
    Text(&'a str),
    Word(&'a str),
    Group(Vec<Python<'a>>),
}

impl<'a> Python<'a> {
    /// Gives the literal and what follows it, without white space.
    fn parse(text: &'a str, depth: usize) -> Option<(Self, &'a str)> {
        const DEEPEST: usize = 32;
        let text = text.trim_start();
        let close = match text.chars().next()? {
            '(' => ')',
            '[' => ']',
            '{' => '}',
            quote @ ('\'' | '"') => {
                return text[1..].split_once(quote).map(|(inside, rest)| (Python::Text(inside), rest.trim_start()));
            }
            _ => {
                let (word, rest) = text.split_at(text.find(|c: char| !c.is_ascii_alphanumeric())?);
                return (!word.is_empty()).then(|| (Python::Word(word), rest.trim_start()));
            }
        };
        if depth >= DEEPEST {
            return None;
        }
        let (mut items, mut rest) = (Vec::new(), text[1..].trim_start());
        loop {
            if let Some(rest) = rest.strip_prefix(close) {
                return Some((Python::Group(items), rest.trim_start()));
            }
            let (item, after) = Self::parse(rest, depth + 1)?;
            items.push(item);
            rest = if after.starts_with(close) { after } else { after.strip_prefix([',', ':'])?.trim_start() };
        }
    }
}
