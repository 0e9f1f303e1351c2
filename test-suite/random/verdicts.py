"""Holds the compiler's verdicts on random sets of regions against `tessera eval` at small sizes.

A set that compiles must run at every small size. One that does not must fail, with the same code, at the sizes that the
message gives; and if the message offers a `requires`, it must compile and run with that.
"""

import argparse
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from compare import COMPILER_SECONDS, Outcome, add_common_options, execute

BATCH = 50
REFUTATIONS = ("bounds", "overlap", "gap")
SMALL = "-1..6"
MESSAGE = re.compile(r"^(error|warning)\[(\w+)\]: (.*?)\n *--> \S*:(\d+):\d+$(.*?)(?=^error|^warning|\Z)", re.M | re.S)


@dataclass(frozen=True)
class RegionSet:
    seed: int
    requires: str
    expression: str

    @property
    def definition(self) -> str:
        return f"def s{self.seed}(n: i64, m: i64) requires {self.requires} = {self.expression}\n"


@dataclass(frozen=True)
class Share:
    """What one region takes of one dimension."""

    subscript: str
    span: str
    test: str = ""


def shares(random: Random, index: str, lo: str, hi: str) -> list[Share]:
    """They cover `lo..hi`, at least when that is long enough."""
    cut = random.choice([f"{lo} + 1", f"{hi} - 1", f"({lo} + {hi}) // 2", "m", f"min({lo} + 2, {hi})", f"{hi} // 3"])
    step = random.choice([2, 2, 3])
    test = random.choice([f"{index} % {step} == 0", f"{index} < m", f"2 * {index} < n", f"{index} == 1 or {index} > 3"])
    return random.choice(
        [
            [Share(index, f"{lo}..{hi}")],
            [Share(f"{lo} + {hi} - 1 - {index}", f"{lo}..{hi} by -1")],
            [Share(index, f"{lo}..{cut}"), Share(index, f"{cut}..{hi}")],
            [Share(lo, ""), Share(index, f"{lo} + 1..{hi} - 1"), Share(f"{hi} - 1", "")],
            [Share(f"{index} + 1", f"{lo}..={hi} - 2"), Share(lo, "")],
            [Share(index, f"{lo} + {start}..{hi} by {step}") for start in range(step)],
            [Share(index, f"{lo}..{hi} - {start} by -{step}") for start in range(step)],
            [Share(f"{lo} + 2 * {index} + {odd}", f"0..({hi} - {lo} + {1 - odd}) // 2") for odd in (0, 1)],
            [Share(index, f"{lo}..{hi}", test), Share(index, f"{lo}..{hi}", f"not ({test})")],
        ]
    )


def region(parts: list[Share], test: str = "") -> str:
    generators = ", ".join(f"{index} in {part.span}" for index, part in zip("ij", parts, strict=False) if part.span)
    tests = " and ".join(f"({each})" for each in [*(part.test for part in parts), test] if each)
    clause = f" for {generators}" * bool(generators) + f" if {tests}" * bool(tests)
    return f"[{', '.join(part.subscript for part in parts)}] = 0{clause}"


def blemish(random: Random, text: str) -> str:
    """Moves one number or size by a little, or puts one operator for another."""
    spot = random.choice(list(re.finditer(r"(?<!by )(?<!by -)(?<![%/] )\b[0-9nm]\b|<(?!=)| \+ (?=\d)", text)))
    others = {"<": ["<=", ">"], " + ": [" - "]}.get(
        spot[0], [f"({spot[0]} + 1)", f"({spot[0]} - 1)", f"({spot[0]} + 2)"]
    )
    return text[: spot.start()] + random.choice(others) + text[spot.end() :]


def generate(seed: int) -> RegionSet:
    random = Random(seed)
    sizes = ["n", "n", "m", "n + 1", "2 * n", "n + m", "4"]
    box = [
        (random.choice(["0", "0", "1", "(-2)", "m"]), f"({random.choice(sizes)})") for _ in range(random.randint(1, 2))
    ]
    rows = shares(random, "i", *box[0])
    if len(box) == 1:
        regions = [region([row]) for row in rows]
    elif random.random() < 0.7:
        regions = [region([row, column]) for row in rows for column in shares(random, "j", *box[1])]
    else:
        (lo, hi), whole = box[1], Share("i", "..".join(box[0]))
        test = random.choice(["i < j", "(i + j) % 2 == 0", "i + j < n", "i - 1 <= j <= i + 1"])
        edge = random.choice(["i", "i + 1", f"min(max(i, {lo}), {hi})"])
        regions = random.choice(
            [
                [region([whole, Share("j", f"{lo}..{hi}")], each) for each in (test, f"not ({test})")],
                [region([whole, Share("j", span)]) for span in (f"{lo}..{edge}", f"{edge}..{hi}")],
            ]
        )
    body = "; ".join(regions)
    body = blemish(random, body) if random.random() < 0.4 else body
    long_enough = " and ".join(f"{hi} >= {lo} + {random.randint(0, 3)}" for lo, hi in box)
    requires = random.choice(["true", "n >= 0 and m >= 0", "n >= 2 and 0 <= m <= n", long_enough, long_enough])
    if random.random() < 0.8:
        return RegionSet(seed, requires, f"array [{', '.join(map('..'.join, box))}] {{ {body} }}")
    # The bounds of a `with` get no verdict, so its array is wide enough for any of these regions at small sizes.
    wide = ", ".join(f"{index} in -40..40" if len(box) == 1 else f"{index} in -12..22" for index in "ij"[: len(box)])
    return RegionSet(seed, requires, f"[0 for {wide}] with {{ {body} }}")


@dataclass
class Judge:
    tessera: Path
    file: Path
    tally: Counter[str]

    def call(self, command: str, source: str, *arguments: str) -> Outcome:
        self.file.write_text(source)
        return execute([self.tessera, command, self.file, *arguments], COMPILER_SECONDS)

    def disagree(self, regions: RegionSet, why: str) -> None:
        self.tally["disagreements"] += 1
        print(f"FAULT at seed {regions.seed}: {why}\n{regions.definition}", flush=True)

    def judge(self, sets: list[RegionSet], are_mended: bool = False) -> None:
        checked = self.call("check", "".join(regions.definition for regions in sets) + everywhere(sets))
        messages = {int(found[4]): found for found in MESSAGE.finditer(checked.stderr) if int(found[4]) <= len(sets)}
        if checked.status != 0 and checked.code not in REFUTATIONS:
            sys.exit(f"`tessera check` failed:\n{checked}")
        proved, mended = [], []
        for line, regions in enumerate(sets, start=1):
            found = messages.get(line)
            if found and "too hard" in found[3]:
                self.tally["beyond the budget"] += 1
            elif not found or found[1] == "warning":
                proved.append(regions)
            elif are_mended:
                self.disagree(regions, f"the `requires` on offer does not mend it: {found[3]}")
            else:
                self.refuted(regions, found[2], found[3])
                offers = re.findall(r"`requires (.*)`", found[5])
                mended += [replace(regions, requires=f"({regions.requires}) and ({offer})") for offer in offers]
        self.tally["mended" if are_mended else "proved"] += len(proved)
        self.proved(proved)
        if mended:
            self.judge(mended, are_mended=True)

    def proved(self, sets: list[RegionSet]) -> None:
        outcome = self.call("eval", "".join(regions.definition for regions in sets) + everywhere(sets))
        if outcome.status != 0 and len(sets) == 1:
            self.disagree(sets[0], f"it compiles, but fails at a small size: {outcome}")
        elif outcome.status != 0:
            self.proved(sets[::2])
            self.proved(sets[1::2])

    def refuted(self, regions: RegionSet, code: str, message: str) -> None:
        """A size that the message leaves out may be any that the `requires` allows."""
        self.tally[code] += 1
        given = dict(re.findall(r"\b([nm]) = (-?\d+)", message))
        spans = (f"{name} in {given[name]}..={given[name]}" if name in given else f"{name} in -9..20" for name in "nm")
        calls = f"sum(len(s{regions.seed}(n, m)) for {', '.join(spans)} if {regions.requires})"
        outcome = self.call("eval", f"{regions.definition}entry main() = {calls}\n")
        # `eval` stops at the first instance at fault, and the compiler looks for `bounds` first.
        if outcome.code != code and (code, outcome.code) != ("bounds", "overlap"):
            self.disagree(regions, f"the compiler says {message}, but `eval` gives {outcome}")


def everywhere(sets: list[RegionSet]) -> str:
    """An entry that makes each array at every small size that it allows."""
    calls = (f"sum(len(s{each.seed}(n, m)) for n in {SMALL}, m in {SMALL} if {each.requires})" for each in sets)
    return f"entry main() = [{', '.join([*calls, '0'])}]\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_common_options(parser)
    chosen = parser.parse_args()
    tally: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        judge = Judge(chosen.tessera, Path(folder) / "regions.tes", tally)
        seeds = range(chosen.seed, chosen.seed + chosen.count)
        for start in range(0, chosen.count, BATCH):
            judge.judge([generate(seed) for seed in seeds[start : start + BATCH]])
    for verdict in ("proved", *REFUTATIONS, "beyond the budget", "mended", "disagreements"):
        print(f"{tally[verdict]:7} {verdict}")
    sys.exit(tally["disagreements"] > 0)


if __name__ == "__main__":
    main()
