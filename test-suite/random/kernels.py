"""Productions of the loop nests that passes look for, which chance alone would seldom put together."""

from dataclasses import replace

from arrays import exact
from model import FLOATS, INTEGERS, Array, Dim, is_number, plus
from ranges import part, whole
from scalars import operator
from scope import Scope, Variable, production
from updates import update_of


def factor(scope: Scope, indices: list[tuple[str, Dim]], element: str, ty: str) -> tuple[str, str]:
    """A statement that defines an array, and a read of it at the indices, in any order."""
    scope.draft.random.shuffle(indices)
    name, array = scope.name("v"), scope.small().expression(Array(tuple(dim for _, dim in indices), element))
    if ty != element:
        array = f"map(|x| {ty}(x & 7), {array})"
    return f"let {name} = {array}; ", f"{name}[{', '.join(index for index, _ in indices)}]"


@production(Array, 2, loops=2)
def product(scope: Scope, ty: Array) -> str | None:
    """Integers may go by way of small floats, whose sums are exact however they are grouped."""
    if not isinstance(ty.element, str) or not is_number(ty.element) or len(ty.dims) >= scope.room:
        return None
    element, dims = ty.element, exact(scope, ty).known
    working = scope.pick(FLOATS) if element in INTEGERS and scope.chance(0.6) else element
    inner, names, generators = whole(scope, dims)
    _, summed, over = part(inner, scope.some_dim())
    over = over if scope.chance(0.3) else f"{summed.name} in {summed.dim}"
    points = list(zip(names, dims, strict=True))
    factors = [factor(scope, [*own, (summed.name, summed.dim)], element, working) for own in (points[:1], points[1:])]
    statements, term = "".join(text for text, _ in factors), " * ".join(read for _, read in factors)
    if scope.chance(0.6):
        total = f"[sum({term} for {over}){scope.pick(['', '', ' * 2 + 1'])} for {generators}]"
    else:
        start = f"[{working}({names[0]} & 3) for {generators}]"
        total = f"{start} with {{ [{', '.join(names)}] {scope.pick(['+=', '-='])} {term} for {generators}, {over} }}"
    return f"{{ {statements}{total if working == element else f'map(|x| {element}(i64(x)), {total})'} }}"


@production(Array, 2, loops=3)
def temporary_rows(scope: Scope, ty: Array) -> str | None:
    """Each element makes a row of a product, and reads it twice."""
    if not isinstance(ty.element, str) or ty.element not in INTEGERS or len(ty.dims) != 1:
        return None
    element, [dim], across, depth = ty.element, exact(scope, ty).known, scope.some_dim(), scope.some_dim()
    row, i, j, k = (scope.name(letter) for letter in "viii")
    scope.inside(3)
    (first, left), (second, right) = (
        factor(scope, [own, (k, depth)], element, element) for own in [(i, dim), (j, across)]
    )
    total = f"sum({row}[{j}] * {element}({j} & 3) for {j} in {across})"
    value = f"sum({row}[{j}] {scope.pick('+*^')} top for {j} in {across})"
    body = f"let {row} = [sum({left} * {right} for {k} in {depth}) for {j} in {across}]; let top = {total}; {value}"
    return f"{{ {first}{second}[{{ {body} }} for {i} in {dim}] }}"


@production(Array, 2, loops=2)
def twin_regions(scope: Scope, ty: Array) -> str | None:
    """Two halves of an array are made from the same elements, and then folded together."""
    if not isinstance(ty.element, str) or len(ty.dims) > scope.room:
        return None
    element, dims, both = ty.element, exact(scope, ty).known, scope.name("v")
    inner, names, generators = whole(scope, dims)
    statement, shared = factor(scope, list(zip(names, dims, strict=True)), element, element)
    points = [", ".join([first, *names[1:]]) for first in (names[0], f"{names[0]} + {dims[0].size}")]
    values = [operator(scope, element, shared, inner.small().expression(element)) for _ in points]
    regions = " ".join(f"[{point}] = {value} for {generators};" for point, value in zip(points, values, strict=True))
    bounds = ", ".join([f"{dims[0].lo}..{dims[0].hi} + {dims[0].size}", *map(str, dims[1:])])
    folded = operator(scope, element, f"{both}[{points[0]}]", f"{both}[{points[1]}]")
    return f"{{ {statement}let {both} = array [{bounds}] {{ {regions} }}; [{folded} for {generators}] }}"


@production(Array, 3, loops=2)
def interleaved(scope: Scope, ty: Array) -> str | None:
    """Channels that alternate in memory, in a vector or as the columns of a narrow matrix. One is updated."""
    if not isinstance(ty.element, str) or len(ty.dims) != 1:
        return None
    element, [dim], channels = ty.element, exact(scope, ty).known, scope.number(2, 4)
    array, i, is_flat = scope.name("v"), scope.name("i"), scope.chance(0.5)
    dims = (Dim.sized(f"({channels} * {dim.size})"),) if is_flat else (dim, Dim.sized(str(channels), channels))
    start = scope.small().expression(Array(dims, element))

    def place() -> str:
        channel = scope.number(0, channels - 1)
        return f"{channels} * ({i} - {dim.lo}) + {channel}" if is_flat else f"{i}, {channel}"

    changed, value = (operator(scope, element, f"{array}[{place()}]", f"{array}[{place()}]") for _ in range(2))
    update = f"{array} with {{ [{place()}] = {changed} for {i} in {dim} }}"
    return f"{{ let {array} = {start}; let {array} = {update}; [{value} for {i} in {dim}] }}"


@production(Array, 2, loops=2)
def sweeps(scope: Scope, ty: Array) -> str | None:
    """A stencil in time: on the old values, or in place one element after another."""

    def use(scope: Scope, array: Variable) -> str:
        a, dims, reach = scope.name("v"), array.type.known, scope.pick([1, 1, 2])
        inner, names, everywhere = whole(scope.inside().bind(a, array.type), dims)
        value = inner.small().expression(element)
        for _ in range(scope.number(1, 4)):
            neighbour = ", ".join(plus(name, scope.number(-reach, reach)) for name in names)
            value = operator(scope, element, f"{a}[{neighbour}]", value)
        spans = [(name, plus(dim.lo, reach), plus(dim.hi, -reach)) for name, dim in zip(names, dims, strict=True)]
        point, interior = ", ".join(names), [f"{name} in {lo}..{hi}" for name, lo, hi in spans]
        in_turn = f"{a} with {{ [{point}] = {value} }}"
        for generator in reversed(interior):
            in_turn = f"loop {a} for {generator}{scope.pick(['', '', ' by -1'])} {{ {in_turn} }}"
        is_inside = " and ".join(f"{lo} <= {name} < {hi}" for name, lo, hi in spans)
        steps = [
            f"{a} with {{ [{point}] = {value} for {', '.join(interior)} }}",
            f"[if {is_inside} then {value} else {a}[{point}] for {everywhere}]",
            in_turn,
        ]
        return f"(loop {a} = {array.text} for {scope.name('i')} in {scope.some_dim()} {{ {scope.pick(steps)} }})"

    if not isinstance(ty.element, str) or len(ty.dims) >= scope.room:
        return None
    element = ty.element
    return update_of(scope, ty, use)


@production(Array, 3, loops=3)
def elimination(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str:
        a, k, i, j = (scope.name(letter) for letter in "viii")
        dim = array.type.dims[0]
        scope.inside(3)
        rows, columns = (scope.pick([f"{k} + 1..{dim.hi}"] * 3 + [str(dim), f"{dim.lo}..{k}"]) for _ in range(2))
        columns = scope.pick([columns, columns, f"{k} + 1..={i}"])
        first = scope.pick(
            ["", f"let {a} = {a} with {{ [{i}, {k}] = {a}[{i}, {k}] + {a}[{k}, {k}] for {i} in {rows} }}; "]
        )
        through = f"{a}[{i}, {k}] {scope.pick('**+')} {a}[{scope.pick([f'{k}, {j}', f'{k}, {j}', f'{j}, {k}'])}]"
        change = scope.pick([f"-= {through}", f"= min({a}[{i}, {j}], {through})"])
        step = f"{first}{a} with {{ [{i}, {j}] {change} for {i} in {rows}, {j} in {columns} }}"
        return f"(loop {a} = {array.text} for {k} in {dim} {{ {step} }})"

    if len(ty.dims) != 2 or not is_number(ty.element):
        return None
    side = (ty.known or [scope.some_dim()])[0]
    return update_of(scope, replace(ty, dims=(side, side)), use) if set(ty.known) <= {side} else None


@production(Array, 2, loops=1)
def histogram(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str:
        inner, _, generators = whole(scope, [scope.some_dim() for _ in range(scope.number(1, min(scope.room, 2)))])
        bins = ", ".join(dim.at(f"{inner.expression('i64')} % {dim.size}") for dim in array.type.known)
        function, sign = scope.pick([("", "+="), ("", "+="), ("", "-="), ("", "*="), ("max", "="), ("min", "=")])
        return f"({array.text} with {function} {{ [{bins}] {sign} {inner.expression(ty.element)} for {generators} }})"

    ty = exact(scope, ty)
    return update_of(scope, ty, use) if is_number(ty.element) and all(dim.least for dim in ty.known) else None


@production(Array, 5, loops=1)
def recurrence(scope: Scope, ty: Array) -> str | None:
    """A `let rec` or a field, in which any expression meets some earlier elements."""
    if not isinstance(ty.element, str) or len(ty.dims) > scope.room:
        return None
    table, dims = scope.name("v"), exact(scope, ty).known
    inner, names, generators = whole(scope, dims)
    value = inner.expression(ty.element)
    for axis, (name, dim) in enumerate(zip(names, dims, strict=True)):
        step = scope.pick([-1, -1, -2, 1])
        earlier = ", ".join([*names[:axis], plus(name, step), *names[axis + 1 :]])
        is_there = f"{dim.lo} <= {plus(name, step)} < {dim.hi}"
        read = f"(if {is_there} then {table}[{earlier}] else {inner.small().expression(ty.element)})"
        value = operator(scope, ty.element, read, value)
    if scope.chance(0.5):
        return f"{{ let rec {table} = [{value} for {generators}]; {table} }}"
    point = ", ".join(names)
    return f"{{ field {table}[{point}] = {value}; [{table}[{point}] for {generators}] }}"
