//! Finds the parameters that a function may overwrite, on buffers. A library lends its caller's arrays to the others.
//!
//! ```text
//! def f(a, b, c) {
//!   store (slice a)[0], load b[0]       # `a` is overwritten, and `b` is only read
//!   d = if is_sole c { c } else { copy c }
//!   store d[0], 1                       # a lent array has no owner, so `d` is never `c`
//! }
//! ```
//!
//! It reads the final code, so it holds whatever the passes have done with the storage that an entry owns. What goes
//! into an array or a handle is not followed: a row is written only once `is_sole` has said so.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use tessera_dialects::{Function, Module, Op, OpKind, Symbol, Value};

use crate::call_graph;

/// Indices of parameters.
pub type Parameters = BTreeSet<usize>;

#[derive(Clone, Default, PartialEq)]
struct Summary {
    overwrites: Parameters,
    /// For each result, the parameters that it may lie in.
    returns: Vec<Parameters>,
}

/// For each entry in turn.
pub fn by_entries(module: &Module) -> Vec<Parameters> {
    let mut summaries: FxHashMap<Symbol, Summary> = FxHashMap::default();
    for component in call_graph::components(module) {
        let mut update = |changed: bool, name: &Symbol| {
            let summary = summarise(&module.functions[name], &summaries);
            (summaries.insert(name.clone(), summary.clone()) != Some(summary)) | changed
        };
        while component.members.iter().fold(false, &mut update) && component.recursive {}
    }
    module.entries.iter().map(|entry| summaries[&entry.function].overwrites.clone()).collect()
}

fn summarise(function: &Function, summaries: &FxHashMap<Symbol, Summary>) -> Summary {
    let mut flow =
        Flow { function, summaries, sources: FxHashMap::default(), tested: FxHashMap::default(), written: Vec::new() };
    function.body.walk(&mut |op| flow.add(op));
    let parameters: FxHashMap<Value, usize> = function.body.args.iter().copied().zip(0..).collect();
    let origins = |mut pending: Vec<Value>| {
        let mut seen = BTreeSet::new();
        while let Some(value) = pending.pop() {
            if seen.insert(value) {
                pending.extend(flow.sources.get(&value).into_iter().flatten());
            }
        }
        seen.iter().filter_map(|value| parameters.get(value).copied()).collect()
    };
    let returns = function.body.yields.iter().map(|result| origins(flow.arrays(&[*result]))).collect();
    Summary { overwrites: origins(flow.written.clone()), returns }
}

struct Flow<'a> {
    function: &'a Function,
    summaries: &'a FxHashMap<Symbol, Summary>,
    /// The arrays that each one may be a view of.
    sources: FxHashMap<Value, Vec<Value>>,
    /// The array that each `is_sole` asked about.
    tested: FxHashMap<Value, Value>,
    written: Vec<Value>,
}

impl Flow<'_> {
    fn arrays(&self, values: &[Value]) -> Vec<Value> {
        values.iter().copied().filter(|value| self.function.values.ty(*value).is_array()).collect()
    }

    fn link(&mut self, from: Value, to: Value) {
        self.sources.entry(to).or_default().push(from);
    }

    fn pair(&mut self, from: &[Value], to: &[Value]) {
        self.arrays(from).into_iter().zip(self.arrays(to)).for_each(|(from, to)| self.link(from, to));
    }

    fn view(&mut self, op: &Op) {
        let operands = self.arrays(&op.operands);
        self.arrays(&op.results)
            .into_iter()
            .for_each(|result| operands.iter().for_each(|from| self.link(*from, result)));
    }

    fn add(&mut self, op: &Op) {
        match &op.kind {
            OpKind::Store { .. } | OpKind::StoreLanes { .. } => self.written.push(op.operands[0]),
            OpKind::IsSole => _ = self.tested.insert(op.result(), op.operands[0]),
            OpKind::If => {
                let sole = self.tested.get(&op.operands[0]).copied();
                for (branch, sole) in op.regions.iter().zip([sole, None]) {
                    let yields = branch.yields.iter().zip(&op.results).filter(|(from, _)| Some(**from) != sole);
                    yields.for_each(|(from, to)| self.pair(&[*from], &[*to]));
                }
            }
            OpKind::Fork => self.pair(&[&op.regions[0].yields[..], &op.regions[1].yields].concat(), &op.results),
            OpKind::For { .. } | OpKind::While => {
                self.pair(&op.operands, &op.results);
                for region in &op.regions {
                    self.pair(&region.yields, &op.results);
                    self.pair(&op.results, &region.args);
                }
            }
            OpKind::Call { callee, .. } => {
                let Some(Summary { overwrites, returns }) = self.summaries.get(callee) else { return };
                self.written.extend(overwrites.iter().map(|index| op.operands[*index]));
                for (parameters, result) in returns.iter().zip(&op.results) {
                    parameters.iter().for_each(|index| self.link(op.operands[*index], *result));
                }
            }
            OpKind::Runtime { name, .. } if name == "copy" || name == "address" || name.starts_with("sort_") => {}
            OpKind::Runtime { pure: true, .. }
            | OpKind::Slice { .. }
            | OpKind::Transpose
            | OpKind::Partition { .. }
            | OpKind::Rebound => self.view(op),
            OpKind::Load { .. }
            | OpKind::LoadLanes { .. }
            | OpKind::Lower { .. }
            | OpKind::Upper { .. }
            | OpKind::Retain
            | OpKind::Release
            | OpKind::Pack => {}
            _ => {
                self.view(op);
                self.written.extend(self.arrays(&op.operands));
            }
        }
    }
}
