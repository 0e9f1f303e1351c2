//! Copies matrices, or strips of their rows, to buffers that hold them transposed.

use tessera_dialects::{BinaryOp, Build, OpKind, Type, Value};
use tessera_presburger::Linear;

use super::code::{Coder, Layout, Span};

/// In elements. A buffer's rows start at the same place in a cache line.
const PADDING: i128 = 16;
const ROWS_COPIED: i128 = 16;

/// Copies some rows of `array` to the columns of `buffer`, whose column 0 is row `origin`; or back.
pub fn transfer(coder: &mut Coder, [array, buffer]: [Value; 2], rows: &Span, origin: &Linear, back: bool) {
    let extent = coder.extent(array);
    let rows = coder.meet(rows, &extent[0]);
    let [row, column, lane] = [&rows.from, &extent[1].from, &(&rows.from - origin)].map(|x| coder.compute(x));
    let mut ends = [[array, row, column], [buffer, column, lane]];
    let mut sizes = coder.compute_all(&[rows.length(), extent[1].length()]);
    ends.rotate_left(back.into());
    sizes.rotate_left(back.into());
    coder.effect(OpKind::Runtime { name: "transpose".to_owned(), pure: false }, &[ends.concat(), sizes].concat());
}

fn transfer_all(coder: &mut Coder, arrays: [Value; 2], back: bool) {
    let extent = coder.extent(arrays[0]);
    coder.share(&extent[0], &extent[1].length(), |coder, rows| {
        coder.each_piece(&rows, &ROWS_COPIED.into(), |coder, rows| {
            transfer(coder, arrays, &rows, &Linear::zero(), back)
        });
    });
}

pub fn copy_of(coder: &mut Coder, array: Value) -> Layout {
    let (extent, element) = (coder.extent(array), Type::group(coder.type_of(array).element_leaves()));
    let padded = coder.apply(BinaryOp::And, extent[0].length() + PADDING - 1, -PADDING);
    let buffer = coder.allocate(element, &[extent[1].clone(), Span::new(&extent[0].from, &extent[0].from + padded)]);
    transfer_all(coder, [array, buffer], false);
    Layout { buffer, subscripts: vec![(vec![0, 1], Linear::zero()), (vec![1, 0], Linear::zero())], wraps: None }
}

pub fn copy_back(coder: &mut Coder, array: Value, buffer: Value) {
    transfer_all(coder, [array, buffer], true);
}
