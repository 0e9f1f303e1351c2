//! The process around a tool: its command line, its stack, its exit status, and what it says of its own faults.

use std::process::ExitCode;

use clap::error::ErrorKind;
use tessera_dialects::{Code, Diagnostic};
use tessera_rt::process::{HOW_TO_REPORT, INTERNAL_FAULT, leave_interrupts_to_other_threads, report_faults, stage};

use crate::output::tell;

/// Passes recurse over regions, and a long chain of `else if` nests deeply. Pages that are never touched cost nothing.
const STACK_BYTES: usize = 1 << 30;
/// For where address space is rationed.
const LEAST_STACK_BYTES: usize = 16 << 20;

const WRONG_CALL: u8 = 2;

/// Why a tool gives up.
#[derive(Debug)]
pub enum Failure {
    /// Errors in the program or its files. Those that the session holds already need not be listed.
    Errors(Vec<Diagnostic>),
    WrongCall(String),
    /// A fault of the compiler, described.
    Internal(String),
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Failure::Errors(vec![diagnostic])
    }
}

/// Parses the command line, and runs `tool` on a large stack.
pub fn run_tool<Call: clap::Parser + Sync>(tool: fn(&Call) -> ExitCode) -> ExitCode {
    report_faults();
    let call = match Call::try_parse() {
        Ok(call) => call,
        Err(error) if !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            _ = error.print();
            return if error.use_stderr() { ExitCode::from(WRONG_CALL) } else { ExitCode::SUCCESS };
        }
        Err(error) => return wrong_call(error.to_string().trim_start_matches("error: ").trim_end()),
    };
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(|place| format!(" at {place}")).unwrap_or_default();
        let backtrace = std::backtrace::Backtrace::capture();
        internal_fault(&format!("{}{place}, in stage `{}`", panic.payload_as_str().unwrap_or("a panic"), stage()));
        if backtrace.status() == std::backtrace::BacktraceStatus::Captured {
            tell(backtrace);
        }
    }));
    std::thread::scope(|scope| {
        let sizes = std::iter::successors(Some(STACK_BYTES), |size| (*size > LEAST_STACK_BYTES).then_some(size / 4));
        for size in sizes {
            if let Ok(thread) = std::thread::Builder::new().stack_size(size).spawn_scoped(scope, || tool(&call)) {
                leave_interrupts_to_other_threads();
                return thread.join().unwrap_or(ExitCode::from(INTERNAL_FAULT));
            }
        }
        tell(format!("error[{}]: there is no room for the compiler's stack", Code::Memory));
        ExitCode::FAILURE
    })
}

pub(crate) fn wrong_call(message: &str) -> ExitCode {
    tell(format!("error[{}]: {message}", Code::Input));
    ExitCode::from(WRONG_CALL)
}

pub(crate) fn internal_fault(description: &str) -> ExitCode {
    tell(format!("internal compiler error: {description}\n{HOW_TO_REPORT}"));
    ExitCode::from(INTERNAL_FAULT)
}
