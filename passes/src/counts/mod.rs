//! Frees each buffer where it dies, and counts only what has more than one holder.
//!
//! ```text
//! t = alloc ..                  t = alloc ..
//! s = f(t)              =>      s = f(t)
//! g(s)                          release t
//!                               g(s)
//! ```
//!
//! A reference is *owned*, and then is released or handed on exactly once on every path, or it is *borrowed* from
//! something that outlives it. Parameters are borrowed unless the function hands them on, and so are views and rows.
//! Every live reference to a buffer thus holds a count or keeps one alive, which is what makes `is_sole` right.
//!
//! The pass also marks the tail calls that must take no stack, and tests the stack before other recursive calls.

pub mod ownership;
mod release;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Module, Op, OpKind, Region, Symbol};

use crate::{Context, call_graph, tail_calls};

pub fn run(module: &mut Module, _: &mut Context) {
    for cycle in tail_calls::cycles(module) {
        let members: FxHashSet<&Symbol> = cycle.members.iter().collect();
        for name in &cycle.members {
            tail_calls::for_each_exit_mut(&mut module.functions[name].body, &mut |exit| {
                if tail_calls::callee(exit).is_some_and(|callee| members.contains(callee))
                    && let Some(OpKind::Call { tail, .. }) = exit.ops.last_mut().map(|op| &mut op.kind)
                {
                    *tail = true;
                }
            });
        }
    }
    let owned = ownership::owned_parameters(module);
    let replacing = call_graph::reaching(module, |function, op| release::may_replace_rows(op, &function.values));
    module.functions.values_mut().for_each(|function| release::insert(function, &owned, &replacing));
    for component in call_graph::components(module).into_iter().filter(|component| component.recursive) {
        let members: FxHashSet<&Symbol> = component.members.iter().collect();
        component.members.iter().for_each(|name| guard_stack(&mut module.functions[name].body, &members));
    }
}

/// For each function, whether it owns each parameter.
type OwnedParameters = FxHashMap<Symbol, Vec<bool>>;

/// One test on each path that recurses is enough, and the paths that end the recursion need none.
fn guard_stack(region: &mut Region, cycle: &FxHashSet<&Symbol>) {
    let mut calls = |op: &Op| matches!(&op.kind, OpKind::Call { callee, tail: false, .. } if cycle.contains(callee));
    let recurses = |op: &Op| if op.kind == OpKind::Fork { op.any(&mut calls) } else { calls(op) };
    let first = region.ops.iter().position(recurses);
    let before = region.ops.iter_mut().take(first.unwrap_or(usize::MAX));
    before.flat_map(|op| &mut op.regions).for_each(|inner| guard_stack(inner, cycle));
    if let Some(first) = first {
        let loc = region.ops[first].loc;
        region
            .ops
            .insert(first, Op { kind: OpKind::CheckStack, operands: vec![], results: vec![], regions: vec![], loc });
    }
}
