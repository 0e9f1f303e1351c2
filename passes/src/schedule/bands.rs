//! Tiles any other nest along the outermost band that isl's scheduler finds for it, and moves the loop that goes along
//! rows to the inside.
//!
//! ```text
//! for j { for i { a[i, j] = f(a[i-1, j], a[i, j-1]) } }
//!   =>   for wave { parallel tile { for i in tile { for j in tile { .. } } } }
//! ```
//!
//! A band's functions are only proposals: each becomes a cut if the Omega test agrees.

use std::collections::{BTreeMap, BTreeSet};

use tessera_dialects::{BinaryOp, Value};
use tessera_isl::Affine;
use tessera_presburger::{Formula, Linear, Var};

use super::affine::primed;
use super::code::{Coder, Span};
use super::model::{Access, Model, Statement};
use super::proofs::{Cut, Dependences, Order};
use super::scan::{BUDGET, Scan};
use super::{Plan, Tuning, notation, stencil, transposed};

/// The side of a tile each of whose points is a loop, and of one that is gone through across its rows.
const SMALL_TILE: i128 = 32;
const LARGEST_TILE: i128 = 512;
const INTERLEAVED_ROWS: i128 = 8;
/// With a shorter side than this a nest fits the cache. One that gains only threads needs a longer one.
const SHORTEST_SIDE: i128 = 64;
const SHORTEST_SHARED_SIDE: i128 = 384;

pub struct Bands<'a> {
    model: &'a Model,
    cuts: [Cut; 2],
    /// A cut that no dependence crosses.
    level: Option<usize>,
    scan: Scan<'a>,
    /// The matrices that the tiles work on a transposed copy of.
    transposed: Vec<Value>,
    is_interchanged: bool,
    is_interleaved: bool,
    is_deep: bool,
    /// Whether the innermost loop still crosses rows.
    is_strided: bool,
    tuning: Tuning,
}

/// The index that is best innermost. Of equals, it is the one that is further inside already.
fn best_index(statement: &Statement) -> Option<Var> {
    let count = |test: fn(&Access, Var) -> bool, index| statement.accesses.iter().filter(|x| test(x, index)).count();
    let candidates = statement.indices().rev().filter(|index| count(Access::follows_row, *index) > 0);
    candidates.min_by_key(|index| count(Access::crosses_rows, *index))
}

fn depth(model: &Model) -> usize {
    model.statements.iter().map(|statement| statement.depth(model)).max().unwrap_or(0)
}

/// Whether the statement's innermost loop crosses the rows of an array, and another of its loops follows them.
fn is_transposed(model: &Model, statement: &Statement) -> bool {
    let is_against = |access: &Access| {
        statement.indices().last().is_some_and(|last| access.crosses_rows(last))
            && statement.indices().any(|index| access.follows_row(index))
    };
    statement.depth(model) == statement.loops.len() && statement.accesses.iter().any(is_against)
}

/// A cheap test, for before the dependences are sought.
pub fn is_promising(model: &Model, is_ordered: bool, tuning: Tuning) -> bool {
    let deepest = model.deepest();
    let is_short =
        |from: &Linear, above: &Linear| (above - from).as_constant().is_some_and(|length| length < SHORTEST_SIDE);
    let long_loops = deepest.loops.iter().filter(|each| tuning.is_forced() || !is_short(&each.from[0], &each.above[0]));
    let gains = match (is_ordered, depth(model)) {
        (true, 2 | 3) => stencil::elements(model).is_none(),
        (false, 2) => is_transposed(model, deepest),
        _ => false,
    };
    gains && long_loops.count() >= 2 && grid(model).is_some()
}

/// An array of rank 2 or more that the deepest statement writes.
fn grid(model: &Model) -> Option<Value> {
    model
        .deepest()
        .accesses
        .iter()
        .find(|access| access.writes && access.subscripts.len() >= 2)
        .map(|access| access.array)
}

/// The functions of isl's outermost band, each with an expression for each statement.
fn propose(dependences: &Dependences) -> Option<Vec<Vec<Linear>>> {
    let statements = &dependences.model.statements;
    let parameters: BTreeSet<Var> = dependences.model.parameters.iter().copied().collect();
    let domain = |(number, statement): (usize, &Statement)| {
        format!("{} : {}", notation::instance(number, statement.indices()), notation::formula(&statement.domain))
    };
    let mut maps = BTreeSet::new();
    for each in &dependences.all {
        let from: Vec<Var> = statements[each.from].indices().collect();
        let to: Vec<Var> = statements[each.to].indices().map(primed).collect();
        let mut locals = each.holds.vars();
        locals.retain(|var| !parameters.contains(var) && !from.contains(var) && !to.contains(var));
        let (from, to) = (notation::instance(each.from, from), notation::instance(each.to, to));
        maps.insert(format!("{from} -> {to} : {}", notation::exists(&locals, &each.holds)));
    }
    let domains = notation::union(&parameters, &statements.iter().enumerate().map(domain).collect::<Vec<_>>());
    let band = tessera_isl::outer_band(&domains, &notation::union(&parameters, &Vec::from_iter(maps)), BUDGET)?;
    let function = |row: &BTreeMap<String, Affine>| {
        let expression = |(number, statement): (usize, &Statement)| {
            let affine = row.get(&format!("S{number}"))?;
            let terms =
                statement.indices().zip(&affine.dimensions).chain(parameters.iter().copied().zip(&affine.parameters));
            Some(terms.fold(Linear::from(affine.constant), |sum, (var, factor)| sum + var * i128::from(*factor)))
        };
        statements.iter().enumerate().map(expression).collect()
    };
    band.iter().map(function).collect()
}

/// The source's order, but with the best loop of the deepest statement inside all others.
fn interchanged(dependences: &Dependences) -> Option<Order> {
    let (model, deepest) = (dependences.model, dependences.model.deepest());
    let index = best_index(deepest)
        .filter(|index| is_transposed(model, deepest) && deepest.indices().last() != Some(*index))?;
    let time = |statement: &Statement| statement.time_with_innermost(Some(index), model.longest_time());
    dependences.order(model.statements.iter().map(time).collect())
}

/// Where each element of a row waits for the last, the processor idles. So a few rows run together, by diagonals.
fn interleaved(dependences: &Dependences, cuts: &[Cut; 2]) -> Option<Order> {
    let statements = dependences.model.statements.iter().enumerate();
    let time = |(number, statement): (usize, &Statement)| {
        let [row, column] = cuts.each_ref().map(|cut| cut.of(number).clone());
        [&[&row + column, row], &statement.time[..]].concat()
    };
    let waits = dependences.all.iter().any(|each| each.depth == 1 && each.from == each.to);
    waits.then(|| dependences.order(statements.map(time).collect()))?
}

/// Each line of the grid takes all of a tile's steps while it is in the first cache.
fn line_by_line(dependences: &Dependences, cuts: &[Cut; 2], deepest: usize) -> Option<Order> {
    let statements = &dependences.model.statements;
    let element = statements[deepest].element().filter(|_| statements[deepest].loops.len() == 3)?;
    let is_stored = |index: Var| element.iter().any(|x| x.coefficient(index) != 0);
    let line = cuts
        .iter()
        .position(|cut| statements[deepest].indices().all(|x| cut.of(deepest).coefficient(x) == 0 || is_stored(x)))?;
    let time = |(number, statement): (usize, &Statement)| {
        [&[cuts[line].of(number).clone(), cuts[1 - line].of(number).clone()], &statement.time[..]].concat()
    };
    dependences.order(statements.iter().enumerate().map(time).collect())
}

/// The matrices that the loops inside the cuts only go through by columns.
fn read_by_columns(model: &Model, cuts: &[Cut; 2]) -> Vec<Value> {
    let is_so = |array: Value, test: fn(&Access, Var) -> bool| {
        model.statements.iter().enumerate().any(|(number, statement)| {
            let is_inner = |index: &Var| cuts.iter().all(|cut| cut.of(number).coefficient(*index) == 0);
            statement.accesses.iter().filter(|access| access.array == array && access.subscripts.len() == 2).any(
                |access| {
                    statement
                        .indices()
                        .chain(access.locals.iter().copied())
                        .filter(is_inner)
                        .any(|index| test(access, index))
                },
            )
        })
    };
    model
        .arrays()
        .into_iter()
        .filter(|array| is_so(*array, Access::crosses_rows) && !is_so(*array, Access::follows_row))
        .collect()
}

impl<'a> Bands<'a> {
    pub fn new(dependences: &'a Dependences<'a>, tuning: Tuning) -> Option<Self> {
        let (model, mut band) = (dependences.model, propose(dependences)?);
        let deepest = model.deepest();
        let number = model.statements.iter().position(|statement| std::ptr::eq(statement, deepest))?;
        let order = interchanged(dependences);
        let innermost = if order.is_some() { best_index(deepest)? } else { deepest.indices().last()? };
        // Rows stay whole if there is a choice, and otherwise tiles follow each other along them.
        band.sort_by_key(|function| function[number].coefficient(innermost) != 0);
        band.truncate(2);
        let level = band.iter().position(|function| dependences.is_level(function));
        let cuts: [Cut; 2] =
            band.into_iter().map(|function| dependences.cut(function)).collect::<Option<Vec<_>>>()?.try_into().ok()?;
        let (is_interchanged, is_deep) = (order.is_some(), depth(model) > 2);
        let is_strided = deepest.accesses.iter().any(|access| access.crosses_rows(innermost));
        let order = order.or_else(|| (!is_deep).then(|| interleaved(dependences, &cuts))?);
        let is_interleaved = order.is_some() && !is_interchanged;
        let by_lines = order.is_none().then(|| line_by_line(dependences, &cuts, number)).flatten();
        let transposed = if by_lines.is_some() { read_by_columns(model, &cuts) } else { Vec::new() };
        let scan = Scan::new(dependences, order.or(by_lines).unwrap_or_else(|| dependences.source_order()), &cuts, 0)?;
        Some(Self {
            model,
            cuts,
            level,
            scan,
            transposed,
            is_interchanged,
            is_interleaved,
            is_deep,
            is_strided,
            tuning,
        })
    }

    fn whole(&self, coder: &mut Coder) -> [Span; 2] {
        self.cuts.each_ref().map(|cut| coder.hull((0..self.model.statements.len()).map(|number| cut.of(number))))
    }

    fn write_tiles(&self, coder: &mut Coder) {
        let mut whole = self.whole(coder);
        let sizes = [0, 1].map(|dim| self.size(coder, &whole[dim], dim));
        // Tiles that start at round indices share no cache lines.
        whole.iter_mut().for_each(|span| span.from = coder.apply(BinaryOp::And, &span.from, -SMALL_TILE));
        let counts = [0, 1].map(|dim| coder.pieces(whole[dim].length(), &sizes[dim]));
        let area = coder.times(&sizes[0], &sizes[1]);
        let cost = if self.is_deep { coder.times(area, whole[1].length()) } else { area * 4 };
        if let Some(level) = self.level {
            let cost = coder.times(cost, &counts[1 - level]);
            coder.each_at_once(&Span::new(0, &counts[level]), &cost, |coder, number| {
                let strip = coder.piece(&whole[level], number, &sizes[level]);
                coder.each_piece(&whole[1 - level], &sizes[1 - level], |coder, piece| {
                    self.write_tile(coder, if level == 0 { [strip, piece] } else { [piece, strip] });
                });
            });
            return;
        }
        coder.each_wave(&counts, &cost, |coder, numbers| {
            let tile = [0, 1].map(|dim| coder.piece(&whole[dim], &numbers[dim], &sizes[dim]));
            self.write_tile(coder, tile);
        });
    }

    fn write_tile(&self, coder: &mut Coder, [rows, columns]: [Span; 2]) {
        if !self.is_interleaved {
            return self.scan.write(coder, &[rows, columns]);
        }
        coder.each_piece(&rows, &self.tuning.size(INTERLEAVED_ROWS), |coder, rows| {
            self.scan.write(coder, &[rows, columns])
        });
    }

    fn size(&self, coder: &mut Coder, whole: &Span, dim: usize) -> Linear {
        if self.is_deep || self.is_strided {
            return self.tuning.size(SMALL_TILE);
        }
        // Each thread gets one strip of a level cut, and a few tiles of most waves.
        let (tiles, largest) = if self.level == Some(dim) { (1, LARGEST_TILE * 8) } else { (6, LARGEST_TILE) };
        let units = coder.pieces(whole.length(), tiles * self.tuning.cores * SMALL_TILE);
        self.tuning.size(coder.clamp(units * SMALL_TILE, SMALL_TILE, largest))
    }
}

impl Plan for Bands<'_> {
    fn describe(&self) -> String {
        let interchanged = if self.is_interchanged { "interchanged and " } else { "" };
        let copies = if self.transposed.is_empty() { "" } else { "; it works on a transposed copy" };
        let threads = if self.level.is_some() { "strips" } else { "wavefronts" };
        let rows =
            if self.is_interleaved { format!("; {INTERLEAVED_ROWS} rows advance together") } else { String::new() };
        format!("{interchanged}tiled, in {threads} that run on all threads{rows}{copies}")
    }

    fn applies(&self, coder: &mut Coder) -> Formula {
        let (whole, Some(grid)) = (self.whole(coder), grid(self.model)) else { return Formula::False };
        let (area, extent) = (coder.volume(&whole), coder.extent(grid));
        let least = match self.is_deep || self.is_interleaved || self.is_interchanged {
            _ if self.tuning.is_forced() => 1,
            true => SHORTEST_SIDE,
            false => SHORTEST_SHARED_SIDE,
        };
        // Where the instances are a thin band of the box, nearly all tiles would be empty.
        let mut is_full = Formula::le(&area, coder.volume(&extent) * 16);
        for array in self.transposed.iter().filter(|_| !self.tuning.is_forced()) {
            let extent = coder.extent(*array);
            let lines = whole.iter().map(|span| Formula::ge(span.length() * 4, extent[1].length()));
            is_full = is_full & Formula::or(lines);
        }
        Formula::and(whole.iter().map(|span| Formula::in_range(span.length(), least, 1 << 24))) & is_full
    }

    fn write(&self, coder: &mut Coder) -> Vec<Value> {
        for array in &self.transposed {
            let layout = transposed::copy_of(coder, *array);
            coder.layouts.insert(*array, layout);
        }
        self.write_tiles(coder);
        for array in self.transposed.iter().filter(|array| self.model.is_written(**array)) {
            transposed::copy_back(coder, *array, coder.layouts[array].buffer);
        }
        Vec::new()
    }
}
