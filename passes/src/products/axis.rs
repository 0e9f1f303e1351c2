//! Several loops as one: the rows, the columns or the depth of a product, whose points are numbered from 0.

use tessera_dialects::{Build, Builder, Comparison, OpKind, Value};

use super::nest::{Level, Replay};
use super::spans::{LIMIT, Span, Spans};
use crate::terms::{Range, Terms, term};

pub struct Axis {
    /// Outermost first.
    dimensions: Vec<Dimension>,
    pub size: Value,
}

#[derive(Clone, Copy)]
struct Dimension {
    level: Level,
    first: Value,
    size: Value,
}

/// Takes the nest at a point of an axis, and the point's number.
pub type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Builder, &mut Replay<'a>, Value);

impl Axis {
    /// Over the hulls of the loops. Adds the conditions that it has some points, and not too many.
    pub fn new(builder: &mut Builder, levels: &[Level], spans: &mut Spans) -> Self {
        let mut axis = Axis { dimensions: Vec::new(), size: builder.index(1) };
        for level in levels {
            let hull = spans.hull(builder, *level);
            let size = builder.compute(hull.length());
            axis.dimensions.push(Dimension { level: *level, first: hull.from, size });
            axis.size = builder.compute(term(axis.size) * size);
            spans.conditions.push(builder.compare(Comparison::Lt, hull.from, hull.to));
            spans.conditions.push(builder.test(axis.size, Comparison::Lt, LIMIT));
        }
        axis
    }

    fn innermost(&self) -> Dimension {
        self.dimensions[self.dimensions.len() - 1]
    }

    /// The innermost loop.
    pub fn level(&self) -> Level {
        self.innermost().level
    }

    /// The index at the point 0, for an axis of one loop.
    pub fn first(&self) -> Value {
        self.innermost().first
    }

    /// Confines the spans to some points, if the axis is one loop. No bound depends on any other kind.
    pub fn confine(&self, builder: &mut Builder, points: Range, spans: &mut Spans) {
        if let [Dimension { level, first, .. }] = self.dimensions[..] {
            let least = builder.compute(term(first) + points.from);
            spans.confine(level, Span { least, most: builder.compute(term(first) + points.to - 1) });
        }
    }

    /// Those of the points that the loop itself visits at this place, where its bounds vary.
    pub fn visited(&self, builder: &mut Builder, points: Range, replay: &mut Replay) -> Range {
        let Dimension { level, first, .. } = self.innermost();
        if replay.nest.bounds_depend(&[level]) == 0 {
            return points;
        }
        let (lo, hi) = (replay.value(builder, level.lo), replay.value(builder, level.hi));
        builder.range((term(lo) - first).max(points.from), (term(hi) - first).min(points.to))
    }

    /// Visits the points in order, in runs of the innermost loop, which are loops of the given kind.
    pub fn each<'a>(
        &self,
        builder: &mut Builder,
        kind: OpKind,
        points: Range,
        replay: &Replay<'a>,
        visit: Visit<'_, 'a>,
    ) {
        let (inner, outer) = (self.innermost(), &self.dimensions[..self.dimensions.len() - 1]);
        let mut run = |builder: &mut Builder, replay: &Replay<'a>, points: Range, start: Value| {
            let shift = builder.compute(term(inner.first) + start - points.from);
            builder.each(kind.clone(), points, |builder, point| {
                let index = builder.compute(term(point) + shift);
                visit(builder, &mut replay.at(inner.level, index), point);
            });
        };
        if outer.is_empty() {
            return run(builder, replay, points, points.from);
        }
        // Only the first run divides to find its place. The others count on from it, as an odometer does.
        let (mut rest, mut digits) = (points.from, Vec::new());
        for dimension in self.dimensions.iter().rev() {
            digits.insert(0, builder.compute(term(rest) % dimension.size));
            rest = builder.compute(term(rest) / dimension.size);
        }
        let runs = builder.range(0, (points.length() + digits[outer.len()]).div_ceil(inner.size));
        digits.push(points.from);
        builder.for_loop(OpKind::ORDERED_FOR, (runs.from, runs.to), &digits, |builder, _, digits| {
            let (start, from) = (digits[outer.len()], digits[outer.len() + 1]);
            let points = builder.range(from, (term(from) + inner.size - start).min(points.to));
            let mut replay = replay.clone();
            for (dimension, digit) in outer.iter().zip(digits) {
                replay = replay.at(dimension.level, builder.compute(term(dimension.first) + *digit));
            }
            run(builder, &replay, points, start);
            let (zero, one) = (builder.index(0), builder.index(1));
            let (mut next, mut carry) = (vec![zero, points.to], one);
            for (dimension, digit) in outer.iter().zip(digits).rev() {
                let digit = builder.compute(term(*digit) + carry);
                let is_full = builder.compare(Comparison::Eq, digit, dimension.size);
                next.insert(0, builder.select(is_full, zero, digit));
                carry = builder.select(is_full, one, zero);
            }
            next
        });
    }
}
