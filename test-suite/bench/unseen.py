"""Kernels for which no pass has been changed, to show whether the gains carry over. One that is tuned for moves out."""

from functools import partial

from inputs import uniform
from kernel import Group, Kernel, Peer

kernel = partial(Kernel, Group("unseen", "unseen", (Peer.GCC, Peer.CLANG, Peer.POLLY)))
single = partial(uniform, dtype="float32")

KERNELS = [
    kernel("autocorrelation", lambda n, lags: [uniform(n), lags], (200_000, 2000), (101, 19)),
    kernel("blur", lambda n: [single(n, n)], (4000,), (37,), tolerance=1e-4),
    kernel("density", lambda n: [uniform(n)], (10_000,), (101,)),
    kernel("layer-norm", lambda n, m: [single(n, m)], (8000, 2000), (19, 37), tolerance=1e-4),
    kernel(
        "network-layer",
        lambda n, inputs, outputs: [single(inputs, n, n), single(outputs, inputs, 3, 3)],
        (200, 32, 64),
        (19, 3, 5),
        tolerance=1e-4,
    ),
]
