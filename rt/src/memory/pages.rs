//! The process's account of its memory, and the mappings that hold large blocks.
//!
//! A few freed mappings are kept, since a program that steps through time asks for the same sizes again. Together
//! with the live memory, they never pass the most that was ever live by more than [`SLACK`].

use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::block::is_watched;
use super::machine;

const HUGE_PAGE: usize = 2 << 20;
/// Lengths are multiples of the largest ordinary page of any target.
const PAGE: usize = 64 << 10;
const KEPT_MAPPINGS: usize = 16;
const SLACK: usize = 4 << 20;

pub(super) struct Mapping {
    pub(super) address: usize,
    pub(super) length: usize,
}

struct Account {
    live: usize,
    most_live: usize,
    /// Up to here, the machine is known to have room.
    granted: usize,
    /// Oldest first.
    kept: Vec<Mapping>,
    most_kept: usize,
}

fn account() -> MutexGuard<'static, Account> {
    static ACCOUNT: Mutex<Account> =
        Mutex::new(Account { live: 0, most_live: 0, granted: 32 << 20, kept: Vec::new(), most_kept: usize::MAX });
    ACCOUNT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps every other thread from allocating, for as long as the result lives.
pub(crate) fn lock_account() -> impl Sized + 'static {
    account()
}

/// Limits the bytes of the freed mappings that are kept.
pub(crate) fn keep_at_most(bytes: usize) {
    account().most_kept = bytes;
}

impl Account {
    fn kept_bytes(&self) -> usize {
        self.kept.iter().map(|kept| kept.length).sum()
    }

    fn charge(&mut self, bytes: usize) -> Option<()> {
        let live = self.live.checked_add(bytes)?;
        if live > self.granted {
            let capacity = machine::capacity();
            // Stacks, page tables and the allocator's own records need some too.
            let usable = capacity - capacity / 16;
            if live > usable {
                return None;
            }
            self.granted = usable.min(live.saturating_add(live / 8));
        }
        self.live = live;
        self.most_live = self.most_live.max(live);
        while live + self.kept_bytes() > self.most_live + SLACK {
            self.kept.remove(0).unmap();
        }
        Some(())
    }
}

/// Counts memory that lies in no mapping, if the machine has room for it.
pub(super) fn charge(bytes: usize) -> Option<()> {
    account().charge(bytes)
}

pub(super) fn refund(bytes: usize) {
    account().live -= bytes;
}

/// A mapping of at least `bytes`, and whether it is new and so holds only zeros.
pub(super) fn obtain(bytes: usize) -> Option<(Mapping, bool)> {
    let length = bytes.checked_next_multiple_of(PAGE).filter(|&length| length <= isize::MAX as usize / 2)?;
    let mut account = account();
    // The newest is the likeliest to be in the cache.
    if let Some(index) = account.kept.iter().rposition(|kept| (length..=length + length / 8).contains(&kept.length)) {
        let mapping = account.kept.remove(index);
        account.live += mapping.length;
        account.most_live = account.most_live.max(account.live);
        return Some((mapping, false));
    }
    account.charge(length)?;
    let mapping = Mapping::new(length).or_else(|| {
        account.kept.drain(..).for_each(Mapping::unmap);
        Mapping::new(length)
    });
    if mapping.is_none() {
        account.live -= length;
    }
    Some((mapping?, true))
}

pub(super) fn give_back(mapping: Mapping) {
    let mut account = account();
    account.live -= mapping.length;
    account.kept.push(mapping);
    let most_kept = if is_watched() { 0 } else { account.most_kept };
    while account.kept.len() > KEPT_MAPPINGS || account.kept_bytes() > most_kept {
        account.kept.remove(0).unmap();
    }
}

impl Mapping {
    fn new(length: usize) -> Option<Mapping> {
        let margin = if length >= HUGE_PAGE { HUGE_PAGE } else { 0 };
        let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: an anonymous mapping at an address of the kernel's choice disturbs nothing.
        let start = unsafe { libc::mmap(ptr::null_mut(), length + margin, access, kind, -1, 0) };
        if start == libc::MAP_FAILED {
            return None;
        }
        let start = start.expose_provenance();
        if margin == 0 {
            return Some(Mapping { address: start, length });
        }
        let address = start.next_multiple_of(HUGE_PAGE);
        Mapping { address: start, length: address - start }.unmap();
        Mapping { address: address + length, length: start + margin - address }.unmap();
        #[cfg(target_os = "linux")]
        // SAFETY: the range is mapped, and advice changes no contents.
        unsafe {
            libc::madvise(ptr::with_exposed_provenance_mut(address), length, libc::MADV_HUGEPAGE)
        };
        Some(Mapping { address, length })
    }

    fn unmap(self) {
        if self.length > 0 {
            // SAFETY: the range was mapped here, and nothing refers to it any more.
            unsafe { libc::munmap(ptr::with_exposed_provenance_mut(self.address), self.length) };
        }
    }
}
