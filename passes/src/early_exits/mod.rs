//! Stops an `any` or an `all` soon after its answer is known.
//!
//! ```text
//! found = for i in 0..n { found or p(i) }   =>   while done < n and not found {
//!                                                  found = for i in the next stretch { found or p(i) } }
//! ```
//!
//! Each stretch is half as long as all before it together, so little is computed in vain, and long ones still fill
//! vectors and threads. A loop that may fail runs to its end.

use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Module, Op, OpKind, Reduction, Region, Scalar, Type, UnaryOp, Value,
};

use crate::effects::{Literals, is_pure};
use crate::terms::{Terms, term};
use crate::{Context, Topic};

/// In steps: the first stretch of a loop that is light enough for vectors.
const FIRST_STRETCH: i64 = 128;

pub fn run(module: &mut Module, context: &mut Context) {
    for function in module.functions.values_mut() {
        let builder = Builder::new(std::mem::take(&mut function.values), function.loc);
        let mut stopper = Stopper { builder, literals: Literals::of(&function.body), context };
        stopper.rewrite(&mut function.body);
        function.values = stopper.builder.values;
    }
}

struct Stopper<'a> {
    builder: Builder,
    literals: Literals,
    context: &'a mut Context,
}

impl Stopper<'_> {
    fn rewrite(&mut self, region: &mut Region) {
        self.builder.open();
        for mut op in std::mem::take(&mut region.ops) {
            let first_stretch = self.first_stretch(&op);
            op.regions.iter_mut().for_each(|inner| self.rewrite(inner));
            match first_stretch {
                Some(first) => self.run_in_stretches(op, first),
                None => self.builder.push(op),
            }
        }
        region.ops = self.builder.close(Vec::new(), Vec::new()).ops;
    }

    /// `None` if the operation is to stay as it is.
    fn first_stretch(&self, op: &Op) -> Option<i64> {
        let OpKind::For { independent: true, fallback: false, reductions, .. } = &op.kind else { return None };
        let is_search =
            !reductions.is_empty() && reductions.iter().all(|it| matches!(it, Reduction::Any | Reduction::All));
        let [lo, hi, step] = [0, 1, 2].map(|at| self.literals.integer(op.operands[at]));
        if !is_search || step != Some(1) || !is_pure(op) {
            return None;
        }
        let mut is_heavy = |op: &Op| match op.kind {
            OpKind::Binary { .. } => !self.literals.is_speculatable(op, &self.builder.values),
            _ => op.kind.repeats(),
        };
        let first = if op.regions[0].any(&mut is_heavy) { 1 } else { FIRST_STRETCH };
        lo.zip(hi).is_none_or(|(lo, hi)| hi - lo > FIRST_STRETCH.into()).then_some(first)
    }

    fn run_in_stretches(&mut self, mut op: Op, first: i64) {
        self.context.remark(op.loc, Topic::Schedule, "the loop stops soon after its answer is known");
        let OpKind::For { reductions, .. } = op.kind.clone() else { return };
        let (builder, lo, hi, loc) = (&mut self.builder, op.operands[0], op.operands[1], op.loc);
        builder.loc = loc;
        let types = [&[Type::I64], &builder.values.types_of(&op.results)[..]].concat();
        let operands = [&[lo], &op.operands[3..]].concat();
        let results = [&[builder.values.add(Type::I64)], &op.results[..]].concat();

        let test = builder.region(&types, |builder, carried| {
            let is_open = |(reduction, total): (&Reduction, &Value)| match reduction {
                Reduction::Any => builder.unary(UnaryOp::Not, *total),
                _ => *total,
            };
            let open: Vec<Value> = reductions.iter().zip(&carried[1..]).map(is_open).collect();
            let is_open = open[1..].iter().fold(open[0], |any, next| builder.binary(BinaryOp::Or, any, *next));
            let has_more = builder.compare(Comparison::Lt, carried[0], hi);
            vec![builder.binary(BinaryOp::And, is_open, has_more)]
        });
        let body = builder.region(&types, |builder, carried| {
            let length = builder.compute((term(carried[0]) - lo) / 2 + first);
            // Both distances may exceed the greatest `i64`.
            let [length, left] = [length, builder.compute(term(hi) - carried[0])]
                .map(|distance| builder.value(OpKind::Convert, &[distance], Type::Scalar(Scalar::U64)));
            let length = builder.binary(BinaryOp::Min, length, left);
            let length = builder.value(OpKind::Convert, &[length], Type::I64);
            let to = builder.compute(term(carried[0]) + length);
            op.operands = [&[carried[0], to, op.operands[2]], &carried[1..]].concat();
            op.results = op.results.iter().map(|result| builder.values.twin(*result)).collect();
            let next = [&[to], &op.results[..]].concat();
            builder.push(op);
            next
        });
        builder.push(Op { kind: OpKind::While, operands, results, regions: vec![test, body], loc });
    }
}
