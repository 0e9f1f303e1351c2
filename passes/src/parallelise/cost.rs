//! Estimates what one step of a loop costs, in units of about one scalar operation.

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Build, Builder, Module, Op, OpKind, Region, Substitution, Symbol, UnaryOp, Value};

use crate::call_graph;
use crate::effects::Literals;
use crate::vectorise::fills_vectors;

/// Estimates stop growing here, so that the product of two does not overflow.
pub const MOST: i64 = 1 << 30;

#[derive(Clone, Copy)]
pub enum Cost {
    Fixed(i64),
    Computed(Value),
    /// It depends on the data.
    Unknown,
}

/// The cost of each function that has no loop and no recursion.
pub fn of_calls(module: &Module) -> FxHashMap<Symbol, i64> {
    let mut costs = FxHashMap::default();
    for component in call_graph::components(module).into_iter().filter(|component| !component.recursive) {
        let mut total = Some(1);
        module.functions[&component.members[0]].body.walk(&mut |op| {
            total = total
                .zip(own_cost(op, &costs).filter(|_| !op.kind.repeats()))
                .map(|(total, cost)| MOST.min(total + cost));
        });
        costs.extend(total.map(|total| (component.members[0].clone(), total)));
    }
    costs
}

/// Without its regions.
fn own_cost(op: &Op, calls: &FxHashMap<Symbol, i64>) -> Option<i64> {
    Some(match &op.kind {
        OpKind::Const { .. } | OpKind::Lower { .. } | OpKind::Upper { .. } => 0,
        OpKind::Unary {
            op: UnaryOp::Exp | UnaryOp::Log | UnaryOp::Sin | UnaryOp::Cos | UnaryOp::Tan | UnaryOp::Tanh,
        } => 20,
        OpKind::Binary { op: BinaryOp::Pow | BinaryOp::Atan2 } | OpKind::Alloc { .. } => 40,
        OpKind::Unary { op: UnaryOp::Sqrt } => 6,
        OpKind::Binary {
            op: BinaryOp::Div | BinaryOp::FloorDiv | BinaryOp::Mod | BinaryOp::Quotient | BinaryOp::Remainder,
        } => 6,
        OpKind::Call { callee, .. } => *calls.get(callee)?,
        OpKind::While | OpKind::Runtime { .. } | OpKind::Fork => return None,
        _ => 1,
    })
}

pub struct Estimator<'a> {
    pub calls: &'a FxHashMap<Symbol, i64>,
    pub literals: Literals,
    /// How many iterations of a loop that fills vectors cost as much as one.
    pub lanes: i64,
}

/// The values inside a loop, at its middle step.
struct Midpoint<'a> {
    inner: FxHashSet<Value>,
    definitions: FxHashMap<Value, &'a Op>,
    known: Substitution,
}

impl Estimator<'_> {
    pub fn fixed_steps(&self, op: &Op) -> Option<i64> {
        let steps = self.literals.integer(op.operands[1])? - self.literals.integer(op.operands[0])?;
        Some(steps.clamp(0, MOST.into()) as i64)
    }

    /// Appends whatever the estimate has to compute before the loop.
    pub fn cost_of_step(&self, op: &Op, builder: &mut Builder) -> Cost {
        let mut midpoint =
            Midpoint { inner: FxHashSet::default(), definitions: FxHashMap::default(), known: Substitution::default() };
        op.regions[0].for_each_definition(&mut |value| _ = midpoint.inner.insert(value));
        op.regions[0]
            .walk(&mut |inner| midpoint.definitions.extend(inner.results.first().map(|result| (*result, inner))));
        midpoint.enter(op, op.operands[0], op.operands[1], builder);
        self.cost_of_body(op, &mut midpoint, builder)
    }

    fn cost_of_body(&self, op: &Op, midpoint: &mut Midpoint, builder: &mut Builder) -> Cost {
        match add(self.cost_of(&op.regions[0], midpoint, builder), Cost::Fixed(1), builder) {
            Cost::Fixed(cost) if fills_vectors(op, &builder.values) => Cost::Fixed((cost / self.lanes).max(1)),
            cost => cost,
        }
    }

    fn cost_of(&self, region: &Region, midpoint: &mut Midpoint, builder: &mut Builder) -> Cost {
        let (mut fixed, mut rest) = (0, Cost::Fixed(0));
        for op in &region.ops {
            let Some(own) = own_cost(op, self.calls) else { return Cost::Unknown };
            fixed += own;
            if matches!(op.kind, OpKind::For { .. }) {
                rest = add(rest, self.cost_of_loop(op, midpoint, builder), builder);
            } else if op.kind == OpKind::If && op.regions[0].any(&mut |op| op.kind == OpKind::Parallel) {
                // An earlier pass has shared out a version of the plain loops in the second branch.
                rest = add(rest, self.cost_of(&op.regions[1], midpoint, builder), builder);
            } else {
                op.regions.iter().for_each(|inner| rest = add(rest, self.cost_of(inner, midpoint, builder), builder));
            }
        }
        add(rest, Cost::Fixed(fixed), builder)
    }

    fn cost_of_loop(&self, op: &Op, midpoint: &mut Midpoint, builder: &mut Builder) -> Cost {
        let [Some(lo), Some(hi)] = [0, 1].map(|bound| midpoint.value(op.operands[bound], &self.literals, builder))
        else {
            return Cost::Unknown;
        };
        midpoint.enter(op, lo, hi, builder);
        let steps = self.fixed_steps(op).map(Cost::Fixed).unwrap_or_else(|| {
            let steps = builder.binary(BinaryOp::Sub, hi, lo);
            let steps = builder.binary_with(BinaryOp::Max, steps, 0);
            Cost::Computed(builder.binary_with(BinaryOp::Min, steps, MOST))
        });
        let step = self.cost_of_body(op, midpoint, builder);
        combine(BinaryOp::Mul, steps, step, builder)
    }
}

impl Midpoint<'_> {
    fn enter(&mut self, op: &Op, lo: Value, hi: Value, builder: &mut Builder) {
        let (sum, index) = (builder.binary(BinaryOp::Add, lo, hi), op.regions[0].args[0]);
        self.known.insert(index, builder.binary_with(BinaryOp::Shr, sum, 1));
    }

    /// Computes the value before the loop, if it is only arithmetic.
    fn value(&mut self, value: Value, literals: &Literals, builder: &mut Builder) -> Option<Value> {
        if self.inner.contains(&value) && self.known.get(value) == value {
            let op = *self.definitions.get(&value).filter(|op| literals.is_speculatable(op, &builder.values))?;
            op.operands.iter().try_for_each(|operand| self.value(*operand, literals, builder).map(drop))?;
            let twin = op.twin(&mut self.known, &mut builder.values);
            builder.push(twin);
        }
        Some(self.known.get(value))
    }
}

fn add(x: Cost, y: Cost, builder: &mut Builder) -> Cost {
    combine(BinaryOp::Add, x, y, builder)
}

fn combine(operator: BinaryOp, x: Cost, y: Cost, builder: &mut Builder) -> Cost {
    let result = match (x, y) {
        (Cost::Unknown, _) | (_, Cost::Unknown) => return Cost::Unknown,
        (Cost::Fixed(x), Cost::Fixed(y)) => {
            return Cost::Fixed(MOST.min(if operator == BinaryOp::Add { x + y } else { x * y }));
        }
        (Cost::Computed(x), Cost::Fixed(y)) | (Cost::Fixed(y), Cost::Computed(x)) => {
            builder.binary_with(operator, x, y)
        }
        (Cost::Computed(x), Cost::Computed(y)) => builder.binary(operator, x, y),
    };
    Cost::Computed(builder.binary_with(BinaryOp::Min, result, MOST))
}
