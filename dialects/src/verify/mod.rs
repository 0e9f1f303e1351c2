//! Checks that a module is well formed, in time linear in its text.
//!
//! - A value is defined once, and used only after that, in the same region or one nested in it.
//! - Each operation and each type is allowed at the module's level, and each type parameter is declared.
//! - Each operation has the operands, results and regions that [`OpKind`] documents. A type parameter passes for any
//!   type, since a generic function's constraints are not in the IR.
//! - An `emit` or a `define` is in the nest of an operation that takes it, and fits that operation's array. An update
//!   either replaces or accumulates. A `where` is in a field, and a `result_shape` directly in a function's body.
//! - Calls, closures and entries name a function, and fit its signature.
//! - A tail call is on buffers and in tail position. A loop on buffers has a positive constant step.
//!
//! Proofs, such as `in_bounds`, and the counts of buffers are taken on trust.

mod arrays;
mod scalars;
mod scope;
mod signature;
mod types;
mod vectors;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::text::list;
use crate::{Code, Diagnostic, Entry, Function, Level, Literal, Loc, Module, Op, OpKind, Region, Type, Value};
use signature::Subject;
use types::{all_agree, flatten};

/// The first fault, if there is one.
pub fn verify(module: &Module) -> Result<(), Diagnostic> {
    // Types can be looked up only once every value is known to exist.
    module.functions.values().try_for_each(scope::check)?;
    for (name, function) in &module.functions {
        let whole = |message: &str| fault(function, function.loc, message);
        if *name != function.name {
            return Err(whole(&format!("the module lists it as `@{name}`")));
        }
        if module.level == Level::Fun && function.body.yields.len() != 1 {
            return Err(whole("a function in `fun` yields exactly one value"));
        }
        if module.level != Level::Fun && function.type_parameters > 0 {
            return Err(whole("only a function in `fun` has type parameters"));
        }
        let mut verifier = Verifier { module, function, steps: FxHashSet::default(), updates: FxHashMap::default() };
        verifier.definitions(&function.body.args).map_err(|message| whole(&message))?;
        verifier.region(&function.body, Position { in_body: true, is_tail: true, ..Position::default() })?;
    }
    let mut names = FxHashSet::default();
    module.entries.iter().try_for_each(|entry| {
        let checked =
            if names.insert(&entry.name) { check_entry(module, entry) } else { Err("is defined twice".into()) };
        checked.map_err(|message| Diagnostic::error(Code::Type, format!("the entry `{}` {message}", entry.name)))
    })
}

fn check_entry(module: &Module, entry: &Entry) -> Result<(), String> {
    let name = &entry.function;
    let function = module.functions.get(name).ok_or_else(|| format!("names `@{name}`, which is not defined"))?;
    let values = |ty: &Type| if module.level == Level::Fun { vec![ty.clone()] } else { flatten(ty).leaves() };
    let parameters: Vec<Type> = entry.parameters.iter().flat_map(|(_, ty)| values(ty)).collect();
    let results = values(&entry.result);
    if all_agree(&parameters, &function.parameter_types()) && all_agree(&results, &function.result_types()) {
        return Ok(());
    }
    Err(format!("needs `@{name}` to take ({}) and yield ({})", list(parameters), list(results)))
}

fn fault(function: &Function, loc: Loc, message: &str) -> Diagnostic {
    Diagnostic::error(Code::Type, format!("in `@{}`: {message}", function.name)).label(loc, "")
}

/// What surrounds a region.
#[derive(Clone, Copy, Default)]
struct Position<'a> {
    /// The operation whose nest it is part of.
    nest: Option<&'a Op>,
    in_field: bool,
    in_body: bool,
    /// Whether the function returns what the region yields, and does nothing more.
    is_tail: bool,
}

struct Verifier<'a> {
    module: &'a Module,
    function: &'a Function,
    /// The positive constants.
    steps: FxHashSet<Value>,
    /// Whether each update accumulates, by its result.
    updates: FxHashMap<Value, bool>,
}

impl<'a> Verifier<'a> {
    fn definitions(&self, values: &[Value]) -> Result<(), String> {
        let (level, parameters) = (self.module.level, self.function.type_parameters);
        values.iter().try_for_each(|value| types::check_value(self.function.values.ty(*value), level, parameters))
    }

    fn region(&mut self, region: &'a Region, position: Position<'a>) -> Result<(), Diagnostic> {
        for (index, op) in region.ops.iter().enumerate() {
            let is_tail = position.is_tail && index + 1 == region.ops.len() && op.results == region.yields;
            self.op(op, Position { is_tail, ..position })
                .map_err(|message| fault(self.function, op.loc, &format!("`{}` {message}", op.kind.mnemonic())))?;
            let continues_nest = matches!(op.kind, OpKind::For { .. } | OpKind::If)
                && (op.results.is_empty()
                    || position.nest.is_some_and(|nest| matches!(nest.kind, OpKind::Build { .. })));
            let inner = Position {
                nest: if op.kind.owns_nest() { Some(op) } else { position.nest.filter(|_| continues_nest) },
                in_field: position.in_field || op.kind == OpKind::Fields,
                in_body: false,
                is_tail: is_tail && op.kind == OpKind::If,
            };
            op.regions.iter().try_for_each(|region| crate::with_stack(|| self.region(region, inner)))?;
        }
        Ok(())
    }

    fn op(&mut self, op: &Op, position: Position) -> Result<(), String> {
        let (level, values) = (self.module.level, &self.function.values);
        require(op.kind.levels().contains(&level), &format!("is not allowed in `{level}`"))?;
        for defined in op.regions.iter().map(|region| &region.args).chain([&op.results]) {
            self.definitions(defined).map_err(|message| format!("defines a value, but {message}"))?;
        }
        let (operands, results) = (values.types_of(&op.operands), values.types_of(&op.results));
        Subject { module: self.module, function: self.function, op, nest: position.nest, operands, results }.check()?;
        match op.kind {
            OpKind::Const { value: Literal::Integer(1..) } => _ = self.steps.insert(op.result()),
            OpKind::For { inclusive, .. } if level == Level::Buffers => {
                require(!inclusive, "cannot be `inclusive` on buffers")?;
                require(self.steps.contains(&op.operands[2]), "needs a positive constant step on buffers")?;
            }
            OpKind::Call { tail: true, .. } => {
                require(level == Level::Buffers, "can be `tail` only on buffers")?;
                require(position.is_tail, "is marked `tail`, but is not in tail position")?;
            }
            OpKind::Where => require(position.in_field, "must be in a field")?,
            OpKind::ResultShape { .. } => require(position.in_body, "must stand directly in the function's body")?,
            OpKind::Emit { .. } => {
                if let Some(owner @ Op { kind: OpKind::Update { .. }, .. }) = position.nest {
                    let accumulates = !op.regions.is_empty();
                    let earlier = self.updates.insert(owner.result(), accumulates);
                    require(earlier != Some(!accumulates), "mixes replacing and accumulating in one update")?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn require(holds: bool, message: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(message.to_owned()) }
}
