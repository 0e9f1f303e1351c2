//! From MLIR's upstream dialects to machine code.

use inkwell::context::Context;
use inkwell::memory_buffer::MemoryBuffer;
use inkwell::module::Module;
use inkwell::passes::PassBuilderOptions;
use inkwell::targets::{FileType, TargetMachine};
use inkwell::values::InstructionOpcode;
use inkwell::{OptimizationLevel, ThreadLocalMode};
use melior::pass::{PassManager, conversion};
use tessera_dialects::Diagnostic;
use tessera_passes::Options;
use tracing::info_span;

use super::parts::Parts;
use super::{Files, Machine, Product, Stage, fault, runtime};

/// LLVM recurses along chains of values.
const STACK_BYTES: usize = 256 << 20;

/// Leaves only the `llvm` dialect.
pub fn lower(context: &melior::Context, module: &mut melior::ir::Module, has_vectors: bool) -> Result<(), Diagnostic> {
    let _span = info_span!("lower-mlir").entered();
    let passes = PassManager::new(context);
    passes.enable_verifier(false);
    if has_vectors {
        passes.add_pass(conversion::create_vector_to_llvm());
        passes.add_pass(conversion::create_ub_to_llvm());
    }
    passes.add_pass(conversion::create_math_to_llvm());
    passes.add_pass(conversion::create_arith_to_llvm());
    passes.add_pass(conversion::create_control_flow_to_llvm());
    passes.run(module).map_err(fault)
}

/// Translates, optimises and emits a module that has been [lowered](lower), as one file or as several parts.
pub fn generate(
    mlir: &melior::ir::Module,
    machine: &Machine,
    options: &Options,
    stage: Stage,
    product: Product,
) -> Result<Files, Diagnostic> {
    let context = Context::create();
    let module = info_span!("to-llvm").in_scope(|| translate(mlir, &context))?;
    let generator = machine.code_generator(level(options))?;
    module.set_triple(&generator.get_triple());
    module.set_data_layout(&generator.get_target_data().get_data_layout());
    mark_accesses_in_bounds(&module);
    if let (Some(limit), Product::Executable) = (module.get_global(runtime::STACK_LIMIT), product) {
        limit.set_thread_local_mode(Some(ThreadLocalMode::LocalExecTLSModel));
    }
    module.verify().map_err(fault)?;

    let threads = if stage == Stage::Objects && !options.unoptimised { options.target.capacity.cores } else { 1 };
    let parts = Parts::of(&module, threads as usize);
    let bitcode = if parts.count > 1 { module.write_bitcode_to_memory().as_slice().to_vec() } else { Vec::new() };
    let other_part = |part: usize| {
        let (context, text) = (Context::create(), MemoryBuffer::create_from_memory_range_copy(&bitcode, "part"));
        let module = Module::parse_bitcode_from_buffer(&text, &context).map_err(fault)?;
        parts.keep(part, &module);
        let _silence = tracing::subscriber::set_default(tracing::subscriber::NoSubscriber::default());
        finish(&module, &machine.code_generator(level(options))?, options, stage)
    };
    std::thread::scope(|scope| {
        let start =
            |part| std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || other_part(part));
        let started: Vec<_> = (1..parts.count).map(|part| (part, start(part))).collect();
        parts.keep(0, &module);
        let first = finish(&module, &generator, options, stage);
        let others = started.into_iter().map(|(part, thread)| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => other_part(part),
        });
        std::iter::once(first).chain(others).collect()
    })
}

fn level(options: &Options) -> OptimizationLevel {
    if options.unoptimised { OptimizationLevel::None } else { OptimizationLevel::Aggressive }
}

fn finish(module: &Module, generator: &TargetMachine, options: &Options, stage: Stage) -> Result<Vec<u8>, Diagnostic> {
    let pipeline = if options.unoptimised { "default<O0>" } else { "globaldce,default<O3>" };
    let tuning = PassBuilderOptions::create();
    tuning.set_loop_vectorization(!options.unoptimised);
    tuning.set_loop_slp_vectorization(!options.unoptimised);
    info_span!("optimise-llvm").in_scope(|| module.run_passes(pipeline, generator, tuning)).map_err(fault)?;

    let file_type = match stage {
        Stage::Mlir | Stage::Llvm => return Ok(module.print_to_string().to_bytes().to_vec()),
        Stage::Asm => FileType::Assembly,
        Stage::Object | Stage::Objects => FileType::Object,
    };
    let _span = info_span!("machine-code").entered();
    let buffer = generator.write_to_memory_buffer(module, file_type).map_err(fault)?;
    Ok(buffer.as_slice().to_vec())
}

fn translate<'l>(mlir: &melior::ir::Module, context: &'l Context) -> Result<Module<'l>, Diagnostic> {
    // SAFETY: both the operation and the context are alive, and the two crates bind the same `LLVMContextRef`.
    let raw = unsafe { mlir_sys::mlirTranslateModuleToLLVMIR(mlir.as_operation().to_raw(), context.raw().cast()) };
    if raw.is_null() {
        return Err(fault("MLIR could not translate it to LLVM"));
    }
    // SAFETY: the module is new, has no other owner, and lives in `context`.
    Ok(unsafe { Module::new(raw.cast()) })
}

/// MLIR's C interface cannot set a `getelementptr`'s flags, so one that is in bounds says so by stepping over an
/// array type. See [`Code::element_address`](super::code::Code::element_address).
fn mark_accesses_in_bounds(module: &Module) {
    for block in module.get_functions().flat_map(|function| function.get_basic_blocks()) {
        for step in block.get_instructions().filter(|step| step.get_opcode() == InstructionOpcode::GetElementPtr) {
            if step.get_gep_source_element_type().is_ok_and(|ty| ty.is_array_type()) {
                _ = step.set_in_bounds_flag(true);
            }
        }
    }
}
