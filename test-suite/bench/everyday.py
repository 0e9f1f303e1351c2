"""Kernels of the kinds that people write, beyond those of PolyBench."""

from functools import partial

from inputs import integers, uniform
from kernel import Group, Kernel, Peer

kernel = partial(Kernel, Group("everyday", "everyday", (Peer.GCC, Peer.CLANG, Peer.POLLY)))

KERNELS = [
    kernel("attention", lambda n, d: [uniform(n, d, dtype="float32")] * 3, (3000, 64), (37, 19), tolerance=1e-4),
    kernel("black-scholes", lambda n: [uniform(n)] * 3, (4_000_000,), (101,)),
    kernel("collatz", lambda n: [n], (1_000_000,), (101,)),
    kernel(
        "convolution",
        lambda n, k: [uniform(n, n, dtype="float32"), uniform(k, k, dtype="float32")],
        (3000, 7),
        (37, 3),
        tolerance=1e-4,
    ),
    kernel("fft", lambda n: [uniform(n), uniform(n)], (1 << 20,), (64,), results=2),
    kernel(
        "k-means", lambda n, d, k, steps: [uniform(n, d), uniform(k, d), steps], (100_000, 16, 32, 5), (101, 3, 4, 2)
    ),
    kernel("life", lambda n, steps: [integers(0, 2, n, n, dtype="uint8"), steps], (2000, 30), (37, 3)),
    kernel("logistic", lambda n, d, steps: [uniform(n, d), uniform(n), steps], (100_000, 50, 20), (101, 7, 3)),
    kernel("monte-carlo", lambda n: [n], (100_000_000,), (1009,)),
    kernel("polynomial", lambda n, degree: [uniform(n), uniform(degree)], (2_000_000, 60), (101, 7)),
    kernel("softmax", lambda n, m: [uniform(n, m, dtype="float32")], (8000, 2000), (19, 37), tolerance=1e-4),
    kernel("spectral-norm", lambda n: [n, 10], (3000,), (37,)),
    kernel("time-warping", lambda n, m: [uniform(n), uniform(m)], (6000, 7000), (37, 53)),
    kernel("transpose", lambda n, m: [uniform(n, m)], (4000, 4096), (19, 37)),
    kernel("viterbi", lambda n, states: [uniform(states, states), uniform(n, states)], (5000, 200), (19, 37)),
    kernel("wave", lambda n, steps: [uniform(n, n), steps], (1200, 100), (37, 5)),
]
