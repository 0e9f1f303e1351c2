"""How the time of `tessera check`, or of one part of it, grows with the length of a program."""

import math
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field

from measure import Settings
from peers import Toolchain
from process import Failure, Finished, execute

LINES = (2_000, 20_000)
TINY_LINES = (20, 200)

# Each link reads, updates and passes on one of two arrays, so every summary depends on the next.
CALL_LINK = """def link{k}(a, b, i) = {{
  let old = a[i];
  let a = a with {{ [i] = b[i] + {k} }};
  if old > {k} then link{next}(b, a, i) else a with {{ [0] = old }}
}}
"""

# Each link calls the closure that it is given and hands on a new one, by way of a function that all links share.
CLOSURE_LINK = """def link{k}(f, x) = {{
  let y = apply(f, x);
  let (g, z) = (|v| v * y + {k}, y - x);
  link{next}(g, z)
}}
"""


def chain(link: str, lines: int, last: str) -> str:
    links = lines // link.count("\n")
    return "".join(link.format(k=k, next=k + 1) for k in range(links)) + f"def link{links}{last}\n"


def call_chain(lines: int) -> str:
    return chain(CALL_LINK, lines, "(a, b, i) = a") + "entry main(a: [n]i64, b: [n]i64, i: i64) = link0(a, b, i)\n"


def closure_chain(lines: int) -> str:
    ends = "def apply(f, x) = f(x)\nentry main(x: i64) = link0(|v| v + 1, x)\n"
    return chain(CLOSURE_LINK, lines, "(f, x) = f(x)") + ends


@dataclass(frozen=True)
class Series:
    id: str
    subject: str
    source: Callable[[int], str]
    span: str | None = None  # the rows of `--time-passes` that count; by default the whole command does

    def seconds(self, run: Finished) -> float:
        if self.span is None:
            return run.seconds
        rows = re.findall(rf"^ *([\d.]+) ms .* {self.span}$", run.stderr, re.MULTILINE)
        if not rows:
            raise Failure(f"`--time-passes` shows no {self.span}")
        return sum(map(float, rows)) / 1000


SERIES = (
    Series("scaling/call-chain", "`tessera check` on a call chain", call_chain),
    Series("scaling/behaviour-graph", "The behaviour graphs of a chain of closures", closure_chain, "behaviour-graph"),
)


@dataclass
class Growth:
    subject: str
    seconds: dict[int, float] = field(default_factory=dict)  # by lines of source
    failure: str | None = None

    def summary(self) -> str:
        if self.failure:
            return f"FAILED: {self.failure}"
        (short, quick), (long, slow) = sorted(self.seconds.items())
        return f"{short:,} lines in {quick:.3f} s, {long:,} in {slow:.3f} s: {slow / quick:.1f} times as long"


def measure(series: Series, toolchain: Toolchain, settings: Settings) -> Growth:
    print(f"{series.id}: ", end="", file=sys.stderr, flush=True)
    name = series.id.replace("/", "-")
    sources = {n: toolchain.work / f"{name}-{n}.tes" for n in (TINY_LINES if settings.check_only else LINES)}
    for lines, path in sources.items():
        path.write_text(series.source(lines), encoding="utf-8")
    growth = Growth(series.subject)
    try:
        for _ in range(1 if settings.check_only else settings.rounds):
            for lines, path in sources.items():
                seconds = series.seconds(execute([toolchain.tessera, "check", path, "--deny-copies", "--time-passes"]))
                growth.seconds[lines] = min(seconds, growth.seconds.get(lines, math.inf))
    except Failure as failure:
        growth.failure = str(failure)
    print("compiles" if settings.check_only and not growth.failure else growth.summary(), file=sys.stderr)
    return growth
