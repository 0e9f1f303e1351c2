//! Layout tables and array descriptors, as `docs/runtime.md` lays them out.

use std::ptr::NonNull;

use super::Owner;

/// A pointer to a layout table, which outlives every block that it describes.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Layout(NonNull<i64>);

impl Layout {
    /// # Safety
    /// `table` is a well-formed layout table, and outlives every use of the result.
    pub(crate) unsafe fn new(table: &[i64]) -> Self {
        Self(NonNull::from(table).cast())
    }

    fn word(self, index: usize) -> i64 {
        // SAFETY: callers stay within the table, whose length its third word gives.
        unsafe { self.0.add(index).read() }
    }

    pub(crate) fn rank(self) -> usize {
        self.word(0) as usize
    }

    pub(crate) fn element_bytes(self) -> usize {
        self.word(1) as usize
    }

    pub(crate) fn has_references(self) -> bool {
        self.word(2) != 0
    }

    /// The offset of each reference in an element, and its layout if it is an array.
    pub(crate) fn references(self) -> impl Iterator<Item = (usize, Option<Layout>)> {
        (0..self.word(2) as usize).map(move |index| {
            let child = self.word(4 + 2 * index) as isize;
            // SAFETY: a child's table lies that many words away, in the same object.
            (self.word(3 + 2 * index) as usize, (child != 0).then(|| Layout(unsafe { self.0.offset(child) })))
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Dimension {
    pub(crate) lower: i64,
    pub(crate) size: usize,
    /// In elements.
    pub(crate) stride: isize,
}

#[repr(C)]
pub(crate) struct Descriptor {
    pub(crate) owner: Owner,
    pub(crate) data: *mut u8,
    pub(crate) dimensions: [Dimension],
}

impl Descriptor {
    pub(crate) fn bytes(rank: usize) -> usize {
        16 + rank * size_of::<Dimension>()
    }

    /// The descriptor of this rank that starts at `address`.
    pub(crate) fn at(address: *mut u8, rank: usize) -> *mut Descriptor {
        std::ptr::slice_from_raw_parts_mut(address, rank) as *mut Descriptor
    }

    pub(crate) fn sizes(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        self.dimensions.iter().map(|dimension| dimension.size)
    }

    /// A copy, with no count of its own.
    pub(crate) fn to_words(&self) -> Vec<u64> {
        // SAFETY: a descriptor is words, with no padding.
        unsafe { std::slice::from_raw_parts((&raw const *self).cast(), size_of_val(self) / 8) }.to_vec()
    }

    /// The number of elements. The product can wrap only on its way to 0.
    pub(crate) fn count(&self) -> usize {
        self.sizes().fold(1, usize::wrapping_mul)
    }

    /// Makes this describe the whole of a block in row-major order, with the bounds that it has.
    pub(crate) fn cover(&mut self, block: NonNull<super::Block>) {
        (self.owner, self.data) = (Some(block), super::Block::data(block));
        self.lay_out_by_rows();
    }

    pub(crate) fn lay_out_by_rows(&mut self) {
        let mut stride: isize = 1;
        for dimension in self.dimensions.iter_mut().rev() {
            dimension.stride = stride;
            stride = stride.wrapping_mul(dimension.size as isize);
        }
    }

    /// Visits the address of each element, in row-major order.
    pub(crate) fn each_element(&self, element_bytes: usize, visit: &mut impl FnMut(*mut u8)) {
        fn walk(address: *mut u8, dimensions: &[Dimension], bytes: isize, visit: &mut impl FnMut(*mut u8)) {
            let Some((outer, inner)) = dimensions.split_first() else { return visit(address) };
            for index in 0..outer.size as isize {
                walk(address.wrapping_offset(index * outer.stride * bytes), inner, bytes, visit);
            }
        }
        if self.count() != 0 {
            walk(self.data, &self.dimensions, element_bytes as isize, visit);
        }
    }
}
