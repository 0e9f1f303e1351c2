//! Turns values into the words of an entry's arguments, and the words of its results into values.

use std::sync::Arc;

use crate::call::{Call, Lane};
use crate::memory::{Block, Descriptor, Dimension, OwnedBlock, Owner};
use crate::{Array, Elements, Failure, Scalar, Scalars, Type, Value};

/// The size and the alignment of a leaf in an element.
pub(crate) fn leaf_layout(leaf: &Type) -> (usize, usize) {
    match leaf {
        Type::Scalar(scalar) => (scalar.bytes(), scalar.bytes()),
        Type::Array(rank, _) => (Descriptor::bytes(*rank), 8),
        Type::Tuple(_) => unreachable!("a leaf is no tuple"),
    }
}

/// The offsets of an element's leaves, and its size.
fn element_layout(element: &Type) -> (Vec<usize>, usize) {
    element_layout_by(element, leaf_layout)
}

pub(crate) fn element_layout_by(element: &Type, leaf_layout: impl Fn(&Type) -> (usize, usize)) -> (Vec<usize>, usize) {
    let (mut offsets, mut end, mut widest) = (Vec::new(), 0usize, 1);
    for (size, alignment) in element.leaves().into_iter().map(leaf_layout) {
        offsets.push(end.next_multiple_of(alignment));
        (end, widest) = (end.next_multiple_of(alignment) + size, widest.max(alignment));
    }
    (offsets, end.next_multiple_of(widest))
}

/// A layout table that serves to allocate and release, for which rows may pass as handles.
pub(crate) fn release_table(rank: usize, element: &Type) -> Vec<i64> {
    let ((offsets, size), leaves) = (element_layout(element), element.leaves());
    let rows = || leaves.iter().zip(&offsets).filter(|(leaf, _)| matches!(leaf, Type::Array(..)));
    let mut table = vec![rank as i64, size as i64, rows().count() as i64];
    table.extend(rows().flat_map(|(_, &offset)| [offset as i64, 0]));
    table
}

/// How many words a value takes as an argument or a result.
pub(super) fn word_count(ty: &Type) -> usize {
    ty.leaves().into_iter().map(|leaf| leaf_layout(leaf).0.div_ceil(8)).sum()
}

/// Appends an argument's words. The call takes over its storage.
pub(super) fn push_argument(lane: &Lane, value: Value, ty: &Type, words: &mut Vec<u64>) -> Result<(), Failure> {
    match (value, ty) {
        (Value::Scalar(scalar), Type::Scalar(ty)) if scalar.ty() == *ty => words.push(scalar.to_bits()),
        (Value::Tuple(members), Type::Tuple(types)) if members.len() == types.len() => {
            members.into_iter().zip(types).try_for_each(|(member, ty)| push_argument(lane, member, ty, words))?;
        }
        (Value::Array(array), Type::Array(rank, element)) => {
            let start = words.len();
            words.resize(start + word_count(ty), 0);
            // SAFETY: those words are room for the descriptor.
            let descriptor = unsafe { &mut *Descriptor::at(words[start..].as_mut_ptr().cast(), *rank) };
            give_array(lane, array, element, descriptor)?;
        }
        (_, ty) => panic!("an argument does not have the type {ty}"),
    }
    Ok(())
}

fn give_array(lane: &Lane, array: Array, element: &Type, descriptor: &mut Descriptor) -> Result<(), Failure> {
    assert_eq!(array.sizes.len(), descriptor.dimensions.len());
    for (dimension, &size) in descriptor.dimensions.iter_mut().zip(&array.sizes) {
        *dimension = Dimension { lower: 0, size, stride: 0 };
    }
    let count = array.elements.len();
    assert_eq!(count, descriptor.count());
    let block = match (array.elements, element) {
        (Elements::Scalars(scalars), Type::Scalar(ty)) if scalars.ty() == *ty => {
            lane.heap.adopt(scalars.into_block()?, count * ty.bytes(), None)?
        }
        (elements, _) => {
            let (offsets, size) = element_layout(element);
            let layout = Some(lane.call().keep_table(release_table(array.sizes.len(), element)));
            let block = lane.heap.adopt(OwnedBlock::new(count * size, true)?, count * size, layout)?;
            let mut columns = offsets.iter().map(|&offset| Block::data(block).wrapping_add(offset));
            // SAFETY: the block has room for `count` elements of this layout.
            unsafe { give_columns(lane, elements, element, &mut columns, count, size)? };
            block
        }
    };
    descriptor.cover(block);
    Ok(())
}

/// Writes each leaf of the elements to the next of `columns`, `step` bytes apart.
unsafe fn give_columns(
    lane: &Lane,
    elements: Elements,
    ty: &Type,
    columns: &mut impl Iterator<Item = *mut u8>,
    count: usize,
    step: usize,
) -> Result<(), Failure> {
    assert_eq!(elements.len(), count);
    let mut places =
        || columns.next().into_iter().flat_map(|start| (0..count).map(move |i| start.wrapping_add(i * step)));
    // SAFETY: the caller's columns have room for `count` leaves of their types.
    unsafe {
        match (elements, ty) {
            (Elements::Scalars(scalars), Type::Scalar(ty)) if scalars.ty() == *ty => {
                scalars.iter().zip(places()).for_each(|(scalar, place)| scalar.store(place));
                Ok(())
            }
            (Elements::Arrays(arrays), Type::Array(rank, element)) => arrays
                .into_iter()
                .zip(places())
                .try_for_each(|(array, place)| give_array(lane, array, element, &mut *Descriptor::at(place, *rank))),
            (Elements::Tuples(members), Type::Tuple(types)) if members.len() == types.len() => members
                .into_iter()
                .zip(types)
                .try_for_each(|(member, ty)| give_columns(lane, member, ty, columns, count, step)),
            (_, ty) => panic!("an argument's elements do not have the type {ty}"),
        }
    }
}

/// The counts of an entry's results, which the values that view them share.
struct Results {
    call: Arc<Call>,
    owners: Vec<Owner>,
}

// SAFETY: the owners are touched only when this is dropped, and nothing else uses the call's heaps by then.
unsafe impl Send for Results {}
// SAFETY: as above.
unsafe impl Sync for Results {}

impl Drop for Results {
    fn drop(&mut self) {
        // SAFETY: the entry gave its caller a count of each.
        self.owners.iter().for_each(|&owner| unsafe { self.call.heap_after_run().release(owner) });
    }
}

/// A value that views the results where they lie.
///
/// # Safety
/// `words` are what a run of `call` returned for this type, and this is their only use.
pub(super) unsafe fn take_result(call: Arc<Call>, ty: &Type, words: &mut [u64]) -> Result<Value, Failure> {
    let (mut places, mut owners, mut next) = (Vec::new(), Vec::new(), words.as_mut_ptr());
    // SAFETY: each leaf has its words, and an array's start with its owner.
    unsafe {
        for leaf in ty.leaves() {
            places.push(next.cast::<u8>());
            owners.extend(matches!(leaf, Type::Array(..)).then(|| next.cast::<Owner>().read()));
            next = next.add(word_count(leaf));
        }
        view_value(ty, &mut places.into_iter(), &Arc::new(Results { call, owners }))
    }
}

unsafe fn view_value(
    ty: &Type,
    places: &mut impl Iterator<Item = *mut u8>,
    keeper: &Arc<Results>,
) -> Result<Value, Failure> {
    let mut place = || places.next().expect("each leaf has a place");
    // SAFETY: each place holds a leaf of its type.
    unsafe {
        Ok(match ty {
            Type::Scalar(ty) => Value::Scalar(Scalar::load(*ty, place())),
            Type::Array(rank, element) => Value::Array(view_array(&*Descriptor::at(place(), *rank), element, keeper)?),
            Type::Tuple(types) => {
                Value::Tuple(types.iter().map(|ty| view_value(ty, places, keeper)).collect::<Result<_, _>>()?)
            }
        })
    }
}

unsafe fn view_array(array: &Descriptor, element: &Type, keeper: &Arc<Results>) -> Result<Array, Failure> {
    let (offsets, size) = element_layout(element);
    // SAFETY: the array is live, and its elements have this layout.
    let elements = unsafe { view_columns(array, size, element, &mut offsets.into_iter(), keeper)? };
    Ok(Array { sizes: array.sizes().collect(), elements })
}

/// Views each leaf of `ty` at the next of `offsets` in the elements, which have `size` bytes.
unsafe fn view_columns(
    array: &Descriptor,
    size: usize,
    ty: &Type,
    offsets: &mut impl Iterator<Item = usize>,
    keeper: &Arc<Results>,
) -> Result<Elements, Failure> {
    let mut offset = || offsets.next().expect("each leaf has an offset");
    // SAFETY: the keeper holds a count of the array, and so of its rows, and no code runs that could change them.
    unsafe {
        match ty {
            Type::Scalar(ty) => {
                let dimensions =
                    array.dimensions.iter().map(|d| (d.size, d.stride.wrapping_mul(size as isize))).collect();
                Ok(Elements::Scalars(Scalars::view(*ty, array.data.wrapping_add(offset()), dimensions, keeper.clone())))
            }
            Type::Array(rank, element) => {
                let (offset, mut rows) = (offset(), Vec::new());
                rows.try_reserve_exact(array.count())
                    .map_err(|_| Failure::memory(array.count() * size_of::<Array>()))?;
                let mut outcome = Ok(());
                array.each_element(size, &mut |place| match view_array(
                    &*Descriptor::at(place.add(offset), *rank),
                    element,
                    keeper,
                ) {
                    Ok(row) => rows.push(row),
                    Err(failure) => outcome = Err(failure),
                });
                outcome.map(|()| Elements::Arrays(rows))
            }
            Type::Tuple(types) => {
                let members = types.iter().map(|ty| view_columns(array, size, ty, offsets, keeper));
                members.collect::<Result<_, _>>().map(Elements::Tuples)
            }
        }
    }
}
