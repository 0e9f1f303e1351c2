//! Finds the operations of a loop that behave differently only near its ends.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use tessera_dialects::{BinaryOp, Comparison, Literal, Op, OpKind, Type, Value, Values, scalar};

use super::form::Form;

/// An edge is no wider than this, where its width is known.
const WIDEST_EDGE: i128 = 16;

/// What the function's arithmetic says of its `i64`s.
#[derive(Default)]
pub struct Arithmetic {
    forms: FxHashMap<Value, Form>,
    /// The operands of each `min` and `max`.
    extremes: FxHashMap<Value, [Value; 2]>,
}

impl Arithmetic {
    pub fn record(&mut self, op: &Op, values: &Values) {
        if let OpKind::Binary { op: BinaryOp::Min | BinaryOp::Max } = op.kind {
            self.extremes.insert(op.result(), [op.operands[0], op.operands[1]]);
        }
        self.forms.extend(form_of(op, values, &|value| self.form(value)).map(|form| (op.result(), form)));
    }

    fn form(&self, value: Value) -> Form {
        self.forms.get(&value).cloned().unwrap_or_else(|| Form::of_value(value))
    }

    /// What a bound is made of, through a few `min`s and `max`s.
    fn ingredients(&self, bound: Value, depth: u32) -> BTreeSet<Value> {
        let terms = self.form(bound).terms;
        let sides = terms.keys().filter_map(|value| self.extremes.get(value)).flatten().filter(|_| depth > 0);
        terms.keys().copied().chain(sides.flat_map(|side| self.ingredients(*side, depth - 1))).collect()
    }
}

fn form_of(op: &Op, values: &Values, form: &dyn Fn(Value) -> Form) -> Option<Form> {
    let operand = |at: usize| form(op.operands[at]);
    match op.kind {
        _ if op.results.first().is_none_or(|result| *values.ty(*result) != Type::I64) => None,
        OpKind::Const { value: Literal::Integer(number) } => Form::default().plus(1, &Form::of_constant(number)),
        OpKind::Binary { op: BinaryOp::Add } => operand(0).plus(1, &operand(1)),
        OpKind::Binary { op: BinaryOp::Sub } => operand(0).plus(-1, &operand(1)),
        OpKind::Binary { op: BinaryOp::Mul } => Form::default().plus(operand(1).as_constant()?, &operand(0)),
        _ => None,
    }
}

/// What an operation comes to in the interior.
pub enum Outcome {
    Truth(bool),
    Operand(usize),
    /// The first operand less the second.
    Difference,
}

#[derive(Clone, Copy, PartialEq)]
enum End {
    Lower,
    Upper,
}

/// The steps above every one of `above` and below every one of `below`, if none of `inputs` is large.
#[derive(Default)]
pub struct Interior {
    pub above: Vec<Form>,
    pub below: Vec<Form>,
    pub inputs: BTreeSet<Value>,
    pub outcomes: FxHashMap<Value, Outcome>,
    /// Whether more than a few steps may lie outside.
    pub has_wide_edge: bool,
}

/// Where two integers that move apart with the index meet.
struct Crossing {
    end: End,
    /// The index there, at its nearest to the interior.
    index: Form,
    /// How the two compare in the interior.
    order: Ordering,
    inputs: Vec<Value>,
}

struct Search<'a> {
    arithmetic: &'a Arithmetic,
    op: &'a Op,
    /// The indices of the loops around this one.
    outer: &'a [Value],
    inside: FxHashSet<Value>,
    /// Forms that hold in the interior.
    forms: FxHashMap<Value, Form>,
    /// The first and the last index of each loop inside.
    spans: FxHashMap<Value, [Form; 2]>,
    found: Interior,
}

impl Interior {
    pub fn of(op: &Op, outer: &[Value], arithmetic: &Arithmetic, values: &Values) -> Self {
        let (inside, forms, spans, found) = Default::default();
        let mut search = Search { arithmetic, op, outer, inside, forms, spans, found };
        op.regions[0].for_each_definition(&mut |value| _ = search.inside.insert(value));
        op.regions[0].walk(&mut |inner| search.visit(inner, values));
        search.found
    }
}

impl Search<'_> {
    fn form(&self, value: Value) -> Form {
        let known = if self.inside.contains(&value) { &self.forms } else { &self.arithmetic.forms };
        known.get(&value).cloned().unwrap_or_else(|| Form::of_value(value))
    }

    fn visit(&mut self, op: &Op, values: &Values) {
        if let Some(form) = form_of(op, values, &|value| self.form(value)) {
            self.forms.insert(op.result(), form);
        } else if let OpKind::For { .. } = op.kind {
            let (first, last) = (self.form(op.operands[0]), self.form(op.operands[1]).plus(-1, &Form::of_constant(1)));
            self.spans.extend(last.map(|last| (op.regions[0].args[0], [first, last])));
        } else if let [left, right] = op.operands[..]
            && *values.ty(left) == Type::I64
            && let Some((outcome, crossings)) = self.decide(&op.kind, [self.form(left), self.form(right)])
        {
            let form = match outcome {
                Outcome::Truth(_) => None,
                Outcome::Operand(at) => Some(self.form(op.operands[at])),
                Outcome::Difference => self.form(left).plus(-1, &self.form(right)),
            };
            self.forms.extend(form.map(|form| (op.result(), form)));
            self.found.outcomes.insert(op.result(), outcome);
            crossings.into_iter().for_each(|crossing| self.keep_clear_of(crossing));
        }
    }

    fn decide(&self, kind: &OpKind, [left, right]: [Form; 2]) -> Option<(Outcome, Vec<Crossing>)> {
        if let OpKind::Binary { op: BinaryOp::Mod | BinaryOp::Remainder } = kind {
            let within_turn = |turn: i128| {
                let multiple = |times| self.crossing(&left, &Form::default().plus(times, &right)?);
                let (start, end) = (multiple(turn)?, multiple(turn + 1)?);
                (start.order.is_gt() && end.order.is_lt()).then(|| vec![start, end])
            };
            let first_turn = within_turn(0).map(|crossings| (Outcome::Operand(0), crossings));
            return first_turn.or_else(|| Some((Outcome::Difference, within_turn(1)?)));
        }
        let crossing = self.crossing(&left, &right)?;
        let outcome = match kind {
            OpKind::Compare { op } => Outcome::Truth(holds(*op, crossing.order)),
            OpKind::Binary { op: BinaryOp::Min } => Outcome::Operand(crossing.order.is_gt().into()),
            OpKind::Binary { op: BinaryOp::Max } => Outcome::Operand(crossing.order.is_lt().into()),
            _ => return None,
        };
        Some((outcome, vec![crossing]))
    }

    fn crossing(&self, left: &Form, right: &Form) -> Option<Crossing> {
        let own = self.op.regions[0].args[0];
        let mut rest = left.plus(-1, right)?;
        let slope = rest.terms.remove(&own).filter(|slope| slope.abs() == 1)?;
        let meeting = Form::default().plus(-slope, &rest)?;
        let mut inputs: Vec<Value> = left.terms.keys().chain(right.terms.keys()).copied().collect();
        let span_inputs = inputs.iter().filter_map(|value| self.spans.get(value)).flatten();
        let span_inputs: Vec<Value> = span_inputs.flat_map(|end| end.terms.keys().copied()).collect();
        inputs.retain(|value| *value != own && !self.spans.contains_key(value));
        inputs.extend(span_inputs);
        if inputs.iter().any(|value| self.inside.contains(value)) {
            return None;
        }
        let end = self.nearest_end(&meeting)?;
        let mut index = meeting.clone();
        for (value, factor) in &meeting.terms {
            if let Some([first, last]) = self.spans.get(value) {
                index.terms.remove(value);
                index = index.plus(*factor, if (*factor > 0) == (end == End::Lower) { last } else { first })?;
            }
        }
        let order = if (slope > 0) == (end == End::Lower) { Ordering::Greater } else { Ordering::Less };
        Some(Crossing { end, index, order, inputs })
    }

    /// Only speed rests on this guess.
    fn nearest_end(&self, index: &Form) -> Option<End> {
        let [lo, hi] = [0, 1].map(|at| self.arithmetic.ingredients(self.op.operands[at], 3));
        match () {
            () if index.terms.keys().any(|value| self.outer.contains(value)) => None,
            () if index.terms.keys().any(|value| hi.contains(value) && !lo.contains(value)) => Some(End::Upper),
            () if index.constant <= WIDEST_EDGE => Some(End::Lower),
            () => (self.form(self.op.operands[1]).as_constant()? - index.constant <= WIDEST_EDGE).then_some(End::Upper),
        }
    }

    fn keep_clear_of(&mut self, Crossing { end, index, inputs, .. }: Crossing) {
        let bound = self.form(self.op.operands[usize::from(end == End::Upper)]);
        let width = index.plus(-1, &bound).and_then(|width| width.as_constant());
        self.found.has_wide_edge |= width.is_none_or(|width| width.abs() > 2 * WIDEST_EDGE);
        self.found.inputs.extend(inputs);
        let limits = if end == End::Lower { &mut self.found.above } else { &mut self.found.below };
        if !limits.contains(&index) {
            limits.push(index);
        }
    }
}

fn holds(comparison: Comparison, order: Ordering) -> bool {
    scalar::compare(comparison, Literal::Integer(order as i128), Literal::Integer(0))
}
