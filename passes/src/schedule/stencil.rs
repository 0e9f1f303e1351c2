//! Tiles a loop whose steps read near the elements that they write, across those steps.
//!
//! The steps are taken in blocks. Where the sides can lean both ways, a block is cut into shrinking trapezoids, which
//! run at once, and then the growing ones between them:
//!
//! ```text
//! step ^   1 / 0 \ 1 1 / 0 \ 1
//!      |    / 0 0 \ 1 / 0 0 \
//!      +--------------------> first axis
//! ```
//!
//! A sweep's sides lean only one way, so its threads take different steps and follow each other along the first axis.
//! Either way, a thread goes through its part in parallelograms that fit its cache.

use tessera_dialects::{Build, Op, OpKind, Substitution, Value};
use tessera_presburger::{Formula, Linear};

use super::code::{Coder, Span};
use super::model::Model;
use super::proofs::{Cut, Dependences, Order};
use super::rotation::Rotation;
use super::scan::Scan;
use super::skew::{Frame, Skewed};
use super::slopes::Side;
use super::{Plan, Tuning};

/// In instances. Less work does not repay the second buffer, and fewer points do not repay a second thread.
const LEAST_WORK: i128 = 1 << 12;
const LEAST_SHARED_POINTS: i128 = 1 << 13;
/// A sweep with a shorter side than this has too few points on a diagonal.
const SHORTEST_DIAGONAL: i128 = 24;
const STEEPEST_SKEW: i128 = 3;
/// The size of a tile along the last axis, and along those between it and the first.
const WIDTH: i128 = 768;
const MIDDLE_SIDE: i128 = 12;

pub struct Stencil<'a> {
    model: &'a Model,
    rotation: &'a Rotation,
    tuning: Tuning,
    /// What each statement writes.
    elements: Vec<Vec<Linear>>,
    /// Without tiles, the loop only gains its second buffer.
    tiles: Option<Tiles<'a>>,
}

struct Tiles<'a> {
    frame: Frame,
    is_skewed: bool,
    /// With its axis. The first axis has one.
    sides: Vec<(usize, Side)>,
    mirrored: Option<Side>,
    scan: Scan<'a>,
}

/// The element that each statement writes, if all have one rank and none depends on the step.
pub fn elements(model: &Model) -> Option<Vec<Vec<Linear>>> {
    let elements: Vec<Vec<Linear>> = model.statements.iter().map(|each| each.element()).collect::<Option<_>>()?;
    let (rank, step) = (elements[0].len(), model.statements[0].loops.first()?.index);
    let is_alike = |element: &Vec<Linear>| element.len() == rank && element.iter().all(|x| x.coefficient(step) == 0);
    (elements.iter().all(is_alike) && model.deepest().loops.len() == rank + 1).then_some(elements)
}

impl<'a> Stencil<'a> {
    pub fn new(dependences: &'a Dependences<'a>, rotation: &'a Rotation, tuning: Tuning) -> Option<Self> {
        let (model, elements) = (dependences.model, elements(dependences.model)?);
        let tiles = dependences
            .all
            .iter()
            .any(|each| each.depth == 0)
            .then(|| Tiles::new(dependences, rotation, &elements))
            .flatten();
        (tiles.is_some() || !rotation.copied().is_empty()).then_some(Self { model, rotation, tuning, elements, tiles })
    }

    pub fn is_tiled(&self) -> bool {
        self.tiles.is_some()
    }

    fn steps(&self, coder: &Coder) -> Span {
        Span::new(coder.name(self.rotation.steps.operands[0]), coder.name(self.rotation.steps.operands[1]))
    }

    /// A box around the elements that are written.
    fn written(&self, coder: &mut Coder) -> Vec<Span> {
        (0..self.elements[0].len()).map(|dim| coder.hull(self.elements.iter().map(|element| &element[dim]))).collect()
    }

    /// The arrays that are worth storing by diagonals: those whose rows are read along rows.
    fn skewed_arrays(&self) -> Vec<Value> {
        let rank = self.elements[0].len();
        let is_aligned = |array: &Value| {
            self.model.statements.iter().zip(&self.elements).all(|(statement, element)| {
                statement.accesses.iter().filter(|access| access.array == *array).all(|access| {
                    let is_near = |(x, own): (&Option<Linear>, &Linear)| {
                        x.as_ref().is_some_and(|x| (x - own).as_constant().is_some())
                    };
                    access.subscripts.len() == rank && access.subscripts.iter().zip(element).all(is_near)
                })
            })
        };
        let is_skewed = self.tiles.as_ref().is_some_and(|tiles| tiles.is_skewed);
        self.model.arrays().into_iter().filter(|array| is_skewed && is_aligned(array)).collect()
    }
}

impl<'a> Tiles<'a> {
    fn new(dependences: &'a Dependences<'a>, rotation: &Rotation, elements: &[Vec<Linear>]) -> Option<Self> {
        let upright = Frame::upright(&dependences.model.deepest().directions()?);
        let is_in_place = rotation.rings().iter().all(|ring| ring.len() == 1);
        let by_diagonals = is_in_place.then(|| diagonal_order(dependences, elements, &upright)).flatten();
        let is_skewed = by_diagonals.is_some();
        // The model cannot read a filter such as `(i + j) % 2 == 0`, so its tiles would lose the source's vectors.
        let mut is_ordered = |op: &Op| matches!(op.kind, OpKind::For { independent: false, .. });
        let is_parallel = !rotation.steps.regions[0].any(&mut is_ordered);
        if is_parallel && !is_skewed && is_carried_innermost(dependences, upright.0.len()) {
            return None;
        }
        let (frame, order) = by_diagonals.unwrap_or_else(|| (upright, dependences.source_order()));
        let along = |axis: usize, sign: i128| {
            let position: Vec<Linear> = elements.iter().map(|element| frame.coordinate(axis, element) * sign).collect();
            Side::along(dependences, &position)
        };
        let mut sides = vec![(0, along(0, 1)?)];
        sides.extend((1..frame.0.len()).filter_map(|axis| Some((axis, along(axis, 1)?))));
        let mirrored = along(0, -1);
        let cuts: Vec<Cut> = sides.iter().map(|(_, side)| side).chain(&mirrored).map(|side| side.cut.clone()).collect();
        let scan = Scan::new(dependences, order, &cuts, 1)?;
        Some(Self { frame, is_skewed, sides, mirrored, scan })
    }
}

fn is_carried_innermost(dependences: &Dependences, rank: usize) -> bool {
    dependences.all.iter().any(|each| each.depth == rank && each.from == each.to)
}

/// An order in which the innermost loop is independent, if the source's is not.
fn diagonal_order(dependences: &Dependences, elements: &[Vec<Linear>], upright: &Frame) -> Option<(Frame, Order)> {
    let (statements, rank) = (&dependences.model.statements, upright.0.len());
    if !is_carried_innermost(dependences, rank) {
        return None;
    }
    (1..=STEEPEST_SKEW).find_map(|factor| {
        let frame = upright.skewed(factor)?;
        let time = |(number, element): (usize, &Vec<Linear>)| {
            let mut time = vec![statements[number].loops[0].index.into()];
            time.extend((0..rank).map(|axis| frame.coordinate(axis, element)));
            time.insert(rank, Linear::constant(number as i128));
            time
        };
        let order = dependences.order(elements.iter().enumerate().map(time).collect())?;
        (0..statements.len())
            .all(|number| dependences.is_independent(&order, rank + 1, &[number]))
            .then_some((frame, order))
    })
}

impl Plan for Stencil<'_> {
    fn describe(&self) -> String {
        let buffers = if self.model.rings.iter().any(|ring| ring.len() > 1) {
            "its steps take buffers in turn"
        } else {
            "its steps work in place"
        };
        match &self.tiles {
            None => buffers.to_owned(),
            Some(Tiles { mirrored: Some(_), .. }) => format!("tiled across its steps, in trapezoids that run on all threads; {buffers}"),
            Some(Tiles { is_skewed: false, .. }) => format!("skewed and tiled across its steps, in wavefronts that run on all threads; {buffers}"),
            Some(_) => "skewed and tiled across its steps, in wavefronts that run on all threads; its arrays are stored by diagonals".to_owned(),
        }
    }

    fn applies(&self, coder: &mut Coder) -> Formula {
        let (steps, written) = (self.steps(coder), self.written(coder));
        let (points, steps) = (coder.volume(&written), coder.min(steps.length(), 64));
        let work = coder.times(&points, &steps);
        let mut needs = vec![self.rotation.fits(coder), Formula::ge(&steps, 1), Formula::ge(points, 1)];
        // A statement with no instances can widen the box without limit.
        let stored =
            self.model.statements.iter().filter_map(|statement| self.rotation.stand_in(statement.write()?.array));
        for array in stored.take(1) {
            let extent = coder.extent(array);
            needs.extend(
                written.iter().zip(extent).map(|(span, whole)| Formula::le(span.length(), whole.length() * 4 + 64)),
            );
        }
        if self.tuning.is_forced() {
            return Formula::and(needs);
        }
        let skewed: Vec<Value> =
            self.skewed_arrays().iter().filter_map(|array| self.rotation.stand_in(*array)).collect();
        for (arrays, passes) in [(self.rotation.copied(), 2), (skewed, 3)] {
            for array in arrays {
                let extent = coder.extent(array);
                needs.push(Formula::ge(&work, coder.volume(&extent) * passes - &work));
            }
        }
        if self.tiles.as_ref().is_some_and(|tiles| tiles.is_skewed) {
            needs.extend(written.iter().rev().take(2).map(|span| Formula::ge(span.length(), SHORTEST_DIAGONAL)));
        }
        Formula::and(needs) & Formula::ge(steps, 2) & Formula::ge(work, LEAST_WORK)
    }

    fn write(&self, coder: &mut Coder) -> Vec<Value> {
        let steps = self.steps(coder);
        let mut buffers = self.rotation.begin(coder, &steps);
        let Some(tiles) = &self.tiles else {
            let mut map: Substitution = coder.bound.clone();
            let mut op = self.rotation.steps.twin(&mut map, &mut coder.builder().values);
            op.operands.splice(3.., buffers.carried.iter().copied());
            let types = coder.builder().values.types_of(&buffers.carried);
            buffers.carried = coder.op(op.kind, &op.operands, &types, op.regions);
            return self.rotation.end(coder, buffers);
        };
        coder.bound.insert_all(self.rotation.carried(), &buffers.carried);
        let mut copies = Vec::new();
        for array in self.skewed_arrays() {
            let skewed = Skewed::of(coder, coder.bound.get(array), &tiles.frame);
            coder.layouts.insert(array, skewed.layout.clone());
            copies.push((array, skewed));
        }
        let (written, first) = (self.written(coder), coder.bound.get_all(self.rotation.carried()));
        let last = Run::new(coder, self, tiles, &written).all_steps(coder, &steps, &first);
        if copies.is_empty() {
            buffers.carried = last;
        }
        copies.iter().for_each(|(array, skewed)| skewed.finish(coder, self.model.is_written(*array)));
        self.rotation.end(coder, buffers)
    }
}

/// The sizes for one run of the loop.
struct Run<'a> {
    stencil: &'a Stencil<'a>,
    tiles: &'a Tiles<'a>,
    /// Along each side's axis: the positions, and the size of a tile.
    axes: Vec<(Span, Linear)>,
    is_shared: Formula,
    /// The cost of one step at one position of the first axis.
    slab_cost: Linear,
}

impl<'a> Run<'a> {
    fn new(coder: &mut Coder, stencil: &'a Stencil<'a>, tiles: &'a Tiles<'a>, written: &[Span]) -> Self {
        let (tuning, rank) = (stencil.tuning, written.len());
        let bytes = coder.point_bytes(rank);
        let budget = if rank == 1 { tuning.first_cache * 3 / 4 } else { tuning.second_cache / 2 } / bytes;
        let mut room = Linear::constant(budget);
        let mut axes = Vec::new();
        for axis in (0..rank).rev() {
            let span = tiles.frame.span(axis, written);
            let usual = match (rank - 1 - axis, axis) {
                (0, 0) => Linear::constant(budget.max(64) / 32 * 32),
                (0, _) => WIDTH.into(),
                (_, 0) => coder.max(&room, 4),
                _ => MIDDLE_SIDE.into(),
            };
            let has_side = tiles.sides.iter().any(|(cut_axis, _)| *cut_axis == axis);
            let is_whole = Formula::le(span.length() * 2, &usual * 3) | (!has_side).into();
            let length = coder.choose(&is_whole, span.length(), &usual);
            room = coder.pieces(room, length);
            let size = coder.choose(&is_whole, span.length() + (1 << 20), usual);
            axes.extend(has_side.then(|| (span, tuning.size(size))));
        }
        axes.reverse();
        let work: usize = stencil.model.deepest().ops.len();
        let slab_cost = coder.volume(&written[1..]) * (1 + work as i128 / 4);
        let is_shared = Formula::ge(coder.volume(written), LEAST_SHARED_POINTS) | tuning.is_forced().into();
        Self { stencil, tiles, axes, is_shared, slab_cost }
    }

    /// Gives the buffers as they are after the last step.
    fn all_steps(&self, coder: &mut Coder, steps: &Span, first: &[Value]) -> Vec<Value> {
        let (tuning, length, side) = (self.stencil.tuning, self.axes[0].0.length(), &self.tiles.sides[0].1);
        let tallest = if self.tiles.frame.0.len() == 1 { 256 } else { 32 };
        let least_tasks = coder.choose(&self.is_shared, 2 * tuning.cores, 1);
        let Some(mirrored) = &self.tiles.mirrored else {
            let height = coder.pieces(steps.length(), &least_tasks);
            let height = tuning.size(coder.min(height, tallest / 2));
            let block = coder.times(&height, &least_tasks);
            return self.each_block(coder, steps, &block, first, |coder, block, buffers| {
                self.wavefronts(coder, block, &height, buffers)
            });
        };
        let narrowing = (side.slope + mirrored.slope).max(1);
        let rounds = coder.pieces(&length, narrowing * tallest * 2 * tuning.cores);
        let rounds = coder.clamp(rounds, 2, 8);
        let tasks = coder.choose(&self.is_shared, rounds * tuning.cores, 1);
        let width = tuning.size(coder.pieces(length, tasks));
        let height = coder.pieces(&width - side.shift - mirrored.shift, narrowing);
        let height = coder.choose(&self.is_shared, height, tallest);
        let height = tuning.size(coder.clamp(height, 1, tallest));
        self.each_block(coder, steps, &height, first, |coder, block, buffers| {
            self.trapezoids(coder, block, &width, mirrored, buffers)
        })
    }

    fn each_block(
        &self,
        coder: &mut Coder,
        steps: &Span,
        height: &Linear,
        first: &[Value],
        body: impl FnOnce(&mut Coder, &Span, &[Value]),
    ) -> Vec<Value> {
        let count = coder.pieces(steps.length(), height);
        coder.repeat(OpKind::ORDERED_FOR, &Span::new(0, count), first, |coder, number, buffers| {
            let block = coder.piece(steps, number, height);
            let block = coder.meet(&block, steps);
            body(coder, &block, buffers);
            self.skip(coder, &block, buffers)
        })
    }

    /// The buffers as they are after these steps.
    fn skip(&self, coder: &mut Coder, steps: &Span, buffers: &[Value]) -> Vec<Value> {
        coder.repeat(OpKind::ORDERED_FOR, steps, buffers, |_, _, buffers| self.stencil.rotation.turned(buffers))
    }

    /// The values of a side's cut during some steps.
    fn reach(&self, number: usize, steps: &Span) -> Span {
        let side = &self.tiles.sides[number].1;
        self.axes[number].0.plus(&steps.scaled(side.slope)).plus(&Span::new(0, side.shift + 1))
    }

    /// A point is in piece `U` of the rising cut and in piece `V <= U` of the falling one. `U - V` is its phase.
    fn trapezoids(&self, coder: &mut Coder, block: &Span, width: &Linear, mirrored: &Side, buffers: &[Value]) {
        let (side, reach) = (&self.tiles.sides[0].1, self.reach(0, block));
        let spread = (block.length() - 1) * (side.slope + mirrored.slope) + side.shift + mirrored.shift;
        let margin = coder.choose(&self.is_shared, 0, &spread);
        let (width, whole) = (width + &margin * 2, Span::new(&reach.from - margin, &reach.to));
        let last_phase = coder.pieces(&spread, &width);
        let phases = Span::new(0, coder.choose(&self.is_shared, last_phase + 1, 1));
        let count = coder.pieces(self.axes[0].0.length(), &width);
        let area = coder.volume(&[Span::new(0, &width), block.clone()]);
        let cost = self.cost(coder, area);
        coder.each(OpKind::ORDERED_FOR, &phases, |coder, phase| {
            coder.each_at_once(&Span::new(0, &count + &phase), &cost, |coder, number| {
                let (rising, falling) =
                    (coder.piece(&whole, &number, &width), coder.piece(&whole, number - &phase, &width));
                let rising = Span::new(rising.from, coder.min(rising.to, &falling.to + spread));
                let falling = falling.scaled(-1).shifted(&block.from * (side.slope + mirrored.slope));
                let rising = coder.meet(&rising, &reach);
                self.parallelograms(coder, block, buffers, &rising, Vec::new(), Some(&falling));
            });
        });
    }

    fn wavefronts(&self, coder: &mut Coder, block: &Span, height: &Linear, buffers: &[Value]) {
        let (reach, tasks) = (self.reach(0, block), coder.pieces(block.length(), height));
        // Enough pieces that the threads spend little time waiting for the first and the last.
        let width = coder.pieces(reach.length(), &tasks * 16);
        let width = coder.choose(&self.is_shared, width, reach.length());
        let width = self.stencil.tuning.size(coder.clamp(width, 8, &self.axes[0].1));
        let (count, area) =
            (coder.pieces(reach.length(), &width), coder.volume(&[Span::new(0, &width), Span::new(0, height)]));
        let cost = self.cost(coder, area);
        coder.each_wave(&[tasks, count], &cost, |coder, [task, number]| {
            let (steps, piece) = (coder.piece(block, &task, height), coder.piece(&reach, number, &width));
            let (steps, buffers) =
                (coder.meet(&steps, block), self.skip(coder, &Span::new(&block.from, &steps.from), buffers));
            self.parallelograms(coder, &steps, &buffers, &piece, Vec::new(), None);
        });
    }

    fn cost(&self, coder: &mut Coder, slabs: Linear) -> Linear {
        let (slabs, each) = (coder.min(slabs, 1 << 30), coder.min(&self.slab_cost, 1 << 30));
        coder.times(slabs, each)
    }

    /// `tile` has the spans of the outer cuts, and `part` holds those of the next.
    fn parallelograms(
        &self,
        coder: &mut Coder,
        steps: &Span,
        buffers: &[Value],
        part: &Span,
        mut tile: Vec<Span>,
        falling: Option<&Span>,
    ) {
        coder.each_piece(part, &self.axes[tile.len()].1, |coder, piece| {
            tile.push(piece);
            if tile.len() < self.axes.len() {
                return self.parallelograms(coder, steps, buffers, &self.reach(tile.len(), steps), tile, falling);
            }
            tile.extend(falling.cloned());
            let rotation = self.stencil.rotation;
            coder.repeat(OpKind::ORDERED_FOR, steps, buffers, |coder, step, buffers| {
                let step = coder.compute(step);
                coder.bound.insert_all(&rotation.steps.regions[0].args, &[&[step], buffers].concat());
                self.tiles.scan.write(coder, &tile);
                rotation.turned(buffers)
            });
        });
    }
}
