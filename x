#!/usr/bin/env python3
"""Installs what is missing, builds Tessera into target/release, and then:

./x run FILE [ARG...]   compiles a program and runs it, as `tessera run` does
./x test [PATH...]      checks format and lints and runs every test, or runs just the lit tests in these paths
./x bench [ARG...]      times the kernels beside their C twins
./x fuzz [ARG...]       holds the compiler against the interpreter on random programs
./x dist                packs the compiler and the Python package as a wheel, in target/dist
./x orders              prints how many updates run in place under each order of evaluation
./x build               does nothing more
"""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

ROOT = Path(__file__).resolve().parent
TARGET = ROOT / "target"
TOOLS = TARGET / "release"
VENV = TARGET / "venv"

DEBIAN_LLVM = Path("/usr/lib/llvm-22")
LLVM_VARIABLES = ("MLIR_SYS_220_PREFIX", "TABLEGEN_220_PREFIX", "LLVM_SYS_221_PREFIX")
BUILD_PACKAGES = [
    *("llvm-22-dev", "libmlir-22-dev", "mlir-22-tools", "libpolly-22-dev", "libclang-22-dev"),
    *("libzstd-dev", "zlib1g-dev", "g++"),
]
TEST_PACKAGES = ["llvm-22-tools"]
BENCH_PACKAGES = ["clang-22", "libomp-22-dev"]
PYTHON_PACKAGES = {
    "ruff": "ruff==0.17.8",
    "mypy": "mypy==2.5.0",
    "numpy": "numpy>=2,<3",
    "numba": "numba",
    "dask": "dask[array,distributed]",
}


def fail(message: str) -> NoReturn:
    sys.exit(f"error: {message}")


def attempt(*command: str | Path) -> bool:
    """Runs a step in the repository. It leaves standard input and output to the user's program."""
    return subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=sys.stderr, check=False).returncode == 0


def step(*command: str | Path) -> None:
    text = shlex.join(map(str, command))
    print(f"$ {text}", file=sys.stderr, flush=True)
    if not attempt(*command):
        fail(f"`{text}` failed")


def answer(*command: str | Path) -> str | None:
    """What a command prints, if it exists and succeeds."""
    try:
        done = subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    except OSError:
        return None
    return done.stdout.strip() if done.returncode == 0 else None


def become(*command: str | Path) -> NoReturn:
    os.execv(command[0], [str(word) for word in command])


def apt_install(packages: list[str]) -> None:
    missing = [name for name in packages if "installed" not in package_states(name)]
    if not missing:
        return
    is_root = os.geteuid() == 0
    if not is_root and not shutil.which("sudo"):
        fail(f"packages are missing; as root, run: apt-get install {' '.join(missing)}")
    apt = [*([] if is_root else ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-q"]
    print(f"Installing {', '.join(missing)}", file=sys.stderr, flush=True)
    # One broken source of packages fails the update, though the others may have all that is needed.
    attempt(*apt, "update")
    if not attempt(*apt, "install", "-y", "--no-install-recommends", *missing):
        fail(f"apt could not install {' '.join(missing)}; if this release has no LLVM 22, add https://apt.llvm.org")


def package_states(name: str) -> list[str]:
    return (answer("dpkg-query", "--show", "--showformat=${db:Status-Status} ", name) or "").split()


def find_llvm() -> Path | None:
    prefixes = [os.environ.get(LLVM_VARIABLES[0]), DEBIAN_LLVM, "/usr/lib64/llvm22", "/opt/homebrew/opt/llvm@22"]
    for config in [*(f"{prefix}/bin/llvm-config" for prefix in prefixes if prefix), "llvm-config-22", "llvm-config"]:
        if (answer(config, "--version") or "").startswith("22."):
            return Path(answer(config, "--prefix") or "")
    return None


def install_llvm(packages: list[str], programs: list[str]) -> Path:
    """Returns LLVM's prefix. `packages` are what supplies `programs` under apt."""
    if shutil.which("apt-get") and find_llvm() in (None, DEBIAN_LLVM):
        apt_install(BUILD_PACKAGES + packages)
    prefix = find_llvm()
    if prefix is None or not (prefix / "include/mlir-c/IR.h").exists():
        fail(
            "Tessera needs LLVM 22 with MLIR, Polly and libclang (headers and static libraries), zstd and zlib.\n"
            f"Install them, and put their llvm-config on PATH or set {LLVM_VARIABLES[0]} to their prefix."
        )
    os.environ.update(dict.fromkeys(LLVM_VARIABLES, str(prefix)))
    for program in ["cc", "c++", *programs]:
        if not shutil.which(program) and not (prefix / "bin" / program).exists():
            fail(f"`{program}` is missing: install it on PATH or in {prefix / 'bin'}")
    return prefix


def install_rust(*components: str) -> None:
    if not shutil.which("cargo"):
        os.environ["PATH"] += f"{os.pathsep}{Path.home() / '.cargo/bin'}"
    if not shutil.which("cargo"):
        fail("Tessera needs Rust 1.95 or later: see https://rustup.rs")
    for component in components:
        if answer("cargo", component.removeprefix("rust"), "--version") is None:
            if not shutil.which("rustup"):
                fail(f"install Rust's `{component}`")
            step("rustup", "component", "add", component)


def install_python(*names: str) -> Path:
    """Returns an interpreter that has these packages."""
    python = VENV / "bin/python"
    if answer(python, "-c", "import pip") is None:
        if answer(sys.executable, "-c", "import ensurepip") is None and shutil.which("apt-get"):
            apt_install(["python3-venv"])
        step(sys.executable, "-m", "venv", "--clear", VENV)
    # With every requirement met, pip asks nothing of the network.
    step(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *(PYTHON_PACKAGES[n] for n in names))
    return python


def build() -> None:
    quiet = ["--quiet"] if (TOOLS / "tessera").exists() else []
    if not attempt("cargo", "build", "--release", "--workspace", *quiet):
        fail("Tessera did not build")


def test(paths: list[str]) -> None:
    install_rust("rustfmt", "clippy")
    llvm = install_llvm(TEST_PACKAGES, ["lit", "FileCheck", "not", "split-file"])
    python = install_python("ruff", "mypy", "numpy", "dask")
    if not paths:
        step("cargo", "fmt", "--all", "--check")
        step(python, "-m", "ruff", "check")
        step(python, "-m", "mypy")
    build()
    if not paths:
        # All in one profile, so that the bindings to LLVM and every other dependency are built once.
        step("cargo", "clippy", "--release", "--workspace", "--all-targets", "--", "-D", "warnings")
        step("cargo", "test", "--release", "--workspace", "--quiet")
    os.environ["TESSERA_BIN"] = str(TOOLS)
    lit = llvm / "bin/lit" if (llvm / "bin/lit").exists() else shutil.which("lit") or "lit"
    step(python, lit, "--succinct", "--verbose", *([Path(path).resolve() for path in paths] or [ROOT / "test-suite"]))


def main() -> None:
    command, *arguments = sys.argv[1:] or [""]
    os.environ["CARGO_TARGET_DIR"] = str(TARGET)
    if command == "test":
        test(arguments)
    elif command == "bench":
        install_rust()
        llvm = install_llvm(BENCH_PACKAGES, ["gcc", "clang"])
        python = install_python("numpy", "numba")
        build()
        os.environ["PATH"] += f"{os.pathsep}{llvm / 'bin'}"
        become(python, ROOT / "test-suite/bench/run.py", *arguments)
    elif command == "fuzz":
        install_rust()
        watched = ["valgrind"] if "--valgrind" in arguments else []
        install_llvm(watched, watched)
        build()
        become(sys.executable, ROOT / "test-suite/random/fuzz.py", *arguments)
    elif command == "run" or (command in ("build", "dist", "orders") and not arguments):
        install_rust()
        install_llvm([], [])
        build()
        if command == "run":
            become(TOOLS / "tessera", "run", *arguments)
        if command == "dist":
            become(sys.executable, ROOT / "tools/python/pack_wheel.py", TOOLS / "tessera", TARGET / "dist")
        if command == "orders":
            become(sys.executable, ROOT / "test-suite/bench/orders.py", TOOLS / "tessera")
    elif command in ("-h", "--help", "help"):
        print(__doc__, end="")
    else:
        print(__doc__, end="", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
