//! Module files, which `tessera build -c` writes and importers read in place of source. See `docs/modules.md`.
//!
//! A module file holds the `fun` level of one source file and of all that it imports, so importers specialise, inline
//! and analyse its functions as they do their own.

mod format;
pub(super) mod search;
mod summaries;

use std::path::PathBuf;

pub use format::EXTENSION;
use serde_json::Value as Json;
use tessera_dialects::{Function, Module, Symbol, Type};

#[derive(Debug)]
pub struct ModuleFile {
    /// One for each of the IR's files. The first is the module itself.
    pub(super) units: Vec<Unit>,
    pub ir: Module,
}

/// What is kept of one source file.
#[derive(Clone, Debug, Default)]
pub(super) struct Unit {
    /// Where it lay, as an absolute path.
    pub source: PathBuf,
    /// The digest of its text.
    pub digest: String,
    /// The digest of its text and of its imports' identities.
    pub identity: String,
    /// Whether it came from a module file of its own.
    pub separate: bool,
    pub exports: Vec<Export>,
}

/// A top-level definition.
#[derive(Clone, Debug)]
pub(super) struct Export {
    pub name: String,
    pub function: Symbol,
    pub scheme: Json,
    /// What it overwrites and may return, or null if that is not known.
    pub updates: Json,
    /// The type arguments at which it is summarised. They are not stored.
    pub defaults: Option<Vec<Type>>,
}

pub(super) fn type_of(function: &Function) -> Type {
    Type::function(function.parameter_types(), Type::group(function.result_types()))
}
