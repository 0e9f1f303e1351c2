"""Productions that read arrays, build them, and take views of them."""

import math
from dataclasses import replace

from model import FLOATS, Array, Dim, Function, Tuple, Type, fits, is_number, plus
from ranges import split, whole
from scalars import monoid
from scope import Index, Scope, Variable, production


def exact(scope: Scope, ty: Array) -> Array:
    return replace(ty, dims=tuple(dim or scope.some_dim() for dim in ty.dims))


def guarded(scope: Scope, dims: list[Dim]) -> tuple[Scope, list[str], str, str]:
    """Indices of any value, the statements that define them, and the condition under which they are in bounds."""
    names, statements, tests = [], "", []
    for dim in dims:
        name, offset = scope.name("j"), scope.pick([0, 0, 1, -1, 2])
        base = scope.recent(scope.matching("i64")).text if scope.matching("i64") and scope.chance(0.8) else dim.lo
        names.append(name)
        statements += f"let {name} = {plus(base, offset)}; "
        tests.append(scope.pick([f"{dim.lo} <= {name} < {dim.hi}", f"not ({name} < {dim.lo} or {name} >= {dim.hi})"]))
        scope = scope.bind_index(Index(name, dim))
    return scope, names, statements, " and ".join(tests)


@production(object, 22, is_leaf=True)
def read(scope: Scope, ty: Type) -> str | None:
    found = scope.arrays(lambda array: fits(array.element, ty))
    if not found or scope.fuel < -2:
        return None
    array = scope.use(found)
    subscripts = scope.subscripts(array.type.known) if scope.chance(0.93) else None
    if subscripts:
        return f"{array.text}[{subscripts}]"
    if scope.chance(1 - 0.4 / len(array.type.dims)):
        return None
    _, names, statements, test = guarded(scope, array.type.known)
    return f"{{ {statements}if {test} then {array.text}[{', '.join(names)}] else {scope.small().expression(ty)} }}"


@production(str, 12, is_leaf=True)
def from_unused(scope: Scope, ty: str) -> str | None:
    """Makes a value of any other type count."""
    unused = [v for v in scope.variables if v.text not in scope.draft.used and isinstance(v.type, Array | str)]
    if not unused or scope.fuel < -1:
        return None
    value = scope.use(unused)
    while isinstance(value.type, Array | Tuple):
        if isinstance(value.type, Tuple):
            value = scope.bind(f"{value.text}.0", value.type.members[0]).variables[-1]
        elif subscripts := scope.subscripts(value.type.known):
            value = scope.bind(f"{value.text}[{subscripts}]", value.type.element).variables[-1]
        else:
            value = Variable(f"upper({value.text})", "i64")
    if value.type == ty:
        return value.text
    return f"(i64({value.text}) > 2)" if ty == "bool" else f"{ty}({value.text})"


@production(str, 3)
def read_in_row(scope: Scope, ty: str) -> str | None:
    found = scope.arrays(lambda array: isinstance(array.element, Array) and array.element.element == ty)
    if not found:
        return None
    array = scope.recent(found)
    subscripts = scope.subscripts(array.type.known)
    return subscripts and read(scope.bind(f"{array.text}[{subscripts}]", array.type.element), ty)


@production(str, 1.5, loops=1)
def read_of_expression(scope: Scope, ty: str) -> str | None:
    array = exact(scope, Array((None,) * scope.number(1, min(scope.room, 2)), ty))
    subscripts = scope.subscripts(array.known)
    return subscripts and f"{scope.expression(array)}[{subscripts}]"


@production(Array, 2, is_leaf=True)
def comprehension(scope: Scope, ty: Array) -> str:
    inner, _, generators = whole(scope, exact(scope, ty).known)
    return f"[{inner.expression(ty.element)} for {generators}]"


production(Array, 5, loops=1)(comprehension)


@production(Array, 1, loops=1)
def shifted_comprehension(scope: Scope, ty: Array) -> str | None:
    """Its range may end before it starts."""
    if ty.dims != (None,):
        return None
    index = Index(scope.name("i"), scope.some_dim(), scope.number(0, 2), scope.number(0, 2))
    span = f"{plus(index.dim.lo, index.below)}..{plus(index.dim.hi, -index.above)}"
    return f"[{scope.inside().bind_index(index).expression(ty.element)} for {index.name} in {span}]"


@production(Array, 2.5, loops=1)
def regions(scope: Scope, ty: Array) -> str:
    dims = exact(scope, ty).known
    statements, shares = split(scope, dims)
    body = "; ".join(f"[{r.subscripts}] = {r.scope.expression(ty.element)} {r.generators}" for r in shares)
    return f"{{ {statements}array [{', '.join(map(str, dims))}] {{ {body} }} }}"


@production(Array, 1.5, loops=1)
def fill(scope: Scope, ty: Array) -> str | None:
    dims = exact(scope, ty).known
    if any(dim.lo != "0" for dim in dims):
        return None
    return f"fill({scope.inside(len(dims)).expression(ty.element)}, {', '.join(dim.size for dim in dims)})"


@production(Array, 2)
def elements(scope: Scope, ty: Array) -> str | None:
    if len(ty.dims) > 2 or not all(dim.is_constant for dim in ty.known):
        return None
    sizes = [int(dim.size) if dim else scope.number(1, 3) for dim in ty.dims]
    if not 0 < math.prod(sizes) <= 6 or sizes[:-1] == [1]:
        return None
    rows = (
        ", ".join(scope.small().expression(ty.element) for _ in range(sizes[-1])) for _ in range(math.prod(sizes[:-1]))
    )
    return f"[{'; '.join(rows)}]"


@production(Array, 3, loops=1)
def by_element(scope: Scope, ty: Array) -> str | None:
    if not is_number(ty.element):
        return None
    ty = exact(scope, ty)
    array, sign = scope.expression(ty), scope.pick("+-*/" if ty.element in FLOATS else "+-*")
    if scope.chance(0.1):
        return f"(-{array})"
    other = scope.expression(ty if scope.chance(0.6) else ty.element)
    return f"({array} {sign} {other})" if scope.chance(0.5) else f"({other} {sign} {array})"


@production(Array, 1.5, loops=1)
def mapping(scope: Scope, ty: Array) -> str:
    found = scope.arrays(lambda array: fits(replace(array, element=ty.element), ty))
    source = scope.recent(found).type if found else replace(ty, element=scope.some_scalar())
    function = Function((source.element,), ty.element, max(scope.room - len(ty.dims), 0))
    return f"map({scope.inside(len(ty.dims)).expression(function)}, {scope.expression(source)})"


@production(Array, 1.5, loops=1)
def list_builtin(scope: Scope, ty: Array) -> str | None:
    if len(ty.dims) != 1:
        return None
    dim = ty.dims[0]
    if dim is None and scope.chance(0.6):
        return f"filter({scope.expression(Function((ty.element,), 'bool'))}, {scope.expression(ty)})"
    if is_number(ty.element) and (dim is None or dim.lo == "0") and scope.chance(0.4):
        return f"sort({scope.expression(ty)})"
    arguments = monoid(scope, ty.element)
    return arguments and f"scan({arguments}, {scope.expression(ty)})"


@production(Array, 0.7)
def declared_copy(scope: Scope, ty: Array) -> str:
    return f"{scope.pick(['copy', 'shallow_copy'])}({scope.expression(ty)})"


@production(Array, 4)
def transposed(scope: Scope, ty: Array) -> str | None:
    return f"transpose({scope.expression(replace(ty, dims=ty.dims[::-1]))})" if len(ty.dims) == 2 else None


def some_slice(scope: Scope, array: Variable, rank: int) -> tuple[str, Array] | None:
    cuts, dims = [], []
    kept = scope.draft.random.sample(range(len(array.type.dims)), rank)
    for axis, dim in enumerate(array.type.known):
        if axis not in kept:
            cuts.append(scope.subscript(dim))
            continue
        dropped = scope.number(0, min(dim.least, 2))
        below = scope.number(0, dropped)
        if dropped or scope.chance(0.7):
            cuts.append(f"{plus(dim.lo, below) if below else ''}..{plus(dim.hi, below - dropped) if dropped else ''}")
            dims.append(Dim.sized(plus(dim.size, -dropped), dim.least - dropped))
        else:
            middle, half = dim.at(f"{dim.size} // 2"), f"({dim.size} // 2)"
            cuts.append(scope.pick([f"..{middle}", f"{dim.hi} - {half}.."]))
            dims.append(Dim.sized(half))
    text = f"{array.text}[{', '.join(filter(None, cuts))}]"
    return (text, Array(tuple(dims), array.type.element)) if all(cuts) else None


@production(Array, 8, is_leaf=True)
def slice_of_variable(scope: Scope, ty: Array) -> str | None:
    found = scope.arrays(lambda array: len(array.dims) >= len(ty.dims) and fits(array.element, ty.element))
    for _ in range(3 if found and scope.fuel > -2 else 0):
        view = some_slice(scope, scope.recent(found), len(ty.dims))
        if view and fits(view[1], ty):
            return view[0]
    return None


@production(Array, 1.5)
def window(scope: Scope, ty: Array) -> str | None:
    dims = exact(scope, ty).known
    if any(dim.lo != "0" for dim in dims):
        return None
    wider = Array(tuple(Dim(plus(d.lo, -1), plus(d.hi, 1), plus(d.size, 2), d.least + 2) for d in dims), ty.element)
    starts = [scope.number(-1, 1) for _ in dims]
    cuts = (f"{start}..{plus(dim.size, start)}" for start, dim in zip(starts, dims, strict=True))
    return f"{scope.expression(wider)}[{', '.join(cuts)}]"


def partition(scope: Scope, array: Variable, axis: int, cut: str) -> tuple[Scope, str, list[Variable]]:
    """The statements that split an array, and its two parts."""
    dim, at = array.type.dims[axis], scope.name("c")
    halves = [
        Variable(scope.name("v"), array.type.with_dim(axis, half))
        for half in (Dim.between(dim.lo, at), Dim.between(at, dim.hi))
    ]
    for half in halves:
        scope = scope.bind(half.text, half.type)
    pattern = ", ".join(half.text for half in halves)
    return scope, f"let {at} = {cut}; let ({pattern}) = partition({array.text}, {at}, {axis}); ", halves


@production(Array, 3)
def by_parts(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str:
        axis = scope.number(0, len(ty.dims) - 1)
        inner, statements, halves = partition(scope, array, axis, scope.cut(array.type.dims[axis]))
        first, second = (inner.expression(replace(half.type, element=ty.element)) for half in halves)
        if all(dim.lo == "0" for dim in ty.known) and scope.chance(0.25):
            first, second = f"{second}[{', '.join(['..'] * len(ty.dims))}]", first
        return f"{{ {statements}combine({first}, {second}, {axis}) }}"

    return scope.named(ty, use)


@production(Array, 2)
def joined(scope: Scope, ty: Array) -> str | None:
    if ty.is_exact:
        return None
    axis = ty.dims.index(None)
    first = exact(scope, ty).with_dim(axis, None)
    # An array that doubled at each step of a loop would soon be too large.
    second = first.with_dim(axis, Dim.sized("1", 1) if scope.repeats else None)
    return f"combine({scope.expression(first)}, {scope.expression(second)}, {axis})"
