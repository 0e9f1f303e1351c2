//! Replaces calls of small functions, and of those that are called once, by their bodies.
//!
//! ```text
//! def square(x) = x * x
//! square(a) + 1            =>   a * a + 1
//! ```
//!
//! Sizes are summed first and only the functions that remain are rewritten, so time and growth are both linear.
//! In each cycle of calls one function stays, and the others may go into it.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, InlinedCalls, Loc, Module, OpKind, Region, Substitution, Symbol, Values};

use crate::{Context, call_graph};

/// Sizes count operations, with everything inlined that will be.
const ALWAYS_INLINED: usize = 80;
/// A function is also inlined if all its copies together are no larger than this.
const ALL_COPIES: usize = 1200;
const CALLED_ONCE: usize = 4000;
/// Passes look into a region once for each that encloses it, so no function with deeper regions is inlined.
const DEEPEST: usize = 24;

/// Closures must be gone.
pub fn run(module: &mut Module, _: &mut Context) {
    call_graph::remove_unreachable(module);
    let inlined = choose(module);
    let entries: FxHashSet<&Symbol> = module.entries.iter().map(|entry| &entry.function).collect();
    let mut rewritten = Vec::new();
    for function in module.functions.values() {
        if !inlined.contains(&function.name) || entries.contains(&function.name) {
            let mut function = function.clone();
            expand(&mut function, &|callee| inlined.contains(callee).then(|| &module.functions[callee]));
            rewritten.push((function.name.clone(), function));
        }
    }
    module.functions = rewritten.into_iter().collect();
}

#[derive(Default)]
struct Choice {
    callees: FxHashMap<Symbol, Vec<Symbol>>,
    calls: FxHashMap<Symbol, usize>,
    open: FxHashSet<Symbol>,
    /// Called while they were still being visited: these break the cycles.
    recursive: FxHashSet<Symbol>,
    /// The size that a call of each visited function adds to its caller.
    added: FxHashMap<Symbol, Option<usize>>,
    /// How deep the regions of each function that is inlined lie.
    depths: FxHashMap<Symbol, usize>,
}

fn choose(module: &Module) -> FxHashSet<Symbol> {
    let mut choice = Choice::default();
    for function in module.functions.values() {
        let callees = call_graph::callees(function);
        callees.iter().for_each(|callee| *choice.calls.entry(callee.clone()).or_default() += 1);
        choice.callees.insert(function.name.clone(), callees);
    }
    for name in module.entries.iter().map(|entry| &entry.function).chain(module.functions.keys()) {
        choice.visit(module, name);
    }
    choice.added.into_iter().filter_map(|(name, size)| size.map(|_| name)).collect()
}

impl Choice {
    fn visit(&mut self, module: &Module, name: &Symbol) -> Option<usize> {
        if let Some(added) = self.added.get(name) {
            return *added;
        }
        if !self.open.insert(name.clone()) {
            self.recursive.insert(name.clone());
            return None;
        }
        let function = &module.functions[name];
        let callees = self.callees.remove(name).unwrap_or_default();
        let size = function.body.size() + callees.iter().filter_map(|callee| self.visit(module, callee)).sum::<usize>();
        let worthwhile = match self.calls.get(name).copied().unwrap_or(0) {
            0 => false,
            1 => size <= CALLED_ONCE,
            calls => size <= ALWAYS_INLINED || size * calls <= ALL_COPIES,
        };
        let depth = self.depth(&function.body);
        let fits = depth <= DEEPEST && !self.recursive.contains(name) && !has_result_shape(function);
        let added = (worthwhile && fits).then_some(size);
        self.depths.extend(added.map(|_| (name.clone(), depth)));
        self.added.insert(name.clone(), added);
        added
    }

    fn depth(&self, region: &Region) -> usize {
        let inlined = region.ops.iter().filter_map(|op| self.depths.get(op.kind.callee()?).copied());
        let inner = region.ops.iter().flat_map(|op| &op.regions).map(|inner| 1 + self.depth(inner));
        inlined.chain(inner).max().unwrap_or(0)
    }
}

fn has_result_shape(function: &Function) -> bool {
    function.body.ops.iter().any(|op| matches!(op.kind, OpKind::ResultShape { .. }))
}

/// Inlines every call for which `body_of` has a function, in the inlined bodies too.
pub fn expand<'a>(function: &mut Function, body_of: &impl Fn(&Symbol) -> Option<&'a Function>) {
    expand_region(&mut function.body, &mut function.values, &mut Substitution::default(), body_of);
}

/// Of a long chain, only the two ends are kept.
fn join_calls(inner: &[(Loc, Symbol)], outer: &[(Loc, Symbol)]) -> InlinedCalls {
    const AT_EACH_END: usize = 3;
    let mut calls = [inner, outer].concat();
    if calls.len() > 2 * AT_EACH_END {
        calls.drain(AT_EACH_END..calls.len() - AT_EACH_END);
    }
    calls.into()
}

/// The same for one region. `results` gathers what stands for the results of the calls.
pub fn expand_region<'a>(
    region: &mut Region,
    values: &mut Values,
    results: &mut Substitution,
    body_of: &impl Fn(&Symbol) -> Option<&'a Function>,
) {
    for mut op in std::mem::take(&mut region.ops) {
        results.apply(&mut op.operands);
        if let OpKind::Call { callee, .. } = &op.kind
            && let Some(callee) = body_of(callee)
        {
            let mut map = Substitution::default();
            map.insert_all(&callee.body.args, &op.operands);
            let outer = op.results.first().map(|result| values.inlined_calls(*result)).unwrap_or_default();
            // The call in an entry's wrapper is not in the source.
            let call = (op.loc != callee.loc).then(|| (op.loc, callee.name.clone()));
            let calls = join_calls(call.as_slice(), outer);
            let mut import = |value| {
                let (new, inner) = (values.import(&callee.values, value), callee.values.inlined_calls(value));
                values.set_inlined_calls(new, if inner.is_empty() { calls.clone() } else { join_calls(inner, &calls) });
                new
            };
            let ops = callee.body.ops.iter().map(|op| op.clone_with(&mut map, &mut import)).collect();
            let mut body = Region { args: Vec::new(), ops, yields: map.get_all(&callee.body.yields) };
            expand_region(&mut body, values, results, body_of);
            region.ops.append(&mut body.ops);
            for (result, value) in op.results.iter().zip(&body.yields) {
                if let Some(name) = values.name(*result).map(str::to_owned) {
                    values.suggest_name(*value, &name);
                }
                results.insert(*result, *value);
            }
        } else {
            op.regions.iter_mut().for_each(|inner| expand_region(inner, values, results, body_of));
            region.ops.push(op);
        }
    }
    results.apply(&mut region.yields);
}
