//! Turns a `while` whose carried value steps by a constant towards a fixed bound into a `for`.
//!
//! ```text
//! let (i, s) = while i < n { (i + 1, s + a[i]) }   =>   let s = for i in start..n { s + a[i] }
//!                                                       let i = max(start, n)
//! ```
//!
//! The [induction](crate::behaviour::Binding) client finds the step, and the facts must show that the counter cannot
//! wrap or step over its bound. The steps keep their order: nothing is regrouped.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Function, Module, Op, OpKind, Region, Substitution, Symbol, Type, Value,
};
use tessera_presburger::Formula;

use crate::behaviour::{Binding, Graph, Instance, nearest_bindings};
use crate::effects::Literals;
use crate::facts::{Facts, Mode, Side, Summaries};
use crate::{Context, Topic};

/// A loop goes on while `counter comparison bound`.
#[derive(Clone, Copy)]
struct Count {
    /// The counter's place among the carried values.
    slot: usize,
    step: i64,
    comparison: Comparison,
    bound: Value,
}

/// By the first result of each loop.
type Counts = FxHashMap<Value, Count>;

pub fn run(module: &mut Module, context: &mut Context) {
    let graph = Graph::of(module);
    let own = graph.instances().iter().filter(|instance| instance.name == instance.function.name);
    let mut candidates: FxHashMap<Symbol, Counts> = own.map(|each| (each.name.clone(), counts(&graph, each))).collect();
    candidates.retain(|_, counts| !counts.is_empty());
    if candidates.is_empty() {
        return;
    }
    let summaries = Summaries::of(module);
    for function in module.functions.values_mut() {
        let Some(mut counts) = candidates.remove(&function.name) else { continue };
        let literals = Literals::of(&function.body);
        Facts::with_summaries(function, Mode::Sound, summaries.clone()).walk(&function.body, &mut |facts, op| {
            if let Some((key, count)) = op.results.first().and_then(|key| counts.remove_entry(key)) {
                facts.enter(op, 0);
                facts.record_all(&op.regions[0]);
                if has_fixed_bound(facts, &literals, op, count) && cannot_wrap(facts, op, count) {
                    counts.insert(key, count);
                    context.remark(op.loc, Topic::Schedule, format!("counted loop with step {}", count.step));
                }
                facts.leave();
            }
        });
        rewrite(function, &counts);
    }
}

fn counts(graph: &Graph, instance: &Instance) -> Counts {
    let mut counts = Counts::default();
    instance.function.body.walk(&mut |op| counts.extend(count(graph, instance, op).map(|count| (op.result(), count))));
    counts
}

fn count(graph: &Graph, instance: &Instance, op: &Op) -> Option<Count> {
    use Comparison::{Eq, Ge, Gt, Le, Lt, Ne};
    let (OpKind::While, [test, body]) = (&op.kind, &op.regions[..]) else { return None };
    let compare = test.ops.iter().find(|op| op.results == test.yields)?;
    let (OpKind::Compare { op: written }, &[left, right]) = (&compare.kind, &compare.operands[..]) else { return None };
    let mirrored = match written {
        Lt => Gt,
        Le => Ge,
        Gt => Lt,
        Ge => Le,
        Eq | Ne => *written,
    };
    [(left, *written, right), (right, mirrored, left)].into_iter().find_map(|(counter, comparison, bound)| {
        let slot = test.args.iter().position(|arg| *arg == counter)?;
        let [Binding::Offset(base, step)] = nearest_bindings(graph, instance.node(body.yields[slot]))?[..] else {
            return None;
        };
        let step = i64::from(i32::try_from(step).ok()?);
        let approaches = matches!((comparison, step), (Lt | Le, 1..) | (Gt | Ge, ..0) | (Ne, 1 | -1));
        let is_counter = base == instance.node(body.args[slot]) && *instance.function.values.ty(counter) == Type::I64;
        (approaches && is_counter).then_some(Count { slot, step, comparison, bound })
    })
}

/// Whether the test gives the same bound each time, and can fail only the first time. The facts are those at its end.
fn has_fixed_bound(facts: &mut Facts, literals: &Literals, op: &Op, count: Count) -> bool {
    let test = &op.regions[0];
    let mut varying: FxHashSet<Value> = test.args.iter().copied().collect();
    for inner in &test.ops {
        if let OpKind::Lower { dim } | OpKind::Upper { dim } = inner.kind
            && let Some(slot) = test.args.iter().position(|arg| *arg == inner.operands[0])
        {
            let [now, first] = [test.args[slot], op.operands[slot]].map(|array| facts.bounds(array, dim));
            let side = if matches!(inner.kind, OpKind::Lower { .. }) { Side::Lower } else { Side::Upper };
            if facts.holds(&Formula::eq(now.side(side), first.side(side))) {
                continue;
            }
        }
        let varies = inner.operands.iter().any(|operand| varying.contains(operand));
        let is_plain = matches!(inner.kind, OpKind::Check { .. } | OpKind::Read { .. } | OpKind::Binary { .. });
        if !literals.is_speculatable(inner, facts.values()) && (varies || !is_plain) {
            return false;
        }
        varying.extend(inner.results.iter().filter(|_| varies));
    }
    !varying.contains(&count.bound)
}

impl Count {
    /// Added to the bound, it gives the nearest value at which the loop stops.
    fn slack(self) -> i64 {
        if matches!(self.comparison, Comparison::Le | Comparison::Ge) { self.step.signum() } else { 0 }
    }
}

fn cannot_wrap(facts: &mut Facts, op: &Op, count: Count) -> bool {
    let (start, bound) = (facts.linear(op.operands[count.slot]), facts.linear(count.bound));
    // How far beyond the bound the counter may end.
    let beyond = count.slack() + count.step - count.step.signum();
    match (count.comparison, count.step > 0) {
        (Comparison::Ne, true) => facts.holds(&Formula::le(start, bound)),
        (Comparison::Ne, false) => facts.holds(&Formula::ge(start, bound)),
        _ if beyond == 0 => true,
        (_, true) => facts.holds(&Formula::le(bound, i128::from(i64::MAX - beyond))),
        (_, false) => facts.holds(&Formula::ge(bound, i128::from(i64::MIN - beyond))),
    }
}

fn rewrite(function: &mut Function, counts: &Counts) {
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let mut finals = Substitution::default();
    function.body.walk_regions_mut(&mut |region| {
        builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            match op.results.first().and_then(|key| counts.get(key)) {
                Some(count) => {
                    finals.apply(&mut op.operands);
                    let counter = op.results[count.slot];
                    finals.insert(counter, counted_loop(&mut builder, op, *count));
                }
                None => builder.push(op),
            }
        }
        region.ops = builder.close(Vec::new(), Vec::new()).ops;
    });
    function.body.substitute(&finals);
    function.values = builder.values;
}

/// Gives the counter's final value.
fn counted_loop(builder: &mut Builder, mut op: Op, count: Count) -> Value {
    let [mut test, mut body]: [Region; 2] = std::mem::take(&mut op.regions).try_into().unwrap_or_default();
    let mut first = Substitution::default();
    first.insert_all(&test.args, &op.operands);
    test.substitute(&first);
    test.ops.into_iter().for_each(|op| builder.push(op));
    builder.loc = op.loc;
    let limit = match count.slack() {
        0 => count.bound,
        slack => builder.binary_with(BinaryOp::Add, count.bound, slack),
    };
    let (start, mut index, step) =
        (op.operands.remove(count.slot), body.args.remove(count.slot), builder.index(count.step));
    op.results.remove(count.slot);
    body.yields.remove(count.slot);
    let (lo, hi) = if count.step > 0 { (start, limit) } else { (limit, start) };
    if count.step < 0 {
        // A range counts down from the value below its end.
        builder.open();
        let (counter, one) = (std::mem::replace(&mut index, builder.values.add(Type::I64)), builder.index(1));
        let kind = OpKind::Binary { op: BinaryOp::Add };
        builder.push(Op { kind, operands: vec![index, one], results: vec![counter], regions: Vec::new(), loc: op.loc });
        body.ops.splice(..0, builder.close(Vec::new(), Vec::new()).ops);
    }
    body.args.insert(0, index);
    op.operands.splice(..0, [lo, hi, step]);
    builder.push(Op { kind: OpKind::ORDERED_FOR, regions: vec![body], ..op });
    if count.step.abs() == 1 {
        return builder.binary(if count.step > 0 { BinaryOp::Max } else { BinaryOp::Min }, start, limit);
    }
    let end = builder.binary(BinaryOp::Max, hi, lo);
    let distance = builder.binary(BinaryOp::Sub, end, lo);
    let rounded_up = builder.binary_with(BinaryOp::Add, distance, count.step.abs() - 1);
    let steps = builder.binary_with(BinaryOp::Quotient, rounded_up, count.step.abs());
    let travelled = builder.binary(BinaryOp::Mul, steps, step);
    builder.binary(BinaryOp::Add, start, travelled)
}
