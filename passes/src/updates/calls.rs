//! What callers know of a function, and how a call uses it.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use tessera_dialects::{Module, Op, OpKind, Symbol, Value};

use super::Demand;
use super::places::{self, Layer, Sharing, Slot, Storage};
use super::walk::{Analysis, Needed, Walker};
use crate::call_graph;

/// Once a message shows this many calls, it gets no more.
const MOST_CALLS_SHOWN: usize = 6;

/// The default says that the function overwrites nothing and returns only new arrays.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    /// The parameters that it overwrites, which must be nobody else's.
    pub overwrites: BTreeMap<Slot, Demand>,
    /// The parameters that it may put into an array or a handle.
    stores: BTreeSet<usize>,
    /// Pairs of a result and a parameter that it may lie in.
    pub returns: BTreeSet<(Slot, Slot)>,
    /// Pairs of results that may overlap although no two arguments do.
    meeting: BTreeSet<(usize, usize)>,
    /// The results that an array or a handle may hold too.
    counted: BTreeSet<usize>,
    /// The results in which two rows may be one array.
    shared: BTreeSet<usize>,
}

#[derive(Default)]
pub struct Summaries {
    known: FxHashMap<Symbol, Summary>,
    harmless: Summary,
}

impl Summaries {
    /// Of every function, which is left as it is.
    pub fn of(module: &Module) -> Self {
        let mut summaries = Self::default();
        call_graph::components(module).iter().for_each(|component| summaries.solve(module, &component.members));
        summaries
    }

    pub fn get(&self, function: &Symbol) -> &Summary {
        self.known.get(function).unwrap_or(&self.harmless)
    }

    /// Takes these functions to be harmless again, so that they can be solved anew.
    pub fn forget(&mut self, functions: &[Symbol]) {
        functions.iter().for_each(|function| _ = self.known.remove(function));
    }

    /// Finds the least summaries of functions that call each other.
    pub fn solve(&mut self, module: &Module, members: &[Symbol]) {
        let mut callers: FxHashMap<Symbol, Vec<&Symbol>> = FxHashMap::default();
        for name in members {
            call_graph::callees(&module.functions[name])
                .into_iter()
                .for_each(|callee| callers.entry(callee).or_default().push(name));
        }
        let mut pending: indexmap::IndexSet<&Symbol> = members.iter().collect();
        while let Some(name) = pending.pop() {
            let summary = Analysis::run(&mut module.functions[name].clone(), self).summary;
            if self.absorb(name, summary) {
                pending.extend(callers.get(name).into_iter().flatten());
            }
        }
    }

    /// Adds to what is known, and says whether that grew.
    pub fn absorb(&mut self, function: &Symbol, more: Summary) -> bool {
        let known = self.known.entry(function.clone()).or_default();
        let before = known.clone();
        for (slot, demand) in more.overwrites {
            if known.overwrites.get(&slot).is_none_or(|old| demand.strict && !old.strict) {
                known.overwrites.insert(slot, demand);
            }
        }
        known.stores.extend(more.stores);
        known.returns.extend(more.returns);
        known.meeting.extend(more.meeting);
        known.counted.extend(more.counted);
        known.shared.extend(more.shared);
        *known != before
    }
}

impl Walker<'_> {
    pub(super) fn summarise(&mut self, parameters: &[Storage], yields: &[Value]) -> Summary {
        let results = self.storage_of_all(yields);
        let mut returns = BTreeSet::new();
        for (index, result) in results.iter().enumerate() {
            for layer in Layer::BOTH {
                let inputs = result.layer(layer).roots().filter_map(|root| self.roots[root.0 as usize].input);
                returns.extend(inputs.map(|(_, parameter)| ((index, layer), parameter)));
            }
        }
        let counted = |all: &[Storage]| (0..all.len()).filter(|index| self.is_counted(&all[*index].own)).collect();
        Summary {
            stores: counted(parameters),
            counted: counted(&results),
            returns,
            meeting: places::meeting(&results).into_iter().collect(),
            shared: (0..results.len()).filter(|index| results[*index].is_shared()).collect(),
            overwrites: self.frames.pop().map(|frame| frame.demands).unwrap_or_default(),
        }
    }

    pub(super) fn walk_call(&mut self, op: &mut Op, after: &Needed) {
        let OpKind::Call { callee, .. } = &op.kind else { return };
        let summary = self.summaries.get(callee);
        for (&(index, layer), demand) in &summary.overwrites {
            let mut demand = demand.clone();
            if demand.calls.len() < MOST_CALLS_SHOWN && demand.calls.iter().all(|(_, seen)| seen != callee) {
                demand.calls.push((op.loc, callee.clone()));
                demand
                    .calls
                    .extend(op.results.iter().take(1).flat_map(|r| self.builder.values.inlined_calls(*r)).cloned());
            }
            let needed = after.and_others(&op.operands, index, op.loc);
            op.operands[index] = self.claim(op.operands[index], layer, &demand, &needed);
        }
        let arguments = self.storage_of_all(&op.operands);
        summary.stores.iter().for_each(|index| self.set_counted(&arguments[*index].own));

        let classes = places::classes(op.results.len(), summary.meeting.iter().copied());
        let mut made = BTreeMap::new();
        let mut results = vec![Storage::default(); op.results.len()];
        for (index, layer) in (0..results.len()).flat_map(|index| Layer::BOTH.map(|layer| (index, layer))) {
            if self.has_layer(op.results[index], layer) {
                let places = made.entry((classes[index], layer)).or_insert_with(|| self.new_root(None, false)).clone();
                if layer == Layer::Rows || summary.counted.contains(&index) {
                    self.set_counted(&places);
                }
                *results[index].layer_mut(layer) = places;
            }
        }
        let mut splits = BTreeMap::new();
        for &((index, layer), parameter) in &summary.returns {
            // What was overwritten was nobody else's, and so is as good as new.
            if parameter.1 == Layer::Own && summary.overwrites.contains_key(&parameter) {
                continue;
            }
            let argument = &arguments[parameter.0];
            let mut places = argument.layer(parameter.1).clone();
            if summary.returns.iter().any(|((other, _), from)| *from == parameter && classes[*other] != classes[index])
            {
                places = places.on_side(*splits.entry(parameter).or_insert_with(|| self.new_split()), classes[index]);
            }
            *results[index].layer_mut(layer) = results[index].layer(layer).union(&places);
            if parameter.1 == Layer::Rows && argument.is_shared() {
                results[index].sharing = Sharing::Any;
            }
        }
        summary.shared.iter().for_each(|index| results[*index].sharing = Sharing::Any);
        op.results.iter().zip(results).for_each(|(result, storage)| self.bind(*result, storage));
    }
}
