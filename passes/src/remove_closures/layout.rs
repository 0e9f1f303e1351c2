//! The plain values that stand for a function value.
//!
//! They depend only on the set of closures that it may be: a tag if there are several, and then slots, sorted by type.
//! Closures share the slots: the k-th value of a type in a closure's payload goes into the k-th slot of that type.

use std::collections::BTreeMap;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use tessera_dialects::Type;

use crate::behaviour::{AbstractionId, Graph, is_function};

/// A closure that captures functions and comes to more values than this is boxed, because nesting can double them.
const MOST_UNBOXED: usize = 256;

pub(super) struct Layouts<'g> {
    graph: &'g Graph<'g>,
    boxed: Vec<bool>,
    /// What each closure puts into the slots.
    payloads: Vec<Vec<Type>>,
}

impl<'g> Layouts<'g> {
    pub fn new(graph: &'g Graph<'g>) -> Self {
        let mut holds = DiGraph::<AbstractionId, ()>::new();
        graph.abstractions().for_each(|closure| _ = holds.add_node(closure));
        for closure in graph.abstractions() {
            for held in graph.abstraction(closure).captures.iter().flat_map(|capture| graph.closures(*capture)) {
                holds.add_edge(NodeIndex::new(closure.index()), NodeIndex::new(held.index()), ());
            }
        }
        let count = holds.node_count();
        let mut layouts = Self { graph, boxed: vec![true; count], payloads: vec![vec![Type::Handle]; count] };
        // What a closure holds comes before it. Those on a cycle can form chains of any length, and stay boxed.
        for component in kosaraju_scc(&holds) {
            if let [only] = component[..]
                && !holds.contains_edge(only, only)
            {
                let contents = layouts.captures(holds[only]).concat();
                if contents.len() <= MOST_UNBOXED || holds.neighbors(only).next().is_none() {
                    (layouts.boxed[only.index()], layouts.payloads[only.index()]) = (false, contents);
                }
            }
        }
        layouts
    }

    pub fn is_boxed(&self, closure: AbstractionId) -> bool {
        self.boxed[closure.index()]
    }

    pub fn payload(&self, closure: AbstractionId) -> &[Type] {
        &self.payloads[closure.index()]
    }

    /// The types that stand for each of a closure's captures.
    pub fn captures(&self, closure: AbstractionId) -> Vec<Vec<Type>> {
        let abstraction = self.graph.abstraction(closure);
        let captures = abstraction.captures.iter().zip(abstraction.callee.parameter_types());
        let types = |(node, ty)| if is_function(&ty) { self.types(self.graph.closures(node)) } else { vec![ty] };
        captures.map(|(node, ty)| types((*node, ty))).collect()
    }

    pub fn slots(&self, closures: &[AbstractionId]) -> Vec<Type> {
        let mut most: BTreeMap<&Type, usize> = BTreeMap::new();
        for closure in closures {
            let mut counts: BTreeMap<&Type, usize> = BTreeMap::new();
            for ty in self.payload(*closure) {
                let count = counts.entry(ty).or_default();
                *count += 1;
                most.entry(ty).and_modify(|most| *most = (*most).max(*count)).or_insert(1);
            }
        }
        most.into_iter().flat_map(|(ty, count)| std::iter::repeat_n(ty.clone(), count)).collect()
    }

    /// The tag, if there is one, and the slots.
    pub fn types(&self, closures: &[AbstractionId]) -> Vec<Type> {
        has_tag(closures).then_some(Type::I64).into_iter().chain(self.slots(closures)).collect()
    }
}

pub(super) fn has_tag(closures: &[AbstractionId]) -> bool {
    closures.len() > 1
}
