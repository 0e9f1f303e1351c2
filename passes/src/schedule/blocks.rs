//! Blocks a recurrence over a matrix whose elements are sums: a factorisation, or a table of best splits.
//!
//! ```text
//! for wave { parallel tile {
//!   totals = the steps that the whole tile can take          # packed panels and a micro-kernel
//!   for part of the tile {
//!     totals += the further steps that the part can take     # the same
//!     the source's statements on the part, with only the steps that are left
//! } } }
//! ```

use tessera_dialects::{BinaryOp, Build, Op, OpKind, Symbol, Value, Values};
use tessera_presburger::{Formula, Linear, Var};

use super::accumulation::{Accumulation, slice};
use super::affine::at;
use super::code::{Coder, Span};
use super::model::{Model, Statement};
use super::panels::Panels;
use super::proofs::{Cut, Dependences, Order};
use super::scan::{Scan, write_plainly};
use super::{Plan, Tuning};
use crate::Target;
use crate::products::{Kernels, Shape};

/// In elements. They are fixed, because they decide how a sum is regrouped.
const PART: [i128; 2] = [12, 16];
const TILE: i128 = 96;
const DEPTH: i128 = 160;
/// A smaller matrix fits the cache, and has too few steps to repay their packing.
const SMALLEST_SIDE: i128 = 96;
const MOST_SUMS: usize = 4;

pub struct Blocks<'a> {
    signs: [i128; 2],
    cuts: Vec<Cut>,
    sums: Vec<(Accumulation<'a>, Symbol)>,
    /// Its last parameters are the first steps that the stored sums have left.
    scan: Scan<'a>,
    shape: Shape,
    tuning: Tuning,
    part: [i128; 2],
    tile: [i128; 2],
    depth: i128,
}

/// A cheap test, for before the dependences are sought.
pub fn is_promising(model: &Model) -> bool {
    let is_deep = |statement: &Statement| {
        statement.accesses.iter().any(|access| statement.loops.len() + access.locals.len() == 3)
    };
    model.statements.iter().all(|each| each.element().is_some_and(|element| element.len() == 2))
        && model.statements.iter().any(is_deep)
}

/// Elements whose sums end at the same step run together, since they seldom wait for each other.
fn by_last_step(dependences: &Dependences) -> Option<Order> {
    let model = dependences.model;
    let end_of = |statement: &Statement| {
        let mut locals = statement.accesses.iter().flat_map(|access| &access.locals);
        let sum = locals.find_map(|local| model.inner_loops.iter().find(|each| each.index == *local))?;
        let [end] = &sum.above[..] else { return None };
        sum.from.iter().all(|from| statement.indices().all(|index| from.coefficient(index) == 0)).then(|| end.clone())
    };
    let ends: Vec<Linear> = model.statements.iter().map(end_of).collect::<Option<_>>()?;
    [1, -1].into_iter().find_map(|sign: i128| {
        let time = |(number, statement): (usize, &Statement)| {
            [&[ends[number].clone(), (sign * number as i128).into()], &statement.time[..]].concat()
        };
        dependences.order(model.statements.iter().enumerate().map(time).collect())
    })
}

impl<'a> Blocks<'a> {
    pub fn new(
        dependences: &'a Dependences<'a>,
        kernels: &mut Kernels,
        target: Target,
        tuning: Tuning,
        values: &Values,
    ) -> Option<Self> {
        let elements: Vec<Vec<Linear>> =
            dependences.model.statements.iter().map(|each| each.element()).collect::<Option<_>>()?;
        let position = |dim: usize, sign: i128| elements.iter().map(|element| &element[dim] * sign).collect::<Vec<_>>();
        if (0..2).all(|dim| dependences.is_level(&position(dim, 1))) {
            return None;
        }
        let cut = |dim| [1, -1].into_iter().find_map(|sign| Some((sign, dependences.cut(position(dim, sign))?)));
        let ((down, rows), (across, columns)) = (cut(0)?, cut(1)?);
        let (signs, cuts) = ([down, across], vec![rows, columns]);
        let mut sums = Accumulation::all(dependences, signs, values);
        sums.truncate(MOST_SUMS);
        let shape = Shape::for_steps(sums.iter().map(|sum| &sum.step), target)?;
        let stored = sums.iter().filter(|sum| sum.carrier.is_none());
        let starts: Vec<(usize, Var)> =
            stored.map(|sum| Some((sum.number, sum.step_index()?))).collect::<Option<_>>()?;
        let order = by_last_step(dependences).unwrap_or_else(|| dependences.source_order());
        let scan = Scan::starting_at(dependences, order, &cuts, 0, &starts)?;

        let unit = [i128::from(shape.rows), shape.columns().into()];
        let multiple = |least: i128, unit: i128| unit * (least / unit).max(1);
        let part = [0, 1].map(|dim| if tuning.is_forced() { unit[dim] } else { multiple(PART[dim], unit[dim]) });
        let tile =
            part.map(|part| tuning.forced_size.map_or(multiple(TILE, part), |size| part * i128::from(size.min(8))));
        let depth = tuning.forced_size.map_or(DEPTH, |size| DEPTH.min(i128::from(size) + 2));
        let name = |sum: Accumulation<'a>| {
            let kernel = kernels.name(&sum.step, shape, sum.sources[0].loc);
            (sum, kernel)
        };
        Some(Self { signs, cuts, sums: sums.into_iter().map(name).collect(), scan, shape, tuning, part, tile, depth })
    }

    fn whole(&self, coder: &mut Coder) -> [Span; 2] {
        [0, 1].map(|dim| coder.hull((0..coder.model.statements.len()).map(|number| self.cuts[dim].of(number))))
    }

    fn run_tile(&self, coder: &mut Coder, tile: &[Span; 2], work: &[Panels]) {
        for ((sum, _), panels) in self.sums.iter().zip(work) {
            self.start_totals(coder, sum, panels, tile);
        }
        let counts = [0, 1].map(|dim| coder.pieces(tile[dim].length(), self.part[dim]));
        // Job -1 is the whole tile, so that one copy of the packing serves both sizes.
        let (jobs, none) = (Span::new(-1, coder.times(&counts[0], &counts[1])), coder.index(0));
        coder.repeat(OpKind::ORDERED_FOR, &jobs, &vec![none; 2 * work.len()], |coder, job, by_tile| {
            let (is_tile, number) = (Formula::lt(&job, 0), coder.max(job, 0));
            let area = [(0, BinaryOp::Quotient), (1, BinaryOp::Remainder)].map(|(dim, op)| {
                let number = coder.apply(op, &number, &counts[1]);
                let part = coder.piece(&tile[dim], number, &self.part[dim].into());
                let end = coder.min(part.to, &tile[dim].to);
                Span::new(part.from, coder.choose(&is_tile, &tile[dim].to, end))
            });
            let before: Vec<Span> =
                by_tile.chunks(2).map(|ends| Span::new(coder.name(ends[0]), coder.name(ends[1]))).collect();
            let advance =
                |n: usize| self.advance(coder, (&self.sums[n].0, &self.sums[n].1), &work[n], [tile, &area], &before[n]);
            let done: Vec<Span> = (0..work.len()).map(advance).collect();
            let is_tile = coder.test(&is_tile);
            let keep = |coder: &mut Coder| {
                done.iter().flat_map(|span| [coder.compute(&span.from), coder.compute(&span.to)]).collect()
            };
            coder.if_else(is_tile, keep, |coder| {
                self.finish_part(coder, [tile, &area], work, &done);
                by_tile.to_vec()
            })
        });
    }

    /// Where an element's total is.
    fn slot(&self, tile: &[Span; 2], [row, column]: [&Linear; 2]) -> Linear {
        (row - &tile[0].from) * self.tile[1] + column - &tile[1].from
    }

    /// Runs `body` with the subscripts and the slot of each element of `area` that a stored sum's array has.
    fn each_element(
        &self,
        coder: &mut Coder,
        array: Value,
        [tile, area]: [&[Span; 2]; 2],
        body: impl FnOnce(&mut Coder, &[Value], Value),
    ) {
        let extent = coder.extent(array);
        let [rows, columns] = [0, 1].map(|dim| coder.meet(&area[dim], &extent[dim].scaled(self.signs[dim])));
        coder.each(OpKind::ORDERED_FOR, &rows, |coder, row| {
            coder.each(OpKind::INDEPENDENT_FOR, &columns, |coder, column| {
                let subscripts = coder.compute_all(&[&row * self.signs[0], &column * self.signs[1]]);
                let slot = coder.compute(self.slot(tile, [&row, &column]));
                body(coder, &subscripts, slot);
            });
        });
    }

    fn start_totals(&self, coder: &mut Coder, sum: &Accumulation, panels: &Panels, tile: &[Span; 2]) {
        let Some(carrier) = sum.carrier else {
            let array = sum.array();
            return self.each_element(coder, array, [tile, tile], |coder, subscripts, slot| {
                let element = coder.load(array, subscripts);
                coder.store(panels.totals, &[slot], &element);
            });
        };
        let initial = sum.statement.ops[carrier].operands[3];
        let ops: Vec<Op> = slice(&sum.sources, &[initial]).into_iter().cloned().collect();
        let initial = coder.instantiate(sum.statement, &ops, &[]).get(initial);
        coder.each(OpKind::INDEPENDENT_FOR, &Span::new(0, tile[0].length() * self.tile[1]), |coder, slot| {
            let slot = coder.compute(slot);
            coder.store(panels.totals, &[slot], &[initial]);
        });
    }

    /// Takes the steps that all of `area` can take, besides those that are done, and gives those that are done then.
    fn advance(
        &self,
        coder: &mut Coder,
        (sum, kernel): (&Accumulation, &Symbol),
        panels: &Panels,
        [tile, area]: [&[Span; 2]; 2],
        done: &Span,
    ) -> Span {
        let (steps, can_take) = sum.shared_steps(coder, area);
        let is_first = Formula::ge(&done.from, &done.to);
        let done =
            Span::new(coder.choose(&is_first, &steps.from, &done.from), coder.choose(&is_first, &steps.from, &done.to));
        let can_take = can_take & Formula::le(&steps.from, &done.from) & Formula::le(&done.to, &steps.to);
        let steps =
            Span::new(coder.choose(&can_take, steps.from, &done.from), coder.choose(&can_take, steps.to, &done.to));
        let corner = self.slot(tile, [&area[0].from, &area[1].from]);
        coder.each(OpKind::ORDERED_FOR, &Span::new(0, if sum.is_prefix { 1 } else { 2 }), |coder, side| {
            let is_later = Formula::eq(side, 0);
            let new = Span::new(
                coder.choose(&is_later, &done.to, &steps.from),
                coder.choose(&is_later, &steps.to, &done.from),
            );
            coder.each_piece(&new, &self.depth.into(), |coder, chunk| {
                panels.accumulate(coder, (sum, kernel), [&area[0], &area[1], &chunk], (&corner, self.tile[1]));
            });
        });
        steps
    }

    fn finish_part(&self, coder: &mut Coder, [tile, area]: [&[Span; 2]; 2], work: &[Panels], done: &[Span]) {
        let sums = || self.sums.iter().map(|(sum, _)| sum).zip(work).zip(done);
        let mut starts = Vec::new();
        for ((sum, panels), done) in sums().filter(|((sum, _), _)| sum.carrier.is_none()) {
            let has_changed = coder.test(&Formula::lt(&done.from, &done.to));
            coder.when(has_changed, |coder| {
                self.each_element(coder, sum.array(), [tile, area], |coder, subscripts, slot| {
                    let total = coder.load(panels.totals, &[slot]);
                    coder.store(sum.array(), subscripts, &total);
                });
            });
            starts.push(done.to.clone());
        }
        self.scan.write_from(coder, area, &starts, &|coder, number, point| {
            let found = sums().find_map(|((sum, panels), done)| {
                Some((sum, sum.carrier.filter(|_| sum.number == number)?, panels, done))
            });
            let Some((sum, carrier, panels, done)) = found else { return write_plainly(coder, number, point) };
            let position = [0, 1].map(|dim| at(point, self.cuts[dim].of(number)));
            let slot = coder.compute(self.slot(tile, position.each_ref()));
            let total = coder.load(panels.totals, &[slot])[0];
            let ops = with_steps_left(coder, sum, carrier, total, done);
            coder.instantiate(sum.statement, &ops, point);
        });
    }
}

/// The statement's operations, with a sum that starts from `total` and leaves out the steps that are done.
fn with_steps_left(coder: &mut Coder, sum: &Accumulation, carrier: usize, mut total: Value, done: &Span) -> Vec<Op> {
    let (ops, [from, to]) = (&sum.statement.ops, [coder.compute(&done.from), coder.compute(&done.to)]);
    let (whole, builder) = (&ops[carrier], coder.builder());
    let &[lo, hi, step, _] = &whole.operands[..] else { return ops.clone() };
    builder.open();
    if !sum.is_prefix {
        let (end, types) = (builder.binary(BinaryOp::Min, hi, from), [builder.type_of(total)]);
        total = builder.op(OpKind::ORDERED_FOR, &[lo, end, step, total], &types, whole.regions.clone())[0];
    }
    let start = builder.binary(BinaryOp::Max, lo, to);
    builder.push(Op { kind: OpKind::ORDERED_FOR, operands: vec![start, hi, step, total], ..whole.clone() });
    [&ops[..carrier], &builder.close(Vec::new(), Vec::new()).ops, &ops[carrier + 1..]].concat()
}

impl Plan for Blocks<'_> {
    fn describe(&self) -> String {
        let (rows, columns) = (self.shape.rows, self.shape.columns());
        format!(
            "tiled, in wavefronts that run on all threads; most steps of its sums run as matrix products, {rows} by {columns} totals in registers"
        )
    }

    fn applies(&self, coder: &mut Coder) -> Formula {
        let (whole, extent) = (self.whole(coder), coder.extent(self.sums[0].0.array()));
        let least = if self.tuning.is_forced() { 1 } else { SMALLEST_SIDE };
        // A statement with no instances can widen the box without limit.
        Formula::and(
            whole
                .iter()
                .zip(extent)
                .map(|(span, held)| Formula::in_range(span.length(), least, held.length() * 4 + 64)),
        )
    }

    fn write(&self, coder: &mut Coder) -> Vec<Value> {
        let whole = self.whole(coder);
        let counts = [0, 1].map(|dim| coder.pieces(whole[dim].length(), self.tile[dim]));
        let cost = Linear::constant(self.tile[0] * self.tile[1] * 64);
        coder.each_wave(&counts, &cost, |coder, numbers| {
            let tile = [0, 1].map(|dim| {
                let piece = coder.piece(&whole[dim], &numbers[dim], &self.tile[dim].into());
                coder.meet(&piece, &whole[dim])
            });
            let allocate =
                |(sum, _): &(Accumulation, Symbol)| Panels::new(coder, sum, self.shape, self.tile, self.depth);
            let work: Vec<Panels> = self.sums.iter().map(allocate).collect();
            self.run_tile(coder, &tile, &work);
        });
        Vec::new()
    }
}
