//! A block is a header of 64 bytes and then its elements. Small ones come from `malloc`, large ones are mapped.

use std::env;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::{LazyLock, Mutex};

use super::Layout;
use super::heap::Registry;
use super::pages::{self, Mapping};
use crate::Failure;

pub(super) const HEADER: usize = 64;
/// The most bytes of elements in a small block.
pub(super) const SMALL: usize = 128 << 10;

#[repr(C, align(64))]
pub(crate) struct Block {
    /// Generated code reads this. Once the block is dead, it links a list of dead blocks instead.
    pub(super) count: AtomicUsize,
    pub(super) contents: Contents,
    /// The bytes of elements in use, and those that there is room for.
    pub(super) bytes: usize,
    pub(super) capacity: usize,
    /// The list of a call's blocks that this is in, and its neighbours there.
    pub(super) registry: *const Mutex<Registry>,
    pub(super) previous: Owner,
    pub(super) next: Owner,
    /// How far the block lies from the start of its allocation.
    offset: u32,
    /// The free list that takes it, if any does.
    pub(super) class: Option<u8>,
    /// Whether it holds a `Box<dyn Any>` in place of elements.
    pub(super) is_object: bool,
}

const _: () = assert!(size_of::<Block>() == HEADER);

/// The layout of a block's elements, if they hold references.
pub(super) type Contents = Option<Layout>;

/// A counted pointer to a block, or null.
pub(crate) type Owner = Option<NonNull<Block>>;

/// # Safety
/// The caller holds a count of `owner`.
#[inline]
pub(crate) unsafe fn retain(owner: Owner) {
    if let Some(block) = owner {
        // SAFETY: that count keeps the block alive.
        unsafe { (*block.as_ptr()).count.fetch_add(1, Relaxed) };
    }
}

/// Whether `TESSERA_NO_REUSE` is 1. Then a dead block goes straight back to the system, and a small one is an
/// allocation of just its size, so that a memory checker sees stray accesses.
pub(super) fn is_watched() -> bool {
    static IS_WATCHED: LazyLock<bool> = LazyLock::new(|| env::var_os("TESSERA_NO_REUSE").is_some_and(|it| it == "1"));
    *IS_WATCHED
}

impl Block {
    /// A block that belongs to no call.
    pub(super) fn obtain(bytes: usize, zeroed: bool) -> Option<NonNull<Block>> {
        let (start, offset, capacity, clean) = if bytes <= SMALL && is_watched() {
            let mut start = ptr::null_mut();
            // SAFETY: the alignment is a power of two. A failure leaves `start` null.
            unsafe { libc::posix_memalign(&mut start, HEADER, HEADER + bytes) };
            (NonNull::new(start)?.cast::<u8>().as_ptr(), 0, bytes, false)
        } else if bytes <= SMALL {
            // SAFETY: `malloc` has no precondition. It aligns to 16 bytes, so 48 more are enough to reach 64.
            let start = NonNull::new(unsafe { libc::malloc(HEADER + bytes + 48) })?.cast::<u8>().as_ptr();
            (start, start.addr().wrapping_neg() % HEADER, bytes, false)
        } else {
            // Arrays that are walked together would fight for the same cache sets if all began on a page boundary.
            // A load also waits for a recent store at the same place in another page, so the steps are long.
            const PAGE: usize = 4096;
            const COLOUR_STEP: usize = 25 * 64;
            static NEXT_COLOUR: AtomicUsize = AtomicUsize::new(0);
            let offset = NEXT_COLOUR.fetch_add(COLOUR_STEP, Relaxed) % PAGE;
            let (mapping, clean) = pages::obtain(bytes.checked_add(HEADER + PAGE)?)?;
            (ptr::with_exposed_provenance_mut(mapping.address), offset, mapping.length - offset - HEADER, clean)
        };
        // SAFETY: the allocation has room for the offset, the header and `bytes`.
        unsafe {
            let block = NonNull::new_unchecked(start.add(offset)).cast::<Block>();
            block.write(Block {
                count: AtomicUsize::new(1),
                contents: None,
                bytes,
                capacity,
                registry: ptr::null(),
                previous: None,
                next: None,
                offset: offset as u32,
                class: None,
                is_object: false,
            });
            if zeroed && !clean {
                Block::data(block).write_bytes(0, bytes);
            }
            Some(block)
        }
    }

    /// # Safety
    /// Nothing refers to the block any more.
    pub(super) unsafe fn discard(block: NonNull<Block>) {
        // SAFETY: the header says how the block was allocated.
        unsafe {
            let (capacity, offset) = (block.as_ref().capacity, block.as_ref().offset as usize);
            let start = block.cast::<u8>().as_ptr().sub(offset);
            if capacity <= SMALL {
                libc::free(start.cast());
            } else {
                pages::give_back(Mapping { address: start.expose_provenance(), length: offset + HEADER + capacity });
            }
        }
    }

    /// Whether the address is that of an element.
    ///
    /// # Safety
    /// The block is live.
    pub(crate) unsafe fn holds(block: NonNull<Block>, address: usize) -> bool {
        // SAFETY: as above.
        address.wrapping_sub(Block::data(block).addr()) < unsafe { (*block.as_ptr()).bytes }
    }

    /// Whether the block has one holder, and just so many bytes of elements.
    ///
    /// # Safety
    /// The block is live.
    pub(crate) unsafe fn is_sole_of_size(block: NonNull<Block>, bytes: usize) -> bool {
        // SAFETY: as above.
        unsafe { (*block.as_ptr()).count.load(Acquire) == 1 && (*block.as_ptr()).bytes == bytes }
    }

    /// The bytes of elements in use.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn data(block: NonNull<Block>) -> *mut u8 {
        block.as_ptr().cast::<u8>().wrapping_add(HEADER)
    }
}

/// A block that Rust owns, until a call adopts it.
pub(crate) struct OwnedBlock(pub(super) NonNull<Block>);

impl OwnedBlock {
    pub(crate) fn new(bytes: usize, zeroed: bool) -> Result<Self, Failure> {
        Block::obtain(bytes, zeroed).map(Self).ok_or_else(|| Failure::memory(bytes))
    }

    pub(crate) fn data(&self) -> *mut u8 {
        Block::data(self.0)
    }

    pub(crate) fn capacity(&self) -> usize {
        // SAFETY: the block lives as long as `self`.
        unsafe { self.0.as_ref().capacity }
    }
}

impl Drop for OwnedBlock {
    fn drop(&mut self) {
        // SAFETY: this is its only owner.
        unsafe { Block::discard(self.0) }
    }
}
