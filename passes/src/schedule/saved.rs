//! Finds the temporary in which an update has saved its right-hand sides, and does away with it.

use tessera_dialects::{Builder, Op, OpKind, Substitution, Value};

use super::walk::stores;

pub fn touches(op: &Op, array: Value, writing: bool) -> usize {
    let mut count = 0;
    op.walk(&mut |op| {
        let kind_fits =
            if writing { matches!(op.kind, OpKind::Store { .. }) } else { matches!(op.kind, OpKind::Load { .. }) };
        count += usize::from(kind_fits && op.operands[0] == array);
    });
    count
}

/// Loops, one inside another, around a single store.
pub struct Chain<'a> {
    indices: Vec<Value>,
    work: Vec<&'a Op>,
    store: &'a Op,
}

impl<'a> Chain<'a> {
    pub fn of(mut op: &'a Op) -> Option<Self> {
        let (mut indices, mut work) = (Vec::new(), Vec::<&Op>::new());
        while matches!(op.kind, OpKind::For { .. }) && op.results.is_empty() {
            let (last, others) = op.regions[0].ops.split_last()?;
            let is_long = |op: &&Op| op.any(&mut |op| op.kind.repeats() || op.kind.callee().is_some());
            if others.iter().any(|op| op.results.is_empty() || stores(op)) || work.iter().any(is_long) {
                return None;
            }
            indices.push(op.regions[0].args[0]);
            work.extend(others);
            op = last;
        }
        matches!(op.kind, OpKind::Store { .. }).then_some(Self { indices, work, store: op })
    }

    /// Whether it writes each element once, and reads of that array only the element that it writes.
    pub fn is_pointwise(&self, rank: usize) -> bool {
        let place = &self.store.operands[..=rank];
        let mut strays =
            |op: &Op| matches!(op.kind, OpKind::Load { .. }) && op.operands[0] == place[0] && op.operands != place;
        self.indices.iter().all(|index| place.contains(index)) && !self.work.iter().any(|op| op.any(&mut strays))
    }
}

/// A temporary that one nest fills from an array, and that a later one reads to update that array.
pub struct Saved {
    pub array: Value,
    pub temporary: Value,
    pub filled_at: usize,
    pub read_at: usize,
}

impl Saved {
    pub fn of(temporary: Value, ops: &[Op]) -> Option<Self> {
        let only = |writing| {
            let mut places = (0..ops.len()).flat_map(|at| vec![at; touches(&ops[at], temporary, writing)]);
            places.next().filter(|_| places.next().is_none())
        };
        let (filled_at, read_at) = (only(true)?, only(false)?);
        let (fill, read) = (Chain::of(&ops[filled_at])?, Chain::of(&ops[read_at])?);
        let array = read.store.operands[0];
        let is_plain = fill.store.operands[1..].starts_with(&fill.indices) && !fill.indices.is_empty();
        let is_read_once =
            read.work.iter().any(|op| op.operands.first() == Some(&temporary) && op.operands[1..] == read.indices);
        let is_saved = is_plain && is_read_once && fill.indices.len() == read.indices.len();
        (is_saved && filled_at < read_at && touches(&ops[filled_at], array, false) > 0).then_some(Self {
            array,
            temporary,
            filled_at,
            read_at,
        })
    }

    /// Computes each element where it is read.
    pub fn dissolve(&self, ops: &mut [Op], builder: &mut Builder) {
        let fill = ops[self.filled_at].clone();
        let Some(Chain { indices, work, store }) = Chain::of(&fill) else { return };
        let mut elements = Substitution::default();
        ops[self.read_at].regions[0].walk_regions_mut(&mut |region| {
            let Some(at) = region.ops.iter().position(|op| op.operands.first() == Some(&self.temporary)) else {
                return;
            };
            let (load, mut map) = (region.ops[at].clone(), Substitution::default());
            map.insert_all(&indices, &load.operands[1..]);
            region.ops.splice(at..=at, work.iter().map(|op| op.twin(&mut map, &mut builder.values)));
            elements.insert_all(&load.results, &map.get_all(&store.operands[1 + indices.len()..]));
        });
        ops[self.read_at].substitute(&elements);
        ops[self.filled_at].regions[0].ops.clear();
    }
}
