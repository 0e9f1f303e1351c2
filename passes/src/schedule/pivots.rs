//! Blocks a loop whose step `k` remakes a whole matrix from its row `k` and its column `k`, as shortest paths,
//! transitive closure and Gauss-Jordan elimination do.
//!
//! ```text
//! for k { d'[i, j] = f(d[i, j], d[i, k], d[k, j]) }
//!   =>   for block {
//!          for k in block { rows[k, j] = d[k, j] after the block's steps before k;  columns[k, i] likewise }
//!          d[i, j] = d[i, j] after x = f(x, columns[k, i], rows[k, j]) for k in block
//!        }
//! ```
//!
//! Each element meets the same operands in the same order as before, whatever `f` is. The last nest has the form of a
//! matrix product, which `products` takes on.

use tessera_dialects::{Build, Op, OpKind, Region, Substitution, Type, Value};
use tessera_presburger::{Formula, Linear, Var};

use super::code::{Coder, Span};
use super::model::{Loop, Model, Statement};
use super::rotation::{Rotation, duplicate};
use super::{Plan, Tuning};

const BLOCK: i128 = 64;
const SMALLEST_SIDE: i128 = 160;

/// It exists only if the old matrix is read nowhere but at an instance's own element and at its pivots.
pub struct Pivots<'a> {
    statement: &'a Statement,
    rotation: &'a Rotation,
    tuning: Tuning,
    /// The step, the row and the column.
    indices: [Var; 3],
    first: Value,
    is_in_place: bool,
}

/// The matrix as it was before a block, and the row and the column that each of the block's steps sees.
#[derive(Clone, Copy)]
struct Arrays {
    matrix: Value,
    rows: Value,
    columns: Value,
}

impl<'a> Pivots<'a> {
    pub fn new(model: &'a Model, rotation: &'a Rotation, tuning: Tuning) -> Option<Self> {
        let ([statement], &[old, new]) = (&model.statements[..], rotation.carried()) else { return None };
        let indices: [Var; 3] = statement.indices().collect::<Vec<_>>().try_into().ok()?;
        let ([step, row, column], (first, is_in_place)) =
            (indices.map(|index| Some(index.into())), rotation.only_array()?);
        let mut bounds = statement.loops.iter().flat_map(|each| each.from.iter().chain(&each.above));
        let is_box = bounds.all(|bound| indices.iter().all(|index| bound.coefficient(*index) == 0))
            && statement.domain == Formula::and(statement.loops.iter().map(Loop::contains_index));
        let mut has_pivot = false;
        for access in statement.accesses.iter().filter(|access| [old, new].contains(&access.array)) {
            let [i, j] = &access.subscripts[..] else { return None };
            let is_own = (i, j) == (&row, &column);
            let is_read = !access.writes && [&row, &step].contains(&i) && [&column, &step].contains(&j);
            (if access.array == new { access.writes && is_own } else { is_read }).then_some(())?;
            has_pivot |= !is_own;
        }
        let is_plain = statement.write()?.array == new && statement.ops.last()?.regions.is_empty();
        (is_box && is_plain && has_pivot).then_some(Self { statement, rotation, tuning, indices, first, is_in_place })
    }

    fn ranges(&self, coder: &mut Coder) -> [Span; 3] {
        [0, 1, 2].map(|depth| coder.range(&self.statement.loops[depth], &[]))
    }

    /// An element after some steps of a block.
    fn after(&self, coder: &mut Coder, arrays: Arrays, steps: &Span, [row, column]: [&Linear; 2]) -> Vec<Value> {
        let place = coder.compute_all(&[row.clone(), column.clone()]);
        let before = coder.load(arrays.matrix, &place);
        coder.repeat(OpKind::ORDERED_FOR, steps, &before, |coder, step, element| {
            let mut body = self.one_step(coder, arrays, element);
            let point: Vec<_> = self.indices.into_iter().zip([step, row.clone(), column.clone()]).collect();
            let new = body.ops.pop().map_or_else(Vec::new, |store| store.operands[3..].to_vec());
            coder.instantiate(self.statement, &body.ops, &point).get_all(&new)
        })
    }

    /// The statement, with `element` for its own old element and its pivots from their arrays.
    fn one_step(&self, coder: &Coder, arrays: Arrays, element: &[Value]) -> Region {
        let mut body = Region { ops: self.statement.ops.clone(), ..Region::default() };
        let ([step, row, column], mut own) =
            (self.indices.map(|index| coder.source_value(index)), Substitution::default());
        body.walk_regions_mut(&mut |region| {
            region.ops.retain_mut(|op: &mut Op| {
                let Some(read) = self.statement.access_of(op).filter(|read| read.array == self.rotation.carried()[0])
                else {
                    return true;
                };
                let is_pivot = |dim: usize| read.subscripts[dim] == Some(self.indices[0].into());
                match (is_pivot(0), is_pivot(1)) {
                    (true, is_corner) => op.operands = vec![arrays.rows, step, if is_corner { step } else { column }],
                    (false, true) => op.operands = vec![arrays.columns, step, row],
                    (false, false) => own.insert_all(&op.results, element),
                }
                is_pivot(0) || is_pivot(1)
            });
        });
        body.substitute(&own);
        body
    }
}

impl Plan for Pivots<'_> {
    fn describe(&self) -> String {
        "takes its steps in blocks, in place, from saved pivot rows and columns".to_owned()
    }

    fn applies(&self, coder: &mut Coder) -> Formula {
        let ([steps, rows, columns], least) =
            (self.ranges(coder), if self.tuning.is_forced() { 1 } else { SMALLEST_SIDE });
        let holds_pivots = |span: &Span| Formula::le(&span.from, &steps.from) & Formula::le(&steps.to, &span.to);
        self.rotation.fits(coder) & holds_pivots(&rows) & holds_pivots(&columns) & Formula::ge(steps.length(), least)
    }

    fn write(&self, coder: &mut Coder) -> Vec<Value> {
        let [steps, rows, columns] = self.ranges(coder);
        let matrix = if self.is_in_place { self.first } else { duplicate(coder, self.first) };
        coder.each_piece(&steps, &self.tuning.size(BLOCK), |coder, block| {
            let element = Type::group(coder.type_of(matrix).element_leaves());
            let saved = [&columns, &rows].map(|line| coder.allocate(element.clone(), &[block.clone(), line.clone()]));
            let arrays = Arrays { matrix, rows: saved[0], columns: saved[1] };
            coder.each(OpKind::ORDERED_FOR, &block, |coder, step| {
                for (side, line) in [&columns, &rows].into_iter().enumerate() {
                    coder.each(OpKind::INDEPENDENT_FOR, line, |coder, along| {
                        let element = if side == 0 { [&step, &along] } else { [&along, &step] };
                        let element = self.after(coder, arrays, &Span::new(&block.from, &step), element);
                        let place = coder.compute_all(&[step.clone(), along]);
                        coder.store(saved[side], &place, &element);
                    });
                }
            });
            coder.each(OpKind::INDEPENDENT_FOR, &rows, |coder, row| {
                coder.each(OpKind::INDEPENDENT_FOR, &columns, |coder, column| {
                    let element = self.after(coder, arrays, &block, [&row, &column]);
                    let place = coder.compute_all(&[row, column]);
                    coder.store(matrix, &place, &element);
                });
            });
        });
        if self.is_in_place { Vec::new() } else { vec![matrix] }
    }
}
