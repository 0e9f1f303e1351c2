//! Turns an entry's results into the caller's.
//!
//! The caller may write to a result, so none may lie in an argument that was not donated, or in another result. One
//! that would is copied. Any other stays where it was made, and its block leaves the call.

use std::collections::BTreeMap;
use std::ops::Range;

use super::forms::{ArrayForm, Foreign, Leaf, nowhere, span};
use crate::Scalar;
use crate::abi::Text;
use crate::call::{Lane, Stopped};
use crate::memory::{Block, Descriptor, DetachedBlock};
use crate::operations::{allocate, copy::copy};

/// What the `owner` of a result points at. The header's `tessera_free` calls its first word.
#[repr(C)]
pub(super) struct Holding {
    free: unsafe extern "C" fn(*mut Holding),
    blocks: Vec<DetachedBlock>,
}

/// # Safety
/// `holding` is the `owner` of a result, or null, and this is its last use.
pub(super) unsafe extern "C" fn free(holding: *mut Holding) {
    // SAFETY: `hand_over` made it from a box.
    drop((!holding.is_null()).then(|| unsafe { Box::from_raw(holding) }));
}

/// Results in the form that C has them in, which are freed unless they are handed over.
pub(super) struct Results {
    words: Vec<i64>,
    /// For each leaf, the blocks that it and its rows lie in.
    blocks: Vec<Vec<DetachedBlock>>,
}

struct Exit<'a> {
    lane: &'a Lane,
    /// The end of each span of addresses that a result has, by its start.
    taken: BTreeMap<usize, usize>,
    blocks: Vec<DetachedBlock>,
}

impl Results {
    /// # Safety
    /// `words` are what an entry with these results has returned, and no generated code runs in the call again.
    pub unsafe fn take_out(
        lane: &Lane,
        leaves: &[Leaf],
        mut words: &mut [u64],
        donated: &[Range<usize>],
    ) -> Result<Results, Stopped> {
        let mut results = Results { words: vec![0; leaves.iter().map(Leaf::foreign_words).sum()], blocks: Vec::new() };
        let mut exit = Exit { lane, taken: BTreeMap::new(), blocks: Vec::new() };
        let mut room = &mut results.words[..];
        for leaf in leaves {
            let own = words.split_off_mut(..leaf.words()).expect("each leaf has its words");
            let foreign = room.split_off_mut(..leaf.foreign_words()).expect("each leaf has room");
            match leaf {
                Leaf::Scalar(_) => foreign[0] = own[0] as i64,
                // SAFETY: these words are a live array's descriptor.
                Leaf::Array(form) => unsafe {
                    exit.array(form, &*Descriptor::at(own.as_mut_ptr().cast(), form.rank), foreign, donated)?;
                },
            }
            results.blocks.push(std::mem::take(&mut exit.blocks));
        }
        Ok(results)
    }

    /// # Safety
    /// Each address has room for its leaf.
    pub unsafe fn hand_over(mut self, leaves: &[Leaf], addresses: &[*mut u8]) {
        let mut words = &mut self.words[..];
        for ((leaf, address), blocks) in leaves.iter().zip(addresses).zip(self.blocks) {
            let own = words.split_off_mut(..leaf.foreign_words()).expect("each leaf has its words");
            if !blocks.is_empty() {
                own[own.len() - 1] = Box::into_raw(Box::new(Holding { free, blocks })).expose_provenance() as i64;
            }
            // SAFETY: the caller's address has room.
            unsafe {
                match leaf {
                    Leaf::Scalar(ty) => Scalar::from_bits(*ty, own[0] as u64).store(*address),
                    Leaf::Array(_) => address.cast::<i64>().copy_from_nonoverlapping(own.as_ptr(), own.len()),
                }
            }
        }
    }
}

impl Exit<'_> {
    unsafe fn array(
        &mut self,
        form: &ArrayForm,
        array: &Descriptor,
        foreign: &mut [i64],
        donated: &[Range<usize>],
    ) -> Result<(), Stopped> {
        let here = span(array, form.layout().element_bytes());
        let is_donated = donated.iter().any(|gift| gift.start <= here.start && here.end <= gift.end);
        // The blocks of donated arguments are empty, so a row that lies in such an argument is not in its owner.
        // SAFETY: a live array's owner is live.
        let block = array.owner.filter(|block| unsafe { Block::holds(*block, here.start) });
        if !here.is_empty() && !form.is_nested() && (is_donated || block.is_some()) && self.take(here) {
            // SAFETY: nothing in the call releases a block from now on.
            self.blocks.extend(block.map(|block| unsafe { DetachedBlock::share(block) }));
            Foreign::write(array, foreign);
            return Ok(());
        }
        let mut words = array.to_words();
        // SAFETY: the words are a descriptor of this rank, and `array` is live.
        unsafe {
            let fresh = &mut *Descriptor::at(words.as_mut_ptr().cast(), form.rank);
            if array.count() == 0 {
                fresh.lay_out_by_rows();
                (fresh.owner, fresh.data) = (None, nowhere());
            } else if form.is_nested() {
                self.nested(form, array, fresh)?;
            } else {
                copy(self.lane, form.layout(), array, fresh, false, Text::NONE)?;
            }
            self.blocks.extend(fresh.owner.map(|block| DetachedBlock::share(block)));
            Foreign::write(fresh, foreign);
        }
        Ok(())
    }

    /// Whether no result has any of these addresses yet.
    fn take(&mut self, span: Range<usize>) -> bool {
        let is_free = self.taken.range(..span.end).next_back().is_none_or(|(_, end)| *end <= span.start);
        if is_free {
            self.taken.insert(span.start, span.end);
        }
        is_free
    }

    /// Gives `fresh` a block of the elements as C has them, which is never larger than as generated code does.
    unsafe fn nested(&mut self, form: &ArrayForm, array: &Descriptor, fresh: &mut Descriptor) -> Result<(), Stopped> {
        let block = allocate(self.lane, form.layout(), array.sizes(), true, Text::NONE)?;
        fresh.cover(block);
        let (mut next, mut outcome) = (fresh.data, Ok(()));
        array.each_element(form.layout().element_bytes(), &mut |element| {
            for member in &form.members {
                // SAFETY: both elements have this member.
                unsafe {
                    let (from, to) = (element.add(member.offset), next.add(member.foreign_offset));
                    match &member.leaf {
                        Leaf::Scalar(ty) => Scalar::load(*ty, from).store(to),
                        Leaf::Array(row) if outcome.is_ok() => {
                            let foreign = std::slice::from_raw_parts_mut(to.cast(), Foreign::words(row.rank));
                            outcome = self.array(row, &*Descriptor::at(from, row.rank), foreign, &[]);
                        }
                        Leaf::Array(_) => {}
                    }
                }
            }
            next = next.wrapping_add(form.foreign_bytes);
        });
        outcome
    }
}
