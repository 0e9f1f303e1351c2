//! Takes a program as far as a command asks, and writes out what it gives.

use std::path::{Path, PathBuf};

use tessera_compiler::backend::{self, Machine, Stage};
use tessera_compiler::pipeline::{self, Goal};
use tessera_compiler::{explain, frontend, link};
use tessera_dialects::{Code, Diagnostic, Level, Module};
use tessera_passes::overwritten;
use tessera_rt::process::enter_stage;
use tessera_tools::{Failure, Session, output, scratch_folder};

use crate::cache::{Parts, Slot};
use crate::library::{self, Function, Interface};
use crate::{Flags, Form, Imports};

/// `rt` as a static library, from `build.rs`.
static RUNTIME: &[u8] = include_bytes!(env!("TESSERA_RUNTIME_ARCHIVE"));

/// What to do unless `--emit` says otherwise.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Build { cache: bool },
    Run,
    Check,
    Explain { json: bool },
}

/// Reads source, or IR text from a `.tir` file.
pub fn load(session: &mut Session, file: &Path, imports: &Imports) -> Result<Module, Failure> {
    enter_stage("front end");
    let origin = if imports.stdin { Path::new("/dev/stdin") } else { file };
    if file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("tir")) {
        return session.read_ir(origin);
    }
    let compiled = tracing::info_span!("frontend")
        .in_scope(|| frontend::compile(file, origin, &imports.folders, &mut session.sources));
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

/// `build --lib`.
pub fn library(session: &mut Session, file: &Path, flags: &Flags, cache: bool) -> Result<(), Failure> {
    let machine = session.machine(flags.passes.cpu.as_deref())?;
    let module = load(session, file, &flags.imports)?;
    let folder = flags.output.as_deref().unwrap_or(Path::new("."));
    let paths = library::file_names(file.file_stem().unwrap_or_default()).map(|name| folder.join(name));
    paths.iter().try_for_each(|path| spare_sources(path, module.files.iter().map(Path::new).chain([file])))?;
    let mut job = Job { session, module, machine };
    let parts = job.cached(cache && !flags.passes.watches(), "library", file, Job::library)?;
    output::make_folder(folder)?;
    let modes = [output::EXECUTABLE, output::DATA, output::DATA];
    let files = paths.iter().zip(&parts).zip(modes).map(|((path, bytes), mode)| (&**path, &**bytes, mode));
    Ok(output::write_together(&files.collect::<Vec<_>>())?)
}

/// Gives the executable, if there is one to run.
pub fn compile(
    session: &mut Session,
    file: &Path,
    flags: &Flags,
    purpose: Purpose,
) -> Result<Option<Vec<u8>>, Failure> {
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
    let executable = |job: &mut Job, cache: bool| {
        job.cached(cache && !flags.passes.watches(), "executable", file, Job::executable).map(|parts| parts.concat())
    };
    match (flags.emit, purpose) {
        (Some(form), _) => write(&job.form(form)?, output::DATA)?,
        (None, Purpose::Check) => job.lower(Goal::Checked)?,
        (None, Purpose::Explain { json }) => {
            let outcome = job.lower(Goal::Buffers);
            let render = if json { explain::json } else { explain::text };
            write(render(&job.session.context.remarks, &job.session.sources).as_bytes(), output::DATA)?;
            outcome?;
        }
        (None, Purpose::Build { cache }) => write(&executable(&mut job, cache)?, output::EXECUTABLE)?,
        (None, Purpose::Run) => return executable(&mut job, true).map(Some),
    }
    Ok(None)
}

/// `None` is standard output.
fn destination(file: &Path, flags: &Flags, purpose: Purpose) -> Option<PathBuf> {
    let stem = || PathBuf::from(file.file_stem().unwrap_or_default());
    flags.output.clone().or_else(|| match (flags.emit, purpose) {
        (Some(Form::Obj), _) => Some(stem().with_added_extension("o")),
        (None, Purpose::Build { .. }) => Some(stem()),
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
            Form::Mlir => self.code(Stage::Mlir).map(|files| files.concat()),
            Form::Llvm => self.code(Stage::Llvm).map(|files| files.concat()),
            Form::Asm => self.code(Stage::Asm).map(|files| files.concat()),
            Form::Obj => self.code(Stage::Object).map(|files| files.concat()),
        }
    }

    fn text(&self, level: Level) -> Result<Vec<u8>, Failure> {
        if self.module.level > level {
            return Err(Failure::WrongCall(format!("a module in `{}` cannot go back to `{level}`", self.module.level)));
        }
        Ok(self.session.printing.text(&self.module).into_bytes())
    }

    fn code(&mut self, stage: Stage) -> Result<backend::Files, Failure> {
        self.lower(Goal::Buffers)?;
        enter_stage("back end");
        let _span = tracing::info_span!("backend").entered();
        Ok(backend::emit(&self.module, &self.machine, &self.session.context.options, stage)?)
    }

    /// The files that `build` makes. The key is taken after the front end, which has then found every import.
    fn cached(
        &mut self,
        use_cache: bool,
        product: &str,
        file: &Path,
        build: fn(&mut Self, &Path) -> Result<Parts, Failure>,
    ) -> Result<Parts, Failure> {
        self.require_linkable(file)?;
        let Some(slot) = use_cache.then(|| self.slot(product, file)).flatten() else { return build(self, file) };
        if let Some(mut parts) = slot.read() {
            let warnings = parts.pop().filter(|warnings| !warnings.is_empty());
            warnings.iter().for_each(|warnings| output::tell(String::from_utf8_lossy(warnings)));
            return Ok(parts);
        }
        let mut parts = build(self, file)?;
        parts.push(self.session.messages().join("\n").into_bytes());
        slot.write(&parts);
        parts.pop();
        Ok(parts)
    }

    fn slot(&self, product: &str, file: &Path) -> Option<Slot> {
        let Session { context, sources, .. } = &*self.session;
        let settings = format!("{product} {file:?} {:?} {}", context.options, self.session.has_colour());
        let texts = (0..).map_while(|index| sources.file(index)).map(|source| &*source.text);
        Slot::new(texts.chain([&*settings, &self.machine.identity(), &format!("{:#}", self.module)]))
    }

    fn require_linkable(&self, file: &Path) -> Result<(), Failure> {
        if self.module.entries.is_empty() {
            let error = Diagnostic::error(Code::Name, format!("`{}` has no entry to run", file.display()));
            return Err(error.help("write `entry main(…) = …`").into());
        }
        if !self.machine.is_host_architecture() {
            let (own, other) = (std::env::consts::ARCH, self.machine.architecture());
            let message = format!("this compiler has the runtime for {own}, so for {other} it stops at `--emit=obj`");
            return Err(Failure::WrongCall(message));
        }
        Ok(())
    }

    fn executable(&mut self, _: &Path) -> Result<Parts, Failure> {
        Ok(vec![linked(&self.code(Stage::Objects)?, None)?])
    }

    /// In the order of [`library::file_names`].
    fn library(&mut self, file: &Path) -> Result<Parts, Failure> {
        let source = self.module.clone();
        self.lower(Goal::Buffers)?;
        enter_stage("halo");
        let halos = pipeline::halos(source).map_err(|stop| self.session.failure(stop))?;
        enter_stage("back end");
        let objects = tracing::info_span!("backend").in_scope(|| {
            backend::emit_library(&self.module, &self.machine, &self.session.context.options, Stage::Objects)
        })?;
        let (stem, entries) = (file.file_stem().unwrap_or_default(), self.module.entries.iter());
        let functions = entries.zip(overwritten::by_entries(&self.module)).zip(halos);
        let interface = Interface {
            name: stem.to_string_lossy().into_owned(),
            functions: functions.map(|((entry, overwrites), halo)| Function { entry, overwrites, halo }).collect(),
            architecture: self.machine.architecture(),
            features: self.machine.required_features(),
        };
        let [file_name, ..] = &library::file_names(stem);
        let library = link::Library { file_name, definitions: &interface.definitions(), symbols: &interface.symbols() };
        Ok(vec![linked(&objects, Some(library))?, interface.header().into_bytes(), interface.python().into_bytes()])
    }
}

fn linked(objects: &[Vec<u8>], library: Option<link::Library>) -> Result<Vec<u8>, Diagnostic> {
    enter_stage("link");
    link::link(objects, RUNTIME, library, scratch_folder(&link::files())?.path())
}
