//! The entry points of the `runtime` operations. Their contracts in `docs/runtime.md` make each `unsafe` block sound.

use std::any::Any;
use std::ptr::NonNull;

use super::{Site, serve};
use crate::Failure;
use crate::call::{Lane, Stopped};
use crate::memory::{Block, Descriptor, Dimension, Layout};
use crate::operations::copy::{combine, copy, count_copy};
use crate::operations::marks::Marks;
use crate::operations::sort::{sort_bytes, sort_numbers};
use crate::operations::transpose::{Corner, transpose};
use crate::operations::{allocate_for, reuse};
use crate::schedule::{Side, tile_size};

type Handle = NonNull<Block>;

unsafe fn array<'a>(layout: Layout, descriptor: *mut u8) -> &'a Descriptor {
    unsafe { &*Descriptor::at(descriptor, layout.rank()) }
}

/// The place for a result, cleared so that it can be referred to.
unsafe fn result<'a>(layout: Layout, descriptor: *mut u8) -> &'a mut Descriptor {
    unsafe {
        descriptor.write_bytes(0, Descriptor::bytes(layout.rank()));
        &mut *Descriptor::at(descriptor, layout.rank())
    }
}

/// Puts a new vector, indexed from 0, in the place for a result, and gives its elements.
unsafe fn new_vector(lane: &Lane, layout: Layout, to: *mut u8, size: usize, site: Site) -> Result<*mut u8, Stopped> {
    let vector = unsafe { result(layout, to) };
    vector.dimensions[0] = Dimension { lower: 0, size, stride: 1 };
    allocate_for(lane, layout, vector, site)?;
    Ok(vector.data)
}

fn no_room(lane: &Lane, site: Site) -> Stopped {
    lane.call().fail(Failure::new("memory", "there is no room to record an array's writes").at(site.text()))
}

unsafe fn new_object(object: impl Any, to: *mut Handle, site: Site) {
    unsafe { to.write(serve(|lane| lane.heap.allocate_object(Box::new(object)).ok_or_else(|| no_room(lane, site)))) }
}

/// What `new_object` put in a handle.
unsafe fn object<'a, T>(handle: Handle) -> &'a mut T {
    unsafe { &mut *(&raw mut **Block::data(handle).cast::<Box<dyn Any>>()).cast::<T>() }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_copy(
    site: Site,
    layout: Layout,
    source: *mut u8,
    deep: u8,
    implicit: u8,
    _: Layout,
    to: *mut u8,
) {
    unsafe {
        serve(|lane| {
            let bytes = copy(lane, layout, array(layout, source), result(layout, to), deep & 1 != 0, site)?;
            if implicit & 1 != 0 {
                count_copy(lane, bytes);
            }
            Ok(())
        })
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_reuse(site: Site, layout: Layout, old: *mut u8, _: Layout, to: *mut u8) {
    unsafe { serve(|lane| reuse(lane, layout, array(layout, old), result(layout, to), site)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_threads(_: Site, to: *mut i64) {
    unsafe { to.write(Lane::current().call().crew.threads as i64) }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_combine(
    site: Site,
    layout: Layout,
    first: *mut u8,
    _: Layout,
    second: *mut u8,
    along: usize,
    _: Layout,
    to: *mut u8,
) {
    unsafe {
        let parts = [array(layout, first), array(layout, second)];
        serve(|lane| combine(lane, layout, parts, along, result(layout, to), site))
    }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_marks_new(site: Site, universe: i64, to: *mut Handle) {
    unsafe { new_object(Marks::new(universe), to, site) }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_marks_insert(site: Site, marks: Handle, key: i64, to: *mut bool) {
    unsafe { to.write(serve(|lane| object::<Marks>(marks).insert(key).map_err(|_| no_room(lane, site)))) }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_marks_contain(_: Site, marks: Handle, key: i64, to: *mut bool) {
    unsafe { to.write(object::<Marks>(marks).contains(key)) }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_address(_: Site, layout: Layout, source: *mut u8, to: *mut usize) {
    unsafe { to.write(array(layout, source).data.addr()) }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_list_new(site: Site, to: *mut Handle) {
    unsafe { new_object(Vec::<i64>::new(), to, site) }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_list_push(site: Site, list: Handle, word: i64) {
    unsafe {
        let words = object::<Vec<i64>>(list);
        serve(|lane| words.try_reserve(1).map_err(|_| no_room(lane, site)));
        words.push(word);
    }
}

#[unsafe(no_mangle)]
pub(super) unsafe extern "C-unwind" fn tessera_list_words(site: Site, list: Handle, layout: Layout, to: *mut u8) {
    unsafe {
        let words = object::<Vec<i64>>(list);
        let data = serve(|lane| new_vector(lane, layout, to, words.len(), site));
        data.cast::<i64>().copy_from_nonoverlapping(words.as_ptr(), words.len());
        *words = Vec::new();
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_tile_size(
    _: Site,
    rows: u64,
    row_unit: u64,
    most_rows: u64,
    columns: u64,
    column_unit: u64,
    most_columns: u64,
    depth: u64,
    height: *mut u64,
    width: *mut u64,
) {
    let rows = Side { size: rows, unit: row_unit, longest: most_rows };
    let columns = Side { size: columns, unit: column_unit, longest: most_columns };
    unsafe { (*height, *width) = serve(|lane| Ok(tile_size(rows, columns, depth, lane.call().crew.threads as u64))) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_transpose(
    _: Site,
    layout: Layout,
    source: *mut u8,
    source_row: i64,
    source_column: i64,
    _: Layout,
    target: *mut u8,
    target_row: i64,
    target_column: i64,
    rows: i64,
    columns: i64,
) {
    let (bytes, sizes) = (layout.element_bytes(), [rows, columns].map(|size| size.max(0) as usize));
    unsafe {
        let source = Corner::of(array(layout, source), [source_row, source_column], bytes);
        transpose(source, Corner::of(array(layout, target), [target_row, target_column], bytes), sizes, bytes);
    }
}

macro_rules! sorts {
    ($($name:ident: $sort:expr),*) => {$(
        #[unsafe(no_mangle)]
        pub(super) unsafe extern "C-unwind" fn $name(site: Site, layout: Layout, source: *mut u8, _: Layout, to: *mut u8) {
            unsafe {
                let source = array(layout, source);
                serve(|lane| $sort(lane, source, new_vector(lane, layout, to, source.count(), site)?))
            }
        }
    )*};
}
sorts!(
    tessera_sort_bool: sort_bytes,
    tessera_sort_u8: sort_bytes,
    tessera_sort_i32: sort_numbers::<i32>,
    tessera_sort_u32: sort_numbers::<u32>,
    tessera_sort_i64: sort_numbers::<i64>,
    tessera_sort_u64: sort_numbers::<u64>,
    tessera_sort_f32: sort_numbers::<f32>,
    tessera_sort_f64: sort_numbers::<f64>
);
