//! Drops operations, results of `if`s and carried values that nothing needs.
//!
//! An effect inside a nest is needed only if the nest's result is. An array that is not built, or a view that is not
//! taken, leaves the test of its bounds behind, because those may have been passed on as plain integers.

use rustc_hash::FxHashSet;
use tessera_dialects::{Builder, Function, Miss, Op, OpKind, Region, Value};

use crate::checks;
use crate::effects::Effects;

/// A value's index, or a number after those for an operation or for the function.
type Node = usize;

struct Needs<'a> {
    effects: &'a Effects,
    edges: Vec<Vec<Node>>,
    /// Constants and the bounds of other arrays, which need no test against the limit.
    within_limit: FxHashSet<Value>,
}

/// Whether anything was dropped.
pub fn remove(function: &mut Function, effects: &Effects) -> bool {
    let root = function.values.count();
    let mut needs = Needs { effects, edges: vec![Vec::new(); root + 1], within_limit: FxHashSet::default() };
    needs.add_values(root, &function.body.yields);
    needs.add_region(&function.body, root, root);
    let mut sweep = Sweep {
        live: needs.reach(root),
        within_limit: needs.within_limit,
        last_node: root,
        builder: Builder::new(std::mem::take(&mut function.values), function.loc),
        changed: false,
    };
    sweep.region(&mut function.body);
    function.values = sweep.builder.values;
    sweep.changed
}

/// Whether a dead operation leaves a check behind.
fn leaves_check(op: &Op, within_limit: &FxHashSet<Value>) -> bool {
    match op.kind {
        OpKind::Build { .. } | OpKind::Uninitialised => !op.operands.iter().all(|bound| within_limit.contains(bound)),
        OpKind::Slice { in_bounds, miss: Miss::Fails, .. } | OpKind::Partition { in_bounds, .. } => !in_bounds,
        _ => false,
    }
}

impl Needs<'_> {
    fn add_values(&mut self, from: Node, values: &[Value]) {
        self.edges[from].extend(values.iter().map(|value| value.index()));
    }

    /// `parent` is the operation around the region, and `owner` what its effects are needed for.
    fn add_region(&mut self, region: &Region, parent: Node, owner: Node) {
        for op in &region.ops {
            let node = self.edges.len();
            self.edges.push(vec![parent]);
            op.results.iter().for_each(|result| self.edges[result.index()].push(node));
            match op.kind {
                OpKind::Lower { .. } | OpKind::Upper { .. } => _ = self.within_limit.insert(op.result()),
                OpKind::Const { value: tessera_dialects::Literal::Integer(n) }
                    if n.abs() <= tessera_dialects::BOUND_LIMIT.into() =>
                {
                    _ = self.within_limit.insert(op.result())
                }
                _ => {}
            }
            if self.effects.is_needed(op) {
                self.edges[owner].push(node);
            } else if leaves_check(op, &self.within_limit) {
                self.edges[owner].push(parent);
                self.add_values(owner, &op.operands);
            }
            self.add_flow(op, node);
            let encloses_effects = op.kind.owns_nest() || op.kind == OpKind::Fields;
            op.regions
                .iter()
                .for_each(|inner| self.add_region(inner, node, if encloses_effects { node } else { owner }));
        }
    }

    fn add_flow(&mut self, op: &Op, node: Node) {
        match op.kind {
            OpKind::If => {
                self.add_values(node, &op.operands);
                for (index, result) in op.results.iter().enumerate() {
                    op.regions.iter().for_each(|branch| self.add_values(result.index(), &[branch.yields[index]]));
                }
            }
            OpKind::For { .. } | OpKind::While => {
                let carried = op.results.len();
                let (range, initial) = op.operands.split_at(op.operands.len() - carried);
                self.add_values(node, range);
                if op.kind == OpKind::While {
                    self.add_values(node, &op.regions[0].yields);
                }
                let next = &op.regions[op.regions.len() - 1].yields;
                for (index, result) in op.results.iter().enumerate() {
                    self.add_values(result.index(), &[initial[index], next[index]]);
                    for region in &op.regions {
                        self.add_values(region.args[region.args.len() - carried + index].index(), &[*result]);
                    }
                }
            }
            _ => {
                self.add_values(node, &op.operands);
                op.regions.iter().for_each(|region| self.add_values(node, &region.yields));
            }
        }
    }

    fn reach(&self, root: Node) -> Vec<bool> {
        let mut live = vec![false; self.edges.len()];
        let mut pending = vec![root];
        while let Some(node) = pending.pop() {
            if !std::mem::replace(&mut live[node], true) {
                pending.extend(&self.edges[node]);
            }
        }
        live
    }
}

struct Sweep {
    live: Vec<bool>,
    within_limit: FxHashSet<Value>,
    /// Operations are met in the order in which they were numbered.
    last_node: Node,
    builder: Builder,
    changed: bool,
}

/// Of the last `keep.len()` items, keeps those that are marked.
fn keep_last<T>(items: &mut Vec<T>, keep: &[bool]) {
    let mut marks = std::iter::repeat_n(&true, items.len().saturating_sub(keep.len())).chain(keep);
    items.retain(|_| marks.next() == Some(&true));
}

impl Sweep {
    fn region(&mut self, region: &mut Region) {
        self.builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            self.last_node += 1;
            if self.live[self.last_node] {
                op.regions.iter_mut().for_each(|inner| self.region(inner));
                self.prune_results(&mut op);
                self.builder.push(op);
                continue;
            }
            self.last_node += op.regions.iter().map(Region::size).sum::<usize>();
            if leaves_check(&op, &self.within_limit) {
                self.changed = true;
                self.builder.loc = op.loc;
                match op.kind {
                    OpKind::Build { .. } | OpKind::Uninitialised => {
                        checks::bound_limits(&mut self.builder, &op.operands)
                    }
                    _ => checks::view(&mut self.builder, &mut op),
                }
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn prune_results(&mut self, op: &mut Op) {
        let keep: Vec<bool> = op.results.iter().map(|result| self.live[result.index()]).collect();
        if !matches!(op.kind, OpKind::If | OpKind::For { .. } | OpKind::While) || !keep.contains(&false) {
            return;
        }
        self.changed = true;
        keep_last(&mut op.results, &keep);
        if op.kind == OpKind::If {
            return op.regions.iter_mut().for_each(|branch| keep_last(&mut branch.yields, &keep));
        }
        if let OpKind::For { reductions, .. } = &mut op.kind {
            keep_last(reductions, &keep);
        }
        keep_last(&mut op.operands, &keep);
        op.regions.iter_mut().for_each(|region| keep_last(&mut region.args, &keep));
        op.regions.last_mut().into_iter().for_each(|body| keep_last(&mut body.yields, &keep));
    }
}
