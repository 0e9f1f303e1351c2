"""What a call from Python costs, in time and in memory."""

import json
import sys
from dataclasses import dataclass, field
from pathlib import Path

from measure import Settings
from peers import Toolchain
from process import Failure, execute

HERE = Path(__file__).resolve().parent
# A leak of one small allocation in each call is more than this.
MOST_GROWTH_MB = 1.0


@dataclass
class Costs:
    nanoseconds: dict[str, list[float]] = field(default_factory=dict)  # by entry: Tessera's, then Numba's
    argument_mb: float = 0
    added_mb: float = 0
    calls: int = 0
    growth_mb: float = 0
    failure: str | None = None

    def summary(self) -> str:
        if self.failure:
            return f"FAILED: {self.failure}"
        times = [
            f"`{name}` takes {own:.0f} ns, {own / numba:.1f} times Numba's {numba:.0f} ns"
            for name, (own, numba) in self.nanoseconds.items()
        ]
        argument = f"a read-only argument of {self.argument_mb:.0f} MB adds {self.added_mb:.1f} MB"
        return "; ".join([*times, argument, f"{self.calls:,} calls, some failing, add {self.growth_mb:.1f} MB"])


def measure(toolchain: Toolchain, settings: Settings) -> Costs:
    print("library/calls: ", end="", file=sys.stderr, flush=True)
    try:
        source = HERE / "kernels/library/tiny.tes"
        execute([toolchain.tessera, "build", "--lib", source, "-o", toolchain.work])
        size = "check" if settings.check_only else "full"
        said = execute([sys.executable, HERE / "caller.py", toolchain.work, size], settings.threads).stderr
        costs = Costs(**json.loads(said.splitlines()[-1]))
        if max(costs.added_mb, costs.growth_mb) > MOST_GROWTH_MB:
            costs.failure = costs.summary()
    except Failure as failure:
        costs = Costs(failure=str(failure))
    print(costs.summary(), file=sys.stderr)
    return costs
