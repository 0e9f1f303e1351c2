//! One run of the compiler: its files, its passes, and what it has to say.

use std::collections::HashSet;
use std::io::{self, IsTerminal, Read};
use std::path::Path;
use std::process::ExitCode;

use tessera_compiler::backend::Machine;
use tessera_compiler::diagnostics::render;
use tessera_compiler::pipeline::{self, Printing, Stop};
use tessera_compiler::sources::Sources;
use tessera_dialects::{Code, Diagnostic, Module};
use tessera_passes::{Context, Pass};
use tessera_rt::process::enter_stage;

use crate::output::tell;
use crate::process::{internal_fault, wrong_call};
use crate::timing::Timing;
use crate::{Failure, PassFlags};

/// The most bytes of IR text that are read.
const IR_SIZE_LIMIT: u64 = 256 << 20;

pub struct Session {
    pub sources: Sources,
    pub context: Context,
    pub printing: Printing,
    timing: Option<Timing>,
}

impl Session {
    /// Does `work`, and then prints every diagnostic, once. The error is the status to exit with.
    pub fn run<T>(flags: &PassFlags, work: impl FnOnce(&mut Self) -> Result<T, Failure>) -> Result<T, ExitCode> {
        let mut session = Session {
            sources: Sources::default(),
            context: Context::new(flags.options()),
            printing: flags.printing(),
            timing: flags.time_passes.then(Timing::start),
        };
        let mut outcome = work(&mut session);
        if let Err(Failure::Errors(errors)) = &mut outcome {
            session.context.diagnostics.append(errors);
        }
        session.report();
        outcome.map_err(|failure| match failure {
            Failure::Errors(_) => ExitCode::FAILURE,
            Failure::WrongCall(message) => wrong_call(&message),
            Failure::Internal(description) => internal_fault(&description),
        })
    }

    pub fn has_colour(&self) -> bool {
        io::stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|setting| setting.is_empty())
            && std::env::var_os("TERM").is_some_and(|terminal| terminal != "dumb")
    }

    /// The diagnostics so far, as they will be printed.
    pub fn messages(&self) -> Vec<String> {
        let (colour, mut seen) = (self.has_colour(), HashSet::new());
        let distinct = self.context.diagnostics.iter().filter(|diagnostic| seen.insert(*diagnostic));
        distinct.map(|diagnostic| render(diagnostic, &self.sources, colour)).collect()
    }

    fn report(&self) {
        self.messages().into_iter().for_each(tell);
        if let Some(timing) = &self.timing {
            tell(timing.table());
        }
    }

    /// The processor that `--cpu` names, which the passes then tune for.
    pub fn machine(&mut self, cpu: Option<&str>) -> Result<Machine, Failure> {
        let machine = Machine::new(cpu).map_err(|error| match cpu {
            Some(_) => Failure::WrongCall(
                [error.message].into_iter().chain(error.notes).chain(error.help).collect::<Vec<_>>().join("\n"),
            ),
            None => error.into(),
        })?;
        self.context.options.target = machine.target();
        Ok(machine)
    }

    /// Reads and verifies IR text. `-` is standard input.
    pub fn read_ir(&mut self, path: &Path) -> Result<Module, Failure> {
        let _span = tracing::info_span!("read").entered();
        let name = if path == "-" { "<stdin>".to_owned() } else { path.display().to_string() };
        let text = read_text(path)
            .map_err(|error| Diagnostic::error(Code::Input, format!("cannot read `{name}`: {error}")))?;
        let module = tessera_dialects::parse_file(&name, &text).inspect_err(|_| _ = self.sources.add(&name, &text))?;
        for file in &module.files {
            if *file == name {
                self.sources.add(file, &text);
            } else if !Path::new(file).is_file() || self.sources.read(Path::new(file)).is_err() {
                self.sources.add(file, "");
            }
        }
        tessera_dialects::verify(&module)?;
        Ok(module)
    }

    pub fn run_passes(&mut self, passes: &[&Pass], module: &mut Module) -> Result<(), Failure> {
        passes.iter().try_for_each(|pass| {
            enter_stage(pass.name);
            pipeline::run(&[pass], module, &mut self.context, &self.printing).map_err(|stop| self.failure(stop))
        })
    }

    pub fn failure(&self, stop: Stop) -> Failure {
        match stop {
            Stop::Rejected => Failure::Errors(Vec::new()),
            Stop::WrongLevel { pass, wanted, found } => Failure::WrongCall(format!(
                "the pass `{pass}` takes a module in `{wanted}`, but this one is in `{found}`"
            )),
            Stop::Malformed { maker, fault } => Failure::Internal(format!(
                "the IR is malformed after `{maker}`\n{}",
                render(&fault, &self.sources, false)
            )),
        }
    }
}

fn read_text(path: &Path) -> io::Result<String> {
    let source: Box<dyn Read> = if path == "-" { Box::new(io::stdin()) } else { Box::new(std::fs::File::open(path)?) };
    let mut bytes = Vec::new();
    source.take(IR_SIZE_LIMIT + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > IR_SIZE_LIMIT {
        return Err(io::Error::other(format!("it is larger than {} MB", IR_SIZE_LIMIT >> 20)));
    }
    Ok(tessera_compiler::sources::decode(&bytes))
}
