//! A store that straddles two cache lines costs several whole ones, so a long loop starts its strips at a boundary.

use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Op, OpKind, Region, Substitution, Type, Value};

use super::cost::Plan;
use super::shapes::{Access, Shape};

/// In vectors. A shorter loop would lose more by one more masked strip.
const SHORTEST_LOOP: i64 = 4;

/// How many iterations come before the one whose first store starts a vector in memory.
pub fn head(op: &Op, plan: &Plan, builder: &mut Builder) -> Option<Value> {
    let body = &op.regions[0];
    let store = body.ops.iter().find(|op| op.kind == OpKind::Store { unit: true })?;
    let place = &store.operands[..=builder.values.ty(store.operands[0]).rank()];
    let is_row = plan.shapes.access(store, &builder.values) == Access::Row;
    if !is_row || plan.shapes.get(place[place.len() - 1]) != Shape::Consecutive {
        return None;
    }
    let mut first = Substitution::default();
    first.insert(body.args[0], op.operands[0]);
    for step in arithmetic_for(place, body)? {
        let twin = step.twin(&mut first, &mut builder.values);
        builder.push(twin);
    }
    let lanes = OpKind::Lead { lanes: plan.lanes as usize };
    let lead = builder.value(lanes, &first.get_all(place), Type::I64);
    let end = builder.binary(BinaryOp::Max, op.operands[0], op.operands[1]);
    let count = builder.binary(BinaryOp::Sub, end, op.operands[0]);
    let is_long = builder.compare_with(Comparison::Ge, count, SHORTEST_LOOP * i64::from(plan.lanes));
    let none = builder.index(0);
    Some(builder.select(is_long, lead, none))
}

/// The operations of the body that compute these values, if they may run before a loop that is empty.
fn arithmetic_for<'a>(values: &[Value], body: &'a Region) -> Option<Vec<&'a Op>> {
    use BinaryOp::{Add, And, Mul, Sub};
    let (mut needed, mut ops) = (values.to_vec(), Vec::new());
    for op in body.ops.iter().rev() {
        if op.results.iter().any(|result| needed.contains(result)) {
            matches!(op.kind, OpKind::Const { .. } | OpKind::Binary { op: Add | Sub | Mul | And }).then_some(())?;
            needed.extend(&op.operands);
            ops.insert(0, op);
        }
    }
    Some(ops)
}
