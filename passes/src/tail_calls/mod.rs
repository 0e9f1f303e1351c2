//! Which calls are tail calls: those whose results are a function's own, with nothing left to do.

use tessera_dialects::{Function, Module, Op, OpKind, Region, Symbol};

use crate::call_graph::{self, Component};

/// The region's last operation, if the region yields just what that gives.
pub fn last(region: &Region) -> Option<&Op> {
    region.ops.last().filter(|op| op.results == region.yields)
}

/// Visits each region that a run of `region` may end in: itself, or else those of the `if` that it ends with.
pub fn for_each_exit<'a>(region: &'a Region, visit: &mut impl FnMut(&'a Region)) {
    match last(region) {
        Some(op) if op.kind == OpKind::If => op.regions.iter().for_each(|branch| for_each_exit(branch, visit)),
        _ => visit(region),
    }
}

pub fn for_each_exit_mut(region: &mut Region, visit: &mut impl FnMut(&mut Region)) {
    match region.ops.last_mut() {
        Some(op) if op.kind == OpKind::If && op.results == region.yields => {
            op.regions.iter_mut().for_each(|branch| for_each_exit_mut(branch, visit));
        }
        _ => visit(region),
    }
}

/// The function that this exit hands over to, if it does.
pub fn callee(exit: &Region) -> Option<&Symbol> {
    match last(exit).map(|op| &op.kind) {
        Some(OpKind::Call { callee, .. }) => Some(callee),
        _ => None,
    }
}

/// On buffers, marks the calls of itself that a function ends with, unless one might be given a part of its frame.
pub fn mark_repeats(function: &mut Function) {
    if function.body.any(&mut |op| matches!(op.kind, OpKind::Scratch { .. })) {
        return;
    }
    for_each_exit_mut(&mut function.body, &mut |exit| {
        if callee(exit) == Some(&function.name)
            && let Some(OpKind::Call { tail, .. }) = exit.ops.last_mut().map(|op| &mut op.kind)
        {
            *tail = true;
        }
    });
}

fn callees(function: &Function) -> Vec<Symbol> {
    let mut callees = Vec::new();
    for_each_exit(&function.body, &mut |exit| callees.extend(callee(exit).cloned()));
    callees
}

/// The sets of functions among which tail calls can go on for ever. Only those calls must take no stack.
pub fn cycles(module: &Module) -> impl Iterator<Item = Component> + use<> {
    call_graph::components_by(module, callees).into_iter().filter(|component| component.recursive)
}
