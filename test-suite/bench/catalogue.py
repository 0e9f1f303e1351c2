"""Every kernel: its arguments as a function of its sizes, the sizes that are timed, and those of `--check`."""

import everyday
import numpy as np
import polybench
import unseen
from inputs import Argument, banded_columns, dominant, integers, row_starts, uniform
from kernel import Group, Kernel, Peer

C = (Peer.GCC, Peer.CLANG)
CORE = Group("core", "core", C)
PROOFS = Group("proofs", "proofs", C)
UPDATES = Group("updates", "updates", C, threads=1)
FORKS = Group("forks", "forks", C)
FORKS_ON_ONE_THREAD = Group("forks-one-thread", "forks", (Peer.SEQUENTIAL_CLANG,), threads=1)
FUNCTIONS = Group("functions", "functions", (Peer.FIRST_ORDER,))
BUILT_INS = Group("built-ins", "functions", (Peer.NUMPY,))
FIELDS = Group("fields", "fields", C)
PRODUCTS = Group("products", "products", (Peer.NUMPY,))


def vector(n: int) -> list[Argument]:
    return [uniform(n)]


def keys(n: int) -> list[Argument]:
    return [integers(0, 10**9, n)]


def system(n: int) -> list[Argument]:
    return [dominant(n)]


def grid_and_steps(n: int, m: int, steps: int) -> list[Argument]:
    return [uniform(n, m), steps]


def sparse_system(rows: int, stored: int, steps: int) -> list[Argument]:
    return [row_starts(rows, stored), banded_columns(rows, stored), uniform(stored), uniform(rows), steps]


def two_sequences(n: int, m: int) -> list[Argument]:
    return [integers(0, 4, n, dtype="uint8"), integers(0, 4, m, dtype="uint8")]


def forks(group: Group) -> list[Kernel]:
    return [
        Kernel(group, "fib", lambda n: [n], (39,), (15,)),
        Kernel(group, "quicksort", vector, (1_000_000,), (5003,)),
        Kernel(group, "n-queens", lambda n: [n], (12,), (6,)),
        Kernel(group, "vector-addition", lambda n, times: [uniform(n), uniform(n), times], (1_000_000, 50), (101, 2)),
    ]


KERNELS = [
    Kernel(CORE, "n-body", lambda n: [uniform(n)] * 4, (10_000,), (37,), results=3),
    Kernel(CORE, "mandelbrot", lambda *sizes: sizes, (600, 900, 256), (14, 23, 30), outliers=0.005),
    Kernel(CORE, "heat", grid_and_steps, (1000, 1000, 300), (19, 37, 5)),
    Kernel(CORE, "sparse-product", sparse_system, (200_000, 3_200_000, 40), (53, 211, 3)),
    Kernel(CORE, "histogram", lambda n: [integers(0, 256, n, dtype="uint8"), 256], (128_000_000,), (1009,)),
    Kernel(CORE, "lu", system, (1200,), (37,)),
    Kernel(PROOFS, "region-stencil", grid_and_steps, (1000, 1000, 300), (19, 37, 5)),
    Kernel(PROOFS, "gauss-seidel", grid_and_steps, (1000, 1000, 60), (19, 37, 5)),
    Kernel(UPDATES, "quicksort", keys, (1_000_000,), (1009,)),
    Kernel(UPDATES, "bubble-sort", keys, (10_000,), (101,)),
    Kernel(UPDATES, "counting-sort", lambda n: [integers(0, 1000, n), 1000], (10_000_000,), (1009,)),
    Kernel(UPDATES, "lu", system, (1000,), (37,)),
    Kernel(UPDATES, "gauss-elimination", lambda n: [dominant(n), uniform(n)], (1000,), (37,)),
    *forks(FORKS_ON_ONE_THREAD),
    *forks(FORKS),
    Kernel(FUNCTIONS, "ode", lambda steps: [1.5, steps], (3_000_000,), (100,), results=2, tolerance=1e-7),
    Kernel(FUNCTIONS, "conjugate-gradient", lambda n, steps: [uniform(n), 0.01, steps], (300_000, 200), (53, 9)),
    Kernel(
        FUNCTIONS,
        "dot-product",
        lambda n, m: [integers(-9, 10, n, dtype="int32"), integers(-9, 10, m, dtype="int32")],
        (50_000, 90_000),
        (37, 53),
    ),
    Kernel(BUILT_INS, "sort", vector, (5_000_000,), (1009,), numpy=np.sort),
    Kernel(BUILT_INS, "scan", vector, (16_000_000,), (1009,), numpy=np.cumsum),
    Kernel(FIELDS, "edit-distance", two_sequences, (9000, 10_000), (37, 53)),
    Kernel(FIELDS, "common-subsequence", two_sequences, (9000, 10_000), (37, 53)),
    Kernel(
        FIELDS,
        "knapsack",
        lambda n, capacity: [integers(1, 400, n), integers(1, 200, n), capacity],
        (4000, 100_000),
        (19, 1009),
    ),
    Kernel(PRODUCTS, "f64", lambda n: [uniform(n, n)] * 2, (2000,), (37,), numpy=np.matmul),
    Kernel(
        PRODUCTS, "f32", lambda n: [uniform(n, n, dtype="float32")] * 2, (2000,), (37,), tolerance=1e-4, numpy=np.matmul
    ),
    *polybench.KERNELS,
    *everyday.KERNELS,
    *unseen.KERNELS,
]
