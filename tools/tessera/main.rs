//! `tessera`: the compiler's command line.

mod cache;
mod compile;
mod eval;
mod launch;
mod library;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, ValueEnum};
use tessera_tools::{PassFlags, Session, output, run_tool};

use compile::Purpose;

/// Compiles and runs programs in Tessera, a pure functional array language.
#[derive(Parser)]
#[command(name = "tessera", version, args_override_self = true)]
enum Call {
    /// Make a native executable, optimised for this machine
    Build {
        /// The program, or IR text in a .tir file
        file: PathBuf,
        /// Compile FILE as a module, to NAME.tesm in the folder OUT; importers find it with -I
        #[arg(short = 'c', conflicts_with_all = ["emit", "cache", "stdin"])]
        module: bool,
        /// Make libNAME.so, NAME.h and NAME.py in the folder OUT, with a function for each entry
        #[arg(long, conflicts_with_all = ["emit", "module"])]
        lib: bool,
        /// Use the cache, as `run` does
        #[arg(long)]
        cache: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Build a program and run it
    Run {
        #[command(flatten)]
        flags: Flags,
        #[command(flatten)]
        program: Invocation,
    },
    /// Report every compile-time diagnostic, and make no code
    Check {
        /// The program
        file: PathBuf,
        #[command(flatten)]
        flags: Flags,
    },
    /// Run a program in the reference interpreter, which proves nothing and checks everything
    Eval {
        #[command(flatten)]
        imports: Imports,
        #[command(flatten)]
        program: Invocation,
    },
    /// Show, by source line: updates, copies and why, proofs, remaining checks, extents, schedules
    Explain {
        /// The program
        file: PathBuf,
        /// Print an array of objects with file, line, column, topic and message
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Print a script that makes a shell complete these commands and flags
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
struct Invocation {
    /// The program, and then its arguments: all that follows FILE goes to it, so `FILE --help` lists them
    #[arg(required = true, trailing_var_arg = true, num_args = 1.., value_names = ["FILE", "ARG"])]
    words: Vec<OsString>,
}

impl Invocation {
    fn file(&self) -> &Path {
        Path::new(&self.words[0])
    }

    fn arguments(&self) -> &[OsString] {
        &self.words[1..]
    }
}

#[derive(Args)]
struct Imports {
    /// Look for imports in this folder too, as module files or as source
    #[arg(short = 'I', value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Read the program from standard input; FILE only gives it a name and a folder
    #[arg(long)]
    stdin: bool,
}

#[derive(Args)]
struct Flags {
    /// Where the output goes. By default text goes to standard output, and a binary is named after FILE
    #[arg(short, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Stop at this form of the program, and write it out
    #[arg(long, value_name = "FORM")]
    emit: Option<Form>,
    #[command(flatten)]
    imports: Imports,
    #[command(flatten)]
    passes: PassFlags,
}

#[derive(ValueEnum, Clone, Copy, PartialEq, Eq)]
enum Form {
    /// Typed, generic IR, before any pass
    Fun,
    /// First-order IR, at the last point where arrays are values
    Arr,
    /// IR on buffers, after every pass
    Buf,
    /// MLIR's upstream dialects
    Mlir,
    /// Optimised LLVM IR
    Llvm,
    /// Assembly
    Asm,
    /// An object file
    Obj,
}

fn main() -> ExitCode {
    run_tool(|call| perform(call).unwrap_or_else(|status| status))
}

fn perform(call: &Call) -> Result<ExitCode, ExitCode> {
    let compile = |file, flags: &Flags, purpose| {
        Session::run(&flags.passes, |session| compile::compile(session, file, flags, purpose))
    };
    match call {
        Call::Build { file, module: true, flags, .. } => {
            Session::run(&flags.passes, |session| compile::module(session, file, flags))?;
        }
        Call::Build { file, lib: true, cache, flags, .. } => {
            Session::run(&flags.passes, |session| compile::library(session, file, flags, *cache))?;
        }
        Call::Build { file, cache, flags, .. } => _ = compile(file, flags, Purpose::Build { cache: *cache })?,
        Call::Check { file, flags } => _ = compile(file, flags, Purpose::Check)?,
        Call::Explain { file, json, flags } => _ = compile(file, flags, Purpose::Explain { json: *json })?,
        Call::Run { flags, program } => {
            if let Some(executable) = compile(program.file(), flags, Purpose::Run)? {
                return Session::run(&PassFlags::default(), |_| Ok(launch::launch(&executable, program)?));
            }
        }
        Call::Eval { imports, program } => {
            let module = Session::run(&PassFlags::default(), |session| {
                let mut module = compile::load(session, program.file(), imports)?;
                tessera_passes::for_interpreter(&mut module).map_err(tessera_tools::Failure::Errors)?;
                Ok(module)
            })?;
            return Ok(eval::run(&module, program.arguments()));
        }
        Call::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Call::command(), "tessera", &mut script);
            Session::run(&PassFlags::default(), |_| Ok(output::write(None, &script, output::DATA)?))?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
