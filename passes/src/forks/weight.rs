//! Which operations may be worth a task of their own.

use rustc_hash::FxHashMap;
use tessera_dialects::{Module, Op, OpKind, Region, Symbol};

use crate::call_graph;
use crate::effects::Literals;

/// A loop of fewer operations than this, over all its steps, takes less time than waking a thread.
pub const LEAST_WORK: usize = 32_768;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Weight {
    /// It is short, or uses all threads by itself.
    Light,
    /// It holds a loop that runs in order.
    Loop,
    Recursion,
}

pub struct Weights(FxHashMap<Symbol, Weight>);

impl Weights {
    pub fn of(module: &Module) -> Self {
        let mut weights = Weights(FxHashMap::default());
        for component in call_graph::components(module) {
            for name in component.members {
                let body = &module.functions[&name].body;
                let weight =
                    if component.recursive { Weight::Recursion } else { weights.of_region(body, &Literals::of(body)) };
                weights.0.insert(name, weight);
            }
        }
        weights
    }

    fn of_region(&self, region: &Region, literals: &Literals) -> Weight {
        region.ops.iter().map(|op| self.of_op(op, literals)).max().unwrap_or(Weight::Light)
    }

    pub fn of_op(&self, op: &Op, literals: &Literals) -> Weight {
        let own = match &op.kind {
            OpKind::Call { callee, .. } => self.0[callee],
            OpKind::For { independent: true, .. } => return Weight::Light,
            OpKind::For { .. } if is_short(op, literals) => Weight::Light,
            OpKind::For { .. } | OpKind::While => Weight::Loop,
            _ => Weight::Light,
        };
        op.regions.iter().map(|region| self.of_region(region, literals)).fold(own, Weight::max)
    }
}

fn is_short(op: &Op, literals: &Literals) -> bool {
    let steps = literals.integer(op.operands[1]).zip(literals.integer(op.operands[0])).map(|(hi, lo)| hi - lo);
    steps.zip(steps_worth_a_task(op)).is_some_and(|(steps, worth)| steps < worth.into())
}

/// How many steps make a `for` worth a task, if it holds neither a loop nor a call.
pub fn steps_worth_a_task(op: &Op) -> Option<i64> {
    let body = op.regions.first().filter(|_| matches!(op.kind, OpKind::For { .. }))?;
    let is_open_ended = body.any(&mut |op| op.kind.repeats() || op.kind.callee().is_some());
    (!is_open_ended).then(|| (LEAST_WORK / (body.size() + 1)) as i64)
}
