//! The operations that have no region and make no jump.

use std::rc::Rc;

use super::datum::{Array, Closure, Datum, Held, indices, ranges};
use super::machine::Machine;
use super::shapes::Expected;
use super::{Outcome, Stop, arrays, builtins};
use crate::{BinaryOp, Code, OpKind, Scalar, Type, UnaryOp, scalar};

impl Machine<'_> {
    /// Gives several results as a tuple. `ty` is the type of the first.
    pub(super) fn compute(&mut self, kind: &OpKind, ty: Option<&Type>, data: &mut Vec<Datum>) -> Outcome<Datum> {
        let ty = ty.unwrap_or(&Type::Handle);
        let from_zero = |sizes: &[usize]| sizes.iter().map(|&size| 0..size as i64).collect();
        Ok(match kind {
            OpKind::Const { .. } if matches!(ty, Type::Handle) => Datum::Absent,
            OpKind::Const { value } => Datum::scalar(scalar_of(ty, self.types())?, *value),
            OpKind::Unary { op } => unary(*op, &data[0])?,
            OpKind::Binary { op } => binary(*op, &data[0], &data[1])?,
            OpKind::Compare { op } => scalar::compare(*op, data[0].typed()?.1, data[1].typed()?.1).into(),
            OpKind::Convert => Datum::scalar(scalar_of(ty, self.types())?, data[0].typed()?.1),
            OpKind::Select => data.swap_remove(if data[0].flag()? { 1 } else { 2 }),
            OpKind::Fma => {
                let (ty, x) = data[0].typed()?;
                let result = scalar::fma(ty, x, data[1].typed()?.1, data[2].typed()?.1);
                Datum::exact(ty, result.ok_or_else(|| Stop::expected("floats"))?)
            }
            OpKind::Check { code, message } if !data[0].flag()? => {
                let fill = |text: String, detail: i64| text.replacen("{}", &detail.to_string(), 1);
                return Err(Stop::new(*code, indices(&data[1..])?.into_iter().fold(message.clone(), fill)));
            }
            OpKind::Where if !data[0].flag()? => return Err(Stop::Undefined),
            OpKind::Check { .. } | OpKind::Where | OpKind::Declare { .. } => Datum::Absent,

            OpKind::Tuple => Datum::Tuple(Rc::new(std::mem::take(data))),
            OpKind::Member { index } => match &data[0] {
                Datum::Tuple(members) if *index < members.len() => members[*index].clone(),
                _ => return Err(Stop::expected("a tuple")),
            },
            OpKind::Builtin { name } => self.builtin(*name, ty, data)?,
            OpKind::Shape { path, dim, what } => {
                Expected::new(path, *dim, &data[1..])?.check(&data[0], what).map(|()| Datum::Absent)?
            }
            OpKind::Closure { callee, types } => {
                let (procedure, types) = (self.program.find(callee)?, self.instantiate(types));
                Datum::Closure(Rc::new(Closure { procedure, types, captures: Held(std::mem::take(data)) }))
            }
            OpKind::Tabulate => match &data[..] {
                [Datum::Table(..)] => return Err(Stop::new(Code::Extent, "no box is known to hold this field")),
                [Datum::Table(which, tables), bounds @ ..] => {
                    tables.tabulate(self, *which as usize, &ranges(bounds)?)?
                }
                _ => return Err(Stop::expected("a table")),
            },

            OpKind::Lower { dim } => data[0].array()?.bounds[*dim].start.into(),
            OpKind::Upper { dim } => data[0].array()?.bounds[*dim].end.into(),
            OpKind::Read { miss, .. } => {
                let point = indices(&data[1..])?;
                match data[0].array()?.get(&point).map_err(|stop| stop.on_miss(*miss))? {
                    Datum::Absent => return Err(Stop::new(Code::Gap, format!("element {point:?} has no value yet"))),
                    element => element.clone(),
                }
            }
            OpKind::Slice { cuts, miss, .. } => {
                arrays::slice(data[0].array()?, cuts, &indices(&data[1..])?).map_err(|stop| stop.on_miss(*miss))?
            }
            OpKind::Transpose => arrays::transpose(data[0].array()?)?,
            OpKind::Partition { dim, .. } => arrays::partition(data[0].array()?, *dim, data[1].index()?)?,
            OpKind::Combine { dim } => arrays::combine(data[0].array()?, data[1].array()?, *dim)?,
            OpKind::Copy { .. } | OpKind::Own => data.remove(0),
            OpKind::Literal { sizes } => {
                let leaves = data.len() / sizes.iter().product::<usize>().max(1);
                let elements = data.chunks(leaves.max(1)).map(|leaves| Datum::group(leaves.to_vec())).collect();
                Array { bounds: from_zero(sizes), elements }.into()
            }
            OpKind::Constants { sizes, elements } => {
                let ty = scalar_of(ty, self.types())?;
                let elements = elements.iter().map(|element| Datum::scalar(ty, *element)).collect();
                Array { bounds: from_zero(sizes), elements }.into()
            }
            OpKind::Uninitialised => Array::filled(ranges(data)?, Datum::Absent)?.into(),
            OpKind::Null => Array::filled(vec![0..0; ty.rank()], Datum::Absent)?.into(),
            OpKind::Pack => Datum::Handle(Rc::new(Held(std::mem::take(data)))),
            OpKind::Unpack => match &data[0] {
                Datum::Handle(held) => Datum::group(held.0.clone()),
                _ => return Err(Stop::expected("a handle that is not null")),
            },
            OpKind::Runtime { name, .. } => match &data[..] {
                [array] if name.starts_with("sort_") => builtins::sort(array.array()?),
                _ => return Err(Stop::new(Code::Input, format!("the interpreter has no runtime function `{name}`"))),
            },

            OpKind::If
            | OpKind::For { .. }
            | OpKind::While
            | OpKind::Call { .. }
            | OpKind::ResultShape { .. }
            | OpKind::Apply
            | OpKind::Recur { .. }
            | OpKind::Define { .. }
            | OpKind::Fields
            | OpKind::Lookup { .. }
            | OpKind::Build { .. }
            | OpKind::Update { .. }
            | OpKind::Reduce { .. }
            | OpKind::Emit { .. } => return Err(Stop::expected("an instruction of its own")),
            OpKind::Alloc { .. }
            | OpKind::Scratch { .. }
            | OpKind::Load { .. }
            | OpKind::Store { .. }
            | OpKind::Rebound
            | OpKind::Retain
            | OpKind::Release
            | OpKind::IsSole
            | OpKind::CheckStack
            | OpKind::Parallel
            | OpKind::Fork
            | OpKind::Splat
            | OpKind::Iota
            | OpKind::Reverse
            | OpKind::Lead { .. }
            | OpKind::ReduceLanes { .. }
            | OpKind::LoadLanes { .. }
            | OpKind::StoreLanes { .. } => return Err(Stop::expected("buffers")),
        })
    }
}

/// The scalar type that a type is, or that its elements are, given the function's type arguments.
pub(super) fn scalar_of(ty: &Type, arguments: &[Type]) -> Outcome<Scalar> {
    match ty {
        Type::Scalar(scalar) => Ok(*scalar),
        Type::Array(_, element) => scalar_of(element, arguments),
        Type::Parameter(index) if (*index as usize) < arguments.len() => scalar_of(&arguments[*index as usize], &[]),
        _ => Err(Stop::expected("a scalar type")),
    }
}

fn unary(op: UnaryOp, operand: &Datum) -> Outcome<Datum> {
    if let Datum::Array(array) = operand {
        return array.try_map(|element| unary(op, element));
    }
    let (ty, value) = operand.typed()?;
    let result = scalar::unary(op, ty, value).ok_or_else(|| Stop::expected("another type"))?;
    Ok(Datum::exact(if op == UnaryOp::IsNan { Scalar::Bool } else { ty }, result))
}

pub(super) fn binary(op: BinaryOp, left: &Datum, right: &Datum) -> Outcome<Datum> {
    match (left, right) {
        (Datum::Array(left), Datum::Array(right)) => {
            if left.bounds != right.bounds {
                let message = format!("the arrays have different bounds, {:?} and {:?}", left.bounds, right.bounds);
                return Err(Stop::new(Code::Shape, message));
            }
            let elements = left.elements.iter().zip(&right.elements).map(|(x, y)| binary(op, x, y));
            Ok(Array { bounds: left.bounds.clone(), elements: elements.collect::<Outcome<_>>()? }.into())
        }
        (Datum::Array(array), _) => array.try_map(|element| binary(op, element, right)),
        (_, Datum::Array(array)) => array.try_map(|element| binary(op, left, element)),
        _ => {
            let ((ty, x), (_, y)) = (left.typed()?, right.typed()?);
            match (scalar::binary(op, ty, x, y), op) {
                (Some(result), _) => Ok(Datum::exact(ty, result)),
                (None, BinaryOp::Pow) => Err(Stop::new(Code::Divide, format!("the integer power {y} is negative"))),
                (None, _) => Err(Stop::new(Code::Divide, "integer division by zero")),
            }
        }
    }
}
