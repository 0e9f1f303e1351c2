//! Splits a loop into whole strips of vectors and what is left over, and puts its reductions back together.

use tessera_dialects::{
    BinaryOp, Build, Builder, Comparison, Literal, Op, OpKind, Reduction, Scalar, Substitution, Type, Value,
};

use super::alignment;
use super::cost::{Plan, Rest};
use super::widen::{Widener, vector_constant};

/// Appends what replaces the loop, and defines its results.
pub fn vectorise(op: &Op, plan: &Plan, builder: &mut Builder) {
    let OpKind::For { reductions, .. } = &op.kind else { return };
    builder.loc = op.loc;
    let mut strips = Strips { op, plan, reductions, builder };
    let results = strips.run();
    // Copies let the uses of the results stand.
    let always = builder.boolean(true);
    for (result, value) in op.results.iter().zip(results) {
        let operands = vec![always, value, value];
        builder.push(Op { kind: OpKind::Select, operands, results: vec![*result], regions: Vec::new(), loc: op.loc });
    }
}

struct Strips<'a> {
    op: &'a Op,
    plan: &'a Plan,
    reductions: &'a [Reduction],
    builder: &'a mut Builder,
}

impl Build for Strips<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl Strips<'_> {
    fn run(&mut self) -> Vec<Value> {
        let (lo, initial) = (self.op.operands[0], &self.op.operands[3..]);
        let hi = self.binary(BinaryOp::Max, lo, self.op.operands[1]);
        let Some(fewest) = self.plan.fewest_trips else { return self.in_vectors(lo, hi) };
        let count = self.binary(BinaryOp::Sub, hi, lo);
        let multiple = self.binary_with(BinaryOp::Quotient, count, fewest.into());
        let is_long = self.compare_with(Comparison::Ne, multiple, 0);
        let too_few = OpKind::For { inclusive: false, independent: false, reductions: Vec::new(), fallback: true };
        self.if_else(is_long, |this| this.in_vectors(lo, hi), |this| this.one_by_one(too_few, lo, hi, initial))
    }

    fn in_vectors(&mut self, mut lo: Value, hi: Value) -> Vec<Value> {
        let (op, plan, initial) = (self.op, self.plan, &self.op.operands[3..]);
        let head = if plan.aligns { alignment::head(op, plan, self.builder) } else { None };
        if let Some(head) = head {
            lo = self.binary(BinaryOp::Add, lo, head);
        }
        // The count may wrap, but its low bits are still right.
        let count = self.binary(BinaryOp::Sub, hi, lo);
        let rest = self.binary_with(BinaryOp::And, count, i64::from(plan.lanes * plan.parts) - 1);
        let split = self.binary(BinaryOp::Sub, hi, rest);
        let has_strips = self.compare(Comparison::Lt, lo, split);

        if plan.rest != Rest::OneByOne {
            let partials = self.if_else(has_strips, |this| this.whole_strips(lo, split), Self::identities);
            if let Some(head) = head {
                self.both_ends([op.operands[0], head], [split, rest]);
                return Vec::new();
            }
            let partials = self.masked_strips(split, rest, &partials);
            return self.finish(initial, &partials);
        }
        let in_strips = |this: &mut Self| {
            let partials = this.whole_strips(lo, split);
            this.finish(initial, &partials)
        };
        let so_far = self.if_else(has_strips, in_strips, |_| initial.to_vec());
        self.one_by_one(OpKind::ORDERED_FOR, split, hi, &so_far)
    }

    fn one_by_one(&mut self, kind: OpKind, lo: Value, hi: Value, initial: &[Value]) -> Vec<Value> {
        let body = self.op.regions[0].twin(&mut Substitution::default(), &mut self.builder.values);
        let types = self.builder.values.types_of(initial);
        self.op(kind, &[&[lo, hi, self.op.operands[2]], initial].concat(), &types, vec![body])
    }

    /// For each reduction, a vector that adds nothing to it.
    fn identities(&mut self) -> Vec<Value> {
        let (reductions, op) = (self.reductions, self.op);
        let identity = |(reduction, result): (&Reduction, &Value)| {
            let scalar = self.type_of(*result).scalar().unwrap_or(Scalar::I64);
            let is_float_sum = *reduction == Reduction::Sum && scalar.is_float();
            let value = if is_float_sum { Literal::float(-0.0) } else { reduction.identity(scalar) };
            vector_constant(self, value, scalar, self.plan.lanes)
        };
        reductions.iter().zip(&op.results).map(identity).collect()
    }

    fn stepped_loop(
        &mut self,
        (lo, hi, step): (Value, Value, u32),
        initial: &[Value],
        body: impl FnOnce(&mut Self, Value, &[Value]) -> Vec<Value>,
    ) -> Vec<Value> {
        let (step, types) = (self.index(step.into()), self.builder.values.types_of(initial));
        let region = self.region(&[&[Type::I64], &types[..]].concat(), |this, args| body(this, args[0], &args[1..]));
        self.op(OpKind::ORDERED_FOR, &[&[lo, hi, step], initial].concat(), &types, vec![region])
    }

    /// Runs `lo..hi`, which is a whole number of strips. Gives a vector for each reduction.
    fn whole_strips(&mut self, lo: Value, hi: Value) -> Vec<Value> {
        let (body, plan, parts) = (&self.op.regions[0], self.plan, self.plan.parts as usize);
        let initial: Vec<Value> = self.identities().into_iter().flat_map(|identity| vec![identity; parts]).collect();
        let partials = self.stepped_loop((lo, hi, plan.lanes * plan.parts), &initial, |this, first, partials| {
            Widener::new(this.builder, plan, parts, None).region_of(body, &[&[first], partials].concat())
        });
        let reductions = self.reductions;
        let combine = |(reduction, parts): (&Reduction, &[Value])| self.combine(*reduction, parts);
        reductions.iter().zip(partials.chunks(parts)).map(combine).collect()
    }

    fn combine(&mut self, reduction: Reduction, parts: &[Value]) -> Value {
        if let [only] = parts {
            return *only;
        }
        let (low, high) = parts.split_at(parts.len() / 2);
        let (low, high) = (self.combine(reduction, low), self.combine(reduction, high));
        self.binary(reduction.operator(), low, high)
    }

    /// Runs one vector of iterations from `first`, but at most `count`.
    fn masked_strip(&mut self, mut first: Value, count: Value, partials: &[Value]) -> Vec<Value> {
        let (body, plan) = (&self.op.regions[0], self.plan);
        let mask = if plan.rest == Rest::Overlapped {
            let last_start = self.binary_with(BinaryOp::Sub, self.op.operands[1], plan.lanes.into());
            let (wanted, count) = (first, self.binary_with(BinaryOp::Min, count, plan.lanes.into()));
            first = self.binary(BinaryOp::Min, first, last_start);
            let skipped = self.binary(BinaryOp::Sub, wanted, first);
            let end = self.binary(BinaryOp::Add, skipped, count);
            let sides = [(Comparison::Ge, skipped), (Comparison::Lt, end)];
            let [after, before] = sides.map(|(op, lane)| self.lanes_numbered(op, lane, Scalar::U8));
            self.binary(BinaryOp::And, after, before)
        } else {
            self.lanes_numbered(Comparison::Lt, count, Scalar::I32)
        };
        let next =
            Widener::new(self.builder, plan, 1, Some(vec![mask])).region_of(body, &[&[first], partials].concat());
        next.iter().zip(partials).map(|(next, old)| self.select(mask, *next, *old)).collect()
    }

    /// The lanes whose numbers compare so with `limit`, as a `ty`.
    fn lanes_numbered(&mut self, op: Comparison, limit: Value, ty: Scalar) -> Value {
        let (numbers, mask) = (Type::Vector(ty, self.plan.lanes), Type::Vector(Scalar::Bool, self.plan.lanes));
        let limit = self.value(OpKind::Convert, &[limit], Type::Scalar(ty));
        let operands = [self.value(OpKind::Iota, &[], numbers.clone()), self.value(OpKind::Splat, &[limit], numbers)];
        self.value(OpKind::Compare { op }, &operands, mask)
    }

    /// Runs the iterations before the whole strips and those after them, with one copy of the body.
    fn both_ends(&mut self, [lo, head]: [Value; 2], [split, rest]: [Value; 2]) {
        let (zero, before) = (self.index(0), self.index(-i64::from(self.plan.lanes)));
        let has_head = self.compare(Comparison::Ne, head, zero);
        let start = self.select(has_head, before, zero);
        self.stepped_loop((start, rest, self.plan.lanes), &[], |this, done, _| {
            let (first, left) = (this.binary(BinaryOp::Add, split, done), this.binary(BinaryOp::Sub, rest, done));
            let is_head = this.compare(Comparison::Lt, done, zero);
            let (first, count) = (this.select(is_head, lo, first), this.select(is_head, head, left));
            this.masked_strip(first, count, &[])
        });
    }

    /// Runs a few iterations from `start`, a vector at a time. Counting from 0 keeps the last step from overflowing.
    fn masked_strips(&mut self, start: Value, count: Value, partials: &[Value]) -> Vec<Value> {
        let (plan, zero) = (self.plan, self.index(0));
        let strip = |this: &mut Self, done: Value, partials: &[Value]| {
            let (first, left) = (this.binary(BinaryOp::Add, start, done), this.binary(BinaryOp::Sub, count, done));
            this.masked_strip(first, left, partials)
        };
        if plan.parts > 1 {
            return self.stepped_loop((zero, count, plan.lanes), partials, strip);
        }
        let is_needed = self.compare(Comparison::Ne, count, zero);
        self.if_else(is_needed, |this| strip(this, zero, partials), |_| partials.to_vec())
    }

    fn finish(&mut self, initial: &[Value], partials: &[Value]) -> Vec<Value> {
        let reductions = self.reductions;
        let finish = |(reduction, (initial, partial)): (&Reduction, (&Value, &Value))| {
            let ty = self.type_of(*initial);
            let total = self.value(OpKind::ReduceLanes { reduction: *reduction }, &[*partial], ty);
            self.binary(reduction.operator(), *initial, total)
        };
        reductions.iter().zip(initial.iter().zip(partials)).map(finish).collect()
    }
}
