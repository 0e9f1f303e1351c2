//! Copies a loop's body so that it runs a strip of iterations at once.
//!
//! A varying value becomes a vector for each part of the strip. A uniform one stays a scalar, and a consecutive one
//! becomes the scalar that its first lane sees. Lanes that are off compute anything, but touch no memory and fail no
//! check. Whatever else could go wrong is done for all lanes at once, and only while some lane is on.

use rustc_hash::FxHashMap;
use tessera_dialects::{
    BinaryOp, Build, Builder, Literal, Op, OpKind, Reduction, Region, Scalar, Type, UnaryOp, Value, scalar,
};

use super::cost::{Plan, Rest};
use super::shapes::{Access, Shape, Shapes, divides_integers};

/// Running a branch of up to so many operations for nothing is cheaper than testing for it.
const CHEAP_BRANCH: usize = 16;

pub fn vector_constant(builder: &mut impl Build, value: Literal, ty: Scalar, lanes: u32) -> Value {
    builder.value(OpKind::Const { value: scalar::convert(value, ty) }, &[], Type::Vector(ty, lanes))
}

pub struct Widener<'a> {
    builder: &'a mut Builder,
    shapes: &'a Shapes,
    lanes: u32,
    parts: usize,
    /// Which lanes of each part are on, unless all are.
    mask: Option<Vec<Value>>,
    /// A mask whose other lanes are iterations of the loop too, so that their rows can be read and stored back.
    overlapping: Option<Vec<Value>>,
    /// What stands for each value of the old body.
    copies: FxHashMap<Value, Vec<Value>>,
    /// Scalars that the open regions have already spread over vectors.
    spread: FxHashMap<Value, Vec<Value>>,
}

impl Build for Widener<'_> {
    fn builder(&mut self) -> &mut Builder {
        self.builder
    }
}

impl<'a> Widener<'a> {
    pub fn new(builder: &'a mut Builder, plan: &'a Plan, parts: usize, mask: Option<Vec<Value>>) -> Self {
        let (copies, spread) = Default::default();
        let overlapping = mask.clone().filter(|_| plan.rest == Rest::Overlapped);
        Widener { builder, shapes: &plan.shapes, lanes: plan.lanes, parts, mask, overlapping, copies, spread }
    }

    /// Appends the body of a `for`, and gives the next of what it carries.
    pub fn region_of(&mut self, body: &Region, arguments: &[Value]) -> Vec<Value> {
        self.inline(body, arguments, &body.args[1..])
    }

    /// Appends a region's operations, and gives what it yields in the shapes of `targets`.
    fn inline(&mut self, region: &Region, arguments: &[Value], targets: &[Value]) -> Vec<Value> {
        let (loc, spread) = (self.builder.loc, self.spread.clone());
        self.bind(&region.args, arguments);
        for op in &region.ops {
            self.builder.loc = op.loc;
            let results = self.operation(op);
            self.bind(&op.results, &results);
        }
        let yielded = self.shaped(&region.yields, targets);
        (self.builder.loc, self.spread) = (loc, spread);
        yielded
    }

    fn inline_under(&mut self, mask: &[Value], region: &Region, arguments: &[Value], targets: &[Value]) -> Vec<Value> {
        let outer = self.mask.replace(mask.to_vec());
        let yielded = self.inline(region, arguments, targets);
        self.mask = outer;
        yielded
    }

    fn is_varying(&self, value: Value) -> bool {
        self.shapes.get(value) == Shape::Varying
    }

    /// How many values stand for this one.
    fn width(&self, value: Value) -> usize {
        if self.is_varying(value) { self.parts } else { 1 }
    }

    fn bind(&mut self, old: &[Value], mut new: &[Value]) {
        for value in old {
            let (own, rest) = new.split_at(self.width(*value));
            if let Some(name) = self.builder.values.name(*value).map(str::to_owned) {
                own.iter().for_each(|copy| self.builder.values.suggest_name(*copy, &name));
            }
            self.copies.insert(*value, own.to_vec());
            new = rest;
        }
    }

    fn scalar_of(&self, value: Value) -> Scalar {
        self.builder.values.ty(value).scalar().expect("only scalars vary")
    }

    fn vector_type(&self, value: Value) -> Type {
        Type::Vector(self.scalar_of(value), self.lanes)
    }

    /// The types of what stands for these values.
    fn types(&self, values: &[Value]) -> Vec<Type> {
        let ty = |value| {
            if self.is_varying(value) { self.vector_type(value) } else { self.builder.values.ty(value).clone() }
        };
        values.iter().flat_map(|value| vec![ty(*value); self.width(*value)]).collect()
    }

    /// The first lane of a value that is not varying.
    fn scalar(&self, value: Value) -> Value {
        self.copies.get(&value).map_or(value, |copies| copies[0])
    }

    /// The first lane of one part of a value that is not varying.
    fn scalar_in(&mut self, part: usize, value: Value) -> Value {
        match self.shapes.get(value).step().unwrap_or(0) * part as i64 * i64::from(self.lanes) {
            0 => self.scalar(value),
            distance => self.binary_with(BinaryOp::Add, self.scalar(value), distance),
        }
    }

    /// A vector for each part.
    fn vectors(&mut self, value: Value) -> Vec<Value> {
        if self.is_varying(value) {
            return self.copies[&value].clone();
        }
        if let Some(vectors) = self.spread.get(&value) {
            return vectors.clone();
        }
        let ty = self.vector_type(value);
        let first = self.value(OpKind::Splat, &[self.scalar(value)], ty.clone());
        let mut vectors = vec![first; self.parts];
        if let Some(slope) = self.shapes.get(value).step().filter(|slope| *slope != 0) {
            let (operator, lanes) = (if slope > 0 { BinaryOp::Add } else { BinaryOp::Sub }, self.lanes);
            let constant =
                |this: &mut Self, n: i64| vector_constant(this, Literal::Integer(n.into()), Scalar::I64, lanes);
            let mut step = self.value(OpKind::Iota, &[], ty);
            if slope > 1 {
                let slope = constant(self, slope);
                step = self.binary(BinaryOp::Mul, step, slope);
            }
            let mut last = first;
            for vector in &mut vectors {
                last = self.binary(operator, last, step);
                *vector = last;
                step = constant(self, slope.abs() * i64::from(lanes));
            }
        }
        self.spread.insert(value, vectors.clone());
        vectors
    }

    /// What stands for `values`, in the shapes of `targets`.
    fn shaped(&mut self, values: &[Value], targets: &[Value]) -> Vec<Value> {
        let shape = |(value, target): (&Value, &Value)| {
            if self.is_varying(*target) { self.vectors(*value) } else { vec![self.scalar(*value)] }
        };
        values.iter().zip(targets).flat_map(shape).collect()
    }

    fn vectors_in(&mut self, part: usize, values: &[Value]) -> Vec<Value> {
        values.iter().map(|value| self.vectors(*value)[part]).collect()
    }

    fn mask_in(&mut self, part: usize) -> Value {
        match &self.mask {
            Some(mask) => mask[part],
            None => vector_constant(self, Literal::Bool(true), Scalar::Bool, self.lanes),
        }
    }

    fn both(&mut self, first: &[Value], second: &[Value]) -> Vec<Value> {
        first.iter().zip(second).map(|(first, second)| self.binary(BinaryOp::And, *first, *second)).collect()
    }

    /// The lanes that are on and meet the condition.
    fn narrowed(&mut self, condition: &[Value]) -> Vec<Value> {
        self.mask.clone().map_or_else(|| condition.to_vec(), |mask| self.both(&mask, condition))
    }

    fn any(&mut self, mask: &[Value]) -> Value {
        let merged = mask[1..].iter().fold(mask[0], |merged, part| self.binary(BinaryOp::Or, merged, *part));
        self.value(OpKind::ReduceLanes { reduction: Reduction::Any }, &[merged], Type::BOOL)
    }

    fn operation(&mut self, op: &Op) -> Vec<Value> {
        match op.kind {
            OpKind::If => self.conditional(op),
            OpKind::For { .. } => self.counted_loop(op),
            OpKind::While if self.shapes.are_uniform(&op.regions[0].yields) => self.uniform_while(op),
            OpKind::While => self.masked_while(op),
            _ if self.shapes.are_uniform(&op.operands) => self.on_scalars(op),
            OpKind::Check { .. } => self.by_part(op, Self::check_part),
            OpKind::Load { unit } | OpKind::Store { unit } => {
                self.by_part(op, |this, op, part| this.access(op, part, unit))
            }
            _ if !self.is_varying(op.result()) => self.on_scalars(op),
            _ => self.by_part(op, |this, op, part| {
                let operands = this.vectors_in(part, &op.operands);
                vec![this.value(op.kind.clone(), &operands, this.vector_type(op.result()))]
            }),
        }
    }

    fn on_scalars(&mut self, op: &Op) -> Vec<Value> {
        let operands: Vec<Value> = op.operands.iter().map(|operand| self.scalar(*operand)).collect();
        self.op(op.kind.clone(), &operands, &self.types(&op.results), Vec::new())
    }

    /// Does the operation for each part in turn, and gives each result's vectors together.
    fn by_part(&mut self, op: &Op, each: impl Fn(&mut Self, &Op, usize) -> Vec<Value>) -> Vec<Value> {
        let parts: Vec<Vec<Value>> = (0..self.parts).map(|part| each(self, op, part)).collect();
        (0..op.results.len()).flat_map(|result| parts.iter().map(move |results| results[result])).collect()
    }

    fn check_part(&mut self, op: &Op, part: usize) -> Vec<Value> {
        let mut operands = self.vectors_in(part, &op.operands);
        if let Some(on) = self.mask.as_ref().map(|mask| mask[part]) {
            let off = self.unary(UnaryOp::Not, on);
            operands[0] = self.binary(BinaryOp::Or, operands[0], off);
        }
        self.op(op.kind.clone(), &operands, &[], Vec::new())
    }

    fn access(&mut self, op: &Op, part: usize, unit: bool) -> Vec<Value> {
        let (subscripts, element) = op.operands[1..].split_at(self.builder.values.ty(op.operands[0]).rank());
        let access = self.shapes.access(op, &self.builder.values);
        let (gap, down) = if let Access::Spaced { gap, down } = access { (gap, down) } else { (0, false) };
        let kind = if op.kind == (OpKind::Load { unit }) {
            OpKind::LoadLanes { unit, gap, down }
        } else {
            OpKind::StoreLanes { unit, gap, down }
        };
        let is_row = access == Access::Row || gap > 0;
        let mut operands = vec![self.scalar(op.operands[0]), self.mask_in(part)];
        for subscript in subscripts {
            let is_scalar = is_row || self.shapes.get(*subscript) == Shape::Uniform;
            operands.push(if is_scalar { self.scalar_in(part, *subscript) } else { self.vectors(*subscript)[part] });
        }
        let element = self.vectors_in(part, element);
        let types: Vec<Type> = op.results.iter().map(|result| self.vector_type(*result)).collect();
        if !is_row || self.shapes.get(subscripts[subscripts.len() - 1]) != Shape::Descending {
            return self.transfer(kind, operands, &element, &types, is_row);
        }
        // The last lane's element comes first in memory.
        let last = operands.len() - 1;
        operands[last] = self.binary_with(BinaryOp::Sub, operands[last], i64::from(self.lanes) - 1);
        operands[1] = self.reversed(&operands[1..2])[0];
        let element = self.reversed(&element);
        let loaded = self.transfer(kind, operands, &element, &types, is_row);
        self.reversed(&loaded)
    }

    /// A load or a store at a place: an array, a mask and subscripts.
    fn transfer(
        &mut self,
        kind: OpKind,
        mut place: Vec<Value>,
        element: &[Value],
        types: &[Type],
        is_row: bool,
    ) -> Vec<Value> {
        let mut element = element.to_vec();
        if is_row && self.mask.is_some() && self.mask == self.overlapping {
            let all = vector_constant(self, Literal::Bool(true), Scalar::Bool, self.lanes);
            let on = std::mem::replace(&mut place[1], all);
            if let OpKind::StoreLanes { unit, gap, down } = kind {
                let types = self.builder.values.types_of(&element);
                let old = self.op(OpKind::LoadLanes { unit, gap, down }, &place, &types, Vec::new());
                element = element.iter().zip(old).map(|(new, old)| self.select(on, *new, old)).collect();
            }
        }
        self.op(kind, &[place, element].concat(), types, Vec::new())
    }

    fn reversed(&mut self, vectors: &[Value]) -> Vec<Value> {
        let reverse = |vector: &Value| {
            let ty = self.type_of(*vector);
            self.value(OpKind::Reverse, &[*vector], ty)
        };
        vectors.iter().map(reverse).collect()
    }

    fn conditional(&mut self, op: &Op) -> Vec<Value> {
        let (condition, yes, no) = (op.operands[0], &op.regions[0], &op.regions[1]);
        if self.shapes.are_uniform(&[condition]) {
            let (yes, no) = (
                |this: &mut Self| this.inline(yes, &[], &op.results),
                |this: &mut Self| this.inline(no, &[], &op.results),
            );
            return self.if_else(self.scalar(condition), yes, no);
        }
        let holds = self.vectors(condition);
        let fails: Vec<Value> = holds.iter().map(|holds| self.unary(UnaryOp::Not, *holds)).collect();
        let (yes, no) = (self.branch(&holds, yes, &op.results), self.branch(&fails, no, &op.results));
        yes.iter().zip(no).zip(holds.iter().cycle()).map(|((yes, no), holds)| self.select(*holds, *yes, no)).collect()
    }

    /// Runs one side of an `if` in the lanes that take it.
    fn branch(&mut self, taken: &[Value], region: &Region, results: &[Value]) -> Vec<Value> {
        let mask = self.narrowed(taken);
        if region.size() <= CHEAP_BRANCH && !region.any(&mut |op| !self.may_run_idle(op)) {
            return self.inline_under(&mask, region, &[], results);
        }
        let is_taken = self.any(&mask);
        let unused = |this: &mut Self| {
            let zero = |result: &Value| {
                vec![vector_constant(this, Literal::Integer(0), this.scalar_of(*result), this.lanes); this.parts]
            };
            results.iter().flat_map(zero).collect()
        };
        self.if_else(is_taken, |this| this.inline_under(&mask, region, &[], results), unused)
    }

    /// Whether the operation is harmless and quick when no lane is on.
    fn may_run_idle(&self, op: &Op) -> bool {
        use UnaryOp::{Cos, Exp, Log, Sin, Tan, Tanh};
        match op.kind {
            OpKind::Load { .. } | OpKind::Store { .. } => self.shapes.access(op, &self.builder.values) == Access::Row,
            OpKind::Check { .. } => !self.shapes.are_uniform(&op.operands),
            OpKind::Unary { op } => !matches!(op, Exp | Log | Sin | Cos | Tan | Tanh),
            OpKind::Binary { op: BinaryOp::Pow | BinaryOp::Mod | BinaryOp::Atan2 } => false,
            OpKind::Binary { .. } => !divides_integers(op, &self.builder.values),
            OpKind::Const { .. } | OpKind::Compare { .. } | OpKind::Convert | OpKind::Select | OpKind::Fma => true,
            OpKind::If | OpKind::Lower { .. } | OpKind::Upper { .. } => true,
            _ => false,
        }
    }

    fn counted_loop(&mut self, op: &Op) -> Vec<Value> {
        let body = &op.regions[0];
        let mut operands: Vec<Value> = op.operands[..3].iter().map(|operand| self.scalar(*operand)).collect();
        operands.extend(self.shaped(&op.operands[3..], &body.args[1..]));
        let region = self.region(&self.types(&body.args), |this, arguments| this.region_of(body, arguments));
        self.op(OpKind::ORDERED_FOR, &operands, &self.types(&op.results), vec![region])
    }

    fn uniform_while(&mut self, op: &Op) -> Vec<Value> {
        let (test, body) = (&op.regions[0], &op.regions[1]);
        let (initial, types) = (self.shaped(&op.operands, &body.args), self.types(&body.args));
        let regions = vec![
            self.region(&types, |this, carried| this.inline(test, carried, &test.yields)),
            self.region(&types, |this, carried| this.inline(body, carried, &body.args)),
        ];
        self.op(OpKind::While, &initial, &types, regions)
    }

    /// Carries a mask of the lanes that are still running, and goes on while any is.
    fn masked_while(&mut self, op: &Op) -> Vec<Value> {
        let (test, body, parts) = (&op.regions[0], &op.regions[1], self.parts);
        let initial = self.shaped(&op.operands, &body.args);
        let goes_on = self.inline(test, &initial, &test.yields);
        let operands = [self.narrowed(&goes_on), initial].concat();
        let types = self.builder.values.types_of(&operands);

        let any_running = self.region(&types, |this, carried| vec![this.any(&carried[..parts])]);
        let step = self.region(&types, |this, carried| {
            let (running, old) = carried.split_at(parts);
            let mut next = this.inline_under(running, body, old, &body.args);
            // Only a value that is wanted afterwards must stop with its lane; blending the rest would add latency.
            let mut at = 0;
            for result in &op.results {
                if this.shapes.is_used(*result) {
                    (0..parts)
                        .for_each(|part| next[at + part] = this.select(running[part], next[at + part], old[at + part]));
                }
                at += this.width(*result);
            }
            let goes_on = this.inline_under(running, test, &next, &test.yields);
            [this.both(running, &goes_on), next].concat()
        });
        self.op(OpKind::While, &operands, &types, vec![any_running, step]).split_off(parts)
    }
}
