//! Sorts a run of operations into those before a fork, its branches, and those after it.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use tessera_dialects::{Op, OpKind, Value};

use super::Analyses;
use super::weight::Weight;
use crate::liveness;
use crate::updates::places::{Places, Storage};

/// These keep the pass linear.
const MOST_OPERATIONS: usize = 256;
const MOST_BRANCHES: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Before,
    Branch(usize),
    After,
}

/// Why an operation waits for another. Of several, the first is told.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Result,
    /// It overwrites this array, which the other reads.
    Overwrites(Value),
    Table,
    Test,
}

type Wait = (Part, Cause);

/// The arrays that an operation uses, and those that it overwrites.
#[derive(Default)]
struct Footprint<'a> {
    used: Vec<&'a Storage>,
    written: Vec<(Value, Places)>,
}

impl Footprint<'_> {
    fn spoils(&self, other: &Footprint) -> Option<Value> {
        let mut written = self.written.iter();
        written.find(|(_, places)| other.used.iter().any(|used| used.touches(places))).map(|(array, _)| *array)
    }
}

pub struct Window<'a> {
    analyses: &'a Analyses<'a>,
    /// For each operation, up to the last heavy one in a branch.
    pub parts: Vec<Part>,
    /// The position of the last heavy operation of each branch.
    pub ends: Vec<usize>,
    /// The position of the first heavy operation that has to wait, and why.
    pub obstacle: Option<(usize, Cause)>,
    makers: FxHashMap<Value, Wait>,
    footprints: Vec<(Part, Footprint<'a>)>,
    /// Where tests lie that later proofs may rest on.
    tests: BTreeSet<Part>,
}

impl<'a> Window<'a> {
    /// The first operation is heavy, which means that it weighs at least `heavy`.
    pub fn sort<'o>(ops: impl Iterator<Item = &'o Op>, heavy: Weight, analyses: &'a Analyses<'a>) -> Self {
        let (parts, ends, makers, footprints, tests) = Default::default();
        let mut window = Window { analyses, parts, ends, obstacle: None, makers, footprints, tests };
        for op in ops.take(MOST_OPERATIONS) {
            if window.ends.len() < MOST_BRANCHES {
                window.add(op, analyses.weight(op) >= heavy);
            }
        }
        window.parts.truncate(window.ends.iter().max().map_or(0, |last| last + 1));
        for (position, part) in window.parts.iter_mut().enumerate() {
            if matches!(*part, Part::Branch(branch) if position > window.ends[branch]) {
                *part = Part::After;
            }
        }
        window
    }

    fn add(&mut self, op: &Op, is_heavy: bool) {
        let (position, footprint) = (self.parts.len(), self.footprint(op));
        let waits = self.waits(op, &footprint);
        let part = match (waits.first(), waits.last()) {
            (Some((first, _)), Some((last, _))) if first == last => *first,
            (Some(_), _) => Part::After,
            _ if is_heavy => Part::Branch(self.ends.len()),
            _ => Part::Before,
        };
        let cause = waits.iter().map(|(_, cause)| *cause).min();
        if is_heavy {
            self.obstacle = self.obstacle.or(cause.map(|cause| (position, cause)));
            match part {
                Part::Branch(branch) if branch < self.ends.len() => self.ends[branch] = position,
                Part::Branch(_) => self.ends.push(position),
                Part::Before | Part::After => {}
            }
        }
        self.parts.push(part);
        if part == Part::Before {
            return;
        }
        self.makers.extend(op.results.iter().map(|result| (*result, (part, cause.unwrap_or(Cause::Result)))));
        if !footprint.used.is_empty() {
            self.footprints.push((part, footprint));
        }
        // The test of a call that starts a branch is made before the fork.
        let is_guarded = waits.is_empty() && op.kind.callee().is_some();
        if self.analyses.makes_a_test(op) && !is_guarded {
            self.tests.insert(part);
        }
    }

    fn waits(&self, op: &Op, footprint: &Footprint) -> BTreeSet<Wait> {
        let mut waits = BTreeSet::new();
        op.for_each_use(&mut |value| waits.extend(self.makers.get(&value)));
        for (part, earlier) in &self.footprints {
            let spoilt = footprint.spoils(earlier).or_else(|| earlier.spoils(footprint));
            waits.extend(spoilt.map(|array| (*part, Cause::Overwrites(array))));
        }
        if op.emits() {
            waits.insert((Part::After, Cause::Result));
        }
        if self.analyses.effects.is_stateful(op) {
            waits.insert((Part::After, Cause::Table));
        }
        if !self.analyses.rests_on_nothing(op) {
            waits.extend(self.tests.iter().map(|part| (*part, Cause::Test)));
        }
        waits
    }

    fn footprint(&self, op: &Op) -> Footprint<'a> {
        let Analyses { storage, updates, values, .. } = self.analyses;
        let mut used = BTreeSet::new();
        liveness::for_each_use(op, values, &mut |value, _| _ = used.insert(value));
        let (mut written, mut carried) = (Vec::new(), Vec::new());
        op.walk(&mut |inner| match &inner.kind {
            OpKind::Update { .. } | OpKind::Own => written.push(inner.operands[0]),
            OpKind::Call { callee, .. } => {
                written.extend(updates.get(callee).overwrites.keys().map(|(index, _)| inner.operands[*index]));
            }
            OpKind::For { .. } | OpKind::While => carried.push(inner),
            _ => {}
        });
        // A loop's body knows what it carries under other names. Inner loops go first.
        for each in carried.into_iter().rev() {
            let mut inside = each.regions.iter().flat_map(|region| &region.args).filter_map(|arg| storage.get(arg));
            if inside.any(|arg| written.iter().filter_map(|array| storage.get(array)).any(|array| array.meets(arg))) {
                written.extend(&each.operands);
            }
        }
        let places = |array: &Value| storage.get(array).map(|stored| (*array, stored.own.union(&stored.rows)));
        Footprint {
            used: used.iter().filter_map(|value| storage.get(value)).collect(),
            written: written.iter().filter_map(places).collect(),
        }
    }
}
