//! Which instances of an update touch the same element, by the Omega test.

use tessera_dialects::{Op, OpKind, Region, Value, Values};
use tessera_presburger::Formula;

use crate::facts::{Access, AccessKind, Direction, Facts, Loop};
use crate::liveness;

/// Beyond this many pairs of accesses, all are taken to depend on each other.
const MOST_PAIRS: usize = 4096;

/// Two independent runs of each write of an update, and of each read of its array.
pub struct Dependences<'a> {
    first: Vec<Access<'a>>,
    second: Vec<Access<'a>>,
}

/// Whether a nest uses the elements of `array`.
pub fn uses(nest: &Region, array: Value, values: &Values) -> bool {
    liveness::last_uses(nest, values).contains_key(&array)
}

impl<'a> Dependences<'a> {
    /// `None` if the nest reaches the array in a way that subscripts do not describe.
    pub fn of(update: &'a Op, facts: &mut Facts) -> Option<Self> {
        let array = update.operands[0];
        let is_read = |op: &Op| matches!(op.kind, OpKind::Read { .. }) && op.operands[0] == array;
        let rank = facts.values().ty(array).rank();
        let hides_use = |op: &Op| match op.kind {
            OpKind::Lower { .. } | OpKind::Upper { .. } => false,
            OpKind::Read { .. } => is_read(op) && facts.values().ty(array).is_nested(),
            _ => op.operands.iter().chain(op.regions.iter().flat_map(|region| &region.yields)).any(|v| *v == array),
        };
        if update.regions[0].any(&mut { hides_use }) {
            return None;
        }
        let mut collect =
            || facts.accesses_where(update, |op, owner| owner.map_or(is_read(op), |o| std::ptr::eq(o, update)));
        let (first, second) = (collect(), collect());
        let writes = first.iter().filter(|access| access.kind == AccessKind::Write).count();
        let flat = first.iter().all(|access| access.subscripts.len() == rank);
        (flat && writes * first.len() <= MOST_PAIRS).then_some(Self { first, second })
    }

    /// Each write with each access, and whether the write stands first in the text.
    fn pairs(&self) -> impl Iterator<Item = (&Access<'a>, &Access<'a>, bool)> {
        let writes = self.first.iter().enumerate().filter(|(_, access)| access.kind == AccessKind::Write);
        writes.flat_map(|(w, write)| self.second.iter().enumerate().map(move |(o, other)| (write, other, w < o)))
    }

    /// Whether no element is written and then read. `reversed` asks it of the nest with its generators run backwards.
    pub fn reads_see_old_elements(&self, facts: &Facts, reversed: bool) -> bool {
        self.pairs().filter(|(_, other, _)| other.kind == AccessKind::Read).all(|(write, read, written_first)| {
            let earlier = shared_loops(write, read).rev().fold(Formula::from(written_first), |inner, (w, r)| {
                is_earlier(w, r, reversed) | (Formula::eq(w.index, r.index) & inner)
            });
            never(facts, write, read, earlier)
        })
    }

    /// Whether no step of the loop with this index touches an element that another step writes.
    pub fn is_independent(&self, facts: &Facts, index: Value, writes_are_unique: bool) -> bool {
        self.pairs().filter(|(_, other, _)| !writes_are_unique || other.kind == AccessKind::Read).all(
            |(write, other, _)| {
                let shared: Vec<(&Loop, &Loop)> = shared_loops(write, other).collect();
                let Some(depth) = shared.iter().position(|(each, _)| each.value == Some(index)) else { return true };
                let same_outside = Formula::and(shared[..depth].iter().map(|(x, y)| Formula::eq(x.index, y.index)));
                never(facts, write, other, same_outside & Formula::ne(shared[depth].0.index, shared[depth].1.index))
            },
        )
    }
}

fn shared_loops<'b>(x: &'b Access, y: &'b Access) -> impl DoubleEndedIterator<Item = (&'b Loop, &'b Loop)> {
    let shared = x.loops.iter().zip(&y.loops).take_while(|(x, y)| x.value.is_some() && x.value == y.value).count();
    x.loops[..shared].iter().zip(&y.loops[..shared])
}

/// Holds if the first of two steps of one loop comes before the second.
fn is_earlier(first: &Loop, second: &Loop, reversed: bool) -> Formula {
    match (first.direction, reversed) {
        (Direction::Up, false) | (Direction::Down, true) => Formula::lt(first.index, second.index),
        (Direction::Up, true) | (Direction::Down, false) => Formula::gt(first.index, second.index),
        (Direction::Unknown, _) => Formula::ne(first.index, second.index),
    }
}

/// Whether no earlier step of the outermost loop writes an element that the read takes.
pub fn is_ahead_of(facts: &Facts, read: &Access, writes: &[Access]) -> bool {
    writes.len() <= MOST_PAIRS
        && writes.iter().all(|write| {
            let earlier = shared_loops(write, read).next().map_or(Formula::True, |(w, r)| is_earlier(w, r, false));
            never(facts, write, read, earlier)
        })
}

/// Whether no run of any of `some` touches an element that a run of any of `others` does.
pub fn never_meet(facts: &Facts, some: &[Access], others: &[Access]) -> bool {
    some.len() * others.len() <= MOST_PAIRS
        && some.iter().all(|x| others.iter().all(|y| never(facts, x, y, Formula::True)))
}

/// Whether the two never touch one element in runs of which `when` holds.
fn never(facts: &Facts, x: &Access, y: &Access, when: Formula) -> bool {
    let same = x.subscripts.iter().zip(&y.subscripts).map(|(i, j)| Formula::eq(i, j));
    let run = [&x.domain, &x.given, &y.domain, &y.given].map(Formula::clone);
    facts.holds(&!Formula::and(same.chain(run).chain([when])))
}
