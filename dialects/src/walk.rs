//! Walking, renaming and cloning IR.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Op, OpKind, Region, Value, Values};

/// Values to be replaced by others.
#[derive(Clone, Debug, Default)]
pub struct Substitution(FxHashMap<Value, Value>);

impl Substitution {
    pub fn insert(&mut self, old: Value, new: Value) {
        self.0.insert(old, new);
    }

    pub fn insert_all(&mut self, old: &[Value], new: &[Value]) {
        self.0.extend(old.iter().copied().zip(new.iter().copied()));
    }

    pub fn get(&self, value: Value) -> Value {
        self.0.get(&value).copied().unwrap_or(value)
    }

    pub fn get_all(&self, values: &[Value]) -> Vec<Value> {
        values.iter().map(|value| self.get(*value)).collect()
    }

    pub fn apply(&self, values: &mut [Value]) {
        values.iter_mut().for_each(|value| *value = self.get(*value));
    }
}

impl Region {
    /// Visits every operation, each before those in its regions.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Op)) {
        self.ops.iter().for_each(|op| op.walk(visit));
    }

    pub fn walk_mut(&mut self, visit: &mut impl FnMut(&mut Op)) {
        self.ops.iter_mut().for_each(|op| op.walk_mut(visit));
    }

    /// Visits this region and every one in it, each after those in it.
    pub fn walk_regions_mut(&mut self, visit: &mut impl FnMut(&mut Region)) {
        self.ops.iter_mut().flat_map(|op| &mut op.regions).for_each(|region| region.walk_regions_mut(visit));
        visit(self);
    }

    /// Whether any operation, at any depth, passes the test.
    pub fn any(&self, test: &mut impl FnMut(&Op) -> bool) -> bool {
        self.ops.iter().any(|op| op.any(test))
    }

    /// The number of operations, at any depth.
    pub fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }

    /// Visits every operand and every yielded value, at any depth.
    pub fn for_each_use(&self, visit: &mut impl FnMut(Value)) {
        self.ops.iter().for_each(|op| op.for_each_use(visit));
        self.yields.iter().copied().for_each(visit);
    }

    /// How often each value is used, at any depth.
    pub fn use_counts(&self) -> FxHashMap<Value, usize> {
        let mut counts = FxHashMap::default();
        self.for_each_use(&mut |value| *counts.entry(value).or_default() += 1);
        counts
    }

    /// Visits every argument and every result, at any depth.
    pub fn for_each_definition(&self, visit: &mut impl FnMut(Value)) {
        self.args.iter().copied().for_each(&mut *visit);
        for op in &self.ops {
            op.regions.iter().for_each(|region| region.for_each_definition(visit));
            op.results.iter().copied().for_each(&mut *visit);
        }
    }

    /// The values that are used in the region and defined outside it, in order of first use.
    pub fn captures(&self) -> Vec<Value> {
        let mut seen = FxHashSet::default();
        self.for_each_definition(&mut |value| _ = seen.insert(value));
        let mut captures = Vec::new();
        self.for_each_use(&mut |value| captures.extend(seen.insert(value).then_some(value)));
        captures
    }

    /// Replaces uses, at any depth.
    pub fn substitute(&mut self, substitution: &Substitution) {
        self.ops.iter_mut().for_each(|op| op.substitute(substitution));
        substitution.apply(&mut self.yields);
    }

    /// A copy in which `define` gives a new value for each one defined inside; `map` records them, and says what
    /// stands for the captures.
    pub fn clone_with(&self, map: &mut Substitution, define: &mut impl FnMut(Value) -> Value) -> Region {
        let args = rename(&self.args, map, define);
        let ops = self.ops.iter().map(|op| op.clone_with(map, define)).collect();
        Region { args, ops, yields: map.get_all(&self.yields) }
    }

    /// A copy for the same function.
    pub fn twin(&self, map: &mut Substitution, values: &mut Values) -> Region {
        self.clone_with(map, &mut |value| values.twin(value))
    }

    /// Visits the `emit`s or `define`s of the nest that this region is part of.
    pub fn for_each_emit<'a>(&'a self, visit: &mut impl FnMut(&'a Op)) {
        for op in &self.ops {
            match op.kind {
                OpKind::Emit { .. } | OpKind::Define { .. } => visit(op),
                OpKind::For { .. } | OpKind::If => op.regions.iter().for_each(|region| region.for_each_emit(visit)),
                _ => {}
            }
        }
    }
}

impl Op {
    pub fn result(&self) -> Value {
        self.results[0]
    }

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Op)) {
        visit(self);
        self.regions.iter().for_each(|region| region.walk(visit));
    }

    pub fn walk_mut(&mut self, visit: &mut impl FnMut(&mut Op)) {
        visit(self);
        self.regions.iter_mut().for_each(|region| region.walk_mut(visit));
    }

    pub fn any(&self, test: &mut impl FnMut(&Op) -> bool) -> bool {
        test(self) || self.regions.iter().any(|region| region.any(test))
    }

    pub fn for_each_use(&self, visit: &mut impl FnMut(Value)) {
        self.operands.iter().copied().for_each(&mut *visit);
        self.regions.iter().for_each(|region| region.for_each_use(visit));
    }

    pub fn substitute(&mut self, substitution: &Substitution) {
        substitution.apply(&mut self.operands);
        self.regions.iter_mut().for_each(|region| region.substitute(substitution));
    }

    /// As [`Region::clone_with`].
    pub fn clone_with(&self, map: &mut Substitution, define: &mut impl FnMut(Value) -> Value) -> Op {
        let operands = map.get_all(&self.operands);
        let regions = self.regions.iter().map(|region| region.clone_with(map, define)).collect();
        Op { kind: self.kind.clone(), operands, results: rename(&self.results, map, define), regions, loc: self.loc }
    }

    /// A copy for the same function.
    pub fn twin(&self, map: &mut Substitution, values: &mut Values) -> Op {
        self.clone_with(map, &mut |value| values.twin(value))
    }

    /// Whether this is an instance, a generator or a filter of the nest around it.
    pub fn emits(&self) -> bool {
        match self.kind {
            OpKind::Emit { .. } | OpKind::Define { .. } => true,
            OpKind::For { .. } | OpKind::If => self.regions.iter().any(|region| region.ops.iter().any(Op::emits)),
            _ => false,
        }
    }
}

fn rename(old: &[Value], map: &mut Substitution, define: &mut impl FnMut(Value) -> Value) -> Vec<Value> {
    let new: Vec<Value> = old.iter().map(|value| define(*value)).collect();
    map.insert_all(old, &new);
    new
}
