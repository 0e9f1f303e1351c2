//! The blocks that one thread allocates for one call.
//!
//! A block stays in its heap's registry until it goes back to the system, so that a failed call can free it. Small
//! dead blocks wait in the free lists of whichever thread of the call released them, still registered: taking one
//! from there and putting it back needs no lock.

use std::any::Any;
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::block::{HEADER, SMALL, is_watched};
use super::{Block, Layout, OwnedBlock, Owner, pages};
use crate::Failure;
use crate::stats::Counters;

const CLASSES: usize = class_of(SMALL).0 + 1;
/// Small blocks enter the process's account in steps of this many bytes.
const CHARGE_STEP: usize = 1 << 20;
/// No bound lies beyond ±2^60.
const LARGEST_SIZE: usize = 1 << 61;

/// The class of a small block and its capacity: multiples of 64 bytes up to 1024, then eight steps to each doubling.
const fn class_of(bytes: usize) -> (usize, usize) {
    let last_line = bytes.saturating_sub(1) / 64;
    let shift = (last_line | 8).ilog2() as usize - 3;
    (shift * 8 + (last_line >> shift), ((last_line >> shift) + 1) << (shift + 6))
}

/// A heap must stay where it is once it has allocated, because its blocks point at its registry.
pub(crate) struct Heap {
    /// The first block of each free list, and how long the list is.
    free: [Cell<(Owner, usize)>; CLASSES],
    registry: Mutex<Registry>,
    counters: Option<Arc<Counters>>,
}

#[derive(Default)]
pub(super) struct Registry {
    first: Owner,
    small_bytes: usize,
    charged_bytes: usize,
}

fn lock(registry: &Mutex<Registry>) -> MutexGuard<'_, Registry> {
    registry.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What a block costs that the account of mappings does not know of.
fn small_bytes(capacity: usize) -> usize {
    if capacity <= SMALL { capacity + 2 * HEADER } else { 0 }
}

impl Heap {
    pub(crate) fn new(counters: Option<Arc<Counters>>) -> Self {
        Self { free: [const { Cell::new((None, 0)) }; CLASSES], registry: Mutex::default(), counters }
    }

    /// A block for an array of these sizes, with a count of 1.
    #[inline]
    pub(crate) fn allocate(
        &self,
        layout: Layout,
        sizes: impl Iterator<Item = usize>,
        zeroed: bool,
    ) -> Option<NonNull<Block>> {
        let (mut bytes, mut largest) = (layout.element_bytes(), 0);
        for size in sizes {
            (bytes, largest) = (bytes.saturating_mul(size), largest.max(size));
        }
        if largest > LARGEST_SIZE {
            return None;
        }
        let contents = layout.has_references().then_some(layout);
        let block = self.allocate_bytes(bytes, zeroed || contents.is_some())?;
        // SAFETY: nothing else knows the block yet.
        unsafe { (*block.as_ptr()).contents = contents };
        Some(block)
    }

    /// A handle to something of the runtime's own, which is dropped with the block.
    pub(crate) fn allocate_object(&self, object: Box<dyn Any>) -> Option<NonNull<Block>> {
        let block = self.allocate_bytes(size_of_val(&object), false)?;
        // SAFETY: nothing else knows the block yet, and it has room for the box.
        unsafe {
            ((*block.as_ptr()).contents, (*block.as_ptr()).is_object) = (None, true);
            Block::data(block).cast::<Box<dyn Any>>().write(object);
        }
        Some(block)
    }

    #[inline]
    fn allocate_bytes(&self, bytes: usize, zeroed: bool) -> Option<NonNull<Block>> {
        let block = self.reuse(bytes, zeroed).or_else(|| self.obtain(bytes, zeroed))?;
        if let Some(counters) = &self.counters {
            counters.allocations.fetch_add(1, Relaxed);
            counters.add_live(bytes);
        }
        Some(block)
    }

    #[inline]
    fn reuse(&self, bytes: usize, zeroed: bool) -> Owner {
        let list = self.free.get(class_of(bytes.min(2 * SMALL)).0)?;
        let (first, length) = list.get();
        let block = first?;
        // SAFETY: a block in a free list is this thread's alone, and has room for any size of its class.
        unsafe {
            list.set((next_dead(block), length - 1));
            (*block.as_ptr()).count.store(1, Relaxed);
            (*block.as_ptr()).bytes = bytes;
            if zeroed {
                Block::data(block).write_bytes(0, bytes);
            }
        }
        first
    }

    #[inline(never)]
    fn obtain(&self, bytes: usize, zeroed: bool) -> Owner {
        let class = (bytes <= SMALL && !is_watched()).then(|| class_of(bytes));
        let block = OwnedBlock(Block::obtain(class.map_or(bytes, |(_, capacity)| capacity), zeroed)?);
        // SAFETY: nothing else knows the block yet.
        unsafe { (*block.0.as_ptr()).class = class.map(|(class, _)| class as u8) };
        self.register(block, bytes)
    }

    /// Makes an argument's block, with `bytes` of elements, one of the call's own.
    pub(crate) fn adopt(
        &self,
        block: OwnedBlock,
        bytes: usize,
        layout: Option<Layout>,
    ) -> Result<NonNull<Block>, Failure> {
        let block = self.register(block, bytes).ok_or_else(|| Failure::memory(bytes))?;
        // SAFETY: nothing else knows the block yet.
        unsafe { (*block.as_ptr()).contents = layout.filter(|layout| layout.has_references()) };
        self.counters.iter().for_each(|counters| counters.add_live(bytes));
        Ok(block)
    }

    fn register(&self, owned: OwnedBlock, bytes: usize) -> Owner {
        let mut registry = lock(&self.registry);
        let total = registry.small_bytes + small_bytes(owned.capacity());
        if total > registry.charged_bytes + CHARGE_STEP {
            pages::charge(CHARGE_STEP)?;
            registry.charged_bytes += CHARGE_STEP;
        }
        registry.small_bytes = total;
        let block = std::mem::ManuallyDrop::new(owned).0;
        // SAFETY: the new block is this thread's alone, and the lock guards the links of the others.
        unsafe {
            let header = &mut *block.as_ptr();
            (header.bytes, header.registry, header.next) = (bytes, &self.registry, registry.first);
            if let Some(next) = registry.first.replace(block) {
                (*next.as_ptr()).previous = Some(block);
            }
        }
        Some(block)
    }

    /// Takes one from the count. At zero, frees the block and releases what it refers to.
    ///
    /// # Safety
    /// The caller gives up a count of `owner`, which is a block of this heap's call.
    #[inline]
    pub(crate) unsafe fn release(&self, owner: Owner) {
        // SAFETY: a block whose last count is gone is this thread's alone.
        unsafe {
            match dies(owner) {
                Some(block) if (*block.as_ptr()).contents.is_none() && !(*block.as_ptr()).is_object => self.free(block),
                Some(block) => self.free_with_contents(block),
                None => {}
            }
        }
    }

    /// The blocks that are still to be searched form a list, since a chain may be too long for recursion.
    #[inline(never)]
    unsafe fn free_with_contents(&self, first: NonNull<Block>) {
        // SAFETY: every block in the list is dead, and each of its references is null or holds a count.
        unsafe {
            let mut pending = link_dead(first, None);
            while let Some(block) = pending {
                pending = next_dead(block);
                drop_object(block);
                if let Some(layout) = (*block.as_ptr()).contents {
                    for start in (0..(*block.as_ptr()).bytes).step_by(layout.element_bytes()) {
                        for (offset, _) in layout.references() {
                            if let Some(child) = dies(Block::data(block).add(start + offset).cast::<Owner>().read()) {
                                pending = link_dead(child, pending);
                            }
                        }
                    }
                }
                self.free(block);
            }
        }
    }

    #[inline]
    unsafe fn free(&self, block: NonNull<Block>) {
        const LIST_BYTES: usize = 32 << 10;
        let header = block.as_ptr();
        // SAFETY: the block is dead, and so this thread's alone.
        unsafe {
            if let Some(counters) = &self.counters {
                counters.live_bytes.fetch_sub((*header).bytes as u64, Relaxed);
            }
            if let Some(class) = (*header).class {
                let list = &self.free[usize::from(class)];
                let (first, length) = list.get();
                if length < 2 || length * (*header).capacity < LIST_BYTES {
                    return list.set((link_dead(block, first), length + 1));
                }
            }
            unregister(block);
            Block::discard(block);
        }
    }

    /// Frees every block that this heap allocated, whatever its count.
    ///
    /// # Safety
    /// The call is over, and all its heaps are cleared before any is used again.
    pub(crate) unsafe fn clear(&self) {
        let registry = std::mem::take(&mut *lock(&self.registry));
        let mut next = registry.first;
        while let Some(block) = next {
            // SAFETY: nothing uses the call's blocks any more.
            unsafe {
                next = (*block.as_ptr()).next;
                drop_object(block);
                Block::discard(block);
            }
        }
        self.free.iter().for_each(|list| list.set((None, 0)));
        pages::refund(registry.charged_bytes);
    }
}

/// Gives up a count, and returns the block if that was its last.
#[inline]
unsafe fn dies(owner: Owner) -> Owner {
    // SAFETY: the caller's count keeps the block alive. A sole owner races with nobody.
    let count = unsafe { &(*owner?.as_ptr()).count };
    owner.filter(|_| count.load(Acquire) == 1 || count.fetch_sub(1, AcqRel) == 1)
}

#[inline]
unsafe fn link_dead(block: NonNull<Block>, rest: Owner) -> Owner {
    // SAFETY: a dead block has no use for its count.
    unsafe { (*block.as_ptr()).count.store(rest.map_or(0, |rest| rest.as_ptr().expose_provenance()), Relaxed) };
    Some(block)
}

#[inline]
unsafe fn next_dead(block: NonNull<Block>) -> Owner {
    // SAFETY: the caller found the block in a list of dead ones.
    NonNull::new(ptr::with_exposed_provenance_mut(unsafe { (*block.as_ptr()).count.load(Relaxed) }))
}

unsafe fn drop_object(block: NonNull<Block>) {
    // SAFETY: the block is dead, and the flag says whether it still holds a box.
    unsafe {
        if std::mem::take(&mut (*block.as_ptr()).is_object) {
            Block::data(block).cast::<Box<dyn Any>>().drop_in_place();
        }
    }
}

/// Takes a block out of its call.
#[inline(never)]
unsafe fn unregister(block: NonNull<Block>) {
    let header = block.as_ptr();
    // SAFETY: a registry outlives its blocks, and its lock guards their links.
    unsafe {
        let mut registry = lock(&*(*header).registry);
        let (previous, next) = ((*header).previous, (*header).next);
        match previous {
            Some(previous) => (*previous.as_ptr()).next = next,
            None => registry.first = next,
        }
        if let Some(next) = next {
            (*next.as_ptr()).previous = previous;
        }
        registry.small_bytes -= small_bytes((*header).capacity);
        if registry.small_bytes + CHARGE_STEP < registry.charged_bytes {
            registry.charged_bytes -= CHARGE_STEP;
            pages::refund(CHARGE_STEP);
        }
    }
}

/// A count of a block that has outlived its call. What its elements refer to is not its own.
pub(crate) struct DetachedBlock(NonNull<Block>);

// SAFETY: only the count is touched, which is atomic.
unsafe impl Send for DetachedBlock {}

impl DetachedBlock {
    /// # Safety
    /// The block is live, and its call never retains or releases it again.
    pub(crate) unsafe fn share(block: NonNull<Block>) -> Self {
        let header = block.as_ptr();
        // SAFETY: the call has no more use for the header.
        unsafe {
            if !(*header).registry.is_null() {
                unregister(block);
                (*header).registry = ptr::null();
                (*header).count.store(0, Relaxed);
            }
            (*header).count.fetch_add(1, Relaxed);
        }
        Self(block)
    }
}

impl Drop for DetachedBlock {
    fn drop(&mut self) {
        // SAFETY: this holds a count, and each of the others is one of these too.
        unsafe { dies(Some(self.0)).into_iter().for_each(|block| Block::discard(block)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_are_dense_and_waste_little() {
        let mut last = class_of(0);
        for bytes in 1..=SMALL {
            let (class, capacity) = class_of(bytes);
            assert!(bytes <= capacity && capacity <= (bytes + 63).max(bytes + bytes / 8));
            assert!((class, capacity) == last || (class == last.0 + 1 && bytes == last.1 + 1));
            last = (class, capacity);
        }
        assert_eq!(last, (CLASSES - 1, SMALL));
    }
}
