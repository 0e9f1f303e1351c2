//! How tail calls take no stack.
//!
//! A function that calls itself jumps back to its start. Functions that call each other get one list of parameters,
//! with room for those of each, so that `musttail` needs only the C convention. `tailcc` would allow different lists,
//! but LLVM 22 drops the arguments that it passes on the stack.

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Module, OpKind, Symbol};
use tessera_passes::call_graph;

use super::word::Kind;

fn tail_callees(function: &Function) -> Vec<&Symbol> {
    let mut callees = Vec::new();
    function.body.walk(&mut |op| {
        if let OpKind::Call { callee, tail: true, .. } = &op.kind {
            callees.push(callee);
        }
    });
    callees
}

pub fn repeats_itself(function: &Function) -> bool {
    tail_callees(function).contains(&&function.name)
}

/// The common parameters of each function that has a tail call to or from another.
pub fn common_parameters(module: &Module) -> FxHashMap<Symbol, Vec<Kind>> {
    let mut linked: FxHashMap<&Symbol, Vec<Symbol>> = FxHashMap::default();
    for (caller, function) in &module.functions {
        for callee in tail_callees(function) {
            linked.entry(caller).or_default().push(callee.clone());
            linked.entry(callee).or_default().push(caller.clone());
        }
    }
    let groups = call_graph::components_by(module, |function| linked.get(&function.name).cloned().unwrap_or_default());
    let mut parameters = FxHashMap::default();
    for group in groups.into_iter().filter(|group| group.members.len() > 1) {
        let mut common = Vec::new();
        for name in &group.members {
            place(&Kind::of_all(&module.functions[name].parameter_types()), &mut common);
        }
        parameters.extend(group.members.into_iter().map(|name| (name, common.clone())));
    }
    parameters
}

/// Gives each of `own` a position of its kind in `common`, which grows if it has too few.
pub fn place(own: &[Kind], common: &mut Vec<Kind>) -> Vec<usize> {
    let mut next_free: FxHashMap<Kind, usize> = FxHashMap::default();
    let position = |kind: &Kind| {
        let from = next_free.entry(*kind).or_default();
        let position = (*from..common.len()).find(|position| common[*position] == *kind).unwrap_or_else(|| {
            common.push(*kind);
            common.len() - 1
        });
        *from = position + 1;
        position
    };
    own.iter().map(position).collect()
}
