//! Shares a call's work among threads. Nothing here can change a result, so it is free to consult the clock.

mod fork;
mod join;
mod loops;
mod team;
mod tiles;

use std::cell::Cell;

pub(crate) use fork::fork;
pub(crate) use join::join;
pub(crate) use loops::{Cost, share};
pub(crate) use team::{Crew, RED_ZONE, Team, lock_teams, stack_floor};
pub(crate) use tiles::{Side, tile_size};

/// Roughly, in [`ticks`].
pub(crate) const MICROSECOND: u64 = 3000;

/// A cheap clock.
#[inline]
pub(crate) fn ticks() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this counter.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    {
        static START: std::sync::LazyLock<std::time::Instant> = std::sync::LazyLock::new(std::time::Instant::now);
        START.elapsed().as_nanos() as u64 * (MICROSECOND / 1000)
    }
}

/// What a thread has learnt about the loops and forks of a call.
#[derive(Default)]
pub(crate) struct Habits {
    /// How many joins are open on the thread's stack.
    open_joins: Cell<usize>,
    loops: [Cell<loops::Pace>; SLOTS],
    forks: [Cell<fork::Allowance>; SLOTS],
}

impl Habits {
    pub(crate) fn forget(&self) {
        self.loops.iter().for_each(|pace| _ = pace.take());
        self.forks.iter().for_each(|allowance| _ = allowance.take());
    }
}

const SLOTS: usize = 32;

/// Where a loop or a fork is remembered, by the address of its code.
fn slot(address: usize) -> usize {
    address.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (usize::BITS - SLOTS.ilog2())
}
