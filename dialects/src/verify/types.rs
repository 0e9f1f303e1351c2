//! Which types a level allows, and when two types agree.

use crate::{Level, Type};

/// Agrees with every type.
pub(super) const ANY: Type = Type::Parameter(0);

pub(super) fn is_generic(ty: &Type) -> bool {
    matches!(ty, Type::Parameter(_))
}

pub(super) fn agree(left: &Type, right: &Type) -> bool {
    // Parts are shared, so a type can be far larger than the program that made it.
    std::ptr::eq(left, right)
        || match (left, right) {
            (Type::Parameter(_), _) | (_, Type::Parameter(_)) => true,
            (Type::Tuple(left), Type::Tuple(right)) => all_agree(left, right),
            (Type::Array(m, left), Type::Array(n, right)) | (Type::Table(m, left), Type::Table(n, right)) => {
                m == n && agree(left, right)
            }
            (Type::Function(xs, left), Type::Function(ys, right)) => all_agree(xs, ys) && agree(left, right),
            _ => left == right,
        }
}

pub(super) fn all_agree(left: &[Type], right: &[Type]) -> bool {
    left.len() == right.len() && left.iter().zip(right).all(|(left, right)| agree(left, right))
}

/// The type with no tuple directly in a tuple.
pub(super) fn flatten(ty: &Type) -> Type {
    ty.map(&mut |ty| Type::group(ty.leaves()))
}

/// Whether a value may have this type, in a function with so many type parameters.
pub(super) fn check_value(ty: &Type, level: Level, parameters: u32) -> Result<(), String> {
    let all = |types: &[Type]| types.iter().try_for_each(|ty| check_value(ty, level, parameters));
    let group = |ty: &Type| match ty {
        Type::Tuple(members) => all(members),
        _ => check_value(ty, level, parameters),
    };
    match ty {
        Type::Scalar(_) | Type::Handle => Ok(()),
        Type::Array(1.., element) => group(element),
        Type::Tuple(members) if level == Level::Fun => all(members),
        Type::Parameter(index) if *index < parameters => Ok(()),
        Type::Parameter(_) => Err(format!("the type parameter {ty} is not declared")),
        Type::Table(1.., element) if level != Level::Buffers => group(element),
        Type::Function(inputs, result) if level != Level::Buffers => all(inputs).and_then(|()| group(result)),
        Type::Vector(_, 2 | 4 | 8 | 16 | 32 | 64) if level == Level::Buffers => Ok(()),
        Type::Array(..) | Type::Tuple(_) | Type::Table(..) | Type::Function(..) | Type::Vector(..) => {
            Err(format!("the type {ty} is not allowed in `{level}`"))
        }
    }
}
