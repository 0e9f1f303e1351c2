"""Holds the compiler against `tessera eval` on random programs. See docs/testing.md."""

import argparse
import os
import shlex
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import recurrences
from compare import Bench, Configuration, Fault, add_common_options
from programs import Program, generate
from shrink import shrink

# Programs whose seeds give the same quotient by this share a file, and a configuration.
BATCH = 25
ROTATION = [
    "-O0 --strict-fp",
    "--strict-fp",
    "-O0 --strict-fp --order=graph",
    "-O0 --strict-fp --order=ltr",
    "-O0 --strict-fp",
    "",
    "-O0 --strict-fp --order=rtl",
    "-O0 --strict-fp --always-copy",
]
VALGRIND_ROTATION = ["-O0 --strict-fp", "--strict-fp", "-O0 --strict-fp --order=rtl", "-O0 --strict-fp"]


def options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add_common_options(parser)
    parser.add_argument(
        "--flags", action="append", help="build with these, as --flags='-O0 --strict-fp'; may be repeated"
    )
    parser.add_argument(
        "--valgrind", action="store_true", help="run under valgrind, and leave out programs that may fail"
    )
    parser.add_argument("--shrink", type=int, default=150, metavar="N", help="make N attempts to shrink each fault")
    parser.add_argument("--faults", type=int, default=3, metavar="N", help="stop after the batch with the Nth fault")
    parser.add_argument("--recurrences", action="store_true", help="write programs of fields and `let rec`s instead")
    parser.add_argument("--print", action="store_true", help="only print the programs")
    return parser.parse_args()


def configurations(batch: int, chosen: argparse.Namespace) -> list[Configuration]:
    rotation = VALGRIND_ROTATION if chosen.valgrind else ROTATION
    # Valgrind does not know AVX-512.
    machine = ["--cpu", "x86-64-v3"] if chosen.valgrind and os.uname().machine == "x86_64" else []
    lines = chosen.flags or [rotation[batch % len(rotation)]]
    return [Configuration((*line.split(), *machine), chosen.valgrind) for line in lines]


def smallest(fault: Fault, bench: Bench, attempts: int) -> Fault:
    program = replace(fault.program, runs=[fault.arguments], medium_runs=[], large_runs=[])
    if fault.arguments in fault.program.large_runs:
        program = replace(program, runs=fault.program.runs[:1], large_runs=[fault.arguments])

    def still_fails(marked: str) -> bool:
        nonlocal fault
        same = [found for found in bench.check([replace(program, marked=marked)]) if found.kind == fault.kind]
        fault = same[0] if same else fault
        return bool(same)

    shrink(program.marked, still_fails, attempts)
    return fault


def as_text(program: Program, runs: list[list[str]]) -> str:
    lines = [line.rstrip() for line in program.source.splitlines() if line.strip()]
    return "\n".join([*(f"# run: {shlex.join(run)}"[:2000] for run in runs), *lines])


def main() -> None:
    chosen = options()
    seeds = range(chosen.seed, chosen.seed + chosen.count)
    clean: Counter[Configuration] = Counter()
    faults = 0
    write = recurrences.generate if chosen.recurrences else generate
    with tempfile.TemporaryDirectory() as folder:
        for batch in sorted({seed // BATCH for seed in seeds}):
            programs = [write(seed) for seed in range(batch * BATCH, (batch + 1) * BATCH) if seed in seeds]
            programs = [program for program in programs if not (chosen.valgrind and program.failures)]
            if chosen.print:
                print("\n\n".join(as_text(program, program.runs) for program in programs))
                continue
            for configuration in configurations(batch, chosen):
                bench = Bench(chosen.tessera, Path(folder), configuration)
                found = bench.check(programs)
                clean[configuration] += len(programs) - len(found)
                faults += len(found)
                for fault in found:
                    fault = smallest(fault, bench, chosen.shrink)
                    print(f"FAULT at seed {fault.program.seed}, with {configuration}: {fault.kind}")
                    print(f"{as_text(fault.program, [fault.arguments])}\n{fault.details[:6000]}\n", flush=True)
            if faults >= chosen.faults:
                break
    if not chosen.print:
        for configuration, count in clean.items():
            print(f"{count:7} clean with {configuration}")
        print(f"{clean.total():7} clean in all, {faults} with faults")
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
