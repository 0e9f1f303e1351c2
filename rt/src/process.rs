//! How a process of ours ends when it is cut short: it leaves no temporary file, and says if the fault is its own.
//!
//! Programs and the compiler use this. A shared library never does, since the signals are its host's.

use std::ffi::{CString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};
use std::sync::{Mutex, Once};
use std::{io, mem, ptr};

/// `EX_SOFTWARE`, so that no script takes a fault of Tessera for a verdict on the program.
pub const INTERNAL_FAULT: u8 = 70;

pub const HOW_TO_REPORT: &str = concat!(
    "This is a fault in Tessera ",
    env!("CARGO_PKG_VERSION"),
    ", not in your program. Please report it in Tessera's issue tracker,\n",
    "with the program, the command and this message."
);

const INTERRUPTS: [c_int; 4] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT];
const CRASHES: [(c_int, &str); 5] = [
    (libc::SIGSEGV, "an invalid address"),
    (libc::SIGBUS, "a bus error"),
    (libc::SIGILL, "an instruction that this processor lacks"),
    (libc::SIGFPE, "an arithmetic trap"),
    (libc::SIGABRT, "an abort"),
];

static STAGE: Mutex<&str> = Mutex::new("start-up");

/// Names what the process does from now on, for the message of a fault.
pub fn enter_stage(name: &'static str) {
    _ = STAGE.lock().map(|mut stage| *stage = name);
}

pub fn stage() -> &'static str {
    STAGE.try_lock().map_or("unknown", |stage| *stage)
}

/// Makes a closed pipe and a limit on file size into errors of the write, and a crash into a message.
pub fn report_faults() {
    for signal in [libc::SIGPIPE, libc::SIGXFSZ] {
        // SAFETY: ignoring a signal runs no code.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    for (signal, _) in CRASHES {
        // SAFETY: zeros are a valid action, and the handler makes only calls that are safe in one.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = report_crash as *const () as libc::sighandler_t;
            action.sa_flags = libc::SA_ONSTACK | libc::SA_RESETHAND;
            libc::sigaction(signal, &action, ptr::null_mut());
        }
    }
}

extern "C" fn report_crash(signal: c_int) {
    // Rust, LLVM and C++ all abort straight after an allocation is refused.
    let is_refusal = signal == libc::SIGABRT && io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM);
    let cause = CRASHES.iter().find(|(known, _)| *known == signal).map_or("a crash", |(_, cause)| cause);
    let (parts, status): (&[&str], u8) = if is_refusal {
        (&["error[memory]: the system refused more memory, in stage `", stage(), "`\n"], 1)
    } else {
        (&["internal error: ", cause, ", in stage `", stage(), "`\n", HOW_TO_REPORT, "\n"], INTERNAL_FAULT)
    };
    remove_doomed();
    // SAFETY: each part has that many bytes.
    unsafe {
        parts.iter().for_each(|part| _ = libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()));
        libc::_exit(status.into());
    }
}

/// A list that a signal handler can walk, because it only grows.
struct Doomed {
    path: *const c_char,
    next: *const Doomed,
}

static DOOMED: AtomicPtr<Doomed> = AtomicPtr::new(ptr::null_mut());

/// Removes a file or an empty folder if a signal ends the process. The last to be named goes first.
pub fn remove_on_signal(path: &Path) -> io::Result<()> {
    let path = CString::new(path.as_os_str().as_bytes())?.into_raw().cast_const();
    DOOMED.update(SeqCst, SeqCst, |next| Box::into_raw(Box::new(Doomed { path, next })));
    static HANDLED: Once = Once::new();
    HANDLED.call_once(|| {
        for signal in INTERRUPTS {
            // SAFETY: the handler makes only calls that are safe in one. A signal that was ignored stays so.
            unsafe {
                if libc::signal(signal, remove_and_end as *const () as libc::sighandler_t) == libc::SIG_IGN {
                    libc::signal(signal, libc::SIG_IGN);
                }
            }
        }
    });
    Ok(())
}

/// For a thread that only waits. The one that works then stops for the handler, and makes no file behind its back.
pub fn leave_interrupts_to_other_threads() {
    // SAFETY: the set is made empty before it is used.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigemptyset(&mut set);
        INTERRUPTS.into_iter().for_each(|signal| _ = libc::sigaddset(&mut set, signal));
        libc::pthread_sigmask(libc::SIG_BLOCK, &set, ptr::null_mut());
    }
}

fn remove_doomed() {
    // SAFETY: the list's nodes and paths are never freed.
    unsafe {
        let mut next = DOOMED.load(SeqCst).cast_const();
        while let Some(doomed) = next.as_ref() {
            if libc::unlink(doomed.path) != 0 {
                libc::rmdir(doomed.path);
            }
            next = doomed.next;
        }
    }
}

extern "C" fn remove_and_end(signal: c_int) {
    remove_doomed();
    // SAFETY: both calls are safe in a handler.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
