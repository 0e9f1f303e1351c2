//! Inlines a small function that calls itself more than once, so that it makes fewer calls.
//!
//! ```text
//! def f(n) = if n < 2 then n else f(n - 1) + f(n - 2)
//!   =>   .. else (if n - 1 < 2 then n - 1 else f(n - 1)) + (if n - 2 < 2 then n - 2 else f(n - 2))
//! ```
//!
//! Most calls of such a function end the recursion. So whole levels are inlined while the function stays small, and
//! then the tests that lead to its base cases. Functions with loops are left alone: their calls cost little beside those.

use tessera_dialects::{Build, Builder, Function, Module, Op, OpKind, Region, Symbol, Value};

use crate::call_graph::calls_of;
use crate::effects::Literals;
use crate::{Context, inline, tail_calls};

/// In operations, once unrolled.
const LARGEST: usize = 400;
const MOST_LEVELS: usize = 3;

pub fn run(module: &mut Module, _: &mut Context) {
    module.functions.values_mut().for_each(unroll);
}

fn unroll(function: &mut Function) {
    let name = function.name.clone();
    let mut hinders = |op: &Op| match &op.kind {
        OpKind::Call { callee, tail: true, .. } => *callee != name,
        kind => kind.repeats() || matches!(kind, OpKind::Fork | OpKind::Scratch { .. }),
    };
    let calls = calls_of(&function.body, &name);
    if calls < 2 || function.body.any(&mut hinders) {
        return;
    }
    let size_with = |inner: &Function| function.body.size() + calls * inner.body.size();
    let mut inner = base_cases(function);
    if size_with(&inner) > LARGEST {
        return;
    }
    for _ in 1..MOST_LEVELS {
        let deeper = with_inlined(function, &inner);
        if size_with(&deeper) <= LARGEST {
            inner = deeper;
        }
    }
    *function = with_inlined(function, &inner);
    drop_repeated_stack_tests(&mut function.body, false);
    tail_calls::mark_repeats(function);
}

fn drop_repeated_stack_tests(region: &mut Region, mut is_tested: bool) {
    region.ops.retain_mut(|op| {
        op.regions.iter_mut().for_each(|inner| drop_repeated_stack_tests(inner, is_tested));
        op.kind != OpKind::CheckStack || !std::mem::replace(&mut is_tested, true)
    });
}

/// The function with `inner` in the place of each call of itself, and with no call marked as a tail call.
fn with_inlined(function: &Function, inner: &Function) -> Function {
    let (mut outer, stand_in) = (function.clone(), Symbol::new(""));
    outer.body.walk_mut(&mut |op| {
        if op.kind.callee() == Some(&function.name) {
            op.kind = OpKind::Call { callee: stand_in.clone(), types: Vec::new(), tail: false };
        }
    });
    inline::expand(&mut outer, &|callee| (*callee == stand_in).then_some(inner));
    outer
}

/// A function that does the same, but starts afresh with a call wherever it would recurse.
fn base_cases(function: &Function) -> Function {
    let mut rim = function.clone();
    let mut builder = Builder::new(std::mem::take(&mut rim.values), rim.loc);
    cut(&mut rim.body, function, &Literals::of(&function.body), &mut builder);
    Function { values: builder.values, ..rim }
}

fn cut(region: &mut Region, function: &Function, literals: &Literals, builder: &mut Builder) {
    if calls_of(region, &function.name) == 0 {
        return;
    }
    let ends_in_choice = tail_calls::last(region).is_some_and(|op| op.kind == OpKind::If);
    let may_repeat = |op: &Op| matches!(op.kind, OpKind::Check { .. }) || literals.is_speculatable(op, &builder.values);
    match region.ops.split_last_mut() {
        Some((choice, before)) if ends_in_choice && before.iter().all(may_repeat) => {
            choice.regions.iter_mut().for_each(|branch| cut(branch, function, literals, builder));
        }
        _ => {
            let parameters: &[Value] = &function.body.args;
            region.yields = builder.call(&function.name, parameters, &function.result_types());
            region.ops = builder.take_ops();
        }
    }
}
