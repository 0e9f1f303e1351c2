"""Compiles Tessera programs and loads their entries as functions on NumPy arrays.

    lu = tessera.load("lu.tes")
    factors = lu.main(a)

Compiled code is cached, so only the first load of a program takes long.
"""

from __future__ import annotations

import importlib.metadata
import os
import re
import shutil
import subprocess
import tempfile
import types
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._binding import Error, Shared

__all__ = ["CompileError", "CompileWarning", "Error", "Module", "compile", "load"]

_Path = str | os.PathLike[str]


class CompileError(Error):
    """A program does not compile. `diagnostic` is all that the compiler said, and `code` is its first error's."""

    def __init__(self, diagnostic: str) -> None:
        first = re.search(r"^error\[(\w+)\]", diagnostic, re.MULTILINE)
        super().__init__(first[1] if first else "internal", diagnostic)
        self.diagnostic = diagnostic

    def __reduce__(self) -> tuple[Any, ...]:
        return CompileError, (self.diagnostic,)


class CompileWarning(UserWarning):
    """What the compiler said of a program that it accepted, such as that a loop copies an array again and again."""


class _ErrorClass:
    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (Shared(), "Error")


class Module(types.ModuleType):
    """A compiled program. It has a function for each entry, and `Error`."""

    def __reduce__(self) -> tuple[Any, ...]:
        """As a namespace, so that a closure over the module can go to a worker that has only NumPy."""
        functions = {name: it for name, it in vars(self).items() if hasattr(it, "halo")}
        return types.SimpleNamespace, (), functions | {"Error": _ErrorClass()}

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def load(path: _Path, *, cpu: str | None = None, include: Iterable[_Path] = (), flags: Iterable[str] = ()) -> Module:
    """Compiles a file, or finds it in the cache, and loads it.

    `cpu` is the processor to compile for, such as "x86-64-v3", if that is not this one. `include` has folders to look
    for imports in. `flags` are further flags of `tessera build`, such as "--strict-fp".
    """
    return _build(Path(path), None, _options(cpu, include, flags))


def compile(
    source: str,
    name: str = "source",
    *,
    cpu: str | None = None,
    include: Iterable[_Path] = (),
    flags: Iterable[str] = (),
) -> Module:
    """As `load`, for the text of a program, which messages call `name`. It imports from the current folder."""
    return _build(Path(f"{name}.tes"), source, _options(cpu, include, flags))


def _options(cpu: str | None, include: Iterable[_Path], flags: Iterable[str]) -> list[str]:
    folders = [include] if isinstance(include, str | os.PathLike) else include
    words = flags.split() if isinstance(flags, str) else flags
    return [*([f"--cpu={cpu}"] if cpu else []), *(f"-I={os.fspath(folder)}" for folder in folders), *words]


def _compiler() -> str:
    """The one that TESSERA_COMPILER names, or that was installed with this package, or that is on PATH."""
    if chosen := os.environ.get("TESSERA_COMPILER"):
        return chosen
    for package in importlib.metadata.distributions(name="tessera", path=[str(Path(__file__).parents[1])]):
        for file in package.files or []:
            if file.name == "tessera" and os.path.isfile(installed := str(file.locate())):
                return installed
    return shutil.which("tessera") or "tessera"


def _build(path: Path, source: str | None, options: list[str]) -> Module:
    with tempfile.TemporaryDirectory(prefix="tessera") as folder:
        command = [_compiler(), "build", "--lib", "--cache", "-o", folder, *options]
        command += [*([] if source is None else ["--stdin"]), "--", str(path)]
        try:
            done = subprocess.run(command, input=(source or "").encode(), capture_output=True, check=False)
        except OSError as why:
            raise CompileError(f"error[input]: cannot run the compiler `{command[0]}`: {why.strerror}") from None
        said = done.stderr.decode(errors="replace").rstrip()
        if done.returncode != 0:
            raise CompileError(said or f"the compiler ended with status {done.returncode}")
        if said:
            warnings.warn(said, CompileWarning, stacklevel=3)
        generated = Path(folder, f"{path.stem}.py")
        module = Module(path.stem)
        module.__file__ = str(generated)
        exec(generated.read_bytes(), vars(module))
    module.__file__ = str(path)
    return module
