//! Who calls whom.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::FxHashSet;
use tessera_dialects::{Function, Module, Op, Region, Symbol};

/// Functions that all reach each other.
pub struct Component {
    pub members: Vec<Symbol>,
    pub recursive: bool,
}

/// Every function that `function` names, once for each time.
pub fn callees(function: &Function) -> Vec<Symbol> {
    let mut callees = Vec::new();
    function.body.walk(&mut |op| callees.extend(op.kind.callee().cloned()));
    callees
}

/// Callees come before their callers.
pub fn components(module: &Module) -> Vec<Component> {
    components_by(module, callees)
}

/// The components of the graph whose edges `successors` gives.
pub fn components_by(module: &Module, successors: impl Fn(&Function) -> Vec<Symbol>) -> Vec<Component> {
    let mut graph = DiGraph::<(), ()>::new();
    let nodes: Vec<NodeIndex> = module.functions.iter().map(|_| graph.add_node(())).collect();
    for (function, node) in module.functions.values().zip(&nodes) {
        for callee in successors(function).iter().filter_map(|name| module.functions.get_index_of(name)) {
            graph.add_edge(*node, nodes[callee], ());
        }
    }
    let component = |nodes: Vec<NodeIndex>| Component {
        recursive: nodes.len() > 1 || graph.contains_edge(nodes[0], nodes[0]),
        members: nodes.iter().map(|node| module.functions[node.index()].name.clone()).collect(),
    };
    kosaraju_scc(&graph).into_iter().map(component).collect()
}

/// The functions that hold an operation that passes the test, or call one that does.
pub fn reaching(module: &Module, test: impl Fn(&Function, &Op) -> bool) -> FxHashSet<Symbol> {
    let mut found = FxHashSet::default();
    for component in components(module) {
        let holds = |name: &Symbol| {
            let function = &module.functions[name];
            function.body.any(&mut |op| test(function, op) || op.kind.callee().is_some_and(|c| found.contains(c)))
        };
        if component.members.iter().any(holds) {
            found.extend(component.members);
        }
    }
    found
}

/// The functions that a loop or a recursion may run again and again.
pub fn repeated(module: &Module) -> FxHashSet<Symbol> {
    fn mark(region: &Region, in_loop: bool, repeated: &mut FxHashSet<Symbol>) {
        for op in &region.ops {
            repeated.extend(op.kind.callee().filter(|_| in_loop).cloned());
            op.regions.iter().for_each(|inner| mark(inner, in_loop || op.kind.repeats(), repeated));
        }
    }
    let mut repeated = FxHashSet::default();
    for component in components(module).iter().rev() {
        for name in &component.members {
            mark(&module.functions[name].body, component.recursive || repeated.contains(name), &mut repeated);
        }
    }
    repeated
}

/// Drops the functions that no entry needs. A module without entries keeps them all.
pub fn remove_unreachable(module: &mut Module) {
    if module.entries.is_empty() {
        return;
    }
    keep_reachable(module, module.entries.iter().map(|entry| entry.function.clone()).collect());
}

/// Drops the functions that none of `pending` needs.
pub fn keep_reachable(module: &mut Module, mut pending: Vec<Symbol>) {
    let mut reached = FxHashSet::default();
    while let Some(name) = pending.pop() {
        if reached.insert(name.clone()) {
            pending.extend(callees(&module.functions[&name]));
        }
    }
    module.functions.retain(|name, _| reached.contains(name));
}

/// How many operations of the region name the function.
pub fn calls_of(region: &Region, function: &Symbol) -> usize {
    let mut calls = 0;
    region.walk(&mut |op| calls += usize::from(op.kind.callee() == Some(function)));
    calls
}
