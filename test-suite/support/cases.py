"""Checks a case: a program whose comment lines say what it must do.

    # flags: --deny-copies     passed to `tessera build`
    # error: overlap           it must not compile, with this code and a source location
    # witness: 3               arguments at which `tessera eval` meets that error
    # run: 5 '[1, 2]'          run it with these arguments; the lines below belong to this run
    # large: 10000000          the same, but too large for `tessera eval`
    # out: [1, 2]              one line of the result
    # fails: bounds            it must exit 1 with this code
    # max: copied_bytes 0      a limit on a --stats figure, or on rss_mb; `min:` likewise
    # threads: 64              make every run on this many threads too
    # tolerance: 1e-4          for floats, relative and absolute (default 1e-9)

Every run is made on 1, 2 and 5 threads, must print the same text on each, and must leak nothing. `min:` is held against
the run on 2 threads. Each `run:` is also made under `tessera eval`. Paths are relative to the case.
"""

import json
import math
import re
import shlex
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

HANG_SECONDS = 120
THREAD_COUNTS = (1, 2, 5)
DIRECTIVE = re.compile(r"^# (flags|error|witness|run|large|out|fails|max|min|threads|tolerance):(.*)$", re.MULTILINE)
OUTPUT_TOKEN = re.compile(r"[\[\](),]|[^\s\[\](),]+")
FLOAT = re.compile(r"-?\d+(\.\d+(e[-+]?\d+)?|e[-+]?\d+)")
# The compile errors that the interpreter finds as it runs.
WITNESSED = ("bounds", "overlap", "gap", "cycle")

# A child's peak memory counts its parent's at the fork, so a small parent measures it.
MEASURE = """import os, sys
pid = os.spawnvp(os.P_NOWAIT, sys.argv[2], sys.argv[2:])
_, status, usage = os.wait4(pid, 0)
open(sys.argv[1], "w").write(str(usage.ru_maxrss))
sys.exit(os.waitstatus_to_exitcode(status) % 256)"""


class Shortfall(Exception):
    """A case does not do what it says."""


@dataclass
class Run:
    args: list[str]
    large: bool = False
    out: list[str] = field(default_factory=list)
    fails: str | None = None
    limits: list[tuple[str, str, float]] = field(default_factory=list)


@dataclass
class Outcome:
    command: list[str]
    status: int
    stdout: str
    stderr: str
    rss_mb: float

    def require(self, holds: bool, problem: str) -> None:
        if not holds:
            streams = f"standard output:\n{self.stdout[:2000]}\nstandard error:\n{self.stderr[:4000]}"
            raise Shortfall(f"{problem}\n$ {shlex.join(self.command)[:500]}\nexit status {self.status}\n{streams}")

    def require_error(self, code: str) -> None:
        self.require(self.status == 1 and f"error[{code}]" in self.stderr, f"wanted error[{code}]")

    def require_result(self, run: Run, tolerance: float) -> None:
        if run.fails:
            self.require_error(run.fails)
        else:
            self.require(self.status == 0, "wanted a result")
            self.require(same_output(self.stdout.splitlines(), run.out, tolerance), f"wanted {run.out}")

    def require_limits(self, limits: list[tuple[str, str, float]]) -> None:
        last_line = self.stderr.rstrip().rpartition("\n")[2]
        self.require(last_line.startswith("{"), "wanted a line from --stats")
        figures = json.loads(last_line) | {"rss_mb": self.rss_mb}
        for side, name, limit in limits:
            self.require(name in figures, f"there is no figure {name}")
            within = figures[name] <= limit if side == "max" else figures[name] >= limit
            self.require(within, f"{name} is {figures[name]}, {side} {limit:g}")


@dataclass
class Case:
    path: Path
    environment: dict[str, str]
    flags: list[str] = field(default_factory=list)
    error: str | None = None
    witness: list[str] | None = None
    tolerance: float = 1e-9
    threads: tuple[int, ...] = THREAD_COUNTS
    runs: list[Run] = field(default_factory=list)

    def add(self, key: str, text: str) -> None:
        if key == "flags":
            self.flags = shlex.split(text)
        elif key == "witness":
            self.witness = shlex.split(text)
        elif key == "error":
            self.error = text
        elif key == "threads":
            self.threads += (int(text),)
        elif key == "tolerance":
            self.tolerance = float(text)
        elif key in ("run", "large"):
            self.runs.append(Run(shlex.split(text), large=key == "large"))
        elif not self.runs:
            raise Shortfall(f"`# {key}:` must follow a `# run:` or a `# large:`")
        elif key == "out":
            self.runs[-1].out.append(text)
        elif key == "fails":
            self.runs[-1].fails = text
        else:
            figure, limit = text.split()
            self.runs[-1].limits.append((key, figure, float(limit)))

    def execute(self, *command: str) -> Outcome:
        with tempfile.NamedTemporaryFile("r") as peak:
            done = subprocess.run(
                [sys.executable, "-Sc", MEASURE, peak.name, "timeout", "-k", "2", str(HANG_SECONDS), *command],
                check=False,
                capture_output=True,
                text=True,
                errors="replace",
                stdin=subprocess.DEVNULL,
                cwd=self.path.parent,
                env=self.environment,
            )
            outcome = Outcome(list(command), done.returncode, done.stdout, done.stderr, int(peak.read()) / 1024)
        outcome.require(outcome.status != 124, f"no answer in {HANG_SECONDS} s")
        return outcome

    def check_interpreted(self, run: Run) -> None:
        self.execute("tessera", "eval", str(self.path), *run.args).require_result(run, self.tolerance)

    def check_compiled(self, program: str, run: Run) -> None:
        texts = set()
        for threads in self.threads:
            outcome = self.execute(program, "--threads", str(threads), "--stats", *run.args)
            outcome.require_result(run, self.tolerance)
            if not run.fails:
                texts.add(outcome.stdout)
                outcome.require(len(texts) == 1, "the result depends on the number of threads")
                limits = [limit for limit in run.limits if limit[0] == "max" or threads == 2]
                outcome.require_limits([*limits, ("max", "leaked_bytes", 0)])


def same_token(got: str, want: str, tolerance: float) -> bool:
    both_floats = FLOAT.fullmatch(got) is not None and FLOAT.fullmatch(want) is not None
    return got == want or (both_floats and math.isclose(float(got), float(want), rel_tol=tolerance, abs_tol=tolerance))


def same_output(got: list[str], want: list[str], tolerance: float) -> bool:
    a, b = ([token for line in lines for token in [*OUTPUT_TOKEN.findall(line), "\n"]] for lines in (got, want))
    return len(a) == len(b) and all(same_token(x, y, tolerance) for x, y in zip(a, b, strict=True))


def check_case(path: Path, environment: dict[str, str]) -> None:
    """Raises `Shortfall` unless the case holds. `tessera` is taken from the environment's PATH."""
    case = Case(path, environment)
    for key, text in DIRECTIVE.findall(path.read_text(encoding="utf-8-sig")):
        case.add(key, text.strip())
    if not case.error and not case.runs:
        raise Shortfall("a case needs `# run:`, `# large:` or `# error:`; a module belongs in a folder `modules`")
    for run in case.runs:
        if not run.large:
            case.check_interpreted(run)
    if case.witness is not None and case.error in WITNESSED:
        case.check_interpreted(Run(case.witness, fails=case.error))
    with tempfile.TemporaryDirectory() as folder:
        program = f"{folder}/program"
        built = case.execute("tessera", "build", str(path), "-o", program, *case.flags)
        if case.error:
            built.require_error(case.error)
            built.require(re.search(r"\.tes:\d+:\d+", built.stderr) is not None, "the error has no source location")
            return
        built.require(built.status == 0, "it does not build")
        for run in case.runs:
            case.check_compiled(program, run)
