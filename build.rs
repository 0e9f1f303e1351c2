//! Builds `rt` as a static library, which `tessera` embeds and links into every program.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

fn main() {
    for input in ["rt/src", "rt/Cargo.toml", "Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={input}");
    }
    println!("cargo::rerun-if-env-changed=CLIPPY_ARGS");
    let out = PathBuf::from(variable("OUT_DIR"));
    // Clippy links nothing. `cargo check` does not tell a build script of itself, but shares its result with builds.
    let archive = if env::var_os("CLIPPY_ARGS").is_some() { empty_archive(&out) } else { build_runtime(&out) };
    println!("cargo::rustc-env=TESSERA_RUNTIME_ARCHIVE={}", archive.display());
}

fn empty_archive(out: &Path) -> PathBuf {
    let archive = out.join("empty.a");
    std::fs::write(&archive, "!<arch>\n").expect("cannot write to OUT_DIR");
    archive
}

fn build_runtime(out: &Path) -> PathBuf {
    let profile = if variable("PROFILE") == "release" { "runtime" } else { "runtime-dev" };
    let target = variable("TARGET");
    // The outer build holds the lock on its own folder. OUT_DIR is renamed whenever a feature of a dependency changes,
    // so the inner build goes beside it, where it is found again.
    let builds = out.ancestors().find(|folder| folder.ends_with("build")).unwrap_or(out);
    let folder = builds.join("tessera-runtime");
    let mut cargo = Command::new(variable("CARGO"));
    cargo.args(["rustc", "--package", "tessera-rt", "--lib", "--crate-type", "staticlib", "--profile", profile]);
    cargo.args(["--target", &target, "--target-dir"]).arg(&folder);
    // Programs may be built for any processor of this kind, whatever flags the compiler itself is built with.
    cargo
        .env("CARGO_ENCODED_RUSTFLAGS", "")
        .env("CARGO_BUILD_BUILD_DIR", &folder)
        .env_remove("RUSTC_WORKSPACE_WRAPPER");
    let status = cargo.status().expect("cannot start cargo");
    assert!(status.success(), "the runtime library did not build");
    folder.join(target).join(profile).join("libtessera_rt.a")
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| panic!("{name}: {error}"))
}
