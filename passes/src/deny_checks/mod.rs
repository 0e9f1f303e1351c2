//! Reports the checks that remain: each as a remark and, under `--deny-checks`, as an error if it is repeated.
//!
//! ```text
//! [table[keys[i]] for i in 0..m]   =>   error[check]: this read is checked for `bounds` again and again
//! ```
//!
//! A check is repeated if it stands in a loop, or in a function that a loop or a recursion calls. Checked twins, and
//! what only they call, do not count.

use rustc_hash::FxHashMap;
use tessera_dialects::{Code, Diagnostic, Loc, Module, Op, OpKind, Region, Symbol};

use crate::hoist_checks::is_fallback;
use crate::prove::proofs;
use crate::{Context, Topic, call_graph};

/// What makes a place run more than once.
#[derive(Clone, Copy)]
enum Repeater {
    Loop(Loc),
    Recursion(Loc),
}

pub fn run(module: &mut Module, context: &mut Context) {
    let mut audit = Audit { context, called: FxHashMap::default(), twin_calls: Vec::new() };
    for component in call_graph::components(module).iter().rev() {
        let is_only_in_twins = component.members.iter().all(|name| !audit.called.contains_key(name))
            && component.members.iter().any(|name| audit.twin_calls.contains(name))
            && !module.entries.iter().any(|entry| component.members.contains(&entry.function));
        for function in component.members.iter().map(|name| &module.functions[name]) {
            let recursion = component.recursive.then_some(Repeater::Recursion(function.loc));
            if is_only_in_twins {
                audit.twin_calls.extend(call_graph::callees(function));
            } else {
                audit.region(&function.body, recursion.or(audit.called.get(&function.name).copied().flatten()));
            }
        }
    }
}

struct Audit<'a> {
    context: &'a mut Context,
    /// The functions that are called outside checked twins, with what repeats such a call.
    called: FxHashMap<Symbol, Option<Repeater>>,
    twin_calls: Vec<Symbol>,
}

impl Audit<'_> {
    fn region(&mut self, region: &Region, repeater: Option<Repeater>) {
        for op in &region.ops {
            if is_fallback(op) {
                op.walk(&mut |op| self.twin_calls.extend(op.kind.callee().cloned()));
                continue;
            }
            if let Some(callee) = op.kind.callee() {
                let known = self.called.entry(callee.clone()).or_default();
                *known = known.or(repeater);
            }
            self.report(op, repeater);
            let inner = if op.kind.repeats() { Some(Repeater::Loop(op.loc)) } else { repeater };
            op.regions.iter().for_each(|region| self.region(region, inner));
        }
    }

    fn report(&mut self, op: &Op, repeater: Option<Repeater>) {
        let Some(Remaining { what, is_deniable }) = remaining(op) else { return };
        // A nest makes its own checks once for each element.
        let generator =
            op.regions.iter().flat_map(|nest| &nest.ops).find(|inner| inner.emits() && inner.kind.repeats());
        let repeater = repeater.or(generator.filter(|_| op.kind.owns_nest()).map(|inner| Repeater::Loop(inner.loc)));
        let how_often = if repeater.is_some() { "again and again" } else { "once" };
        self.context.remark(op.loc, Topic::Check, format!("{what} {how_often}"));
        let Some(repeater) = repeater.filter(|_| is_deniable && self.context.options.deny_checks) else { return };
        let mut error = Diagnostic::error(Code::Check, format!("{what} {how_often}")).label(op.loc, "");
        match repeater {
            Repeater::Loop(loc) | Repeater::Recursion(loc) if loc == op.loc => {}
            Repeater::Loop(loc) => error = error.label(loc, "this loop repeats it"),
            Repeater::Recursion(loc) => error = error.label(loc, "this recursion repeats it"),
        }
        self.context
            .report(error.note("`--deny-checks` allows only checks that are proved, or made once before a loop nest"));
    }
}

struct Remaining {
    what: String,
    /// It is a test of bounds, overlap, gaps or presence.
    is_deniable: bool,
}

fn remaining(op: &Op) -> Option<Remaining> {
    let what = match op.kind {
        OpKind::Check { code, .. } => {
            let is_deniable = matches!(code, Code::Bounds | Code::Overlap | Code::Gap | Code::Cycle | Code::Undefined);
            return Some(Remaining { what: format!("this is checked for `{code}`"), is_deniable });
        }
        OpKind::Read { in_bounds: false, .. } => "this read is checked for `bounds`",
        OpKind::Slice { in_bounds: false, .. } => "this slice is checked for `bounds`",
        OpKind::Partition { in_bounds: false, .. } => "this partition is checked for `bounds`",
        OpKind::Lookup { .. } => "this read is checked for whether its element is ready",
        _ if proofs::tests_subscripts(op) => "this write is checked for `bounds`",
        OpKind::Build { unique, complete } | OpKind::Recur { unique, complete } => match (unique, complete) {
            (true, true) => return None,
            (true, false) => "this array is checked for `gap`",
            (false, true) => "this array is checked for `overlap`",
            (false, false) => "this array is checked for `overlap` and `gap`",
        },
        OpKind::Update { unique: false, .. } if !proofs::accumulates(op) => "this update is checked for `overlap`",
        _ => return None,
    };
    Some(Remaining { what: what.to_owned(), is_deniable: true })
}
