//! Shares the iterations of a loop.
//!
//! The range is cut into one segment for each thread. A thread starts on the segment of its own number, so that it
//! meets the same data in one loop after another, and then helps with the others. It takes ever smaller pieces.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::join::{can_offer, join};
use super::{MICROSECOND, slot, ticks};
use crate::call::{Lane, Stopped};

/// Work is counted in scalar operations, of which a core does about two in a tick.
const WORK_PER_TICK: u64 = 2;
/// Less than this is not worth offering to an idle thread.
const WORTH_SHARING: u64 = 5 * MICROSECOND * WORK_PER_TICK;
/// More than this is offered even if no thread is idle yet.
const ALWAYS_SHARED: u64 = 500 * MICROSECOND * WORK_PER_TICK;
const LEAST_PIECE: u64 = WORTH_SHARING / 4;
/// A stopped call is noticed between pieces.
const LARGEST_PIECE: u64 = 4 * ALWAYS_SHARED;
/// A piece at least this long starts at a multiple of it, for the sake of vector loops.
const ALIGNMENT: u64 = 16;

/// Runs the iterations `from..to`, counted from 0. It may escape.
pub(crate) trait Body: Fn(u64, u64) + Sync + Copy {}
impl<F: Fn(u64, u64) + Sync + Copy> Body for F {}

#[derive(Clone, Copy)]
pub(crate) enum Cost {
    /// The work of one iteration, which is not 0.
    Known(u64),
    /// It is to be measured, and remembered under this address.
    Unknown { code: usize },
}

/// The work of one iteration of a loop when it last ran.
#[derive(Clone, Copy, Default)]
pub(super) struct Pace {
    code: usize,
    work: u64,
}

/// Runs the iterations `0..count`.
#[inline]
pub(crate) fn share(lane: &Lane, count: u64, cost: Cost, body: impl Body) -> Result<(), Stopped> {
    match cost {
        _ if count == 0 => {}
        _ if count == 1 || !can_offer(lane) => body(0, count),
        Cost::Known(work) if !is_worth_sharing(lane, count, work) => body(0, count),
        Cost::Known(work) => return Plan::even(lane, count, work).run(lane, body).map(drop),
        Cost::Unknown { code } => return share_by_pace(lane, count, code, body),
    }
    Ok(())
}

#[inline]
fn is_worth_sharing(lane: &Lane, count: u64, work: u64) -> bool {
    let total = count.saturating_mul(work);
    total >= WORTH_SHARING && (total >= ALWAYS_SHARED || lane.call().crew.idle.0.load(Relaxed) > 0)
}

/// A loop counts as heavy until it has been seen to be light, and is timed even then.
fn share_by_pace(lane: &Lane, count: u64, code: usize, body: impl Body) -> Result<(), Stopped> {
    let remembered = &lane.habits.loops[slot(code)];
    let before = Some(remembered.get()).filter(|pace| pace.code == code).map(|pace| pace.work);
    let start = ticks();
    let work_since_start = |iterations: u64| ticks().saturating_sub(start) * WORK_PER_TICK / iterations;
    let work = if before.is_some_and(|work| !is_worth_sharing(lane, count, work)) {
        let sample = piece_end(0, count.div_ceil(8), count);
        body(0, sample);
        let work = work_since_start(sample);
        if is_worth_sharing(lane, count - sample, work) {
            Plan::uneven(lane, sample, count, Some(work)).run(lane, body)?
        } else {
            let aligned = piece_end(sample, count, count);
            body(sample, aligned);
            if aligned < count {
                body(aligned, count);
            }
            work_since_start(count)
        }
    } else {
        Plan::uneven(lane, 0, count, before).run(lane, body)?
    };
    // One light run among heavy ones should not make the next start alone.
    remembered.set(Pace { code, work: work.max(before.unwrap_or(0) / 2).max(1) });
    Ok(())
}

/// Where a piece ends that starts at `from` and should have about `length` iterations.
fn piece_end(from: u64, length: u64, end: u64) -> u64 {
    let to = from + length.min(end - from);
    match from % ALIGNMENT {
        _ if to - from < ALIGNMENT => to,
        0 if to == end => to,
        0 => to - to % ALIGNMENT,
        _ => from.next_multiple_of(ALIGNMENT),
    }
}

#[derive(Clone, Copy)]
struct Plan {
    start: u64,
    end: u64,
    threads: u64,
    /// A piece is this fraction of what is left of its segment, within these limits.
    divisor: u64,
    shortest: u64,
    longest: u64,
}

#[repr(align(128))]
struct Segment {
    next: AtomicU64,
    end: u64,
}

impl Plan {
    #[inline]
    fn even(lane: &Lane, count: u64, work: u64) -> Plan {
        let useful_threads = (count.saturating_mul(work) / (WORTH_SHARING / 2)).min(count);
        let threads = useful_threads.clamp(1, lane.call().crew.threads as u64);
        let shortest = LEAST_PIECE.div_ceil(work);
        let shortest = if shortest >= ALIGNMENT / 2 { shortest.next_multiple_of(ALIGNMENT) } else { shortest };
        // Costs are only estimates, and the longer a loop, the less its pieces weigh against an imbalance.
        let divisor = if count.saturating_mul(work) < ALWAYS_SHARED { 2 } else { 8 };
        Plan { start: 0, end: count, threads, divisor, shortest, longest: (LARGEST_PIECE / work).max(ALIGNMENT) }
    }

    #[inline]
    fn uneven(lane: &Lane, start: u64, end: u64, work: Option<u64>) -> Plan {
        let count = end - start;
        let threads = count.min(lane.call().crew.threads as u64);
        let shortest = work.map_or(1, |work| (LEAST_PIECE / work.max(1)).min(count / threads / 8).max(1));
        let longest = work.map_or(1 << 16, |work| (LARGEST_PIECE / work.max(1)).max(ALIGNMENT));
        Plan { start, end, threads, divisor: 16, shortest, longest }
    }

    /// Gives the work of one iteration, as this thread found it.
    #[inline(never)]
    fn run(self, lane: &Lane, body: impl Body) -> Result<u64, Stopped> {
        let count = self.end - self.start;
        let boundary = |index: u64| {
            let exact = self.start + (u128::from(count) * u128::from(index) / u128::from(self.threads)) as u64;
            let is_long = count / self.threads >= 4 * ALIGNMENT;
            if is_long && 0 < index && index < self.threads { exact - exact % ALIGNMENT } else { exact }
        };
        let segment = |index| Segment { next: AtomicU64::new(boundary(index)), end: boundary(index + 1) };
        let segments: Vec<_> = (0..self.threads).map(segment).collect();
        let (home, work) = (lane.index, AtomicU64::new(LARGEST_PIECE));
        let take_part = |lane: &Lane| {
            let start = ticks();
            let done = self.take_pieces(lane, &segments, body);
            if lane.index == home && done > 0 {
                work.store(ticks().saturating_sub(start) * WORK_PER_TICK / done, Relaxed);
            }
        };
        recruit(lane, self.threads.max(2), &take_part)?;
        Ok(work.into_inner())
    }

    /// Runs pieces until none is left, and gives the number of their iterations.
    fn take_pieces(&self, lane: &Lane, segments: &[Segment], body: impl Body) -> u64 {
        let (before, from_own) = segments.split_at(lane.index % segments.len());
        let mut done = 0;
        for segment in from_own.iter().chain(before) {
            let mut from = segment.next.load(Relaxed);
            while from < segment.end && lane.call().proceed().is_ok() {
                let length = ((segment.end - from) / self.divisor).min(self.longest).max(self.shortest);
                let to = piece_end(from, length, segment.end);
                match segment.next.compare_exchange_weak(from, to, Relaxed, Relaxed) {
                    Ok(_) => {
                        body(from, to);
                        done += to - from;
                        from = to;
                    }
                    Err(next) => from = next,
                }
            }
        }
        done
    }
}

/// Has up to `threads` threads take part. An offer that comes back is void, since the loop is over by then.
fn recruit(lane: &Lane, threads: u64, take_part: &(dyn Fn(&Lane) + Sync)) -> Result<(), Stopped> {
    if threads == 1 {
        take_part(lane);
        return Ok(());
    }
    // The outer join notices if the call stops.
    let half = |lane: &Lane, threads| recruit(lane, threads, take_part).unwrap_or_default();
    let other_half = |lane: &Lane, stolen| {
        if stolen {
            half(lane, threads / 2);
        }
    };
    join(lane, |lane| half(lane, threads - threads / 2), other_half)
}
