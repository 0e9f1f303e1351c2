//! The signatures of the operations that only vectors have.

use super::scalars::Class;
use super::signature::{Signature, Subject, signature};
use crate::{Reduction, Scalar, Type, WIDEST_GAP};

fn vector(ty: &Type) -> Result<(Scalar, u32), String> {
    if let Type::Vector(scalar, lanes) = ty { Ok((*scalar, *lanes)) } else { Err(format!("needs a vector, not {ty}")) }
}

impl Subject<'_> {
    pub fn splat(&self) -> Result<Signature, String> {
        Ok(signature([Type::Scalar(vector(self.result()?)?.0)], [self.result()?.clone()]))
    }

    pub fn iota(&self) -> Result<Signature, String> {
        vector(self.result()?)?;
        Ok(signature([], [Class::Integer.admit(self.result()?)?]))
    }

    pub fn reverse(&self) -> Result<Signature, String> {
        vector(self.result()?)?;
        Ok(signature([self.result()?.clone()], [self.result()?.clone()]))
    }

    pub fn lead(&self, lanes: usize) -> Result<Signature, String> {
        if !lanes.is_power_of_two() {
            return Err(format!("needs a power of two of lanes, not {lanes}"));
        }
        let array = self.array_with(0)?;
        Ok(signature([vec![array.clone()], vec![Type::I64; array.rank()]].concat(), [Type::I64]))
    }

    pub fn reduce_lanes(&self, reduction: Reduction) -> Result<Signature, String> {
        let ty = super::arrays::reduction_class(reduction).admit(self.operand(0)?)?;
        Ok(signature([ty.clone()], [Type::Scalar(vector(&ty)?.0)]))
    }

    /// The array with its mask and subscripts, and the element.
    pub fn access_lanes(&self, gap: u8, down: bool) -> Result<(Vec<Type>, Vec<Type>), String> {
        let (array, (_, lanes)) = (self.array_with(0)?, vector(self.operand(1)?)?);
        if gap > WIDEST_GAP || down && (gap == 0 || array.rank() < 2) {
            return Err(format!("needs a gap of at most {WIDEST_GAP}, and for `down` a gap and two dimensions"));
        }
        let subscript = |dim: usize| match self.operands.get(2 + dim) {
            Some(Type::Vector(..)) if gap == 0 => Type::Vector(Scalar::I64, lanes),
            _ => Type::I64,
        };
        let address =
            [array.clone(), Type::Vector(Scalar::Bool, lanes)].into_iter().chain((0..array.rank()).map(subscript));
        let widen = |leaf: &Type| leaf.scalar().map(|scalar| Type::Vector(scalar, lanes));
        let element = array.element_leaves().iter().map(widen).collect::<Option<_>>();
        Ok((address.collect(), element.ok_or("needs an array whose leaves are scalars")?))
    }
}
