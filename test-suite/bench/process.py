"""Runs a child process, and turns every way in which it can go wrong into a `Failure`."""

import os
import signal
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

HANG_SECONDS = 120
# These pin OpenBLAS to kernels for an older processor, which would flatter us.
HANDICAPS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
THREAD_VARIABLES = ("TESSERA_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")

Command = Sequence[str | Path]


class Failure(Exception):
    pass


@dataclass(frozen=True)
class Finished:
    stderr: str
    seconds: float


def execute(command: Command, threads: int | None = None) -> Finished:
    environment = {name: value for name, value in os.environ.items() if name not in HANDICAPS}
    if threads is not None:
        environment |= dict.fromkeys(THREAD_VARIABLES, str(threads))
    start = time.perf_counter()
    try:
        child = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            process_group=0,
        )
    except OSError as error:
        raise Failure(f"cannot run {command[0]}: {error.strerror}") from None
    try:
        _, stderr = child.communicate(timeout=HANG_SECONDS)
    except subprocess.TimeoutExpired:
        raise Failure(f"no answer in {HANG_SECONDS} s") from None
    finally:
        if child.poll() is None:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
    if child.returncode != 0:
        lines = stderr.strip().splitlines()
        cause = next((line for line in lines if "error" in line), lines[-1] if lines else "no message")
        raise Failure(f"exit {child.returncode}: {cause}")
    return Finished(stderr, time.perf_counter() - start)
