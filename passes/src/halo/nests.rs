//! The distance from each element that a nest or a field makes to those that it reads for it.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Op, OpKind, Region, Value};
use tessera_presburger::{Formula, Linear};

use super::reach::{Needs, Reach};
use super::{Walk, settle};
use crate::facts::{Access, AccessKind};

/// A distance beyond this is not looked for. Array bounds alone would give every read one of 2^61.
const FARTHEST: i64 = 1 << 20;

/// No point that lies near an array's element is beyond this, so a field's subscripts do not wrap there.
const OUTERMOST: i64 = 1 << 61;

/// What the values inside a nest are made by.
#[derive(Default)]
struct Makers<'a> {
    /// The operations that emit nothing, each of which is taken as a whole.
    plain: FxHashMap<Value, &'a Op>,
    /// What a generator or a filter carries from one instance to another.
    carried: FxHashSet<Value>,
    /// Each `emit`, and the operands of the generators and filters around it.
    emits: Vec<(&'a Op, Vec<Value>)>,
}

impl<'a> Makers<'a> {
    fn add(&mut self, region: &'a Region, control: &[Value]) {
        for op in &region.ops {
            if matches!(op.kind, OpKind::Emit { .. }) {
                self.emits.push((op, control.to_vec()));
            } else if op.emits() {
                self.carried.extend(op.results.iter().chain(op.regions[0].args.iter().skip(1)));
                op.regions.iter().for_each(|inner| self.add(inner, &[control, &op.operands].concat()));
            } else {
                self.plain.extend(op.results.iter().map(|result| (*result, op)));
            }
        }
    }
}

/// One element that is made, and all that may be read for it.
struct Instance<'a> {
    subscripts: &'a [Linear],
    domain: &'a Formula,
    makers: &'a Makers<'a>,
    accesses: &'a [Access<'a>],
}

type Use<'a> = (Value, Option<&'a Op>);

impl Walk<'_> {
    /// The needs of a `build` or an `update`.
    pub(super) fn nest(&mut self, op: &Op) -> Needs {
        let operands = self.all_of(&op.operands);
        let mut needs = if matches!(op.kind, OpKind::Update { .. }) { operands } else { operands.anywhere() };
        let mut makers = Makers::default();
        makers.add(&op.regions[0], &[]);
        let accesses = self.facts.accesses(op);
        let rank = self.facts.values().ty(op.result()).rank();
        for (emit, control) in &makers.emits {
            let mut uses: Vec<Use> = control.iter().map(|value| (*value, None)).collect();
            push_uses(emit, &mut uses);
            let found = accesses.iter().find(|write| std::ptr::eq(write.op, *emit)).and_then(|write| {
                let (subscripts, domain) = (&write.subscripts[..rank], &write.domain);
                self.needs_of(uses, &Instance { subscripts, domain, makers: &makers, accesses: &accesses })
            });
            needs = needs.and(&found.unwrap_or_else(|| self.all_of(&op.regions[0].captures()).anywhere()));
        }
        needs
    }

    /// The needs of each table of a group of fields, as if it were an array.
    pub(super) fn fields(&mut self, op: &Op) -> Vec<Needs> {
        let count = op.results.len();
        let tables = &op.regions[0].args[..count];
        let itself = |(table, region): (&Value, &Region)| Needs::near(*table, region.args.len() - count);
        let own: Vec<Needs> = tables.iter().zip(&op.regions).map(itself).collect();
        let mut step = Vec::new();
        for (index, region) in op.regions.iter().enumerate() {
            self.needs.extend(region.args.iter().copied().zip(own.iter().cloned()));
            self.facts.enter(op, index);
            let point: Vec<Linear> = region.args[count..].iter().map(|index| self.facts.linear(*index)).collect();
            for index in &point {
                self.facts.assume(Formula::le(index.clone(), OUTERMOST));
                self.facts.assume(Formula::le(Linear::default() - index.clone(), OUTERMOST));
            }
            let (mut accesses, mut makers) = (Vec::new(), Makers::default());
            for inner in &region.ops {
                accesses.extend(self.facts.accesses(inner));
                self.facts.record(inner);
            }
            makers.add(region, &[]);
            let instance =
                Instance { subscripts: &point, domain: &Formula::True, makers: &makers, accesses: &accesses };
            // Any read may leave the point undefined, whether or not its value is used.
            let (mut all, mut conditions): (Vec<Use>, Vec<Use>) = Default::default();
            all.extend(region.yields.iter().map(|value| (*value, None)));
            for inner in &region.ops {
                push_uses(inner, if inner.kind == OpKind::Where { &mut conditions } else { &mut all });
            }
            let needs = |uses| self.needs_of(uses, &instance).expect("a field has no generators");
            // Where a field is defined decides the bounds of its array.
            step.push(needs(all).and(&needs(conditions).anywhere()));
            self.facts.leave();
        }
        settle(&step, tables, vec![Needs::default(); count], None)
    }

    /// Gives nothing if one instance depends on another.
    fn needs_of<'a>(&self, mut uses: Vec<Use<'a>>, instance: &Instance<'a>) -> Option<Needs> {
        let (mut needs, mut seen) = (Needs::default(), FxHashSet::default());
        while let Some((value, user)) = uses.pop() {
            if instance.makers.carried.contains(&value) {
                return None;
            }
            if let Some(maker) = instance.makers.plain.get(&value).filter(|maker| seen.insert(maker.results[0])) {
                push_uses(maker, &mut uses);
            }
            let Some(outer) = self.needs.get(&value).filter(|outer| **outer != Needs::default()) else { continue };
            let read = user.and_then(|user| instance.accesses.iter().find(|read| std::ptr::eq(read.op, user)));
            let read = read.filter(|read| read.kind != AccessKind::Write && read.array == value);
            let reach = match (user.map(|user| &user.kind), read) {
                (Some(OpKind::Lower { .. } | OpKind::Upper { .. }), _) => Reach::Bounds,
                (_, Some(read)) => self.offsets(read, instance).map_or(Reach::Anywhere, Reach::Near),
                _ => Reach::Anywhere,
            };
            needs = needs.and(&outer.through(&reach));
        }
        Some(needs)
    }

    fn offsets(&self, read: &Access, instance: &Instance) -> Option<Vec<(i64, i64)>> {
        let runs = read.domain.clone() & instance.domain.clone();
        let range = |(from, to): (&Linear, &Linear)| {
            let most = self.most(&runs, from.clone() - to.clone())?;
            Some(((-self.most(&runs, to.clone() - from.clone())?).min(most), most))
        };
        let has_same_rank = read.subscripts.len() == instance.subscripts.len();
        read.subscripts.iter().zip(instance.subscripts).map(range).collect::<Option<_>>().filter(|_| has_same_rank)
    }

    /// The least constant that `offset` is shown never to exceed, and not below 0 unless `offset` is a constant.
    fn most(&self, runs: &Formula, offset: Linear) -> Option<i64> {
        if let Some(constant) = self.facts.interval(&offset).as_point() {
            return i64::try_from(constant).ok().filter(|constant| constant.abs() <= FARTHEST);
        }
        let is_limit = |limit: i64| self.facts.holds(&(!runs.clone() | Formula::le(offset.clone(), limit)));
        let mut limits = 0..is_limit(FARTHEST).then_some(FARTHEST)?;
        while !limits.is_empty() {
            // Most distances are small.
            let trial = limits.start.midpoint(limits.end).min(2 * limits.start + 1).min(limits.end - 1);
            limits = if is_limit(trial) { limits.start..trial } else { trial + 1..limits.end };
        }
        Some(limits.end)
    }
}

/// Adds each value that is used in the operation, with its user unless it is yielded.
fn push_uses<'a>(op: &'a Op, uses: &mut Vec<Use<'a>>) {
    op.walk(&mut |user| {
        uses.extend(user.operands.iter().map(|value| (*value, Some(user))));
        uses.extend(user.regions.iter().flat_map(|region| &region.yields).map(|value| (*value, None)));
    });
}
