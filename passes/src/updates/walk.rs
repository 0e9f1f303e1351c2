//! The walk of one function.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use tessera_dialects::{Build, Builder, Cut, Function, Loc, Op, OpKind, Region, Substitution, Type, Value};

use super::places::{self, Layer, Places, Root, Sharing, Slot, Split, Storage};
use super::report::{Copy, Finding, Obstacle};
use super::rows::Emitted;
use super::{Demand, Summaries, Summary};
use crate::liveness::{self, LastUse};

/// What the walk of a function found.
pub struct Analysis {
    pub summary: Summary,
    pub findings: Vec<Finding>,
    pub storage: FxHashMap<Value, Storage>,
    /// What each operation overwrites of the storage that is older than it, by its first result.
    pub writes: FxHashMap<Value, Vec<Write>>,
}

/// Storage that an operation overwrites, unless it has to make a copy.
#[derive(Clone, PartialEq)]
pub struct Write {
    pub array: Value,
    pub layer: Layer,
    pub places: Places,
    pub demand: Demand,
    pub copies: bool,
    /// The storage is needed beyond the region that the operation stands in, so no order of that region frees it.
    pub needed_outside: bool,
}

impl Analysis {
    /// Also puts an `own` before each write that needs one.
    pub fn run(function: &mut Function, summaries: &Summaries) -> Analysis {
        let mut walker = Walker {
            builder: Builder::new(std::mem::take(&mut function.values), function.loc),
            summaries,
            storage: FxHashMap::default(),
            roots: Vec::new(),
            splits: 0,
            cuts: FxHashMap::default(),
            frames: Vec::new(),
            sources: FxHashMap::default(),
            nulls: Vec::new(),
            shared_since: FxHashMap::default(),
            emitted: Vec::new(),
            findings: Vec::new(),
            open_writes: Vec::new(),
            writes: FxHashMap::default(),
        };
        let parameters = walker.open_frame(&function.body.args);
        walker.walk_region(&mut function.body, &Needed::default());
        let summary = walker.summarise(&parameters, &function.body.yields);
        function.values = walker.builder.values;
        Analysis { summary, findings: walker.findings, storage: walker.storage, writes: walker.writes }
    }
}

pub(super) struct RootInfo {
    /// Which frame takes it as which input.
    pub input: Option<(usize, Slot)>,
    /// Some array or handle may hold it too, so only its count can tell whether it is free.
    pub counted: bool,
}

/// The function, or a loop in it.
pub(super) struct Frame {
    pub demands: BTreeMap<Slot, Demand>,
    pub first_root: Root,
}

/// The arrays that are still needed after some point, each with a use that shows it: `None` for a yield.
#[derive(Default)]
pub(super) struct Needed<'a> {
    here: Vec<(Value, Option<Loc>)>,
    outer: Option<&'a Needed<'a>>,
}

impl<'a> Needed<'a> {
    pub fn and(&'a self, more: impl IntoIterator<Item = (Value, Option<Loc>)>) -> Needed<'a> {
        Needed { here: more.into_iter().collect(), outer: Some(self) }
    }

    /// These, and all of `values` but the one at `index`.
    pub fn and_others(&'a self, values: &[Value], index: usize, loc: Loc) -> Needed<'a> {
        self.and(values.iter().enumerate().filter(|(other, _)| *other != index).map(|(_, value)| (*value, Some(loc))))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Value, Option<Loc>)> + '_ {
        std::iter::successors(Some(self), |needed| needed.outer).flat_map(|needed| needed.here.iter().copied())
    }
}

pub(super) struct Walker<'a> {
    pub builder: Builder,
    pub summaries: &'a Summaries,
    /// Of the arrays and handles that are defined so far.
    pub storage: FxHashMap<Value, Storage>,
    pub roots: Vec<RootInfo>,
    pub splits: u32,
    /// By the array, the dimension and the index that slices were cut at.
    cuts: FxHashMap<(Value, usize, Value), Split>,
    pub frames: Vec<Frame>,
    /// The array and the subscripts that each row was read at.
    pub sources: FxHashMap<Value, Vec<Value>>,
    pub nulls: Vec<Value>,
    /// Where the rows in each root may have come to be shared. Only messages rest on it.
    shared_since: FxHashMap<Root, Loc>,
    /// For each nest that is open, the frame that it began in and what it has emitted.
    pub emitted: Vec<(usize, Vec<Emitted>)>,
    pub findings: Vec<Finding>,
    /// The writes of the operations that are being walked.
    pub open_writes: Vec<Write>,
    writes: FxHashMap<Value, Vec<Write>>,
}

impl Walker<'_> {
    pub fn new_root(&mut self, input: Option<(usize, Slot)>, counted: bool) -> Places {
        self.roots.push(RootInfo { input, counted });
        Places::of(Root(self.roots.len() as u32 - 1))
    }

    fn next_root(&self) -> Root {
        Root(self.roots.len() as u32)
    }

    pub fn new_split(&mut self) -> Split {
        self.splits += 1;
        Split(self.splits)
    }

    pub fn has_layer(&self, value: Value, layer: Layer) -> bool {
        let ty = self.builder.values.ty(value);
        match layer {
            Layer::Own => ty.is_array(),
            Layer::Rows => ty.is_nested() || *ty == Type::Handle,
        }
    }

    pub fn storage_of(&self, value: Value) -> Storage {
        self.storage.get(&value).cloned().unwrap_or_default()
    }

    pub fn storage_of_all(&self, values: &[Value]) -> Vec<Storage> {
        values.iter().map(|value| self.storage_of(*value)).collect()
    }

    pub fn bind(&mut self, value: Value, storage: Storage) {
        if self.builder.values.ty(value).is_reference() {
            for root in storage.rows.roots() {
                if storage.is_shared() {
                    self.shared_since.entry(root).or_insert(self.builder.loc);
                } else {
                    self.shared_since.remove(&root);
                }
            }
            self.storage.insert(value, storage);
        }
    }

    /// New storage for a value of this one's type, which the innermost frame takes as input `index` if that is given.
    pub fn fresh(&mut self, value: Value, index: Option<usize>) -> Storage {
        let mut storage = Storage::default();
        for layer in Layer::BOTH {
            if self.has_layer(value, layer) {
                let input = index.map(|index| (self.frames.len() - 1, (index, layer)));
                *storage.layer_mut(layer) = self.new_root(input, layer == Layer::Rows);
            }
        }
        storage
    }

    /// Starts a function or a loop, and gives the storage of its inputs.
    pub fn open_frame(&mut self, inputs: &[Value]) -> Vec<Storage> {
        self.frames.push(Frame { demands: BTreeMap::new(), first_root: self.next_root() });
        for (index, input) in inputs.iter().enumerate() {
            let storage = self.fresh(*input, Some(index));
            self.bind(*input, storage);
        }
        self.storage_of_all(inputs)
    }

    pub fn is_counted(&self, places: &Places) -> bool {
        places.roots().any(|root| self.roots[root.0 as usize].counted)
    }

    pub fn set_counted(&mut self, places: &Places) {
        places.roots().for_each(|root| self.roots[root.0 as usize].counted = true);
    }

    pub fn walk_region(&mut self, region: &mut Region, after: &Needed) {
        let last = liveness::last_uses(region, &self.builder.values);
        let mut alive: Vec<(Value, LastUse)> = last.iter().map(|(value, last)| (*value, *last)).collect();
        alive.retain(|(value, _)| self.storage.contains_key(value));
        alive.sort_by_key(|(value, _)| *value);
        self.builder.open();
        for (position, mut op) in std::mem::take(&mut region.ops).into_iter().enumerate() {
            self.builder.loc = op.loc;
            if op.kind == OpKind::Own {
                self.note_saved_view(&op, last.get(&op.result()).and_then(|last| last.loc));
            }
            if op.regions.is_empty() && !matches!(op.kind, OpKind::Call { .. }) {
                self.follow(&op);
            } else {
                alive.retain(|(_, last)| last.position > position);
                let (first_write, first_root) = (self.open_writes.len(), self.next_root());
                self.walk_op(&mut op, &after.and(alive.iter().map(|(value, last)| (*value, last.loc))));
                self.note_writes(&op, first_write, first_root, after);
            }
            alive.extend(op.results.iter().filter_map(|result| Some((*result, *last.get(result)?))));
            self.builder.push(op);
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// An `own` that is there already copies a view, for the sake of the update whose place it has.
    fn note_saved_view(&mut self, own: &Op, used: Option<Loc>) {
        let demand = Demand { update: own.loc, strict: false, calls: Vec::new() };
        let obstacle = Obstacle::Needed { rival: own.result(), used };
        let copy = Copy { layer: Layer::Own, demand, obstacle, loops: self.frames.len() - 1 };
        self.findings.push(Finding { loc: own.loc, array: own.result(), copy: Some(copy) });
    }

    fn note_writes(&mut self, op: &Op, first_write: usize, first_root: Root, outside: &Needed) {
        let mut writes: Vec<Write> = Vec::new();
        for mut write in self.open_writes.split_off(first_write) {
            write.needed_outside =
                write.copies && self.rival(write.array, write.layer, &write.places, outside).is_some();
            let is_known = |known: &Write| known.places == write.places && known.copies == write.copies;
            if write.places.roots().any(|root| root < first_root) && !writes.iter().any(is_known) {
                writes.push(write);
            }
        }
        self.open_writes.extend_from_slice(&writes);
        if let (Some(result), false) = (op.results.first(), writes.is_empty()) {
            self.writes.insert(*result, writes);
        }
    }

    /// An operation that writes nothing, and holds nothing that does.
    fn follow(&mut self, op: &Op) {
        if matches!(op.kind, OpKind::Emit { .. }) {
            return self.note_emit(op, &op.operands, None);
        }
        if !op.results.iter().any(|result| self.builder.values.ty(*result).is_reference()) {
            return;
        }
        let operands = self.storage_of_all(&op.operands);
        let storage = match op.kind {
            OpKind::Slice { ref cuts, .. } => self.slice(&op.operands, cuts),
            OpKind::Transpose => operands[0].clone(),
            OpKind::Partition { .. } => {
                let split = self.new_split();
                self.bind(op.results[1], operands[0].on_side(split, 1));
                operands[0].on_side(split, 0)
            }
            OpKind::Combine { .. } => {
                let both = operands[0].union(&operands[1]);
                Storage {
                    sharing: Sharing::when(both.is_shared() || operands[0].rows.overlaps(&operands[1].rows)),
                    ..both
                }
            }
            OpKind::Copy { deep: false } | OpKind::Own => {
                Storage { own: self.new_root(None, false), ..operands[0].clone() }
            }
            OpKind::Literal { .. } | OpKind::Pack => self.hold(op.result(), &op.operands),
            OpKind::Read { .. } | OpKind::Unpack => return self.read_rows(op),
            OpKind::Null => {
                self.nulls.push(op.result());
                Storage::default()
            }
            _ => {
                // What the runtime keeps in a table, it also hands out.
                let kept = matches!(op.kind, OpKind::Runtime { pure: false, .. });
                for result in &op.results {
                    let storage = self.fresh(*result, None);
                    self.bind(*result, storage);
                }
                let all = op.operands.iter().chain(&op.results).filter(|_| kept);
                return all.for_each(|value| self.set_counted(&self.storage_of(*value).own));
            }
        };
        self.bind(op.result(), storage);
    }

    /// A slice that ends at some index is apart from one of the same array that starts there.
    fn slice(&mut self, operands: &[Value], cuts: &[Cut]) -> Storage {
        let (mut storage, mut places) = (self.storage_of(operands[0]), operands[1..].iter());
        for (dim, cut) in cuts.iter().enumerate() {
            let sides: &[usize] = if *cut == Cut::Range { &[1, 0] } else { &[1] };
            for (side, place) in sides.iter().zip(&mut places) {
                let split = self.cuts.get(&(operands[0], dim, *place)).copied().unwrap_or_else(|| self.new_split());
                self.cuts.insert((operands[0], dim, *place), split);
                storage = storage.on_side(split, *side);
            }
        }
        storage
    }

    fn walk_op(&mut self, op: &mut Op, after: &Needed) {
        match op.kind {
            OpKind::Call { .. } => self.walk_call(op, after),
            OpKind::For { .. } | OpKind::While => self.walk_loop(op, after),
            OpKind::If => self.walk_if(op, after),
            OpKind::Update { .. } => self.walk_update(op, after),
            OpKind::Emit { .. } => self.walk_step(op, after),
            _ => {
                let emitted = self.walk_nest(op, after);
                for result in op.results.clone() {
                    let fresh = self.fresh(result, None);
                    let storage = self.store_rows(fresh, None, &emitted);
                    self.bind(result, storage);
                }
            }
        }
    }

    fn walk_nest(&mut self, op: &mut Op, after: &Needed) -> Vec<Emitted> {
        self.emitted.push((self.frames.len(), Vec::new()));
        op.regions.iter_mut().for_each(|region| self.walk_region(region, after));
        self.builder.loc = op.loc;
        self.emitted.pop().unwrap_or_default().1
    }

    fn walk_if(&mut self, op: &mut Op, after: &Needed) {
        op.regions.iter_mut().for_each(|branch| self.walk_region(branch, after));
        let [yes, no] = [0, 1].map(|branch| self.storage_of_all(&op.regions[branch].yields));
        let merged: Vec<Storage> = yes.iter().zip(&no).map(|(x, y)| x.union(y)).collect();
        self.bind_apart(&op.results, merged, [places::meeting(&yes), places::meeting(&no)].concat());
    }

    /// Binds results of which only the pairs in `meeting` can share storage, whatever their places seem to say.
    pub fn bind_apart(&mut self, results: &[Value], storage: Vec<Storage>, meeting: Vec<(usize, usize)>) {
        let classes = places::classes(results.len(), meeting);
        let confused = places::meeting(&storage).iter().any(|(x, y)| classes[*x] != classes[*y]);
        let split = confused.then(|| self.new_split());
        for ((result, storage), class) in results.iter().zip(storage).zip(classes) {
            self.bind(*result, split.map(|split| storage.on_side(split, class)).unwrap_or(storage));
        }
    }

    /// The arrays from outside that the operation's regions use.
    pub fn captured(&self, op: &Op) -> Vec<(Value, Option<Loc>)> {
        let mut captured = BTreeMap::new();
        liveness::for_each_inner_use(op, &self.builder.values, &mut |value, loc| {
            if self.storage.contains_key(&value) {
                captured.entry(value).or_insert(Some(loc));
            }
        });
        captured.into_iter().collect()
    }

    fn walk_update(&mut self, op: &mut Op, after: &Needed) {
        let OpKind::Update { strict, .. } = op.kind else { return };
        let (old, captured) = (op.operands[0], self.captured(op));
        let emitted = self.walk_nest(op, &after.and([(old, Some(op.loc))]));
        let calls = self.builder.values.inlined_calls(op.result()).to_vec();
        let (demand, findings) = (Demand { update: op.loc, strict, calls }, self.findings.len());
        // What an accumulating function reads cannot be saved beforehand.
        let mut read_by_steps = Vec::new();
        op.regions[0].for_each_emit(&mut |emit| {
            liveness::for_each_inner_use(emit, &self.builder.values, &mut |value, loc| {
                read_by_steps.push((value, Some(loc)))
            });
        });
        let after = &after.and(read_by_steps);
        let target = self.claim(old, Layer::Own, &demand, after);
        let rank = self.builder.values.ty(old).rank();
        if emitted.iter().any(|emit| emit.subscripts.len() > rank) {
            self.claim(old, Layer::Rows, &demand, after);
        } else if let Some(by_step) = emitted.iter().find_map(|emit| emit.overwrites_row.as_ref()) {
            self.claim(old, Layer::Rows, by_step, after);
        }
        if self.findings.len() == findings && !emitted.iter().any(|emit| emit.clears) {
            self.findings.push(Finding { loc: op.loc, array: old, copy: None });
        }
        if target != old && after.iter().all(|(value, _)| value != old) {
            let mut to_target = Substitution::default();
            to_target.insert(old, target);
            op.regions[0].substitute(&to_target);
        }
        let written = self.storage_of(target);
        if let OpKind::Update { aliased, .. } = &mut op.kind {
            *aliased = captured.iter().any(|(value, _)| *value != old && self.storage_of(*value).meets(&written));
        }
        op.operands[0] = target;
        let updated = Storage { own: self.new_root(None, false), ..written };
        let storage = self.store_rows(updated, Some(old), &emitted);
        self.bind(op.result(), storage);
    }

    /// The first of the needed arrays that may lie in the places of a layer of `array`.
    fn rival(&self, array: Value, layer: Layer, places: &Places, needed: &Needed) -> Option<(Value, Option<Loc>)> {
        let ty = |value| self.builder.values.ty(value);
        needed.iter().find(|(rival, _)| {
            self.storage.get(rival).is_some_and(|other| other.touches(places))
                && (layer == Layer::Rows || places::may_hold(ty(*rival), ty(array)))
        })
    }

    /// Makes sure that a layer of `value` may be overwritten though `needed` is still needed, and gives the value to
    /// overwrite. For rows that is always `value`, since whoever writes a row tests it.
    pub fn claim(&mut self, value: Value, layer: Layer, demand: &Demand, needed: &Needed) -> Value {
        let storage = self.storage_of(value);
        let places = storage.layer(layer);
        let obstacle = match self.rival(value, layer, places, needed) {
            Some((rival, used)) => Some(Obstacle::Needed { rival, used }),
            None => (layer == Layer::Rows && storage.is_shared()).then(|| Obstacle::SharedRows {
                since: places.roots().find_map(|root| self.shared_since.get(&root).copied()),
            }),
        };
        let must_test = obstacle.is_some() || self.is_counted(places);
        let copies = obstacle.is_some();
        let write = Write {
            array: value,
            layer,
            places: places.clone(),
            demand: demand.clone(),
            copies,
            needed_outside: false,
        };
        self.open_writes.push(write);
        if let Some(obstacle) = obstacle {
            let copy = Copy { layer, demand: demand.clone(), obstacle, loops: self.frames.len() - 1 };
            self.findings.push(Finding { loc: self.builder.loc, array: value, copy: Some(copy) });
        } else {
            for (frame, slot) in places.roots().filter_map(|root| self.roots[root.0 as usize].input) {
                let known = self.frames[frame].demands.entry(slot).or_insert_with(|| demand.clone());
                if demand.strict && !known.strict {
                    *known = demand.clone();
                }
            }
        }
        if !must_test || layer == Layer::Rows {
            return value;
        }
        let ty = self.builder.type_of(value);
        let owned = self.builder.value(OpKind::Own, &[value], ty);
        let own = self.new_root(None, false);
        self.bind(owned, Storage { own, ..storage });
        owned
    }
}
