//! Chooses where a call runs.
//!
//! Waking a team takes many times as long as a small call. So an entry whose last calls were short starts alone, on
//! the caller's thread and stack. If it then needs a deep stack, or has work to share once it is no longer short, it
//! is stopped and run again by a team. An entry is pure, so only the clock can tell.

use std::cell::OnceCell;
use std::mem::MaybeUninit;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::arguments::Arguments;
use crate::call::{Alone, Call, Lane, StackLimit, Stopped};
use crate::schedule::{Crew, MICROSECOND, RED_ZONE, ticks};
use crate::{Failure, Settings};

const SHORT: u64 = 100 * MICROSECOND;
/// Roughly what it costs to wake a team and to be woken by it.
const HANDOVER: u64 = 10 * MICROSECOND;
/// How much of the caller's stack a recursion may use.
const RECURSION_BYTES: usize = 256 << 10;
/// Donated arguments are saved for a second run if they are no larger than this.
const MOST_SAVED_BYTES: usize = 16 << 10;

/// How many short calls a team must still see before the entry starts alone. A start that was wasted adds as many as
/// would have cost the same, so the waste never outweighs the handovers.
pub(super) struct History(AtomicU64);

impl Default for History {
    fn default() -> Self {
        Self(AtomicU64::new(1))
    }
}

pub(super) struct Threads {
    stack_limit: StackLimit,
    /// The team that a call would have, as one that runs alone sees it.
    absent_crew: Arc<Crew>,
}

impl Threads {
    pub fn new(count: usize, stack_limit: StackLimit) -> Self {
        Self { stack_limit, absent_crew: Arc::new(Crew::new(count, 0, Vec::new())) }
    }

    pub fn run<T: Send>(
        &self,
        history: &History,
        arguments: &Arguments,
        entry: impl Fn(&Lane) -> Result<T, Stopped> + Sync,
    ) -> Result<T, Failure> {
        if history.0.load(Relaxed) == 0
            && let Some(floor) = stack_floor()
            && arguments.at_risk().all(|(_, bytes)| bytes <= MOST_SAVED_BYTES)
        {
            // SAFETY: these are the elements of the caller's arrays.
            let save =
                |(data, bytes): (*mut u8, usize)| unsafe { (data, std::slice::from_raw_parts(data, bytes).to_vec()) };
            let (saved, start): (Vec<_>, _) = (arguments.at_risk().map(save).collect(), ticks());
            let alone = Alone { stack_floor: floor, deadline: start + SHORT };
            if let Some(outcome) = Call::run_alone(self.stack_limit, &self.absent_crew, alone, &entry) {
                return outcome;
            }
            // SAFETY: as above.
            saved
                .iter()
                .for_each(|(data, bytes)| unsafe { data.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) });
            history.0.store(1 + ticks().saturating_sub(start) / HANDOVER, Relaxed);
        }
        let timed = |lane: &Lane| {
            let start = ticks();
            let outcome = entry(lane);
            let is_short = ticks().saturating_sub(start) < SHORT;
            history.0.update(Relaxed, Relaxed, |left| if is_short { left.saturating_sub(1) } else { left.max(1) });
            outcome
        };
        Call::run(self.stack_limit, Settings { threads: self.absent_crew.threads, stats: false }, timed)?.1
    }
}

/// How far down the caller's stack a recursion may go, if that has room. A coroutine's stack is not the thread's own.
#[inline]
fn stack_floor() -> Option<usize> {
    thread_local! {
        static STACK: OnceCell<Range<usize>> = const { OnceCell::new() };
    }
    let stack = STACK.with(|stack| stack.get_or_init(own_stack).clone());
    let here = (&raw const stack).addr();
    (stack.contains(&here) && here - stack.start >= RECURSION_BYTES + RED_ZONE).then(|| here - RECURSION_BYTES)
}

fn own_stack() -> Range<usize> {
    let (mut attributes, mut start, mut length) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are used only once the first call has filled them in.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) == 0 {
            libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut length);
            libc::pthread_attr_destroy(attributes.as_mut_ptr());
        }
    }
    start.addr()..start.addr() + length
}
