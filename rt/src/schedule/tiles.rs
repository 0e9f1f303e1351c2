//! Cuts a matrix of results into tiles, so that every thread gets as many. No result depends on the cut.

/// In steps of a product: a thread is not worth starting for less.
const SMALLEST_SHARE: u64 = 1 << 17;
/// Packing one row or column of a tile costs as much as computing this many of its elements.
const PACKING: u64 = 16;

/// One side of the matrix.
#[derive(Clone, Copy)]
pub(crate) struct Side {
    pub(crate) size: u64,
    /// A tile's side is a multiple of this.
    pub(crate) unit: u64,
    /// A multiple of `unit`.
    pub(crate) longest: u64,
}

impl Side {
    fn cut(self, parts: u64) -> u64 {
        self.size.div_ceil(parts).next_multiple_of(self.unit)
    }
}

/// The height and width of the tiles that are done soonest, if each element takes `depth` steps. No size is 0.
pub(crate) fn tile_size(rows: Side, columns: Side, depth: u64, threads: u64) -> (u64, u64) {
    let threads = threads.min((rows.size * columns.size).saturating_mul(depth) / SMALLEST_SHARE).max(1);
    let [down, across] = [rows, columns].map(|side| side.size.div_ceil(side.longest));
    let mut best = (u64::MAX, (0, 0));
    for more_across in 0..threads.min(2 * threads.isqrt()) {
        consider(&mut best, rows, columns, (down, across + more_across), threads);
    }
    consider(&mut best, rows, columns, (down, across.next_multiple_of(threads)), threads);
    best.1
}

/// Tries this many tiles across, with as many down as it takes to fill the last round of the threads.
fn consider(best: &mut (u64, (u64, u64)), rows: Side, columns: Side, (down, across): (u64, u64), threads: u64) {
    let filled = (down * across).next_multiple_of(threads) / across;
    for down in [filled, down.next_multiple_of(threads)] {
        let (height, width) = (rows.cut(down), columns.cut(across));
        let rounds = (rows.size.div_ceil(height) * columns.size.div_ceil(width)).div_ceil(threads);
        *best = (rounds.saturating_mul(height * width + PACKING * (height + width)), (height, width)).min(*best);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tiles(rows: u64, columns: u64, depth: u64, threads: u64) -> u64 {
        let (down, across) =
            (Side { size: rows, unit: 6, longest: 384 }, Side { size: columns, unit: 8, longest: 512 });
        let (height, width) = tile_size(down, across, depth, threads);
        assert!(height % 6 == 0 && height <= 384 && width % 8 == 0 && width <= 512);
        rows.div_ceil(height) * columns.div_ceil(width)
    }

    #[test]
    fn little_work_is_one_tile() {
        assert_eq!(tiles(1, 1, 1, 64), 1);
        assert_eq!(tiles(40, 40, 40, 64), 1);
    }

    #[test]
    fn every_thread_gets_as_many() {
        assert_eq!(tiles(1000, 1100, 1000, 2) % 2, 0);
        assert_eq!(tiles(300, 300, 300, 4), 4);
        assert_eq!(tiles(6, 512, 100_000, 16), 16);
        assert!((56..=64).contains(&tiles(2000, 2000, 2000, 64)));
    }
}
