//! Tells the tests where isl is, which they hold the Omega test against. The library links nothing.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=LLVM_SYS_221_PREFIX");
    let prefix = env::var("LLVM_SYS_221_PREFIX").map(|prefix| format!("{prefix}/bin/llvm-config"));
    let mut tools = prefix.into_iter().chain(["llvm-config-22".to_string()]);
    if let Some(output) = tools.find_map(|tool| Command::new(tool).arg("--libdir").output().ok()) {
        println!("cargo::rustc-link-arg-tests=-L{}", String::from_utf8_lossy(&output.stdout).trim());
    }
}
