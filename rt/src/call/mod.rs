//! One run of an entry: its blocks, its figures and its failure. Nothing about it is global, so calls may overlap.

mod escape;

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::sync::{Arc, Mutex, OnceLock};

pub(crate) use escape::{escape, guard};

use crate::memory::{Heap, Layout};
use crate::schedule::{Crew, Habits, Team, stack_floor, ticks};
use crate::stats::Counters;
use crate::{Failure, Settings, Stats};

/// Gives the calling thread's stack limit, a thread-local of the generated code.
pub(crate) type StackLimit = extern "C-unwind" fn() -> *mut usize;

/// The call has failed, here or on another thread, and has the failure on record.
#[derive(Debug)]
pub(crate) struct Stopped;

/// The limits of a call that runs on its caller's thread.
#[derive(Clone, Copy)]
pub(crate) struct Alone {
    pub(crate) stack_floor: usize,
    /// In ticks. From then on, work that could be shared stops the call.
    pub(crate) deadline: u64,
}

/// The code of a call that has run alone for too long. No caller sees it.
const OVERDUE: &str = "overdue";

pub(crate) struct Call {
    lanes: Box<[Lane]>,
    stack_limit: StackLimit,
    /// It changes only between runs.
    alone: Cell<Option<Alone>>,
    failure: OnceLock<Failure>,
    stopped: AtomicBool,
    /// The layout tables of the arguments' blocks.
    tables: Mutex<Vec<Vec<i64>>>,
    pub(crate) counters: Option<Arc<Counters>>,
    pub(crate) crew: Arc<Crew>,
}

/// What one thread has of a call.
#[repr(align(128))]
pub(crate) struct Lane {
    call: *const Call,
    /// The thread's stack limit, once it has worked for the call.
    limit: AtomicPtr<usize>,
    pub(crate) index: usize,
    pub(crate) heap: Heap,
    pub(crate) habits: Habits,
}

// SAFETY: while the call runs, a lane's cells are touched by its own thread alone; before and after, by whoever has
// the call to itself. All else is atomic or locked.
unsafe impl Send for Call {}
// SAFETY: as above.
unsafe impl Sync for Call {}

thread_local! {
    static CURRENT: Cell<*const Lane> = const { Cell::new(ptr::null()) };
}

impl Call {
    fn new(
        stack_limit: StackLimit,
        crew: &Arc<Crew>,
        counters: Option<Arc<Counters>>,
        alone: Option<Alone>,
    ) -> Arc<Call> {
        Arc::new_cyclic(|call| {
            let lane = |index| Lane {
                call: call.as_ptr(),
                limit: AtomicPtr::default(),
                index,
                heap: Heap::new(counters.clone()),
                habits: Habits::default(),
            };
            Call {
                lanes: (0..if alone.is_some() { 1 } else { crew.threads }).map(lane).collect(),
                stack_limit,
                alone: Cell::new(alone),
                failure: OnceLock::new(),
                stopped: AtomicBool::new(false),
                tables: Mutex::default(),
                counters: counters.clone(),
                crew: crew.clone(),
            }
        })
    }

    /// Runs `entry` on a team's thread. If it fails, all the call's blocks are freed.
    pub(crate) fn run<T: Send>(
        stack_limit: StackLimit,
        settings: Settings,
        entry: impl FnOnce(&Lane) -> Result<T, Stopped> + Send,
    ) -> Result<(Arc<Call>, Result<T, Failure>), Failure> {
        let team = Team::hire(settings.threads)?;
        let call = Call::new(stack_limit, &team.crew, settings.stats.then(Arc::default), None);
        let outcome = team.run(|| entry(call.enter())).map_err(|Stopped| call.failure());
        if outcome.is_err() {
            // SAFETY: every task has ended, and a failed call has no results.
            unsafe { call.free_blocks() };
        }
        // Stacks that ran out are resident, and go back to the system only with their threads.
        if !outcome.as_ref().is_err_and(|failure| failure.code == "stack") {
            team.rest();
        }
        Ok((call, outcome))
    }

    /// Runs `entry` on this thread, and then frees the blocks that are still the call's. Gives nothing if it finds that
    /// it needs the threads of `crew`, or one of their stacks.
    pub(crate) fn run_alone<T>(
        stack_limit: StackLimit,
        crew: &Arc<Crew>,
        alone: Alone,
        entry: impl FnOnce(&Lane) -> Result<T, Stopped>,
    ) -> Option<Result<T, Failure>> {
        thread_local! {
            /// Making a call takes longer than running a small entry. A runtime serves one program, so any will do.
            static SPARE: Cell<Option<Arc<Call>>> = const { Cell::new(None) };
        }
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        let call = spare.unwrap_or_else(|| Call::new(stack_limit, crew, None, Some(alone)));
        call.alone.set(Some(alone));
        call.lanes[0].limit.store(ptr::null_mut(), Relaxed);
        call.lanes[0].habits.forget();
        let outcome = entry(call.enter()).map_err(|Stopped| call.failure());
        if !call.stopped.load(Relaxed) {
            // SAFETY: the entry has returned, and has taken out the blocks that it gives.
            unsafe { call.free_blocks() };
            _ = SPARE.try_with(|spare| spare.set(Some(call)));
        }
        (!outcome.as_ref().is_err_and(|failure| ["stack", OVERDUE].contains(&&*failure.code))).then_some(outcome)
    }

    fn failure(&self) -> Failure {
        self.failure.get().cloned().expect("a stopped call has a failure")
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.alone.get().is_some()
    }

    /// Makes the calling thread work for this call.
    pub(crate) fn enter(&self) -> &Lane {
        let index = if self.is_alone() { Some(0) } else { rayon_core::current_thread_index() };
        let lane = &self.lanes[index.expect("tasks run on the team's threads")];
        CURRENT.set(lane);
        if lane.limit.load(Relaxed).is_null() {
            let limit = (self.stack_limit)();
            // SAFETY: the limit lives as long as its thread, and the team's threads outlive the run.
            let word = unsafe { AtomicUsize::from_ptr(limit) };
            word.store(self.alone.get().map_or_else(stack_floor, |alone| alone.stack_floor), SeqCst);
            lane.limit.store(limit, SeqCst);
            if self.stopped.load(SeqCst) {
                word.store(usize::MAX, SeqCst);
            }
        }
        lane
    }

    /// Records the first failure, and makes every thread's next stack test trip.
    #[cold]
    pub(crate) fn fail(&self, failure: Failure) -> Stopped {
        if self.failure.set(failure).is_ok() {
            self.stopped.store(true, SeqCst);
            for limit in self.lanes.iter().map(|lane| lane.limit.load(SeqCst)).filter(|limit| !limit.is_null()) {
                // SAFETY: as in `enter`.
                unsafe { AtomicUsize::from_ptr(limit) }.store(usize::MAX, SeqCst);
            }
        }
        // The thread that came first may not have got this far, and this one's task must not pass for complete.
        self.stopped.store(true, SeqCst);
        Stopped
    }

    /// Whether to start on more work that could be shared.
    #[inline]
    pub(crate) fn proceed(&self) -> Result<(), Stopped> {
        if self.alone.get().is_some_and(|alone| ticks() > alone.deadline) {
            return Err(self.fail(Failure::new(OVERDUE, "")));
        }
        self.unless_stopped()
    }

    #[inline]
    pub(crate) fn unless_stopped(&self) -> Result<(), Stopped> {
        if self.stopped.load(Acquire) { Err(Stopped) } else { Ok(()) }
    }

    /// Keeps a well-formed layout table for as long as the call's blocks.
    pub(crate) fn keep_table(&self, table: Vec<i64>) -> Layout {
        let mut tables = self.tables.lock().expect("nothing panics under this lock");
        let index = tables.iter().position(|kept| *kept == table).unwrap_or_else(|| {
            tables.push(table);
            tables.len() - 1
        });
        // SAFETY: the table's words stay where they are until the call is dropped.
        unsafe { Layout::new(&tables[index]) }
    }

    /// The heap through which the results are released, once the run is over.
    pub(crate) fn heap_after_run(&self) -> &Heap {
        &self.lanes[0].heap
    }

    pub(crate) fn stats(&self) -> Stats {
        self.counters.as_ref().map(|counters| counters.read()).unwrap_or_default()
    }

    unsafe fn free_blocks(&self) {
        // SAFETY: the caller knows that nothing uses the blocks any more.
        self.lanes.iter().for_each(|lane| unsafe { lane.heap.clear() });
        self.counters.iter().for_each(|counters| counters.live_bytes.store(0, Relaxed));
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        // SAFETY: results keep their call alive.
        unsafe { self.free_blocks() }
    }
}

impl Lane {
    /// # Safety
    /// This thread is running a task, and the result is not kept beyond it.
    #[inline]
    pub(crate) unsafe fn current<'a>() -> &'a Lane {
        // SAFETY: every task starts with `Call::enter`.
        unsafe { &*CURRENT.get() }
    }

    #[inline]
    pub(crate) fn call(&self) -> &Call {
        // SAFETY: a lane is part of its call.
        unsafe { &*self.call }
    }
}
