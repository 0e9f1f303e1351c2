//! From MLIR's upstream dialects to machine code.

use inkwell::module::Module;
use inkwell::passes::PassBuilderOptions;
use inkwell::targets::FileType;
use inkwell::values::InstructionOpcode;
use inkwell::{OptimizationLevel, ThreadLocalMode};
use melior::pass::{PassManager, conversion};
use tessera_dialects::Diagnostic;
use tessera_passes::Options;
use tracing::info_span;

use super::{Machine, Product, Stage, fault, runtime};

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

/// Translates, optimises and emits a module that has been [lowered](lower).
pub fn generate(
    mlir: &melior::ir::Module,
    machine: &Machine,
    options: &Options,
    stage: Stage,
    product: Product,
) -> Result<Vec<u8>, Diagnostic> {
    let context = inkwell::context::Context::create();
    let module = info_span!("to-llvm").in_scope(|| translate(mlir, &context))?;
    let (level, pipeline) = if options.unoptimised {
        (OptimizationLevel::None, "default<O0>")
    } else {
        (OptimizationLevel::Aggressive, "default<O3>")
    };
    let generator = machine.code_generator(level)?;
    module.set_triple(&generator.get_triple());
    module.set_data_layout(&generator.get_target_data().get_data_layout());
    mark_accesses_in_bounds(&module);
    if let (Some(limit), Product::Executable) = (module.get_global(runtime::STACK_LIMIT), product) {
        limit.set_thread_local_mode(Some(ThreadLocalMode::LocalExecTLSModel));
    }
    module.verify().map_err(fault)?;

    let tuning = PassBuilderOptions::create();
    tuning.set_loop_vectorization(!options.unoptimised);
    tuning.set_loop_slp_vectorization(!options.unoptimised);
    info_span!("optimise-llvm").in_scope(|| module.run_passes(pipeline, &generator, tuning)).map_err(fault)?;

    let file_type = match stage {
        Stage::Mlir | Stage::Llvm => return Ok(module.print_to_string().to_bytes().to_vec()),
        Stage::Asm => FileType::Assembly,
        Stage::Object => FileType::Object,
    };
    let _span = info_span!("machine-code").entered();
    let buffer = generator.write_to_memory_buffer(&module, file_type).map_err(fault)?;
    Ok(buffer.as_slice().to_vec())
}

fn translate<'l>(mlir: &melior::ir::Module, context: &'l inkwell::context::Context) -> Result<Module<'l>, Diagnostic> {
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
