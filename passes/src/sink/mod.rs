//! Moves work that only one branch needs into that branch.
//!
//! ```text
//! let x = sum(a)                  if c then sum(a)
//! if c then x else 0         =>   else 0
//! ```
//!
//! The [strictness](crate::behaviour::Strictness) client decides. Nothing moves into a loop, and nothing that reads an
//! array moves past an operation that makes or may overwrite one. Checks, and what may overwrite, stay.

use rustc_hash::FxHashMap;
use tessera_dialects::{Builder, Module, Op, Region, Symbol};

use crate::behaviour::{Graph, Strictness};
use crate::effects::Effects;
use crate::simplify::dead::Remnants;
use crate::{Context, checks};

/// An operation's number in a walk of its function, and one of its regions.
type Branch = (usize, usize);

pub fn run(module: &mut Module, _: &mut Context) {
    let graph = Graph::of(module);
    let strictness = Strictness::of(&graph, &Effects::of(module));
    let mut plans: FxHashMap<Symbol, Vec<Option<Branch>>> = FxHashMap::default();
    for instance in graph.instances() {
        let first = instance.body().index() + 1;
        let branch = |node| strictness.deferred_to(node).map(|(choice, side)| (choice.index() - first, side));
        plans.insert(instance.name.clone(), instance.operations().map(branch).collect());
    }
    for function in module.functions.values_mut() {
        let Some(plan) = plans.remove(&function.name) else { continue };
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let remnants = Remnants::of(&function.body);
        let mut mover = Mover { plan, builder, remnants, next: 0, moving: FxHashMap::default() };
        mover.region(&mut function.body, Vec::new());
        function.values = mover.builder.values;
    }
}

struct Mover {
    plan: Vec<Option<Branch>>,
    builder: Builder,
    remnants: Remnants,
    next: usize,
    moving: FxHashMap<Branch, Vec<Op>>,
}

impl Mover {
    fn region(&mut self, region: &mut Region, arrivals: Vec<Op>) {
        self.builder.open();
        arrivals.into_iter().for_each(|op| self.builder.push(op));
        for mut op in std::mem::take(&mut region.ops) {
            let number = self.next;
            self.next += 1;
            for (side, inner) in op.regions.iter_mut().enumerate() {
                let arrivals = self.moving.remove(&(number, side)).unwrap_or_default();
                self.region(inner, arrivals);
            }
            // Proofs further on may rest on the limit of an array's bounds, so that test stays behind.
            let leaves_check = self.remnants.leaves_check(&op);
            match self.plan[number] {
                Some(branch) => {
                    if leaves_check {
                        self.builder.loc = op.loc;
                        checks::bound_limits(&mut self.builder, &op.operands);
                    }
                    self.moving.entry(branch).or_default().push(op);
                }
                None => self.builder.push(op),
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }
}
