//! Searches for a program that copies less, by equality saturation.
//!
//! ```text
//! b = update a { [i] = x }           saved = a[i]
//! k = b[j]                     =>    b = update a { [i] = x }
//! y = a[k]                           k = b[j]
//!                                    y = if k == i then saved else b[k]
//! ```
//!
//! The operations in conflict around one copy are taken out as a spine of statements ([`language`]), in the order
//! that they have. The [`rules`] add equal spines, the [`analysis`] knows which arrays each still needs, and the one of
//! least [`cost`] goes back into the region. Every rule keeps values and required failures whatever the order, so a
//! wrong estimate can only cost a copy, and the caller's survey finds that.

mod analysis;
mod apart;
mod conflict;
mod cost;
mod edits;
mod language;
mod rules;

use std::rc::Rc;
use std::time::Duration;

use analysis::Statements;
use conflict::Conflicts;
use edits::Editor;
use egg::{BackoffScheduler, EGraph, Runner, StopReason};
use language::Statement;
use tessera_dialects::{Builder, Function, Op, Region};

use super::schedule;
use super::survey::Survey;
use crate::effects::{Effects, Literals};
use crate::{Remark, Topic, hoist};

/// The budget of one search, in steps and never in time.
const MOST_NODES: usize = 2000;
const MOST_ITERATIONS: usize = 24;
/// Swaps pause when they match more often than this, so that they leave room for the other rules.
const SWAPS_AT_FIRST: usize = 64;
/// In one region and one round.
const MOST_SEARCHES: usize = 16;

/// Whether anything changed.
pub fn search(original: &mut Function, survey: &Survey, effects: &Effects, remarks: &mut Vec<Remark>) -> bool {
    // A subscript that is the same throughout an update is then computed outside it.
    let mut function = original.clone();
    hoist::arithmetic_in(&mut function);
    let (apart, literals) = (apart::reads_and_updates(&function, survey), Literals::of(&function.body));
    let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let mut searcher = Searcher { editor: Editor { builder, literals, apart }, survey, effects, remarks };
    let mut changed = false;
    function.body.walk_regions_mut(&mut |region| {
        if region.ops.iter().any(|op| survey.copies(op)) {
            changed |= searcher.improve(region);
        }
    });
    if changed {
        *original = Function { values: searcher.editor.builder.values, ..function };
    }
    changed
}

struct Searcher<'a> {
    editor: Editor,
    survey: &'a Survey,
    effects: &'a Effects,
    remarks: &'a mut Vec<Remark>,
}

impl Searcher<'_> {
    fn improve(&mut self, region: &mut Region) -> bool {
        let mut conflicts = Conflicts::of(region, self.survey, self.effects, &self.editor.builder.values);
        let mut found = Vec::new();
        for _ in 0..MOST_SEARCHES {
            let Some((seed, end)) = conflicts.next(&self.editor.builder.values) else { break };
            let positions: Vec<usize> = seed.iter().map(|statement| statement.position).collect();
            found.extend(self.saturate(seed, end).map(|best| (positions, best)));
        }
        let edges = conflicts.into_edges();
        if !found.is_empty() {
            self.put_back(region, &found, &edges);
        }
        !found.is_empty()
    }

    /// The cheapest spine, if it copies less than the seed.
    fn saturate(&mut self, seed: Vec<Statement>, end: Statement) -> Option<Vec<Rc<Statement>>> {
        let copying = seed.iter().filter_map(|statement| statement.ops.last()).find(|op| self.survey.copies(op));
        let loc = copying.map(|op| op.loc).unwrap_or_default();
        let mut egraph = EGraph::new(Statements::new(std::mem::take(&mut self.editor), end));
        let seed: Vec<_> = seed.into_iter().map(|statement| egraph.analysis.add(statement)).collect();
        let root = language::add_spine(&mut egraph, &seed);
        egraph.rebuild();
        let (before, _) = cost::cheapest(&egraph, root);
        let scheduler = BackoffScheduler::default().with_ban_length(1).rule_match_limit("swap", SWAPS_AT_FIRST);
        let runner = Runner::<_, _, ()>::new(Statements::default())
            .with_egraph(egraph)
            .with_scheduler(scheduler)
            .with_node_limit(MOST_NODES)
            .with_iter_limit(MOST_ITERATIONS)
            .with_time_limit(Duration::MAX)
            .with_hook(move |runner| match cost::cheapest(&runner.egraph, root).0.bytes {
                0 => Err("nothing is copied".to_owned()),
                _ => Ok(()),
            })
            .run(&rules::all());
        let (after, best) = cost::cheapest(&runner.egraph, root);
        if after.bytes > 0
            && matches!(runner.stop_reason, Some(StopReason::NodeLimit(_) | StopReason::IterationLimit(_)))
        {
            let message = "the search for a cheaper order has spent its budget".to_owned();
            self.remarks.push(Remark { loc, topic: Topic::Schedule, message });
        }
        let best = best.into_iter().map(|id| runner.egraph.analysis.get(id)).collect();
        self.editor = runner.egraph.analysis.editor;
        (after.bytes < before.bytes).then_some(best)
    }

    /// Replaces the operations at each list of positions by its spine. `edges` is the interference among them all.
    fn put_back(&mut self, region: &mut Region, found: &[(Vec<usize>, Vec<Rc<Statement>>)], edges: &[schedule::Edge]) {
        let mut slots: Vec<Vec<Op>> = std::mem::take(&mut region.ops).into_iter().map(|op| vec![op]).collect();
        let mut spine_at = vec![None; slots.len()];
        // Wishes name an operation by its slot, and its place in that.
        let mut wishes = Vec::new();
        for (index, (positions, spine)) in found.iter().enumerate() {
            for position in positions {
                (slots[*position], spine_at[*position]) = (Vec::new(), Some(index));
            }
            let mut placed: Vec<(&Statement, std::ops::Range<usize>)> = Vec::new();
            for statement in spine {
                let slot = &mut slots[statement.position];
                let places = slot.len()..slot.len() + statement.ops.len();
                slot.extend_from_slice(&statement.ops);
                for (reader, its_places) in placed.iter().filter(|(reader, _)| statement.threatens(&reader.arrays)) {
                    let writer = (statement.position, places.end - 1);
                    wishes.extend(its_places.clone().map(|place| ((reader.position, place), writer)));
                }
                placed.push((statement, places));
                self.remarks.extend_from_slice(&statement.remarks);
            }
        }
        for &(reader, writer) in edges {
            let searched = spine_at[reader].is_some() && spine_at[reader] == spine_at[writer];
            if let Some(last) = slots[writer].len().checked_sub(1).filter(|_| reader < writer && !searched) {
                wishes.extend((0..slots[reader].len()).map(|place| ((reader, place), (writer, last))));
            }
        }
        let mut starts = Vec::new();
        for slot in slots {
            starts.push(region.ops.len());
            region.ops.extend(slot);
        }
        let flat = |(slot, place): (usize, usize)| starts[slot] + place;
        let wishes: Vec<_> = wishes.into_iter().map(|(reader, writer)| (flat(reader), flat(writer))).collect();
        schedule::prefer(region, &wishes, self.effects);
    }
}
