"""Expressions that may fail. Each is a member of a program's result, and needs the operation that fails.

So the compiler may skip none of them: where `eval` fails, a compiled program must too.
"""

from collections.abc import Callable

from model import INTEGERS, Array, Dim, annotation, is_number
from ranges import some_filter, some_range, whole
from scope import Scope, Variable

# The text, and the codes with which it may fail.
Risk = tuple[str, set[str]]


def near(scope: Scope, place: str) -> str:
    """Most often a little off, and now and then by any amount."""
    offset = scope.pick(["k", "k", "m", "1", "i64(m > 2)", "k // 2", "w"])
    return f"{place} {scope.pick('+-')} {offset}" if scope.chance(0.7) else place


def loose_subscripts(scope: Scope, array: Variable, index: str) -> str:
    def one(dim: Dim) -> str:
        forms = [index, index, index, dim.mirror(index), f"2 * {index}", f"{index} // 2", f"{index} * {index}", dim.lo]
        return near(scope, scope.pick([*forms, f"{index} * k", f"{index} % 3"]))

    return ", ".join(
        scope.subscript(dim) or dim.lo if axis and scope.chance(0.6) else one(dim)
        for axis, dim in enumerate(array.type.known)
    )


def reads(scope: Scope, array: Variable) -> Risk:
    dim, ty = array.type.dims[0], array.type.element
    inner, [index], generator = whole(scope, [dim])
    if scope.chance(0.7):
        inner, generator = some_range(scope)
        index = generator.split()[0]
    value = f"{array.text}[{loose_subscripts(inner, array, index)}]"
    if scope.chance(0.3):
        value = f"(if {inner.small().expression('bool')} then {value} else {inner.small().expression(ty)})"
    forms = [f"[{value} for {index} in {dim}]"] if generator == f"{index} in {dim}" else []
    if ty in INTEGERS:
        forms += [
            f"sum({value} for {generator}{some_filter(inner)})",
            f"loop t = {ty}(0) for {generator} {{ t * 3 + {value} }}",
        ]
    if not forms:
        return f"{array.text}[{loose_subscripts(scope, array, 'k')}]", {"bounds"}
    return scope.pick(forms), {"bounds"}


def writes(scope: Scope, array: Variable) -> Risk:
    inner, generator = some_range(scope)
    index, value = generator.split()[0], inner.small().expression(array.type.element)
    subscripts = loose_subscripts(inner, array, index)
    if is_number(array.type.element) and scope.chance(0.4):
        return f"{array.text} with {{ [{subscripts}] += {value} for {generator}{some_filter(inner)} }}", {"bounds"}
    if scope.chance(0.5):
        return f"loop t = {array.text} for {generator} {{ t with {{ [{subscripts}] = {value} }} }}", {"bounds"}
    # An affine overlap would not compile.
    dim, *others = array.type.known
    first = scope.pick([near(scope, index), f"{index} * k", dim.at(f"{index} * {index} % max({dim.size}, 2)")])
    subscripts = ", ".join([first, *(other.lo for other in others)])
    return f"{array.text} with {{ [{subscripts}] = {value} for {generator} }}", {"bounds", "overlap"}


def views(scope: Scope, array: Variable) -> Risk:
    dim, *others = array.type.known
    if scope.chance(0.4):
        return f"partition({array.text}, {near(scope, scope.pick([dim.lo, dim.hi]))})", {"bounds"}
    return f"{array.text}[{near(scope, dim.lo)}..{near(scope, dim.hi)}{', ..' * len(others)}]", {"bounds"}


def shapes(scope: Scope, array: Variable) -> Risk:
    other = scope.expression(Array((None,) * len(array.type.dims), array.type.element))
    declared = annotation(array.type, with_bounds=True)
    forms = [
        f"combine({array.text}, {other})",
        f"{{ let t: {declared} = {other}; t }}",
        f"{{ def g(t: {declared}) = t; g({other}) }}",
        f"{{ def g(c) -> {declared} = if c > 0 then g(c - 1) else {other}; g(m) }}",
        f"fill(1, {near(scope, 'k')} % 8 - 2)",
    ]
    return scope.pick(forms + [f"{array.text} + {other}"] * 3 * is_number(array.type.element)), {"shape"}


def holes(scope: Scope, array: Variable) -> Risk:
    dim = array.type.dims[0]
    inner, [index], generator = whole(scope, [dim])
    place = scope.pick([dim.at(f"{index} * k % {dim.size}"), f"{index} * k", f"{index} + {index} * {index} // 20"])
    test = scope.pick(["", f" if {index} * {index} != m"])
    return f"array [{dim}] {{ [{place}] = {inner.expression('i64')} for {generator}{test} }}", {
        "bounds",
        "overlap",
        "gap",
    }


def others(scope: Scope, _: Variable) -> Risk:
    inner, generator = some_range(scope)
    ty, test = scope.some_integer(), scope.expression("bool")
    value = inner.expression(ty)
    return scope.pick(
        [
            (f"sum({value} {scope.pick(['//', '%', '**'])} {inner.expression(ty)} for {generator})", {"divide"}),
            (f"{scope.pick(['min', 'max'])}({value} for {generator}{some_filter(inner)})", {"empty"}),
            (f"sum({{ assert {inner.expression('bool')}; {value} }} for {generator})", {"assert"}),
            (f"{{ def g(t) requires {test} or t > 2 = t + 1; g(m) }}", {"assert"}),
            ("sum(t for t in 0..n by k)", {"assert"}),
        ]
    )


RISKS: list[Callable[[Scope, Variable], Risk]] = [reads, reads, reads, writes, writes, views, shapes, holes, others]


def some_risk(scope: Scope) -> Risk:
    return scope.pick(RISKS)(scope, scope.recent(scope.arrays()))
