//! The functions that generated code calls. `docs/runtime.md` gives their contracts, which are what makes each
//! `unsafe` block here sound. All but `tessera_main` are called from a task of a running call.

mod marshal;
mod memo;
mod operations;
mod program;
#[cfg(test)]
mod tests;

use std::ffi::{CStr, c_char, c_void};
use std::ptr::NonNull;

pub(crate) use marshal::{element_layout_by, leaf_layout, release_table};
pub(crate) use program::{Native, Program, Run};

use crate::Failure;
use crate::call::{Lane, Stopped, escape};
use crate::memory::{Block, Layout, Owner, retain};
use crate::operations::{Shared, allocate};
use crate::schedule::{Cost, fork, share};

/// A static C string of the generated code.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Text(*const c_char);

/// `FILE:LINE:COLUMN`, or empty.
pub(crate) type Site = Text;

impl Text {
    pub(crate) const NONE: Text = Text(std::ptr::null());

    pub(crate) fn text(self) -> String {
        if self.0.is_null() {
            return String::new();
        }
        // SAFETY: only generated code makes these.
        unsafe { CStr::from_ptr(self.0) }.to_string_lossy().into_owned()
    }
}

/// Does `work` for generated code, and leaves that code if the call has stopped.
#[inline(always)]
unsafe fn serve<T>(work: impl FnOnce(&Lane) -> Result<T, Stopped>) -> T {
    // SAFETY: generated code runs in a task and under a guard, and `work` has dropped all it had.
    unsafe { work(Lane::current()).unwrap_or_else(|Stopped| escape()) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_alloc(
    layout: Layout,
    sizes: *const usize,
    zeroed: i64,
    site: Site,
) -> NonNull<Block> {
    unsafe { serve(|lane| allocate(lane, layout, (0..layout.rank()).map(|d| sizes.add(d).read()), zeroed != 0, site)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_retain(owner: Owner) {
    unsafe { retain(owner) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_release(owner: Owner) {
    unsafe { Lane::current().heap.release(owner) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_fail(code: Text, message: Text, site: Site, a: i64, b: i64, c: i64, d: i64) {
    let failure = || {
        let fill = |message: String, number: i64| message.replacen("{}", &number.to_string(), 1);
        Failure::new(code.text(), [a, b, c, d].into_iter().fold(message.text(), fill)).at(site.text())
    };
    unsafe { serve(|lane| Err(lane.call().fail(failure()))) }
}

/// If the call was cancelled, it has an earlier failure, which stands.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_stack_exhausted(site: Site) {
    let failure = || Failure::new("stack", "the recursion is too deep").at(site.text());
    unsafe { serve(|lane| Err(lane.call().fail(failure()))) }
}

type LoopBody = unsafe extern "C-unwind" fn(env: *mut c_void, from: i64, to: i64);
type ForkBranch = unsafe extern "C-unwind" fn(env: *mut c_void, budget: i64);

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_parallel(body: LoopBody, env: *mut c_void, lo: i64, hi: i64, cost: i64) {
    let (env, count) = (&Shared(env), if lo < hi { hi.abs_diff(lo) } else { 0 });
    // A negative cost is a product that wrapped, and says as little as 0 does.
    let cost = if cost > 0 { Cost::Known(cost as u64) } else { Cost::Unknown { code: body as usize } };
    let piece =
        move |from, to| unsafe { body(env.get(), lo.wrapping_add_unsigned(from), lo.wrapping_add_unsigned(to)) };
    unsafe { serve(|lane| share(lane, count, cost, piece)) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_fork(first: ForkBranch, second: ForkBranch, env: *mut c_void, budget: i64) {
    let env = &Shared(env);
    let branch = |code: ForkBranch| move |budget| unsafe { code(env.get(), budget) };
    unsafe { serve(|lane| fork(lane, first as usize, branch(first), branch(second), budget)) }
}
