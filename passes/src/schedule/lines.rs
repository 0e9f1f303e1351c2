//! Finds neighbouring nests in which each row, or each column, of some matrices is worked on by itself, and at least
//! one of which is a recurrence along those lines.

use rustc_hash::FxHashSet;
use tessera_dialects::{Loc, Op, OpKind, Value};

use super::mirror::is_arithmetic;
use super::model::{Access, Model, Statement};
use super::origins::Origins;
use super::walk::stores;

/// In operations, of the region and in all.
const LONGEST_GROUP: usize = 160;
const LARGEST_GROUP: usize = 800;
const MOST_NESTS: usize = 14;

pub struct Group {
    /// The dimension whose subscript tells the lines apart.
    pub dim: usize,
    /// How many operations it takes. Each is in one of the three lists.
    pub length: usize,
    /// What touches no element, and can go first.
    pub preamble: Vec<Op>,
    /// The allocations of arrays that only the nests use.
    pub passing: Vec<Op>,
    pub nests: Vec<Op>,
    /// That of the first recurrence.
    pub loc: Loc,
}

fn is_preamble(op: &Op) -> bool {
    is_arithmetic(op) || matches!(op.kind, OpKind::Alloc { .. } | OpKind::Check { .. })
}

fn is_store_to(op: &Op, array: Value) -> bool {
    matches!(op.kind, OpKind::Store { .. }) && op.operands[0] == array
}

/// A cheap test: whether an ordered loop loads from a matrix that it stores to.
pub fn may_recur(op: &Op) -> bool {
    let mut is_recurrence = |each: &Op| {
        let mut is_fed_back = |load: &Op| {
            matches!((&load.kind, load.operands.len()), (OpKind::Load { .. }, 3))
                && each.any(&mut |store| is_store_to(store, load.operands[0]))
        };
        matches!(each.kind, OpKind::For { independent: false, fallback: false, .. }) && each.any(&mut is_fed_back)
    };
    op.any(&mut is_recurrence)
}

fn is_recurrence(statement: &Statement) -> bool {
    let is_fed_back =
        |write: &Access| statement.accesses.iter().any(|x| x.array == write.array && x.subscripts != write.subscripts);
    statement.loops.len() == 2 && statement.write().is_some_and(is_fed_back)
}

/// How many of the nests read what any of them writes only on the line that they write.
fn level_count(models: &[Model], dim: usize) -> usize {
    let (mut written, mut crossed) = (FxHashSet::default(), FxHashSet::default());
    let mut fits = |model: &Model, statement: &Statement| {
        let element = statement.element().filter(|element| element.len() == 2 && statement.depth(model) <= 2)?;
        for access in &statement.accesses {
            written.extend(access.writes.then_some(access.array));
            let is_own = access.subscripts.len() == 2 && access.subscripts[dim].as_ref() == Some(&element[dim]);
            crossed.extend((!is_own).then_some(access.array));
        }
        let indices = statement.indices().filter(|index| element[dim].coefficient(*index) != 0);
        (indices.count() <= 1 && written.is_disjoint(&crossed)).then_some(())
    };
    models.iter().take_while(|model| model.statements.iter().all(|each| fits(model, each).is_some())).count()
}

impl Group {
    pub fn at_start_of(ops: &[Op], origins: &Origins, model_of: &dyn Fn(&Op) -> Option<Model>) -> Option<Group> {
        (matches!(ops[0].kind, OpKind::Alloc { .. }) || stores(&ops[0])).then_some(())?;
        let mut room = LARGEST_GROUP;
        let may_join = |op: &&Op| {
            room = room.saturating_sub(op.regions.iter().map(|region| region.size()).sum());
            room > 0 && (is_preamble(op) || stores(op) && op.results.is_empty())
        };
        let ops = &ops[..ops.iter().take(LONGEST_GROUP).take_while(may_join).count()];
        ops.iter().any(may_recur).then_some(())?;
        let places: Vec<usize> = (0..ops.len()).filter(|at| !is_preamble(&ops[*at])).take(MOST_NESTS).collect();
        let models: Vec<Model> = places.iter().map_while(|at| model_of(&ops[*at])).collect();
        let first = models.iter().position(|model| model.statements.iter().any(is_recurrence))?;
        let length_along = |dim: usize| {
            let end = places[level_count(&models, dim).checked_sub(1)?] + 1;
            // An array that is only begun here is better left to the next group.
            let is_unfinished = |op: &Op| {
                let mut stores_it = |store: &Op| is_store_to(store, op.result());
                matches!(op.kind, OpKind::Alloc { .. }) && ops[end..].iter().any(|later| later.any(&mut stores_it))
            };
            let end = (places[first]..end).find(|at| is_unfinished(&ops[*at])).unwrap_or(end);
            (end > places[first]).then_some((dim, end))
        };
        let (dim, length) = [0, 1].into_iter().find_map(length_along)?;

        let (others, nests): (Vec<Op>, Vec<Op>) = ops[..length].iter().cloned().partition(is_preamble);
        let is_passing = |op: &Op| {
            let mut accesses = 0;
            let mut count = |x: &Op| {
                accesses += usize::from(
                    matches!(x.kind, OpKind::Load { .. } | OpKind::Store { .. }) && op.results == x.operands[..1],
                )
            };
            op.kind == OpKind::Alloc { zeroed: false } && op.operands.len() == 4 && {
                nests.iter().for_each(|nest| nest.walk(&mut count));
                accesses == origins.uses(op.result())
                    && nests.iter().any(|nest| nest.any(&mut |x| is_store_to(x, op.result())))
            }
        };
        let (passing, preamble) = others.into_iter().partition(is_passing);
        let loc = models[first].statements.iter().find(|each| is_recurrence(each))?.ops.last()?.loc;
        Some(Group { dim, length, preamble, passing, nests, loc })
    }
}
