//! Gives code a way out at the places where its point turns out to be undefined, or cannot be finished yet.
//!
//! ```text
//! where c; x = a[i] {undefines}; x + 1   =>   if c then (if i in a then (READY, a[i] + 1) else (UNDEFINED, _))
//!                                             else (UNDEFINED, _)
//! ```
//!
//! A nest cannot be left half done. A scout goes through it first without emitting, and the nest runs only if that
//! gets to the end.

use tessera_dialects::{Build, Comparison, Literal, Miss, Op, OpKind, Region, Substitution, Type, Value};

use super::emitter::Emitter;
use super::survey::divides;
use crate::checks;

/// How the evaluation of a point ends. The runtime's memo tables use the same numbers.
pub const READY: i64 = 0;
pub const UNDEFINED: i64 = 1;
pub const SUSPENDED: i64 = 2;
/// Ends a `while` whose condition is false.
const FINISHED: i64 = -1;

pub struct Stops<'s> {
    /// Picks the lookups that may be suspended.
    pub may_suspend: &'s dyn Fn(&Op) -> bool,
    /// Makes one of those, and gives its status and then its element.
    pub look_up: &'s dyn Fn(&mut Emitter, &Op) -> Vec<Value>,
}

/// Whether the operation itself may leave the point of the field around it undefined.
pub fn undefines(op: &Op) -> bool {
    match op.kind {
        OpKind::Read { miss, .. } | OpKind::Slice { miss, .. } | OpKind::Lookup { miss } => miss == Miss::Undefines,
        _ => op.kind == OpKind::Where,
    }
}

/// Whether all the checks that `make` would append pass.
pub fn passes(emitter: &mut Emitter, make: impl FnOnce(&mut Emitter)) -> Value {
    emitter.builder.open();
    make(emitter);
    let ops = emitter.builder.close(Vec::new(), Vec::new()).ops;
    let (tests, others): (Vec<Op>, Vec<Op>) = ops.into_iter().partition(|op| matches!(op.kind, OpKind::Check { .. }));
    others.into_iter().for_each(|op| emitter.builder.push(op));
    emitter.all(&tests.iter().map(|test| test.operands[0]).collect::<Vec<_>>())
}

/// Whether a read or a slice is in bounds.
pub fn is_in_bounds(emitter: &mut Emitter, op: &Op) -> Value {
    passes(emitter, |emitter| match op.kind {
        OpKind::Read { .. } => {
            let bounds = emitter.bounds(op.operands[0]);
            checks::subscripts(emitter, &bounds, &op.operands[1..]);
        }
        _ => checks::view(emitter, &mut op.clone()),
    })
}

/// For a read or a slice that is known to be in bounds, or a lookup that is known to be defined.
pub fn set_harmless(op: &mut Op) {
    match &mut op.kind {
        OpKind::Read { in_bounds, miss } | OpKind::Slice { in_bounds, miss, .. } => {
            (*in_bounds, *miss) = (true, Miss::Fails)
        }
        OpKind::Lookup { miss } => *miss = Miss::Fails,
        _ => {}
    }
}

/// Whether an integer division or power has a right operand that it can take. `None` for any other operation.
pub fn divisor_is_valid(emitter: &mut Emitter, op: &Op) -> Option<Value> {
    let (right, ty) = op.operands.get(1).map(|right| (*right, emitter.type_of(*right)))?;
    let test = divides(op, &ty)?;
    let zero = emitter.value(OpKind::Const { value: Literal::Integer(0) }, &[], ty);
    Some(emitter.compare(test, right, zero))
}

/// Has the operation leave its point undefined where it would fail.
pub fn test_first(emitter: &mut Emitter, op: &mut Op) {
    match &mut op.kind {
        OpKind::Read { miss, .. } | OpKind::Slice { miss, .. } => *miss = Miss::Undefines,
        OpKind::Check { .. } => (op.kind, op.operands) = (OpKind::Where, vec![op.operands[0]]),
        _ => {
            if let Some(is_valid) = divisor_is_valid(emitter, op) {
                emitter.effect(OpKind::Where, &[is_valid]);
            }
        }
    }
}

/// An operation that gives the values other names. `simplify` removes it.
fn renaming(builder: &mut impl Build, names: &[Value], values: &[Value]) -> Op {
    let regions = vec![Region { yields: values.to_vec(), ..Region::default() }; 2];
    let operands = vec![builder.boolean(true)];
    Op { kind: OpKind::If, operands, results: names.to_vec(), regions, loc: builder.builder().loc }
}

pub fn define_as(builder: &mut impl Build, names: &[Value], values: &[Value]) {
    let op = renaming(builder, names, values);
    builder.builder().push(op);
}

/// Asks a table, which has become a function, for a status and an element.
pub fn ask(builder: &mut impl Build, table: Value, point: &[Value], leaves: &[Type]) -> Vec<Value> {
    builder.op(OpKind::Apply, &[&[table], point].concat(), &[&[Type::I64], leaves].concat(), Vec::new())
}

impl Stops<'_> {
    fn is_stop(&self, op: &Op) -> bool {
        undefines(op) || (self.may_suspend)(op)
    }

    /// Appends the operations, and gives a status and then `yields`, which mean something only if that is `READY`.
    pub fn run(&self, emitter: &mut Emitter, ops: Vec<Op>, yields: &[Value]) -> Vec<Value> {
        let mut ops = ops.into_iter();
        while let Some(op) = ops.next() {
            if !op.any(&mut |op| self.is_stop(op)) {
                emitter.builder.push(op);
                continue;
            }
            emitter.builder.loc = op.loc;
            let (status, rest) = self.begin(emitter, op);
            let goes_on = emitter.compare_with(Comparison::Eq, status, READY);
            let types = emitter.builder.values.types_of(yields);
            let proceed = |emitter: &mut Emitter| {
                rest.into_iter().for_each(|op| emitter.builder.push(op));
                self.run(emitter, ops.collect(), yields)
            };
            return emitter.if_else(goes_on, proceed, |emitter| [vec![status], emitter.fillers(&types)].concat());
        }
        [&[emitter.index(READY)], yields].concat()
    }

    /// Gives the operation's status, and what is left to do if that is `READY`.
    fn begin(&self, emitter: &mut Emitter, mut op: Op) -> (Value, Option<Op>) {
        let outcome = match op.kind {
            OpKind::Where => return (status_of(emitter, op.operands[0]), None),
            OpKind::Read { .. } | OpKind::Slice { .. } => {
                let inside = is_in_bounds(emitter, &op);
                set_harmless(&mut op);
                return (status_of(emitter, inside), Some(op));
            }
            OpKind::Lookup { .. } if (self.may_suspend)(&op) => (self.look_up)(emitter, &op),
            OpKind::Lookup { .. } => {
                let leaves = emitter.builder.values.types_of(&op.results);
                ask(emitter, op.operands[0], &op.operands[1..], &leaves)
            }
            OpKind::If => {
                let [yes, no] = [0, 1].map(|index| std::mem::take(&mut op.regions[index]));
                let yes = |emitter: &mut Emitter| self.run(emitter, yes.ops, &yes.yields);
                emitter.if_else(op.operands[0], yes, |emitter| self.run(emitter, no.ops, &no.yields))
            }
            OpKind::For { .. } => self.counted_loop(emitter, &mut op),
            OpKind::While => self.open_loop(emitter, &mut op),
            _ => {
                let scout = op.regions[0].twin(&mut Substitution::default(), &mut emitter.builder.values);
                let status = self.run(emitter, without_emits(scout.ops), &[])[0];
                op.regions[0].walk_regions_mut(&mut |region| region.ops.retain(|op| op.kind != OpKind::Where));
                op.walk_mut(&mut |op| {
                    if undefines(op) {
                        set_harmless(op);
                    }
                });
                return (status, Some(op));
            }
        };
        // What follows knows the results by their old names.
        (outcome[0], (!op.results.is_empty()).then(|| renaming(emitter, &op.results, &outcome[1..])))
    }

    fn counted_loop(&self, emitter: &mut Emitter, op: &mut Op) -> Vec<Value> {
        let Region { mut args, ops, yields } = op.regions.remove(0);
        args.insert(1, emitter.builder.values.add(Type::I64));
        emitter.builder.open();
        let goes_on = emitter.compare_with(Comparison::Eq, args[1], READY);
        let next = emitter.if_else(goes_on, |emitter| self.run(emitter, ops, &yields), |_| args[1..].to_vec());
        let types = emitter.builder.values.types_of(&next);
        let body = emitter.builder.close(args, next);
        if let OpKind::For { independent, reductions, .. } = &mut op.kind {
            (*independent, *reductions) = (false, Vec::new());
        }
        op.operands.insert(3, emitter.index(READY));
        emitter.op(op.kind.clone(), &op.operands, &types, vec![body])
    }

    fn open_loop(&self, emitter: &mut Emitter, op: &mut Op) -> Vec<Value> {
        let [mut test, body] = [0, 1].map(|index| std::mem::take(&mut op.regions[index]));
        let mut shared = Substitution::default();
        shared.insert_all(&test.args, &body.args);
        test.substitute(&shared);
        let initial = [&[emitter.index(READY)], &op.operands[..]].concat();
        let types = emitter.builder.values.types_of(&initial);
        let goes_on =
            emitter.region(&types, |emitter, args| vec![emitter.compare_with(Comparison::Eq, args[0], READY)]);
        let args = [&[emitter.builder.values.add(Type::I64)], &body.args[..]].concat();
        emitter.builder.open();
        let tested = self.run(emitter, test.ops, &test.yields);
        let is_tested = emitter.compare_with(Comparison::Eq, tested[0], READY);
        let (enters, finished) = (emitter.both(is_tested, tested[1]), emitter.index(FINISHED));
        let exit = [&[emitter.select(is_tested, finished, tested[0])], &body.args[..]].concat();
        let next = emitter.if_else(enters, |emitter| self.run(emitter, body.ops, &body.yields), |_| exit);
        let step = emitter.builder.close(args, next);
        let mut outcome = emitter.op(OpKind::While, &initial, &types, vec![goes_on, step]);
        outcome[0] = emitter.binary_with(tessera_dialects::BinaryOp::Max, outcome[0], READY);
        outcome
    }
}

fn status_of(emitter: &mut Emitter, is_defined: Value) -> Value {
    let (ready, undefined) = (emitter.index(READY), emitter.index(UNDEFINED));
    emitter.select(is_defined, ready, undefined)
}

/// The generators and filters of a nest as plain loops and tests, around the work that needs no old element.
fn without_emits(ops: Vec<Op>) -> Vec<Op> {
    let mut plain = Vec::new();
    for mut op in ops {
        if !matches!(op.kind, OpKind::Emit { .. }) {
            if op.emits() {
                op.regions.iter_mut().for_each(|region| region.ops = without_emits(std::mem::take(&mut region.ops)));
            }
            plain.push(op);
        } else if let Some(Region { args: mut missing, ops, .. }) = op.regions.pop() {
            for inner in ops {
                let mut is_free = true;
                inner.for_each_use(&mut |value| is_free &= !missing.contains(&value));
                if is_free { plain.push(inner) } else { missing.extend(inner.results) }
            }
        }
    }
    plain
}
