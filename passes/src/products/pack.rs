//! Computes one side's operands into panels, reading the arrays in the order in which they lie.

use tessera_dialects::{Build, Builder, Op, OpKind, Value};

use super::axis::Axis;
use super::kernel::Cursor;
use super::nest::Replay;
use crate::terms::{Range, Term, Terms, term};

/// The left or the right side of a sum. A *line* is a row of the one, or a column of the other.
pub struct Side<'a> {
    lines: &'a Axis,
    depth: &'a Axis,
    operands: &'a [Value],
    /// The lines in a panel.
    width: i64,
    pub panels: Vec<Value>,
    /// Room for one step of every line, where those lie side by side in the arrays.
    slices: Option<Vec<Value>>,
}

impl<'a> Side<'a> {
    /// Allocates room for so many lines, a multiple of `width`, and so many steps.
    pub fn new(
        builder: &mut Builder,
        replay: &Replay,
        [lines, depth]: [&'a Axis; 2],
        (operands, width): (&'a [Value], i64),
        [most_lines, most_steps]: [Value; 2],
    ) -> Self {
        let nest = replay.nest;
        let runs_along = |axis: &Axis| {
            let is_along = |load: &&Op| nest.depends(&load.operands[load.operands.len() - 1..]) & axis.level().bit != 0;
            nest.loads(operands).into_iter().filter(is_along).count()
        };
        // An inner loop is too much to repeat at every step.
        let has_loop = nest.slice(operands).iter().any(|op| op.any(&mut |op| op.kind.repeats()));
        let mut room =
            |size: Term, zeroed| operands.iter().map(|x| builder.workspace(*x, size.clone(), zeroed)).collect();
        let panels = room(term(most_lines) * most_steps, false);
        let slices = (!has_loop && runs_along(lines) > runs_along(depth)).then(|| room(term(most_lines), true));
        Side { lines, depth, operands, width, panels, slices }
    }

    /// Where a panel starts.
    pub fn panel(&self, number: impl Into<Term>, steps: Range) -> Cursor<'_> {
        Cursor { arrays: &self.panels, at: term(number) * steps.length() * self.width }
    }

    /// What fills up the last panel is never used, but it is always an ordinary number: a subnormal one would be slow.
    pub fn pack(&self, builder: &mut Builder, replay: &Replay, lines: Range, steps: Range) {
        match &self.slices {
            _ if self.operands.is_empty() => {}
            Some(slices) => self.pack_step_by_step(builder, replay, slices, [lines, steps]),
            None => self.pack_line_by_line(builder, replay, lines, steps),
        }
    }

    fn pack_step_by_step(&self, builder: &mut Builder, replay: &Replay, slices: &[Value], [lines, steps]: [Range; 2]) {
        let slice = Cursor { arrays: slices, at: term(0) };
        self.depth.each(builder, OpKind::ORDERED_FOR, steps, replay, &mut |builder, replay, step| {
            replay.prepare(builder, self.operands);
            self.lines.each(builder, OpKind::INDEPENDENT_FOR, lines, replay, &mut |builder, replay, line| {
                let operands = replay.values(builder, self.operands);
                slice.plus(term(line) - lines.from).set(builder, &operands);
            });
            builder.times(lines.length().div_ceil(self.width), |builder, panel| {
                let from = slice.plus(term(panel) * self.width);
                let to = self.panel(panel, steps).plus((term(step) - steps.from) * self.width);
                copy(builder, &from, &to, self.width);
            });
        });
    }

    fn pack_line_by_line(&self, builder: &mut Builder, replay: &Replay, lines: Range, steps: Range) {
        let [whole, all] = [lines.length() / self.width, lines.length().div_ceil(self.width)];
        let last = builder.range(self.panel(whole, steps).at, self.panel(all, steps).at);
        for (panels, operand) in self.panels.iter().zip(self.operands) {
            let ty = builder.type_of(*operand);
            let zero = builder.placeholder(&ty);
            builder.fill(*panels, last, zero);
        }
        self.lines.each(builder, OpKind::ORDERED_FOR, lines, replay, &mut |builder, replay, line| {
            replay.prepare(builder, self.operands);
            let line = term(line) - lines.from;
            let start = builder.compute(self.panel(line.clone() / self.width, steps).at + line % self.width);
            self.depth.each(builder, OpKind::ORDERED_FOR, steps, replay, &mut |builder, replay, step| {
                let operands = replay.values(builder, self.operands);
                Cursor { arrays: &self.panels, at: (term(step) - steps.from) * self.width + start }
                    .set(builder, &operands);
            });
        });
    }
}

/// Copies a few elements, in vectors as long as can be.
fn copy(builder: &mut Builder, from: &Cursor, to: &Cursor, count: i64) {
    if count == 1 {
        let elements = from.get(builder);
        to.set(builder, &elements);
    } else if count > 1 {
        let lanes = 1 << count.ilog2().min(6);
        let vectors = from.get_lanes(builder, lanes);
        to.set_lanes(builder, lanes, &vectors);
        let done = i64::from(lanes);
        copy(builder, &from.plus(done), &to.plus(done), count - done);
    }
}
