//! Arrays in arrays: what the rows may be, and whether two of them may be the same.

use tessera_dialects::{Op, OpKind, Value};

use super::Demand;
use super::places::{self, Layer, Sharing, Storage};
use super::walk::{Needed, Walker};

/// One `emit` of a nest.
pub(super) struct Emitted {
    pub subscripts: Vec<Value>,
    /// The arrays and handles among the element's leaves.
    rows: Vec<Value>,
    in_loop: bool,
    /// It runs in a loop, and may give the same array more than once.
    repeats_row: bool,
    /// It empties the place of a row that has been taken out.
    pub clears: bool,
    /// It accumulates, and its step overwrites the old row for this reason.
    pub overwrites_row: Option<Demand>,
}

impl Walker<'_> {
    /// An `emit` that accumulates. Its step gets the old element, which has left the array.
    pub(super) fn walk_step(&mut self, op: &mut Op, after: &Needed) {
        let mut element = Storage::default();
        for old in op.regions[0].args.clone() {
            let storage = self.fresh(old, None);
            self.set_counted(&storage.own);
            element = element.union(&storage);
            self.bind(old, storage);
        }
        let first_write = self.open_writes.len();
        self.walk_region(&mut op.regions[0], after);
        let writes = self.open_writes[first_write..].iter().filter(|w| !w.copies && element.touches(&w.places));
        let demand = writes.map(|write| &write.demand).max_by_key(|demand| demand.strict).cloned();
        self.note_emit(op, &op.regions[0].yields, demand);
    }

    pub(super) fn note_emit(&mut self, op: &Op, element: &[Value], overwrites_row: Option<Demand>) {
        let OpKind::Emit { subscripts, .. } = op.kind else { return };
        let rows: Vec<Value> = element.iter().copied().filter(|leaf| self.storage.contains_key(leaf)).collect();
        let in_loop = self.emitted.last().is_some_and(|(frames, _)| *frames < self.frames.len());
        let first_root = self.frames[self.frames.len() - 1].first_root;
        let older = |row: &Storage| row.own.roots().chain(row.rows.roots()).any(|root| root < first_root);
        let emitted = Emitted {
            subscripts: op.operands[..subscripts].to_vec(),
            repeats_row: in_loop && self.storage_of_all(&rows).iter().any(older),
            clears: rows.iter().any(|row| self.nulls.contains(row)),
            overwrites_row,
            in_loop,
            rows,
        };
        self.become_rows(&emitted.rows);
        if let Some((_, all)) = self.emitted.last_mut() {
            all.push(emitted);
        }
    }

    fn become_rows(&mut self, values: &[Value]) {
        self.storage_of_all(values).iter().for_each(|row| self.set_counted(&row.own));
    }

    /// The storage of a new array or handle that holds these values.
    pub(super) fn hold(&mut self, holder: Value, leaves: &[Value]) -> Storage {
        self.become_rows(leaves);
        let mut storage = Storage::default();
        if self.has_layer(holder, Layer::Own) {
            storage.own = self.new_root(None, false);
        }
        let rows: Vec<&Storage> = leaves.iter().filter_map(|leaf| self.storage.get(leaf)).collect();
        for row in rows {
            let shared = storage.is_shared() || row.is_shared() || row.touches(&storage.rows);
            storage.rows = storage.rows.union(&row.own).union(&row.rows);
            storage.sharing = Sharing::when(shared);
        }
        storage
    }

    /// A row may be any of its holder's, and may have other holders.
    pub(super) fn read_rows(&mut self, op: &Op) {
        let holder = self.storage_of(op.operands[0]);
        let split = (op.results.len() > 1).then(|| self.new_split());
        for (leaf, result) in op.results.iter().enumerate() {
            let holder = split.map_or_else(|| holder.clone(), |split| holder.on_side(split, leaf));
            let mut row = Storage::default();
            if self.has_layer(*result, Layer::Own) {
                row.own = holder.rows.union(&self.new_root(None, true));
            }
            if self.has_layer(*result, Layer::Rows) {
                (row.rows, row.sharing) = (holder.rows.clone(), Sharing::when(holder.is_shared()));
            }
            self.sources.insert(*result, op.operands.clone());
            self.bind(*result, row);
        }
    }

    /// Where in `array` this row was read.
    fn place_in(&self, row: Value, array: Value) -> Option<&[Value]> {
        self.sources.get(&row).filter(|source| source[0] == array).map(|source| &source[1..])
    }

    /// `storage` once it holds what a nest emitted. `old` is the array that is updated, if one is.
    pub(super) fn store_rows(&mut self, mut storage: Storage, old: Option<Value>, emitted: &[Emitted]) -> Storage {
        if let (Some(old), [only]) = (old, emitted)
            && only.clears
        {
            return self.take_out(storage, old, &only.subscripts);
        }
        let rows: Vec<Value> = emitted.iter().flat_map(|emit| emit.rows.iter().copied()).collect();
        if rows.is_empty() {
            return storage;
        }
        let stored = self.storage_of_all(&rows);
        storage.sharing = match old.and_then(|old| self.after_moving_rows(&storage, old, emitted)) {
            Some(sharing) => sharing,
            None => Sharing::when(
                storage.is_shared()
                    || emitted.iter().any(|emit| emit.repeats_row)
                    || stored.iter().any(|row| row.is_shared() || row.touches(&storage.rows))
                    || !places::meeting(&stored).is_empty(),
            ),
        };
        storage.rows = stored.iter().fold(storage.rows, |all, row| all.union(&row.own).union(&row.rows));
        storage
    }

    /// The sharing after an update that only moves rows within the array, if that is all it does.
    fn after_moving_rows(&self, storage: &Storage, old: Value, emitted: &[Emitted]) -> Option<Sharing> {
        let single =
            |emit: &Emitted| if let ([row], false) = (&emit.rows[..], emit.in_loop) { Some(*row) } else { None };
        let rows: Vec<Value> = emitted.iter().map(single).collect::<Option<_>>()?;
        match (&storage.sharing, emitted) {
            (Sharing::Pending { array, duplicated, evicted }, [only]) if only.subscripts == *duplicated => {
                let restored = self.place_in(rows[0], *array) == Some(evicted);
                (restored || !self.storage_of(rows[0]).touches(&storage.rows)).then_some(Sharing::None)
            }
            (Sharing::None, _) => {
                let mut sources: Vec<&[Value]> =
                    rows.iter().map(|row| self.place_in(*row, old)).collect::<Option<_>>()?;
                let mut targets: Vec<&[Value]> = emitted.iter().map(|emit| &emit.subscripts[..]).collect();
                sources.sort();
                targets.sort();
                match (&sources[..], &targets[..]) {
                    _ if sources == targets => Some(Sharing::None),
                    ([from], [to]) => {
                        Some(Sharing::Pending { array: old, duplicated: from.to_vec(), evicted: to.to_vec() })
                    }
                    _ => None,
                }
            }
            (Sharing::Pending { .. } | Sharing::Any, _) => None,
        }
    }

    /// Once its place is empty, a row that was read there is apart from the rows that remain.
    fn take_out(&mut self, mut storage: Storage, old: Value, subscripts: &[Value]) -> Storage {
        if !storage.is_shared() {
            let split = self.new_split();
            let taken: Vec<Value> =
                self.sources.keys().copied().filter(|row| self.place_in(*row, old) == Some(subscripts)).collect();
            taken.into_iter().for_each(|row| self.bind(row, self.storage_of(row).on_side(split, 0)));
            storage.rows = storage.rows.on_side(split, 1);
        }
        storage
    }
}
