//! Lets a failure in one task stop the others, however long their loops.
//!
//! ```text
//! fork { while c { .. } } { .. }   =>   fork { while c { check_stack; .. } } { .. }
//! ```
//!
//! The runtime cancels a task by raising its thread's stack limit, so a recursion stops at its next call. This pass puts
//! the same test in the loops and the tail calls that a task can reach. An innermost `for` is cut into long strips with
//! a test between them, which leaves its body as it was. One that walks along an array ends soon enough by itself.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Module, Op, OpKind, Region, Substitution, Symbol, Value};

use crate::effects::Literals;
use crate::{Context, call_graph};

/// In steps.
const STRIP: i64 = 1 << 20;
const SHORT_LOOP: i128 = 256;

pub fn run(module: &mut Module, _: &mut Context) {
    let mut in_tasks = FxHashSet::default();
    for component in call_graph::components(module).iter().rev() {
        let members = || component.members.iter().map(|name| &module.functions[name]);
        members().for_each(|function| note_callees(&function.body, false, &mut in_tasks));
        let is_task = component.members.iter().any(|name| in_tasks.contains(name));
        members().filter(|_| is_task).for_each(|function| note_callees(&function.body, true, &mut in_tasks));
    }
    for function in module.functions.values_mut() {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut poller = Poller { builder, literals: Literals::of(&function.body) };
        poller.poll_in(&mut function.body, in_tasks.contains(&function.name));
        function.values = poller.builder.values;
    }
}

fn starts_tasks(op: &Op) -> bool {
    matches!(op.kind, OpKind::Fork | OpKind::Parallel)
}

fn note_callees(region: &Region, in_task: bool, in_tasks: &mut FxHashSet<Symbol>) {
    for op in &region.ops {
        in_tasks.extend(op.kind.callee().filter(|_| in_task).cloned());
        op.regions.iter().for_each(|inner| note_callees(inner, in_task || starts_tasks(op), in_tasks));
    }
}

struct Poller {
    builder: Builder,
    literals: Literals,
}

impl Poller {
    fn poll_in(&mut self, region: &mut Region, in_task: bool) {
        self.builder.open();
        let mut is_polled = !in_task;
        for mut op in std::mem::take(&mut region.ops) {
            is_polled |= op.kind == OpKind::CheckStack;
            let recurses = in_task && op.any(&mut |op| op.kind == OpKind::CheckStack);
            let inside = in_task || starts_tasks(&op);
            op.regions.iter_mut().for_each(|inner| self.poll_in(inner, inside));
            self.builder.loc = op.loc;
            match op.kind {
                OpKind::Call { tail: true, .. } if !is_polled => self.builder.effect(OpKind::CheckStack, &[]),
                OpKind::While if in_task => poll_each_step(&mut op),
                OpKind::For { independent, .. } if in_task && !recurses && !self.is_short(&op) => {
                    let mut takes_long =
                        |op: &Op| op.kind.callee().is_some() || op.kind.repeats() && !self.is_short(op);
                    match (op.regions[0].any(&mut takes_long), walks_an_array(&op.regions[0])) {
                        (false, true) => {}
                        (true, true) if independent => {}
                        (true, _) => poll_each_step(&mut op),
                        (false, false) => op = self.in_strips(op),
                    }
                }
                _ => {}
            }
            self.builder.push(op);
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    fn is_short(&self, op: &Op) -> bool {
        let bound = |side: usize| self.literals.integer(op.operands[side]);
        matches!(op.kind, OpKind::For { .. }) && bound(0).zip(bound(1)).is_some_and(|(lo, hi)| hi - lo <= SHORT_LOOP)
    }

    /// A `while` that carries where the next strip starts.
    fn in_strips(&mut self, op: Op) -> Op {
        let builder = &mut self.builder;
        let (hi, initial) = (op.operands[1], [&op.operands[..1], &op.operands[3..]].concat());
        let (types, length) =
            (builder.values.types_of(&initial), builder.binary_with(BinaryOp::Mul, op.operands[2], STRIP));
        let greatest = builder.index(i64::MAX);
        let last_start = builder.binary(BinaryOp::Sub, greatest, length);
        let test = builder.region(&types, |builder, carried| vec![builder.compare(Comparison::Lt, carried[0], hi)]);
        let step = builder.region(&types, |builder, carried| {
            builder.effect(OpKind::CheckStack, &[]);
            let start = builder.binary(BinaryOp::Min, carried[0], last_start);
            let end = builder.binary(BinaryOp::Add, start, length);
            let mut strip = op.twin(&mut Substitution::default(), &mut builder.values);
            strip.operands =
                [&[carried[0], builder.binary(BinaryOp::Min, end, hi), op.operands[2]], &carried[1..]].concat();
            let next = [&[end], &strip.results[..]].concat();
            builder.push(strip);
            next
        });
        let results = [&[builder.values.twin(hi)], &op.results[..]].concat();
        Op { kind: OpKind::While, operands: initial, results, regions: vec![test, step], loc: op.loc }
    }
}

fn poll_each_step(op: &mut Op) {
    let poll = Op { kind: OpKind::CheckStack, operands: vec![], results: vec![], regions: vec![], loc: op.loc };
    if let Some(body) = op.regions.last_mut().filter(|body| body.ops.iter().all(|op| op.kind != poll.kind)) {
        body.ops.insert(0, poll);
    }
}

/// Whether a subscript moves on with the index of the loop that has this body.
fn walks_an_array(body: &Region) -> bool {
    use OpKind::{Binary, Load, LoadLanes, Splat, Store, StoreLanes};
    let mut moving: FxHashSet<Value> = FxHashSet::from_iter([body.args[0]]);
    let mut walks = false;
    body.walk(&mut |op| match op.kind {
        _ if !op.operands.iter().any(|operand| moving.contains(operand)) => {}
        Binary { op: BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul } | Splat => moving.extend(&op.results),
        Load { .. } | Store { .. } | LoadLanes { .. } | StoreLanes { .. } => walks = true,
        _ => {}
    });
    walks
}
