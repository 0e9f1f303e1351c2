//! The memo table of a group of fields, or of a `let rec` that is evaluated on demand.
//!
//! Generated code recurses from point to point. The table also keeps those points on a stack of its own, so when the
//! recursion gets deep it can be abandoned, and taken up again from the innermost point.

use std::ptr::NonNull;

use crate::abi::Site;
use crate::call::{Lane, Stopped};
use crate::memory::{Block, Layout, Owner, retain};
use crate::operations::allocate;

/// How many points the recursion may hold at once.
const DEEPEST: usize = 4096;
/// An element of the index is this many bits of an entry's number plus one, under bits of its hash.
const NUMBER_BITS: u32 = 40;
const NUMBER_MASK: u64 = (1 << NUMBER_BITS) - 1;
const STATE_BITS: u32 = 8;
/// The field under which the leading coordinates of a long point are numbered.
const PREFIXES: u64 = u32::MAX as u64;

const WORDS: &[i64] = &[1, 8, 0];
const HANDLES: &[i64] = &[1, 8, 1, 0, 0];
const MEMO: &[i64] = &[0, size_of::<Memo>() as i64, 4, 0, 0, 8, 0, 16, 0, 24, 0];

/// Generated code knows these numbers. It settles a point with one of the first three.
pub(crate) mod state {
    /// The recursion must be abandoned.
    pub(crate) const SUSPENDED: u64 = 2;
    /// The caller is to evaluate the point, and settle it.
    pub(crate) const NEW: u64 = 3;
    pub(crate) const RUNNING: u64 = 4;
}

/// A block of words that doubles when it is full.
#[repr(transparent)]
struct Words(Owner);

/// An entry is a word for its field and state, then its coordinates, then its value.
#[repr(C)]
pub(crate) struct Memo {
    index: Words,
    entries: Words,
    /// The entries that are being evaluated, outermost first.
    running: Words,
    /// For each entry, a handle to the arrays in its value.
    held: Words,
    coordinates: usize,
    entry_words: usize,
    count: usize,
    depth: usize,
    /// The depth at which the present recursion began.
    base: usize,
    /// A trial is spent when there are this many entries.
    limit: usize,
    is_spent: bool,
}

impl Words {
    fn get(&self) -> &[u64] {
        // SAFETY: the block holds that many initialised words, and lives until `self` lets go of it.
        self.0.map_or(&[], |block| unsafe { std::slice::from_raw_parts(Block::data(block).cast(), words_in(block)) })
    }

    fn get_mut(&mut self) -> &mut [u64] {
        // SAFETY: as in `get`, and nothing else refers to the block.
        self.0.map_or(&mut [], |block| unsafe {
            std::slice::from_raw_parts_mut(Block::data(block).cast(), words_in(block))
        })
    }

    #[inline]
    fn reserve(&mut self, words: usize, layout: &'static [i64], lane: &Lane, site: Site) -> Result<(), Stopped> {
        if words <= self.get().len() { Ok(()) } else { self.grow(words, layout, lane, site) }
    }

    #[cold]
    fn grow(&mut self, words: usize, layout: &'static [i64], lane: &Lane, site: Site) -> Result<(), Stopped> {
        let size = words.max(2 * self.get().len()).max(64);
        // SAFETY: the table is one of the constants above.
        let mut larger = Words(Some(allocate(lane, unsafe { Layout::new(layout) }, [size].into_iter(), true, site)?));
        larger.get_mut()[..self.get().len()].copy_from_slice(self.get());
        if layout == HANDLES {
            self.get_mut().fill(0);
        }
        std::mem::replace(self, larger).free(lane);
        Ok(())
    }

    fn free(&mut self, lane: &Lane) {
        // SAFETY: this is the block's only count.
        unsafe { lane.heap.release(self.0.take()) }
    }
}

fn words_in(block: NonNull<Block>) -> usize {
    // SAFETY: the callers hold a count of the block.
    unsafe { block.as_ref() }.bytes() / 8
}

/// Neighbours in the last coordinate mostly get neighbouring hashes, so that a walk along it stays in the cache.
fn hash(field: u64, [a, b, c]: [u64; 3]) -> u64 {
    let mix = |hash: u64, word: u64| {
        let product = u128::from(hash ^ word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    };
    [a, b, c >> 3, 0].into_iter().fold(field << 32 | 0x5bd1_e995, mix).wrapping_add((c & 7) * (1 << NUMBER_BITS | 1))
}

impl Memo {
    /// A handle to an empty table whose points have at most three `coordinates`, and whose values have `words` words.
    pub(crate) fn create(coordinates: usize, words: usize, lane: &Lane, site: Site) -> Result<NonNull<Block>, Stopped> {
        // SAFETY: `MEMO` describes a `Memo`, of which zeroes are a valid one.
        let (block, memo) = unsafe {
            let block = allocate(lane, Layout::new(MEMO), std::iter::empty(), true, site)?;
            (block, &mut *Block::data(block).cast::<Memo>())
        };
        (memo.coordinates, memo.entry_words, memo.limit) = (coordinates, 1 + coordinates + words, usize::MAX);
        Ok(block)
    }

    fn entry(&self, number: usize) -> &[u64] {
        &self.entries.get()[number * self.entry_words..][..self.entry_words]
    }

    fn entry_mut(&mut self, number: usize) -> &mut [u64] {
        &mut self.entries.get_mut()[number * self.entry_words..][..self.entry_words]
    }

    /// An entry's field, and its coordinates with zeroes in front.
    #[inline]
    pub(crate) fn point(&self, number: usize) -> (u64, [u64; 3]) {
        let entry = self.entry(number);
        let coordinate = |dim: usize| (dim + self.coordinates).checked_sub(3).map_or(0, |place| entry[1 + place]);
        (entry[0] >> STATE_BITS, std::array::from_fn(coordinate))
    }

    fn state(&self, number: usize) -> u64 {
        self.entry(number)[0] % (1 << STATE_BITS)
    }

    fn set_state(&mut self, number: usize, state: u64) {
        let head = &mut self.entry_mut(number)[0];
        *head = *head >> STATE_BITS << STATE_BITS | state;
    }

    /// The first entry with this hash that passes the test, or else the free place in the index.
    #[inline]
    fn search(&self, hash: u64, is_wanted: impl Fn(usize) -> bool) -> Result<usize, usize> {
        let index = self.index.get();
        let mut place = hash as usize;
        loop {
            place &= index.len() - 1;
            let number = (index[place] & NUMBER_MASK) as usize;
            if number == 0 {
                return Err(place);
            }
            if (index[place] ^ hash) & !NUMBER_MASK == 0 && is_wanted(number - 1) {
                return Ok(number - 1);
            }
            place += 1;
        }
    }

    fn link(&mut self, place: usize, hash: u64, number: usize) {
        self.index.get_mut()[place] = hash & !NUMBER_MASK | (number as u64 + 1);
    }

    #[cold]
    fn double_index(&mut self, lane: &Lane, site: Site) -> Result<(), Stopped> {
        let size = (2 * self.index.get().len()).max(64);
        self.index.free(lane);
        self.index.grow(size, WORDS, lane, site)?;
        for number in 0..self.count {
            let (field, point) = self.point(number);
            let hash = hash(field, point);
            if let Err(place) = self.search(hash, |_| false) {
                self.link(place, hash, number);
            }
        }
        Ok(())
    }

    /// The number of a point's entry, and whether that was made just now.
    #[inline]
    fn intern(&mut self, field: u64, point: [u64; 3], lane: &Lane, site: Site) -> Result<(usize, bool), Stopped> {
        if 2 * self.count >= self.index.get().len() {
            self.double_index(lane, site)?;
        }
        let hash = hash(field, point);
        let place = match self.search(hash, |number| self.point(number) == (field, point)) {
            Ok(number) => return Ok((number, false)),
            Err(place) => place,
        };
        let (number, coordinates) = (self.count, self.coordinates);
        self.entries.reserve((number + 1) * self.entry_words, WORDS, lane, site)?;
        self.count += 1;
        self.link(place, hash, number);
        let entry = self.entry_mut(number);
        entry[0] = field << STATE_BITS | state::NEW;
        (0..coordinates).for_each(|dim| entry[1 + dim] = point[3 - coordinates + dim]);
        Ok((number, true))
    }

    /// One number that stands for three coordinates.
    pub(crate) fn prefix(&mut self, point: [u64; 3], lane: &Lane, site: Site) -> Result<usize, Stopped> {
        Ok(self.intern(PREFIXES, point, lane, site)?.0)
    }

    /// The state of a point, and the number of its entry.
    #[inline]
    pub(crate) fn find(
        &mut self,
        field: u64,
        point: [u64; 3],
        lane: &Lane,
        site: Site,
    ) -> Result<(u64, usize), Stopped> {
        if self.is_spent {
            return Ok((state::SUSPENDED, 0));
        }
        let (number, is_fresh) = self.intern(field, point, lane, site)?;
        let found = self.state(number);
        if found != state::NEW {
            return Ok((found, number));
        }
        self.set_state(number, state::RUNNING);
        if is_fresh {
            self.running.reserve(self.depth + 1, WORDS, lane, site)?;
            self.running.get_mut()[self.depth] = number as u64;
            self.depth += 1;
            self.is_spent = self.count > self.limit;
        }
        let must_stop = self.is_spent || self.depth > self.base + DEEPEST;
        Ok((if must_stop { state::SUSPENDED } else { state::NEW }, number))
    }

    /// Ends the evaluation of a point. One that was suspended stays on the stack.
    pub(crate) fn settle(&mut self, number: usize, outcome: u64) {
        if outcome != state::SUSPENDED {
            self.set_state(number, outcome);
            self.depth -= 1;
            self.base = self.base.min(self.depth);
        }
    }

    pub(crate) fn depth(&self) -> usize {
        self.depth
    }

    /// The innermost suspended entry above `floor`, which the next `find` of it will start again.
    pub(crate) fn resume(&mut self, floor: usize) -> Option<usize> {
        if self.depth <= floor || self.is_spent {
            return None;
        }
        self.base = self.depth;
        let number = self.running.get()[self.depth - 1] as usize;
        self.set_state(number, state::NEW);
        Some(number)
    }

    pub(crate) fn word(&mut self, number: usize, word: usize) -> &mut u64 {
        let start = 1 + self.coordinates;
        &mut self.entry_mut(number)[start + word]
    }

    /// # Safety
    /// The caller holds a count of `handle`, and the entry holds nothing yet.
    pub(crate) unsafe fn hold(&mut self, number: usize, handle: Owner, lane: &Lane, site: Site) -> Result<(), Stopped> {
        self.held.reserve(number + 1, HANDLES, lane, site)?;
        // SAFETY: the caller holds a count.
        unsafe { retain(handle) };
        self.held.get_mut()[number] = handle.map_or(0, |block| block.as_ptr().expose_provenance() as u64);
        Ok(())
    }

    /// A new count of what the entry holds.
    pub(crate) fn held(&self, number: usize) -> Owner {
        let handle = NonNull::new(std::ptr::with_exposed_provenance_mut(self.held.get()[number] as usize));
        // SAFETY: the table holds a count.
        unsafe { retain(handle) };
        handle
    }

    /// From now on, every `find` is suspended once there are `points` more entries.
    pub(crate) fn begin_trial(&mut self, points: usize) {
        self.limit = self.count.saturating_add(points);
    }

    /// Whether the trial was spent, in which case the table is emptied.
    pub(crate) fn end_trial(&mut self, lane: &Lane) -> bool {
        self.limit = usize::MAX;
        if self.is_spent {
            for words in [&mut self.index, &mut self.entries, &mut self.running, &mut self.held] {
                words.free(lane);
            }
            (self.count, self.depth, self.base) = (0, 0, 0);
        }
        std::mem::take(&mut self.is_spent)
    }
}
