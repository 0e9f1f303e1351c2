//! Calls from another program into a shared library. `docs/c.md` gives the caller's contract, which is what makes each
//! `unsafe` block in this folder sound.
//!
//! Nothing here prints, exits or touches a signal.

mod arguments;
mod forms;
mod placement;
mod processor;
mod python;
mod results;

use std::any::Any;
use std::cell::RefCell;
use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use crate::abi::{Native, Program, Run, Text};
use crate::call::{Lane, Stopped, guard};
use crate::process::HOW_TO_REPORT;
use crate::{Failure, Parameter, command, memory, schedule};
use arguments::Arguments;
use forms::Leaf;
use placement::{History, Threads};
use results::Results;

/// Of the memory that calls have freed, this much may be kept for later calls.
const MOST_KEPT_BYTES: usize = 256 << 20;

/// What the compiler says of a library, beside its code.
#[repr(C)]
struct Description {
    program: *const Program,
    /// The processor's features that the code may use, with spaces between.
    features: Text,
    /// A line for each entry, with a `w` for each leaf of the parameters that it may overwrite, and else an `r`.
    access: Text,
}

struct Library {
    functions: Vec<Function>,
    /// Or why no call can be made.
    threads: Result<Threads, Failure>,
}

struct Function {
    parameters: Vec<Input>,
    results: Vec<Leaf>,
    run: Run,
    history: History,
}

/// One leaf of a parameter.
struct Input {
    name: String,
    leaf: Leaf,
    is_overwritten: bool,
}

impl Library {
    /// Each shared library has a copy of the runtime to itself, and so one description.
    unsafe fn get(description: &Description) -> &'static Library {
        static LIBRARY: OnceLock<Library> = OnceLock::new();
        LIBRARY.get_or_init(|| {
            prepare_process();
            // SAFETY: the program is the compiler's.
            let Native { stack_limit, signatures, runs, .. } = unsafe { Native::new(&*description.program) };
            let access = description.access.text();
            let functions = signatures.iter().zip(runs).zip(access.split('\n')).map(|((signature, run), access)| {
                let leaves = |Parameter { name, ty }: &Parameter| -> Vec<(String, Leaf)> {
                    ty.leaves().into_iter().map(|leaf| (name.clone(), Leaf::new(leaf))).collect()
                };
                let input = |((name, leaf), access)| Input { name, leaf, is_overwritten: access == 'w' };
                Function {
                    parameters: signature.parameters.iter().flat_map(leaves).zip(access.chars()).map(input).collect(),
                    results: signature.result.leaves().into_iter().map(Leaf::new).collect(),
                    run,
                    history: History::default(),
                }
            });
            let count = || command::default_threads().map_err(Failure::input);
            let threads = processor::check(&description.features.text()).and_then(|()| count());
            Library { functions: functions.collect(), threads: threads.map(|count| Threads::new(count, stack_limit)) }
        })
    }

    /// # Safety
    /// Each leaf of the parameters and of the result has its address here, in the form that C has it in.
    unsafe fn call(&self, function: &Function, arguments: &[*const u8], results: &[*mut u8]) -> Result<(), Failure> {
        let threads = self.threads.as_ref().map_err(Failure::clone)?;
        let attempt = || {
            // SAFETY: the caller's addresses have these types.
            let arguments = unsafe { Arguments::new(&function.parameters, arguments) };
            threads.run(&function.history, &arguments, |lane| function.run(lane, &arguments))
        };
        let outcome = catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|panic| Err(internal_fault(&*panic)));
        // SAFETY: as above.
        outcome.map(|made| unsafe { made.hand_over(&function.results, results) })
    }
}

impl Function {
    fn run(&self, lane: &Lane, arguments: &Arguments) -> Result<Results, Stopped> {
        let (mut words, donated) = arguments.take_in(lane)?;
        let first_result = words.len();
        words.resize(first_result + self.results.iter().map(Leaf::words).sum::<usize>(), 0);
        let (from, run) = (words.as_mut_ptr(), self.run);
        // SAFETY: the words are those that the entry's types ask for.
        guard(|| unsafe { run(from, from.add(first_result)) });
        lane.call().unless_stopped()?;
        // SAFETY: the entry has just returned them.
        unsafe { Results::take_out(lane, &self.results, &mut words[first_result..], &donated) }
    }
}

fn internal_fault(panic: &(dyn Any + Send)) -> Failure {
    let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    let message = format!("{}, in the runtime\n{HOW_TO_REPORT}", cause.unwrap_or("a panic"));
    Failure::new("internal", message)
}

fn prepare_process() {
    thread_local! {
        static LOCKS: RefCell<Option<Box<dyn Any>>> = const { RefCell::new(None) };
    }
    // A lock that another thread held at a `fork` would stay held in the child for ever.
    extern "C" fn before_fork() {
        LOCKS.set(Some(Box::new((schedule::lock_teams(), memory::lock_account()))));
    }
    extern "C" fn after_fork() {
        LOCKS.take();
    }
    // SAFETY: a library is never unloaded, so the functions stay.
    unsafe { libc::pthread_atfork(Some(before_fork), Some(after_fork), Some(after_fork)) };
    // The hook belongs to this library's own copy of `std`.
    std::panic::set_hook(Box::new(|_| {}));
    memory::keep_at_most(MOST_KEPT_BYTES);
}

/// `tessera_error` of the header.
#[repr(C)]
struct Error {
    code: [u8; 16],
    message: [u8; 1008],
}

fn write_c_string(text: &str, room: &mut [u8]) {
    let length = text.floor_char_boundary(room.len() - 1);
    room[..length].copy_from_slice(&text.as_bytes()[..length]);
    room[length] = 0;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn tessera_library_call(
    description: &Description,
    entry: usize,
    arguments: *const *const u8,
    results: *const *mut u8,
    error: *mut Error,
) -> c_int {
    // SAFETY: the generated C passes an address for each leaf of this entry.
    let outcome = unsafe {
        let library = Library::get(description);
        let function = &library.functions[entry];
        let arguments = std::slice::from_raw_parts(arguments, function.parameters.len());
        let results = std::slice::from_raw_parts(results, function.results.len());
        if arguments.iter().any(|address| address.is_null()) || results.iter().any(|address| address.is_null()) {
            Err(Failure::input("an argument or a result is a null pointer"))
        } else {
            library.call(function, arguments, results)
        }
    };
    let Err(failure) = outcome else { return 0 };
    if !error.is_null() {
        let mut report = Error { code: [0; _], message: [0; _] };
        write_c_string(&failure.code, &mut report.code);
        write_c_string(&failure.to_string(), &mut report.message);
        // SAFETY: the caller has room for an error there.
        unsafe { error.write(report) };
    }
    1
}
