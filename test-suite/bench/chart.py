"""Draws each kernel's speed as a bar from 1, on a logarithmic axis."""

import math
from collections.abc import Sequence
from html import escape

from measure import Measurement
from report import by_group, figure, mean

WIDTH, LEFT, RIGHT, TOP, ROW = 760, 220, 710, 56, 17
FASTER, SLOWER, GRID, INK = "#2a78b5", "#d9822b", "#dddddd", "#222222"


def text(x: float, y: float, words: str, anchor: str = "start", weight: str = "normal") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" font-weight="{weight}">{escape(words)}</text>'


def draw(measurements: Sequence[Measurement]) -> str:
    groups = by_group(measurements)
    powers = [math.log2(m.speed) for m in measurements if m.speed is not None]
    lowest, highest = math.floor(min([-1.0, *powers])), math.ceil(max([1.0, *powers]))
    height = TOP + ROW * (len(measurements) + 2 * len(groups))

    def x_of(speed: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log2(speed) - lowest) / (highest - lowest)

    shapes = [
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        text(WIDTH / 2, 20, "Speed of Tessera relative to the best rival", "middle", "bold"),
    ]
    for power in range(lowest, highest + 1):
        x, colour = x_of(2**power), GRID if power else INK
        shapes.append(f'<path d="M{x:.1f} {TOP - 8}V{height - 8}" stroke="{colour}"/>')
        shapes.append(text(x, TOP - 14, str(2**power) if power >= 0 else f"1/{2**-power}", "middle"))

    y = TOP
    for name, group in groups.items():
        shapes.append(text(8, y + 8, f"{name}: mean {figure(mean(m.speed for m in group))}", weight="bold"))
        for measurement in group:
            y += ROW
            speed = measurement.speed
            shapes.append(text(20, y + 8, measurement.kernel.name))
            if speed is None:
                shapes.append(text(x_of(1) + 4, y + 8, "failed"))
                continue
            start, end = sorted([x_of(1), x_of(speed)])
            colour = FASTER if speed >= 1 else SLOWER
            shapes.append(f'<rect x="{start:.1f}" y="{y - 2}" width="{end - start:.1f}" height="12" fill="{colour}"/>')
            shapes.append(text(end + 4, y + 8, figure(speed)))
        y += 2 * ROW

    style = f'font-family="sans-serif" font-size="12" fill="{INK}"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" {style}>'
    return "\n".join([opening, *shapes, "</svg>\n"])
