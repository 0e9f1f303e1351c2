"""The catalogue of the 30 kernels of PolyBench 4.2. NumPy joins where BLAS or LAPACK does the work."""

from collections.abc import Callable
from functools import partial

import numpy as np
from inputs import Argument, autocorrelation, dominant, integers, uniform
from kernel import Group, Kernel, Peer

ALPHA, BETA = 1.5, 1.2
kernel = partial(Kernel, Group("polybench", "polybench", (Peer.GCC, Peer.CLANG, Peer.POLLY), has_numba=True))


def arrays(*shapes: str, scalars: tuple[float, ...] = ()) -> Callable[..., list[Argument]]:
    """Scalars, then random arrays. A shape is spelt with `n`, `m`, `p`, `q` and `r` for the sizes in order."""
    return lambda *sizes: [*scalars, *(uniform(*(sizes["nmpqr".index(d)] for d in shape)) for shape in shapes)]


def scaled(*shapes: str) -> Callable[..., list[Argument]]:
    return arrays(*shapes, scalars=(ALPHA, BETA))


def stepped(rank: int) -> Callable[..., list[Argument]]:
    return lambda n, steps: [uniform(*[n] * rank), steps]


def system(n: int) -> list[Argument]:
    return [dominant(n), uniform(n)]


KERNELS = [
    kernel("correlation", arrays("nm"), (1400, 1200), (37, 19), numpy=partial(np.corrcoef, rowvar=False)),
    kernel("covariance", arrays("nm"), (1400, 1200), (37, 19), numpy=partial(np.cov, rowvar=False)),
    kernel(
        "gemm",
        scaled("np", "nm", "mp"),
        (1000, 1200, 1100),
        (19, 23, 37),
        numpy=lambda alpha, beta, c, a, b: alpha * (a @ b) + beta * c,
    ),
    kernel("gemver", scaled("nn", *"n" * 8), (4000,), (37,), results=3),
    kernel(
        "gesummv",
        scaled("nn", "nn", "n"),
        (4000,),
        (37,),
        numpy=lambda alpha, beta, a, b, x: alpha * (a @ x) + beta * (b @ x),
    ),
    kernel("symm", scaled("nm", "nn", "nm"), (1000, 1200), (19, 37)),
    kernel("syr2k", scaled("nn", "nm", "nm"), (1200, 1000), (37, 19)),
    kernel("syrk", scaled("nn", "nm"), (1400, 1200), (37, 19)),
    kernel("trmm", arrays("nn", "nm", scalars=(ALPHA,)), (1200, 1400), (19, 37)),
    kernel(
        "2mm",
        scaled("nm", "mp", "pq", "nq"),
        (800, 1100, 900, 1200),
        (19, 23, 37, 17),
        numpy=lambda alpha, beta, a, b, c, d: alpha * (a @ b) @ c + beta * d,
    ),
    kernel(
        "3mm",
        arrays("nm", "mp", "pq", "qr"),
        (700, 900, 800, 1000, 850),
        (19, 23, 37, 17, 13),
        numpy=lambda a, b, c, d: (a @ b) @ (c @ d),
    ),
    kernel("atax", arrays("nm", "m"), (4000, 4000), (19, 37), numpy=lambda a, x: a @ x @ a),
    kernel("bicg", arrays("nm", "m", "n"), (4000, 4000), (19, 37), results=2, numpy=lambda a, p, r: (r @ a, a @ p)),
    kernel("doitgen", arrays("nmp", "pp"), (150, 140, 240), (5, 7, 19), numpy=partial(np.tensordot, axes=1)),
    kernel(
        "mvt",
        arrays("nn", *"n" * 4),
        (4000,),
        (37,),
        results=2,
        numpy=lambda a, x1, x2, y1, y2: (x1 + a @ y1, x2 + y2 @ a),
    ),
    kernel("cholesky", lambda n: [dominant(n)], (1600,), (37,), numpy=np.linalg.cholesky),
    kernel("durbin", lambda n: [autocorrelation(n)], (20_000,), (37,)),
    kernel("gramschmidt", arrays("nm"), (1000, 800), (37, 19), results=2),
    kernel("lu", lambda n: [dominant(n)], (1200,), (37,)),
    kernel("ludcmp", system, (1200,), (37,), numpy=np.linalg.solve),
    kernel("trisolv", system, (4000,), (37,)),
    kernel("deriche", lambda w, h: [0.25, uniform(w, h, dtype="float32")], (4096, 4000), (19, 37), tolerance=1e-4),
    kernel("floyd-warshall", lambda n: [integers(1, 1000, n, n, dtype="int32")], (1300,), (37,)),
    kernel("nussinov", lambda n: [integers(0, 4, n, dtype="uint8")], (1800,), (37,)),
    kernel("adi", stepped(2), (1000, 30), (37, 3), tolerance=1e-7),
    kernel("fdtd-2d", arrays("nm", "nm", "nm", "p"), (1000, 1200, 100), (19, 37, 5), results=3),
    kernel("heat-3d", stepped(3), (120, 120), (13, 5)),
    kernel("jacobi-1d", stepped(1), (400_000, 1000), (101, 5)),
    kernel("jacobi-2d", stepped(2), (1300, 160), (37, 5)),
    kernel("seidel-2d", stepped(2), (1000, 40), (37, 5)),
]
