//! The thesis's order (section 2.5): an operation that needs an array goes before one that overwrites it.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Function, Region, Value, Values};

use super::schedule::{self, Edge};
use super::survey::Survey;
use crate::effects::Effects;
use crate::liveness;
use crate::updates::Write;
use crate::updates::places::Root;

/// No more pairs of operations than this are looked at in one region.
const MOST_PAIRS: usize = 200_000;

/// Whether anything moved.
pub fn reorder(function: &mut Function, survey: &Survey, effects: &Effects) -> bool {
    let mut changed = false;
    function.body.walk_regions_mut(&mut |region| {
        if region.ops.iter().any(|op| survey.copies(op)) {
            let edges = Interference::of(region, survey, &function.values).edges;
            changed |= schedule::prefer(region, &edges, effects);
        }
    });
    changed
}

pub struct Interference {
    /// The arrays whose elements each operation needs.
    pub uses: Vec<Vec<Value>>,
    /// From each operation that needs an array to each other that overwrites it.
    pub edges: Vec<Edge>,
}

impl Interference {
    pub fn of(region: &Region, survey: &Survey, values: &Values) -> Self {
        let uses: Vec<Vec<Value>> = region.ops.iter().map(|op| liveness::captured_arrays(op, values)).collect();
        let mut users: FxHashMap<Root, Vec<usize>> = FxHashMap::default();
        for (position, used) in uses.iter().enumerate() {
            for storage in used.iter().filter_map(|value| survey.storage(*value)) {
                storage
                    .own
                    .roots()
                    .chain(storage.rows.roots())
                    .for_each(|root| users.entry(root).or_default().push(position));
            }
        }
        let mut this = Self { uses, edges: Vec::new() };
        let mut pairs = 0;
        for (writer, op) in region.ops.iter().enumerate() {
            for write in survey.writes(op).iter().take_while(move |_| pairs < MOST_PAIRS) {
                let mut near: Vec<usize> =
                    write.places.roots().filter_map(|root| users.get(&root)).flatten().copied().collect();
                pairs += near.len();
                near.sort_unstable();
                near.dedup();
                this.add_edges(region, survey, (writer, write), &near);
            }
        }
        this
    }

    fn add_edges(&mut self, region: &Region, survey: &Survey, (writer, write): (usize, &Write), near: &[usize]) {
        // What the writer gives may lie in the same storage, but it is the new value.
        let mut heirs: FxHashSet<Value> = region.ops[writer].results.iter().copied().collect();
        for &user in near.iter().filter(|user| **user != writer) {
            if self.uses[user].iter().any(|value| survey.touches(*value, &write.places) && !heirs.contains(value)) {
                self.edges.push((user, writer));
            } else {
                heirs.extend(&region.ops[user].results);
            }
        }
    }
}
