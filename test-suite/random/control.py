"""Productions of any type: variables, tuples, blocks, branches and loops."""

from dataclasses import replace

from arrays import partition, some_slice
from model import Array, Function, Tuple, Type, annotation, has_function
from ranges import some_range
from scope import Index, Scope, production
from shrink import optional


@production(object, 20, is_leaf=True)
def variable(scope: Scope, ty: Type) -> str | None:
    found = scope.matching(ty)
    return scope.use(found).text if found else None


@production(Tuple, 40, is_leaf=True)
def members(scope: Scope, ty: Tuple) -> str:
    scope = replace(scope, fuel=scope.fuel + 1)
    return f"({', '.join(scope.expression(member) for member in ty.members)})"


def pattern(scope: Scope, ty: Type) -> tuple[Scope, str]:
    if isinstance(ty, Tuple) and scope.chance(0.75):
        names = []
        for member in ty.members:
            scope, name = pattern(scope, member)
            names.append(name)
        return scope, f"({', '.join(names)})"
    name = scope.name("g" if isinstance(ty, Function) else "v")
    return scope.bind(name, ty), name


def statement(scope: Scope) -> tuple[Scope, str]:
    found = scope.arrays()
    if found and scope.chance(0.18):
        array = scope.recent(found)
        rank = len(array.type.dims)
        if scope.chance(0.3):
            axis = scope.number(0, rank - 1)
            inner, text, _ = partition(scope, array, axis, scope.cut(array.type.dims[axis]))
            return inner, optional(text)
        view = some_slice(scope, array, scope.number(1, rank))
        if isinstance(array.type.element, Array) and (subscripts := scope.subscripts(array.type.known)):
            view = f"{array.text}[{subscripts}]", array.type.element
        if view:
            inner, name = pattern(scope, view[1])
            return inner, optional(f"let {name} = {view[0]}; ")
    ty = scope.some_type()
    inner, names = pattern(scope, ty)
    declared = f": {annotation(ty, with_bounds=True)}" if scope.chance(0.08) else ""
    return inner, optional(f"let {names}{declared} = {scope.expression(ty)}; ")


@production(object, 3)
def block(scope: Scope, ty: Type) -> str:
    text = ""
    for _ in range(scope.number(1, 2)):
        scope, line = statement(scope)
        text += line
    return f"{{ {text}{replace(scope, fuel=scope.fuel + 1).expression(ty)} }}"


@production(object, 4)
def branch(scope: Scope, ty: Type) -> str:
    return f"(if {scope.small().expression('bool')} then {scope.expression(ty)} else {scope.expression(ty)})"


def carried(scope: Scope, ty: Type) -> tuple[Type, str]:
    """The state of a loop or a recursion that gives a `ty`, and how that is taken from it."""
    if scope.chance(0.65):
        return ty, ""
    other = ty if scope.chance(0.5) else scope.some_type()
    return scope.pick([(Tuple((ty, other)), ".0"), (Tuple((other, ty)), ".1")])


@production(object, 6, loops=1)
def counted_loop(scope: Scope, ty: Type) -> str:
    state, member = carried(scope, ty)
    if has_function(state):
        # A function that calls its predecessor twice doubles its work with each step.
        index = scope.name("i")
        inner, generator = scope.inside().bind(index, "i64"), f"{index} in 0..{scope.number(0, 3)}"
    else:
        inner, generator = some_range(scope)
    inner, names = pattern(replace(inner, fuel=max(scope.fuel, 1)), state)
    return f"(loop {names} = {scope.small().expression(state)} for {generator} {{ {inner.expression(state)} }}){member}"


@production(object, 1.5, loops=1)
def while_loop(scope: Scope, ty: Type) -> str | None:
    if has_function(ty):
        return None
    dim, index = scope.some_dim(), scope.name("i")
    inner, names = pattern(replace(scope.inside(), fuel=max(scope.fuel, 1)).bind_index(Index(index, dim)), ty)
    start, test, step = scope.pick(
        [(dim.lo, f"{index} < {dim.hi}", "+ 1"), (f"{dim.hi} - 1", f"{index} >= {dim.lo}", scope.pick(["- 1", "- 2"]))]
    )
    if scope.chance(0.4):
        test += f" and {inner.small().expression('bool')}"
    head = f"loop ({names}, {index}) = ({scope.small().expression(ty)}, {start}) while {test}"
    return f"({head} {{ ({inner.expression(ty)}, {index} {step}) }}).0"
