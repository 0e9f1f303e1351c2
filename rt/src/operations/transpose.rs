//! `transpose`: copies a box of one matrix into another, with its rows as columns.

use crate::memory::Descriptor;

/// An element of a matrix, and the distances in bytes to the next row and to the next column.
#[derive(Clone, Copy)]
pub(crate) struct Corner {
    address: *mut u8,
    steps: [isize; 2],
}

impl Corner {
    pub(crate) fn of(matrix: &Descriptor, subscripts: [i64; 2], element_bytes: usize) -> Self {
        let steps = [0, 1].map(|dim| matrix.dimensions[dim].stride.wrapping_mul(element_bytes as isize));
        let [row, column] = [0, 1].map(|dim| subscripts[dim].wrapping_sub(matrix.dimensions[dim].lower) as usize);
        Self { address: matrix.data, steps }.moved(row, column)
    }

    fn moved(self, rows: usize, columns: usize) -> Self {
        let distance =
            self.steps[0].wrapping_mul(rows as isize).wrapping_add(self.steps[1].wrapping_mul(columns as isize));
        Self { address: self.address.wrapping_offset(distance), ..self }
    }
}

/// # Safety
/// `source` starts a box of these sizes, and `target` one of the sizes swapped that nothing else uses.
pub(crate) unsafe fn transpose(source: Corner, target: Corner, sizes: [usize; 2], element_bytes: usize) {
    let has_dense_rows = [source, target].iter().all(|corner| corner.steps[1] == element_bytes as isize);
    // SAFETY: each part lies within the caller's boxes.
    unsafe {
        let [rows, columns] = match element_bytes {
            #[cfg(target_arch = "x86_64")]
            4 if has_dense_rows => in_blocks::<4>(source, target, sizes, sse::four_by_four),
            #[cfg(target_arch = "x86_64")]
            8 if has_dense_rows => in_blocks::<8>(source, target, sizes, sse::two_by_two),
            _ => [0, 0],
        };
        one_by_one(source.moved(0, columns), target.moved(columns, 0), [rows, sizes[1] - columns], element_bytes);
        one_by_one(source.moved(rows, 0), target.moved(0, rows), [sizes[0] - rows, sizes[1]], element_bytes);
    }
}

unsafe fn one_by_one(source: Corner, target: Corner, [rows, columns]: [usize; 2], element_bytes: usize) {
    for row in 0..rows {
        for column in 0..columns {
            let (from, to) = (source.moved(row, column).address, target.moved(column, row).address);
            // SAFETY: both lie within the caller's boxes. A constant length becomes a plain load and store.
            unsafe {
                match element_bytes {
                    4 => to.copy_from_nonoverlapping(from, 4),
                    8 => to.copy_from_nonoverlapping(from, 8),
                    bytes => to.copy_from_nonoverlapping(from, bytes),
                }
            }
        }
    }
}

/// Copies whole squares of a cache line's width, along the longer side, and gives the sizes of what they cover.
#[cfg(target_arch = "x86_64")]
#[inline]
unsafe fn in_blocks<const BYTES: usize>(
    source: Corner,
    target: Corner,
    sizes: [usize; 2],
    square: unsafe fn(Corner, Corner),
) -> [usize; 2] {
    const CACHE_LINE: usize = 64;
    const AHEAD: usize = 4;
    let (side, lanes) = (CACHE_LINE / BYTES, 16 / BYTES);
    let [source, target] = [source, target].map(|corner| Corner { steps: [corner.steps[0], BYTES as isize], ..corner });
    let (counts, is_wide) = (sizes.map(|size| size / side), sizes[1] > sizes[0]);
    for outer in 0..counts[usize::from(is_wide)] {
        for inner in 0..counts[usize::from(!is_wide)] {
            let [row, column] = if is_wide { [inner, outer] } else { [outer, inner] }.map(|block| block * side);
            let (source, target) = (source.moved(row, column), target.moved(column, row));
            // The processor follows too few streams to fetch all these rows ahead by itself.
            for line in 0..side {
                sse::prefetch(if is_wide {
                    source.moved(line, AHEAD * side)
                } else {
                    target.moved(line, AHEAD * side)
                });
            }
            for down in 0..side / lanes {
                for across in 0..side / lanes {
                    // SAFETY: the square lies within the block.
                    unsafe {
                        square(source.moved(down * lanes, across * lanes), target.moved(across * lanes, down * lanes))
                    };
                }
            }
        }
    }
    counts.map(|count| count * side)
}

/// Each takes the corners of a square with 16 bytes in a row.
#[cfg(target_arch = "x86_64")]
mod sse {
    use std::arch::x86_64::*;

    use super::Corner;

    #[inline(always)]
    pub(super) fn prefetch(corner: Corner) {
        // SAFETY: a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(corner.address.cast()) }
    }

    #[inline(always)]
    pub(super) unsafe fn two_by_two(source: Corner, target: Corner) {
        // SAFETY: every x86-64 has these instructions, and the caller has the squares.
        unsafe {
            let [a, b] = [0, 1].map(|row| _mm_loadu_pd(source.moved(row, 0).address.cast()));
            _mm_storeu_pd(target.address.cast(), _mm_unpacklo_pd(a, b));
            _mm_storeu_pd(target.moved(1, 0).address.cast(), _mm_unpackhi_pd(a, b));
        }
    }

    #[inline(always)]
    pub(super) unsafe fn four_by_four(source: Corner, target: Corner) {
        // SAFETY: as above.
        unsafe {
            let [mut a, mut b, mut c, mut d] =
                [0, 1, 2, 3].map(|row| _mm_loadu_ps(source.moved(row, 0).address.cast()));
            _MM_TRANSPOSE4_PS(&mut a, &mut b, &mut c, &mut d);
            for (row, vector) in [a, b, c, d].into_iter().enumerate() {
                _mm_storeu_ps(target.moved(row, 0).address.cast(), vector);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn boxes_of_any_size_are_transposed_and_nothing_else_is_written() {
        const PITCH: usize = 40;
        for bytes in [1, 4, 8, 12] {
            for sizes in [[0, 5], [1, 1], [16, 16], [17, 35], [35, 9]] {
                let mut source: Vec<u8> = (0..PITCH * PITCH * bytes).map(|at| (at % 251) as u8 + 1).collect();
                let mut target = vec![0; source.len()];
                let corner = |data: &mut [u8]| Corner {
                    address: data.as_mut_ptr(),
                    steps: [PITCH * bytes, bytes].map(|x| x as isize),
                };
                // SAFETY: both boxes lie within their vectors.
                unsafe { transpose(corner(&mut source), corner(&mut target), sizes, bytes) };
                for (at, got) in target.chunks(bytes).enumerate() {
                    let (row, column) = (at % PITCH, at / PITCH);
                    let wanted = if row < sizes[0] && column < sizes[1] {
                        &source[(row * PITCH + column) * bytes..]
                    } else {
                        &[0; 12]
                    };
                    assert_eq!(got, &wanted[..bytes]);
                }
            }
        }
    }
}
