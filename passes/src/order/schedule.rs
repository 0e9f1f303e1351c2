//! Puts the operations of a region in another order, and keeps all that must stay in order.
//!
//! Checks keep their order, and so do effects. No call and no `while` overtakes a check, which may be all that keeps
//! it finite. Anything else does so only if the check cannot come along. What overtakes an operation that proofs may
//! rest on loses its proofs; `remove-checks` finds again those that still hold.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;
use tessera_dialects::{Op, OpKind, Region, Value};

use crate::effects::Effects;
use crate::simplify::dead::Remnants;
use crate::tail_calls;

/// The positions of an operation and of one that is to come after it.
pub type Edge = (usize, usize);

/// Meets the wishes that lie on no cycle, and those that are met already. Says whether anything moved.
pub fn prefer(region: &mut Region, wishes: &[Edge], effects: &Effects) -> bool {
    if wishes.iter().all(|(before, after)| before < after) {
        return false;
    }
    let count = region.ops.len();
    let mut edges = [dependences(region, effects), wishes.to_vec()].concat();
    drop_from_cycles(count, &mut edges, |_, (before, after)| before > after);
    let firm = edges.len();
    edges.extend(last_checks(region));
    drop_from_cycles(count, &mut edges, |index, _| index >= firm);
    edges.sort_unstable();
    let order = depth_first(count, &edges, 0..count);
    let changed = !order.is_sorted();
    permute(region, &order);
    changed
}

/// From each operation to each that uses a result of it, in the order of the uses.
pub fn data_flow(ops: &[Op]) -> Vec<Edge> {
    let mut definers: FxHashMap<Value, usize> = FxHashMap::default();
    let mut edges = Vec::new();
    for (position, op) in ops.iter().enumerate() {
        op.for_each_use(&mut |value| edges.extend(definers.get(&value).map(|definer| (*definer, position))));
        definers.extend(op.results.iter().map(|result| (*result, position)));
    }
    edges
}

/// Whether the operation does something that must stay in order with all else that does.
pub fn is_sequenced(op: &Op, effects: &Effects) -> bool {
    let is_statement = op.results.is_empty() && op.regions.is_empty() && !matches!(op.kind, OpKind::Check { .. });
    is_statement || op.emits() || effects.is_stateful(op)
}

fn dependences(region: &Region, effects: &Effects) -> Vec<Edge> {
    let ops = &region.ops;
    let mut edges = data_flow(ops);
    let sequenced: Vec<usize> = (0..ops.len()).filter(|position| is_sequenced(&ops[*position], effects)).collect();
    edges.extend(sequenced.windows(2).map(|pair| (pair[0], pair[1])));
    let waits = |op: &Op| {
        matches!(op.kind, OpKind::Check { .. })
            || is_sequenced(op, effects)
            || op.any(&mut |op| matches!(op.kind, OpKind::Call { .. } | OpKind::While))
    };
    edges.extend(last_checks(region).filter(|(_, position)| waits(&ops[*position])));
    if tail_calls::last(region).is_some() {
        edges.extend((1..ops.len()).map(|next| (next - 1, ops.len() - 1)));
    }
    edges
}

/// To each operation from the last check before it.
fn last_checks(region: &Region) -> impl Iterator<Item = Edge> + '_ {
    let mut last = None;
    region.ops.iter().enumerate().filter_map(move |(position, op)| {
        let edge = last.map(|check| (check, position));
        last = matches!(op.kind, OpKind::Check { .. }).then_some(position).or(last);
        edge
    })
}

/// Drops each edge that lies on a cycle and that `may_go`, which is also given its index.
fn drop_from_cycles(count: usize, edges: &mut Vec<Edge>, may_go: impl Fn(usize, Edge) -> bool) {
    let graph = DiGraph::<(), (), usize>::from_edges(edges.iter().copied());
    let mut component_of = vec![0; count];
    for (component, members) in kosaraju_scc(&graph).into_iter().enumerate() {
        members.into_iter().for_each(|node| component_of[node.index()] = component);
    }
    let goes = |index, edge: Edge| component_of[edge.0] == component_of[edge.1] && may_go(index, edge);
    *edges = edges.iter().enumerate().filter(|(index, edge)| !goes(*index, **edge)).map(|(_, edge)| *edge).collect();
}

/// Each of `roots` in turn, after whatever leads to it, which is taken in the order of the edges.
pub fn depth_first(count: usize, edges: &[Edge], roots: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut waiting_for = vec![Vec::new(); count];
    edges.iter().rev().for_each(|(before, after)| waiting_for[*after].push(*before));
    let (mut order, mut seen, mut path) = (Vec::new(), vec![false; count], Vec::new());
    for root in roots {
        path.extend((!std::mem::replace(&mut seen[root], true)).then_some(root));
        while let Some(&last) = path.last() {
            match waiting_for[last].pop() {
                Some(next) => path.extend((!std::mem::replace(&mut seen[next], true)).then_some(next)),
                None => order.extend(path.pop()),
            }
        }
    }
    order
}

/// `order` lists the present positions.
pub fn permute(region: &mut Region, order: &[usize]) {
    let remnants = Remnants::of(region);
    let mut ops: Vec<Option<Op>> = std::mem::take(&mut region.ops).into_iter().map(Some).collect();
    // The first operation that gives facts and has not run yet.
    let mut pending = 0;
    for &position in order {
        while pending < position && !ops[pending].as_ref().is_some_and(|op| remnants.gives_facts(op)) {
            pending += 1;
        }
        let Some(mut op) = ops[position].take() else { continue };
        if pending < position {
            forget_proofs(&mut op, false);
        }
        region.ops.push(op);
    }
}

/// `keeps_emits` says that the nest around the operation is right whatever the facts are.
fn forget_proofs(op: &mut Op, mut keeps_emits: bool) {
    if op.kind.owns_nest() {
        keeps_emits = is_right_by_construction(op);
    }
    match &mut op.kind {
        OpKind::Read { in_bounds, .. } | OpKind::Slice { in_bounds, .. } | OpKind::Partition { in_bounds, .. } => {
            *in_bounds = false;
        }
        OpKind::Emit { in_bounds, subscripts: 1.. } => *in_bounds &= keeps_emits,
        OpKind::Update { unique, .. } => *unique &= keeps_emits,
        OpKind::Build { unique, complete } | OpKind::Recur { unique, complete } if !keeps_emits => {
            (*unique, *complete) = (false, false);
        }
        _ => {}
    }
    op.regions.iter_mut().flat_map(|region| &mut region.ops).for_each(|inner| forget_proofs(inner, keeps_emits));
}

/// Whether this is a comprehension, a build that a pass made, or an update of one element whose bounds it tests.
fn is_right_by_construction(op: &Op) -> bool {
    let (mut nest, mut bounds, mut point) = (&op.regions[0], Vec::new(), Vec::new());
    loop {
        let instances: Vec<&Op> = nest.ops.iter().filter(|inner| inner.emits()).collect();
        let [only] = instances[..] else { return false };
        match (&op.kind, &only.kind) {
            (OpKind::Update { .. }, OpKind::Emit { in_bounds, .. }) => return !in_bounds,
            (OpKind::Build { .. }, _) if !only.results.is_empty() => return true,
            (OpKind::Build { .. }, OpKind::For { .. }) => {
                nest = &only.regions[0];
                bounds.extend_from_slice(&only.operands[..2]);
                point.push(nest.args[0]);
            }
            (OpKind::Build { .. }, OpKind::Emit { subscripts, .. }) => {
                return bounds == op.operands && only.operands[..*subscripts] == point;
            }
            _ => return false,
        }
    }
}
