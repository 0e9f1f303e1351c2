//! A client of the graph: what a result of the program, or a check, may depend on. The lattice is useless < useful.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Op, OpKind, PathStep, Value};

use super::{Graph, Instance, Node, Term};
use crate::effects::Effects;
use crate::simplify::dead::Remnants;

pub struct Usefulness {
    useful: Vec<bool>,
    /// By the body of an instance: the places among its results that some caller uses.
    results: FxHashSet<(Node, usize)>,
}

impl Usefulness {
    pub fn of(graph: &Graph, effects: &Effects) -> Self {
        let mut this = Self { useful: vec![false; graph.node_count()], results: FxHashSet::default() };
        let mut owed: FxHashMap<Node, Vec<Node>> = FxHashMap::default();
        let mut pending = Vec::new();
        for instance in graph.instances() {
            let body = &instance.function.body;
            pending.push(instance.body());
            pending.extend(body.args.iter().filter(|_| instance.is_root).map(|value| instance.node(*value)));
            let shaped = body.ops.iter().filter_map(|op| match &op.kind {
                OpKind::ResultShape { path, .. } => path.first().and_then(|step| match step {
                    PathStep::Member(index) => Some(*index),
                    PathStep::Each => None,
                }),
                _ => None,
            });
            for index in shaped.chain((0..body.yields.len()).filter(|_| instance.is_root)) {
                this.results.insert((instance.body(), index));
                pending.push(instance.node(body.yields[index]));
            }
            find_effects(graph, instance, effects, &mut owed);
        }
        while let Some(node) = pending.pop() {
            if std::mem::replace(&mut this.useful[node.index()], true) {
                continue;
            }
            pending.extend(graph.arcs(node).iter().chain(owed.get(&node).into_iter().flatten()));
            match graph.term(node) {
                Term::Result { value, of } => {
                    pending.push(of);
                    if let Term::Operation { op, .. } = graph.term(of) {
                        let index = op.results.iter().position(|result| *result == value).unwrap_or_default();
                        this.results
                            .extend(graph.targets(of).iter().map(|to| (graph.instance(to.instance).body(), index)));
                    }
                }
                Term::Operation { op, within, .. } => {
                    pending.push(within);
                    pending.extend(own_inputs(op).into_iter().map(|value| graph.home(node).node(value)));
                }
                Term::Unused | Term::Parameter(_) | Term::Input(_) | Term::Capture | Term::Body => {}
            }
        }
        this.keep_carried(graph);
        this
    }

    /// A loop that needs a value in its steps has it among its results too.
    fn keep_carried(&mut self, graph: &Graph) {
        for node in graph.instances().iter().flat_map(Instance::operations) {
            if let Term::Operation { op, .. } = graph.term(node)
                && matches!(op.kind, OpKind::For { .. } | OpKind::While)
            {
                for result in op.results.iter().map(|result| graph.home(node).node(*result)) {
                    self.useful[result.index()] |= self.useful[graph.arcs(result)[0].index()];
                }
            }
        }
    }

    pub fn is_useful(&self, node: Node) -> bool {
        self.useful[node.index()]
    }

    pub fn parameters(&self, instance: &Instance) -> Vec<bool> {
        instance.function.body.args.iter().map(|value| self.is_useful(instance.node(*value))).collect()
    }

    pub fn results(&self, instance: &Instance) -> Vec<bool> {
        (0..instance.function.body.yields.len()).map(|index| self.results.contains(&(instance.body(), index))).collect()
    }
}

/// Notes what each body and each nest needs for its effects, whatever becomes of the values in it.
fn find_effects(graph: &Graph, instance: &Instance, effects: &Effects, owed: &mut FxHashMap<Node, Vec<Node>>) {
    let remnants = Remnants::of(&instance.function.body);
    // For each operation with regions, what the effects in them are needed for.
    let mut owners = FxHashMap::from_iter([(instance.body(), instance.body())]);
    for node in instance.operations() {
        let Term::Operation { op, within, .. } = graph.term(node) else { continue };
        let owner = owners[&within];
        if !op.regions.is_empty() {
            owners.insert(node, if op.kind.owns_nest() || op.kind == OpKind::Fields { node } else { owner });
        }
        if effects.is_needed(op) {
            owed.entry(owner).or_default().push(node);
        } else if remnants.leaves_check(op) {
            owed.entry(owner)
                .or_default()
                .extend(op.operands.iter().map(|value| instance.node(*value)).chain([within]));
        }
    }
}

/// What an operation needs in order to run. What it only passes on is reached by the arcs.
fn own_inputs(op: &Op) -> Vec<Value> {
    match op.kind {
        OpKind::Call { .. } | OpKind::Closure { .. } | OpKind::Declare { .. } => Vec::new(),
        OpKind::If | OpKind::Apply => op.operands[..1].to_vec(),
        OpKind::For { .. } => op.operands[..3].to_vec(),
        OpKind::While => op.regions[0].yields.clone(),
        _ => op.operands.iter().chain(op.regions.iter().flat_map(|region| &region.yields)).copied().collect(),
    }
}
