//! Chooses the loops that run together, and where their new arrays lie.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Op, OpKind, Value, Values};

use super::sweep::Sweep;
use crate::effects::Literals;

/// These keep the pass linear.
const MOST_LOOPS: usize = 8;
const LONGEST_SPAN: usize = 256;

/// Where a new array lies, if not in a whole block of its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    /// It dies in the group, so only a block of it exists at a time.
    Blocks,
    /// In this array, which dies in the group.
    Over(Value),
}

/// Some operations in a row: allocations, loops, releases, and what touches no element.
pub struct Group {
    pub length: usize,
    pub storage: FxHashMap<Value, Storage>,
    /// Of the arrays that several loops go through, one of the highest rank. `None` if there is only one loop.
    pub widest: Option<Value>,
}

pub struct Planner<'a> {
    pub literals: &'a Literals,
    pub values: &'a Values,
    /// Arrays of which a view is taken anywhere, and those views.
    pub viewed: &'a FxHashSet<Value>,
    /// Arrays whose bounds are asked for anywhere.
    pub measured: &'a FxHashSet<Value>,
}

pub fn is_sweep(op: &Op) -> bool {
    matches!(op.kind, OpKind::For { .. })
}

impl Planner<'_> {
    /// The longest group at the start of `ops` that gains something.
    pub fn plan(&self, ops: &[Op]) -> Option<Group> {
        let (mut sweeps, mut ends, mut totals) = (Vec::<Sweep>::new(), Vec::new(), FxHashSet::<Value>::default());
        for (place, op) in ops.iter().enumerate().take(LONGEST_SPAN) {
            let mut needs_total = false;
            op.for_each_use(&mut |value| needs_total |= totals.contains(&value));
            if needs_total || sweeps.len() == MOST_LOOPS && is_sweep(op) {
                break;
            } else if is_sweep(op) {
                let sweep = Sweep::of(op, self.literals, self.values);
                let Some(sweep) = sweep.filter(|sweep| sweeps.is_empty() || follows(&sweeps, sweep)) else { break };
                totals.extend(&op.results);
                sweeps.push(sweep);
                ends.push(place + 1);
            } else if op.kind == OpKind::Release && !sweeps.is_empty() {
                ends.last_mut().into_iter().filter(|end| **end == place).for_each(|end| *end += 1);
            } else if !matches!(op.kind, OpKind::Alloc { .. }) && !self.is_bystander(op) {
                break;
            }
        }
        (0..sweeps.len()).rev().find_map(|last| self.assess(&ops[..ends[last]], &sweeps[..=last]))
    }

    /// Whether the operation may run before any loop of the group.
    fn is_bystander(&self, op: &Op) -> bool {
        !op.any(&mut |op| match op.kind {
            OpKind::Check { .. } => false,
            OpKind::If => op.results.iter().any(|result| self.values.ty(*result).is_reference()),
            _ => !self.literals.is_speculatable(op, self.values),
        })
    }

    fn assess(&self, ops: &[Op], sweeps: &[Sweep]) -> Option<Group> {
        let allocations: Vec<&Op> = ops.iter().filter(|op| matches!(op.kind, OpKind::Alloc { .. })).collect();
        let is_new = |array: &Value| allocations.iter().any(|op| op.result() == *array);
        let mut dying: Vec<Value> =
            ops.iter().filter(|op| op.kind == OpKind::Release).map(|op| op.operands[0]).collect();
        let uses = |array: Value| sweeps.iter().filter_map(move |sweep| sweep.uses.get(&array));
        // An older array may have views, through which another loop would see what is stored.
        if sweeps.iter().flat_map(|sweep| &sweep.uses).any(|(array, used)| used.is_stored && !is_new(array)) {
            return None;
        }
        let (range, is_fused) = (&sweeps[0].op.operands[..2], sweeps.len() > 1);
        let mut storage = FxHashMap::default();
        for allocation in allocations.iter().filter(|op| op.kind == OpKind::Alloc { zeroed: false }) {
            let array = allocation.result();
            let is_passing = is_fused
                && dying.contains(&array)
                && allocation.operands[..2] == *range
                && uses(array).count() > 1
                && !self.measured.contains(&array);
            let host = || dying.iter().position(|old| !is_new(old) && self.may_host(*old, array, sweeps));
            if is_passing {
                storage.insert(array, Storage::Blocks);
            } else if let Some(host) = host().filter(|_| !dying.contains(&array)) {
                storage.insert(array, Storage::Over(dying.remove(host)));
            }
        }
        if !is_fused {
            return (!storage.is_empty()).then_some(Group { length: ops.len(), storage, widest: None });
        }
        let rank = |array: &Value| self.values.ty(*array).rank();
        let shared = sweeps.iter().flat_map(|sweep| sweep.uses.keys().copied());
        let shared = shared.filter(|array| uses(*array).filter(|used| used.is_by_row).count() > 1);
        let widest = shared.max_by_key(|array| (rank(array), *array))?;
        // All that the group makes is alive at once, and so is all that it reads.
        let is_large = |op: &&&Op| !storage.contains_key(&op.result()) && rank(&op.result()) >= rank(&widest);
        let has_long_steps = |sweep: &Sweep| sweep.op.regions[0].any(&mut |op| op.kind.repeats());
        let pays = allocations.iter().filter(is_large).count() <= 1
            && allocations.iter().any(|op| op.operands[..2] == *range)
            && (rank(&widest) > 1 || !sweeps.iter().any(has_long_steps));
        pays.then_some(Group { length: ops.len(), storage, widest: Some(widest) })
    }

    fn may_host(&self, old: Value, new: Value, sweeps: &[Sweep]) -> bool {
        let Some(writer) = sweeps.iter().position(|sweep| sweep.uses.contains_key(&new)) else { return false };
        let is_by_row = |sweep: &Sweep, array: Value| sweep.uses.get(&array).is_none_or(|used| used.is_by_row);
        self.values.ty(old) == self.values.ty(new)
            && !self.viewed.contains(&old)
            && sweeps.iter().any(|sweep| sweep.uses.contains_key(&old))
            && sweeps[writer].may_overwrite(old, new, self.values)
            && sweeps[..writer].iter().all(|sweep| is_by_row(sweep, old) && is_by_row(&sweeps[writer], new))
            && sweeps[writer + 1..].iter().all(|sweep| !sweep.uses.contains_key(&old))
    }
}

/// Whether a loop has the range of the earlier ones, goes through the rows of an array that they do, and needs nothing
/// of theirs but its own rows.
fn follows(earlier: &[Sweep], next: &Sweep) -> bool {
    let pairs = || earlier.iter().flat_map(|sweep| &sweep.uses).filter_map(|(x, used)| Some([used, next.uses.get(x)?]));
    earlier[0].op.operands[..2] == next.op.operands[..2]
        && pairs().any(|pair| pair.iter().all(|used| used.is_by_row))
        && pairs().all(|pair| pair.iter().all(|used| used.is_by_row) || pair.iter().all(|used| !used.is_stored))
}
