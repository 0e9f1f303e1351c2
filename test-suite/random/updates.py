"""Productions of `with`."""

from collections.abc import Callable
from dataclasses import replace

from arrays import guarded
from model import Array, Function, Type, is_number, plus
from ranges import part, some_filter, some_range, split
from scope import Scope, Variable, production
from shrink import optional

Use = Callable[[Scope, Variable], str | None]


def update_of(scope: Scope, ty: Array, use: Use) -> str | None:
    """A variable may have narrower rows than `ty`, and the result need not."""
    return scope.named(ty, lambda inner, array: use(inner, Variable(array.text, Array(array.type.dims, ty.element))))


def region(scope: Scope, array: Variable, generators: list[str]) -> tuple[Scope, str, Type]:
    """Subscripts that name no element twice, and the type of what they name. Adds to `generators`."""
    subscripts = []
    for dim in array.type.known:
        fixed = scope.subscript(dim) if scope.room <= 0 or scope.chance(0.3) else None
        if fixed is None:
            scope, index, text = part(scope, dim)
            generators.append(text)
            moved = plus(index.name, scope.number(-index.below, index.above))
            fixed = dim.mirror(moved) if scope.chance(0.1) else moved
        subscripts.append(fixed)
    path = f"[{', '.join(subscripts)}]"
    if isinstance(array.type.element, Array) and scope.chance(0.65):
        scope = scope.bind(array.text + path, array.type.element)
        scope, rest, element = region(scope, scope.variables[-1], generators)
        return scope, path + rest, element
    return scope, path, array.type.element


def clause(scope: Scope, generators: list[str]) -> str:
    return f" for {', '.join(generators)}{some_filter(scope)}" if generators else ""


@production(Array, 9)
def one_element(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str:
        subscripts = scope.subscripts(array.type.known)
        if subscripts:
            return f"({array.text} with {{ [{subscripts}] = {scope.expression(ty.element)} }})"
        inner, names, statements, test = guarded(scope, array.type.known)
        updated = f"{array.text} with {{ [{', '.join(names)}] = {inner.expression(ty.element)} }}"
        return f"{{ {statements}if {test} then {updated} else {array.text} }}"

    return update_of(scope, ty, use)


@production(Array, 2)
def exchange(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str | None:
        first, second = (scope.subscript(array.type.dims[0]) for _ in range(2))
        if not first or not second:
            return None
        a, p, q = array.text, scope.name("j"), scope.name("j")
        others = [(scope.name("i"), dim) for dim in array.type.known[1:]]
        rest = "".join(f", {name}" for name, _ in others)
        over = f" for {', '.join(f'{name} in {dim}' for name, dim in others)}" if others else ""
        both = f"{a} with {{ [{p}{rest}] = {a}[{q}{rest}]{over}; [{q}{rest}] = {a}[{p}{rest}]{over} }}"
        in_turn = f"{a} with {{ [{p}{rest}] = {a}[{q}{rest}]{over} }} with {{ [{q}{rest}] = {a}[{p}{rest}]{over} }}"
        body = scope.pick([f"if {p} == {q} then {a} else {both}", in_turn])
        return f"{{ let {p} = {first}; let {q} = {second}; {body} }}"

    return update_of(scope, ty, use)


@production(Array, 9, loops=1)
def one_region(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str:
        generators: list[str] = []
        inner, path, element = region(scope, array, generators)
        return f"({array.text} with {{ {path} = {inner.expression(element)}{clause(inner, generators)} }})"

    return update_of(scope, ty, use)


@production(Array, 2, loops=1)
def several_regions(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str:
        statements, regions = split(scope, array.type.known)
        first, *rest = (f"[{r.subscripts}] = {r.scope.expression(ty.element)} {r.generators}" for r in regions)
        body = first + "".join(optional(f"; {text}") for text in rest if scope.chance(0.8))
        return f"{{ {statements}{array.text} with {{ {body} }} }}"

    return update_of(scope, ty, use)


@production(Array, 5, loops=1)
def accumulation(scope: Scope, ty: Array) -> str | None:
    def use(scope: Scope, array: Variable) -> str | None:
        def one() -> tuple[Scope, str, Type, str]:
            inner, generators = scope, []
            if scope.chance(0.6):
                inner, text = some_range(scope)
                generators.append(text)
            inner, path, element = region(inner, array, generators)
            return inner, path, element, clause(inner, generators)

        first, *rest = (one() for _ in range(1 + scope.chance(0.25)))
        element = first[2]
        signs, statements, function = ["+=", "+=", "+=", "-=", "*="], "", ""
        if not is_number(element) or scope.chance(0.3):
            signs, function = ["="], scope.name("g")
            if is_number(element) and scope.chance(0.5):
                function = scope.pick(["min", "max"])
            else:
                statements = f"let {function} = {scope.inside().expression(Function((element, element), element))}; "
        regions = (
            f"{path} {scope.pick(signs)} {inner.expression(element)}{over}"
            for inner, path, own, over in [first, *rest]
            if own == element
        )
        return f"{{ {statements}{array.text} with {function} {{ {'; '.join(regions)} }} }}"

    return update_of(scope, ty, use)


@production(Array, 8)
def one_row(scope: Scope, ty: Array) -> str | None:
    """Takes a row out, changes it, and puts it back, most often where it was."""

    def use(scope: Scope, array: Variable) -> str | None:
        source = scope.subscripts(array.type.known)
        if not source:
            return None
        row = scope.name("v")
        inner = replace(scope.bind(row, ty.element), fuel=max(scope.fuel, 1))
        places = [scope.name("j") for _ in ty.dims]
        names = ", ".join(places)
        target = names if scope.chance(0.8) else scope.subscripts(array.type.known)
        taken = f"let {f'({names})' if places[1:] else names} = ({source}); let {row} = {array.text}[{names}]"
        return f"{{ {taken}; {array.text} with {{ [{target}] = {inner.expression(ty.element)} }} }}"

    return None if isinstance(ty.element, str) else update_of(scope, ty, use)
