//! The entry points of memo tables. Their contracts in `docs/runtime.md` make each `unsafe` block sound.

use std::ptr::NonNull;

use super::{Site, serve};
use crate::memory::{Block, Owner};
use crate::operations::memo::Memo;

type Handle = NonNull<Block>;

unsafe fn memo<'a>(handle: Handle) -> &'a mut Memo {
    unsafe { &mut *Block::data(handle).cast() }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_new(site: Site, coordinates: usize, words: usize, to: *mut Handle) {
    unsafe { to.write(serve(|lane| Memo::create(coordinates, words, lane, site))) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_prefix(site: Site, table: Handle, a: u64, b: u64, c: u64, to: *mut usize) {
    unsafe { to.write(serve(|lane| memo(table).prefix([a, b, c], lane, site))) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_find(
    site: Site,
    table: Handle,
    field: u64,
    a: u64,
    b: u64,
    c: u64,
    state: *mut u64,
    entry: *mut usize,
) {
    unsafe { (*state, *entry) = serve(|lane| memo(table).find(field, [a, b, c], lane, site)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_point(
    _: Site,
    table: Handle,
    entry: usize,
    field: *mut u64,
    a: *mut u64,
    b: *mut u64,
    c: *mut u64,
) {
    unsafe { (*field, [*a, *b, *c]) = memo(table).point(entry) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_settle(_: Site, table: Handle, entry: usize, outcome: u64) {
    unsafe { memo(table).settle(entry, outcome) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_depth(_: Site, table: Handle, to: *mut usize) {
    unsafe { to.write(memo(table).depth()) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_resume(_: Site, table: Handle, floor: usize, to: *mut i64) {
    unsafe { to.write(memo(table).resume(floor).map_or(-1, |entry| entry as i64)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_put_i64(_: Site, table: Handle, entry: usize, word: usize, value: u64) {
    unsafe { *memo(table).word(entry, word) = value }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_put_f64(_: Site, table: Handle, entry: usize, word: usize, value: f64) {
    unsafe { *memo(table).word(entry, word) = value.to_bits() }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_get(_: Site, table: Handle, entry: usize, word: usize, to: *mut u64) {
    unsafe { to.write(*memo(table).word(entry, word)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_hold(site: Site, table: Handle, entry: usize, handle: Owner) {
    unsafe { serve(|lane| memo(table).hold(entry, handle, lane, site)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_held(_: Site, table: Handle, entry: usize, to: *mut Owner) {
    unsafe { to.write(memo(table).held(entry)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_begin_trial(_: Site, table: Handle, points: usize) {
    unsafe { memo(table).begin_trial(points) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_memo_end_trial(_: Site, table: Handle, to: *mut bool) {
    unsafe { to.write(serve(|lane| Ok(memo(table).end_trial(lane)))) }
}
