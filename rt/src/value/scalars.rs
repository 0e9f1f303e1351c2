//! Densely stored scalars. They lie in a block that a compiled program can take over, or in one that it returned, so
//! that neither an argument nor a result is copied.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::{Scalar, ScalarType};
use crate::Failure;
use crate::memory::OwnedBlock;

pub struct Scalars {
    ty: ScalarType,
    len: usize,
    storage: Storage,
}

enum Storage {
    Empty,
    /// Its first `len` elements are initialised.
    Owned(OwnedBlock),
    /// Each dimension has a size and a stride in bytes.
    Viewed {
        data: *const u8,
        dimensions: Box<[(usize, isize)]>,
        _keeper: Arc<dyn Any + Send + Sync>,
    },
}

// SAFETY: an owned block has no other user, and nothing writes to viewed elements while their keeper lives.
unsafe impl Send for Scalars {}
// SAFETY: as above, and `&self` only reads.
unsafe impl Sync for Scalars {}

impl Scalars {
    pub fn new(ty: ScalarType) -> Self {
        Self { ty, len: 0, storage: Storage::Empty }
    }

    pub fn ty(&self) -> ScalarType {
        self.ty
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn get(&self, index: usize) -> Scalar {
        assert!(index < self.len, "no element {index} among {}", self.len);
        let address = match &self.storage {
            Storage::Empty => unreachable!("its length is 0"),
            Storage::Owned(block) => block.data().wrapping_add(index * self.ty.bytes()).cast_const(),
            Storage::Viewed { data, dimensions, .. } => {
                let step = |(address, rest): (*const u8, usize), &(size, stride): &(usize, isize)| {
                    (address.wrapping_offset((rest % size) as isize * stride), rest / size)
                };
                dimensions.iter().rev().fold((*data, index), step).0
            }
        };
        // SAFETY: the index is in range, so this is the address of an initialised element.
        unsafe { Scalar::load(self.ty, address) }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = Scalar> + '_ {
        (0..self.len).map(|index| self.get(index))
    }

    /// Appends a scalar, which must have the type of the others. Fails with `memory`.
    #[inline]
    pub fn push(&mut self, scalar: Scalar) -> Result<(), Failure> {
        assert_eq!(scalar.ty(), self.ty);
        let offset = self.len * self.ty.bytes();
        loop {
            if let Storage::Owned(block) = &self.storage
                && offset + self.ty.bytes() <= block.capacity()
            {
                // SAFETY: the block has room at this offset.
                unsafe { scalar.store(block.data().add(offset)) };
                self.len += 1;
                return Ok(());
            }
            *self = self.copy_with_room(self.len * 2 + 1)?;
        }
    }

    /// # Safety
    /// The dimensions, each a size and a stride in bytes, reach elements that stay as they are while `keeper` lives.
    pub(crate) unsafe fn view(
        ty: ScalarType,
        data: *const u8,
        dimensions: Box<[(usize, isize)]>,
        keeper: Arc<dyn Any + Send + Sync>,
    ) -> Self {
        let len = dimensions.iter().fold(1, |len: usize, &(size, _)| len.wrapping_mul(size));
        Self { ty, len, storage: Storage::Viewed { data, dimensions, _keeper: keeper } }
    }

    pub(crate) fn zeros(ty: ScalarType, len: usize) -> Result<Self, Failure> {
        Ok(Self { ty, len, storage: Storage::Owned(OwnedBlock::new(len.saturating_mul(ty.bytes()), true)?) })
    }

    /// The memory of elements that are no view. A `bool` must be left 0 or 1.
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        let Storage::Owned(block) = &self.storage else { return &mut [] };
        // SAFETY: the block is this value's alone, and starts with `len` initialised elements.
        unsafe { std::slice::from_raw_parts_mut(block.data(), self.len * self.ty.bytes()) }
    }

    #[inline]
    pub(crate) fn set(&mut self, index: usize, scalar: Scalar) {
        let size = scalar.ty().bytes();
        // SAFETY: the slice has the scalar's size.
        unsafe { scalar.store(self.bytes_mut()[index * size..][..size].as_mut_ptr()) }
    }

    /// A block that holds the elements side by side.
    pub(crate) fn into_block(self) -> Result<OwnedBlock, Failure> {
        if let Storage::Owned(block) = self.storage { Ok(block) } else { self.try_clone()?.into_block() }
    }

    pub(crate) fn try_clone(&self) -> Result<Self, Failure> {
        self.copy_with_room(self.len)
    }

    #[cold]
    fn copy_with_room(&self, room: usize) -> Result<Self, Failure> {
        let block = OwnedBlock::new(room.saturating_mul(self.ty.bytes()), false)?;
        // SAFETY: the new block has room for at least `len` elements.
        unsafe {
            match self.bytes() {
                Some(bytes) => block.data().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()),
                None => self.iter().enumerate().for_each(|(i, x)| x.store(block.data().add(i * self.ty.bytes()))),
            }
        }
        Ok(Self { ty: self.ty, len: self.len, storage: Storage::Owned(block) })
    }

    /// The elements as they lie in memory, if they lie in order with no gaps.
    pub(crate) fn bytes(&self) -> Option<&[u8]> {
        let data = match &self.storage {
            _ if self.len == 0 => return Some(&[]),
            Storage::Empty => return None,
            Storage::Owned(block) => block.data().cast_const(),
            Storage::Viewed { data, dimensions, .. } => {
                let dense = |expected: isize, &(size, stride): &(usize, isize)| {
                    (size == 1 || stride == expected).then(|| expected * size as isize)
                };
                dimensions.iter().rev().try_fold(self.ty.bytes() as isize, dense)?;
                *data
            }
        };
        // SAFETY: `len` initialised elements lie side by side from `data`.
        Some(unsafe { std::slice::from_raw_parts(data, self.len * self.ty.bytes()) })
    }
}

impl fmt::Debug for Scalars {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

impl Scalar {
    /// # Safety
    /// `address` points at a value of this type.
    #[inline]
    pub(crate) unsafe fn load(ty: ScalarType, address: *const u8) -> Self {
        // SAFETY: the read has the type's size.
        let bits = unsafe {
            match ty.bytes() {
                1 => address.read().into(),
                4 => address.cast::<u32>().read_unaligned().into(),
                _ => address.cast::<u64>().read_unaligned(),
            }
        };
        Self::from_bits(ty, bits)
    }

    /// # Safety
    /// `address` points at room for a value of this type.
    #[inline]
    pub(crate) unsafe fn store(self, address: *mut u8) {
        let bits = self.to_bits();
        // SAFETY: the write has the type's size.
        unsafe {
            match self.ty().bytes() {
                1 => address.write(bits as u8),
                4 => address.cast::<u32>().write_unaligned(bits as u32),
                _ => address.cast::<u64>().write_unaligned(bits),
            }
        }
    }
}
