//! From source files to a module at the `fun` level.
//!
//! `load` reads and parses a file and its imports, `resolve` finds what each name stands for, and `elaborate` infers
//! types, with the solver in `types`, while it writes the IR.

mod ast;
mod builtins;
mod elaborate;
pub mod limits;
mod load;
mod resolve;
mod syntax;
mod types;

use std::path::Path;

use tessera_dialects::{Diagnostic, Module};

use crate::sources::Sources;

/// Compiles a file and all that it imports, which are added to `sources`.
///
/// A program at the limit of nesting needs a stack of several hundred megabytes.
pub fn compile(path: &Path, sources: &mut Sources) -> Result<Module, Vec<Diagnostic>> {
    let file = load::read_main(path, sources).map_err(|error| vec![*error])?;
    compile_file(file, sources)
}

/// Compiles a file that `sources` holds already. Its name is the path that its imports are relative to.
pub fn compile_file(file: u32, sources: &mut Sources) -> Result<Module, Vec<Diagnostic>> {
    let mut program = load::load(file, sources)?;
    let mut errors = Vec::new();
    let groups = resolve::resolve(&mut program, &mut errors);
    let module = elaborate::elaborate(&program, &groups, sources, &mut errors);
    if errors.is_empty() {
        return Ok(module);
    }
    errors.sort_by_key(|error| error.labels.first().map(|(loc, _)| *loc));
    errors.dedup();
    errors.truncate(limits::ERRORS);
    Err(errors)
}
