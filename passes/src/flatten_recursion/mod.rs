//! Turns a recursion that only cuts an array down to single elements into a loop over those.
//!
//! ```text
//! def f(a) = if len(a) <= 1 then leaf(a)         =>   def f(a) = if len(a) <= 1 then leaf(a)
//!   else { (l, r) = partition(a, m); f(l); f(r) }       else for i in lower(a)..upper(a) { leaf(a[i..=i]) }
//! ```
//!
//! The facts must show that just the parts of two or more are cut, and that neither side of a cut is empty. The leaves
//! then run in the same order. This finds the sequential clones; those that fork still halve.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Builder, Function, Module, Op, OpKind, Region, Symbol, Value};
use tessera_presburger::Formula;

use crate::effects::Literals;
use crate::facts::{Facts, Mode};
use crate::{Context, Topic, call_graph, inline};

/// In operations. Beside a larger leaf, the calls cost little.
const LARGEST: usize = 300;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        if let Some(halving) = Halving::of(function).filter(|halving| halving.is_proved(function)) {
            let message = "where it does not fork, it runs as one loop over the elements";
            context.remark(halving.partition.loc, Topic::Schedule, message);
            halving.flatten(function);
        }
    }
}

struct Halving {
    /// The branch to take of each `if` on the way to the calls. Each `if` ends its region.
    path: Vec<usize>,
    partition: Op,
    dim: usize,
}

impl Halving {
    fn of(function: &Function) -> Option<Self> {
        let calls = |region: &Region| call_graph::calls_of(region, &function.name);
        let mut hands_over =
            |op: &Op| matches!(&op.kind, OpKind::Call { callee, tail: true, .. } if *callee != function.name);
        let (mut region, mut path) = (&function.body, Vec::new());
        if !region.yields.is_empty() || calls(region) != 2 || region.size() > LARGEST || region.any(&mut hands_over) {
            return None;
        }
        while let Some(choice) = region.ops.last().filter(|op| op.kind == OpKind::If) {
            let branch = choice.regions.iter().position(|branch| calls(branch) == 2)?;
            path.push(branch);
            region = &choice.regions[branch];
        }
        let literals = Literals::of(&function.body);
        let is_idle = |op: &Op| op.kind == OpKind::CheckStack || literals.is_speculatable(op, &function.values);
        let [partition, first, second] = region.ops.iter().filter(|op| !is_idle(op)).collect::<Vec<_>>()[..] else {
            return None;
        };
        let OpKind::Partition { dim, .. } = partition.kind else { return None };
        let (array, parameters) = (partition.operands[0], &function.body.args);
        let takes = |call: &Op, part: Value| {
            let expected = parameters.iter().map(|each| if *each == array { part } else { *each });
            call.kind.callee() == Some(&function.name) && expected.eq(call.operands.iter().copied())
        };
        (parameters.contains(&array) && takes(first, partition.results[0]) && takes(second, partition.results[1]))
            .then(|| Halving { path, partition: partition.clone(), dim })
    }

    fn is_proved(&self, function: &Function) -> bool {
        let (array, literals) = (self.partition.operands[0], Literals::of(&function.body));
        let mut facts = Facts::new(function, Mode::Sound);
        let extent = facts.bounds(array, self.dim);
        let is_long = Formula::ge(extent.size(), 2);
        // What differs from one call to the next. Any other test comes out as it did in the first call.
        let mut varying: FxHashSet<Value> = FxHashSet::default();
        let mut region = &function.body;
        for &branch in &self.path {
            let Some((choice, before)) = region.ops.split_last() else { return false };
            for op in before {
                let varies = match op.kind {
                    OpKind::Lower { dim } | OpKind::Upper { dim } => (op.operands[0], dim) == (array, self.dim),
                    _ => op.operands.iter().any(|operand| varying.contains(operand)),
                };
                let is_settled_test = matches!(op.kind, OpKind::Check { .. }) && !varies;
                if !is_settled_test && !literals.is_speculatable(op, &function.values) {
                    return false;
                }
                varying.extend(op.results.iter().filter(|_| varies));
                facts.record(op);
            }
            let condition = facts.condition(choice.operands[0]);
            let is_taken = if branch == 0 { condition } else { !condition };
            if varying.contains(&choice.operands[0]) && facts.prove(&(!is_long.clone() | is_taken)).is_none() {
                return false;
            }
            facts.enter(choice, branch);
            region = &choice.regions[branch];
        }
        region.ops.iter().take_while(|op| op.kind != self.partition.kind).for_each(|op| facts.record(op));
        let cut = facts.linear(self.partition.operands[1]);
        facts.prove(&(Formula::lt(&extent.lower, &cut) & Formula::lt(&cut, &extent.upper))).is_some()
    }

    /// The region that makes the calls.
    fn region<'a>(&self, function: &'a mut Function) -> &'a mut Region {
        self.path.iter().fold(&mut function.body, |region, branch| {
            let last = region.ops.len() - 1;
            &mut region.ops[last].regions[*branch]
        })
    }

    fn flatten(&self, function: &mut Function) {
        self.region(function).ops.clear();
        let (leaf, stand_in) = (function.clone(), Symbol::new(""));
        let mut builder = Builder::new(std::mem::take(&mut function.values), self.partition.loc);
        let (array, kind) = (self.partition.operands[0], &self.partition.kind);
        let (range, types) =
            ((builder.lower(array, self.dim), builder.upper(array, self.dim)), builder.values.types_of(&[array; 2]));
        builder.for_loop(OpKind::ORDERED_FOR, range, &[], |builder, index, _| {
            let rest = builder.op(kind.clone(), &[array, index], &types, Vec::new())[1];
            let next = builder.binary_with(BinaryOp::Add, index, 1);
            let single = builder.op(kind.clone(), &[rest, next], &types, Vec::new())[0];
            let arguments: Vec<Value> =
                leaf.body.args.iter().map(|each| if *each == array { single } else { *each }).collect();
            builder.call(&stand_in, &arguments, &[])
        });
        self.region(function).ops = builder.take_ops();
        function.values = builder.values;
        inline::expand(function, &|callee| (*callee == stand_in).then_some(&leaf));
    }
}
