//! The built-ins on whole arrays.

use super::datum::{Array, Datum, indices};
use super::machine::Machine;
use super::nests::of_nothing;
use super::operations::{binary, scalar_of};
use super::{Outcome, Stop};
use crate::{Builtin, Code, Comparison, Literal, Reduction, Type, scalar};

impl Machine<'_> {
    pub(super) fn builtin(&mut self, name: Builtin, result: &Type, data: &[Datum]) -> Outcome<Datum> {
        match name {
            Builtin::Fill => {
                let sizes = indices(&data[1..])?;
                if let Some(size) = sizes.iter().find(|size| **size < 0) {
                    return Err(Stop::new(Code::Shape, format!("the size {size} is negative")));
                }
                Ok(Array::filled(sizes.into_iter().map(|size| 0..size).collect(), data[0].clone())?.into())
            }
            Builtin::Map => data[1].array()?.try_map(|element| self.apply(&data[0], [element.clone()])),
            Builtin::Reduce => {
                let mut elements = data[2].array()?.elements.iter();
                elements.try_fold(data[1].clone(), |total, element| self.apply(&data[0], [total, element.clone()]))
            }
            Builtin::Scan => {
                let mut total = data[1].clone();
                data[2].array()?.try_map(|element| {
                    total = self.apply(&data[0], [std::mem::take(&mut total), element.clone()])?;
                    Ok(total.clone())
                })
            }
            Builtin::Filter => {
                let mut kept = Vec::new();
                for element in &data[1].array()?.elements {
                    if self.apply(&data[0], [element.clone()])?.flag()? {
                        kept.push(element.clone());
                    }
                }
                Ok(Array::list(kept).into())
            }
            Builtin::Sort => Ok(sort(data[0].array()?)),
            Builtin::ArgMin => first_extreme(name, Comparison::Lt, data[0].array()?),
            Builtin::ArgMax => first_extreme(name, Comparison::Gt, data[0].array()?),
            Builtin::Sum => self.total(Reduction::Sum, result, &data[0]),
            Builtin::Prod => self.total(Reduction::Prod, result, &data[0]),
            Builtin::Min => self.total(Reduction::Min, result, &data[0]),
            Builtin::Max => self.total(Reduction::Max, result, &data[0]),
            Builtin::Any => self.total(Reduction::Any, result, &data[0]),
            Builtin::All => self.total(Reduction::All, result, &data[0]),
        }
    }

    fn total(&self, reduction: Reduction, result: &Type, array: &Datum) -> Outcome<Datum> {
        let (ty, elements) = (scalar_of(result, self.types())?, &array.array()?.elements);
        if elements.is_empty() {
            of_nothing(reduction)?;
        }
        let identity = Datum::scalar(ty, reduction.identity(ty));
        elements.iter().try_fold(identity, |total, element| binary(reduction.operator(), &total, element))
    }
}

/// Ascending, with -0.0 before 0.0 and NaN last.
pub(super) fn sort(array: &Array) -> Datum {
    let mut elements = array.elements.clone();
    elements.sort_by(|left, right| match (left.literal(), right.literal()) {
        (Some(Literal::Bool(x)), Some(Literal::Bool(y))) => x.cmp(&y),
        (Some(Literal::Integer(x)), Some(Literal::Integer(y))) => x.cmp(&y),
        (Some(Literal::Float(x)), Some(Literal::Float(y))) => {
            let (x, y) = (f64::from_bits(x), f64::from_bits(y));
            x.is_nan().cmp(&y.is_nan()).then(x.total_cmp(&y))
        }
        (x, y) => x.is_some().cmp(&y.is_some()),
    });
    Array::list(elements).into()
}

fn first_extreme(name: Builtin, beats: Comparison, array: &Array) -> Outcome<Datum> {
    let mut best = None;
    for (index, element) in array.bounds[0].clone().zip(&array.elements) {
        let (_, value) = element.typed()?;
        if scalar::compare(Comparison::Ne, value, value) {
            return Ok(index.into());
        }
        if best.is_none_or(|(_, best)| scalar::compare(beats, value, best)) {
            best = Some((index, value));
        }
    }
    best.map(|(index, _)| index.into()).ok_or_else(|| Stop::new(Code::Empty, format!("`{name}` of no elements")))
}
