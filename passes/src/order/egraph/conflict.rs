//! Picks the statements of a search: a write that copies, and the operations that it is tied to.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashMap;
use tessera_dialects::{Op, OpKind, Region, Value, Values};

use super::language::{Overwrite, Statement};
use crate::effects::Effects;
use crate::order::interference::Interference;
use crate::order::schedule::{self, Edge};
use crate::order::survey::Survey;

/// The nearest ones are taken. The others stay as they are.
const MOST_STATEMENTS: usize = 32;

pub struct Conflicts<'a> {
    region: &'a Region,
    survey: &'a Survey,
    effects: &'a Effects,
    interference: Interference,
    /// For each operation: those that it interferes with, and for a writer those that use what it gives.
    neighbours: Vec<Vec<usize>>,
    taken: Vec<bool>,
}

impl<'a> Conflicts<'a> {
    pub fn of(region: &'a Region, survey: &'a Survey, effects: &'a Effects, values: &Values) -> Self {
        let interference = Interference::of(region, survey, values);
        let mut neighbours = vec![Vec::new(); region.ops.len()];
        for &(reader, writer) in &interference.edges {
            neighbours[writer].push(reader);
            neighbours[reader].push(writer);
        }
        for (writer, user) in schedule::data_flow(&region.ops) {
            let op = &region.ops[writer];
            if !survey.writes(op).is_empty() && op.results.iter().any(|array| interference.uses[user].contains(array)) {
                neighbours[writer].push(user);
            }
        }
        Self { region, survey, effects, interference, neighbours, taken: vec![false; region.ops.len()] }
    }

    pub fn into_edges(self) -> Vec<Edge> {
        self.interference.edges
    }

    /// The statements of the next conflict, and one for all that follows them.
    pub fn next(&mut self, values: &Values) -> Option<(Vec<Statement>, Statement)> {
        let ops = &self.region.ops;
        let seed = (0..ops.len()).find(|position| !self.taken[*position] && self.survey.copies(&ops[*position]))?;
        let (mut members, mut pending) = (BTreeSet::new(), VecDeque::from([seed]));
        while let Some(position) = pending.pop_front().filter(|_| members.len() < MOST_STATEMENTS) {
            if !std::mem::replace(&mut self.taken[position], true) {
                members.insert(position);
                // What stands after a copy is its cause, so it comes before the rest.
                let (later, earlier): (Vec<usize>, Vec<usize>) =
                    self.neighbours[position].iter().partition(|p| **p > seed);
                pending.extend(later.into_iter().chain(earlier));
            }
        }
        Some(self.describe(&members, seed, values))
    }

    fn describe(&self, members: &BTreeSet<usize>, seed: usize, values: &Values) -> (Vec<Statement>, Statement) {
        // For each value, the results of statements that it is, or is computed from outside the spine.
        let mut sources: FxHashMap<Value, BTreeSet<Value>> = FxHashMap::default();
        // A view that is taken outside the spine of a new array would seem to keep the old one alive.
        let is_followed = |sources: &FxHashMap<Value, BTreeSet<Value>>, array: &Value| {
            sources.get(array).is_none_or(|sources| sources.contains(array))
        };
        let (mut statements, mut end) = (Vec::new(), Statement::default());
        for (position, op) in self.region.ops.iter().enumerate() {
            let mut needs = BTreeSet::new();
            op.for_each_use(&mut |value| needs.extend(sources.get(&value).into_iter().flatten()));
            let arrays = self.interference.uses[position].iter().copied().filter(|array| is_followed(&sources, array));
            if members.contains(&position) {
                let (ops, arrays, may_be_skipped) = (vec![op.clone()], arrays.collect(), self.may_be_skipped(op));
                statements.push(Statement { position, ops, needs, arrays, may_be_skipped, ..Statement::default() });
                sources.extend(op.results.iter().map(|result| (*result, BTreeSet::from([*result]))));
            } else {
                end.arrays.extend(arrays.filter(|_| position > seed));
                end.needs.extend(&needs);
                sources.extend(op.results.iter().filter(|_| !needs.is_empty()).map(|result| (*result, needs.clone())));
            }
        }
        end.needs.extend(&self.region.yields);
        let yielded = self.region.yields.iter().filter(|value| values.ty(**value).is_reference());
        end.arrays.extend(yielded.filter(|array| is_followed(&sources, array)));
        let all = statements.iter().chain([&end]);
        let arrays: BTreeSet<Value> = all.flat_map(|each| each.arrays.iter().copied().chain(each.gives())).collect();
        for statement in &mut statements {
            let writes = self.survey.writes(&statement.ops[0]).iter().map(|write| Overwrite {
                rivals: arrays.iter().copied().filter(|array| self.survey.touches(*array, &write.places)).collect(),
                bytes: self.survey.sizes.bytes(write.array, write.layer),
                needed_outside: write.needed_outside,
            });
            statement.writes = writes.collect();
        }
        (statements, end)
    }

    /// What follows may rest on what a call has checked, but on nothing inside a loop or a branch.
    fn may_be_skipped(&self, op: &Op) -> bool {
        let guards = matches!(op.kind, OpKind::Call { .. }) && self.effects.is_needed(op);
        !guards && !schedule::is_sequenced(op, self.effects)
    }
}
