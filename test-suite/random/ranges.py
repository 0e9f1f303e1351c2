"""Generators, filters, and ways to split a box into regions."""

from collections.abc import Sequence
from dataclasses import dataclass

from model import Dim, plus
from scope import Index, Scope


def whole(scope: Scope, dims: Sequence[Dim]) -> tuple[Scope, list[str], str]:
    """The scope within generators that cover a box, their names, and their text."""
    names = [scope.name("i") for _ in dims]
    for name, dim in zip(names, dims, strict=True):
        scope = scope.inside().bind_index(Index(name, dim))
    return scope, names, ", ".join(f"{name} in {dim}" for name, dim in zip(names, dims, strict=True))


def part(scope: Scope, dim: Dim) -> tuple[Scope, Index, str]:
    """The same for one generator over some of a dimension."""
    below, above = (scope.pick([0, 0, 0, 1, 1, 2]) for _ in range(2))
    lo, hi = plus(dim.lo, below), f"..{plus(dim.hi, -above)}"
    outer = [index for index in scope.indices if index.dim == dim]
    if outer and scope.chance(0.5):
        other = scope.recent(outer).name
        lo, hi, below, above = scope.pick(
            [
                (f"{other} + 1", hi, 1, above),
                (other, hi, 0, above),
                (lo, f"..{other}", below, 1),
                (lo, f"..={other}", below, 0),
            ]
        )
    elif scope.chance(0.1):
        hi = f"..={plus(dim.hi, -above - 1)}"
    step = f" by {scope.pick([-1, -1, -1, 2, 2, -2, 3])}" if scope.chance(0.25) else ""
    index = Index(scope.name("i"), dim, below, above)
    return scope.inside().bind_index(index), index, f"{index.name} in {lo}{hi}{step}"


def some_range(scope: Scope) -> tuple[Scope, str]:
    """One generator: over some of a dimension, or over a few integers that may lie at the edge of their type."""
    if scope.chance(0.88):
        inner, _, text = part(scope, scope.some_dim())
        return inner, text
    start, name = scope.recent(scope.matching("i64")).text if scope.matching("i64") else "0", scope.name("i")
    span = scope.pick([f"{start}..{start} + 3", f"{start} - 2..={start}", f"{start}..={start} + 1"])
    step = scope.pick(["", "", " by 2", " by -1", " by -3", f" by ({start} | 1)"])
    return scope.inside().bind(name, "i64"), f"{name} in {span}{step}"


def affine_condition(scope: Scope, names: Sequence[str]) -> str:
    i, j = scope.pick(names), scope.pick(names)
    bound = scope.some_dim().size
    conditions = [
        f"{i} % 2 == 0",
        f"({i} + {j}) % 3 != 1",
        f"{i} < {bound} // 2",
        f"{i} == 1",
        f"1 <= {i} < {bound} - 1",
    ]
    return scope.pick(conditions + [f"{i} < {j}", f"{i} == {j}", f"{i} + {j} < {bound}"] * 2 * (i != j))


def some_filter(scope: Scope) -> str:
    if scope.chance(0.75):
        return ""
    if scope.indices and scope.chance(0.5):
        return f" if {affine_condition(scope, [index.name for index in scope.indices[-2:]])}"
    return f" if {scope.expression('bool')}"


@dataclass
class Region:
    scope: Scope
    subscripts: str
    generators: str


def split(scope: Scope, dims: Sequence[Dim], may_permute: bool = True) -> tuple[str, list[Region]]:
    """Regions that cover a box exactly once, after the statements that they need."""
    axis = scope.number(0, len(dims) - 1)
    dim, statements = dims[axis], ""
    names = [scope.name("i") for _ in dims]
    # For each region: the range along the axis, its margins, and a filter.
    shares: list[tuple[str, int, int, str]]
    match scope.number(0, 4):
        case 0:
            cut = scope.name("c")
            statements = f"let {cut} = {scope.cut(dim)}; "
            shares = [(f"{dim.lo}..{cut}", 0, 0, ""), (f"{cut}..{dim.hi}", 0, 0, "")]
        case 1:
            step = scope.pick([2, 2, 3])
            shares = [(f"{plus(dim.lo, start)}..{dim.hi} by {step}", start, 0, "") for start in range(step)]
        case 2:
            second, last = plus(dim.lo, 1), plus(dim.hi, -1)
            shares = [
                (f"{dim.lo}..min({second}, {dim.hi})", 0, 0, ""),
                (f"{second}..{last}", 1, 1, ""),
                (f"max({last}, {second})..{dim.hi}", 1, 0, ""),
            ]
        case 3:
            test = affine_condition(scope, names) if scope.chance(0.7) else f"{names[0]} * {names[-1]} % 3 == 1"
            shares = [(str(dim), 0, 0, f" if {test}"), (str(dim), 0, 0, f" if not ({test})")]
        case _:
            shares = [(f"{dim}{scope.pick(['', ' by -1'])}", 0, 0, "")]
    subscripts = list(names)
    if may_permute and scope.chance(0.2):
        subscripts[axis] = scope.pick([dim.mirror(names[axis]), dim.at(f"({names[axis]} + 1) % {dim.size}")])
    regions = []
    for span, below, above, test in shares:
        inner, generators = scope, []
        for at, (name, own) in enumerate(zip(names, dims, strict=True)):
            inner = inner.inside().bind_index(Index(name, own, below, above) if at == axis else Index(name, own))
            generators.append(f"{name} in {span if at == axis else own}")
        if scope.chance(0.2):
            generators.reverse()
        regions.append(Region(inner, ", ".join(subscripts), f"for {', '.join(generators)}{test}"))
    scope.draft.random.shuffle(regions)
    return statements, regions
