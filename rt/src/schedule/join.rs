//! rayon's `join`, with the call handed on to a thief, and with threads that stay awake for the next piece of work.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rayon_core::Yield;

use super::{MICROSECOND, ticks};
use crate::call::{Lane, Stopped, guard};

/// How long an idle thread spins, and how long it goes on looking for work before rayon may put it to sleep.
const SPIN: u64 = 30 * MICROSECOND;
const LINGER: u64 = 500 * MICROSECOND;
/// Joins take more stack than calls do, so a deep recursion stops making them.
const MOST_OPEN_JOINS: usize = 8192;

thread_local! {
    /// Whether the thread is in a task or lingers, and so will look for more work by itself.
    static ENGAGED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn engaged<T>(work: impl FnOnce() -> T) -> T {
    let before = ENGAGED.replace(true);
    let result = work();
    ENGAGED.set(before);
    result
}

/// Whether there is another thread to offer work to, and room to do so.
#[inline]
pub(super) fn can_offer(lane: &Lane) -> bool {
    lane.call().crew.threads > 1 && lane.habits.open_joins.get() < MOST_OPEN_JOINS
}

/// Whether all that this thread has offered has been taken.
pub(super) fn is_drained() -> bool {
    rayon_core::current_thread_has_pending_tasks() == Some(false)
}

/// Runs `first` here and offers `second`, which is told whether another thread took it. Each runs under a guard,
/// and not at all once the call has stopped.
pub(crate) fn join(
    lane: &Lane,
    first: impl Fn(&Lane) + Sync,
    second: impl Fn(&Lane, bool) + Sync,
) -> Result<(), Stopped> {
    let (call, home) = (lane.call(), lane.index);
    let crew = &*call.crew;
    call.proceed()?;
    if call.is_alone() {
        guard(|| first(lane));
        call.proceed()?;
        guard(|| second(lane, false));
        return call.unless_stopped();
    }
    crew.start();
    if let Some(counters) = &call.counters {
        counters.tasks.fetch_add(1, Relaxed);
    }
    let finished = AtomicBool::new(false);
    let here = || {
        let lane = call.enter();
        guard(|| first(lane));
        let waits = is_drained() && !finished.load(Relaxed);
        if waits {
            crew.idle.0.fetch_add(1, Relaxed);
            help_until(crew.is_crowded(), || finished.load(Relaxed));
        }
        waits
    };
    let anywhere = || {
        let lane = call.enter();
        let stolen = lane.index != home;
        let run = || call.proceed().map(|()| guard(|| second(lane, stolen))).unwrap_or_default();
        if !stolen {
            run();
            return finished.store(true, Relaxed);
        }
        if let Some(counters) = &call.counters {
            counters.steals.fetch_add(1, Relaxed);
        }
        crew.idle.0.fetch_sub(1, Relaxed);
        engaged(run);
        crew.idle.0.fetch_add(1, Relaxed);
        finished.store(true, Relaxed);
        if !ENGAGED.get() {
            let crowded = crew.is_crowded();
            rayon_core::spawn(move || linger(crowded));
        }
    };
    let open = &lane.habits.open_joins;
    open.set(open.get() + 1);
    let (waited, ()) = rayon_core::join(here, anywhere);
    open.set(open.get() - 1);
    if waited {
        crew.idle.0.fetch_sub(1, Relaxed);
    }
    call.proceed()
}

/// Waking a thread takes longer than a short loop, and one loop is usually followed by another.
fn linger(crowded: bool) {
    if !ENGAGED.get() {
        engaged(|| help_until(crowded, || false));
    }
}

/// Runs other threads' tasks until `done`, or until there has been none for a while.
fn help_until(crowded: bool, done: impl Fn() -> bool) {
    let mut last_work = ticks();
    while !done() {
        if rayon_core::yield_now() == Some(Yield::Executed) {
            last_work = ticks();
            continue;
        }
        match ticks().wrapping_sub(last_work) {
            ..SPIN if !crowded => std::hint::spin_loop(),
            ..LINGER => std::thread::yield_now(),
            _ => return,
        }
    }
}
