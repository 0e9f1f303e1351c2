//! The signatures of operations on arrays and tables, and of the instances of nests.

use std::sync::Arc;

use super::require;
use super::scalars::Class;
use super::signature::{Signature, Subject, indices, member, prefixed, signature};
use super::types::{ANY, is_generic};
use crate::{Builtin, Cut, Level, Literal, OpKind, PathStep, Reduction, Scalar, Type};

/// The rank and the element. A type parameter is taken to have the rank that its use implies.
fn array(ty: &Type, implied_rank: usize) -> Result<(usize, Type), String> {
    match ty {
        Type::Array(rank, element) => Ok((*rank, Type::clone(element))),
        Type::Parameter(_) => Ok((implied_rank, ANY)),
        _ => Err(format!("needs an array, not {ty}")),
    }
}

fn table(ty: &Type) -> Result<(usize, Type), String> {
    match ty {
        Type::Table(rank, element) => Ok((*rank, Type::clone(element))),
        _ => Err(format!("needs a table, not {ty}")),
    }
}

fn check_dimension(ty: &Type, dim: usize) -> Result<(), String> {
    if is_generic(ty) || dim < array(ty, 0)?.0 { Ok(()) } else { Err(format!("names dimension {dim} of {ty}")) }
}

fn element_count(sizes: &[usize]) -> usize {
    sizes.iter().fold(1, |count, size| count.saturating_mul(*size))
}

pub(super) fn reduction_class(reduction: Reduction) -> Class {
    match reduction {
        Reduction::Sum | Reduction::Prod => Class::Number,
        Reduction::Min | Reduction::Max => Class::Any,
        Reduction::Any | Reduction::All => Class::Bool,
    }
}

impl Subject<'_> {
    /// The type of the first operand, which must be an array with this dimension.
    pub fn array_with(&self, dim: usize) -> Result<Type, String> {
        check_dimension(self.operand(0)?, dim)?;
        self.operand(0).cloned()
    }

    /// Checks that `path` leads from `start` to arrays with this dimension.
    pub fn follow(&self, start: &Type, path: &[PathStep], dim: usize) -> Result<(), String> {
        let end = path.iter().try_fold(start.clone(), |ty, step| match step {
            PathStep::Each => Ok(array(&ty, 0)?.1),
            PathStep::Member(index) if self.module.level == Level::Fun => member(&ty, *index),
            PathStep::Member(index) => member(&Type::Tuple(ty.leaves().into()), *index),
        });
        check_dimension(&end?, dim)
    }

    pub fn scalar_element(&self) -> Result<Scalar, String> {
        array(self.result()?, 0)?.1.scalar().ok_or_else(|| "gives an array of scalars".to_owned())
    }

    /// The array with its subscripts, and the element.
    pub fn access(&self) -> Result<(Vec<Type>, Vec<Type>), String> {
        let ty = self.operand(0)?;
        let (rank, element) = array(ty, self.operands.len() - 1)?;
        Ok((prefixed(ty, &indices(rank)), self.spread(&element)))
    }

    pub fn slice(&self, cuts: &[Cut]) -> Result<Signature, String> {
        let ty = self.operand(0)?;
        let (rank, element) = array(ty, cuts.len())?;
        let ranges = cuts.iter().filter(|cut| **cut == Cut::Range).count();
        require(cuts.len() == rank && ranges > 0, "needs a cut for each dimension, and a range among them")?;
        Ok(signature(prefixed(ty, &indices(rank + ranges)), [Type::array(ranges, element)]))
    }

    pub fn literal(&self, sizes: &[usize]) -> Result<Signature, String> {
        let (_, element) = array(self.result()?, 0)?;
        let leaves = self.spread(&element);
        let count = element_count(sizes).saturating_mul(leaves.len());
        if count != self.operands.len() {
            return Err(format!("needs {count} operands, not {}", self.operands.len()));
        }
        Ok(signature(leaves.into_iter().cycle().take(count).collect::<Vec<_>>(), [Type::array(sizes.len(), element)]))
    }

    pub fn constants(&self, sizes: &[usize], elements: &[Literal]) -> Result<Signature, String> {
        let element = Type::Scalar(self.scalar_element()?);
        require(element_count(sizes) == elements.len(), "needs as many elements as its sizes give")?;
        elements.iter().try_for_each(|value| self.check_literal(*value, &element))?;
        Ok(signature([], [Type::array(sizes.len(), element)]))
    }

    /// From bounds to an array.
    pub fn new_array(&self) -> Result<Signature, String> {
        let (rank, _) = array(self.result()?, self.operands.len() / 2)?;
        Ok(signature(indices(2 * rank), [ANY]))
    }

    pub fn reduce(&self, reductions: &[Reduction]) -> Result<Signature, String> {
        require(reductions.len() == self.results.len(), "needs one result for each reduction")?;
        for (reduction, ty) in reductions.iter().zip(&self.results) {
            reduction_class(*reduction).admit(ty)?;
        }
        Ok(signature([], self.results.clone()).region([], []))
    }

    pub fn emit(&self, subscripts: usize) -> Result<Signature, String> {
        let misplaced = || "must be in the nest of an `arr.build`, an `arr.update` or an `arr.reduce`".to_owned();
        let owner = self.nest.filter(|owner| !matches!(owner.kind, OpKind::Recur { .. })).ok_or_else(misplaced)?;
        require(subscripts <= self.operands.len(), "has too few operands")?;
        let values = &self.function.values;
        if let OpKind::Reduce { .. } = owner.kind {
            require(subscripts == 0, "has no subscripts in an `arr.reduce`")?;
            return Ok(signature(values.types_of(&owner.results), []));
        }
        let (target, is_update) = (values.ty(owner.result()), matches!(owner.kind, OpKind::Update { .. }));
        let (mut used, mut element) = array(target, subscripts)?;
        while is_update && used < subscripts {
            let Ok((rank, inner)) = array(&element, subscripts - used) else { break };
            (used, element) = (used + rank, inner);
        }
        if used != subscripts {
            return Err(format!("has {subscripts} subscripts, which lead to no element of {target}"));
        }
        let element = self.spread(&element);
        Ok(if is_update && !self.op.regions.is_empty() {
            signature(indices(subscripts), []).region(element.clone(), element)
        } else {
            signature([indices(subscripts), element].concat(), [])
        })
    }

    pub fn recur(&self) -> Result<Signature, String> {
        let as_table = |ty| array(ty, 1).map(|(rank, element)| Type::Table(rank, Arc::new(element)));
        let tables = self.results.iter().map(as_table).collect::<Result<Vec<_>, _>>()?;
        let bounds = indices(2 * tables.iter().map(Type::rank).sum::<usize>());
        Ok(signature(bounds, self.results.clone()).region(tables, []))
    }

    pub fn define(&self, target: usize) -> Result<Signature, String> {
        let owner = self.nest.filter(|owner| matches!(owner.kind, OpKind::Recur { .. }));
        let owner = owner.ok_or("must be in the nest of a `fun.recur`")?;
        let target = owner.results.get(target).ok_or("names an array that its `fun.recur` does not have")?;
        let (rank, element) = array(self.function.values.ty(*target), 1)?;
        Ok(signature(indices(rank), []).region([], self.spread(&element)))
    }

    pub fn fields(&self) -> Result<Signature, String> {
        self.results.iter().try_fold(signature([], self.results.clone()), |signature, ty| {
            let (rank, element) = table(ty)?;
            Ok(signature.region([self.results.clone(), indices(rank)].concat(), self.spread(&element)))
        })
    }

    pub fn lookup(&self) -> Result<Signature, String> {
        let (rank, element) = table(self.operand(0)?)?;
        Ok(signature(prefixed(&ANY, &indices(rank)), self.spread(&element)))
    }

    pub fn tabulate(&self) -> Result<Signature, String> {
        let (rank, element) = table(self.operand(0)?)?;
        let bounds = vec![Type::I64; if self.operands.len() > 1 { 2 * rank } else { 0 }];
        Ok(signature([vec![ANY], bounds].concat(), [Type::array(rank, element)]))
    }

    pub fn builtin(&self, name: Builtin) -> Result<Signature, String> {
        let last = self.operand(self.operands.len().saturating_sub(1))?;
        let element = || array(last, 1).map(|(_, element)| element);
        let row = || element().map(|element| Type::array(1, element));
        let combiner = || element().map(|element| Type::function(vec![element.clone(); 2], element));
        let fold =
            |reduction| Ok::<_, String>(signature([last.clone()], [reduction_class(reduction).admit(&element()?)?]));
        Ok(match name {
            Builtin::Fill => {
                let (value, rank) = (self.operand(0)?, (self.operands.len() - 1).max(1));
                signature(prefixed(value, &indices(rank)), [Type::array(rank, value.clone())])
            }
            Builtin::Map => {
                let (rank, mapped) = array(self.result()?, 1)?;
                let result = Type::array(array(last, rank)?.0, mapped.clone());
                signature([Type::function(vec![element()?], mapped), last.clone()], [result])
            }
            Builtin::Reduce => signature([combiner()?, element()?, row()?], [element()?]),
            Builtin::Scan => signature([combiner()?, element()?, row()?], [row()?]),
            Builtin::Filter => signature([Type::function(vec![element()?], Type::BOOL), row()?], [row()?]),
            Builtin::Sort => signature([Type::array(1, Class::Any.admit(&element()?)?)], [row()?]),
            Builtin::ArgMin | Builtin::ArgMax => {
                signature([Type::array(1, Class::Any.admit(&element()?)?)], [Type::I64])
            }
            Builtin::Sum => fold(Reduction::Sum)?,
            Builtin::Prod => fold(Reduction::Prod)?,
            Builtin::Min => fold(Reduction::Min)?,
            Builtin::Max => fold(Reduction::Max)?,
            Builtin::Any => fold(Reduction::Any)?,
            Builtin::All => fold(Reduction::All)?,
        })
    }
}
