#!/usr/bin/env python3
"""Prints how many of each program's updates need no copy under each order of evaluation.

The first rows are Table 2 of Sastry's thesis, "Efficient Array Update Analysis of Strict Functional Languages".
"""

import argparse
import json
import re
import subprocess
import sys
from pathlib import Path

PROGRAMS = Path(__file__).resolve().parents[1] / "programs"
ORDERS = ("ltr", "rtl", "graph", "egraph")

# The updates that the thesis makes destructive in the order that it derives.
THESIS = {
    "gauss-elimination-1": 5,
    "gauss-elimination-2": 5,
    "transpose": 2,
    "matrix-product": 3,
    "lu": 2,
    "fft": 4,
    "quicksort": 4,
    "bubble-sort": 2,
    "counting-sort": 4,
    "init": 1,
    "c1": 2,
    "c2": 0,
}


def updates(path: Path) -> set[tuple[int, int]]:
    """The line and the column of each `with`."""
    code = (line.partition("#")[0] for line in path.read_text(encoding="utf-8").splitlines())
    return {(row, word.start() + 1) for row, line in enumerate(code, 1) for word in re.finditer(r"\bwith\b", line)}


def copies(tessera: str, path: Path, order: str) -> set[tuple[int, int]]:
    """The places that make or need a copy."""
    done = subprocess.run([tessera, "explain", "--json", f"--order={order}", path], capture_output=True, check=False)
    if done.returncode != 0:
        sys.exit(done.stderr.decode(errors="replace"))
    return {(remark["line"], remark["column"]) for remark in json.loads(done.stdout) if remark["topic"] == "copy"}


def print_row(name: str, *cells: object) -> None:
    print(f"| {name:24} |", *(f"{cell:>7} |" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="./x orders", description=__doc__)
    parser.add_argument("tessera", help="the compiler")
    tessera = parser.parse_args().tessera
    rows: list[tuple[Path, int | str]] = [(PROGRAMS / f"thesis-sequential/{name}.tes", n) for name, n in THESIS.items()]
    rows += [(path, "") for path in sorted(PROGRAMS.glob("egraph/*.tes"))]
    print_row("Program", "Updates", *ORDERS, "Thesis")
    print_row("-" * 24, *["------:"] * (len(ORDERS) + 2))
    for path, in_thesis in rows:
        places = updates(path)
        print_row(path.stem, len(places), *(len(places - copies(tessera, path, order)) for order in ORDERS), in_thesis)


if __name__ == "__main__":
    main()
