//! What every call of a function has in common: lower bounds of 0, equal sizes, and indices that lie in an array.
//!
//! Each function starts with all such guesses, and each call drops those that it does not meet. Callers go first, and
//! a recursive group goes round until nothing more is dropped.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Comparison, Function, Module, Op, OpKind, Symbol, Type};

use super::{Expression, Facts, Leaf, Mode, Side, Summaries};
use crate::call_graph;

/// Of each kind, for one function.
const MAX_GUESSES: usize = 24;

pub struct Callers {
    summaries: Rc<Summaries>,
    conditions: FxHashMap<Symbol, Vec<Expression>>,
}

impl Callers {
    /// `is_wanted` picks the functions that could gain from such facts.
    pub fn of(module: &Module, is_wanted: impl Fn(&Op) -> bool) -> Self {
        let mut called = FxHashSet::default();
        let mut escaping: FxHashSet<&Symbol> = module.entries.iter().map(|entry| &entry.function).collect();
        for function in module.functions.values() {
            function.body.walk(&mut |op| match &op.kind {
                OpKind::Call { callee, .. } if *callee != function.name => _ = called.insert(callee),
                OpKind::Closure { callee, .. } => _ = escaping.insert(callee),
                _ => {}
            });
        }
        // Without entries, any function may be called from outside.
        let wanted = call_graph::reaching(module, |_, op| !module.entries.is_empty() && is_wanted(op));
        let private = called.into_iter().filter(|name| wanted.contains(*name) && !escaping.contains(name));
        let conditions = private.map(|name| (name.clone(), guesses(&module.functions[name]))).collect();
        let mut callers = Self { summaries: Summaries::of(module), conditions };
        for component in call_graph::components(module).iter().rev() {
            let mut dropped = true;
            while std::mem::take(&mut dropped) {
                for name in &component.members {
                    dropped |= callers.test_calls(&module.functions[name], module) && component.recursive;
                }
            }
        }
        callers
    }

    /// The sound facts at the start of a function.
    pub fn facts(&self, function: &Function) -> Facts {
        let mut facts = Facts::with_summaries(function, Mode::Sound, Rc::clone(&self.summaries));
        for condition in self.conditions.get(&function.name).into_iter().flatten() {
            let fact = facts.at_call(condition, &[], &[]);
            fact.into_iter().for_each(|fact| facts.assume(fact));
        }
        facts
    }

    /// Whether a guess was dropped.
    fn test_calls(&mut self, function: &Function, module: &Module) -> bool {
        let is_open = |callee: &Symbol| self.conditions.get(callee).is_some_and(|guesses| !guesses.is_empty());
        if !function.body.any(&mut |op| op.kind.callee().is_some_and(is_open)) {
            return false;
        }
        let mut dropped = false;
        self.facts(function).walk(&function.body, &mut |facts, op| {
            let OpKind::Call { callee, .. } = &op.kind else { return };
            let Some(guesses) = self.conditions.get_mut(callee) else { return };
            guesses.retain(|guess| {
                let formula = facts.at_call(guess, &module.functions[callee].body.args, &op.operands);
                let is_met = formula.is_some_and(|formula| facts.prove_if_promising(&formula).is_some());
                dropped |= !is_met;
                is_met
            });
        });
        dropped
    }
}

fn guesses(function: &Function) -> Vec<Expression> {
    let parameters = || function.body.args.iter().map(|arg| (*arg, function.values.ty(*arg)));
    let bounds = |side| {
        let arrays = parameters().filter(|(_, ty)| ty.is_array());
        let leaves = arrays.flat_map(|(array, ty)| (0..ty.rank()).map(move |dim| Leaf::Bound(array, dim, side)));
        leaves.take(MAX_GUESSES).map(Expression::Leaf).collect::<Vec<_>>()
    };
    let (lowers, uppers) = (bounds(Side::Lower), bounds(Side::Upper));
    let integers = parameters().filter(|(_, ty)| **ty == Type::I64 && !uppers.is_empty()).take(MAX_GUESSES);
    let integers: Vec<Expression> = integers.map(|(value, _)| Expression::Leaf(Leaf::Value(value))).collect();
    let compare = |op, a: &Expression, b: &Expression| Expression::Compare(op, Box::new([a.clone(), b.clone()]));
    let zero = Expression::Integer(0);
    let equal = (0..uppers.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let below = integers.iter().flat_map(|index| uppers.iter().map(move |upper| (index, upper))).take(MAX_GUESSES);
    (lowers.iter().map(|lower| compare(Comparison::Eq, lower, &zero)))
        .chain(integers.iter().map(|index| compare(Comparison::Ge, index, &zero)))
        .chain(equal.take(MAX_GUESSES).map(|(first, second)| compare(Comparison::Eq, &uppers[first], &uppers[second])))
        .chain(below.flat_map(|(index, upper)| [Comparison::Le, Comparison::Lt].map(|op| compare(op, index, upper))))
        .collect()
}
