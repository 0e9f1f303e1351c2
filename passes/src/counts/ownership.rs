//! Which operands an operation takes over, and so which parameters a function owns.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Module, Op, OpKind, Value};

use super::OwnedParameters;
use crate::call_graph;

/// How a result depends on the first operand for its life.
#[derive(Clone, Copy, PartialEq)]
pub enum Dependence {
    /// It has the same owner.
    View,
    /// It is held in an element.
    Row,
}

pub fn dependence(op: &Op) -> Option<Dependence> {
    match op.kind {
        OpKind::Slice { .. } | OpKind::Transpose | OpKind::Partition { .. } | OpKind::Rebound => Some(Dependence::View),
        OpKind::Load { .. } | OpKind::Unpack => Some(Dependence::Row),
        _ => None,
    }
}

/// Whether the operation takes over the count of its operand at `index`, if that is a reference.
pub fn consumes(op: &Op, index: usize, owned: &OwnedParameters) -> bool {
    match &op.kind {
        OpKind::Call { callee, .. } => owned[callee][index],
        OpKind::For { .. } | OpKind::While | OpKind::Own | OpKind::Pack => true,
        OpKind::Store { .. } => index > 0,
        _ => false,
    }
}

pub fn owned_parameters(module: &Module) -> OwnedParameters {
    let none = |function: &Function| (function.name.clone(), vec![false; function.body.args.len()]);
    let mut owned: OwnedParameters = module.functions.values().map(none).collect();
    module.entries.iter().for_each(|entry| owned.entry(entry.function.clone()).or_default().fill(true));
    for component in call_graph::components(module) {
        let members = || component.members.iter().map(|name| &module.functions[name]);
        while members().fold(false, |changed, function| refine(function, &mut owned) | changed) && component.recursive {
        }
    }
    owned
}

/// Whether anything more became owned.
fn refine(function: &Function, owned: &mut OwnedParameters) -> bool {
    let mut sources: FxHashMap<Value, Value> = FxHashMap::default();
    let mut handed_on: Vec<Value> = function.body.yields.clone();
    let mut tail_calls = Vec::new();
    function.body.walk(&mut |op| {
        if dependence(op).is_some() {
            let source = sources.get(&op.operands[0]).copied().unwrap_or(op.operands[0]);
            sources.extend(op.results.iter().map(|result| (*result, source)));
        }
        handed_on.extend((0..op.operands.len()).filter(|index| consumes(op, *index, owned)).map(|i| op.operands[i]));
        handed_on.extend(op.regions.iter().flat_map(|region| &region.yields));
        if let OpKind::Call { callee, tail: true, .. } = &op.kind {
            tail_calls.push((callee, &op.operands));
        }
    });
    let is_reference = |value: &Value| function.values.ty(*value).is_reference();
    let source = |value: &Value| sources.get(value).copied().unwrap_or(*value);
    let handed_on: FxHashSet<Value> = handed_on.iter().filter(|value| is_reference(value)).map(source).collect();
    let mut changed = false;
    let mut borrowed = FxHashSet::default();
    for (parameter, is_owned) in function.body.args.iter().zip(owned.entry(function.name.clone()).or_default()) {
        changed |= handed_on.contains(parameter) && !std::mem::replace(is_owned, true);
        borrowed.extend((!*is_owned).then_some(*parameter));
    }
    // Nothing can be released after a tail call, so the callee must do it. A row may have been retained.
    let rows = rows_and_their_views(function);
    for (callee, arguments) in tail_calls {
        for (argument, is_owned) in arguments.iter().zip(owned.entry(callee.clone()).or_default()) {
            if is_reference(argument) && (!borrowed.contains(&source(argument)) || rows.contains(argument)) {
                changed |= !std::mem::replace(is_owned, true);
            }
        }
    }
    changed
}

fn rows_and_their_views(function: &Function) -> FxHashSet<Value> {
    let mut rows = FxHashSet::default();
    function.body.walk(&mut |op| {
        if dependence(op).is_some_and(|kind| kind == Dependence::Row || rows.contains(&op.operands[0])) {
            rows.extend(&op.results);
        }
    });
    rows
}
