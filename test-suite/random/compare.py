"""Runs programs under `eval` and compiled, and says where they differ by more than the language allows."""

import argparse
import json
import os
import re
import resource
import signal
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from programs import Program

# Limits are on processor time, so that a busy machine fails no test. The clock only catches a deadlock.
COMPILER_SECONDS, RUN_SECONDS, CLOCK_SECONDS = 60, 5, 900
# Each block goes back to `malloc` when it dies, and glibc fills it with rubbish then and when it is new.
SCRIBBLING = {"TESSERA_NO_REUSE": "1", "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0:glibc.malloc.perturb=165"}
ENDLESS = "no end"
VALGRIND = ["valgrind", "--quiet", "--error-exitcode=99", "--fair-sched=yes", "--max-stackframe=2000000000"]


def add_common_options(parser: argparse.ArgumentParser) -> None:
    tools = Path(os.environ.get("TESSERA_BIN", Path(__file__).resolve().parents[2] / "target/release"))
    parser.add_argument("--tessera", type=Path, default=tools / "tessera", help="the compiler to test")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first case")
    parser.add_argument("--count", type=int, default=200, help="how many cases")


@dataclass(frozen=True)
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def code(self) -> str | None:
        """The code of an orderly failure."""
        found = re.search(r"^error\[(\w+)\]", self.stderr, re.MULTILINE)
        return found[1] if found and self.status == 1 else None

    @property
    def cause(self) -> str:
        """Why it gave no result, without what shrinking changes."""
        if self.status < 0:
            return ENDLESS if -self.status in (signal.SIGXCPU, signal.SIGKILL) else signal.Signals(-self.status).name
        found = re.search(r"^(error|==\d+==).*", self.stderr, re.MULTILINE)
        return re.sub(r"`[^`]*`|[%@]\S+|-?\d+", "_", found[0])[:120] if found else f"status {self.status}"

    def __str__(self) -> str:
        return f"{self.stdout[:1500]}\n{self.stderr[:3000]}".strip()


def execute(command: Sequence[str | Path], seconds: int, environment: dict[str, str] | None = None) -> Outcome:
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        env=os.environ | {"TESSERA_VERIFY": "1"} | (environment or {}),
    ) as process:
        resource.prlimit(process.pid, resource.RLIMIT_CPU, (seconds, seconds + 1))
        try:
            stdout, stderr = process.communicate(timeout=CLOCK_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            stdout, stderr = process.communicate()
    return Outcome(process.returncode, stdout, stderr)


@dataclass(frozen=True)
class Configuration:
    flags: tuple[str, ...]
    under_valgrind: bool = False

    @property
    def optimises(self) -> bool:
        return "-O0" not in self.flags

    def runs(self, program: Program) -> list[list[str]]:
        """Those that `eval` makes too."""
        return program.runs + program.medium_runs * self.optimises

    def is_exact(self, program: Program) -> bool:
        return "--strict-fp" in self.flags or not program.rounds

    def __str__(self) -> str:
        return (" ".join(self.flags) or "no flags") + " under valgrind" * self.under_valgrind


@dataclass(frozen=True)
class Run:
    arguments: list[str]
    wanted: Outcome


@dataclass(frozen=True)
class Fault:
    program: Program
    kind: str
    arguments: list[str]
    details: str


def together(programs: list[Program], configuration: Configuration) -> tuple[str, list[str]]:
    """A file whose one entry makes every run of these programs, and its arguments. It prints a line for each run."""
    runs = [(program, run) for program in programs for run in configuration.runs(program)]
    parameters = (f"a{at}: ({', '.join(program.parameter_types)})" for at, (program, _) in enumerate(runs))
    calls = (f"{p.entry}({', '.join(f'a{at}.{k}' for k in range(len(run)))})" for at, (p, run) in enumerate(runs))
    source = "".join(program.source.replace("entry ", "def ") for program in programs)
    return f"{source}entry main({', '.join(parameters)}) = ({', '.join(calls)}, 0)\n", [
        f"({','.join(run)})" for _, run in runs
    ]


def as_one_line(outcome: Outcome) -> Outcome:
    return Outcome(outcome.status, f"({', '.join(outcome.stdout.splitlines())})", outcome.stderr)


@dataclass
class Bench:
    """Starting the compiler and linking cost more than a program does, so it takes many at once where it can."""

    tessera: Path
    folder: Path
    configuration: Configuration

    @property
    def executable(self) -> str:
        return str(self.folder / "programs")

    def write(self, source: str) -> Path:
        path = self.folder / "programs.tes"
        path.write_text(source)
        return path

    def interpret(self, programs: list[Program]) -> dict[int, list[Run]]:
        sure = [program for program in programs if not program.failures]
        source, arguments = together(sure, self.configuration)
        outcome = self.evaluate(source, arguments) if sure else None
        lines = iter(outcome.stdout.splitlines()) if outcome and outcome.status == 0 else None

        def expected(program: Program, arguments: list[str]) -> Outcome:
            if lines and not program.failures:
                return Outcome(0, next(lines), "")
            return as_one_line(self.evaluate(program.source, arguments))

        return {p.seed: [Run(run, expected(p, run)) for run in self.configuration.runs(p)] for p in programs}

    def evaluate(self, source: str, arguments: list[str]) -> Outcome:
        return execute(
            [self.tessera, "eval", self.write(source), *arguments], COMPILER_SECONDS, {"TESSERA_VERIFY": "0"}
        )

    def build(self, source: str, flags: Sequence[str]) -> Outcome:
        return execute([self.tessera, "build", self.write(source), "-o", self.executable, *flags], COMPILER_SECONDS)

    def run(self, arguments: list[str], threads: int, seconds: int = RUN_SECONDS) -> Outcome:
        watched = self.configuration.under_valgrind
        command = [*VALGRIND * watched, self.executable, "--stats", "--threads", str(threads), *arguments]
        if watched:
            return execute(command, COMPILER_SECONDS, SCRIBBLING)
        outcome = execute(command, seconds, SCRIBBLING) if threads > 1 else None
        # Without reuse, a program that makes many large arrays spends its time on fresh pages.
        return outcome if outcome and outcome.cause != ENDLESS else execute(command, seconds)

    def check(self, programs: list[Program]) -> list[Fault]:
        """The first fault of each program that has one."""
        expected = self.interpret(programs)
        faults = {
            program.seed: Fault(program, f"eval: {run.wanted.cause}", run.arguments, run.wanted.stderr)
            for program in programs
            for run in expected[program.seed]
            if not is_orderly(program, run.wanted)
        }
        programs = [program for program in programs if program.seed not in faults]
        if self.configuration.optimises and not self.configuration.under_valgrind:
            self.add_large_runs([program for program in programs if program.large_runs], expected)
        return [*faults.values(), *self.check_compiled(programs, expected)]

    def add_large_runs(self, programs: list[Program], expected: dict[int, list[Run]]) -> None:
        """Holds them against `-O0`, and leaves out those that take long even so."""
        source = "".join(program.source for program in programs)
        if programs and self.build(source, ["-O0", "--strict-fp"]).status == 0:
            for program, arguments in ((each, run) for each in programs for run in each.large_runs):
                wanted = as_one_line(self.run(["--entry", program.entry, *arguments], threads=1, seconds=1))
                expected[program.seed] += [Run(arguments, wanted)] * (wanted.cause != ENDLESS)

    def check_compiled(self, programs: list[Program], expected: dict[int, list[Run]]) -> list[Fault]:
        if not programs or (self.configuration.under_valgrind and self.pass_together(programs, expected)):
            return []
        built = self.build("".join(program.source for program in programs), self.configuration.flags)
        if built.status == 0:
            return [fault for program in programs if (fault := self.check_runs(program, expected[program.seed]))]
        if len(programs) == 1:
            start = max(built.stderr.find("error"), 0)
            return [Fault(programs[0], f"build: {built.cause}", programs[0].runs[0], built.stderr[start:])]
        blamed = blamed_program(programs, built.stderr)
        groups = [[blamed], [p for p in programs if p is not blamed]] if blamed else [programs[::2], programs[1::2]]
        return [fault for group in groups for fault in self.check_compiled(group, expected)]

    def pass_together(self, programs: list[Program], expected: dict[int, list[Run]]) -> bool:
        """Valgrind is slow to start, so it first gets all runs in one process."""
        source, arguments = together(programs, self.configuration)
        if self.build(source, self.configuration.flags).status != 0:
            return False
        outcome = self.run(arguments, threads=5)
        lines = [run.wanted.stdout for program in programs for run in expected[program.seed]]
        return outcome.status == 0 and outcome.stdout.splitlines()[:-1] == lines and not leaked_bytes(outcome)

    def check_runs(self, program: Program, runs: list[Run]) -> Fault | None:
        for run in runs:
            wanted = run.wanted
            for threads in (1, 5):
                got = as_one_line(self.run(["--entry", program.entry, *run.arguments], threads))
                if threads == 1 and not self.configuration.is_exact(program) and is_orderly(program, got):
                    # Rounding may steer the program anywhere, but the number of threads may not.
                    wanted = got
                if kind := difference(program, wanted, got):
                    return Fault(program, kind, run.arguments, f"wanted {wanted}\ngot, on {threads} threads, {got}")
        return None


def is_orderly(program: Program, outcome: Outcome) -> bool:
    return outcome.status == 0 or outcome.code in program.failures


def leaked_bytes(outcome: Outcome) -> int:
    return json.loads(outcome.stderr.splitlines()[-1])["leaked_bytes"]


def difference(program: Program, wanted: Outcome, got: Outcome) -> str | None:
    """Of several failures, any one may be reported."""
    if got.status != 0:
        return None if wanted.status != 0 and is_orderly(program, got) else f"run: {got.cause}"
    if wanted.status != 0:
        return f"missed failure: {wanted.code}"
    if got.stdout != wanted.stdout:
        return "wrong value"
    return "leak" if leaked_bytes(got) else None


def blamed_program(programs: list[Program], messages: str) -> Program | None:
    """The one at whose line the first error points."""
    place = re.search(r"^error.*?programs\.tes:(\d+)", messages, re.MULTILINE | re.DOTALL)
    line = int(place[1]) if place else 0
    for program in programs if place else []:
        line -= program.source.count("\n")
        if line <= 0:
            return program
    return None
