//! The signatures of operations on scalars, which on buffers also work on each lane of a vector.

use super::signature::{Signature, Subject, signature};
use super::types::{ANY, agree};
use crate::{BinaryOp, Level, Literal, Scalar, Type, UnaryOp};

/// A set of scalar types.
#[derive(Clone, Copy)]
pub(super) enum Class {
    Any,
    Bool,
    Number,
    Integer,
    Float,
    Bits,
}

impl Class {
    /// `ty`, if it or its lanes are in the class.
    pub fn admit(self, ty: &Type) -> Result<Type, String> {
        let (name, holds): (_, fn(Scalar) -> bool) = match self {
            Class::Any => ("a scalar", |_| true),
            Class::Bool => ("a bool", |scalar| scalar == Scalar::Bool),
            Class::Number => ("a number", |scalar| scalar != Scalar::Bool),
            Class::Integer => ("an integer", Scalar::is_integer),
            Class::Float => ("a float", Scalar::is_float),
            Class::Bits => ("an integer or a bool", |scalar| !scalar.is_float()),
        };
        match ty {
            Type::Scalar(scalar) | Type::Vector(scalar, _) if holds(*scalar) => Ok(ty.clone()),
            Type::Parameter(_) => Ok(ty.clone()),
            _ => Err(format!("needs {name}, not {ty}")),
        }
    }
}

/// `scalar`, in as many lanes as `ty` has.
pub(super) fn in_lanes_of(ty: &Type, scalar: Scalar) -> Type {
    if let Type::Vector(_, lanes) = ty { Type::Vector(scalar, *lanes) } else { Type::Scalar(scalar) }
}

fn innermost(mut ty: &Type) -> &Type {
    while let Type::Array(_, element) = ty {
        ty = element;
    }
    ty
}

impl Subject<'_> {
    pub fn check_literal(&self, value: Literal, ty: &Type) -> Result<(), String> {
        let fits = match (value, ty) {
            (_, Type::Parameter(_)) | (Literal::Integer(0), Type::Handle) => true,
            (_, Type::Scalar(scalar) | Type::Vector(scalar, _)) => match value {
                Literal::Bool(_) => *scalar == Scalar::Bool,
                Literal::Float(_) => scalar.is_float(),
                // In `fun` it may be the source's literal, at an instance that is yet to be refused.
                Literal::Integer(n) => {
                    let in_range = scalar.range().is_none_or(|(least, most)| (least..=most).contains(&n));
                    *scalar != Scalar::Bool && (in_range || self.module.level == Level::Fun)
                }
            },
            _ => false,
        };
        if fits { Ok(()) } else { Err(format!("holds {value}, which is not a value of {ty}")) }
    }

    pub fn constant(&self, value: Literal) -> Result<Signature, String> {
        self.check_literal(value, self.result()?)?;
        Ok(signature([], [ANY]))
    }

    pub fn unary(&self, op: UnaryOp) -> Result<Signature, String> {
        use UnaryOp::*;
        let class = match op {
            Not => Class::Bool,
            Neg | Abs => Class::Number,
            TrailingZeros => Class::Integer,
            Sqrt | Exp | Log | Sin | Cos | Tan | Tanh | Floor | Ceil | IsNan => Class::Float,
        };
        let ty = self.operand(0)?;
        class.admit(if op == Neg && self.module.level == Level::Fun { innermost(ty) } else { ty })?;
        Ok(signature([ty.clone()], [if op == IsNan { in_lanes_of(ty, Scalar::Bool) } else { ty.clone() }]))
    }

    pub fn binary(&self, op: BinaryOp) -> Result<Signature, String> {
        use BinaryOp::*;
        let class = match op {
            Add | Sub | Mul | Mod | Pow => Class::Number,
            Div | Atan2 => Class::Float,
            FloorDiv | Shl | Shr | Quotient | Remainder => Class::Integer,
            And | Or | Xor => Class::Bits,
            Min | Max => Class::Any,
        };
        let ty = self.result()?;
        if self.module.level != Level::Fun || !matches!(op, Add | Sub | Mul | Div) {
            return Ok(signature(vec![class.admit(ty)?; 2], [ty.clone()]));
        }
        class.admit(innermost(ty))?;
        // One side may be an element, at any depth, that goes with every element of the other.
        let is_part = |side: &Type| std::iter::successors(Some(ty), |ty| ty.element()).any(|part| agree(part, side));
        let (left, right) = (self.operand(0)?, self.operand(1)?);
        let by_element = is_part(left) && is_part(right) && (agree(left, ty) || agree(right, ty));
        let operands = if by_element { [left, right] } else { [ty, ty] };
        Ok(signature(operands.map(Type::clone), [ty.clone()]))
    }

    pub fn compare(&self) -> Result<Signature, String> {
        let ty = Class::Any.admit(self.operand(0)?)?;
        Ok(signature([ty.clone(), ty.clone()], [in_lanes_of(&ty, Scalar::Bool)]))
    }

    pub fn convert(&self) -> Result<Signature, String> {
        let from = Class::Any.admit(self.operand(0)?)?;
        let to = match Class::Any.admit(self.result()?)? {
            Type::Scalar(scalar) | Type::Vector(scalar, _) => in_lanes_of(&from, scalar),
            generic => generic,
        };
        Ok(signature([from], [to]))
    }

    /// One `bool` may choose between whole vectors.
    pub fn select(&self) -> Result<Signature, String> {
        let ty = Class::Any.admit(self.result()?)?;
        let condition = if *self.operand(0)? == Type::BOOL { Type::BOOL } else { in_lanes_of(&ty, Scalar::Bool) };
        Ok(signature([condition, ty.clone(), ty.clone()], [ty]))
    }

    pub fn fma(&self) -> Result<Signature, String> {
        let ty = Class::Float.admit(self.result()?)?;
        Ok(signature(vec![ty.clone(); 3], [ty]))
    }
}
