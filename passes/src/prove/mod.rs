//! Judges the regions of each `array` and `with`, and gives the operations the proofs that they have earned.
//!
//! ```text
//! requires n >= 1                          error[overlap]: when n = 1, the element [0] is written twice
//! array [0..n] {                      =>   help: add `requires n >= 2`
//!   [0] = 0; [i] = 1 for i in 1..n-1; [n-1] = 0 }
//! ```
//!
//! Each function is walked twice, with its own facts and, if it is local, those at its declaration. The first walk
//! takes arithmetic as exact and gives the language's verdicts. The second lets integers wrap, and only it sets flags.
//! What is left over is for `remove-checks`, which knows the callers, and for `hoist-checks`, which tests the sizes.

mod doomed;
mod grid;
pub mod names;
pub mod proofs;
mod regions;
mod report;
mod verdicts;

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Module, Op, OpKind, Symbol};

use crate::facts::{Facts, Mode, Rewrite, Site, Summaries};
use crate::{Context, call_graph, hoist_checks};

pub fn run(module: &mut Module, context: &mut Context) {
    let summaries = Summaries::of(module);
    let unproved =
        call_graph::reaching(module, |_, op| proofs::is_wanting(op) || matches!(op.kind, OpKind::Recur { .. }));
    verdicts::judge(module, &summaries, &unproved, context);
    if context.has_errors() {
        return;
    }
    let declarations = declarations(module);
    // Instances of one function may share a local one, and their facts may differ.
    let inherits = |name: &Symbol| unproved.contains(name) && declarations.get(name) == Some(&1);
    let mut requirements = doomed::Requirements::new(Rc::clone(&summaries));
    let mut proved = Vec::new();
    outermost_first(module, &declarations, |function, facts, locals| {
        let facts = facts.unwrap_or_else(|| Facts::with_summaries(function, Mode::Sound, Rc::clone(&summaries)));
        let mut function = function.clone();
        let requirements = &mut requirements;
        Prover { module, context, requirements, inherits: &inherits, locals }.rewrite_function(&mut function, facts);
        proved.push(function);
    });
    proved.into_iter().for_each(|function| module.add(function));
}

/// How often each local function is declared.
pub fn declarations(module: &Module) -> FxHashMap<Symbol, usize> {
    let mut counts = FxHashMap::default();
    for function in module.functions.values() {
        function.body.walk(&mut |op| {
            if let OpKind::Declare { callee, .. } = &op.kind {
                *counts.entry(callee.clone()).or_default() += 1;
            }
        });
    }
    counts
}

/// Visits each function once. A visit may hand on a start for the local functions that it declares.
pub fn outermost_first<Start>(
    module: &Module,
    declarations: &FxHashMap<Symbol, usize>,
    mut visit: impl FnMut(&Function, Option<Start>, &mut VecDeque<(Symbol, Start)>),
) {
    let (local, outermost): (Vec<_>, Vec<_>) =
        module.functions.keys().partition(|name| declarations.contains_key(*name));
    let mut visited = FxHashSet::default();
    let mut locals = VecDeque::new();
    for name in outermost.into_iter().chain(local) {
        let mut next = Some((name.clone(), None));
        while let Some((name, start)) = next {
            if visited.insert(name.clone()) {
                visit(&module.functions[&name], start, &mut locals);
            }
            next = locals.pop_front().map(|(name, start)| (name, Some(start)));
        }
    }
}

struct Prover<'a> {
    module: &'a Module,
    context: &'a mut Context,
    requirements: &'a mut doomed::Requirements,
    inherits: &'a dyn Fn(&Symbol) -> bool,
    locals: &'a mut VecDeque<(Symbol, Facts)>,
}

impl Rewrite for Prover<'_> {
    fn rewrite(&mut self, site: &mut Site, mut op: Op) {
        self.context.diagnostics.extend(doomed::warning(site, &op, self.module, self.requirements));
        if let OpKind::Declare { callee, .. } = &op.kind
            && (self.inherits)(callee)
        {
            self.locals.push_back((callee.clone(), site.facts.inside(&self.module.functions[callee], &op.operands)));
        }
        proofs::prove_nest(&mut site.facts, &mut op);
        // A `let rec` is gone before `hoist-checks` runs, and it gets a static order only if it is proved.
        if matches!(op.kind, OpKind::Recur { .. })
            && proofs::is_wanting(&op)
            && let Some(twins) = hoist_checks::twins(site, &op)
            && twins.free().all(|free| !proofs::is_wanting(free))
        {
            return twins.into_ops().for_each(|op| site.keep(op));
        }
        site.descend(op, self);
    }
}
