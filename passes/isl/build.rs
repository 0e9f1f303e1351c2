//! Links the copy of isl that lies beside LLVM's libraries.

use std::env;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=LLVM_SYS_221_PREFIX");
    let prefix = env::var("LLVM_SYS_221_PREFIX").map(|prefix| format!("{prefix}/bin/llvm-config"));
    let mut tools = prefix.into_iter().chain(["llvm-config-22".to_string()]);
    if let Some(output) = tools.find_map(|tool| Command::new(tool).arg("--libdir").output().ok()) {
        println!("cargo::rustc-link-search=native={}", String::from_utf8_lossy(&output.stdout).trim());
    }
    println!("cargo::rustc-link-lib=static=PollyISL");
}
