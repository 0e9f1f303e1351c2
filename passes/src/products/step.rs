//! Splits a step of a sum into operands, which are packed, and the arithmetic that needs both a row and a column.

use rustc_hash::FxHashSet;
use tessera_dialects::{BinaryOp, Build, Builder, Op, OpKind, Scalar, Type, UnaryOp, Value, Values};

use super::nest::{Levels, Nest, bits, inputs};
use super::sums::Sum;

/// A longer step is bound by its arithmetic, and gains nothing from reusing its operands.
const LONGEST_STEP: usize = 8;

/// A step with no reference to its nest, so that equal ones can share a kernel.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Step {
    pub totals: Vec<Scalar>,
    pub left: Vec<Scalar>,
    pub right: Vec<Scalar>,
    pub fixed: Vec<Scalar>,
    /// Operands are places among the four lists above, in that order, and then the results so far.
    pub ops: Vec<(OpKind, Vec<usize>, Scalar)>,
    new_totals: Vec<usize>,
}

/// The values of the nest that a step takes.
#[derive(Default)]
pub struct Operands {
    /// These depend on no column, and `right` on no row.
    pub left: Vec<Value>,
    pub right: Vec<Value>,
    pub fixed: Vec<Value>,
}

/// Whether vectors do the operation in about one cycle.
fn is_light(op: &Op) -> bool {
    use BinaryOp::{Add, And, Max, Min, Mul, Or, Shl, Shr, Sub, Xor};
    matches!(
        op.kind,
        OpKind::Binary { op: Add | Sub | Mul | Min | Max | And | Or | Xor | Shl | Shr }
            | OpKind::Unary { op: UnaryOp::Neg | UnaryOp::Abs | UnaryOp::Not }
            | OpKind::Fma
            | OpKind::Compare { .. }
            | OpKind::Select
            | OpKind::Convert
    )
}

/// What each factor of the sum depends on. A factor is what light arithmetic starts from, such as a load.
pub fn factors(sum: &Sum, nest: &Nest) -> Vec<Levels> {
    let mut seen: FxHashSet<Value> = sum.totals.iter().map(|total| total.old).collect();
    let (mut pending, mut found) = (sum.of_totals(|total| total.new), Vec::new());
    while let Some(value) = pending.pop() {
        match nest.definition(value) {
            _ if !seen.insert(value) => {}
            Some(op) if is_light(op) => pending.extend(&op.operands),
            _ => found.push(nest.depends(&[value])),
        }
    }
    found
}

/// Whether a value changes with the row, with the column, and with the step.
pub type Sides = [bool; 3];

struct Splitter<'a> {
    sources: &'a [&'a Op],
    sides: &'a dyn Fn(Value) -> Sides,
    /// The old totals, and what is computed from them.
    running: FxHashSet<Value>,
    seen: FxHashSet<Value>,
    operands: Operands,
    ops: Vec<&'a Op>,
}

impl Splitter<'_> {
    fn split(&mut self, value: Value) -> Option<()> {
        match if self.running.contains(&value) { [true; 3] } else { (self.sides)(value) } {
            _ if !self.seen.insert(value) => {}
            [false, false, false] => self.operands.fixed.push(value),
            [_, false, _] => self.operands.left.push(value),
            [false, ..] => self.operands.right.push(value),
            _ => {
                let op = *self.sources.iter().find(|op| op.results == [value] && is_light(op))?;
                op.operands.iter().try_for_each(|operand| self.split(*operand))?;
                self.ops.push(op);
            }
        }
        Some(())
    }
}

impl Step {
    pub fn of(sum: &Sum, nest: &Nest, [rows, columns]: [Levels; 2], values: &Values) -> Option<(Step, Operands)> {
        let (old, new) = (sum.of_totals(|total| total.old), sum.of_totals(|total| total.new));
        let sides = |value| [rows, columns, bits(&sum.depth)].map(|levels| nest.depends(&[value]) & levels != 0);
        Self::between(&old, &new, &nest.slice(&new), &sides, values)
    }

    /// The step from the old totals to the new ones, which `sources` compute in order.
    pub fn between(
        old: &[Value],
        new: &[Value],
        sources: &[&Op],
        sides: &dyn Fn(Value) -> Sides,
        values: &Values,
    ) -> Option<(Step, Operands)> {
        let seen: FxHashSet<Value> = old.iter().copied().collect();
        let mut running = seen.clone();
        for op in sources {
            if inputs(op).iter().any(|input| running.contains(input)) {
                running.extend(&op.results);
            }
        }
        let mut splitter = Splitter { sources, sides, running, seen, operands: Operands::default(), ops: Vec::new() };
        new.iter().try_for_each(|value| splitter.split(*value))?;
        let Splitter { operands, ops, .. } = splitter;
        if ops.len() > LONGEST_STEP {
            return None;
        }
        let results: Vec<Value> = ops.iter().map(|op| op.result()).collect();
        let all = [old, &operands.left, &operands.right, &operands.fixed, &results].concat();
        let places = |of: &[Value]| of.iter().map(|x| all.iter().position(|y| x == y)).collect::<Option<Vec<_>>>();
        let scalars = |of: &[Value]| of.iter().map(|x| values.ty(*x).scalar()).collect::<Option<Vec<_>>>();
        let describe = |op: &&Op| Some((op.kind.clone(), places(&op.operands)?, values.ty(op.result()).scalar()?));
        let step = Step {
            totals: scalars(old)?,
            left: scalars(&operands.left)?,
            right: scalars(&operands.right)?,
            fixed: scalars(&operands.fixed)?,
            ops: ops.iter().map(describe).collect::<Option<_>>()?,
            new_totals: places(new)?,
        };
        Some((step, operands))
    }

    /// The new totals, from the totals and the operands in order. They are vectors if the totals are.
    pub fn apply(&self, builder: &mut Builder, mut known: Vec<Value>) -> Vec<Value> {
        let like = builder.type_of(known[0]);
        for (kind, places, scalar) in &self.ops {
            let ty =
                if let Type::Vector(_, lanes) = like { Type::Vector(*scalar, lanes) } else { Type::Scalar(*scalar) };
            let operands: Vec<Value> = places.iter().map(|place| known[*place]).collect();
            known.push(builder.value(kind.clone(), &operands, ty));
        }
        self.new_totals.iter().map(|place| known[*place]).collect()
    }

    pub fn widest_bytes(&self) -> u32 {
        let all = self.totals.iter().chain(&self.left).chain(&self.right).chain(self.ops.iter().map(|op| &op.2));
        all.map(|scalar| scalar.bytes()).fold(1, u32::max)
    }
}
