//! Makes one reduction of several that run over the same range and read the same elements.
//!
//! ```text
//! x = sum(w(j) * a[j] for j in 0..n)        (x, y) = sum({ let t = w(j); (t * a[j], t * b[j]) } for j in 0..n)
//! y = sum(w(j) * b[j] for j in 0..n)   =>
//! ```
//!
//! The earlier one moves down to the later, since a proof must not move above a check. Arithmetic on its result goes
//! with it. It never moves past a write, which would keep an old array alive.

use rustc_hash::FxHashSet;
use tessera_dialects::{Build, Builder, Code, Module, Op, OpKind, Reduction, Region, Substitution, Type, Value};

use crate::effects::{Effects, Literals, may_overwrite};
use crate::{Context, Topic, simplify};

/// More totals than this would not stay in registers.
const MOST_TOTALS: usize = 8;
/// In operations, which keeps the pass linear.
const FARTHEST_MOVE: usize = 64;

pub fn run(module: &mut Module, context: &mut Context) {
    let effects = Effects::of(module);
    for function in module.functions.values_mut() {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let literals = Literals::of(&function.body);
        let mut merger = Merger { builder, literals, effects: &effects, context, changed: false };
        function.body.walk_regions_mut(&mut |region| merger.merge_in(region));
        function.values = merger.builder.values;
        if merger.changed {
            simplify::function(function, &effects);
        }
    }
}

struct Merger<'a> {
    builder: Builder,
    literals: Literals,
    effects: &'a Effects,
    context: &'a mut Context,
    changed: bool,
}

fn reductions(op: &Op) -> &[Reduction] {
    if let OpKind::Reduce { reductions } = &op.kind { reductions } else { &[] }
}

/// The operation that ends a level of a nest, if no other there emits.
pub fn last_instance(level: &Region) -> Option<&Op> {
    level.ops.split_last().filter(|(last, before)| last.emits() && !before.iter().any(Op::emits)).map(|(last, _)| last)
}

/// The innermost bodies of two generators that run over the same points, if they read some element in common.
pub fn shared_innermost<'a>(loops: [&'a Op; 2], literals: &Literals) -> Option<[&'a Region; 2]> {
    let are_equal = |x: &Op, y: &Op, indices: &Substitution| {
        let same_literal = |x, y| literals.get(x).is_some_and(|literal| literals.get(y) == Some(literal));
        x.kind == y.kind
            && x.operands.len() == y.operands.len()
            && x.operands.iter().zip(&y.operands).all(|(x, y)| *x == indices.get(*y) || same_literal(*x, *y))
    };
    let (mut loops, mut levels, mut indices) = (loops.map(Some), None, Substitution::default());
    while let [Some(x), Some(y)] = loops
        && matches!(x.kind, OpKind::For { .. })
    {
        if !x.results.is_empty() || !are_equal(x, y, &indices) {
            return None;
        }
        let bodies = [&x.regions[0], &y.regions[0]];
        indices.insert(bodies[1].args[0], bodies[0].args[0]);
        (levels, loops) = (Some(bodies), bodies.map(last_instance));
    }
    let [first, second] = levels?;
    let reads = |op: &Op| matches!(op.kind, OpKind::Read { .. }) && op.operands.contains(&first.args[0]);
    first.any(&mut |x| reads(x) && second.any(&mut |y| are_equal(x, y, &indices))).then_some([first, second])
}

/// Whether the level gives at most one term.
fn is_term(level: &Region) -> bool {
    last_instance(level).is_some_and(|op| match op.kind {
        OpKind::If => is_term(&op.regions[0]) && op.regions[1].ops.is_empty(),
        _ => matches!(op.kind, OpKind::Emit { .. }),
    })
}

impl Merger<'_> {
    fn merge_in(&mut self, region: &mut Region) {
        let mut position = 0;
        while position < region.ops.len() {
            let Some((partner, followers)) = self.partner(&region.ops[position..]) else {
                position += 1;
                continue;
            };
            let mut passed = region.ops.drain(position..=position + partner).collect::<Vec<Op>>().into_iter();
            let (Some(first), Some(second)) = (passed.next(), passed.next_back()) else { return };
            let (after, before): (Vec<_>, Vec<_>) = passed.zip(followers).partition(|(_, follows)| *follows);
            let ops = before.into_iter().chain([(self.merge(first, second), false)]).chain(after);
            region.ops.splice(position..position, ops.map(|(op, _)| op));
        }
    }

    /// Where a reduction that the first operation can join stands, and which of those between must then follow it.
    fn partner(&self, ops: &[Op]) -> Option<(usize, Vec<bool>)> {
        let (first, values) = (&ops[0], &self.builder.values);
        let is_inert = |op: &Op| !may_overwrite(op, values) && !self.effects.is_stateful(op);
        if reductions(first).is_empty() || !is_inert(first) {
            return None;
        }
        let mut waiting: FxHashSet<Value> = first.results.iter().copied().collect();
        let mut followers = Vec::new();
        for (position, op) in ops.iter().enumerate().skip(1).take(FARTHEST_MOVE).take_while(|(_, op)| is_inert(op)) {
            let mut follows = false;
            op.for_each_use(&mut |value| follows |= waiting.contains(&value));
            if !follows && self.can_join(first, op) {
                return Some((position, followers));
            }
            if follows {
                let tests_emptiness = matches!(op.kind, OpKind::Check { code: Code::Empty, .. });
                if !tests_emptiness && !self.literals.is_speculatable(op, values) {
                    return None;
                }
                waiting.extend(&op.results);
            }
            followers.push(follows);
        }
        None
    }

    fn can_join(&self, first: &Op, second: &Op) -> bool {
        if reductions(second).is_empty() || reductions(first).len() + reductions(second).len() > MOST_TOTALS {
            return false;
        }
        let [Some(x), Some(y)] = [first, second].map(|op| last_instance(&op.regions[0])) else { return false };
        shared_innermost([x, y], &self.literals).is_some_and(|levels| levels.into_iter().all(is_term))
    }

    fn merge(&mut self, mut first: Op, mut second: Op) -> Op {
        self.changed = true;
        self.context.remark(second.loc, Topic::Schedule, format!("shares a loop with line {}", first.loc.line));
        self.builder.loc = first.loc;
        let levels = [first.regions.remove(0), second.regions.remove(0)];
        let regions = vec![self.merge_levels(levels, [&first, &second])];
        let kind = OpKind::Reduce { reductions: [reductions(&first), reductions(&second)].concat() };
        Op { kind, regions, results: [first.results, second.results].concat(), ..first }
    }

    fn merge_levels(&mut self, [mut first, mut second]: [Region; 2], owners: [&Op; 2]) -> Region {
        let mut indices = Substitution::default();
        indices.insert_all(&second.args, &first.args);
        second.substitute(&indices);
        let args = std::mem::take(&mut first.args);
        self.builder.open();
        if is_term(&first) {
            let terms = [self.terms(first, owners[0]), self.terms(second, owners[1])].concat();
            self.builder.emit(&[], &terms, true);
        } else if let (Some(mut outer), Some(mut other)) = (first.ops.pop(), second.ops.pop()) {
            first.ops.into_iter().chain(second.ops).for_each(|op| self.builder.push(op));
            outer.regions = vec![self.merge_levels([outer.regions.remove(0), other.regions.remove(0)], owners)];
            self.builder.push(outer);
        }
        self.builder.close(args, Vec::new())
    }

    /// Appends the level's work, and gives what it emits, or else what adds nothing to `owner`'s totals.
    fn terms(&mut self, mut level: Region, owner: &Op) -> Vec<Value> {
        let Some(mut last) = level.ops.pop() else {
            let types = self.builder.values.types_of(&owner.results);
            let typed = reductions(owner).iter().zip(types.iter().filter_map(Type::scalar));
            return typed.map(|(reduction, ty)| self.builder.constant(reduction.identity(ty), ty)).collect();
        };
        level.ops.into_iter().for_each(|op| self.builder.push(op));
        if last.kind != OpKind::If {
            return last.operands;
        }
        for branch in &mut last.regions {
            self.builder.open();
            let terms = self.terms(std::mem::take(branch), owner);
            *branch = self.builder.close(Vec::new(), terms);
        }
        let types = self.builder.values.types_of(&owner.results);
        self.builder.op(OpKind::If, &last.operands, &types, last.regions)
    }
}
