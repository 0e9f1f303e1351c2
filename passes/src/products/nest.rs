//! A loop nest as a set of indices and of values that depend on them, which can be computed again in any other order.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Builder, Op, OpKind, Region, Substitution, Value, Values};

use crate::effects::{Literals, is_pure};

/// In operations. It bounds the work on one nest, and the depth of the recursions here.
const LARGEST_NEST: usize = 600;

/// A set of a nest's loops, with a bit for each.
pub type Levels = u32;

/// A loop in steps of 1.
#[derive(Clone, Copy)]
pub struct Level {
    pub bit: Levels,
    pub index: Value,
    pub lo: Value,
    pub hi: Value,
    pub independent: bool,
}

pub fn bits(levels: &[Level]) -> Levels {
    levels.iter().fold(0, |all, level| all | level.bit)
}

pub struct Nest<'a> {
    pub literals: &'a Literals,
    /// The loops around `element`, outermost first. They carry nothing.
    pub chain: Vec<Level>,
    /// What stands between those loops, all of it pure.
    pub between: Vec<&'a Op>,
    pub element: &'a Region,
    /// The chain, and the loops in the element that have been entered.
    levels: Vec<Level>,
    definitions: FxHashMap<Value, &'a Op>,
    dependences: FxHashMap<Value, Levels>,
}

/// What the operation and its regions use from outside it.
pub fn inputs(op: &Op) -> Vec<Value> {
    op.operands.iter().copied().chain(op.regions.iter().flat_map(Region::captures)).collect()
}

impl<'a> Nest<'a> {
    pub fn of(root: &'a Op, literals: &'a Literals) -> Option<Self> {
        let element = root.regions.first().filter(|body| root.results.is_empty() && body.size() <= LARGEST_NEST)?;
        let (definitions, mut dependences) = (FxHashMap::default(), FxHashMap::default());
        element.for_each_definition(&mut |value| _ = dependences.insert(value, Levels::MAX));
        let mut nest = Nest {
            literals,
            chain: Vec::new(),
            between: Vec::new(),
            element,
            levels: Vec::new(),
            definitions,
            dependences,
        };
        nest.enter(root)?;
        while let [inner] = nest.element.ops.iter().filter(|op| !is_pure(op)).collect::<Vec<_>>()[..]
            && inner.results.is_empty()
            && nest.enter(inner).is_some()
        {
            nest.between.extend(nest.element.ops.iter().filter(|op| is_pure(op)));
            nest.element = &inner.regions[0];
        }
        nest.chain = nest.levels.clone();
        Some(nest)
    }

    /// Takes in the body of a loop. Carried values, and those of regions not taken in, depend on everything.
    pub fn enter(&mut self, op: &'a Op) -> Option<Level> {
        let OpKind::For { independent, fallback: false, .. } = op.kind else { return None };
        let bit = Levels::checked_shl(1, self.levels.len() as u32)?;
        if self.literals.integer(op.operands[2]) != Some(1) {
            return None;
        }
        let body = &op.regions[0];
        let level = Level { bit, index: body.args[0], lo: op.operands[0], hi: op.operands[1], independent };
        self.levels.push(level);
        self.dependences.insert(level.index, bit);
        for op in body.ops.iter().filter(|op| !op.results.is_empty()) {
            let levels = self.depends(&inputs(op));
            self.definitions.extend(op.results.iter().map(|result| (*result, op)));
            self.dependences.extend(op.results.iter().map(|result| (*result, levels)));
        }
        Some(level)
    }

    pub fn definition(&self, value: Value) -> Option<&'a Op> {
        self.definitions.get(&value).copied()
    }

    /// Whether the value is defined anywhere inside.
    pub fn holds(&self, value: Value) -> bool {
        self.dependences.contains_key(&value)
    }

    pub fn level(&self, index: Value) -> Option<Level> {
        self.levels.iter().copied().find(|level| level.index == index)
    }

    /// The loops whose indices the values are computed from.
    pub fn depends(&self, values: &[Value]) -> Levels {
        values.iter().filter_map(|value| self.dependences.get(value)).fold(0, |all, levels| all | levels)
    }

    pub fn bounds_depend(&self, levels: &[Level]) -> Levels {
        levels.iter().fold(0, |all, level| all | self.depends(&[level.lo, level.hi]))
    }

    /// The nest's operations that the values need, in an order in which they can run.
    pub fn slice(&self, values: &[Value]) -> Vec<&'a Op> {
        let mut found = Vec::new();
        self.gather(values, &mut FxHashSet::default(), &mut found);
        found
    }

    fn gather(&self, values: &[Value], seen: &mut FxHashSet<Value>, found: &mut Vec<&'a Op>) {
        for op in values.iter().filter_map(|value| self.definition(*value)) {
            if seen.insert(op.result()) {
                self.gather(&inputs(op), seen, found);
                found.push(op);
            }
        }
    }

    /// The loads in the slice of the values, at any depth.
    pub fn loads(&self, values: &[Value]) -> Vec<&'a Op> {
        accesses(self.slice(values), |kind| matches!(kind, OpKind::Load { .. }))
    }

    /// `None` if the nest may also write in a way that its stores do not show.
    pub fn stored_arrays(&self, values: &Values) -> Option<Vec<Value>> {
        let mut is_opaque = |op: &Op| match op.kind {
            OpKind::Store { .. } => self.holds(op.operands[0]) || values.ty(op.operands[0]).is_nested(),
            OpKind::Check { .. } | OpKind::If | OpKind::For { .. } => false,
            _ => !is_pure(op),
        };
        (!self.element.any(&mut is_opaque)).then(|| self.stores().iter().map(|store| store.operands[0]).collect())
    }

    pub fn stores(&self) -> Vec<&'a Op> {
        accesses(&self.element.ops, |kind| matches!(kind, OpKind::Store { .. }))
    }
}

pub fn accesses<'a>(ops: impl IntoIterator<Item = &'a Op>, wanted: fn(&OpKind) -> bool) -> Vec<&'a Op> {
    let mut found = Vec::new();
    ops.into_iter().for_each(|op| op.walk(&mut |op| found.extend(wanted(&op.kind).then_some(op))));
    found
}

/// Computes a nest's values on demand, at a point that is given index by index. A region takes its own clone.
#[derive(Clone)]
pub struct Replay<'a> {
    pub nest: &'a Nest<'a>,
    map: Substitution,
    placed: Levels,
}

impl<'a> Replay<'a> {
    pub fn new(nest: &'a Nest<'a>) -> Self {
        Replay { nest, map: Substitution::default(), placed: 0 }
    }

    pub fn at(&self, level: Level, index: Value) -> Self {
        let mut inner = self.clone();
        inner.map.insert(level.index, index);
        inner.placed |= level.bit;
        inner
    }

    pub fn bind(&mut self, value: Value, to: Value) {
        self.map.insert(value, to);
    }

    pub fn value(&mut self, builder: &mut Builder, value: Value) -> Value {
        if let Some(op) = self.nest.definition(value).filter(|_| self.map.get(value) == value) {
            self.run(builder, op);
        }
        self.map.get(value)
    }

    pub fn values(&mut self, builder: &mut Builder, values: &[Value]) -> Vec<Value> {
        values.iter().map(|value| self.value(builder, *value)).collect()
    }

    pub fn run(&mut self, builder: &mut Builder, op: &Op) {
        self.values(builder, &inputs(op));
        let twin = op.twin(&mut self.map, &mut builder.values);
        builder.push(twin);
    }

    /// Computes all that the values need and that no further index changes.
    pub fn prepare(&mut self, builder: &mut Builder, values: &[Value]) {
        for op in self.nest.slice(values) {
            if self.nest.depends(&op.results) & !self.placed == 0 {
                self.value(builder, op.result());
            }
        }
    }
}
