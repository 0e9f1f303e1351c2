//! From source files to a module at the `fun` level.
//!
//! `load` reads and parses a file and its imports, `resolve` finds what each name stands for, and `elaborate` infers
//! types, with the solver in `types`, while it writes the IR. `modules` keeps the outcome in files, for importers.

mod ast;
mod builtins;
mod elaborate;
pub mod limits;
mod load;
pub mod modules;
mod resolve;
mod syntax;
mod types;

use std::path::{Path, PathBuf};

use tessera_dialects::{Diagnostic, Module};

use crate::sources::Sources;
use ast::Program;
use modules::{Export, ModuleFile, Unit};

/// Compiles a file and all that it imports, which become the `sources`. `folders` are those of `-I`.
///
/// The file's text is read from `origin`, which is usually `path` too. A program at the limit of nesting needs a stack
/// of several hundred megabytes.
pub fn compile(
    path: &Path,
    origin: &Path,
    folders: &[PathBuf],
    sources: &mut Sources,
) -> Result<Module, Vec<Diagnostic>> {
    let mut program = load::load(path, origin, folders, sources)?;
    let mut module = translate(&mut program, sources, None)?;
    elaborate::drop_unused_code(&mut module, &program);
    Ok(module)
}

/// Gives what [`compile`] does, which is still to be checked, and the file's module file without its summaries.
pub fn compile_module(
    path: &Path,
    folders: &[PathBuf],
    sources: &mut Sources,
) -> Result<(Module, ModuleFile), Vec<Diagnostic>> {
    let (mut program, mut exports) = (load::load(path, path, folders, sources)?, Vec::new());
    let mut module = translate(&mut program, sources, Some(&mut exports))?;
    let mut ir = Module { entries: Vec::new(), ..module.clone() };
    ir.functions.retain(|_, function| function.loc.line > 0);
    elaborate::drop_unused_code(&mut module, &program);
    let units = program.files.into_iter().zip(exports).map(|(file, exports)| Unit { exports, ..file.unit });
    Ok((module, ModuleFile { units: units.collect(), ir }))
}

fn translate(
    program: &mut Program,
    sources: &Sources,
    exports: Option<&mut Vec<Vec<Export>>>,
) -> Result<Module, Vec<Diagnostic>> {
    let mut errors = Vec::new();
    let groups = resolve::resolve(program, &mut errors);
    let module = elaborate::elaborate(program, &groups, sources, exports, &mut errors);
    if errors.is_empty() {
        return Ok(module);
    }
    errors.sort_by_key(|error| error.labels.first().map(|(loc, _)| *loc));
    errors.dedup();
    errors.truncate(limits::ERRORS);
    Err(errors)
}
