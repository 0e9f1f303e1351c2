//! Decides which forks of a recursion become tasks.
//!
//! A branch with a budget of 0 runs a sequential clone and is never heard of again, so only small branches should get
//! one. The first branch keeps its budget: every second branch along its way is offered, however lopsided the
//! recursion. The second gets one less, or a fresh budget if it was stolen or is the last that its thread has on offer.
//! An allowance for each fork in the program keeps tasks rare where they turn out to be tiny.

use super::join::{can_offer, is_drained, join};
use super::{MICROSECOND, slot, ticks};
use crate::call::{Lane, Stopped};

const FRESH_BUDGET: i64 = 2;
/// A thread may offer this many tasks of one fork at once, or its share of `TEAM_BURST` if that is less, and one more
/// for each `TICKS_PER_TASK` that it has had a core since.
const BURST: u64 = 8192;
const TEAM_BURST: u64 = 4 * BURST;
const TICKS_PER_TASK: u64 = 20 * MICROSECOND;
/// Each of this many outermost levels of joins may overdraw by `RESERVE` tasks more than the next. So when tasks are
/// scarce, as in a loop over small recursions, they go to the largest branches.
const FAVOURED_LEVELS: usize = 12;
const RESERVE: u64 = 16;

/// Runs a branch with a budget. It may escape.
pub(crate) trait Branch: Fn(i64) + Sync + Copy {}
impl<F: Fn(i64) + Sync + Copy> Branch for F {}

/// The time at which a fork will have earned all that it has spent.
#[derive(Clone, Copy, Default)]
pub(super) struct Allowance(u64);

impl Allowance {
    /// What is left after one more task, if there is enough for one.
    fn spend(self, lane: &Lane, now: u64) -> Option<Allowance> {
        let crew = &lane.call().crew;
        let reserve = RESERVE * FAVOURED_LEVELS.saturating_sub(lane.habits.open_joins.get()) as u64;
        let credit = BURST.min(TEAM_BURST / crew.threads as u64) + reserve;
        let price = TICKS_PER_TASK * crew.threads_per_core() as u64;
        let spent = self.0.max(now) + price;
        (spent <= now + credit * price).then_some(Allowance(spent))
    }
}

/// `code` tells this fork from the program's others.
#[inline]
pub(crate) fn fork(
    lane: &Lane,
    code: usize,
    first: impl Branch,
    second: impl Branch,
    budget: i64,
) -> Result<(), Stopped> {
    if budget == 0 || !can_offer(lane) {
        first(0);
        second(0);
        return Ok(());
    }
    let budget = if budget < 0 { FRESH_BUDGET } else { budget };
    let allowance = &lane.habits.forks[slot(code)];
    let Some(left) = allowance.get().spend(lane, ticks()) else {
        first(0);
        // If the first branch was long after all, the second is worth sharing.
        second(if allowance.get().spend(lane, ticks().saturating_sub(TICKS_PER_TASK)).is_some() { budget } else { 0 });
        return Ok(());
    };
    allowance.set(left);
    offer(lane, first, second, budget)
}

#[inline(never)]
fn offer(lane: &Lane, first: impl Branch, second: impl Branch, budget: i64) -> Result<(), Stopped> {
    join(lane, |_| first(budget), |_, stolen| second(if stolen || is_drained() { FRESH_BUDGET } else { budget - 1 }))
}
