//! The figures of `--stats`.

use std::fmt;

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
