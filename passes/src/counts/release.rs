//! Puts in the `retain`s and `release`s of one function.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Build, Builder, Function, Op, OpKind, Region, Symbol, Type, Value, Values};

use super::OwnedParameters;
use super::ownership::{Dependence, consumes, dependence};
use crate::liveness;

/// Whether the operation may free a row, or takes a count of 1 as leave to overwrite.
pub fn may_replace_rows(op: &Op, values: &Values) -> bool {
    op.kind == OpKind::Own || matches!(op.kind, OpKind::Store { .. }) && values.ty(op.operands[0]).is_nested()
}

pub fn insert(function: &mut Function, owned: &OwnedParameters, replacing: &FxHashSet<Symbol>) {
    let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let mut counter = Counter { builder, owned, replacing, lenders: FxHashMap::default() };
    function.body.walk(&mut |op| {
        if let Some(kind) = dependence(op) {
            counter.lenders.extend(op.results.iter().map(|result| (*result, (op.operands[0], kind))));
        }
    });
    let parameters = function.body.args.iter().zip(&owned[&function.name]);
    let held = parameters.filter(|(_, is_owned)| **is_owned).map(|(parameter, _)| *parameter).collect();
    counter.count_region(&mut function.body, held);
    function.values = counter.builder.values;
}

struct Counter<'a> {
    builder: Builder,
    owned: &'a OwnedParameters,
    /// The functions that may replace rows.
    replacing: &'a FxHashSet<Symbol>,
    /// What each borrowed view or row is borrowed from.
    lenders: FxHashMap<Value, (Value, Dependence)>,
}

impl Counter<'_> {
    fn is_reference(&self, value: Value) -> bool {
        self.builder.values.ty(value).is_reference()
    }

    /// The value, what it is borrowed from, and so on.
    fn chain(&self, value: Value) -> impl Iterator<Item = Value> + '_ {
        std::iter::successors(Some(value), |value| self.lenders.get(value).map(|(lender, _)| *lender))
    }

    /// The reference that keeps this one alive.
    fn keeper(&self, value: Value) -> Value {
        self.chain(value).last().unwrap_or(value)
    }

    /// The position of the last use in the region of each reference, or of anything borrowed from it.
    fn last_uses(&self, region: &Region) -> FxHashMap<Value, usize> {
        let mut last = FxHashMap::default();
        for (value, used) in liveness::last_uses(region, &self.builder.values) {
            for kept in self.chain(value) {
                let position = last.entry(kept).or_insert(0);
                *position = used.position.max(*position);
            }
        }
        last
    }

    /// A row that lives while rows may be replaced holds a count of its own, and so is no longer borrowed.
    fn detach_rows(&mut self, region: &Region) {
        let is_row =
            |op: &Op| dependence(op) == Some(Dependence::Row) && op.results.iter().any(|r| self.is_reference(*r));
        let rows: Vec<usize> = (0..region.ops.len()).filter(|position| is_row(&region.ops[*position])).collect();
        if rows.is_empty() {
            return;
        }
        let mut replaces = |op: &Op| {
            may_replace_rows(op, &self.builder.values) || op.kind.callee().is_some_and(|f| self.replacing.contains(f))
        };
        let hazards: Vec<usize> =
            (0..region.ops.len()).filter(|position| region.ops[*position].any(&mut replaces)).collect();
        let last = self.last_uses(region);
        for position in rows {
            let hazard = hazards.get(hazards.partition_point(|hazard| *hazard <= position));
            for row in &region.ops[position].results {
                if hazard.is_some_and(|hazard| last.get(row).is_some_and(|last| hazard <= last)) {
                    self.lenders.remove(row);
                }
            }
        }
    }

    /// `held` are the counts that the region must give up.
    fn count_region(&mut self, region: &mut Region, mut held: Vec<Value>) {
        self.detach_rows(region);
        let last = self.last_uses(region);
        self.builder.open();
        held.retain(|value| self.is_reference(*value));
        let unused: Vec<Value> = held.extract_if(.., |value| !last.contains_key(value)).collect();
        self.release(unused);
        for (position, op) in std::mem::take(&mut region.ops).into_iter().enumerate() {
            self.builder.loc = op.loc;
            let dying = held.extract_if(.., |value| last[value] == position).collect();
            let made: Vec<Value> =
                op.results.iter().copied().filter(|r| self.is_reference(*r) && !self.lenders.contains_key(r)).collect();
            let retained = if dependence(&op).is_some() { &made[..] } else { &[] };
            let dead_after = self.count_op(op, dying);
            retained.iter().for_each(|row| self.builder.effect(OpKind::Retain, &[*row]));
            let (used, unused): (Vec<Value>, Vec<Value>) = made.iter().partition(|value| last.contains_key(value));
            self.release([dead_after, unused].concat());
            held.extend(used);
        }
        self.hand_over(&region.yields, held);
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn release(&mut self, values: Vec<Value>) {
        values.into_iter().for_each(|value| self.builder.effect(OpKind::Release, &[value]));
    }

    /// Gives each of `consumed` a count, out of `spare` where that has one for the same owner. Releases the others.
    fn hand_over(&mut self, consumed: &[Value], mut spare: Vec<Value>) {
        for value in consumed.iter().copied() {
            if !self.is_reference(value) {
                continue;
            }
            let same_owner =
                self.chain(value).all(|link| !matches!(self.lenders.get(&link), Some((_, Dependence::Row))));
            match spare.iter().position(|count| same_owner && *count == self.keeper(value)) {
                Some(index) => _ = spare.remove(index),
                None => self.builder.effect(OpKind::Retain, &[value]),
            }
        }
        self.release(spare);
    }

    fn keepers_used_in(&self, region: &Region) -> BTreeSet<Value> {
        liveness::last_uses(region, &self.builder.values).into_keys().map(|value| self.keeper(value)).collect()
    }

    /// Appends the operation, which is the last use of `dying`, and gives those to be released after it.
    fn count_op(&mut self, mut op: Op, mut dying: Vec<Value>) -> Vec<Value> {
        if op.kind == OpKind::If {
            op.regions.iter_mut().for_each(|branch| self.count_region(branch, dying.clone()));
            self.builder.push(op);
            return Vec::new();
        }
        let inner: Vec<BTreeSet<Value>> = op.regions.iter().map(|region| self.keepers_used_in(region)).collect();
        let (mut consumed, mut borrowed) = (Vec::new(), inner.iter().flatten().copied().collect::<BTreeSet<Value>>());
        for (index, operand) in op.operands.iter().enumerate().filter(|(_, operand)| self.is_reference(**operand)) {
            if consumes(&op, index, self.owned) {
                consumed.push(*operand);
            } else {
                borrowed.insert(self.keeper(*operand));
            }
        }
        let (count, last) = (op.regions.len(), op.regions.len().wrapping_sub(1));
        for index in 0..count {
            let held = match op.kind {
                OpKind::Fork => dying.extract_if(.., |value| !inner[1 - index].contains(value)).collect(),
                _ if index == last => op.regions[index].args.clone(),
                _ => Vec::new(),
            };
            self.count_region(&mut op.regions[index], held);
        }
        self.builder.loc = op.loc;
        let (dead_after, spare) = dying.into_iter().partition(|value| borrowed.contains(value));
        self.hand_over(&consumed, spare);
        self.push_counted(op);
        dead_after
    }

    fn push_counted(&mut self, op: Op) {
        let builder = &mut self.builder;
        match op.kind {
            OpKind::Own => {
                let array = op.operands[0];
                let sole = builder.value(OpKind::IsSole, &[array], Type::BOOL);
                let keep = builder.region(&[], |_, _| vec![array]);
                let copy = builder.region(&[], |builder, _| {
                    let copy = builder.implicit_copy(array);
                    builder.effect(OpKind::Release, &[array]);
                    vec![copy]
                });
                builder.push(Op { kind: OpKind::If, operands: vec![sole], regions: vec![keep, copy], ..op });
            }
            OpKind::Store { .. } if builder.values.ty(op.operands[0]).is_nested() => {
                let rank = builder.values.ty(op.operands[0]).rank();
                let mut old = builder.load(op.operands[0], &op.operands[1..=rank]);
                builder.push(op);
                old.retain(|leaf| self.is_reference(*leaf));
                self.release(old);
            }
            _ => builder.push(op),
        }
    }
}
