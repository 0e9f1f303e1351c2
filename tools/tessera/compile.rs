//! Takes a program as far as a command asks, and writes out what it gives.

use std::path::{Path, PathBuf};

use tessera_compiler::backend::{self, Machine, Stage};
use tessera_compiler::pipeline::{self, Goal};
use tessera_compiler::{explain, frontend, link};
use tessera_dialects::{Code, Diagnostic, Level, Module};
use tessera_tools::{Failure, Session, output};

use crate::launch::Executable;
use crate::{Flags, Form, Imports};

/// `rt` as a static library, from `build.rs`.
static RUNTIME: &[u8] = include_bytes!(env!("TESSERA_RUNTIME_ARCHIVE"));

/// What to do unless `--emit` says otherwise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Build,
    Run,
    Check,
    Explain { json: bool },
}

/// Reads source, or IR text from a `.tir` file.
pub fn load(session: &mut Session, file: &Path, imports: &Imports) -> Result<Module, Failure> {
    if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("tir")) {
        return session.read_ir(file);
    }
    let compiled =
        tracing::info_span!("frontend").in_scope(|| frontend::compile(file, &imports.folders, &mut session.sources));
    let module = compiled.map_err(Failure::Errors)?;
    pipeline::verify_after("frontend", &module).map_err(|stop| session.failure(stop))?;
    Ok(module)
}

/// `build -c`: checks a file, and writes its module file.
pub fn module(session: &mut Session, file: &Path, flags: &Flags) -> Result<(), Failure> {
    let machine = session.machine(flags.passes.cpu.as_deref())?;
    let compiled = frontend::compile_module(file, &flags.imports.folders, &mut session.sources);
    let (module, mut module_file) = compiled.map_err(Failure::Errors)?;
    Job { session, module, machine }.lower(Goal::Checked)?;
    module_file.summarise().map_err(|stop| session.failure(stop))?;
    let folder = flags.output.as_deref().unwrap_or(Path::new("."));
    let text = module_file.encode(&output::make_folder(folder)?);
    let name = Path::new(file.file_stem().unwrap_or_default()).with_added_extension(frontend::modules::EXTENSION);
    Ok(output::write(Some(&folder.join(name)), text.as_bytes(), output::DATA)?)
}

/// Gives the executable, if there is one to run.
pub fn compile(
    session: &mut Session,
    file: &Path,
    flags: &Flags,
    purpose: Purpose,
) -> Result<Option<Executable>, Failure> {
    if flags.output.is_some() && flags.emit.is_none() && matches!(purpose, Purpose::Run | Purpose::Check) {
        let hint = if purpose == Purpose::Run { "; to give it to the program, put it after FILE" } else { "" };
        return Err(Failure::WrongCall(format!("here `-o` needs `--emit`{hint}")));
    }
    let machine = session.machine(flags.passes.cpu.as_deref())?;
    let module = load(session, file, &flags.imports)?;
    let destination = destination(file, flags, purpose);
    if let Some(path) = &destination {
        spare_sources(path, module.files.iter().map(Path::new).chain([file]))?;
    }
    let mut job = Job { session, module, machine };
    let write = |bytes: &[u8], mode| output::write(destination.as_deref(), bytes, mode);
    match (flags.emit, purpose) {
        (Some(form), _) => write(&job.form(form)?, output::DATA)?,
        (None, Purpose::Check) => job.lower(Goal::Checked)?,
        (None, Purpose::Explain { json }) => {
            let outcome = job.lower(Goal::Buffers);
            let render = if json { explain::json } else { explain::text };
            write(render(&job.session.context.remarks, &job.session.sources).as_bytes(), output::DATA)?;
            outcome?;
        }
        (None, Purpose::Build) => {
            let bytes = std::fs::read(job.link(file)?.path())
                .map_err(|error| Diagnostic::error(Code::Output, format!("the linker made no executable: {error}")))?;
            write(&bytes, output::EXECUTABLE)?;
        }
        (None, Purpose::Run) => return job.link(file).map(Some),
    }
    Ok(None)
}

/// `None` is standard output.
fn destination(file: &Path, flags: &Flags, purpose: Purpose) -> Option<PathBuf> {
    let stem = || PathBuf::from(file.file_stem().unwrap_or_default());
    flags.output.clone().or_else(|| match (flags.emit, purpose) {
        (Some(Form::Obj), _) => Some(stem().with_added_extension("o")),
        (None, Purpose::Build) => Some(stem()),
        _ => None,
    })
}

fn spare_sources<'a>(destination: &Path, sources: impl Iterator<Item = &'a Path>) -> Result<(), Failure> {
    let Ok(existing) = destination.canonicalize() else { return Ok(()) };
    if existing.is_file() && sources.flat_map(Path::canonicalize).any(|source| source == existing) {
        let name = destination.display();
        return Err(Failure::WrongCall(format!(
            "the output would replace the source `{name}`; name another with `-o`"
        )));
    }
    Ok(())
}

struct Job<'a> {
    session: &'a mut Session,
    module: Module,
    machine: Machine,
}

impl Job<'_> {
    fn lower(&mut self, goal: Goal) -> Result<(), Failure> {
        let passes = pipeline::plan(self.module.level, goal, &self.session.context.options);
        self.session.run_passes(&passes, &mut self.module)
    }

    fn form(&mut self, form: Form) -> Result<Vec<u8>, Failure> {
        match form {
            Form::Fun => self.text(Level::Fun),
            Form::Arr => self.lower(Goal::Values).and_then(|()| self.text(Level::Values)),
            Form::Buf => self.lower(Goal::Buffers).and_then(|()| self.text(Level::Buffers)),
            Form::Mlir => self.code(Stage::Mlir),
            Form::Llvm => self.code(Stage::Llvm),
            Form::Asm => self.code(Stage::Asm),
            Form::Obj => self.code(Stage::Object),
        }
    }

    fn text(&self, level: Level) -> Result<Vec<u8>, Failure> {
        if self.module.level > level {
            return Err(Failure::WrongCall(format!("a module in `{}` cannot go back to `{level}`", self.module.level)));
        }
        Ok(self.session.printing.text(&self.module).into_bytes())
    }

    fn code(&mut self, stage: Stage) -> Result<Vec<u8>, Failure> {
        self.lower(Goal::Buffers)?;
        let _span = tracing::info_span!("backend").entered();
        Ok(backend::emit(&self.module, &self.machine, &self.session.context.options, stage)?)
    }

    fn link(&mut self, file: &Path) -> Result<Executable, Failure> {
        if self.module.entries.is_empty() {
            let error = Diagnostic::error(Code::Name, format!("`{}` has no entry to run", file.display()));
            return Err(error.help("write `entry main(…) = …`").into());
        }
        let object = self.code(Stage::Object)?;
        let executable = Executable::new()?;
        link::executable(&object, RUNTIME, &executable.path())?;
        Ok(executable)
    }
}
