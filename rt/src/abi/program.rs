//! Runs the entries of a compiled program.

use std::ffi::{CStr, OsStr, OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Text, marshal};
use crate::call::{Call, StackLimit, guard};
use crate::{Failure, Runner, Settings, Signature, Stats, Value, command_line};

#[repr(C)]
pub(crate) struct Program {
    pub(super) stack_limit: StackLimit,
    pub(super) entry_count: usize,
    pub(super) entries: *const Entry,
}

#[repr(C)]
pub(super) struct Entry {
    pub(super) name: Text,
    pub(super) signature: Text,
    pub(super) comment: Text,
    pub(super) types: Text,
    pub(super) run: Run,
}

pub(crate) type Run = unsafe extern "C-unwind" fn(arguments: *mut u64, results: *mut u64);

pub(crate) struct Native {
    pub(crate) stack_limit: StackLimit,
    pub(crate) signatures: Vec<Signature>,
    pub(crate) runs: Vec<Run>,
    last_call: Option<Arc<Call>>,
    last_time: Option<Duration>,
}

impl Native {
    /// # Safety
    /// The program keeps to `docs/runtime.md`.
    pub(crate) unsafe fn new(program: &Program) -> Self {
        // SAFETY: it has that many entries.
        let entries = (0..program.entry_count).map(|index| unsafe { &*program.entries.add(index) });
        let signature = |entry: &Entry| {
            let [name, text, comment, types] =
                [entry.name, entry.signature, entry.comment, entry.types].map(Text::text);
            Signature::parse(&name, &text, &comment, &types).unwrap_or_else(|| panic!("unreadable types: {types}"))
        };
        let (signatures, runs) = entries.map(|entry| (signature(entry), entry.run)).unzip();
        Self { stack_limit: program.stack_limit, signatures, runs, last_call: None, last_time: None }
    }
}

impl Runner for Native {
    fn run(&mut self, entry: usize, arguments: Vec<Value>, settings: Settings) -> Result<Value, Failure> {
        (self.last_call, self.last_time) = (None, None);
        let (signature, run) = (&self.signatures[entry], self.runs[entry]);
        assert_eq!(arguments.len(), signature.parameters.len());
        let (call, outcome) = Call::run(self.stack_limit, settings, |lane| {
            let (mut words, mut results) = (Vec::new(), vec![0; marshal::word_count(&signature.result)]);
            for (value, parameter) in arguments.into_iter().zip(&signature.parameters) {
                marshal::push_argument(lane, value, &parameter.ty, &mut words)
                    .map_err(|failure| lane.call().fail(failure))?;
            }
            let (from, to, start) = (words.as_mut_ptr(), results.as_mut_ptr(), Instant::now());
            // SAFETY: the words are those that the entry's types ask for.
            guard(|| unsafe { run(from, to) });
            lane.call().unless_stopped().map(|()| (results, start.elapsed()))
        })?;
        self.last_call = Some(call.clone());
        let (mut results, time) = outcome?;
        self.last_time = Some(time);
        // SAFETY: the entry has just returned them.
        unsafe { marshal::take_result(call, &signature.result, &mut results) }
    }

    fn stats(&self) -> Stats {
        self.last_call.as_ref().map(|call| call.stats()).unwrap_or_default()
    }

    fn elapsed(&self) -> Option<Duration> {
        self.last_time
    }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn tessera_main(argc: c_int, argv: *const *const c_char, program: *const Program) -> c_int {
    // SAFETY: these are the arguments of C's `main`, and the program is the compiler's.
    let (words, mut native) = unsafe {
        let word = |index| OsStr::from_bytes(CStr::from_ptr(argv.add(index).read()).to_bytes()).to_owned();
        ((0..argc as usize).map(word).collect::<Vec<OsString>>(), Native::new(&*program))
    };
    let name = words.first().and_then(|path| Path::new(path).file_name()).unwrap_or_default().to_string_lossy();
    let signatures = native.signatures.clone();
    command_line(&name, words.get(1..).unwrap_or_default(), &signatures, &mut native).into()
}
