//! Turns the annotation of a function's result into checks, without spoiling a tail call.
//!
//! ```text
//! def f(n) -> [n]f64 =            def f(n) = f.pending(n, none)
//!   if c then a else f(m)    =>   def f.pending(n, wanted) =
//!                                   let wanted = merge(wanted, 0..n)
//!                                   if c then { check a has wanted; a } else f.pending(m, wanted)
//! ```
//!
//! A bound must equal everything that was asked of it, so the least and the greatest of those are all that is kept.
//! A function outside any cycle of tail calls just checks its result.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;
use tessera_dialects::{
    BinaryOp, Build, Builder, Code, Comparison, Function, Loc, Module, OpKind, PathStep, Region, Role, Symbol, Type,
    Value,
};

use crate::{Context, checks, tail_calls};

/// The arrays and dimensions of a result that some annotation speaks of.
type Slots = IndexMap<(Vec<PathStep>, usize), Loc>;

/// For each slot: the least and the greatest lower bound that was asked for, then the same of the upper.
const WORDS_PER_SLOT: usize = 4;

pub fn run(module: &mut Module, _: &mut Context) {
    for cycle in tail_calls::cycles(module) {
        let mut slots = Slots::new();
        for op in cycle.members.iter().flat_map(|name| &module.functions[name].body.ops) {
            if let OpKind::ResultShape { path, dim } = &op.kind {
                slots.entry((path.clone(), *dim)).or_insert(op.loc);
            }
        }
        if slots.is_empty() {
            continue;
        }
        let worker = |name: &Symbol| (name.clone(), module.fresh_name(&format!("{name}.pending")));
        let workers: FxHashMap<Symbol, Symbol> = cycle.members.iter().map(worker).collect();
        for name in &cycle.members {
            let mut worker = Function { name: workers[name].clone(), ..module.functions[name].clone() };
            carry_pending(&mut worker, &slots, &workers);
            start_pending(&mut module.functions[name], &worker.name, slots.len());
            module.add(worker);
        }
    }
    module.functions.values_mut().for_each(check_at_end);
}

fn check_at_end(function: &mut Function) {
    let body = &mut function.body;
    let shapes: Vec<_> = body.ops.extract_if(.., |op| matches!(op.kind, OpKind::ResultShape { .. })).collect();
    let what = format!("the result of `{}`", function.name.source_name());
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    for op in shapes {
        let OpKind::ResultShape { path, dim } = op.kind else { continue };
        builder.loc = op.loc;
        checks::along_path(&mut builder, &body.yields, &path, &mut |builder, array| {
            checks::has_bounds(builder, array, dim, (op.operands[0], op.operands[1]), &what);
        });
    }
    body.ops.extend(builder.take_ops());
    function.values = builder.values;
}

/// Makes `function` call its worker with nothing asked for yet.
fn start_pending(function: &mut Function, worker: &Symbol, slots: usize) {
    let results = function.result_types();
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let nothing = [builder.index(i64::MAX), builder.index(i64::MIN)].repeat(slots * WORDS_PER_SLOT / 2);
    function.body.yields = builder.call(worker, &[&function.body.args[..], &nothing].concat(), &results);
    function.body.ops = builder.take_ops();
    function.values = builder.values;
}

fn carry_pending(function: &mut Function, slots: &Slots, workers: &FxHashMap<Symbol, Symbol>) {
    function.role = Role::Generated;
    let mut builder = Builder::new(std::mem::take(&mut function.values), function.loc);
    let mut pending: Vec<Value> = (0..slots.len() * WORDS_PER_SLOT).map(|_| builder.values.add(Type::I64)).collect();
    function.body.args.extend(&pending);
    for op in std::mem::take(&mut function.body.ops) {
        let OpKind::ResultShape { path, dim } = op.kind else {
            builder.push(op);
            continue;
        };
        let (lo, hi) = (op.operands[0], builder.binary(BinaryOp::Max, op.operands[1], op.operands[0]));
        let start = slots.get_index_of(&(path, dim)).unwrap_or_default() * WORDS_PER_SLOT;
        let merges = [(BinaryOp::Min, lo), (BinaryOp::Max, lo), (BinaryOp::Min, hi), (BinaryOp::Max, hi)];
        for (word, (merge, bound)) in pending[start..].iter_mut().zip(merges) {
            *word = builder.binary(merge, *word, bound);
        }
    }
    function.body.ops = builder.take_ops();
    tail_calls::for_each_exit_mut(&mut function.body, &mut |exit| {
        if let Some(worker) = tail_calls::callee(exit).and_then(|callee| workers.get(callee))
            && let Some(call) = exit.ops.last_mut()
        {
            call.kind = OpKind::Call { callee: worker.clone(), types: Vec::new(), tail: false };
            call.operands.extend(&pending);
        } else {
            check_pending(&mut builder, exit, slots, &pending);
        }
    });
    function.values = builder.values;
}

fn check_pending(builder: &mut Builder, exit: &mut Region, slots: &Slots, pending: &[Value]) {
    for (((path, dim), loc), wanted) in slots.iter().zip(pending.chunks(WORDS_PER_SLOT)) {
        builder.loc = *loc;
        checks::along_path(builder, &exit.yields, path, &mut |builder, array| {
            let (lower, upper) = (builder.lower(array, *dim), builder.upper(array, *dim));
            let tests =
                [(Comparison::Le, lower), (Comparison::Ge, lower), (Comparison::Le, upper), (Comparison::Ge, upper)];
            let tests: Vec<Value> =
                tests.iter().zip(wanted).map(|((op, bound), word)| builder.compare(*op, *bound, *word)).collect();
            let fits = builder.all(&tests);
            let message =
                format!("the result has the bounds {{}}..{{}} in dimension {dim}, which its type does not allow");
            builder.check(fits, Code::Shape, &message, &[lower, upper]);
        });
    }
    exit.ops.extend(builder.take_ops());
}
