#!/usr/bin/env python3
"""Times Tessera kernels beside their peers, on the same inputs, and checks that the results agree."""

import argparse
import os
import shutil
import sys
from pathlib import Path

import calls
import chart
import report
import scaling
import tables
from catalogue import KERNELS
from kernel import Kernel, Peer
from measure import Measurement, Settings, measure
from peers import Toolchain
from process import Failure

TARGET = Path(__file__).resolve().parents[2] / "target"
CALLS, TABLE = "library/calls", "files/table"


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive integer")
    return int(text)


def program(text: str) -> Path:
    return Path(shutil.which(text) or text)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="./x bench", description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="FILTER", help="a group, a kernel's name, or GROUP/NAME (default: all)")
    add("--list", action="store_true", help="print the kernels' names and stop")
    add("--check", action="store_true", help="tiny sizes and no timing: only see that the results agree")
    add("--tessera", type=program, default=TARGET / "release/tessera", help="the compiler")
    add("--flag", action="append", default=[], help="for `tessera build`, as in --flag=--cpu=x86-64-v3")
    add("--threads", type=positive, default=len(os.sched_getaffinity(0)), help="default: every core")
    add("--rounds", type=positive, default=3, help="how often the contenders take turns (default: 3)")
    add("--numba", action="store_true", help="time Numba too, which must be installed")
    add("--without", action="append", default=[], choices=[p.value for p in Peer], help="leave a peer out")
    add("--work", type=Path, default=TARGET / "bench", help="for inputs, executables, results.json and results.md")
    add("--chart", type=Path, metavar="SVG", help="draw the ratios in this file")
    options = parser.parse_args()

    names = [kernel.id for kernel in KERNELS] + [series.id for series in scaling.SERIES] + [CALLS, TABLE]
    for word in options.filters:
        if not any(selects([word], name) for name in names):
            parser.error(f"no group or kernel is called {word!r}; --list names them")
    options.names = [name for name in names if selects(options.filters, name)]
    if not options.list and not options.tessera.is_file():
        parser.error(f"{options.tessera} is missing; build it, or name another with --tessera")
    return options


def selects(filters: list[str], name: str) -> bool:
    return not filters or any(word in (name, *name.split("/")) for word in filters)


def measure_all(kernels: list[Kernel], toolchain: Toolchain, settings: Settings) -> list[Measurement]:
    measurements = []
    for count, kernel in enumerate(kernels, 1):
        print(f"[{count}/{len(kernels)}] {kernel.id}: ", end="", file=sys.stderr, flush=True)
        measurements.append(measure(kernel, toolchain, settings))
        print(report.progress(measurements[-1]), file=sys.stderr)
    return measurements


def main() -> int:
    options = parse_options()
    if options.list:
        print("\n".join(options.names))
        return 0
    left_out = {Peer(name) for name in options.without} | (set() if options.numba else {Peer.NUMBA})
    settings = Settings(options.threads, options.rounds, options.check, frozenset(left_out))
    toolchain = Toolchain(options.tessera.resolve(), options.flag, options.work.resolve())
    measurements = measure_all([k for k in KERNELS if k.id in options.names], toolchain, settings)
    growths = [scaling.measure(s, toolchain, settings) for s in scaling.SERIES if s.id in options.names]
    costs = calls.measure(toolchain, settings) if CALLS in options.names else None
    loading = tables.measure(toolchain, settings) if TABLE in options.names else None

    if not options.check:
        table = report.markdown(measurements, growths, costs, loading)
        print(table, end="")
        (toolchain.work / "results.md").write_text(table, encoding="utf-8")
        (toolchain.work / "results.json").write_text(
            report.as_json(measurements, growths, costs, loading), encoding="utf-8"
        )
        if options.chart:
            options.chart.write_text(chart.draw(measurements), encoding="utf-8")
    failed = sum(bool(m.failures) for m in measurements) + sum(bool(it.failure) for it in growths)
    failed += bool(costs and costs.failure) + bool(loading and loading.failure)
    print(f"{len(options.names) - failed} passed, {failed} failed", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
