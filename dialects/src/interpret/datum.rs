//! The values that the interpreter computes with.

use std::ops::Range;
use std::rc::Rc;

use super::code::ProcedureId;
use super::tables::Tables;
use super::{Outcome, Stop};
use crate::{BOUND_LIMIT, Code, Literal, Scalar, Type, scalar};

/// A larger array is `memory`.
const MOST_ELEMENTS: u64 = 1 << 28;

#[derive(Clone, Default)]
pub enum Datum {
    /// A null handle, an element that is not yet defined, or a value after its last use.
    #[default]
    Absent,
    /// An integer, extended to 64 bits, or the bits of an `f64`. See [`Datum::scalar`] and [`Datum::literal`].
    Scalar(Scalar, u64),
    Tuple(Rc<Vec<Datum>>),
    Array(Rc<Array>),
    Closure(Rc<Closure>),
    /// One of a group of tables.
    Table(u32, Rc<Tables>),
    Handle(Rc<Held>),
}

#[derive(Clone)]
pub struct Array {
    /// No range ends below its start.
    pub bounds: Vec<Range<i64>>,
    /// In row-major order.
    pub elements: Vec<Datum>,
}

#[derive(Clone)]
pub struct Closure {
    pub(super) procedure: ProcedureId,
    pub(super) types: Rc<[Type]>,
    pub(super) captures: Held,
}

/// Values that may be a link in a chain of any length, which dropping must not follow on a fixed stack.
#[derive(Clone, Default)]
pub struct Held(pub(super) Vec<Datum>);

impl Drop for Held {
    fn drop(&mut self) {
        with_room(|| self.0.clear());
    }
}

/// Runs one level of a recursion that has no bound.
pub(super) fn with_room<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, level)
}

impl Datum {
    /// `value` as a `ty`.
    pub fn scalar(ty: Scalar, value: Literal) -> Datum {
        Datum::exact(ty, scalar::convert(value, ty))
    }

    /// `value` is already a `ty`.
    pub(super) fn exact(ty: Scalar, value: Literal) -> Datum {
        let bits = match value {
            Literal::Bool(flag) => flag.into(),
            Literal::Integer(n) => n as u64,
            Literal::Float(bits) => bits,
        };
        Datum::Scalar(ty, bits)
    }

    pub fn literal(&self) -> Option<Literal> {
        let Datum::Scalar(ty, bits) = *self else { return None };
        Some(match ty {
            Scalar::Bool => Literal::Bool(bits != 0),
            Scalar::U8 | Scalar::U32 | Scalar::U64 => Literal::Integer(bits.into()),
            Scalar::I32 | Scalar::I64 => Literal::Integer((bits as i64).into()),
            Scalar::F32 | Scalar::F64 => Literal::Float(bits),
        })
    }

    /// The one value, or else the tuple of them.
    pub fn group(mut members: Vec<Datum>) -> Datum {
        if members.len() == 1 { members.remove(0) } else { Datum::Tuple(Rc::new(members)) }
    }

    /// The inverse of [`Datum::group`].
    pub fn leaves(self) -> Vec<Datum> {
        if let Datum::Tuple(members) = self { Rc::unwrap_or_clone(members) } else { vec![self] }
    }

    pub(super) fn typed(&self) -> Outcome<(Scalar, Literal)> {
        match (self, self.literal()) {
            (Datum::Scalar(ty, _), Some(literal)) => Ok((*ty, literal)),
            _ => Err(Stop::expected("a scalar")),
        }
    }

    pub(super) fn index(&self) -> Outcome<i64> {
        if let Datum::Scalar(_, bits) = self { Ok(*bits as i64) } else { Err(Stop::expected("an integer")) }
    }

    pub(super) fn flag(&self) -> Outcome<bool> {
        Ok(self.index()? != 0)
    }

    pub(super) fn array(&self) -> Outcome<&Array> {
        if let Datum::Array(array) = self { Ok(array) } else { Err(Stop::expected("an array")) }
    }

    /// Copies the array first, unless this is its sole owner.
    pub(super) fn array_mut(&mut self) -> Outcome<&mut Array> {
        if let Datum::Array(array) = self { Ok(Rc::make_mut(array)) } else { Err(Stop::expected("an array")) }
    }
}

impl From<i64> for Datum {
    fn from(value: i64) -> Self {
        Datum::Scalar(Scalar::I64, value as u64)
    }
}

impl From<bool> for Datum {
    fn from(value: bool) -> Self {
        Datum::Scalar(Scalar::Bool, value.into())
    }
}

impl From<Array> for Datum {
    fn from(array: Array) -> Self {
        Datum::Array(Rc::new(array))
    }
}

pub(super) fn indices(data: &[Datum]) -> Outcome<Vec<i64>> {
    data.iter().map(Datum::index).collect()
}

/// From `lo, hi` for each dimension in turn.
pub(super) fn ranges(data: &[Datum]) -> Outcome<Vec<Range<i64>>> {
    Ok(indices(data)?.chunks_exact(2).map(|pair| pair[0]..pair[1].max(pair[0])).collect())
}

pub(super) fn size(range: &Range<i64>) -> u64 {
    range.end.abs_diff(range.start)
}

/// The number of points in a box, if an array can have those bounds.
pub(super) fn volume(bounds: &[Range<i64>]) -> Outcome<usize> {
    let mut ends = bounds.iter().flat_map(|range| [range.start, range.end]);
    if let Some(end) = ends.find(|end| !(-BOUND_LIMIT..=BOUND_LIMIT).contains(end)) {
        return Err(Stop::new(Code::Memory, format!("the array bound {end} is beyond ±2^60")));
    }
    match bounds.iter().map(size).fold(1, u64::saturating_mul) {
        count @ ..=MOST_ELEMENTS => Ok(count as usize),
        _ => Err(too_large(bounds)),
    }
}

fn too_large(bounds: &[Range<i64>]) -> Stop {
    Stop::new(Code::Memory, format!("an array with bounds {bounds:?} is too large to hold"))
}

/// Where a point lies in a row-major box.
pub(super) fn offset(bounds: &[Range<i64>], point: &[i64]) -> Outcome<usize> {
    let mut offset = 0_usize;
    for (dim, (range, index)) in bounds.iter().zip(point).enumerate() {
        if !range.contains(index) {
            let message = format!("index {index} is outside {range:?}{}", in_dimension(dim, bounds.len()));
            return Err(Stop::new(Code::Bounds, message));
        }
        // This wraps only if a later dimension is empty.
        offset = offset.wrapping_mul(size(range) as usize).wrapping_add((index - range.start) as usize);
    }
    Ok(offset)
}

/// The inverse of [`offset`].
pub(super) fn point(bounds: &[Range<i64>], mut offset: usize) -> Vec<i64> {
    let mut point = vec![0; bounds.len()];
    for (index, range) in point.iter_mut().zip(bounds).rev() {
        *index = range.start + (offset % size(range) as usize) as i64;
        offset /= size(range) as usize;
    }
    point
}

/// Ends a message about one dimension, where there are several.
pub(super) fn in_dimension(dim: usize, rank: usize) -> String {
    if rank > 1 { format!(" in dimension {dim}") } else { String::new() }
}

impl Array {
    pub(super) fn filled(bounds: Vec<Range<i64>>, element: Datum) -> Outcome<Array> {
        let count = volume(&bounds)?;
        let mut elements = Vec::new();
        elements.try_reserve_exact(count).map_err(|_| too_large(&bounds))?;
        elements.resize(count, element);
        Ok(Array { bounds, elements })
    }

    pub(super) fn generate(
        bounds: Vec<Range<i64>>,
        mut element: impl FnMut(&mut [i64]) -> Outcome<Datum>,
    ) -> Outcome<Array> {
        let mut array = Array::filled(bounds, Datum::Absent)?;
        for (offset, place) in array.elements.iter_mut().enumerate() {
            *place = element(&mut point(&array.bounds, offset))?;
        }
        Ok(array)
    }

    /// Of rank 1, indexed from 0.
    pub(super) fn list(elements: Vec<Datum>) -> Array {
        Array { bounds: std::iter::once(0..elements.len() as i64).collect(), elements }
    }

    pub(super) fn get(&self, point: &[i64]) -> Outcome<&Datum> {
        Ok(&self.elements[offset(&self.bounds, point)?])
    }

    pub(super) fn map(&self, element: impl FnMut(Datum) -> Datum) -> Array {
        Array { bounds: self.bounds.clone(), elements: self.elements.iter().cloned().map(element).collect() }
    }

    pub(super) fn try_map(&self, element: impl FnMut(&Datum) -> Outcome<Datum>) -> Outcome<Datum> {
        let elements = self.elements.iter().map(element).collect::<Outcome<_>>()?;
        Ok(Array { bounds: self.bounds.clone(), elements }.into())
    }
}
