//! How a value lies in memory, for generated code and for a caller in C. Only an array's descriptor differs.

use std::ops::Range;

use crate::abi::{element_layout_by, leaf_layout, release_table};
use crate::memory::{Descriptor, Layout};
use crate::{ScalarType, Type};

pub(super) enum Leaf {
    Scalar(ScalarType),
    Array(Box<ArrayForm>),
}

pub(super) struct ArrayForm {
    pub rank: usize,
    pub members: Vec<Member>,
    /// The size of an element in C, and its alignment.
    pub foreign_bytes: usize,
    pub alignment: usize,
    table: Vec<i64>,
}

/// A leaf of an element.
pub(super) struct Member {
    pub leaf: Leaf,
    pub offset: usize,
    pub foreign_offset: usize,
}

impl Leaf {
    pub fn new(ty: &Type) -> Leaf {
        let (rank, element) = match ty {
            Type::Scalar(scalar) => return Leaf::Scalar(*scalar),
            Type::Array(rank, element) => (*rank, element),
            Type::Tuple(_) => unreachable!("a leaf is no tuple"),
        };
        let in_c = |leaf: &Type| match leaf {
            Type::Array(rank, _) => (8 * Foreign::words(*rank), 8),
            _ => leaf_layout(leaf),
        };
        let ((offsets, _), (foreign_offsets, foreign_bytes)) =
            (element_layout_by(element, leaf_layout), element_layout_by(element, in_c));
        let leaves = element.leaves();
        let member = |((leaf, offset), foreign_offset)| Member { leaf: Leaf::new(leaf), offset, foreign_offset };
        Leaf::Array(Box::new(ArrayForm {
            rank,
            members: leaves.iter().copied().zip(offsets).zip(foreign_offsets).map(member).collect(),
            foreign_bytes,
            alignment: leaves.iter().map(|leaf| leaf_layout(leaf).1).max().unwrap_or(1),
            table: release_table(rank, element),
        }))
    }

    /// How many words generated code takes or gives it in.
    pub fn words(&self) -> usize {
        if let Leaf::Array(form) = self { Descriptor::bytes(form.rank) / 8 } else { 1 }
    }

    /// How many words have room for it in C.
    pub fn foreign_words(&self) -> usize {
        if let Leaf::Array(form) = self { Foreign::words(form.rank) } else { 1 }
    }
}

impl ArrayForm {
    pub fn layout(&self) -> Layout {
        // SAFETY: the table is well formed, and a library's forms are never dropped.
        unsafe { Layout::new(&self.table) }
    }

    pub fn is_nested(&self) -> bool {
        self.layout().has_references()
    }
}

/// The words of an array in C: `data`, each size, each stride, and `owner`.
#[derive(Clone, Copy)]
pub(super) struct Foreign<'a>(pub &'a [i64]);

impl<'a> Foreign<'a> {
    /// The `owner` of an argument that may be overwritten.
    pub const DONATED: i64 = 1;

    pub fn words(rank: usize) -> usize {
        2 + 2 * rank
    }

    /// # Safety
    /// An array of this rank lies at `address`.
    pub unsafe fn at(address: *const u8, rank: usize) -> Self {
        // SAFETY: that many words lie there.
        Self(unsafe { std::slice::from_raw_parts(address.cast(), Self::words(rank)) })
    }

    pub fn data(self) -> *mut u8 {
        std::ptr::with_exposed_provenance_mut(self.0[0] as usize)
    }

    pub fn sizes(self) -> &'a [i64] {
        &self.0[1..self.0.len() / 2]
    }

    pub fn strides(self) -> &'a [i64] {
        &self.0[self.0.len() / 2..self.0.len() - 1]
    }

    pub fn owner(self) -> i64 {
        self.0[self.0.len() - 1]
    }

    /// A stride means nothing where no step is taken.
    pub fn is_row_major(self) -> bool {
        let dense = |expected: i64, (size, stride): (&i64, &i64)| {
            (*size == 1 || *stride == expected).then(|| expected.wrapping_mul(*size))
        };
        self.sizes().contains(&0) || self.sizes().iter().zip(self.strides()).rev().try_fold(1, dense).is_some()
    }

    /// Writes the words for an array, with no owner.
    pub fn write(array: &Descriptor, words: &mut [i64]) {
        let rank = array.dimensions.len();
        (words[0], words[1 + 2 * rank]) = (array.data.expose_provenance() as i64, 0);
        for (index, dimension) in array.dimensions.iter().enumerate() {
            (words[1 + index], words[1 + rank + index]) = (dimension.size as i64, dimension.stride as i64);
        }
    }
}

/// The addresses from the first byte of an array's elements to the last.
pub(super) fn span(array: &Descriptor, element_bytes: usize) -> Range<usize> {
    let mut span = array.data.addr()..array.data.addr().wrapping_add(element_bytes);
    if array.count() == 0 {
        return 0..0;
    }
    for dimension in &array.dimensions {
        let reach = (dimension.size as isize - 1).wrapping_mul(dimension.stride).wrapping_mul(element_bytes as isize);
        let end = if reach < 0 { &mut span.start } else { &mut span.end };
        *end = end.wrapping_add_signed(reach);
    }
    span
}

/// Where an array with no elements points.
pub(super) fn nowhere() -> *mut u8 {
    std::ptr::dangling_mut::<u64>().cast()
}
