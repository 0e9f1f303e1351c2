"""Whole programs of one `let rec` or one group of fields, and of the reads that demand it.

Most reads go to an earlier moment along a random direction, and stay in a box, so most programs get an order and end
well. The rest meet undefined points, holes, cycles and divisions by zero, in points that may or may not be demanded.
"""

from dataclasses import dataclass, field
from itertools import product
from random import Random

from model import Dim, plus
from programs import SIZES, Program
from shrink import optional, replaceable

INDICES = "ijl"
DIMS = [Dim.sized("n"), Dim.sized("n"), Dim.sized("m"), Dim.between("k", "(k + n)"), Dim.between("1", "(m + 2)")]
FAILURES = {"undefined", "gap", "cycle", "divide", "bounds"}
PRELUDE = """
  let a = [(x * x + w) % 7 for x in -3..n + m + 9];
  let b = [(3 * x + k) % 4 for x in 0..n + 1];
  let c = [(x + 2 * y) % 5 - 1 for x in 0..n, y in 0..m + 2];
  def mix(x, y) = (3 * x + y) % 11;
  def digits(x) = if x <= 0 then 0 else 1 + digits(x // 4);"""


@dataclass
class Recurrence:
    random: Random
    dims: list[Dim]
    # Every read is of a point with a smaller sum of subscripts under these weights, or of an earlier table.
    weights: list[int]
    tables: list[str]
    is_field: bool
    is_risky: bool
    # The conditions that keep the reads of the table at hand in the box.
    guards: list[str] = field(default_factory=list)

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def risk(self, probability: float) -> bool:
        return self.is_risky and self.chance(probability)

    @property
    def point(self) -> list[str]:
        return list(INDICES[: len(self.dims)])

    def shifted_read(self, table: int) -> str:
        """Its guards stand around it, or are left for the whole body."""
        source = self.random.randrange(len(self.tables))
        latest = 0 if source < table or (self.is_field and self.risk(0.1)) else -1
        shifts = [
            shift
            for shift in product((-2, -1, 0, 1, 2), repeat=len(self.dims))
            if sum(weight * step for weight, step in zip(self.weights, shift, strict=True)) <= latest
        ]
        [shift] = self.random.choices(shifts, [5.0 ** -sum(map(abs, shift)) for shift in shifts])
        moves = list(zip(self.point, shift, self.dims, strict=True))
        read = f"{self.tables[source]}[{', '.join(plus(index, step) for index, step, _ in moves)}]"
        guards = [
            f"{index} != {dim.lo if step < 0 else plus(dim.hi, -1)}"
            if abs(step) == 1 and self.chance(0.5)
            else (f"{plus(index, step)} >= {dim.lo}" if step < 0 else f"{plus(index, step)} < {dim.hi}")
            for index, step, dim in moves
            if step and not self.risk(0.05)
        ]
        if guards and self.chance(0.25):
            return f"(if {' and '.join(guards)} then {read} else 2)"
        self.guards += [guard for guard in guards if guard not in self.guards]
        return read

    def far_read(self) -> str:
        """Along one axis: all the earlier points, or one that data or a division picks."""
        axis = self.random.choice([axis for axis, weight in enumerate(self.weights) if weight])
        index, dim, table = self.point[axis], self.dims[axis], self.random.choice(self.tables)

        def at(subscript: str) -> str:
            return f"{table}[{', '.join(subscript if each == index else each for each in self.point)}]"

        if self.weights[axis] < 0:
            return f"sum({at('x')} % 5 for x in {index} + 1..{dim.hi})"
        jump = f"a[{self.random.choice(self.point)}] {'-' if self.is_field and self.risk(0.3) else '+'} 1"
        return self.random.choice(
            [
                f"sum({at('x')} * a[x] for x in {dim.lo}..{index})",
                f"(if {index} > {dim.lo} then max({at('x')} - x for x in {dim.lo}..{index}) else 0)",
                f"(if {index} - ({jump}) >= {dim.lo} then {at(f'{index} - ({jump})')} else 1)",
                f"(if {index} > {dim.lo} then {at(dim.at(f'({index} - {dim.lo}) // 2'))} else 3)",
            ]
        )

    def steered_read(self) -> str:
        """As in a knapsack: the previous row, at a column that data pick."""
        if len(self.dims) != 2 or self.weights[1] or not self.weights[0]:
            return self.far_read()
        rows, columns = self.dims
        is_rising = self.weights[0] > 0
        row, guard = ("i - 1", f"i > {rows.lo}") if is_rising else ("i + 1", f"i + 1 < {rows.hi}")
        read = f"{self.random.choice(self.tables)}[{row}, j - a[i]]"
        return f"(if {guard} and j - a[i] >= {columns.lo} then {read} else 0)"

    def datum(self) -> str:
        index, other = self.random.choice(self.point), self.random.choice(self.point)
        safe = [f"a[{plus(index, self.random.randint(0, 2))}]", f"i64(a[{index}] == a[{other} + 1])", index, "w % 9"]
        risky = [f"b[{index}]", f"b[a[{index}]]", f"c[{index}, {other}]", f"12 // a[{index}]", f"40 // ({index} - 3)"]
        return self.random.choice(risky if self.risk(0.3) else safe)

    def expression(self, table: int, size: int) -> str:
        if size <= 1:
            pick = self.random.random()
            if pick < 0.6:
                return replaceable(self.shifted_read(table), "1")
            return replaceable(self.datum() if pick < 0.85 else self.steered_read(), "1")
        left = self.random.randint(1, size - 1)
        x, y = self.expression(table, left), self.expression(table, size - left)
        index = self.random.choice(self.point)
        forms = [f"({x} + {y})", f"({x} * 3 - {y})", f"max({x}, {y})", f"min({x} + 1, {y})"] * 3 + [
            f"mix({x}, {y})",
            f"({x} + digits({y} % 100))",
            f"(if a[{index}] > 2 then {x} else {y})",
            f"(if {index} % 2 == 0 then {x} else {y})",
            f"(if {index} < {self.random.choice([*self.point, '2', 'm'])} then {x} else {y})",
        ]
        return replaceable(self.random.choice(forms), "1")

    def body(self, table: int) -> tuple[str, str, str]:
        """A condition, the value where it holds, and the value elsewhere."""
        self.guards = []
        inner = self.expression(table, self.random.randint(1, 4))
        return " and ".join(self.guards) or "true", inner, replaceable(self.datum(), "1")

    def generators(self) -> str:
        return ", ".join(f"{index} in {dim}" for index, dim in zip(self.point, self.dims, strict=True))

    def array(self, table: int) -> str:
        condition, inner, border = self.body(table)
        if self.chance(0.5):
            return f"{self.tables[table]} = [if {condition} then {inner} else {border} for {self.generators()}]"
        subscript, over = f"[{', '.join(self.point)}]", f"for {self.generators()}"
        regions = [
            f"{subscript} = {inner} {over} if {condition}",
            f"{subscript} = {border} {over} if not ({condition})",
        ]
        self.random.shuffle(regions)
        return f"{self.tables[table]} = array [{', '.join(map(str, self.dims))}] {{ {'; '.join(regions)} }}"

    def definition(self, table: int, is_bounded: bool) -> str:
        condition, inner, border = self.body(table)
        inside = [f"{dim.lo} <= {index} < {dim.hi}" for index, dim in zip(self.point, self.dims, strict=True)]
        if self.risk(0.15):
            inside.append(self.random.choice(["a[i] != 3", "i != 2", "i % 2 == 0", f"i <= {self.point[-1]} + 1"]))
        where = f" where {' and '.join(inside)}" * is_bounded
        return (
            f"field {self.tables[table]}[{', '.join(self.point)}]{where} = if {condition} then {inner} else {border};"
        )

    def reader(self, is_bounded: bool) -> str:
        table = self.random.choice(self.tables)
        ends = [
            plus(dim.hi, -1) if weight > 0 or (weight == 0 and self.chance(0.5)) else dim.lo
            for dim, weight in zip(self.dims, self.weights, strict=True)
        ]
        axis = self.random.randrange(len(self.dims))
        dim = self.dims[axis]

        def at(subscript: str) -> str:
            return f"{table}[{', '.join([*ends[:axis], subscript, *ends[axis + 1 :]])}]"

        last, anywhere = at(ends[axis]), at(dim.at(f"(x * x + w) % {dim.size}"))
        whole = f"{{ let t = tabulate({table}); (lower(t), t) }}" if self.is_field else table
        reads = [last] * 3 + [f"[{at('x')} for x in {dim}]"] * 2 + [whole] * 3 * is_bounded
        reads += [
            at(dim.at(f"{dim.size} // 2")),
            f"sum({table}[{', '.join(self.point)}] for {self.generators()})",
            f"[{anywhere} for x in 0..4]",
            f"(loop x = {last} for y in 0..3 {{ {anywhere} + y }})",
            f"(if a[0] > 2 then {last} else 0)",
            f"map(|x| {anywhere}, b)",
        ]
        if is_bounded and self.risk(0.15):
            reads = [at(plus(ends[axis], self.random.choice([-1, 1]))), at("w")]
        return self.random.choice(reads)


def generate(seed: int) -> Program:
    random = Random(seed)
    dims = random.choices(DIMS, k=random.choice([1, 1, 2, 2, 2, 2, 3]))
    weights = random.choices([1, 1, 1, 0, -1, 2], k=len(dims))
    weights[0] = weights[0] or 1
    tables = ["f", "g", "h"][: random.choice([1, 1, 1, 2, 2, 3])]
    recurrence = Recurrence(random, dims, weights, tables, random.random() < 0.6, random.random() < 0.3)
    # Without a `where`, only the guards end a chain of reads.
    is_bounded = not recurrence.is_field or recurrence.is_risky or random.random() < 0.6
    if recurrence.is_field:
        lines = [recurrence.definition(table, is_bounded) for table in range(len(tables))]
    else:
        lines = [f"let rec {', '.join(recurrence.array(table) for table in range(len(tables)))};"]
    readers = "".join(optional(f", {recurrence.reader(is_bounded)}") for _ in range(random.choice([1, 1, 1, 2, 3])))
    if recurrence.is_risky and not recurrence.is_field:
        # A failure may be skipped unless the result needs its element.
        readers += "".join(f", {table}" for table in tables)
    body = "".join(f"\n  {line}" for line in [*lines, f"(n, m{readers})"])
    parameters = ", ".join(f"{name}: i64" for name in SIZES)
    marked = f"entry p{seed}({parameters}) requires n >= 1 and m >= 1 = {{{PRELUDE}{body}\n}}\n"

    def arguments(least: int, most: int) -> list[str]:
        sizes = [random.randint(least, most), random.randint(least, most)]
        return list(map(str, [*sizes, random.randint(-2, 3), random.choice([0, 1, 5, -8, 2**40, 2**63 - 1])]))

    runs = [arguments(1, 2), arguments(2, 5), arguments(4, 7)]
    medium = [arguments(*{1: (30, 70), 2: (9, 26), 3: (6, 11)}[len(dims)])]
    failures = FAILURES if recurrence.is_risky else set()
    return Program(seed, marked, ["i64"] * len(SIZES), runs, medium, [], failures, rounds=False)
