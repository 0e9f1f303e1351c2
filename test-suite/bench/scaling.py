"""How the time of `tessera check` grows with the length of a call chain."""

import math
import sys
from dataclasses import dataclass, field

from measure import Settings
from peers import Toolchain
from process import Failure, execute

LINES = (2_000, 20_000)
TINY_LINES = (20, 200)

# Each link reads, updates and passes on one of two arrays, so every summary depends on the next.
LINK = """def link{k}(a, b, i) = {{
  let old = a[i];
  let a = a with {{ [i] = b[i] + {k} }};
  if old > {k} then link{next}(b, a, i) else a with {{ [0] = old }}
}}
"""


@dataclass
class Growth:
    seconds: dict[int, float] = field(default_factory=dict)  # by lines of source
    failure: str | None = None

    def summary(self) -> str:
        if self.failure:
            return f"FAILED: {self.failure}"
        (short, quick), (long, slow) = sorted(self.seconds.items())
        return f"{short:,} lines in {quick:.3f} s, {long:,} in {slow:.3f} s: {slow / quick:.1f} times as long"


def call_chain(lines: int) -> str:
    links = lines // LINK.count("\n")
    chain = "".join(LINK.format(k=k, next=k + 1) for k in range(links))
    return f"{chain}def link{links}(a, b, i) = a\nentry main(a: [n]i64, b: [n]i64, i: i64) = link0(a, b, i)\n"


def measure(toolchain: Toolchain, settings: Settings) -> Growth:
    print("scaling/call-chain: ", end="", file=sys.stderr, flush=True)
    sources = {n: toolchain.work / f"call-chain-{n}.tes" for n in (TINY_LINES if settings.check_only else LINES)}
    for lines, path in sources.items():
        path.write_text(call_chain(lines), encoding="utf-8")
    growth = Growth()
    try:
        for _ in range(1 if settings.check_only else settings.rounds):
            for lines, path in sources.items():
                seconds = execute([toolchain.tessera, "check", path, "--deny-copies"]).seconds
                growth.seconds[lines] = min(seconds, growth.seconds.get(lines, math.inf))
    except Failure as failure:
        growth.failure = str(failure)
    print("compiles" if settings.check_only and not growth.failure else growth.summary(), file=sys.stderr)
    return growth
