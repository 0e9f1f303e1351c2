//! How each value in a loop differs between lanes, and whether the loop can be vectorised at all.

use std::fmt;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Op, OpKind, Region, Type, UnaryOp, Value, Values, WIDEST_GAP};

use super::facts::Facts;

/// How the lanes that are on see a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Uniform,
    /// An `i64` that is one more in each lane than in the last.
    Consecutive,
    /// One that is one less.
    Descending,
    /// One that skips so many between lanes.
    Spaced(u8),
    Varying,
}

impl Shape {
    /// The difference from one lane to the next.
    pub fn step(self) -> Option<i64> {
        match self {
            Shape::Uniform => Some(0),
            Shape::Consecutive => Some(1),
            Shape::Descending => Some(-1),
            Shape::Spaced(gap) => Some(i64::from(gap) + 1),
            Shape::Varying => None,
        }
    }

    pub fn is_stepping(self) -> bool {
        self.step().is_some_and(|step| step != 0)
    }
}

/// How the lanes of a load or a store lie in memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    OneElement,
    /// Side by side in the last dimension, in either order, whose stride may yet be anything.
    Row,
    /// A few elements apart, along a row or down a column. See `vec.load`.
    Spaced {
        gap: u8,
        down: bool,
    },
    Scattered,
}

/// Why a loop stays as it is.
#[derive(Clone, Copy, Debug)]
pub enum Obstacle {
    Operation(&'static str),
    VaryingArray,
    VaryingBounds,
    VaryingDivisor,
    SharedStore,
    Step,
    Short,
    Large,
    Scattered,
    Unprofitable,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Obstacle::Operation(what) => return write!(f, "it {what}"),
            Obstacle::VaryingArray => "its iterations work on different arrays",
            Obstacle::VaryingBounds => "an inner loop's bounds differ between its iterations",
            Obstacle::VaryingDivisor => "it divides integers by a divisor that changes",
            Obstacle::SharedStore => "it writes an element that does not depend on its index",
            Obstacle::Step => "its step is not 1",
            Obstacle::Short => "it is too short",
            Obstacle::Large => "its body is too large",
            Obstacle::Scattered => "its elements do not lie side by side",
            Obstacle::Unprofitable => "that would be no faster",
        })
    }
}

pub struct Shapes {
    /// What is missing was defined outside the loop, and so is uniform.
    shapes: FxHashMap<Value, Shape>,
    used: FxHashSet<Value>,
    /// By array and last subscript.
    column_gaps: FxHashMap<[Value; 2], u8>,
    has_changed: bool,
}

impl Shapes {
    /// The shapes in the body of a `for` whose consecutive iterations are the lanes.
    pub fn of(body: &Region, values: &Values, facts: &Facts) -> Result<Shapes, Obstacle> {
        let (shapes, used, column_gaps) = Default::default();
        let mut this = Shapes { shapes, used, column_gaps, has_changed: true };
        body.walk(&mut |op| {
            if op.kind.is_access() {
                let [array, column] = [0, values.ty(op.operands[0]).rank()].map(|at| op.operands[at]);
                this.column_gaps.extend(facts.column_gap(array, column, values).map(|gap| ([array, column], gap)));
            }
        });
        body.for_each_use(&mut |value| _ = this.used.insert(value));
        this.meet(body.args[0], Shape::Consecutive);
        body.args[1..].iter().for_each(|partial| this.meet(*partial, Shape::Varying));
        // A shape can change only once, to `Varying`.
        while std::mem::take(&mut this.has_changed) {
            this.infer(body, facts);
        }
        let mut obstacle = None;
        body.walk(&mut |op| obstacle = obstacle.or_else(|| this.obstacle(op, values)));
        obstacle.map_or(Ok(this), Err)
    }

    pub fn get(&self, value: Value) -> Shape {
        self.shapes.get(&value).copied().unwrap_or(Shape::Uniform)
    }

    pub fn are_uniform(&self, values: &[Value]) -> bool {
        values.iter().all(|value| self.get(*value) == Shape::Uniform)
    }

    pub fn is_used(&self, value: Value) -> bool {
        self.used.contains(&value)
    }

    /// Of a `buf.load` or a `buf.store`.
    pub fn access(&self, op: &Op, values: &Values) -> Access {
        let (last, others) = (values.ty(op.operands[0]).rank(), &op.operands[1..]);
        let goes_down =
            last > 1 && self.get(others[last - 2]) == Shape::Consecutive && self.are_uniform(&others[..last - 2]);
        match self.get(op.operands[last]) {
            Shape::Uniform
                if goes_down && let Some(&gap) = self.column_gaps.get(&[op.operands[0], op.operands[last]]) =>
            {
                Access::Spaced { gap, down: true }
            }
            _ if !self.are_uniform(&others[..last - 1]) => Access::Scattered,
            Shape::Uniform => Access::OneElement,
            Shape::Consecutive | Shape::Descending => Access::Row,
            Shape::Spaced(gap) => Access::Spaced { gap, down: false },
            Shape::Varying => Access::Scattered,
        }
    }

    fn meet(&mut self, value: Value, shape: Shape) {
        let known = self.shapes.entry(value).or_insert(shape);
        if *known != shape && *known != Shape::Varying {
            (*known, self.has_changed) = (Shape::Varying, true);
        }
    }

    fn flow(&mut self, from: &[Value], to: &[Value]) {
        from.iter().zip(to).for_each(|(from, to)| self.meet(*to, self.get(*from)));
    }

    fn infer(&mut self, region: &Region, facts: &Facts) {
        for op in &region.ops {
            match op.kind {
                OpKind::If => {
                    for branch in &op.regions {
                        self.infer(branch, facts);
                        self.flow(&branch.yields, &op.results);
                    }
                    if !self.are_uniform(&op.operands) {
                        op.results.iter().for_each(|result| self.meet(*result, Shape::Varying));
                    }
                }
                OpKind::For { .. } => {
                    let body = &op.regions[0];
                    self.flow(&op.operands[3..], &body.args[1..]);
                    self.infer(body, facts);
                    self.flow(&body.yields, &body.args[1..]);
                    self.flow(&body.args[1..], &op.results);
                }
                OpKind::While => self.infer_while(op, facts),
                _ => {
                    let shape = self.of_result(op, facts);
                    op.results.iter().for_each(|result| self.meet(*result, shape));
                }
            }
        }
    }

    fn infer_while(&mut self, op: &Op, facts: &Facts) {
        let (test, body) = (&op.regions[0], &op.regions[1]);
        self.flow(&op.operands, &body.args);
        self.flow(&body.args, &test.args);
        self.infer(test, facts);
        self.infer(body, facts);
        self.flow(&body.yields, &body.args);
        // Lanes that leave at different times leave with different values. One that nobody wants need not be kept.
        if !self.are_uniform(&test.yields) {
            for (carried, result) in body.args.iter().zip(&op.results) {
                if self.is_used(*result) {
                    self.meet(*carried, Shape::Varying);
                }
            }
        }
        self.flow(&body.args, &op.results);
    }

    fn of_result(&self, op: &Op, facts: &Facts) -> Shape {
        if self.are_uniform(&op.operands) {
            return Shape::Uniform;
        }
        let step = |operand: usize| self.get(op.operands[operand]).step();
        let step = match op.kind {
            OpKind::Unary { op: UnaryOp::Neg } => step(0).map(|x| -x),
            OpKind::Binary { op: BinaryOp::Add } => step(0).zip(step(1)).map(|(x, y)| x + y),
            OpKind::Binary { op: BinaryOp::Sub } => step(0).zip(step(1)).map(|(x, y)| x - y),
            OpKind::Binary { op: BinaryOp::Mul } => [(0, 1), (1, 0)]
                .into_iter()
                .find_map(|(x, y)| step(x)?.checked_mul(facts.integer(op.operands[y])?.try_into().ok()?)),
            _ => None,
        };
        let regular = [Shape::Uniform, Shape::Consecutive, Shape::Descending];
        regular
            .into_iter()
            .chain((1..=WIDEST_GAP).map(Shape::Spaced))
            .find(|shape| shape.step() == step)
            .unwrap_or(Shape::Varying)
    }

    fn obstacle(&self, op: &Op, values: &Values) -> Option<Obstacle> {
        let mut defined = op.regions.iter().flat_map(|region| &region.args).chain(&op.results);
        if defined.any(|value| values.ty(*value).is_reference() && self.get(*value) != Shape::Uniform) {
            return Some(Obstacle::VaryingArray);
        }
        let mut mentioned = op.operands.iter().chain(&op.results);
        if mentioned.any(|value| matches!(values.ty(*value), Type::Vector(..))) {
            return Some(Obstacle::Operation("already works on vectors"));
        }
        match op.kind {
            OpKind::For { .. } => (!self.are_uniform(&op.operands[..2])).then_some(Obstacle::VaryingBounds),
            OpKind::Binary { .. } if divides_integers(op, values) => {
                (!self.are_uniform(&op.operands[1..])).then_some(Obstacle::VaryingDivisor)
            }
            OpKind::Store { .. } if values.ty(op.operands[0]).is_nested() => Some(Obstacle::VaryingArray),
            OpKind::Store { .. } => (self.access(op, values) == Access::OneElement).then_some(Obstacle::SharedStore),
            OpKind::Const { .. }
            | OpKind::Unary { .. }
            | OpKind::Binary { .. }
            | OpKind::Compare { .. }
            | OpKind::Convert
            | OpKind::Select
            | OpKind::Fma
            | OpKind::If
            | OpKind::While
            | OpKind::Check { .. }
            | OpKind::Load { .. }
            | OpKind::Lower { .. }
            | OpKind::Upper { .. }
            | OpKind::Slice { .. }
            | OpKind::Transpose
            | OpKind::Partition { .. }
            | OpKind::Rebound
            | OpKind::Unpack => None,
            OpKind::Call { .. } | OpKind::Runtime { .. } | OpKind::CheckStack => {
                Some(Obstacle::Operation("makes a call"))
            }
            OpKind::Parallel | OpKind::Fork => Some(Obstacle::Operation("starts parallel work")),
            _ => Some(Obstacle::Operation("makes or frees arrays")),
        }
    }
}

pub fn divides_integers(op: &Op, values: &Values) -> bool {
    use BinaryOp::{FloorDiv, Mod, Quotient, Remainder};
    matches!(op.kind, OpKind::Binary { op: FloorDiv | Mod | Quotient | Remainder })
        && !values.ty(op.result()).is_float()
}
