//! What the targets share.

use std::ffi::{CString, c_char, c_int};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::LazyLock;

use tempfile::TempDir;
use tessera_compiler::frontend;
use tessera_compiler::sources::Sources;
use tessera_rt::Type;

const STACK_BYTES: usize = 1 << 30;
const TYPES: [&str; 12] = [
    "i64",
    "f32",
    "bool",
    "(u8, f64)",
    "[_]f64",
    "[_]u8",
    "[_]bool",
    "[_, _]i32",
    "[_, _, _]f32",
    "[_][_]u64",
    "[_](i64, f64)",
    "([_]f64, [_]i64)",
];

type Test = unsafe extern "C" fn(*const u8, usize) -> c_int;

unsafe extern "C" {
    fn LLVMFuzzerTestOneInput(data: *const u8, size: usize) -> c_int;
    fn LLVMFuzzerRunDriver(count: &mut c_int, words: &mut *mut *mut c_char, test: Test) -> c_int;
}

/// Runs libFuzzer. A target cannot leave that to libFuzzer's `main`, since the linker may meet MLIR's first.
pub fn drive() {
    let words = std::env::args_os().filter_map(|word| CString::new(word.into_vec()).ok());
    let mut words: Vec<*mut c_char> = words.map(CString::into_raw).collect();
    let mut count = words.len() as c_int;
    words.push(std::ptr::null_mut());
    // SAFETY: these are the arguments of the process, in C's form, and they are never freed.
    std::process::exit(unsafe { LLVMFuzzerRunDriver(&mut count, &mut words.as_mut_ptr(), LLVMFuzzerTestOneInput) });
}

pub fn folder() -> &'static Path {
    static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().expect("a temporary folder"));
    FOLDER.path()
}

pub fn types() -> impl Iterator<Item = Type> {
    TYPES.iter().map(|text| Type::parse(text).expect("a type"))
}

/// As the tools do.
pub fn on_large_stack(work: impl FnOnce() + Send) {
    std::thread::scope(|scope| {
        std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work).expect("a thread");
    });
}

/// Whatever the front end accepts must verify.
pub fn compile(source: &[u8]) {
    let path = folder().join("main.tes");
    std::fs::write(&path, source).expect("a writable folder");
    on_large_stack(|| {
        if let Ok(module) = frontend::compile(&path, &path, &[folder().to_owned()], &mut Sources::default()) {
            tessera_dialects::verify(&module).expect("the front end's IR");
        }
    });
}
