//! `copy` and `combine`.

use std::sync::atomic::Ordering::Relaxed;

use super::{Shared, allocate_for};
use crate::abi::Site;
use crate::call::{Lane, Stopped};
use crate::memory::{Descriptor, Dimension, Layout, Owner, retain};
use crate::schedule::{Cost, share};

/// Makes `target` a row-major copy of `source`, and gives the bytes copied.
///
/// # Safety
/// `source` is a live array with this layout, and `target` has its rank.
pub(crate) unsafe fn copy(
    lane: &Lane,
    layout: Layout,
    source: &Descriptor,
    target: &mut Descriptor,
    deep: bool,
    site: Site,
) -> Result<usize, Stopped> {
    target.dimensions.copy_from_slice(&source.dimensions);
    allocate_for(lane, layout, target, site)?;
    // SAFETY: the new block has room for the elements.
    unsafe { copy_elements(lane, layout.element_bytes(), source, target.data, &target.dimensions)? };
    let mut bytes = target.count() * layout.element_bytes();
    if !layout.has_references() {
        return Ok(bytes);
    }
    let (mut next, mut outcome) = (target.data, Ok(()));
    source.each_element(layout.element_bytes(), &mut |original| {
        for (offset, child) in layout.references() {
            // SAFETY: the layout says where an element's references are, and the source holds a count of each.
            unsafe {
                match child.filter(|_| deep) {
                    Some(child) if outcome.is_ok() => {
                        let [from, to] =
                            [original, next].map(|element| Descriptor::at(element.add(offset), child.rank()));
                        outcome = copy(lane, child, &*from, &mut *to, true, site).map(|row| bytes += row);
                    }
                    _ => retain(original.add(offset).cast::<Owner>().read()),
                }
            }
        }
        next = next.wrapping_add(layout.element_bytes());
    });
    outcome.map(|()| bytes)
}

pub(crate) fn count_copy(lane: &Lane, bytes: usize) {
    if let Some(counters) = &lane.call().counters {
        counters.copies.fetch_add(1, Relaxed);
        counters.copied_bytes.fetch_add(bytes as u64, Relaxed);
    }
}

/// Makes `target` the array `first` followed by `second` in dimension `along`.
///
/// # Safety
/// Both are live arrays with this layout and with equal sizes in the other dimensions, and `target` has their rank.
pub(crate) unsafe fn combine(
    lane: &Lane,
    layout: Layout,
    [first, second]: [&Descriptor; 2],
    along: usize,
    target: &mut Descriptor,
    site: Site,
) -> Result<(), Stopped> {
    let element_bytes = layout.element_bytes();
    let (first_size, second_size) = (first.dimensions[along].size, second.dimensions[along].size);
    target.dimensions.copy_from_slice(&first.dimensions);
    target.dimensions[along].size = first_size + second_size;
    let start_of_second = |array: &Descriptor| {
        let elements = array.dimensions[along].stride.wrapping_mul(first_size as isize);
        array.data.wrapping_offset(elements.wrapping_mul(element_bytes as isize))
    };
    let side_by_side = first.owner == second.owner
        && start_of_second(first) == second.data
        && first.dimensions.iter().zip(&second.dimensions).all(|(a, b)| a.stride == b.stride)
        && !runs_into_next_row(&target.dimensions, along);
    if first_size == 0 || second_size == 0 || side_by_side {
        let viewed = if first_size == 0 { second } else { first };
        (target.owner, target.data) = (viewed.owner, viewed.data);
        target.dimensions.iter_mut().zip(&viewed.dimensions).for_each(|(to, from)| to.stride = from.stride);
        // SAFETY: the part holds a count.
        unsafe { retain(target.owner) };
        return Ok(());
    }
    allocate_for(lane, layout, target, site)?;
    // SAFETY: the new block has room for both parts, which hold a count of each of their references.
    unsafe {
        copy_elements(lane, element_bytes, first, target.data, &target.dimensions)?;
        copy_elements(lane, element_bytes, second, start_of_second(target), &target.dimensions)?;
        for (offset, _) in layout.references() {
            target.each_element(element_bytes, &mut |element| retain(element.add(offset).cast::<Owner>().read()));
        }
    }
    if target.count() > 0 {
        count_copy(lane, target.count() * element_bytes);
    }
    Ok(())
}

/// Whether a view is so long in one dimension that two of its elements might be the same one.
fn runs_into_next_row(dimensions: &[Dimension], along: usize) -> bool {
    let step = dimensions[along].stride.unsigned_abs();
    let rows = step..step.saturating_mul(dimensions[along].size);
    let crosses = |other: &Dimension| other.size > 1 && rows.contains(&other.stride.unsigned_abs());
    step == 0 || dimensions.iter().enumerate().any(|(index, other)| index != along && crosses(other))
}

/// Copies the bytes of the elements to `target`, of whose dimensions only the strides count.
///
/// # Safety
/// `source` is live, and `target` has room that nothing else uses.
unsafe fn copy_elements(
    lane: &Lane,
    element_bytes: usize,
    source: &Descriptor,
    target: *mut u8,
    target_dimensions: &[Dimension],
) -> Result<(), Stopped> {
    if source.count() == 0 {
        return Ok(());
    }
    // The inner dimensions that are dense on both sides make one run of bytes.
    let (mut from, mut to, mut run) = (&source.dimensions, target_dimensions, 1);
    while let ([from_outer @ .., a], [to_outer @ .., b]) = (from, to)
        && (a.size == 1 || (a.stride == run as isize && b.stride == run as isize))
    {
        (from, to, run) = (from_outer, to_outer, run * a.size);
    }
    let (source_data, target) = (&Shared(source.data), &Shared(target));
    let Some(outer) = from.first() else {
        // SAFETY: each piece copies its own part of the one run.
        return share(lane, run as u64, Cost::Known(element_bytes.div_ceil(8) as u64), |start, end| unsafe {
            let (offset, bytes) = (start as usize * element_bytes, (end - start) as usize * element_bytes);
            target.get().add(offset).copy_from_nonoverlapping(source_data.get().add(offset), bytes);
        });
    };
    let runs = &Runs { element_bytes: element_bytes as isize, bytes: run * element_bytes };
    let work = (source.count() / outer.size * element_bytes).div_ceil(4);
    // SAFETY: each piece copies its own rows.
    share(lane, outer.size as u64, Cost::Known(work as u64), |start, end| unsafe {
        runs.copy(start as isize..end as isize, (source_data.get(), from), (target.get(), to));
    })
}

struct Runs {
    element_bytes: isize,
    bytes: usize,
}

impl Runs {
    /// Copies some rows of the first dimension.
    unsafe fn copy(&self, rows: std::ops::Range<isize>, from: (*mut u8, &[Dimension]), to: (*mut u8, &[Dimension])) {
        let (from_step, to_step) = (from.1[0].stride * self.element_bytes, to.1[0].stride * self.element_bytes);
        for row in rows {
            // SAFETY: the caller's rows lie within both arrays. A constant length becomes a plain load and store.
            unsafe {
                let (source, target) = (from.0.offset(row * from_step), to.0.offset(row * to_step));
                match (from.1.get(1), self.bytes) {
                    (Some(inner), _) => self.copy(0..inner.size as isize, (source, &from.1[1..]), (target, &to.1[1..])),
                    (None, 8) => target.copy_from_nonoverlapping(source, 8),
                    (None, 4) => target.copy_from_nonoverlapping(source, 4),
                    (None, bytes) => target.copy_from_nonoverlapping(source, bytes),
                }
            }
        }
    }
}
