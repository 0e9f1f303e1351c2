//! Turns a caller's arguments into an entry's.
//!
//! A row-major array stays where it is, with no owner, unless the entry overwrites it and it is not donated. Generated
//! code tests the owner of a row before it writes one, so rows always stay. Every other array is copied.

use std::ops::Range;

use super::Input;
use super::forms::{ArrayForm, Foreign, Leaf, nowhere, span};
use crate::abi::Text;
use crate::call::{Lane, Stopped};
use crate::memory::{Descriptor, Dimension};
use crate::operations::{allocate, copy::copy};
use crate::{Failure, Scalar};

const LARGEST_SIZE: i64 = 1 << 60;

pub(super) struct Arguments<'a> {
    inputs: &'a [Input],
    addresses: &'a [*const u8],
}

// SAFETY: the caller waits for the call, and leaves its arguments alone meanwhile.
unsafe impl Sync for Arguments<'_> {}

/// The caller's memory that an entry is given.
struct Loans<'a> {
    lane: &'a Lane,
    /// Kept only if something is donated, to see that no other argument lies there too.
    borrowed: Option<Vec<Range<usize>>>,
    donated: Vec<Range<usize>>,
}

impl<'a> Arguments<'a> {
    /// # Safety
    /// Each address holds a value of its input's type.
    pub unsafe fn new(inputs: &'a [Input], addresses: &'a [*const u8]) -> Self {
        Self { inputs, addresses }
    }

    fn donation(&self, index: usize) -> Option<(&'a ArrayForm, Foreign<'a>)> {
        let Leaf::Array(form) = &self.inputs[index].leaf else { return None };
        // SAFETY: the address holds an array of this rank.
        let array = unsafe { Foreign::at(self.addresses[index], form.rank) };
        (array.owner() == Foreign::DONATED && !form.is_nested()).then_some((form, array))
    }

    /// The caller's memory that the entry may overwrite: where each piece starts, and its length.
    pub fn at_risk(&self) -> impl Iterator<Item = (*mut u8, usize)> {
        let dense =
            (0..self.inputs.len()).filter_map(|index| self.donation(index)).filter(|(_, array)| array.is_row_major());
        dense.filter_map(|(form, array)| Some((array.data(), byte_count(form, array).ok().filter(|bytes| *bytes > 0)?)))
    }

    /// The entry's words, and the donated memory that it is given.
    pub fn take_in(&self, lane: &Lane) -> Result<(Vec<u64>, Vec<Range<usize>>), Stopped> {
        let count: usize = self.inputs.iter().map(|input| input.leaf.words()).sum();
        // Room for the results too, as a rule.
        let mut words = Vec::with_capacity(count + 16);
        words.resize(count, 0u64);
        let has_donation = (0..self.inputs.len()).any(|index| self.donation(index).is_some());
        let mut loans = Loans { lane, borrowed: has_donation.then(Vec::new), donated: Vec::new() };
        // Donations come last, when it is known what else lies in the caller's memory.
        for donations in [false, true].into_iter().take(1 + usize::from(has_donation)) {
            let mut next = words.as_mut_ptr();
            for (index, (input, address)) in self.inputs.iter().zip(self.addresses).enumerate() {
                // SAFETY: the address holds a value of this type, and the words have room for it.
                unsafe {
                    match &input.leaf {
                        Leaf::Scalar(ty) => next.write(Scalar::load(*ty, *address).to_bits()),
                        Leaf::Array(form) if self.donation(index).is_some() == donations => {
                            let target = &mut *Descriptor::at(next.cast(), form.rank);
                            loans.array(input, form, *address, target, (input.is_overwritten, donations))?;
                        }
                        Leaf::Array(_) => {}
                    }
                    next = next.add(input.leaf.words());
                }
            }
        }
        Ok((words, loans.donated))
    }
}

impl Loans<'_> {
    unsafe fn array(
        &mut self,
        input: &Input,
        form: &ArrayForm,
        address: *const u8,
        target: &mut Descriptor,
        (is_overwritten, is_donated): (bool, bool),
    ) -> Result<(), Stopped> {
        // SAFETY: the caller's address holds an array of this rank.
        let array = unsafe { Foreign::at(address, form.rank) };
        let refuse = |why| Failure::input(why).about(format_args!("argument `{}`", input.name));
        let bytes = byte_count(form, array).map_err(|why| self.lane.call().fail(refuse(why)))?;
        describe(array, target);
        if form.is_nested() {
            // SAFETY: `target` now describes the caller's elements.
            return unsafe { self.nested(input, form, target) };
        }
        if array.is_row_major() {
            target.lay_out_by_rows();
            let here = span(target, form.foreign_bytes);
            let is_apart = |other: &Range<usize>| other.end <= here.start || here.end <= other.start;
            let is_own = is_donated && self.borrowed.iter().flatten().chain(&self.donated).all(is_apart);
            if is_own {
                // A block of no elements gives it a count of its own.
                target.owner = Some(allocate(self.lane, form.layout(), [0].into_iter(), false, Text::NONE)?);
                self.donated.push(here);
                return Ok(());
            }
            if bytes == 0 || !(is_overwritten || is_donated) {
                self.borrowed.iter_mut().for_each(|borrowed| borrowed.push(here.clone()));
                return Ok(());
            }
        }
        let mut words = target.to_words();
        // SAFETY: the words describe the caller's elements, which hold no references.
        unsafe {
            let source = &*Descriptor::at(words.as_mut_ptr().cast(), form.rank);
            copy(self.lane, form.layout(), source, target, false, Text::NONE).map(drop)
        }
    }

    /// Replaces the caller's elements by a block of them with descriptors for rows.
    unsafe fn nested(&mut self, input: &Input, form: &ArrayForm, array: &mut Descriptor) -> Result<(), Stopped> {
        let block = allocate(self.lane, form.layout(), array.sizes(), true, Text::NONE)?;
        let (mut next, mut outcome) = (crate::memory::Block::data(block), Ok(()));
        array.each_element(form.foreign_bytes, &mut |element| {
            for member in &form.members {
                // SAFETY: both elements have this member, and the block has room for as many as the caller's array.
                unsafe {
                    let (from, to) = (element.add(member.foreign_offset), next.add(member.offset));
                    match &member.leaf {
                        Leaf::Scalar(ty) => Scalar::load(*ty, from).store(to),
                        Leaf::Array(row) if outcome.is_ok() => {
                            outcome = self.array(input, row, from, &mut *Descriptor::at(to, row.rank), (false, false));
                        }
                        Leaf::Array(_) => {}
                    }
                }
            }
            next = next.wrapping_add(form.layout().element_bytes());
        });
        array.cover(block);
        outcome
    }
}

/// The bytes of the elements, or what is wrong with the array.
fn byte_count(form: &ArrayForm, array: Foreign) -> Result<usize, &'static str> {
    if array.sizes().iter().any(|size| !(0..=LARGEST_SIZE).contains(size)) {
        return Err("a size is negative or beyond 2^60");
    }
    if array.sizes().contains(&0) {
        return Ok(0);
    }
    let bytes = array.sizes().iter().try_fold(form.foreign_bytes as i64, |bytes, size| bytes.checked_mul(*size));
    match bytes {
        None => Err("it has more elements than memory has room for"),
        Some(_) if array.data().is_null() => Err("it has elements, but its data is a null pointer"),
        Some(_) if !array.data().addr().is_multiple_of(form.alignment) => Err("its data is not aligned"),
        Some(bytes) => Ok(bytes as usize),
    }
}

fn describe(array: Foreign, target: &mut Descriptor) {
    target.owner = None;
    target.data = if array.sizes().contains(&0) { nowhere() } else { array.data() };
    for (dimension, (size, stride)) in target.dimensions.iter_mut().zip(array.sizes().iter().zip(array.strides())) {
        *dimension = Dimension { lower: 0, size: *size as usize, stride: *stride as isize };
    }
}
