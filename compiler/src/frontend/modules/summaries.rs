//! The update summary of each definition, as the thesis's dependency-based separate compilation records it (4.4.3).
//!
//! A generic definition is summarised at its default types, and with function arguments that overwrite nothing.
//! An importer derives the summary of each instance that it makes, which is exact for its own types and functions.

use std::collections::BTreeSet;

use serde_json::json;
use tessera_dialects::{Build, Builder, Entry, Function, Level, Loc, Module, OpKind, Role, Symbol, Type, Value};
use tessera_passes::Context;
use tessera_passes::updates::Summaries;
use tessera_passes::updates::places::{Layer, Slot};

use super::{Export, ModuleFile};
use crate::pipeline::{self, Goal, Printing, Stop};

impl ModuleFile {
    /// Gives the module's own definitions their summaries.
    pub fn summarise(&mut self) -> Result<(), Stop> {
        let mut module = self.ir.clone();
        let exports = &mut self.units[0].exports;
        exports.iter().for_each(|export| _ = add_entry(&mut module, export));
        let mut context = Context::default();
        let passes = pipeline::plan(Level::Fun, Goal::Ordered, &context.options);
        match pipeline::run(&passes, &mut module, &mut context, &Printing::default()) {
            // Whoever uses a definition at these types will hear of it.
            Err(Stop::Rejected) => return Ok(()),
            outcome => outcome?,
        }
        let summaries = Summaries::of(&module);
        for export in exports {
            let Some(entry) = module.entries.iter().find(|entry| entry.name == export.name) else { continue };
            let leaves: Vec<&String> =
                entry.parameters.iter().flat_map(|(name, ty)| vec![name; ty.leaves().len()]).collect();
            let describe = |&(leaf, layer): &Slot| match layer {
                Layer::Own => leaves[leaf].clone(),
                Layer::Rows => format!("rows of {}", leaves[leaf]),
            };
            let summary = summaries.get(&entry.function);
            let overwrites: BTreeSet<String> = summary.overwrites.keys().map(describe).collect();
            let views: BTreeSet<String> = summary.returns.iter().map(|(_, parameter)| describe(parameter)).collect();
            export.updates = json!({"overwrites": overwrites, "may_return": views});
        }
        Ok(())
    }
}

/// Adds an entry that calls the definition. For a function, it takes the value that the function always gives.
fn add_entry(module: &mut Module, export: &Export) -> Option<()> {
    let (types, function) = (export.defaults.as_ref()?, module.functions.get(&export.function)?);
    let (loc, result) = (function.loc, function.result_types()[0].instantiate(types));
    let name = |value: &Value| function.values.name(*value).unwrap_or("_").to_owned();
    let wanted: Vec<Type> = function.parameter_types().iter().map(|ty| ty.instantiate(types)).collect();
    let given = |ty: &Type| if let Type::Function(_, result) = ty { Type::clone(result) } else { ty.clone() };
    let parameters: Vec<(String, Type)> = function.body.args.iter().map(name).zip(wanted.iter().map(given)).collect();
    let taken: Vec<Type> = parameters.iter().map(|(_, ty)| ty.clone()).collect();
    if taken.iter().chain([&result]).flat_map(Type::leaves).any(|leaf| matches!(leaf, Type::Function(..))) {
        return None;
    }
    let stand_in = |ty: &Type| {
        let Type::Function(ignored, result) = ty else { return None };
        let parameters = [&[Type::clone(result)], &ignored[..]].concat();
        Some(add_function(module, Role::Local, loc, &parameters, |_, arguments| arguments[0]))
    };
    let stand_ins: Vec<Option<Symbol>> = wanted.iter().map(stand_in).collect();
    let caller = add_function(module, Role::Def, loc, &taken, |builder, given| {
        let mut arguments = given.to_vec();
        for ((argument, stand_in), ty) in arguments.iter_mut().zip(stand_ins).zip(wanted) {
            if let Some(callee) = stand_in {
                builder.effect(OpKind::Declare { callee: callee.clone(), types: Vec::new() }, &[*argument]);
                *argument = builder.value(OpKind::Closure { callee, types: Vec::new() }, &[*argument], ty);
            }
        }
        let call = OpKind::Call { callee: export.function.clone(), types: types.clone(), tail: false };
        builder.value(call, &arguments, result.clone())
    });
    let (name, signature, comment) = (export.name.clone(), String::new(), String::new());
    module.entries.push(Entry { name, function: caller, parameters, result, signature, comment });
    Some(())
}

fn add_function(
    module: &mut Module,
    role: Role,
    loc: Loc,
    parameters: &[Type],
    write: impl FnOnce(&mut Builder, &[Value]) -> Value,
) -> Symbol {
    let mut builder = Builder::new(Default::default(), loc);
    let body = builder.region(parameters, |builder, arguments| vec![write(builder, arguments)]);
    let name = module.fresh_name("summary.of");
    module.add(Function { name: name.clone(), role, type_parameters: 0, body, values: builder.values, loc });
    name
}
