//! Removes the parameters, results and carried values on which no result of the program depends, across recursion.
//!
//! ```text
//! def f(a, old, k) =                                      def f(a, k) =
//!   if k == 0 then a else f(a with { .. }, a, k - 1)  =>    if k == 0 then a else f(a with { .. }, k - 1)
//! ```
//!
//! They then keep no array alive. Asking for an array's bounds is a use, and so is a check. Entries keep their
//! signatures, and a module that still has closures is left alone.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Module, OpKind, PathStep, Symbol};

use crate::Context;
use crate::behaviour::{Graph, Usefulness, is_function};
use crate::effects::Effects;
use crate::simplify::dead::{self, keep_last};

/// What stays of a function's signature.
struct Kept {
    parameters: Vec<bool>,
    results: Vec<bool>,
}

pub fn run(module: &mut Module, _: &mut Context) {
    let has_closures = |function: &Function| {
        function.parameter_types().iter().any(is_function)
            || function.body.any(&mut |op| matches!(op.kind, OpKind::Closure { .. } | OpKind::Declare { .. }))
    };
    if module.functions.values().any(has_closures) {
        return;
    }
    let graph = Graph::of(module);
    let usefulness = Usefulness::of(&graph, &Effects::of(module));
    let (mut kept, mut live) = (FxHashMap::default(), FxHashMap::<Symbol, Vec<bool>>::default());
    for instance in graph.instances() {
        let signature = Kept { parameters: usefulness.parameters(instance), results: usefulness.results(instance) };
        kept.insert(instance.name.clone(), signature);
        live.insert(instance.name.clone(), instance.nodes().map(|node| usefulness.is_useful(node)).collect());
    }
    module.functions.retain(|name, function| {
        let Some(live) = live.remove(name) else { return false };
        narrow(function, &kept);
        dead::sweep(function, live);
        true
    });
}

fn narrow(function: &mut Function, kept: &FxHashMap<Symbol, Kept>) {
    let own = &kept[&function.name];
    keep_last(&mut function.body.args, &own.parameters);
    keep_last(&mut function.body.yields, &own.results);
    function.body.walk_mut(&mut |op| match &mut op.kind {
        OpKind::Call { callee, .. } => {
            keep_last(&mut op.operands, &kept[callee].parameters);
            keep_last(&mut op.results, &kept[callee].results);
        }
        OpKind::ResultShape { path, .. } => {
            if let Some(PathStep::Member(index)) = path.first_mut() {
                *index = own.results[..*index].iter().filter(|kept| **kept).count();
            }
        }
        _ => {}
    });
}
