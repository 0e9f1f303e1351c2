//! Works out the types that an operation must have, from its attributes and some of its own types, and compares.

use super::require;
use super::scalars::in_lanes_of;
use super::types::{ANY, all_agree, is_generic};
use crate::text::list;
use crate::{Function, Level, Module, Op, OpKind, Scalar, Symbol, Type};

/// An operation that is being checked. Messages about it follow its mnemonic.
pub(super) struct Subject<'a> {
    pub module: &'a Module,
    pub function: &'a Function,
    pub op: &'a Op,
    /// The operation whose nest this one is in.
    pub nest: Option<&'a Op>,
    pub operands: Vec<Type>,
    pub results: Vec<Type>,
}

pub(super) struct Signature {
    operands: Vec<Type>,
    results: Vec<Type>,
    /// What each region takes and yields.
    regions: Vec<(Vec<Type>, Vec<Type>)>,
}

pub(super) fn signature(operands: impl Into<Vec<Type>>, results: impl Into<Vec<Type>>) -> Signature {
    Signature { operands: operands.into(), results: results.into(), regions: Vec::new() }
}

impl Signature {
    pub fn region(mut self, takes: impl Into<Vec<Type>>, yields: impl Into<Vec<Type>>) -> Self {
        self.regions.push((takes.into(), yields.into()));
        self
    }
}

pub(super) fn indices(count: usize) -> Vec<Type> {
    vec![Type::I64; count]
}

pub(super) fn prefixed(first: &Type, rest: &[Type]) -> Vec<Type> {
    std::iter::once(first).chain(rest).cloned().collect()
}

impl Subject<'_> {
    pub fn check(&self) -> Result<(), String> {
        let wanted = self.signature()?;
        let compare = |what: &str, wanted: &[Type], found: &[Type]| {
            if all_agree(wanted, found) {
                Ok(())
            } else {
                Err(format!("{what} ({}), not ({})", list(wanted), list(found)))
            }
        };
        compare("takes", &wanted.operands, &self.operands)?;
        compare("gives", &wanted.results, &self.results)?;
        if wanted.regions.len() != self.op.regions.len() {
            return Err(format!("has {} regions, not {}", wanted.regions.len(), self.op.regions.len()));
        }
        for ((takes, yields), region) in wanted.regions.iter().zip(&self.op.regions) {
            compare("needs a region that takes", takes, &self.function.values.types_of(&region.args))?;
            compare("needs a region that yields", yields, &self.function.values.types_of(&region.yields))?;
        }
        Ok(())
    }

    pub fn operand(&self, index: usize) -> Result<&Type, String> {
        self.operands.get(index).ok_or_else(|| "has too few operands".to_owned())
    }

    pub fn result(&self) -> Result<&Type, String> {
        self.results.first().ok_or_else(|| "needs a result".to_owned())
    }

    /// The values that stand for an element or a function's result at this level.
    pub fn spread(&self, ty: &Type) -> Vec<Type> {
        if self.module.level == Level::Fun { vec![ty.clone()] } else { ty.leaves() }
    }

    fn signature(&self) -> Result<Signature, String> {
        let (operands, results) = (self.operands.as_slice(), self.results.as_slice());
        Ok(match &self.op.kind {
            OpKind::Const { value } => self.constant(*value)?,
            OpKind::Unary { op } => self.unary(*op)?,
            OpKind::Binary { op } => self.binary(*op)?,
            OpKind::Compare { .. } => self.compare()?,
            OpKind::Convert => self.convert()?,
            OpKind::Select => self.select()?,
            OpKind::Fma => self.fma()?,
            OpKind::If => signature([Type::BOOL], results).region([], results).region([], results),
            OpKind::For { independent, reductions, .. } => {
                let has_all = reductions.len() == results.len()
                    || (reductions.is_empty() && (!independent || self.module.level == Level::Values));
                require(has_all, "needs one reduction for each value that it carries")?;
                signature([&indices(3), results].concat(), results).region(prefixed(&Type::I64, results), results)
            }
            OpKind::While => signature(results, results).region(results, [Type::BOOL]).region(results, results),
            OpKind::Call { callee, types, .. } => {
                let (parameters, results) = self.callee(callee, types)?;
                signature(parameters, results)
            }
            OpKind::Check { message, .. } => {
                let details = message.matches("{}").count();
                require(details <= 4, "has more than four details")?;
                let in_lanes = |scalar| self.operand(0).map(|condition| in_lanes_of(condition, scalar));
                signature(prefixed(&in_lanes(Scalar::Bool)?, &vec![in_lanes(Scalar::I64)?; details]), [])
            }

            OpKind::Tuple => signature(operands, [Type::Tuple(operands.into())]),
            OpKind::Member { index } => signature([ANY], [member(self.operand(0)?, *index)?]),
            OpKind::Builtin { name } => self.builtin(*name)?,
            OpKind::Shape { path, dim, .. } => {
                self.follow(self.operand(0)?, path, *dim)?;
                signature([ANY, Type::I64, Type::I64], [])
            }
            OpKind::ResultShape { path, dim } => {
                self.follow(&Type::group(self.function.result_types()), path, *dim)?;
                signature(indices(2), [])
            }
            OpKind::Closure { callee, types } => {
                let (mut captures, results) = self.callee(callee, types)?;
                let remaining = captures.split_off(operands.len().min(captures.len()));
                signature(captures, [Type::function(remaining, Type::group(results))])
            }
            OpKind::Apply => match self.operand(0)? {
                Type::Function(parameters, result) => {
                    signature(prefixed(&operands[0], parameters), self.spread(result))
                }
                Type::Parameter(_) => signature(operands, [ANY]),
                other => return Err(format!("needs a function, not {other}")),
            },
            OpKind::Declare { callee, types } => {
                let (mut captures, _) = self.callee(callee, types)?;
                captures.truncate(operands.len());
                signature(captures, [])
            }
            OpKind::Recur { .. } => self.recur()?,
            OpKind::Define { target, .. } => self.define(*target)?,
            OpKind::Fields => self.fields()?,
            OpKind::Where => signature([Type::BOOL], []),
            OpKind::Lookup { .. } => self.lookup()?,
            OpKind::Tabulate => self.tabulate()?,

            OpKind::Lower { dim } | OpKind::Upper { dim } => signature([self.array_with(*dim)?], [Type::I64]),
            OpKind::Read { .. } | OpKind::Load { .. } => {
                let (address, element) = self.access()?;
                signature(address, element)
            }
            OpKind::Store { .. } => {
                let (address, element) = self.access()?;
                signature([address, element].concat(), [])
            }
            OpKind::Slice { cuts, .. } => self.slice(cuts)?,
            OpKind::Transpose | OpKind::Copy { .. } | OpKind::Own => {
                signature([self.array_with(0)?], [self.array_with(0)?])
            }
            OpKind::Partition { dim, .. } => {
                let array = self.array_with(*dim)?;
                signature([array.clone(), Type::I64], self.spread(&Type::group(vec![array; 2])))
            }
            OpKind::Combine { dim } => signature(vec![self.array_with(*dim)?; 2], [self.array_with(*dim)?]),
            OpKind::Literal { sizes } => self.literal(sizes)?,
            OpKind::Constants { sizes, elements } => self.constants(sizes, elements)?,
            OpKind::Build { .. } => self.new_array()?.region([], []),
            OpKind::Uninitialised | OpKind::Alloc { .. } => self.new_array()?,
            OpKind::Update { .. } => signature([self.array_with(0)?], [self.array_with(0)?]).region([], []),
            OpKind::Reduce { reductions } => self.reduce(reductions)?,
            OpKind::Emit { subscripts, .. } => self.emit(*subscripts)?,
            OpKind::Pack => signature(operands, [Type::Handle]),
            OpKind::Unpack => signature([Type::Handle], results),
            OpKind::Runtime { .. } => signature(operands, results),

            OpKind::Scratch { sizes } => {
                signature([], [Type::array(sizes.len(), Type::Scalar(self.scalar_element()?))])
            }
            OpKind::Rebound => {
                let array = self.array_with(0)?;
                signature(prefixed(&array, &indices(2 * array.rank())), [array])
            }
            OpKind::Retain | OpKind::Release => signature([self.reference()?], []),
            OpKind::IsSole => signature([self.reference()?], [Type::BOOL]),
            OpKind::Null => {
                require(self.result()?.element().is_some(), "gives an array or a table")?;
                signature([], [ANY])
            }
            OpKind::CheckStack => signature([], []),
            OpKind::Parallel => signature(indices(3), []).region(indices(2), []),
            OpKind::Fork => {
                let first = self.op.regions.first().map_or(0, |region| region.yields.len());
                let (first, second) = results.split_at(first.min(results.len()));
                signature([Type::I64], results).region([Type::I64], first).region([Type::I64], second)
            }

            OpKind::Splat => self.splat()?,
            OpKind::Iota => self.iota()?,
            OpKind::Reverse => self.reverse()?,
            OpKind::Lead { lanes } => self.lead(*lanes)?,
            OpKind::ReduceLanes { reduction } => self.reduce_lanes(*reduction)?,
            OpKind::LoadLanes { gap, down, .. } => {
                let (address, element) = self.access_lanes(*gap, *down)?;
                signature(address, element)
            }
            OpKind::StoreLanes { gap, down, .. } => {
                let (address, element) = self.access_lanes(*gap, *down)?;
                signature([address, element].concat(), [])
            }
        })
    }

    /// The parameters and results of a function, at these type arguments.
    fn callee(&self, name: &Symbol, types: &[Type]) -> Result<(Vec<Type>, Vec<Type>), String> {
        let callee = self.module.functions.get(name).ok_or_else(|| format!("names `@{name}`, which is not defined"))?;
        if types.len() != callee.type_parameters as usize {
            return Err(format!("needs {} type arguments for `@{name}`, not {}", callee.type_parameters, types.len()));
        }
        let instantiate = |generic: Vec<Type>| {
            if types.is_empty() { generic } else { generic.iter().map(|ty| ty.instantiate(types)).collect() }
        };
        Ok((instantiate(callee.parameter_types()), instantiate(callee.result_types())))
    }

    fn reference(&self) -> Result<Type, String> {
        let ty = self.operand(0)?;
        if ty.is_reference() { Ok(ty.clone()) } else { Err(format!("needs an array or a handle, not {ty}")) }
    }
}

pub(super) fn member(ty: &Type, index: usize) -> Result<Type, String> {
    match ty {
        Type::Tuple(members) if index < members.len() => Ok(members[index].clone()),
        _ if is_generic(ty) => Ok(ANY),
        _ => Err(format!("needs a tuple with a member {index}, not {ty}")),
    }
}
