"""Measurements as progress lines, Markdown and JSON."""

import json
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean

from calls import Costs
from kernel import Peer
from measure import TESSERA, Measurement
from scaling import Growth
from tables import Loading

EXTRA_PEERS = (Peer.NUMPY, Peer.NUMBA)


def by_group(measurements: Sequence[Measurement]) -> dict[str, list[Measurement]]:
    groups: dict[str, list[Measurement]] = {}
    for measurement in measurements:
        groups.setdefault(measurement.kernel.group.name, []).append(measurement)
    return groups


def mean(ratios: Iterable[float | None]) -> float | None:
    known = [ratio for ratio in ratios if ratio is not None]
    return geometric_mean(known) if known else None


def processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.*)$", info.read_text(), re.MULTILINE) if info.exists() else None
    return named[1] if named else platform.machine()


def figure(value: float | None, digits: int = 2, scale: float = 1) -> str:
    return "-" if value is None else f"{value * scale:.{digits}f}"


def progress(measurement: Measurement) -> str:
    times = ", ".join(f"{name} {1e3 * seconds:.1f} ms" for name, seconds in measurement.seconds.items())
    if measurement.failures:
        causes = "".join(f"\n    {name}: {cause}" for name, cause in measurement.failures.items())
        return f"FAILED {times}".rstrip() + causes
    if not times:
        return f"agrees with {', '.join(name for name in measurement.peak_mb if name != TESSERA)}"
    return f"{figure(measurement.speed)}x ({times})"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [header, *rows]
    widths = [max(3, *(len(row[k]) for row in cells)) for k in range(len(header))]
    cells.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    padded = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in cells)
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def group_table(group: Sequence[Measurement]) -> str:
    peers = [peer.value for peer in Peer if any(peer.value in m.seconds for m in group)]
    builders = [p.value for p in (Peer.CLANG, Peer.SEQUENTIAL_CLANG, Peer.POLLY) if p.value in peers]
    header = ["Kernel", "Speed", *(f"{name} ms" for name in [TESSERA, *peers]), "MB", "C MB"]
    header += [f"{name} build s" for name in [TESSERA, *builders]]
    return table(
        header,
        (
            [
                m.kernel.name,
                "failed" if TESSERA in m.failures else figure(m.speed),
                *(figure(m.seconds.get(name), 1, 1e3) for name in [TESSERA, *peers]),
                figure(m.peak_mb.get(TESSERA), 0),
                figure(m.c_peak_mb, 0),
                *(figure(m.build_seconds.get(name)) for name in [TESSERA, *builders]),
            ]
            for m in group
        ),
    )


def means_table(measurements: Sequence[Measurement]) -> str:
    extras = [peer.value for peer in EXTRA_PEERS if any(peer.value in m.seconds for m in measurements)]
    rows = []
    for name, group in (by_group(measurements) | {"all": list(measurements)}).items():
        speeds = [m.speed for m in group if m.speed is not None]
        against = [figure(mean(m.speed_against(peer) for m in group)) for peer in extras]
        rows.append(
            [name, f"{len(speeds)} of {len(group)}", figure(mean(speeds)), figure(min(speeds, default=None)), *against]
        )
    return table(["Group", "Kernels", "Geometric mean", "Lowest", *(f"Against {peer}" for peer in extras)], rows)


def markdown(
    measurements: Sequence[Measurement], growths: Sequence[Growth], costs: Costs | None, loading: Loading | None
) -> str:
    parts = [f"Measured on {processor()}. Speed is the best rival's time over Tessera's: above 1, Tessera is faster."]
    for name, group in by_group(measurements).items():
        threads, rivals = group[0].threads, ", ".join(peer.value for peer in group[0].kernel.group.rivals)
        parts += [f"### {name}", f"Threads: {threads}. Rivals: {rivals}.", group_table(group)]
    if growths:
        parts += ["### scaling", *(f"{growth.subject}: {growth.summary()}." for growth in growths)]
    if costs:
        parts += ["### library", f"Calls from Python: {costs.summary()}."]
    if loading:
        parts += ["### files", f"A table of {loading.summary()}."]
    if measurements:
        parts += ["### Summary", means_table(measurements)]
    failures = [f"- {m.kernel.id}, {name}: {cause}" for m in measurements for name, cause in m.failures.items()]
    if failures:
        parts += ["### Failures", "\n".join(failures)]
    return "\n\n".join(parts) + "\n"


def as_json(
    measurements: Sequence[Measurement], growths: Sequence[Growth], costs: Costs | None, loading: Loading | None
) -> str:
    kernels = {
        m.kernel.id: {
            "sizes": m.kernel.sizes,
            "threads": m.threads,
            "speed": m.speed,
            "best_rival": m.best_rival,
            "seconds": m.seconds,
            "peak_mb": m.peak_mb,
            "build_seconds": m.build_seconds,
            "failures": m.failures,
        }
        for m in measurements
    }
    means = {name: mean(m.speed for m in group) for name, group in by_group(measurements).items()}
    document = {
        "processor": processor(),
        "kernels": kernels,
        "geometric_means": means,
        "scaling": [vars(growth) for growth in growths],
        "calls": costs and vars(costs),
        "files": loading and vars(loading),
    }
    return json.dumps(document, indent=2) + "\n"
