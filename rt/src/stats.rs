//! The figures of `--stats`.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What one run of an entry did. Bytes are those of elements, and the arguments count as live from the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub copies: u64,
    pub copied_bytes: u64,
    pub allocations: u64,
    pub peak_bytes: u64,
    pub leaked_bytes: u64,
    /// Pieces of work offered to other threads.
    pub tasks: u64,
    /// The tasks that another thread took.
    pub steals: u64,
}

/// One line of JSON.
impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { copies, copied_bytes, allocations, peak_bytes, leaked_bytes, tasks, steals } = self;
        write!(f, r#"{{"copies": {copies}, "copied_bytes": {copied_bytes}, "allocations": {allocations}, "#)?;
        write!(f, r#""peak_bytes": {peak_bytes}, "leaked_bytes": {leaked_bytes}, "#)?;
        write!(f, r#""tasks": {tasks}, "steals": {steals}}}"#)
    }
}

/// The figures while a call runs. A call that nobody asked them of has none.
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) copies: AtomicU64,
    pub(crate) copied_bytes: AtomicU64,
    pub(crate) allocations: AtomicU64,
    pub(crate) live_bytes: AtomicU64,
    peak_bytes: AtomicU64,
    pub(crate) tasks: AtomicU64,
    pub(crate) steals: AtomicU64,
}

impl Counters {
    pub(crate) fn add_live(&self, bytes: usize) {
        let live = self.live_bytes.fetch_add(bytes as u64, Relaxed) + bytes as u64;
        if live > self.peak_bytes.load(Relaxed) {
            self.peak_bytes.fetch_max(live, Relaxed);
        }
    }

    /// Whatever is still live counts as leaked.
    pub(crate) fn read(&self) -> Stats {
        Stats {
            copies: self.copies.load(Relaxed),
            copied_bytes: self.copied_bytes.load(Relaxed),
            allocations: self.allocations.load(Relaxed),
            peak_bytes: self.peak_bytes.load(Relaxed),
            leaked_bytes: self.live_bytes.load(Relaxed),
            tasks: self.tasks.load(Relaxed),
            steals: self.steals.load(Relaxed),
        }
    }
}
