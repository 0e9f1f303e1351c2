//! Runs some steps of a sum for a box of elements, by packing its operands for the micro-kernel of `products`.

use tessera_dialects::{Build, Op, OpKind, Scalar, Symbol, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::accumulation::{Accumulation, slice};
use super::code::{Coder, Span};
use crate::products::{Block, Cursor, Shape};
use crate::terms::term;

/// One thread's room for one sum. What lies beyond the edge of a box is computed from stale operands, and never read.
pub struct Panels {
    pub totals: Value,
    /// For the operands of the rows, and for those of the columns.
    sides: [Vec<Value>; 2],
    shape: Shape,
    depth: i128,
}

impl Panels {
    pub fn new(coder: &mut Coder, sum: &Accumulation, shape: Shape, tile: [i128; 2], depth: i128) -> Self {
        let mut vector = |element: &Scalar, size: i128| coder.allocate(Type::Scalar(*element), &[Span::new(0, size)]);
        let totals = vector(&sum.step.totals[0], tile[0] * tile[1]);
        let types = [&sum.step.left, &sum.step.right];
        let sides = [0, 1].map(|side| types[side].iter().map(|element| vector(element, tile[side] * depth)).collect());
        Self { totals, sides, shape, depth }
    }

    fn width(&self, side: usize) -> i128 {
        [self.shape.rows, self.shape.columns()][side].into()
    }

    /// `area` is the rows, the columns and the steps. Its totals start at `corner`, with rows `pitch` apart.
    pub fn accumulate(
        &self,
        coder: &mut Coder,
        (sum, kernel): (&Accumulation, &Symbol),
        area: [&Span; 3],
        (corner, pitch): (&Linear, i128),
    ) {
        let strips = [0, 1].map(|side| Span::new(0, coder.pieces(area[side].length(), self.width(side))));
        (0..2).for_each(|side| self.pack(coder, sum, side, area, &strips[side]));
        let fixed = operands_at(coder, sum, &sum.operands.fixed, area.map(|span| span.from.clone()));
        let (steps, totals, distance) = (coder.compute(area[2].length()), [self.totals], coder.compute(pitch));
        coder.each(OpKind::ORDERED_FOR, &strips[1], |coder, across| {
            coder.each(OpKind::ORDERED_FOR, &strips[0], |coder, down| {
                let starts = [down * self.width(0), across * self.width(1)];
                let mut cursor = |arrays, at: Linear| Cursor { arrays, at: term(coder.compute(at)) };
                let totals = cursor(&totals, corner + &starts[0] * pitch + &starts[1]);
                let [left, right] = [0, 1].map(|side| cursor(&self.sides[side], &starts[side] * self.depth));
                Block { totals, pitch: distance, left, right, fixed: &fixed }.call(
                    coder.builder(),
                    kernel,
                    term(steps),
                );
            });
        });
    }

    fn pack(&self, coder: &mut Coder, sum: &Accumulation, side: usize, area: [&Span; 3], strips: &Span) {
        let (width, values) = (self.width(side), [&sum.operands.left, &sum.operands.right][side]);
        let is_along_rows = |(_, subscripts): &(Value, Vec<Linear>)| {
            subscripts.last().is_some_and(|x| x.coefficient(sum.axes[side]) != 0)
        };
        let steps_first = sum.loads.iter().any(is_along_rows);
        let copy = |coder: &mut Coder, strip: &Linear, step: &Linear, count: Linear| {
            // Scalar loads are quicker than a gather.
            coder.each(
                if steps_first { OpKind::INDEPENDENT_FOR } else { OpKind::ORDERED_FOR },
                &Span::new(0, count),
                |coder, place| {
                    let mut point = area.map(|span| span.from.clone());
                    (point[side], point[2]) = (&point[side] + strip * width + &place, step.clone());
                    let slot = coder.compute((strip * self.depth + step - &area[2].from) * width + place);
                    for (panel, operand) in self.sides[side].iter().zip(operands_at(coder, sum, values, point)) {
                        coder.store(*panel, &[slot], &[operand]);
                    }
                },
            );
        };
        // Whole strips have a constant width, for the sake of vectors and unrolling.
        let left_over = area[side].length() - (&strips.to - 1) * width;
        let whole = Span::new(0, coder.choose(&Formula::eq(&left_over, width), &strips.to, &strips.to - 1));
        let [outer, inner] = if steps_first { [area[2], &whole] } else { [&whole, area[2]] };
        coder.each(OpKind::ORDERED_FOR, outer, |coder, outer| {
            coder.each(OpKind::ORDERED_FOR, inner, |coder, inner| {
                let [strip, step] = if steps_first { [inner, outer] } else { [outer, inner] };
                copy(coder, &strip, &step, width.into());
            });
        });
        let has_rest = coder.test(&Formula::lt(&whole.to, &strips.to));
        coder.when(has_rest, |coder| {
            coder.each(OpKind::ORDERED_FOR, area[2], |coder, step| copy(coder, &whole.to, &step, left_over))
        });
    }
}

fn operands_at(coder: &mut Coder, sum: &Accumulation, values: &[Value], place: [Linear; 3]) -> Vec<Value> {
    let ops: Vec<Op> = slice(&sum.sources, values).into_iter().cloned().collect();
    coder.instantiate(sum.statement, &ops, &sum.point_at(place)).get_all(values)
}

impl Accumulation<'_> {
    pub fn array(&self) -> Value {
        self.statement.write().map_or_else(|| unreachable!("a sum has an element"), |write| write.array)
    }

    /// The steps that all the elements of a box can take, and when they may.
    ///
    /// A carried sum may take them for elements that it does not have, since those totals are never read. So the loads
    /// are tested against their arrays here.
    pub fn shared_steps(&self, coder: &mut Coder, area: &[Span; 2]) -> (Span, Formula) {
        let extreme = |linear: &Linear, spans: &[Span], greatest: bool| {
            self.axes.iter().zip(spans).fold(linear.clone(), |limit, (axis, span)| {
                let factor = limit.coefficient(*axis);
                limit.without(*axis) + if (factor > 0) == greatest { &span.to - 1 } else { span.from.clone() } * factor
            })
        };
        let mut bound = |side: i128| {
            let needs = self.needs.iter().filter(|need| need.coefficient(self.axes[2]) == side);
            needs
                .map(|need| extreme(need, area, false).without(self.axes[2]))
                .reduce(|least, next| coder.min(least, next))
                .unwrap_or_default()
        };
        let steps = Span::new(-bound(1), bound(-1) + 1);
        let mut tests = vec![Formula::lt(&steps.from, &steps.to)];
        tests.extend(self.cells.iter().map(|cell| Formula::ge(extreme(cell, area, self.carrier.is_some()), 0)));
        let spans = [area[0].clone(), area[1].clone(), steps.clone()];
        for (array, subscripts) in &self.loads {
            for (x, held) in subscripts.iter().zip(coder.extent(*array)) {
                tests.push(
                    Formula::ge(extreme(x, &spans, false), held.from) & Formula::lt(extreme(x, &spans, true), held.to),
                );
            }
        }
        (steps, Formula::and(tests))
    }
}
