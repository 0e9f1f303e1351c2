//! Drops operations, results of `if`s and carried values that nothing needs.
//!
//! An effect inside a nest is needed only if the nest's result is. An array that is not built, or a view that is not
//! taken, leaves the test of its bounds behind, because those may have been passed on as plain integers.

use rustc_hash::FxHashSet;
use tessera_dialects::{BOUND_LIMIT, Builder, Function, Literal, Miss, Op, OpKind, Region, Value};

use crate::checks;
use crate::effects::Effects;

/// A value's index, or a number after those for an operation or for the function.
type Node = usize;

struct Needs<'a> {
    effects: &'a Effects,
    edges: Vec<Vec<Node>>,
    remnants: Remnants,
}

/// Whether anything was dropped.
pub fn remove(function: &mut Function, effects: &Effects) -> bool {
    let root = function.values.count();
    let mut needs = Needs { effects, edges: vec![Vec::new(); root + 1], remnants: Remnants::of(&function.body) };
    needs.add_values(root, &function.body.yields);
    needs.add_region(&function.body, root, root);
    sweep(function, needs.reach(root))
}

/// Drops what is not `live`, which has an entry for each value, one for the function, and one for each operation in
/// the order of a walk. Returns whether a check or a result changed.
pub fn sweep(function: &mut Function, live: Vec<bool>) -> bool {
    let mut sweep = Sweep {
        live,
        remnants: Remnants::of(&function.body),
        last_node: function.values.count(),
        builder: Builder::new(std::mem::take(&mut function.values), function.loc),
        changed: false,
    };
    sweep.region(&mut function.body);
    function.values = sweep.builder.values;
    sweep.changed
}

/// What operations leave behind when they are dropped.
pub struct Remnants {
    /// Constants and the bounds of other arrays, which need no test against the limit.
    within_limit: FxHashSet<Value>,
}

impl Remnants {
    pub fn of(region: &Region) -> Self {
        let mut within_limit = FxHashSet::default();
        region.walk(&mut |op| match op.kind {
            OpKind::Lower { .. } | OpKind::Upper { .. } => _ = within_limit.insert(op.result()),
            OpKind::Const { value: Literal::Integer(n) } if n.abs() <= BOUND_LIMIT.into() => {
                within_limit.insert(op.result());
            }
            _ => {}
        });
        Self { within_limit }
    }

    /// Whether later proofs may rest on the operation's having succeeded.
    pub fn gives_facts(&self, op: &Op) -> bool {
        matches!(op.kind, OpKind::Check { .. } | OpKind::Call { .. }) || self.leaves_check(op)
    }

    pub fn leaves_check(&self, op: &Op) -> bool {
        match op.kind {
            OpKind::Build { .. } | OpKind::Uninitialised => !op.operands.iter().all(|x| self.within_limit.contains(x)),
            OpKind::Slice { in_bounds, miss: Miss::Fails, .. } | OpKind::Partition { in_bounds, .. } => !in_bounds,
            _ => false,
        }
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
            if self.effects.is_needed(op) {
                self.edges[owner].push(node);
            } else if self.remnants.leaves_check(op) {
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
    remnants: Remnants,
    /// Operations are met in the order in which they were numbered.
    last_node: Node,
    builder: Builder,
    changed: bool,
}

/// Of the last `keep.len()` items, keeps those that are marked.
pub fn keep_last<T>(items: &mut Vec<T>, keep: &[bool]) {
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
            if self.remnants.leaves_check(&op) {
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
