"""Calls random programs from Python. Each gives what `tessera eval` does, and changes only donated arguments."""

import argparse
import math
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tessera
from compare import Bench, Configuration, Run, add_common_options
from programs import Program, generate

BATCH = 25
WORDS = {"true": True, "false": False, "nan": math.nan, "inf": math.inf}


def dtype(name: str) -> np.dtype:
    return np.dtype(name if name == "bool" else f"{name[0]}{int(name[1:]) // 8}")


def exact(value: Any, annotation: str) -> Any:
    """With arrays that the library can use where they are."""
    if not annotation.startswith("["):
        return value
    element = annotation.split("]", 1)[1]
    if element.startswith("["):
        return [exact(row, element) for row in value]
    fields = [("", dtype(name)) for name in re.findall(r"\w+", element)]
    return np.array(value, np.dtype(fields, align=True) if element.startswith("(") else dtype(element))


def leaves(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, tuple):
        return [leaf for member in value for leaf in leaves(member)]
    if isinstance(value, list):
        return ["[", *leaves(tuple(value)), "]"]
    # An `f32` prints with only the digits that it needs.
    return [repr(np.float32(value)) if isinstance(value, float) else value]


def fault(function: Any, program: Program, run: Run) -> str | None:
    given = zip(run.arguments, program.parameter_types, strict=True)
    arguments = [exact(eval(text, dict(WORDS)), annotation) for text, annotation in given]
    before, wanted = leaves(arguments), leaves(eval(run.wanted.stdout, dict(WORDS)))
    # The later calls run on this thread.
    for _ in range(3):
        if leaves(function(*arguments)) != wanted:
            return "the result differs"
        if leaves(arguments) != before:
            return "an argument has changed"
    names = list(function.__signature__.parameters)[:-1]
    return None if leaves(function(*arguments, donate=names)) == wanted else "the result differs after a donation"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_common_options(parser)
    options, faults, calls = parser.parse_args(), 0, 0
    os.environ["TESSERA_COMPILER"] = str(options.tessera)
    seeds = range(options.seed, options.seed + options.count)
    for start in range(0, options.count, BATCH):
        programs = [program for program in map(generate, seeds[start : start + BATCH]) if not program.failures]
        with tempfile.TemporaryDirectory() as folder:
            expected = Bench(options.tessera, Path(folder), Configuration(("--strict-fp",))).interpret(programs)
        library = tessera.compile("".join(program.source for program in programs), flags="--strict-fp")
        for program in programs:
            for run in (run for run in expected[program.seed] if run.wanted.status == 0):
                calls += 1
                if why := fault(getattr(library, program.entry), program, run):
                    faults += 1
                    print(f"seed {program.seed}: {why}, for {' '.join(run.arguments)}")
    print(f"{calls} runs, {faults} with faults")
    return int(faults > 0 or calls == 0)


if __name__ == "__main__":
    sys.exit(main())
