//! A rayon pool that serves one call at a time. Its first thread starts at once, and the others when work is offered.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, Once, OnceLock, PoisonError};

use rayon_core::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::Failure;
use crate::memory::machine;

/// Stacks are only reserved. They are large, but endless recursions on all of them should not fill the machine.
const LARGEST_STACK: usize = 1 << 30;
const LEAST_USUAL_STACK: usize = 256 << 20;
const LEAST_STACK: usize = 8 << 20;
/// Room below the limit, for the runtime and for generated frames that make no test.
pub(crate) const RED_ZONE: usize = 2 << 20;

thread_local! {
    static STACK_FLOOR: Cell<usize> = const { Cell::new(0) };
}

/// The lowest address that generated code may recurse to on this thread.
pub(crate) fn stack_floor() -> usize {
    STACK_FLOOR.get()
}

pub(crate) struct Team {
    pool: ThreadPool,
    process: u32,
    pub(crate) crew: Arc<Crew>,
}

/// What a team's threads share.
pub(crate) struct Crew {
    pub(crate) threads: usize,
    stack: usize,
    unstarted: Mutex<Vec<ThreadBuilder>>,
    started: Once,
    threads_per_core: OnceLock<usize>,
    pub(super) idle: IdleCount,
}

/// How many threads have nothing to do. It changes often, so it has a cache line to itself.
#[repr(align(128))]
pub(super) struct IdleCount(pub(super) AtomicUsize);

/// The teams that rest between calls.
pub(crate) fn lock_teams() -> MutexGuard<'static, Vec<Team>> {
    static RESTING: Mutex<Vec<Team>> = Mutex::new(Vec::new());
    RESTING.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Team {
    pub(crate) fn hire(threads: usize) -> Result<Team, Failure> {
        let (threads, process) = (threads.max(1), std::process::id());
        let mut resting = lock_teams();
        // A child of `fork` has the records of its parent's threads, but not the threads.
        resting.extract_if(.., |team| team.process != process).for_each(std::mem::forget);
        if let Some(index) = resting.iter().rposition(|team| team.crew.threads == threads) {
            return Ok(resting.remove(index));
        }
        drop(resting);
        let stack = (machine::capacity() / 2 / threads).clamp(LEAST_USUAL_STACK, LARGEST_STACK);
        let stack = stack.min(machine::address_space() / 4 / threads).max(LEAST_STACK);
        let mut unstarted = Vec::new();
        let builder = ThreadPoolBuilder::new().num_threads(threads).spawn_handler(|thread| {
            if thread.index() == 0 {
                return spawn(thread, stack);
            }
            unstarted.push(thread);
            Ok(())
        });
        let pool =
            builder.build().map_err(|error| Failure::new("memory", format!("cannot start a thread: {error}")))?;
        Ok(Team { pool, process, crew: Arc::new(Crew::new(threads, stack, unstarted)) })
    }

    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(|| super::join::engaged(work))
    }

    /// Keeps the threads for a later call.
    pub(crate) fn rest(self) {
        lock_teams().push(self);
    }
}

impl Crew {
    pub(crate) fn new(threads: usize, stack: usize, unstarted: Vec<ThreadBuilder>) -> Self {
        Crew {
            threads,
            stack,
            unstarted: Mutex::new(unstarted),
            started: Once::new(),
            threads_per_core: OnceLock::new(),
            idle: IdleCount(AtomicUsize::new(threads - 1)),
        }
    }

    #[inline]
    pub(super) fn start(&self) {
        self.started.call_once(|| {
            for thread in self.unstarted.lock().unwrap_or_else(PoisonError::into_inner).drain(..) {
                // The others do the share of a thread that the system refuses.
                if spawn(thread, self.stack).is_err() {
                    self.idle.0.fetch_sub(1, Relaxed);
                }
            }
        });
    }

    /// Rounded up.
    pub(super) fn threads_per_core(&self) -> usize {
        let measure = || std::thread::available_parallelism().map_or(1, |cores| self.threads.div_ceil(cores.get()));
        *self.threads_per_core.get_or_init(measure)
    }

    /// Whether a waiting thread is in a working one's way.
    pub(super) fn is_crowded(&self) -> bool {
        self.threads_per_core() > 1
    }
}

fn spawn(thread: ThreadBuilder, stack: usize) -> io::Result<()> {
    let main = move || {
        let top = 0u8;
        STACK_FLOOR.set((&raw const top).addr() - (stack - RED_ZONE));
        thread.run();
    };
    std::thread::Builder::new().name("tessera".to_owned()).stack_size(stack).spawn(main).map(drop)
}
