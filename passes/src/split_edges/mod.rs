//! Gives the interior of a loop a copy of its own, free of what only matters at the edges: tests of the index, clamps
//! and wrapping round. Its reads then lie side by side, and can be vectors.
//!
//! ```text
//!                                                 for j in 0..1 and m-1..m { b[j] = a[(j + 1) % m] + a[max(j - 1, 0)] }
//! for independent j in 0..m {                =>   for independent j in 1..m-1 { b[j] = a[j + 1] + a[j - 1] }
//!   b[j] = a[(j + 1) % m] + a[max(j - 1, 0)] }
//! ```
//!
//! The offsets may be indices of inner loops, as in a convolution. If any integer involved is so large that a sum might
//! wrap, the interior is empty.

mod form;
mod interior;

use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Literal, Module, Op, OpKind, Region, Substitution, Value,
};

use self::form::LARGEST_VALUE;
use self::interior::{Arithmetic, Interior, Outcome};
use crate::effects::Literals;
use crate::{Context, Topic};

/// In operations.
const LARGEST_BODY: usize = 400;
/// A loop that is known to be shorter is mostly edge.
const FEWEST_STEPS: i128 = 48;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let mut arithmetic = Arithmetic::default();
        function.body.walk(&mut |op| arithmetic.record(op, &function.values));
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let literals = Literals::of(&function.body);
        let mut splitter = Splitter { builder, arithmetic, literals, indices: Vec::new(), context };
        splitter.split_in(&mut function.body);
        function.values = splitter.builder.values;
    }
}

struct Splitter<'a> {
    builder: Builder,
    arithmetic: Arithmetic,
    literals: Literals,
    /// Of the enclosing loops.
    indices: Vec<Value>,
    context: &'a mut Context,
}

impl Splitter<'_> {
    fn split_in(&mut self, region: &mut Region) {
        self.builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            if !matches!(op.kind, OpKind::For { fallback: true, .. }) {
                let depth = self.indices.len();
                self.indices.extend(matches!(op.kind, OpKind::For { .. }).then(|| op.regions[0].args[0]));
                op.regions.iter_mut().for_each(|inner| self.split_in(inner));
                self.indices.truncate(depth);
            }
            match self.interior(&op) {
                Some(interior) => self.split(op, &interior),
                None => self.builder.push(op),
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// Only the innermost loop that stores is split, since that is the one that vectors run along.
    fn interior(&self, op: &Op) -> Option<Interior> {
        let OpKind::For { independent: true, fallback: false, .. } = op.kind else { return None };
        let [lo, hi, step] = [0, 1, 2].map(|at| self.literals.integer(op.operands[at]));
        let mut is_other_nest = |op: &Op| match op.kind {
            OpKind::For { fallback, .. } => fallback || op.results.is_empty(),
            _ => op.kind == OpKind::Parallel,
        };
        let suits = step == Some(1)
            && lo.zip(hi).is_none_or(|(lo, hi)| hi - lo >= FEWEST_STEPS)
            && op.regions[0].size() <= LARGEST_BODY
            && !op.regions[0].any(&mut is_other_nest);
        let interior = suits.then(|| Interior::of(op, &self.indices, &self.arithmetic, &self.builder.values))?;
        (!interior.outcomes.is_empty()).then_some(interior)
    }

    fn split(&mut self, mut op: Op, interior: &Interior) {
        self.context.remark(
            op.loc,
            Topic::Schedule,
            "its interior runs apart from its edges, with no test of the index",
        );
        let builder = &mut self.builder;
        builder.loc = op.loc;
        let (lo, hi) = (op.operands[0], builder.binary(BinaryOp::Max, op.operands[0], op.operands[1]));
        let (from, to) = range(builder, interior, lo, hi);

        let sides = (builder.index(0), builder.index(2));
        let carried = builder.for_loop(OpKind::ORDERED_FOR, sides, &op.operands[3..], |builder, side, carried| {
            let is_lower = builder.compare_with(Comparison::Eq, side, 0);
            let ends = [builder.select(is_lower, lo, to), builder.select(is_lower, from, hi), op.operands[2]];
            let mut edge = op.twin(&mut Substitution::default(), &mut builder.values);
            edge.operands = [&ends, carried].concat();
            edge.walk_mut(&mut |inner| {
                if let OpKind::For { fallback, .. } = &mut inner.kind {
                    *fallback = !interior.has_wide_edge;
                }
            });
            let results = edge.results.clone();
            builder.push(edge);
            results
        });

        op.operands = [&[from, to, op.operands[2]], &carried[..]].concat();
        op.regions[0].walk_mut(&mut |inner| {
            let Some(outcome) = inner.results.first().and_then(|result| interior.outcomes.get(result)) else { return };
            (inner.kind, inner.operands) = match *outcome {
                Outcome::Truth(truth) => (OpKind::Const { value: Literal::Bool(truth) }, Vec::new()),
                Outcome::Operand(at) => (OpKind::Convert, vec![inner.operands[at]]),
                Outcome::Difference => (OpKind::Binary { op: BinaryOp::Sub }, inner.operands.clone()),
            };
        });
        builder.push(op);
    }
}

/// The interior's steps, which lie within `lo..hi`.
fn range(builder: &mut Builder, interior: &Interior, lo: Value, hi: Value) -> (Value, Value) {
    let mut are_small = Vec::new();
    for value in interior.inputs.iter().chain([&lo, &hi]) {
        are_small.push(builder.compare_with(Comparison::Ge, *value, -LARGEST_VALUE));
        are_small.push(builder.compare_with(Comparison::Le, *value, LARGEST_VALUE));
    }
    let are_small = builder.all(&are_small);
    let from = interior.above.iter().fold(lo, |from, limit| {
        let limit = limit.build(builder);
        let next = builder.binary_with(BinaryOp::Add, limit, 1);
        builder.binary(BinaryOp::Max, from, next)
    });
    let to = interior.below.iter().fold(hi, |to, limit| {
        let limit = limit.build(builder);
        builder.binary(BinaryOp::Min, to, limit)
    });
    let from = builder.binary(BinaryOp::Min, from, hi);
    let from = builder.select(are_small, from, hi);
    (from, builder.binary(BinaryOp::Max, to, from))
}
