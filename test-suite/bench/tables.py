"""How long a large table takes to load, beside `numpy.loadtxt`."""

import math
import sys
import time
from dataclasses import dataclass

import numpy as np
from measure import Settings
from peers import Toolchain
from process import Failure, execute

COLUMNS = 10
ROWS, TINY_ROWS = 500_000, 50
PROGRAM = "entry main(table: [_, _]f64) = table\n"


@dataclass
class Loading:
    megabytes: float = 0
    seconds: float = math.inf  # of the whole process, which also writes the table as a `.npy` file
    numpy_seconds: float = math.inf  # of the call alone
    failure: str | None = None

    def summary(self) -> str:
        if self.failure:
            return f"FAILED: {self.failure}"
        ratio = self.numpy_seconds / self.seconds
        return f"{self.megabytes:.0f} MB loads in {self.seconds:.2f} s, {ratio:.2f} times as fast as by `numpy.loadtxt`"


def measure(toolchain: Toolchain, settings: Settings) -> Loading:
    print("files/table: ", end="", file=sys.stderr, flush=True)
    source, program, table, copy = (toolchain.work / f"table{suffix}" for suffix in (".tes", "", ".csv", ".npy"))
    source.write_text(PROGRAM, encoding="utf-8")
    rows = TINY_ROWS if settings.check_only else ROWS
    np.savetxt(table, np.random.default_rng(0).standard_normal((rows, COLUMNS)), fmt="%.17g", delimiter=",")
    loading = Loading(table.stat().st_size / 1e6)
    try:
        execute([toolchain.tessera, "build", source, "-o", program])
        for _ in range(settings.rounds):
            loading.seconds = min(loading.seconds, execute([program, table, "-o", copy]).seconds)
            start = time.perf_counter()
            wanted = np.loadtxt(table, delimiter=",")
            loading.numpy_seconds = min(loading.numpy_seconds, time.perf_counter() - start)
            if not np.array_equal(np.load(copy), wanted):
                raise Failure("the two tables differ")
    except Failure as failure:
        loading.failure = str(failure)
    print(loading.summary(), file=sys.stderr)
    return loading
