"""Measures one kernel: builds every contender, compares their results, then times them in turns."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import inputs
import numpy as np
from kernel import Kernel, Peer
from peers import C_COMPILERS, Program, Toolchain
from process import Command, Failure, execute

TESSERA = "tessera"
BEST_TIME = re.compile(r'"min_seconds": ([\d.e-]+)')
SECONDS_A_TURN = 0.1
# The first run of a process warms its memory and starts its threads, so one is never enough.
FEWEST_RUNS, MOST_RUNS = 2, 10
# Noise cannot close a gap this wide, so a peer so far behind gets no more turns.
HOPELESS = 3.0


@dataclass(frozen=True)
class Settings:
    threads: int
    rounds: int
    check_only: bool
    left_out: frozenset[Peer]


@dataclass
class Measurement:
    """Each table is keyed by contender: `TESSERA` or a peer's name."""

    kernel: Kernel
    threads: int
    seconds: dict[str, float] = field(default_factory=dict)
    peak_mb: dict[str, float] = field(default_factory=dict)
    build_seconds: dict[str, float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def best_rival(self) -> str | None:
        timed = [peer.value for peer in self.kernel.group.rivals if peer.value in self.seconds]
        return min(timed, key=self.seconds.__getitem__, default=None)

    def speed_against(self, peer: str | None) -> float | None:
        """Above 1, Tessera is the faster."""
        if TESSERA not in self.seconds or peer is None or peer not in self.seconds:
            return None
        return self.seconds[peer] / self.seconds[TESSERA]

    @property
    def speed(self) -> float | None:
        return self.speed_against(self.best_rival)

    @property
    def c_peak_mb(self) -> float | None:
        return min((self.peak_mb[peer.value] for peer in C_COMPILERS if peer.value in self.peak_mb), default=None)


def compare(kernel: Kernel, got: Path, wanted: Path, reference: str) -> None:
    actual, expected = np.load(got).ravel(), np.load(wanted).ravel()
    if (actual.size, actual.dtype) != (expected.size, expected.dtype):
        raise Failure(f"{actual.size} of {actual.dtype}, where {reference} gives {expected.size} of {expected.dtype}")
    if expected.dtype.kind == "f":
        agrees = np.abs(actual - expected) <= kernel.tolerance * np.abs(expected).max(initial=0)
        agrees &= np.isfinite(expected)
    else:
        agrees = actual == expected
    wrong = np.flatnonzero(~agrees)
    if wrong.size > kernel.outliers * expected.size:
        at = wrong[0]
        raise Failure(
            f"{got.name} differs from {reference} in {wrong.size} places: [{at}] is {actual[at]}, not {expected[at]}"
        )


class Contest:
    def __init__(self, kernel: Kernel, toolchain: Toolchain, settings: Settings) -> None:
        self.kernel, self.toolchain = kernel, toolchain
        self.result = Measurement(kernel, kernel.group.threads or settings.threads)
        sizes = kernel.tiny_sizes if settings.check_only else kernel.sizes
        self.arguments = inputs.command_line(kernel.arguments(*sizes), toolchain.work / "inputs")
        # Peers go first, so that Tessera is never the reference.
        self.programs = {p.value: toolchain.theirs(kernel, p) for p in kernel.peers if p not in settings.left_out}
        self.programs[TESSERA] = toolchain.ours(kernel)

    def standing(self) -> list[tuple[str, Program]]:
        return [(name, program) for name, program in self.programs.items() if name not in self.result.failures]

    @contextmanager
    def blame(self, name: str) -> Iterator[None]:
        try:
            yield
        except Failure as failure:
            self.result.failures[name] = str(failure)
            self.result.seconds.pop(name, None)

    def outputs(self, name: str) -> list[Path]:
        return [self.toolchain.folder(self.kernel) / f"{name}.{k}.npy" for k in range(self.kernel.results)]

    def command(self, name: str, *flags: str) -> Command:
        outputs = [word for path in self.outputs(name) for word in ("-o", str(path))]
        return [*self.programs[name].command, *flags, *outputs, *self.arguments]

    def build(self) -> None:
        best = self.result.build_seconds
        for name, program in self.standing():
            if program.build:
                with self.blame(name):
                    best[name] = min(best.get(name, math.inf), execute(program.build).seconds)

    def verify(self) -> None:
        """One plain run each gives the results and the peak memory, which `--bench` would inflate."""
        reference = None
        for name, _ in self.standing():
            with self.blame(name):
                finished = execute([self.toolchain.peak, *self.command(name)], self.result.threads)
                self.result.peak_mb[name] = int(finished.stderr.split()[-1]) / 1024
                reference = reference or name
                if reference == TESSERA:
                    raise Failure("no peer gave a result to compare with")
                for got, wanted in zip(self.outputs(name), self.outputs(reference), strict=True):
                    compare(self.kernel, got, wanted, reference)

    def time_a_round(self) -> None:
        best, rival = self.result.seconds, self.result.best_rival
        for name, _ in self.standing():
            if name != TESSERA and name in best and rival in best and best[name] > HOPELESS * best[rival]:
                continue
            so_far = best.get(name, math.inf)
            runs = max(FEWEST_RUNS, min(MOST_RUNS, round(SECONDS_A_TURN / so_far)))
            with self.blame(name):
                printed = BEST_TIME.search(
                    execute(self.command(name, "--bench", str(runs)), self.result.threads).stderr
                )
                if not printed or float(printed[1]) == 0:
                    raise Failure("--bench printed no time")
                best[name] = min(so_far, float(printed[1]))

    def remove_outputs(self) -> None:
        for name in self.programs:
            for path in self.outputs(name):
                path.unlink(missing_ok=True)


def measure(kernel: Kernel, toolchain: Toolchain, settings: Settings) -> Measurement:
    contest = Contest(kernel, toolchain, settings)
    contest.build()
    contest.verify()
    if not settings.check_only:
        for _ in range(settings.rounds):
            contest.time_a_round()
    if not contest.result.failures:
        contest.remove_outputs()
    return contest.result
