"""Writes programs that are long in one way each."""

from pathlib import Path

BODIES = {
    "terms": " + ".join(f"{k} * x" for k in range(1, 5001)),
    "branches": " else ".join(f"if x == {k} then {k * k}" for k in range(500)) + " else -1",
    "literal": f"{[3 * k + 10 for k in range(100_000)]}[x]",
    "brackets": "(" * 100_000 + "x" + ")" * 100_000,
    "chain": "x" + " + x" * 200_000,
}

for name, body in BODIES.items():
    Path(f"{name}.tes").write_text(f"entry main(x: i64) = {body}\n")
