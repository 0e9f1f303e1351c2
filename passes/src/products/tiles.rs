//! Runs a product tile by tile. The loops are those of Goto and van de Geijn, but each thread has tiles of its own:
//!
//! ```text
//! parallel for each tile
//!   for each slab of steps             pack the right side, for the last-level cache
//!     for each band of rows            pack the left side, for the second; the first slab starts the totals
//!       for each panel of columns      it stays in the first-level cache
//!         for each panel of rows       the kernel
//!       after the last slab            the epilogue
//! ```
//!
//! Every total takes its steps in the order of the source, wherever tiles and slabs are cut.

use tessera_dialects::{Build, Builder, Comparison, OpKind, Symbol, Type, Value};

use super::axis::Axis;
use super::kernel::{Block, Cursor, Shape};
use super::nest::{Nest, Replay, bits, inputs};
use super::pack::Side;
use super::product::{Blocked, Product};
use super::spans::{LIMIT, Spans};
use crate::terms::{Range, Term, Terms, term};

/// For one operand on each side.
const SLAB_STEPS: i64 = 256;
const BAND_BYTES: i64 = 192 << 10;
const TILE_ROW_BYTES: i64 = 4 << 10;
const BANDS_IN_TILE: i64 = 4;
/// Below these the plain loops are as fast.
const FEWEST_LINES: i64 = 6;
const FEWEST_STEPS: i64 = 8;
pub const LEAST_WORK: i64 = 16_384;

pub struct Tiling<'a> {
    nest: &'a Nest<'a>,
    product: &'a Product<'a>,
    shape: Shape,
    kernels: Vec<Symbol>,
    batch: Axis,
    rows: Axis,
    columns: Axis,
    depths: Vec<Axis>,
    /// The steps of all an element's sums.
    steps: Value,
}

/// What a thread works in.
struct Workspace<'a> {
    sums: Vec<Buffers<'a>>,
    pitch: Value,
    /// Whether the totals of a band are done with before the next, so that all bands can use the same room.
    is_one_pass: Value,
}

struct Buffers<'a> {
    totals: Vec<Value>,
    left: Side<'a>,
    right: Side<'a>,
    fixed: Vec<Value>,
}

/// Some rows and columns.
#[derive(Clone, Copy)]
struct Area {
    rows: Range,
    columns: Range,
}

/// A band of a tile, and where its totals start.
#[derive(Clone, Copy)]
struct Band {
    area: Area,
    start: Value,
    pitch: Value,
}

impl Band {
    fn totals<'a>(&self, arrays: &'a [Value], row: Value, column: Value) -> Cursor<'a> {
        let row_start = (term(row) - self.area.rows.from) * self.pitch + self.start - self.area.columns.from;
        Cursor { arrays, at: row_start + column }
    }
}

impl<'a> Tiling<'a> {
    /// Also gives the condition under which tiles are both right and worth it.
    pub fn new(
        builder: &mut Builder,
        (nest, product): (&'a Nest<'a>, &'a Product<'a>),
        shape: Shape,
        kernels: Vec<Symbol>,
    ) -> (Self, Value) {
        let mut spans = Spans::new(nest);
        let [batch, rows, columns] =
            [&product.batch, &product.rows, &product.columns].map(|x| Axis::new(builder, x, &mut spans));
        let depths: Vec<Axis> =
            product.sums.iter().map(|each| Axis::new(builder, &each.sum.depth, &mut spans)).collect();
        product.require(builder, &mut spans);
        let steps = builder.compute(depths.iter().fold(term(0), |all, depth| all + depth.size).min(LIMIT));
        let work = (term(rows.size) * columns.size).min(LIMIT) * steps;
        spans.conditions.extend([
            builder.test(rows.size, Comparison::Ge, FEWEST_LINES),
            builder.test(columns.size, Comparison::Ge, FEWEST_LINES.max(shape.lanes())),
            builder.test(steps, Comparison::Ge, FEWEST_STEPS),
            builder.test(work, Comparison::Ge, LEAST_WORK),
        ]);
        let condition = builder.all(&spans.conditions);
        (Tiling { nest, product, shape, kernels, batch, rows, columns, depths, steps }, condition)
    }

    fn element_bytes(&self) -> i64 {
        self.product.sums.iter().map(|each| each.step.widest_bytes().into()).fold(1, i64::max)
    }

    fn band_rows(&self) -> i64 {
        BAND_BYTES / SLAB_STEPS / self.element_bytes().max(4) / self.shape.rows * self.shape.rows
    }

    fn slab_steps(&self, sum: usize) -> i64 {
        let step = &self.product.sums[sum].step;
        SLAB_STEPS / step.left.len().max(step.right.len()).max(1) as i64
    }

    pub fn run(&self, builder: &mut Builder) {
        let replay = Replay::new(self.nest);
        if self.product.batch.is_empty() {
            return self.share_tiles(builder, &replay);
        }
        let all = builder.range(0, self.batch.size);
        let each = &mut |builder: &mut Builder, replay: &mut Replay<'a>, _| self.share_tiles(builder, replay);
        self.batch.each(builder, OpKind::INDEPENDENT_FOR, all, &replay, each);
    }

    fn share_tiles(&self, builder: &mut Builder, replay: &Replay<'a>) {
        // The tiles of a triangle differ in cost, so it takes more of them to keep the threads level.
        let bands = if self.product.is_ragged(self.nest) { BANDS_IN_TILE / 2 } else { BANDS_IN_TILE };
        let (tallest, widest) = (self.band_rows() * bands, TILE_ROW_BYTES / self.element_bytes().max(4));
        let rows = [term(self.rows.size), term(self.shape.rows), term(tallest)];
        let columns = [term(self.columns.size), term(self.shape.columns()), term(widest)];
        let arguments: Vec<Value> =
            rows.into_iter().chain(columns).chain([term(self.steps)]).map(|x| builder.compute(x)).collect();
        let choose = OpKind::Runtime { name: "tile_size".to_owned(), pure: true };
        let size = builder.op(choose, &arguments, &[Type::I64, Type::I64], Vec::new());
        let (height, width) = (size[0], size[1]);
        let across = builder.compute(term(self.columns.size).div_ceil(width));
        let cost = (term(height) * width * self.steps / self.shape.lanes() + 1).min(LIMIT);
        builder.share(term(self.rows.size).div_ceil(height) * across, cost, |builder, tiles| {
            let mut replay = replay.clone();
            let space = self.workspace(builder, &mut replay, height, width);
            builder.each(OpKind::ORDERED_FOR, tiles, |builder, tile| {
                let (rows, columns) = (builder.range(0, self.rows.size), builder.range(0, self.columns.size));
                let rows = builder.part(rows, term(tile) / across, height);
                let columns = builder.part(columns, term(tile) % across, width);
                self.trimmed(builder, Area { rows, columns }, |builder, tile| {
                    (0..self.depths.len()).for_each(|sum| self.run_sum(builder, &replay, &space, sum, tile));
                });
            });
        });
    }

    fn workspace(&self, builder: &mut Builder, replay: &mut Replay, height: Value, width: Value) -> Workspace<'_> {
        let band = builder.compute(term(height).min(self.band_rows()));
        // An odd number of panels keeps the rows of totals out of each other's cache sets.
        let pitch = builder.compute(term(width) | self.shape.columns());
        let longest_pass = if self.depths.len() == 1 { self.slab_steps(0) } else { 0 };
        let is_one_pass = builder.test(self.steps, Comparison::Le, longest_pass);
        let rows = builder.select(is_one_pass, band, height);
        let buffers = |(sum, (Blocked { sum: totals, operands, .. }, depth)): (usize, (&'a Blocked, _))| {
            let depth: &Axis = depth;
            let slab = builder.compute(term(depth.size).min(self.slab_steps(sum)));
            let zeroed = !self.starts_evenly(sum);
            let (left, right) = ((&operands.left[..], self.shape.rows), (&operands.right[..], self.shape.columns()));
            Buffers {
                totals: totals.totals.iter().map(|x| builder.workspace(x.old, term(rows) * pitch, zeroed)).collect(),
                left: Side::new(builder, replay, [&self.rows, depth], left, [band, slab]),
                right: Side::new(builder, replay, [&self.columns, depth], right, [width, slab]),
                fixed: replay.values(builder, &operands.fixed),
            }
        };
        let sums = self.product.sums.iter().zip(&self.depths).enumerate().map(buffers).collect();
        Workspace { sums, pitch, is_one_pass }
    }

    fn spans_over(&self, builder: &mut Builder, area: Area) -> Spans<'a> {
        let mut spans = Spans::new(self.nest);
        self.rows.confine(builder, area.rows, &mut spans);
        self.columns.confine(builder, area.columns, &mut spans);
        spans
    }

    /// Runs `body` on the area without the panels of columns that none of its rows has, unless nothing is left.
    fn trimmed(&self, builder: &mut Builder, area: Area, body: impl FnOnce(&mut Builder, Area)) {
        if self.nest.bounds_depend(&self.product.columns) == 0 {
            return body(builder, area);
        }
        let hull = self.spans_over(builder, area).hull(builder, self.columns.level());
        let (first, unit) = (self.columns.first(), self.shape.columns());
        let from = ((term(hull.from) - first) / unit * unit).max(area.columns.from);
        let columns = builder.range(from, (term(hull.to) - first).min(area.columns.to));
        let is_left = builder.compare(Comparison::Lt, columns.from, columns.to);
        builder.when(is_left, |builder| body(builder, Area { columns, ..area }));
    }

    fn has_ragged_depth(&self, sum: usize) -> bool {
        self.nest.bounds_depend(&self.product.sums[sum].sum.depth) != 0
    }

    /// Among `steps`: where those that some element of the area takes start, where those that all take start and end,
    /// and where the former end.
    fn taken_steps(&self, builder: &mut Builder, sum: usize, area: Area, steps: Range) -> [Value; 4] {
        let (mut spans, depth) = (self.spans_over(builder, area), &self.depths[sum]);
        let (lo, hi) = (spans.of(builder, depth.level().lo), spans.of(builder, depth.level().hi));
        let mut within = |index: Value, least: Value, most: Value| {
            builder.compute((term(index) - depth.first()).min(most).max(least))
        };
        let start = within(lo.least, steps.from, steps.to);
        let end = within(hi.most, start, steps.to);
        let all_start = within(lo.most, start, end);
        [start, all_start, within(hi.least, all_start, end), end]
    }

    fn run_sum(&self, builder: &mut Builder, replay: &Replay<'a>, space: &Workspace, sum: usize, tile: Area) {
        let (buffers, mut steps) = (&space.sums[sum], builder.range(0, self.depths[sum].size));
        if self.has_ragged_depth(sum) {
            let [from, .., to] = self.taken_steps(builder, sum, tile, steps);
            steps = Range { from, to };
        }
        let slabs = builder.compute(steps.length().div_ceil(self.slab_steps(sum)).max(1));
        let slab_steps = builder.compute(steps.length().div_ceil(slabs));
        builder.times(slabs, |builder, slab| {
            let steps = builder.part(steps, slab, slab_steps);
            buffers.right.pack(builder, replay, tile.columns, steps);
            builder.times(tile.rows.length().div_ceil(self.band_rows()), |builder, band| {
                let area = Area { rows: builder.part(tile.rows, band, self.band_rows()), ..tile };
                let own = builder.range(0, term(band) * self.band_rows() * space.pitch);
                let band =
                    Band { area, start: builder.select(space.is_one_pass, own.from, own.to), pitch: space.pitch };
                let is_first = builder.test(slab, Comparison::Eq, 0);
                builder.when(is_first, |builder| self.start_totals(builder, replay, sum, &buffers.totals, band));
                self.trimmed(builder, area, |builder, _| {
                    buffers.left.pack(builder, replay, area.rows, steps);
                    self.run_blocks(builder, replay, (sum, buffers), band, steps);
                });
                if sum + 1 == self.depths.len() {
                    let is_last = builder.test(term(slab) + 1, Comparison::Eq, slabs);
                    builder.when(is_last, |builder| self.finish(builder, replay, space, band));
                }
            });
        });
    }

    fn run_blocks(
        &self,
        builder: &mut Builder,
        replay: &Replay<'a>,
        (sum, buffers): (usize, &Buffers),
        band: Band,
        steps: Range,
    ) {
        let (shape, Area { rows, columns }) = (self.shape, band.area);
        builder.times(columns.length().div_ceil(shape.columns()), |builder, across| {
            let columns = builder.part(columns, across, shape.columns());
            builder.times(rows.length().div_ceil(shape.rows), |builder, down| {
                let area = Area { rows: builder.part(rows, down, shape.rows), columns };
                let block = Block {
                    totals: band.totals(&buffers.totals, area.rows.from, columns.from),
                    pitch: band.pitch,
                    left: buffers.left.panel(down, steps),
                    right: buffers.right.panel(across, steps),
                    fixed: &buffers.fixed,
                };
                self.trimmed(builder, area, |builder, _| {
                    if self.has_ragged_depth(sum) {
                        self.run_ragged_block(builder, replay, (sum, &block), area, steps);
                    } else {
                        block.call(builder, &self.kernels[sum], steps.length());
                    }
                });
            });
        });
    }

    /// The kernel runs the steps that all the block's elements take. Before and after it, each element is masked:
    /// padding the operands with zeros would turn an infinity outside the triangle into a NaN.
    fn run_ragged_block(
        &self,
        builder: &mut Builder,
        replay: &Replay<'a>,
        (sum, block): (usize, &Block),
        area: Area,
        steps: Range,
    ) {
        let [start, all_start, all_end, end] = self.taken_steps(builder, sum, area, steps);
        let at = |step: Value| block.advanced(term(step) - steps.from, self.shape);
        builder.times(2, |builder, round| {
            let is_before = builder.test(round, Comparison::Eq, 0);
            let fringe = Range {
                from: builder.select(is_before, start, all_end),
                to: builder.select(is_before, all_start, end),
            };
            builder.each(OpKind::ORDERED_FOR, fringe, |builder, step| {
                self.run_masked_step(builder, replay, (sum, &at(step)), area, step);
            });
            let conditions = [is_before, builder.compare(Comparison::Lt, all_start, all_end)];
            let has_common_steps = builder.all(&conditions);
            builder.when(has_common_steps, |builder| {
                at(all_start).call(builder, &self.kernels[sum], term(all_end) - all_start);
            });
        });
    }

    fn run_masked_step(
        &self,
        builder: &mut Builder,
        replay: &Replay<'a>,
        (sum, block): (usize, &Block),
        area: Area,
        step: Value,
    ) {
        let (depth, width) = (&self.depths[sum], builder.range(0, self.shape.columns()));
        let index = builder.compute(term(depth.first()) + step);
        builder.times(area.rows.length(), |builder, row| {
            let row_index = builder.compute(term(self.rows.first()) + area.rows.from + row);
            let left = block.left.plus(row).get(builder);
            builder.each(OpKind::INDEPENDENT_FOR, width, |builder, column| {
                let column_index = builder.compute(term(self.columns.first()) + area.columns.from + column);
                let mut replay = replay.at(self.rows.level(), row_index).at(self.columns.level(), column_index);
                let bounds = replay.values(builder, &[depth.level().lo, depth.level().hi]);
                let sides = [
                    builder.compare(Comparison::Le, bounds[0], index),
                    builder.compare(Comparison::Lt, index, bounds[1]),
                ];
                let (is_taken, place) = (builder.all(&sides), block.totals.plus(term(row) * block.pitch + column));
                let (old, right) = (place.get(builder), block.right.plus(column).get(builder));
                let new = self.product.sums[sum].step.apply(builder, [&old[..], &left, &right, block.fixed].concat());
                let kept: Vec<Value> =
                    new.iter().zip(old).map(|(new, old)| builder.select(is_taken, *new, old)).collect();
                place.set(builder, &kept);
            });
        });
    }

    /// Whether all totals start from the same values.
    fn starts_evenly(&self, sum: usize) -> bool {
        self.nest.depends(&self.product.sums[sum].sum.of_totals(|total| total.initial)) & !bits(&self.product.batch)
            == 0
    }

    /// Visits the band's elements. `early` are computed once for each row, as far as they can be.
    fn each_element(
        &self,
        builder: &mut Builder,
        replay: &Replay<'a>,
        (area, early): (Area, &[Value]),
        visit: &mut dyn FnMut(&mut Builder, &mut Replay<'a>, Value, Value),
    ) {
        self.rows.each(builder, OpKind::ORDERED_FOR, area.rows, replay, &mut |builder, replay, row| {
            replay.prepare(builder, early);
            let columns = self.columns.visited(builder, area.columns, replay);
            let each =
                &mut |builder: &mut Builder, replay: &mut Replay<'a>, column| visit(builder, replay, row, column);
            self.columns.each(builder, OpKind::INDEPENDENT_FOR, columns, replay, each);
        });
    }

    fn start_totals(&self, builder: &mut Builder, replay: &Replay<'a>, sum: usize, totals: &[Value], band: Band) {
        let initial = self.product.sums[sum].sum.of_totals(|total| total.initial);
        if !self.starts_evenly(sum) {
            return self.each_element(builder, replay, (band.area, &[]), &mut |builder, replay, row, column| {
                let initial = replay.values(builder, &initial);
                band.totals(totals, row, column).set(builder, &initial);
            });
        }
        let rows: Term = band.area.rows.length().div_ceil(self.shape.rows) * self.shape.rows;
        let all = builder.range(band.start, rows * band.pitch + band.start);
        for (array, value) in totals.iter().zip(replay.clone().values(builder, &initial)) {
            builder.fill(*array, all, value);
        }
    }

    fn finish(&self, builder: &mut Builder, replay: &Replay<'a>, space: &Workspace, band: Band) {
        let Product { epilogue, sums, .. } = self.product;
        let mut early: Vec<Value> = epilogue.iter().flat_map(|op| inputs(op)).collect();
        early.retain(|value| self.nest.between.iter().any(|op| op.results.contains(value)));
        self.each_element(builder, replay, (band.area, &early), &mut |builder, replay, row, column| {
            for (Blocked { sum, .. }, buffers) in sums.iter().zip(&space.sums) {
                let totals = band.totals(&buffers.totals, row, column).get(builder);
                sum.bind_results(builder, replay, &totals);
            }
            epilogue.iter().for_each(|op| replay.run(builder, op));
        });
    }
}
