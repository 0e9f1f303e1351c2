//! Runs a [`Group`] of recurrences a strip of lines at a time, with one line in each lane of a vector.
//!
//! ```text
//! t = alloc;  for i { for j { t[i, j] = f(t[i, j-1], x[i, j]) } };  for i { for j { y[i, j] = g(t[i, j]) } }
//!   =>   parallel strip {
//!          X = transpose x[strip]
//!          for j { for independent i { T[j, i] = f(T[j-1, i], X[j, i]) } };  for j { for independent i { Y[j, i] = g(T[j, i]) } }
//!          y[strip] = transpose Y
//!        }
//! ```
//!
//! An array that only the group uses is kept a strip at a time. Columns lie side by side already, and are not transposed.

use tessera_dialects::{BinaryOp, Build, OpKind, Type, Value};
use tessera_presburger::{Formula, Linear};

use super::affine::LARGEST_PARAMETER;
use super::code::{Coder, Layout, Span};
use super::lines::Group;
use super::model::{Model, Statement};
use super::proofs::{Cut, Dependences};
use super::scan::Scan;
use super::transposed::transfer;
use super::{Plan, Tuning};

/// Of one element of each line of a strip of rows, and of a strip of columns.
const STRIP_BYTES: [i128; 2] = [128, 1024];
const FARTHEST_LINE: i128 = 4;
const SHORTEST_SIDE: i128 = 32;
const LEAST_POINTS: i128 = 1 << 12;

pub struct Strips<'a> {
    model: &'a Model,
    group: &'a Group,
    tuning: Tuning,
    /// No dependence changes it.
    cut: Cut,
    scan: Scan<'a>,
    buffered: Vec<Buffered>,
}

/// An array of which a strip has a copy, or is all that there is.
struct Buffered {
    array: Value,
    /// How many lines before and after the strip are read.
    margins: [i128; 2],
    is_loaded: bool,
    is_stored: bool,
}

impl Buffered {
    fn of(array: Value, model: &Model, group: &Group, lines: &[Linear]) -> Option<Self> {
        if group.passing.iter().any(|op| op.result() == array) {
            return Some(Self { array, margins: [0, 0], is_loaded: false, is_stored: false });
        }
        let (mut margins, mut is_swept) = ([0, 0], false);
        for (statement, line) in model.statements.iter().zip(lines) {
            for access in statement.accesses.iter().filter(|access| access.array == array) {
                let [Some(row), Some(column)] = &access.subscripts[..] else { return None };
                let distance = (row - line).as_constant().filter(|distance| distance.abs() <= FARTHEST_LINE)?;
                margins = [margins[0].max(-distance), margins[1].max(distance)];
                is_swept |= [row, column].iter().all(|x| statement.indices().any(|index| x.coefficient(index) != 0));
            }
        }
        let is_new = group.preamble.iter().any(|op| op.kind == OpKind::Alloc { zeroed: false } && op.result() == array);
        (is_swept && group.dim == 0).then(|| Self {
            array,
            margins,
            is_loaded: !is_new,
            is_stored: model.is_written(array),
        })
    }
}

impl<'a> Strips<'a> {
    pub fn new(dependences: &'a Dependences<'a>, group: &'a Group, tuning: Tuning) -> Option<Self> {
        let model = dependences.model;
        let line_of = |statement: &Statement| Some(statement.element()?.get(group.dim)?.clone());
        let lines: Vec<Linear> = model.statements.iter().map(line_of).collect::<Option<_>>()?;
        let time = |(statement, line): (&Statement, &Linear)| {
            statement.time_with_innermost(
                statement.indices().find(|index| line.coefficient(*index) != 0),
                model.longest_time(),
            )
        };
        let order = dependences.order(model.statements.iter().zip(&lines).map(time).collect())?;
        let buffered =
            model.arrays().into_iter().filter_map(|array| Buffered::of(array, model, group, &lines)).collect();
        let cut = dependences.is_level(&lines).then(|| dependences.cut(lines))??;
        let scan = Scan::new(dependences, order, std::slice::from_ref(&cut), 0)?;
        Some(Self { model, group, tuning, cut, scan, buffered })
    }

    fn lines(&self, coder: &mut Coder) -> Span {
        coder.hull((0..self.model.statements.len()).map(|number| self.cut.of(number)))
    }

    /// An array's lines, and the places along each.
    fn extent(&self, coder: &mut Coder, array: Value) -> [Span; 2] {
        let allocation = self.group.passing.iter().find(|op| op.result() == array);
        let bounds = allocation.map_or_else(|| coder.bounds(array), |op| op.operands.clone());
        [self.group.dim, 1 - self.group.dim]
            .map(|dim| Span::new(coder.name(bounds[2 * dim]), coder.name(bounds[2 * dim + 1])))
    }

    fn run_strip(&self, coder: &mut Coder, strip: &Span, buffers: &[Value]) {
        let pick = |dim: usize| (0..2).map(|other| i128::from(other == dim)).collect();
        let subscripts = vec![(pick(1 - self.group.dim), Linear::zero()), (pick(self.group.dim), -strip.from.clone())];
        let all = || self.buffered.iter().zip(buffers.iter().copied());
        for (each, buffer) in all().filter(|(each, _)| each.is_loaded) {
            let rows = Span::new(&strip.from - each.margins[0], &strip.to + each.margins[1]);
            transfer(coder, [each.array, buffer], &rows, &strip.from, false);
        }
        for (each, buffer) in all() {
            coder.layouts.insert(each.array, Layout { buffer, subscripts: subscripts.clone(), wraps: None });
        }
        self.scan.write(coder, std::slice::from_ref(strip));
        for (each, buffer) in all().filter(|(each, _)| each.is_stored) {
            transfer(coder, [each.array, buffer], strip, &strip.from, true);
        }
    }
}

impl Plan for Strips<'_> {
    fn describe(&self) -> String {
        let lines = ["transposed strips of rows", "strips of columns"][self.group.dim];
        let passing = match self.group.passing.len() {
            0 => String::new(),
            1 => "; one array is kept only a strip at a time".to_owned(),
            count => format!("; {count} arrays are kept only a strip at a time"),
        };
        format!("runs with its neighbours in {lines}, on all threads{passing}")
    }

    fn applies(&self, coder: &mut Coder) -> Formula {
        let (deepest, lines) = (self.model.deepest(), self.lines(coder));
        let (Some(write), Some(element)) = (deepest.write(), deepest.element()) else { return Formula::False };
        let along = &element[1 - self.group.dim];
        let along = Span::new(deepest.limit(along, false), deepest.limit(along, true) + 1);
        let [least, points] = if self.tuning.is_forced() { [1, 1] } else { [SHORTEST_SIDE, LEAST_POINTS] };
        let held = self.extent(coder, write.array)[0].length();
        let mut needs =
            vec![Formula::in_range(lines.length(), least, held * 4 + 64), Formula::ge(along.length(), least)];
        // Whole lines are copied, which is too much if little of each is used.
        for each in &self.buffered {
            let extent = self.extent(coder, each.array);
            let bounds = extent.iter().flat_map(|span| [&span.from, &span.to]);
            needs.extend(bounds.map(|bound| Formula::in_range(bound, -LARGEST_PARAMETER, LARGEST_PARAMETER)));
            needs.push(Formula::le(extent[1].length(), along.length() * 2 + 8));
        }
        Formula::and(needs) & Formula::ge(coder.volume(&[lines, along]), points)
    }

    fn write(&self, coder: &mut Coder) -> Vec<Value> {
        let (mut lines, Some(write)) = (self.lines(coder), self.model.deepest().write()) else { return Vec::new() };
        let usual = (STRIP_BYTES[self.group.dim] / coder.element_bytes(write.array)).max(1);
        let width = self.tuning.size(usual);
        lines.from = coder.apply(BinaryOp::And, &lines.from, -8);
        // A task is some strips in a row, which share their buffers.
        let strips = coder.pieces(lines.length(), &width);
        let in_task = coder.pieces(strips, 4 * self.tuning.cores);
        let size = coder.times(in_task, &width);
        let (tasks, length) = (coder.pieces(lines.length(), &size), self.extent(coder, write.array)[1].length());
        let cost = coder.volume(&[Span::new(0, &size), Span::new(0, length)]) * 2;
        coder.each_at_once(&Span::new(0, tasks), &cost, |coder, task| {
            let allocate = |each: &Buffered| {
                let [_, along] = self.extent(coder, each.array);
                let element = Type::group(coder.type_of(each.array).element_leaves());
                coder.allocate(element, &[along, Span::new(-each.margins[0], &width + each.margins[1])])
            };
            let buffers: Vec<Value> = self.buffered.iter().map(allocate).collect();
            let own = coder.piece(&lines, task, &size);
            let own = coder.meet(&own, &lines);
            coder.each_piece(&own, &width, |coder, strip| self.run_strip(coder, &strip, &buffers));
        });
        Vec::new()
    }
}
