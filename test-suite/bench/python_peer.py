"""Runs a kernel with NumPy or Numba, behind the command line of a Tessera executable."""

import argparse
import importlib
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from catalogue import KERNELS
from kernel import Kernel, Peer


def implementation(kernel: Kernel, peer: Peer) -> Callable[..., Any]:
    if peer is Peer.NUMPY and kernel.numpy is not None:
        return kernel.numpy
    twins: dict[str, Callable[..., Any]] = importlib.import_module("numba_twins").TWINS
    return twins[kernel.name]


def read(word: str) -> Any:
    if word.endswith(".npy"):
        return np.load(word)
    return int(word) if word.isdecimal() else float(word)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peer", type=Peer)
    parser.add_argument("kernel")
    parser.add_argument("--bench", type=int, default=1)
    parser.add_argument("-o", action="append", dest="outputs", default=[])
    parser.add_argument("arguments", nargs="*")
    options = parser.parse_intermixed_args()
    function = implementation(next(k for k in KERNELS if k.id == options.kernel), options.peer)

    seconds = []
    for _ in range(options.bench):
        arguments = [read(word) for word in options.arguments]
        start = time.perf_counter()
        results = function(*arguments)
        seconds.append(time.perf_counter() - start)
    for path, result in zip(options.outputs, results if isinstance(results, tuple) else [results], strict=True):
        np.save(path, result)
    print(json.dumps({"runs": options.bench, "min_seconds": min(seconds)}), file=sys.stderr)


if __name__ == "__main__":
    main()
