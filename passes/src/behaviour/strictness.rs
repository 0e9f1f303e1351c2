//! A client of the graph: where each value is demanded. The lattice is the regions of an instance, ordered by nesting.
//!
//! An operation whose results only one branch demands is *deferred* to it, if it may move there. A parameter is
//! *strict* if it is then used on every path, and *lazy* otherwise.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Miss, Op, OpKind, Value, Values};

use super::{Graph, Instance, Node, Term};
use crate::effects::Effects;
use crate::simplify::dead::Remnants;

/// An operation or a body, and which of its regions.
pub type Place = (Node, usize);

pub struct Strictness<'g> {
    graph: &'g Graph<'g>,
    deferred: FxHashMap<Node, Place>,
    uses: FxHashMap<Node, Vec<Use>>,
}

#[derive(Clone, Copy)]
enum Use {
    /// By this operation, as the operand with this number.
    Operand(Node, usize),
    /// By the region's yield, or by the test of bounds that an operation leaves there when it moves.
    Within(Place),
}

impl<'g> Strictness<'g> {
    pub fn of(graph: &'g Graph<'g>, effects: &Effects) -> Self {
        let mut this = Self { graph, deferred: FxHashMap::default(), uses: FxHashMap::default() };
        for instance in graph.instances() {
            this.find_uses(instance);
            this.defer(instance, effects);
        }
        this
    }

    pub fn deferred_to(&self, operation: Node) -> Option<Place> {
        self.deferred.get(&operation).copied()
    }

    fn operation(&self, node: Node) -> Option<&'g Op> {
        if let Term::Operation { op, .. } = self.graph.term(node) { Some(op) } else { None }
    }

    fn find_uses(&mut self, instance: &Instance) {
        let remnants = Remnants::of(&instance.function.body);
        let mut note = |value: &Value, usage| self.uses.entry(instance.node(*value)).or_default().push(usage);
        instance.function.body.yields.iter().for_each(|value| note(value, Use::Within((instance.body(), 0))));
        for node in instance.operations() {
            let Term::Operation { op, within, region, .. } = self.graph.term(node) else { continue };
            op.operands.iter().enumerate().for_each(|(index, value)| note(value, Use::Operand(node, index)));
            if remnants.leaves_check(op) {
                op.operands.iter().for_each(|value| note(value, Use::Within((within, region))));
            }
            for (index, region) in op.regions.iter().enumerate() {
                region.yields.iter().for_each(|value| note(value, Use::Within((node, index))));
            }
        }
    }

    /// Where an operation runs, once it has been deferred. A body has no place.
    fn place(&self, node: Node) -> Option<Place> {
        let Term::Operation { within, region, .. } = self.graph.term(node) else { return None };
        self.deferred_to(node).or(Some((within, region)))
    }

    fn place_of(&self, usage: Use) -> Option<Place> {
        match usage {
            Use::Operand(user, _) => self.place(user),
            Use::Within(place) => Some(place),
        }
    }

    /// Goes backwards, so that all users of an operation have their places before it.
    fn defer(&mut self, instance: &Instance, effects: &Effects) {
        let values = &instance.function.values;
        // Where arrays are made or may be overwritten. One that has moved counts as at the `if` that it is now in.
        let mut barriers: BTreeSet<usize> = BTreeSet::new();
        for node in instance.operations().rev() {
            let Some(op) = self.operation(node) else { continue };
            barriers.extend(is_barrier(op, values).then_some(node.index()));
            let mut branches = self.demanding_branches(instance, node, op);
            if branches.is_empty() || !may_move(op, values, effects) {
                continue;
            }
            let inside = node.index()..=node.index() + op.regions.iter().map(|region| region.size()).sum::<usize>();
            if reads_arrays(op, values)
                && let Some(&barrier) = barriers.range(inside.end() + 1..).next()
            {
                branches.retain(|(choice, _)| choice.index() <= barrier);
            }
            if let Some(&branch) = branches.last() {
                self.deferred.insert(node, branch);
                if barriers.extract_if(inside, |_| true).count() > 0 {
                    barriers.insert(branch.0.index());
                }
            }
        }
    }

    /// The nested branches, outermost first, that hold every use of the operation's results, with no loop between.
    fn demanding_branches(&self, instance: &Instance, node: Node, op: &Op) -> Vec<Place> {
        let (home, mut common) = (self.place(node), None::<Vec<Place>>);
        for usage in op.results.iter().filter_map(|result| self.uses.get(&instance.node(*result))).flatten() {
            let around = std::iter::successors(self.place_of(*usage), |place| self.place(place.0));
            let path: Vec<Place> = around.take_while(|place| Some(*place) != home).collect();
            let is_branch = |place: &Place| self.operation(place.0).is_some_and(|op| op.kind == OpKind::If);
            let path = path.into_iter().rev().take_while(is_branch);
            let shared: Vec<Place> = match common {
                Some(common) => path.zip(common).take_while(|(one, other)| one == other).map(|(one, _)| one).collect(),
                None => path.collect(),
            };
            if shared.is_empty() {
                return shared;
            }
            common = Some(shared);
        }
        common.unwrap_or_default()
    }

    /// The greatest solution, so that what a recursion only hands on is as strict as its other uses make it.
    pub fn lazy_parameters(&self) -> FxHashSet<Node> {
        let mut lazy = FxHashSet::default();
        loop {
            let known = lazy.len();
            for instance in self.graph.instances().iter().rev() {
                for parameter in instance.function.body.args.iter().map(|value| instance.node(*value)) {
                    if !self.is_always_used(parameter, &lazy) {
                        lazy.insert(parameter);
                    }
                }
            }
            if lazy.len() == known {
                return lazy;
            }
        }
    }

    fn is_always_used(&self, value: Node, lazy: &FxHashSet<Node>) -> bool {
        let uses = self.uses.get(&value).into_iter().flatten().filter(|usage| self.is_strict(**usage, lazy));
        let mut pending: Vec<Place> = uses.filter_map(|usage| self.place_of(*usage)).collect();
        let mut certain = FxHashSet::default();
        while let Some((node, region)) = pending.pop() {
            let Some(op) = self.operation(node) else { return true };
            let always = match op.kind {
                OpKind::If => certain.contains(&(node, 1 - region)),
                OpKind::While => region == 0,
                ref kind => kind.owns_nest(),
            };
            if certain.insert((node, region)) && always {
                pending.extend(self.place(node));
            }
        }
        false
    }

    fn is_strict(&self, usage: Use, lazy: &FxHashSet<Node>) -> bool {
        let Use::Operand(user, index) = usage else { return true };
        let Some(op) = self.operation(user) else { return true };
        match op.kind {
            OpKind::Closure { .. } | OpKind::Declare { .. } => false,
            OpKind::Apply if index == 0 => true,
            // Counted from the end, operands and parameters agree whatever has been captured.
            _ => self.graph.targets(user).iter().map(|target| self.graph.instance(target.instance)).all(|callee| {
                let parameters = &callee.function.body.args;
                !lazy.contains(&callee.node(parameters[parameters.len() + index - op.operands.len()]))
            }),
        }
    }
}

fn any_reference(list: &[Value], values: &Values) -> bool {
    list.iter().any(|value| values.ty(*value).is_reference())
}

/// Whether the operation itself may write into an array that it is given, or take it over.
fn may_overwrite(op: &Op, values: &Values) -> bool {
    use OpKind::{Apply, Call, Combine, Pack, Update};
    matches!(op.kind, Update { .. } | Call { .. } | Apply | Pack | Combine { .. })
        && any_reference(&op.operands, values)
}

/// An array that lived longer across such an operation could cost a copy, or memory.
fn is_barrier(op: &Op, values: &Values) -> bool {
    let passes_on = matches!(op.kind, OpKind::If | OpKind::For { .. } | OpKind::While);
    may_overwrite(op, values) || !passes_on && any_reference(&op.results, values)
}

fn reads_arrays(op: &Op, values: &Values) -> bool {
    op.any(&mut |op| {
        let is_bound = matches!(op.kind, OpKind::Lower { .. } | OpKind::Upper { .. });
        !is_bound && any_reference(&op.operands, values) || op.regions.iter().any(|r| any_reference(&r.yields, values))
    })
}

/// What may overwrite stays where it is, since moving it could change which copies a program needs.
fn may_move(op: &Op, values: &Values, effects: &Effects) -> bool {
    fn has_effect(op: &Op, effects: &Effects) -> bool {
        let keeps_its_own = op.kind.owns_nest() && !op.any(&mut undefines);
        effects.is_needed(op)
            || !keeps_its_own && op.regions.iter().flat_map(|region| &region.ops).any(|op| has_effect(op, effects))
    }
    fn undefines(op: &Op) -> bool {
        use OpKind::{Lookup, Read, Slice};
        matches!(op.kind, Read { miss, .. } | Slice { miss, .. } | Lookup { miss } if miss == Miss::Undefines)
    }
    let tests_view =
        matches!(op.kind, OpKind::Slice { in_bounds: false, .. } | OpKind::Partition { in_bounds: false, .. });
    !matches!(op.kind, OpKind::Const { .. })
        && !tests_view
        && !has_effect(op, effects)
        && !effects.is_stateful(op)
        && !op.any(&mut |op| may_overwrite(op, values))
}
