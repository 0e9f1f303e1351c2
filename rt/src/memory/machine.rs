//! How much memory this process could have. Linux promises more than it has, and kills whoever then uses it.

use std::fs::read_to_string;
use std::path::Path;

/// The bytes that the process holds now and could still get, or `usize::MAX` where the system does not say.
pub(crate) fn capacity() -> usize {
    let read = |path| read_to_string(path).unwrap_or_default();
    let (system, process) = (read("/proc/meminfo"), read("/proc/self/status"));
    let held = field(&process, "RssAnon:").unwrap_or(0);
    let swap = field(&system, "SwapFree:").unwrap_or(0);
    let in_system = field(&system, "MemAvailable:").map_or(usize::MAX, |available| available + swap + held);
    read("/proc/self/cgroup").lines().filter_map(group_limit).fold(in_system, usize::min)
}

/// The bytes in a line such as `MemAvailable:  1024 kB`.
fn field(text: &str, name: &str) -> Option<usize> {
    let value = text.lines().find_map(|line| line.strip_prefix(name))?;
    value.split_whitespace().next()?.parse::<usize>().ok()?.checked_mul(1024)
}

/// The least limit on a control group and those around it.
fn group_limit(line: &str) -> Option<usize> {
    let (controller, group) = line.split_once(':')?.1.split_once(':')?;
    let (root, file) = match controller {
        "" => ("/sys/fs/cgroup", "memory.max"),
        "memory" => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
        _ => return None,
    };
    let limit = |group: &Path| read_to_string(Path::new(root).join(group).join(file)).ok()?.trim().parse().ok();
    Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
}

/// How many bytes the process may map, whether or not it uses them.
pub(crate) fn address_space() -> usize {
    let limit = |resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: the call writes only to `limit`.
        unsafe { libc::getrlimit(resource, &mut limit) };
        usize::try_from(limit.rlim_cur).unwrap_or(usize::MAX)
    };
    limit(libc::RLIMIT_AS).min(limit(libc::RLIMIT_DATA))
}
