//! Runs independent calls and loops at the same time.
//!
//! ```text
//! (l, r) = partition(a, i)          (l, r) = partition(a, i)
//! x = sort(l)                  =>   x, y = fork { sort(l) } { sort(r) }
//! y = sort(r)                       combine(x, y)
//! combine(x, y)
//! ```
//!
//! The update analysis has already decided what is overwritten. An operation waits for those whose results it needs,
//! for those that read what it overwrites, and for the tests that its proofs may rest on. What waits for just one
//! branch joins that branch. So a branch never overwrites what a sibling reads, and no copy is added.
//!
//! Recursions are forked anywhere. A loop that runs in order is forked beside a recursion, or where it runs only once.
//! Every fork asks for a fresh budget or for none; `granularity` hands budgets down.

mod weight;
mod window;

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Module, Op, OpKind, Region, Substitution, Symbol, Type, UnaryOp, Value,
    Values,
};

use self::weight::{Weight, Weights};
use self::window::{Cause, Part, Window};
use crate::effects::{Effects, Literals};
use crate::simplify::dead::Remnants;
use crate::updates::places::Storage;
use crate::{Context, Topic, call_graph, facts, updates};

/// How often a region may run.
#[derive(Clone, Copy, PartialEq)]
enum Frequency {
    Once,
    /// Once in each call of a recursion, whose small calls run a sequential clone.
    PerCall,
    Often,
}

impl Frequency {
    fn heavy(self) -> Weight {
        if self == Frequency::Often { Weight::Recursion } else { Weight::Loop }
    }

    fn inside(self, op: &Op) -> Self {
        if op.kind.repeats() { Frequency::Often } else { self }
    }
}

pub fn run(module: &mut Module, context: &mut Context) {
    let (weights, repeated) = (Weights::of(module), call_graph::repeated(module));
    let recursive = call_graph::components(module).into_iter().filter(|component| component.recursive);
    let recursive: FxHashSet<Symbol> = recursive.flat_map(|component| component.members).collect();
    let frequency = |name: &Symbol| match (recursive.contains(name), repeated.contains(name)) {
        (true, _) => Frequency::PerCall,
        (false, true) => Frequency::Often,
        (false, false) => Frequency::Once,
    };
    let mut candidates: Vec<Symbol> = module.functions.keys().cloned().collect();
    candidates.retain(|name| {
        let body = &module.functions[name].body;
        has_two_heavy(body, frequency(name), &weights, &Literals::of(body))
    });
    if candidates.is_empty() {
        return;
    }
    let (effects, updates, bounds) =
        (Effects::of(module), updates::Summaries::of(module), facts::Summaries::of(module));
    for name in candidates {
        let function = &mut module.functions[&name];
        let analyses = Analyses {
            storage: updates::Analysis::run(&mut function.clone(), &updates).storage,
            values: function.values.clone(),
            literals: Literals::of(&function.body),
            remnants: Remnants::of(&function.body),
            weights: &weights,
            effects: &effects,
            updates: &updates,
            bounds: &bounds,
        };
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut forker = Forker { builder, analyses: &analyses, uses: function.body.use_counts(), context };
        forker.fork_in(&mut function.body, frequency(&name));
        function.values = forker.builder.values;
    }
}

fn has_two_heavy(region: &Region, frequency: Frequency, weights: &Weights, literals: &Literals) -> bool {
    let inside = |op: &Op| op.regions.iter().any(|inner| has_two_heavy(inner, frequency.inside(op), weights, literals));
    region.ops.iter().filter(|op| weights.of_op(op, literals) >= frequency.heavy()).count() > 1
        || region.ops.iter().any(inside)
}

/// What is known of one function before it is rewritten.
struct Analyses<'a> {
    storage: FxHashMap<Value, Storage>,
    values: Values,
    literals: Literals,
    remnants: Remnants,
    weights: &'a Weights,
    effects: &'a Effects,
    updates: &'a updates::Summaries,
    bounds: &'a facts::Summaries,
}

impl Analyses<'_> {
    fn weight(&self, op: &Op) -> Weight {
        self.weights.of_op(op, &self.literals)
    }

    /// Whether getting past the operation is a fact for the prover.
    fn makes_a_test(&self, op: &Op) -> bool {
        let tests_bounds = |op: &Op| self.remnants.leaves_check(op) || self.bounds.returns_only_if(op).is_some();
        match op.kind {
            OpKind::Check { .. } => true,
            OpKind::If if op.results.iter().any(|result| self.values.ty(*result).is_array()) => {
                op.any(&mut { tests_bounds })
            }
            _ => tests_bounds(op),
        }
    }

    /// Whether the operation does no harm where the facts about it do not hold.
    fn rests_on_nothing(&self, op: &Op) -> bool {
        use OpKind::{Check, Partition, Read, Slice, Transpose};
        matches!(op.kind, Check { .. } | Slice { .. } | Partition { .. } | Transpose | Read { in_bounds: false, .. })
            || self.literals.is_speculatable(op, &self.values)
    }
}

struct Forker<'a> {
    builder: Builder,
    analyses: &'a Analyses<'a>,
    uses: FxHashMap<Value, usize>,
    context: &'a mut Context,
}

impl<'a> Forker<'a> {
    fn fork_in(&mut self, region: &mut Region, frequency: Frequency) {
        self.builder.open();
        let mut pending = VecDeque::from(std::mem::take(&mut region.ops));
        while !pending.is_empty() {
            if let Some(window) = self.window(&pending, frequency) {
                let mut branches = vec![Region::default(); window.ends.len()];
                let mut after = Vec::new();
                for (part, op) in window.parts.iter().zip(pending.drain(..window.parts.len())) {
                    match part {
                        Part::Before => self.keep(op, frequency),
                        Part::Branch(branch) => {
                            if branches[*branch].ops.is_empty() {
                                self.guard(&op);
                            }
                            branches[*branch].ops.push(op);
                        }
                        Part::After => after.push(op),
                    }
                }
                self.fork(branches, frequency);
                after.into_iter().rev().for_each(|op| pending.push_front(op));
            } else if let Some(op) = pending.pop_front() {
                self.keep(op, frequency);
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn keep(&mut self, mut op: Op, frequency: Frequency) {
        let inside = frequency.inside(&op);
        op.regions.iter_mut().for_each(|region| self.fork_in(region, inside));
        self.builder.push(op);
    }

    /// Later proofs may rest on a call's having returned. So one that cannot return is made at once, ahead of them.
    fn guard(&mut self, call: &Op) {
        let Some(test) = self.analyses.bounds.returns_only_if(call) else { return };
        self.builder.loc = call.loc;
        let may_return = test.build(&mut self.builder);
        let is_doomed = self.builder.unary(UnaryOp::Not, may_return);
        self.builder.when(is_doomed, |builder| {
            let doomed = call.twin(&mut Substitution::default(), &mut builder.values);
            builder.push(doomed);
        });
    }

    /// The fork that starts with the first operation, if there is one.
    fn window(&mut self, ops: &VecDeque<Op>, frequency: Frequency) -> Option<Window<'a>> {
        let analyses = self.analyses;
        if analyses.weight(&ops[0]) < frequency.heavy() || ops[0].emits() {
            return None;
        }
        let window = Window::sort(ops.iter(), frequency.heavy(), analyses);
        let is_worthwhile = |positions: &[usize]| {
            frequency == Frequency::Once || positions.iter().any(|at| analyses.weight(&ops[*at]) == Weight::Recursion)
        };
        if let Some((position, cause)) = window.obstacle.filter(|(position, _)| is_worthwhile(&[0, *position])) {
            self.explain_wait(&ops[position], &ops[0], cause);
        }
        (window.ends.len() > 1 && is_worthwhile(&window.ends)).then_some(window)
    }

    fn explain_wait(&mut self, op: &Op, first: &Op, cause: Cause) {
        let first = describe(first);
        let message = match cause {
            Cause::Result => format!("does not fork: it needs the result of {first}"),
            Cause::Overwrites(array) => {
                let array = self.builder.values.name(array).map_or("an array".to_owned(), |name| format!("`{name}`"));
                format!("does not fork: {array} is overwritten after {first} has read it")
            }
            Cause::Table => "does not fork: it fills a table on demand".to_owned(),
            Cause::Test => format!("does not fork: it may rest on a check that has to wait for {first}"),
        };
        self.context.remark(op.loc, Topic::Parallel, message);
    }

    fn fork(&mut self, mut branches: Vec<Region>, frequency: Frequency) {
        for branch in &branches[1..] {
            let message = format!("forks: it runs beside {}", describe(&branches[0].ops[0]));
            self.context.remark(branch.ops[0].loc, Topic::Parallel, message);
        }
        self.builder.loc = branches[0].ops[0].loc;
        let budget = self.budget(&branches);
        for branch in &mut branches {
            let inside = branch.use_counts();
            let results = branch.ops.iter().flat_map(|op| &op.results).copied();
            branch.yields = results.filter(|result| self.uses.get(result) > inside.get(result)).collect();
            self.fork_in(branch, frequency);
        }
        let fork = self.halve(branches, budget);
        fork.ops.into_iter().for_each(|op| self.builder.push(op));
    }

    /// A fresh budget, or none if the branches are all short loops.
    fn budget(&mut self, branches: &[Region]) -> Value {
        let builder = &mut self.builder;
        let fresh = builder.index(-1);
        let lone_loop = |branch: &Region| weight::steps_worth_a_task(&branch.ops[0]).filter(|_| branch.ops.len() == 1);
        let Some(worth) = branches.iter().map(lone_loop).collect::<Option<Vec<i64>>>() else { return fresh };
        branches.iter().zip(worth).fold(builder.index(0), |budget, (branch, worth)| {
            let steps = builder.binary(BinaryOp::Sub, branch.ops[0].operands[1], branch.ops[0].operands[0]);
            let is_long = builder.compare_with(Comparison::Ge, steps, worth);
            builder.select(is_long, fresh, budget)
        })
    }

    /// A balanced tree of forks, whose results keep the names that the branches yield.
    fn halve(&mut self, mut branches: Vec<Region>, budget: Value) -> Region {
        if branches.len() == 1 {
            return branches.remove(0);
        }
        let later = branches.split_off(branches.len() / 2);
        let halves = [branches, later].map(|half| self.halve(half, budget));
        let results: Vec<Value> = halves.iter().flat_map(|half| &half.yields).copied().collect();
        let values = &mut self.builder.values;
        let regions = halves.map(|half| {
            let renamed = half.twin(&mut Substitution::default(), values);
            Region { args: vec![values.add(Type::I64)], ..renamed }
        });
        let loc = regions[0].ops[0].loc;
        let fork =
            Op { kind: OpKind::Fork, operands: vec![budget], results: results.clone(), regions: regions.into(), loc };
        Region { args: Vec::new(), ops: vec![fork], yields: results }
    }
}

fn describe(op: &Op) -> String {
    let what = match &op.kind {
        OpKind::Call { callee, .. } => format!("the call of `{}`", callee.source_name()),
        OpKind::If => "the `if`".to_owned(),
        _ => "the loop".to_owned(),
    };
    format!("{what} at line {}", op.loc.line)
}
