"""Builds a kernel with Tessera and with each peer. Every result takes `[--bench N] [-o FILE]... ARG...`."""

import shutil
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kernel import HOME, Kernel, Peer
from process import Command, execute

SUPPORT = HOME / "support"
CLANG = "clang-22" if shutil.which("clang-22") else "clang"
OPTIMISE = ("-O3", "-march=native", "-ffast-math")
# Polly finds the parallelism itself: OpenMP's outlining would hide the loop nests from it.
POLLY = ("-mllvm", "-polly", "-mllvm", "-polly-parallel", "-mllvm", "-polly-vectorizer=stripmine", "-lgomp")
C_COMPILERS = {
    Peer.GCC: ("gcc", "-fopenmp"),
    Peer.CLANG: (CLANG, "-fopenmp"),
    Peer.SEQUENTIAL_CLANG: (CLANG,),
    Peer.POLLY: (CLANG, *POLLY),
}


@dataclass(frozen=True)
class Program:
    command: Command
    build: Command | None = None


@dataclass
class Toolchain:
    tessera: Path
    tessera_flags: list[str]
    work: Path

    def __post_init__(self) -> None:
        self.work.mkdir(parents=True, exist_ok=True)

    @cached_property
    def driver(self) -> Path:
        """Compiled apart, so that a twin's build time is its kernel and a link, as Tessera's is."""
        return self._compile_support("twin.c", "twin.o", "-c")

    @cached_property
    def peak(self) -> Path:
        return self._compile_support("peak.c", "peak")

    def _compile_support(self, source: str, output: str, *flags: str) -> Path:
        execute(["cc", "-O2", *flags, SUPPORT / source, "-o", self.work / output])
        return self.work / output

    def folder(self, kernel: Kernel) -> Path:
        folder = self.work / kernel.id
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def ours(self, kernel: Kernel, entry: str = "main") -> Program:
        executable = self.folder(kernel) / entry
        build: Command = [self.tessera, "build", kernel.source("tes"), "-o", executable, *self.tessera_flags]
        return Program([executable, "--entry", entry], build)

    def theirs(self, kernel: Kernel, peer: Peer) -> Program:
        if peer is Peer.FIRST_ORDER:
            return self.ours(kernel, "first_order")
        if peer in (Peer.NUMPY, Peer.NUMBA):
            return Program([sys.executable, HOME / "python_peer.py", peer.value, kernel.id])
        executable = self.folder(kernel) / peer.value
        compiler, *flags = C_COMPILERS[peer]
        files: Command = ["-I", SUPPORT, kernel.source("c"), self.driver, "-o", executable]
        return Program([executable], [compiler, *OPTIMISE, *files, *flags, "-lm"])
