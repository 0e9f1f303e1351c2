"""caller.py FOLDER full|check: calls the library `tiny`, and prints the fields of `calls.Costs` to standard error."""

import contextlib
import importlib
import json
import re
import sys
import timeit
from pathlib import Path
from typing import Any

import numpy as np

MB = 1 << 20


def megabytes(figure: str) -> float:
    found = re.search(rf"^{figure}:\s*(\d+) kB", Path("/proc/self/status").read_text(), re.MULTILINE)
    assert found
    return int(found[1]) / 1024


def added_by_argument(tiny: Any, argument_mb: int) -> float:
    # The threads and their stacks are no part of the argument's cost.
    tiny.total(np.ones(MB // 8))
    argument = np.ones(argument_mb * MB // 8)
    argument.flags.writeable = False
    before = megabytes("VmHWM")
    assert tiny.total(argument) == len(argument)
    return megabytes("VmHWM") - before


def growth(tiny: Any, calls: int) -> float:
    def call(count: int) -> float:
        for index in range(count):
            with contextlib.suppress(tiny.Error):
                assert tiny.pick(values, index % 10) is not None and index % 10 < len(values)
        return megabytes("RssAnon")

    values = np.ones(9)
    before = call(1000)
    return call(calls) - before


def times(tiny: Any) -> dict[str, list[float]]:
    import numba

    def seconds(function: Any) -> float:
        return timeit.timeit("function(a)", number=10_000, globals={"function": function, "a": np.ones(4)}) / 10_000

    twins = {"total": numba.njit(lambda a: a.sum()), "double": numba.njit(lambda a: 2.0 * a)}
    rounds = {name: [(seconds(getattr(tiny, name)), seconds(twin)) for _ in range(9)] for name, twin in twins.items()}
    return {name: (1e9 * np.min(pairs, axis=0)).tolist() for name, pairs in rounds.items()}


def main(folder: str, size: str) -> None:
    sys.path.insert(0, folder)
    tiny = importlib.import_module("tiny")
    argument_mb, calls = (1024, 100_000) if size == "full" else (32, 40_000)
    costs: dict[str, Any] = {"argument_mb": argument_mb, "added_mb": added_by_argument(tiny, argument_mb)}
    costs |= {"calls": calls, "growth_mb": growth(tiny, calls), "nanoseconds": times(tiny) if size == "full" else {}}
    print(json.dumps(costs), file=sys.stderr)


if __name__ == "__main__":
    main(*sys.argv[1:])
