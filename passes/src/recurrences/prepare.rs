//! Puts recurrences where, and in the form in which, the most is known about them.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{Build, Function, Miss, Module, Op, OpKind, Region, Substitution, Symbol, Type, Value, Values};

use super::emitter::Emitter;
use super::is_recurrence;
use super::stops::{self, is_in_bounds};
use crate::facts::Mode;
use crate::{call_graph, inline};

/// In operations, with all that it calls.
const LARGEST_HELPER: usize = 300;

/// Inlines the small functions that clauses call, or that read a field, which shows what they read and how they fail.
pub fn inline_helpers(module: &mut Module) {
    let mut helpers: FxHashMap<Symbol, (Function, usize)> = FxHashMap::default();
    for component in call_graph::components(module).into_iter().filter(|component| !component.recursive) {
        let function = &module.functions[&component.members[0]];
        let callees = call_graph::callees(function);
        let size = function.body.size() + callees.iter().filter_map(|name| Some(helpers.get(name)?.1)).sum::<usize>();
        let stays = |op: &Op| is_recurrence(op) || matches!(op.kind, OpKind::ResultShape { .. });
        if size <= LARGEST_HELPER
            && function.role != tessera_dialects::Role::Constant
            && !function.body.any(&mut { stays })
        {
            helpers.insert(function.name.clone(), (function.clone(), size));
        }
    }
    let helper = |name: &Symbol| helpers.get(name).map(|(function, _)| function);
    let reads_field = |function: &&Function| function.parameter_types().iter().any(|ty| matches!(ty, Type::Table(..)));
    for function in module.functions.values_mut().filter(|function| function.body.any(&mut is_recurrence)) {
        inline::expand(function, &|name| helper(name).filter(reads_field));
        function.body.walk_regions_mut(&mut |region| {
            for clause in region.ops.iter_mut().filter(|op| matches!(op.kind, OpKind::Define { .. } | OpKind::Fields)) {
                for body in &mut clause.regions {
                    inline::expand_region(body, &mut function.values, &mut Substitution::default(), &helper);
                }
            }
        });
    }
    // What is left of a helper that nothing calls would keep its field from being seen whole.
    let mut named = FxHashSet::default();
    for function in module.functions.values() {
        function.body.walk(&mut |op| named.extend(op.kind.callee().filter(|_| !is_declaration(op)).cloned()));
    }
    let is_idle = |name: &Symbol| !named.contains(name) && helper(name).filter(reads_field).is_some();
    for function in module.functions.values_mut() {
        function.body.walk_regions_mut(&mut |region| region.ops.retain(|op| !op.kind.callee().is_some_and(is_idle)));
    }
}

fn is_declaration(op: &Op) -> bool {
    matches!(op.kind, OpKind::Declare { .. })
}

pub fn uses_any(op: &Op, values: &[Value]) -> bool {
    let mut used = false;
    op.for_each_use(&mut |value| used |= values.contains(&value));
    used
}

/// The operations of a region, with what a `let rec` computes once moved before it, and each group of fields moved
/// down to its first reader.
pub fn arranged(ops: Vec<Op>, emitter: &mut Emitter) -> Vec<Op> {
    let mut reversed: Vec<Op> = Vec::new();
    for mut op in ops.into_iter().rev() {
        match op.kind {
            OpKind::Fields => sink(op, &mut reversed, &mut emitter.builder.values),
            OpKind::Recur { .. } => {
                let (nest, once): (Vec<Op>, Vec<Op>) =
                    std::mem::take(&mut op.regions[0].ops).into_iter().partition(Op::emits);
                op.regions[0].ops = nest;
                reversed.extend([op].into_iter().chain(once.into_iter().rev()));
            }
            _ => reversed.push(op),
        }
    }
    emitter.facts.adopt_all(&emitter.builder.values);
    reversed.into_iter().rev().collect()
}

/// `reversed` is what follows the fields, last first.
fn sink(fields: Op, reversed: &mut Vec<Op>, values: &mut Values) {
    let users: Vec<usize> = (0..reversed.len()).filter(|place| uses_any(&reversed[*place], &fields.results)).collect();
    match users[..] {
        [] => {}
        [only] if reversed[only].kind == OpKind::If => {
            for branch in &mut reversed[only].regions {
                let mut map = Substitution::default();
                let twin = fields.twin(&mut map, values);
                branch.substitute(&map);
                branch.ops.insert(0, twin);
            }
        }
        [.., first] if reversed[first].kind == OpKind::Fields => join(fields, reversed, first, values),
        [.., first] => reversed.insert(first + 1, fields),
    }
}

/// Makes one group of the fields and of the later ones at `place`, which are the first to read them.
fn join(earlier: Op, reversed: &mut [Op], place: usize, values: &mut Values) {
    let later = &mut reversed[place];
    let (before, after) = (earlier.results.clone(), later.results.clone());
    for region in &mut later.regions {
        let added: Vec<Value> = before.iter().map(|table| values.twin(*table)).collect();
        let mut map = Substitution::default();
        map.insert_all(&before, &added);
        region.substitute(&map);
        region.args.splice(0..0, added);
    }
    let widened = earlier.regions.into_iter().map(|mut region| {
        region.args.splice(before.len()..before.len(), after.iter().map(|table| values.twin(*table)));
        region
    });
    later.regions.splice(0..0, widened.collect::<Vec<_>>());
    later.results.splice(0..0, before);
}

/// Runs `make` where the integers that are the same for all of the recurrence's elements are at hand. Only those that
/// it uses are computed.
pub fn with_invariants(emitter: &mut Emitter, op: &Op, make: impl FnOnce(&mut Emitter)) {
    let mut inner = FxHashSet::default();
    op.regions.iter().for_each(|region| region.for_each_definition(&mut |value| _ = inner.insert(value)));
    let (mut map, mut twins) = (Substitution::default(), Vec::new());
    // Only exact facts take two calls to give the same.
    let takes_calls = emitter.facts.mode() == Mode::Exact;
    op.walk(&mut |op| {
        let is_simple = match op.kind {
            OpKind::Const { .. } | OpKind::Unary { .. } | OpKind::Binary { .. } | OpKind::Compare { .. } => true,
            OpKind::Convert | OpKind::Select | OpKind::Lower { .. } | OpKind::Upper { .. } | OpKind::Read { .. } => {
                true
            }
            OpKind::Member { .. } => true,
            OpKind::Call { .. } | OpKind::Apply => takes_calls,
            _ => false,
        };
        if is_simple && !op.operands.iter().any(|operand| inner.contains(operand)) {
            twins.push(op.twin(&mut map, &mut emitter.builder.values));
            op.results.iter().for_each(|result| _ = inner.remove(result));
        }
    });
    emitter.facts.adopt_all(&emitter.builder.values);
    emitter.facts.suppose();
    twins.iter().for_each(|twin| emitter.facts.record(twin));
    emitter.builder.open();
    make(emitter);
    let made = emitter.builder.close(Vec::new(), Vec::new());
    emitter.facts.leave();
    let (mut needed, mut kept) = (made.captures(), Vec::new());
    for twin in twins.into_iter().rev() {
        if twin.results.iter().any(|result| needed.contains(result)) {
            needed.extend(&twin.operands);
            kept.push(twin);
        }
    }
    kept.into_iter().rev().for_each(|twin| push_guarded(emitter, twin));
    emitter.splice(made);
}

/// A read or a division gives a filler where it would fail, since no element may reach it.
fn push_guarded(emitter: &mut Emitter, mut op: Op) {
    let is_safe = match op.kind {
        OpKind::Read { .. } => {
            op.kind = OpKind::Read { in_bounds: true, miss: Miss::Fails };
            is_in_bounds(emitter, &op)
        }
        _ => match stops::divisor_is_valid(emitter, &op) {
            Some(is_valid) => is_valid,
            None => return emitter.builder.push(op),
        },
    };
    let (types, twin) = (
        emitter.builder.values.types_of(&op.results),
        op.twin(&mut Substitution::default(), &mut emitter.builder.values),
    );
    let done = Region { args: Vec::new(), yields: twin.results.clone(), ops: vec![twin] };
    let regions = vec![done, emitter.region(&[], |emitter, _| emitter.fillers(&types))];
    emitter.builder.push(Op { kind: OpKind::If, operands: vec![is_safe], regions, ..op });
}
