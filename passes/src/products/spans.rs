//! Code that finds the least and the greatest value of an index expression over a box.

use rustc_hash::FxHashMap;
use tessera_dialects::{BinaryOp, Build, Builder, Comparison, Op, OpKind, Value, Values};

use super::nest::{Level, Levels, Nest, Replay};
use crate::terms::{Range, Terms, term};

/// No span reaches this far from 0, so that no sum or product of two overflows.
pub const LIMIT: i64 = 1 << 30;

/// Both ends are included.
#[derive(Clone, Copy)]
pub struct Span {
    pub least: Value,
    pub most: Value,
}

pub struct Spans<'a> {
    replay: Replay<'a>,
    known: FxHashMap<Value, Span>,
    /// The spans are right if these hold. They then hold of any smaller box too.
    pub conditions: Vec<Value>,
}

/// Whether [`Spans::of`] takes the value.
pub fn has_span(nest: &Nest, value: Value, values: &Values) -> bool {
    let is_monotone = |op: &Op| match op.kind {
        _ if nest.depends(&op.results) == 0 => nest.literals.is_speculatable(op, values),
        OpKind::Binary { op: BinaryOp::Add | BinaryOp::Sub | BinaryOp::Min | BinaryOp::Max } => true,
        OpKind::Binary { op: BinaryOp::Mul } => nest.literals.integer(op.operands[1]).is_some_and(|factor| factor >= 0),
        _ => false,
    };
    nest.depends(&[value]) != Levels::MAX && nest.slice(&[value]).into_iter().all(is_monotone)
}

/// The subscripts of a load or a store.
pub fn subscripts<'a>(access: &'a Op, values: &Values) -> &'a [Value] {
    &access.operands[1..=values.ty(access.operands[0]).rank()]
}

impl<'a> Spans<'a> {
    /// Over the box around the whole nest.
    pub fn new(nest: &'a Nest<'a>) -> Self {
        Spans { replay: Replay::new(nest), known: FxHashMap::default(), conditions: Vec::new() }
    }

    pub fn confine(&mut self, level: Level, span: Span) {
        self.known.insert(level.index, span);
    }

    pub fn of(&mut self, builder: &mut Builder, value: Value) -> Span {
        if let Some(span) = self.known.get(&value) {
            return *span;
        }
        let nest = self.replay.nest;
        let span = match (nest.level(value), nest.definition(value)) {
            (Some(level), _) => {
                let hull = self.hull(builder, level);
                Span { least: hull.from, most: builder.compute(term(hull.to) - 1) }
            }
            (_, Some(Op { kind: OpKind::Binary { op }, operands, .. })) if nest.depends(&[value]) != 0 => {
                let (left, right) = (self.of(builder, operands[0]), self.of(builder, operands[1]));
                let (low, high) =
                    if *op == BinaryOp::Sub { (right.most, right.least) } else { (right.least, right.most) };
                Span { least: builder.binary(*op, left.least, low), most: builder.binary(*op, left.most, high) }
            }
            _ => {
                let fixed = self.replay.value(builder, value);
                Span { least: fixed, most: fixed }
            }
        };
        self.conditions.push(builder.test(span.least, Comparison::Gt, -LIMIT));
        self.conditions.push(builder.test(span.most, Comparison::Lt, LIMIT));
        self.known.insert(value, span);
        span
    }

    /// A range that holds every index that the loop takes.
    pub fn hull(&mut self, builder: &mut Builder, level: Level) -> Range {
        Range { from: self.of(builder, level.lo).least, to: self.of(builder, level.hi).most }
    }

    /// Adds the condition that the load is in bounds all over the box.
    pub fn require_in_bounds(&mut self, builder: &mut Builder, load: &Op) {
        for (dim, subscript) in subscripts(load, &builder.values).iter().enumerate() {
            let span = self.of(builder, *subscript);
            let (lower, upper) = (builder.lower(load.operands[0], dim), builder.upper(load.operands[0], dim));
            self.conditions.push(builder.compare(Comparison::Le, lower, span.least));
            self.conditions.push(builder.compare(Comparison::Lt, span.most, upper));
        }
    }

    /// Adds the condition that the spans of some pair do not meet.
    pub fn require_apart(&mut self, builder: &mut Builder, pairs: &[[Value; 2]]) {
        let mut apart = builder.boolean(false);
        for pair in pairs {
            let [first, second] = pair.map(|value| self.of(builder, value));
            for (below, above) in [(first, second), (second, first)] {
                let is_below = builder.compare(Comparison::Lt, below.most, above.least);
                apart = builder.binary(BinaryOp::Or, apart, is_below);
            }
        }
        self.conditions.push(apart);
    }
}
