//! From a module on buffers to MLIR, to LLVM, to an object file.
//!
//! Every value becomes its [words](word::Word): one for a scalar, a vector or a handle, and a descriptor's for an
//! array. Control flow becomes `cf` branches, since failures and tail calls leave a function from inside its regions.
//! What the code expects of the runtime is in `docs/runtime.md`.

mod arithmetic;
mod array;
mod call;
mod code;
mod control;
mod elementary;
mod function;
mod lanes;
mod layout;
mod llvm;
mod machine;
mod memory;
mod parts;
mod power;
mod program;
mod runtime;
mod spaced;
mod tail_calls;
mod task;
mod unit;
mod word;

pub use machine::Machine;
use melior::ir::operation::OperationLike;
pub use parts::MOST_PARTS;
use tessera_dialects::{Code, Diagnostic, Level, Module};
use tessera_passes::Options;
use tracing::info_span;

/// Where to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// MLIR text, before it is lowered.
    Mlir,
    /// LLVM text, after it is optimised.
    Llvm,
    Asm,
    Object,
    /// Up to [`MOST_PARTS`] object files, made at once, which are to be linked together.
    Objects,
}

/// There is one, except at [`Stage::Objects`].
pub type Files = Vec<Vec<u8>>;

/// What the object file is to be part of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Product {
    Executable,
    Library,
}

/// The code of an executable, with its `main`. The module must have passed the verifier.
pub fn emit(module: &Module, machine: &Machine, options: &Options, stage: Stage) -> Result<Files, Diagnostic> {
    compile(module, machine, options, stage, Product::Executable)
}

/// The code of a shared library: it has no `main`, and finds its thread-local in a way that suits `dlopen`.
pub fn emit_library(module: &Module, machine: &Machine, options: &Options, stage: Stage) -> Result<Files, Diagnostic> {
    compile(module, machine, options, stage, Product::Library)
}

fn compile(
    module: &Module,
    machine: &Machine,
    options: &Options,
    stage: Stage,
    product: Product,
) -> Result<Files, Diagnostic> {
    if module.level != Level::Buffers {
        return Err(fault(format!("the module is at level `{}`, not `{}`", module.level, Level::Buffers)));
    }
    let context = info_span!("load-dialects").in_scope(unit::context);
    let mut mlir = melior::ir::Module::new(melior::ir::Location::unknown(&context));
    let has_vectors = info_span!("to-mlir").in_scope(|| {
        let unit = unit::Unit::new(&context, mlir.body(), module, options);
        module.functions.values().for_each(|function| function::define(&unit, function));
        program::define(&unit, product);
        unit.has_vectors.get()
    });
    if !info_span!("verify-mlir").in_scope(|| mlir.as_operation().verify()) {
        return Err(fault("MLIR's verifier refused it"));
    }
    if stage == Stage::Mlir {
        return Ok(vec![mlir.as_operation().to_string().into_bytes()]);
    }
    llvm::lower(&context, &mut mlir, has_vectors)?;
    llvm::generate(&mlir, machine, options, stage, product)
}

/// A failure that no source program should cause.
fn fault(cause: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::error(Code::Limit, format!("cannot generate code: {cause}")).note("this is a fault in the compiler")
}
