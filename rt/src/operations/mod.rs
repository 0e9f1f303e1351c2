//! What the IR's `runtime` operations do.

pub(crate) mod copy;
pub(crate) mod marks;
pub(crate) mod memo;
pub(crate) mod sort;
pub(crate) mod transpose;

use std::ptr::NonNull;

use crate::Failure;
use crate::abi::Site;
use crate::call::{Lane, Stopped};
use crate::memory::{Block, Descriptor, Layout, retain};

/// A block for an array of these sizes, or else the call fails with `memory`.
#[inline]
pub(crate) fn allocate(
    lane: &Lane,
    layout: Layout,
    sizes: impl Iterator<Item = usize> + Clone,
    zeroed: bool,
    site: Site,
) -> Result<NonNull<Block>, Stopped> {
    lane.heap.allocate(layout, sizes.clone(), zeroed).ok_or_else(|| no_room(lane, layout, sizes, site))
}

#[cold]
#[inline(never)]
fn no_room(lane: &Lane, layout: Layout, sizes: impl Iterator<Item = usize>, site: Site) -> Stopped {
    let (shape, bytes) = (sizes.map(|size| size.to_string()).collect::<Vec<_>>().join(" x "), layout.element_bytes());
    let message = match layout.rank() {
        0 => format!("there is no room for {bytes} more bytes"),
        _ => format!("there is no room for an array of {shape} elements of {bytes} bytes"),
    };
    lane.call().fail(Failure::new("memory", message).at(site.text()))
}

/// Gives `array` a new row-major block for the bounds that it has.
pub(crate) fn allocate_for(lane: &Lane, layout: Layout, array: &mut Descriptor, site: Site) -> Result<(), Stopped> {
    let block = allocate(lane, layout, array.sizes(), false, site)?;
    array.cover(block);
    Ok(())
}

/// Gives `new` the bounds of `old`, and its block too if `old` is its only holder and fills it row by row.
///
/// # Safety
/// `old` is a live array of scalars with this layout, and `new` has its rank.
pub(crate) unsafe fn reuse(
    lane: &Lane,
    layout: Layout,
    old: &Descriptor,
    new: &mut Descriptor,
    site: Site,
) -> Result<(), Stopped> {
    new.dimensions.copy_from_slice(&old.dimensions);
    new.lay_out_by_rows();
    let is_by_rows = new.dimensions.iter().zip(&old.dimensions).all(|(new, old)| new.stride == old.stride);
    // SAFETY: `old` holds a count of its owner.
    unsafe {
        match old.owner {
            Some(block) if is_by_rows && Block::is_sole_of_size(block, old.count() * layout.element_bytes()) => {
                retain(old.owner);
                new.cover(block);
                Ok(())
            }
            _ => allocate_for(lane, layout, new, site),
        }
    }
}

/// A pointer that the tasks of one operation share.
pub(crate) struct Shared<T>(pub(crate) *mut T);

// SAFETY: sharing the address is harmless. Each task says why its own accesses race with no other's.
unsafe impl<T> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub(crate) fn get(&self) -> *mut T {
        self.0
    }
}
