//! Slices, parts, transposes and joins. Here each is a new array, and none a view.

use super::datum::{Array, Datum, in_dimension, size};
use super::{Outcome, Stop};
use crate::{Code, Cut};

/// `operands` holds an index, or `from, to`, for each cut.
pub(super) fn slice(array: &Array, cuts: &[Cut], operands: &[i64]) -> Outcome<Datum> {
    let (mut corner, mut bounds, mut rest) = (Vec::new(), Vec::new(), operands);
    for (dim, (cut, range)) in cuts.iter().zip(&array.bounds).enumerate() {
        let outside = |part: String| {
            Stop::new(Code::Bounds, format!("{part} is outside {range:?}{}", in_dimension(dim, cuts.len())))
        };
        match (cut, rest) {
            (Cut::Index, &[index, ref others @ ..]) => {
                if !range.contains(&index) {
                    return Err(outside(format!("index {index}")));
                }
                corner.push(index);
                rest = others;
            }
            (Cut::Range, &[from, to, ref others @ ..]) => {
                if to < from {
                    return Err(Stop::new(Code::Bounds, format!("the slice {from}..{to} ends before it starts")));
                }
                if from < range.start || range.end < to {
                    return Err(outside(format!("the slice {from}..{to}")));
                }
                corner.push(from);
                bounds.push(0..to - from);
                rest = others;
            }
            _ => return Err(Stop::expected("more operands")),
        }
    }
    let element = |point: &mut [i64]| {
        let mut source = corner.clone();
        let kept = source.iter_mut().zip(cuts).filter(|(_, cut)| **cut == Cut::Range);
        kept.zip(point).for_each(|((index, _), step)| *index += *step);
        array.get(&source).cloned()
    };
    Ok(Array::generate(bounds, element)?.into())
}

pub(super) fn transpose(array: &Array) -> Outcome<Datum> {
    let element = |point: &mut [i64]| {
        point.reverse();
        array.get(point).cloned()
    };
    Ok(Array::generate(array.bounds.iter().rev().cloned().collect(), element)?.into())
}

pub(super) fn partition(array: &Array, dim: usize, index: i64) -> Outcome<Datum> {
    let range = &array.bounds[dim];
    if index < range.start || range.end < index {
        let message = format!("cannot partition {range:?} at {index}{}", in_dimension(dim, array.bounds.len()));
        return Err(Stop::new(Code::Bounds, message));
    }
    let part = |range| {
        let mut bounds = array.bounds.clone();
        bounds[dim] = range;
        Array::generate(bounds, |point| array.get(point).cloned()).map(Datum::from)
    };
    Ok(Datum::group(vec![part(range.start..index)?, part(index..range.end)?]))
}

pub(super) fn combine(first: &Array, second: &Array, dim: usize) -> Outcome<Datum> {
    for (other, (left, right)) in first.bounds.iter().map(size).zip(second.bounds.iter().map(size)).enumerate() {
        if other != dim && left != right {
            let message = format!("cannot combine arrays of sizes {left} and {right} in dimension {other}");
            return Err(Stop::new(Code::Shape, message));
        }
    }
    let mut bounds = first.bounds.clone();
    bounds[dim].end += size(&second.bounds[dim]) as i64;
    let element = |point: &mut [i64]| {
        if point[dim] < first.bounds[dim].end {
            return first.get(point).cloned();
        }
        point[dim] -= size(&first.bounds[dim]) as i64;
        for ((index, left), right) in point.iter_mut().zip(&first.bounds).zip(&second.bounds) {
            *index += right.start - left.start;
        }
        second.get(point).cloned()
    };
    Ok(Array::generate(bounds, element)?.into())
}
