//! Finds the sums of a nest: running totals of any kind, which loops carry or an array's element holds.

use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Literal, Op, OpKind, Reduction, Value, Values};

use super::nest::{Level, Nest, Replay, bits};
use super::spans::subscripts;
use crate::effects::is_pure;

#[derive(Clone, Copy)]
pub struct Total {
    pub initial: Value,
    /// Before a step, and after it.
    pub old: Value,
    pub new: Value,
    pub result: Value,
}

pub struct Sum {
    /// The loops that it runs over, outermost first.
    pub depth: Vec<Level>,
    pub totals: Vec<Total>,
    /// Totals that every step sets to the same value, such as the flag that says that a `min` is not empty.
    pub flags: Vec<Total>,
}

impl Sum {
    /// The sum that a loop in the nest's element computes.
    pub fn carried_by<'a>(op: &'a Op, nest: &mut Nest<'a>) -> Option<Sum> {
        let (mut depth, mut innermost) = (vec![nest.enter(op)?], op);
        while let Some(inner) = continuation(innermost, nest) {
            depth.push(nest.enter(inner)?);
            innermost = inner;
        }
        let body = &innermost.regions[0];
        let total = |at: usize| Total {
            initial: op.operands[3 + at],
            old: body.args[1 + at],
            new: body.yields[at],
            result: op.results[at],
        };
        let is_flag =
            |total: &Total| nest.literals.get(total.new).is_some() && nest.literals.get(total.initial).is_some();
        let (flags, totals): (Vec<Total>, Vec<Total>) = (0..op.results.len()).map(total).partition(is_flag);
        let starts_simply = |total: &Total| !nest.slice(&[total.initial]).iter().any(|op| !op.regions.is_empty());
        (!totals.is_empty() && totals.iter().all(starts_simply)).then_some(Sum { depth, totals, flags })
    }

    /// The sum of a nest that does nothing but update one element, whose subscripts leave out some loops.
    pub fn stored_by(nest: &Nest, values: &Values) -> Option<Sum> {
        let [store] = nest.element.ops.iter().filter(|op| !is_pure(op)).collect::<Vec<_>>()[..] else { return None };
        let (OpKind::Store { .. }, Some((&new, place))) = (&store.kind, store.operands.split_last()) else {
            return None;
        };
        let is_old = |op: &&Op| matches!(op.kind, OpKind::Load { .. }) && op.operands == place;
        let old = nest.element.ops.iter().find(is_old)?.result();
        let subscripts = subscripts(store, values);
        let depth: Vec<Level> =
            nest.chain.iter().copied().filter(|level| level.bit & nest.depends(place) == 0).collect();
        let fits = !depth.is_empty() && subscripts.iter().all(|subscript| is_shifted_index(*subscript, nest));
        fits.then(|| Sum { depth, totals: vec![Total { initial: old, old, new, result: new }], flags: Vec::new() })
    }

    pub fn of_totals(&self, part: fn(&Total) -> Value) -> Vec<Value> {
        self.totals.iter().map(part).collect()
    }

    /// Tells the replay how the sum has ended.
    pub fn bind_results(&self, builder: &mut Builder, replay: &mut Replay, totals: &[Value]) {
        self.totals.iter().zip(totals).for_each(|(total, value)| replay.bind(total.result, *value));
        for flag in &self.flags {
            let [lo, hi, new, initial] =
                [self.depth[0].lo, self.depth[0].hi, flag.new, flag.initial].map(|x| replay.value(builder, x));
            let has_steps = builder.compare(Comparison::Lt, lo, hi);
            replay.bind(flag.result, builder.select(has_steps, new, initial));
        }
    }

    /// The loops of the chain that it does not run over.
    pub fn outputs(&self, nest: &Nest) -> Vec<Level> {
        nest.chain.iter().copied().filter(|level| level.bit & bits(&self.depth) == 0).collect()
    }
}

/// Whether the value is fixed, or an index plus something fixed, so that no two indices give the same.
fn is_shifted_index(value: Value, nest: &Nest) -> bool {
    match nest.definition(value) {
        _ if nest.depends(&[value]) == 0 => true,
        Some(Op { kind: OpKind::Binary { op: BinaryOp::Add | BinaryOp::Sub }, operands, .. }) => {
            operands.iter().any(|side| nest.depends(&[*side]) == 0)
                && operands.iter().all(|x| is_shifted_index(*x, nest))
        }
        Some(_) => false,
        None => true,
    }
}

/// The loop in this one's body that goes on with its totals: a later generator, or a `sum` that is summed.
fn continuation<'a>(op: &'a Op, nest: &Nest<'a>) -> Option<&'a Op> {
    let body = &op.regions[0];
    let may_regroup = |op: &Op| matches!(&op.kind, OpKind::For { independent: true, reductions, .. } if *reductions == [Reduction::Sum]);
    let last = nest.definition(*body.yields.first()?)?;
    let inner = match (&last.kind, &last.operands[..]) {
        (OpKind::For { .. }, [_, _, _, initial @ ..]) if last.results == body.yields && *initial == body.args[1..] => {
            last
        }
        (OpKind::Binary { op: BinaryOp::Add }, &[total, term]) if may_regroup(op) && total == body.args[1] => {
            let is_zero = |value| matches!(nest.literals.get(value), Some(Literal::Integer(0) | Literal::Float(0)));
            nest.definition(term).filter(|inner| may_regroup(inner) && is_zero(inner.operands[3]))?
        }
        _ => return None,
    };
    body.ops.iter().any(|op| std::ptr::eq(op, inner)).then_some(inner)
}
