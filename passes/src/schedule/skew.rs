//! Stores the arrays of a sweep by diagonals, along which its points are independent and so fill vectors.
//!
//! ```text
//! for i { for j { u[i, j] = f(u[i-1, j], u[i, j-1]) } }
//!   =>   for d { for independent i { w[d, i] = f(w[d-1, i-1], w[d-1, i]) } }
//! ```
//!
//! The diagonal is `factor * i + j`. It wraps round at a power of two, so the copy is at most twice as large.

use tessera_dialects::{BinaryOp, Build, OpKind, Type, Value};
use tessera_presburger::Linear;

use super::code::{Coder, Layout, Span};

/// So many rows are copied together, to fill whole cache lines of the copy.
const ROWS_COPIED: i128 = 16;

/// Coordinates, as sums of an element's subscripts times factors.
#[derive(Clone)]
pub struct Frame(pub Vec<Vec<i128>>);

impl Frame {
    /// Each subscript, or its negative.
    pub fn upright(signs: &[i128]) -> Self {
        let row = |(dim, sign): (usize, &i128)| (0..signs.len()).map(|other| sign * i128::from(other == dim)).collect();
        Self(signs.iter().enumerate().map(row).collect())
    }

    /// The last two coordinates become the diagonal and the row.
    pub fn skewed(&self, factor: i128) -> Option<Self> {
        let [outer @ .., row, column] = &self.0[..] else { return None };
        let diagonal = row.iter().zip(column).map(|(i, j)| factor * i + j).collect();
        Some(Self([outer, &[diagonal, row.clone()]].concat()))
    }

    pub fn coordinate(&self, axis: usize, element: &[Linear]) -> Linear {
        self.0[axis].iter().zip(element).fold(Linear::zero(), |sum, (factor, x)| sum + x * *factor)
    }

    pub fn span(&self, axis: usize, elements: &[Span]) -> Span {
        self.0[axis].iter().zip(elements).fold(Span::new(0, 1), |sum, (factor, x)| sum.plus(&x.scaled(*factor)))
    }
}

pub struct Skewed {
    pub original: Value,
    pub layout: Layout,
}

impl Skewed {
    pub fn of(coder: &mut Coder, original: Value, frame: &Frame) -> Self {
        let extent = coder.extent(original);
        let diagonals = extent.len() - 2;
        let mask =
            [1, 2, 4, 8, 16, 32].into_iter().fold(coder.max(extent[diagonals + 1].length() - 1, 0), |bits, by| {
                let lower = coder.apply(BinaryOp::Shr, &bits, by);
                coder.apply(BinaryOp::Or, bits, lower)
            });
        let mut spans: Vec<Span> = (0..extent.len()).map(|axis| frame.span(axis, &extent)).collect();
        spans[diagonals] = Span::new(0, &mask + 1);
        // An odd number of cache lines keeps neighbouring diagonals out of each other's sets.
        let padded = coder.apply(BinaryOp::Or, spans[diagonals + 1].length() + 7, 15) - 7;
        spans[diagonals + 1].to = &spans[diagonals + 1].from + padded;
        let element = Type::group(coder.type_of(original).element_leaves());
        let subscripts = frame.0.iter().map(|factors| (factors.clone(), Linear::zero())).collect();
        let layout = Layout { buffer: coder.allocate(element, &spans), subscripts, wraps: Some((diagonals, mask)) };
        let skewed = Self { original, layout };
        skewed.transfer(coder, false);
        skewed
    }

    pub fn finish(&self, coder: &mut Coder, is_written: bool) {
        if is_written {
            self.transfer(coder, true);
        }
        coder.effect(OpKind::Release, &[self.layout.buffer]);
    }

    fn transfer(&self, coder: &mut Coder, back: bool) {
        let extent = coder.extent(self.original);
        let [outer @ .., rows, columns] = &extent[..] else { return };
        let cost = coder.volume(&[outer, &[columns.scaled(4)]].concat());
        let bounds = coder.bounds(self.original);
        coder.share(rows, &cost, |coder, piece| {
            coder.for_each_point(&bounds[..2 * outer.len()], &mut |coder, plane| {
                coder.each_piece(&piece, &ROWS_COPIED.into(), |coder, rows| {
                    coder.each(OpKind::ORDERED_FOR, columns, |coder, column| {
                        coder.each(OpKind::ORDERED_FOR, &rows, |coder, row| {
                            let element: Vec<Linear> =
                                plane.iter().map(|x| coder.name(*x)).chain([row, column]).collect();
                            let mut ends = [
                                (self.original, coder.compute_all(&element)),
                                (self.layout.buffer, coder.place(&self.layout, &element)),
                            ];
                            ends.rotate_left(back.into());
                            let leaves = coder.load(ends[0].0, &ends[0].1);
                            coder.store(ends[1].0, &ends[1].1, &leaves);
                        });
                    });
                });
            });
        });
    }
}
