"""Productions that define and call functions: closures, local and top-level definitions, and recursion."""

from dataclasses import dataclass, replace

from arrays import partition
from control import carried, statement
from model import Array, Dim, Function, Type, annotation, dims_in, fits, has_function, parts, rename
from scalars import operator
from scope import Index, Scope, Variable, production
from shrink import optional


def body_scope(scope: Scope, depth: int) -> Scope:
    return replace(scope, room=depth, fuel=max(scope.fuel, 1), repeats=True)


@production(Function, 25, is_leaf=True)
def closure(scope: Scope, ty: Function) -> str:
    inner, heads = body_scope(scope, ty.depth), []
    for parameter in ty.parameters:
        name = scope.name("v")
        inner = inner.bind(name, parameter)
        heads.append(f"{name}: {annotation(parameter)}")
    if scope.chance(0.8):
        return f"(|{', '.join(heads)}| {inner.expression(ty.result)})"
    name = scope.name("g")
    return f"{{ def {name}({', '.join(heads)}) = {inner.expression(ty.result)}; {name} }}"


def call(scope: Scope, callee: str, ty: Function) -> str:
    scope.inside(ty.depth)
    return f"{callee}({', '.join(scope.expression(parameter) for parameter in ty.parameters)})"


@production(object, 12)
def call_of_variable(scope: Scope, ty: Type) -> str | None:
    functions = (variable for variable in scope.variables if isinstance(variable.type, Function))
    found = [f for f in functions if fits(f.type.result, ty) and f.type.depth <= max(scope.room, 0)]
    if not found:
        return None
    function = scope.recent(found)
    return call(scope, function.text, function.type)


@production(object, 1.5)
def call_of_expression(scope: Scope, ty: Type) -> str | None:
    if has_function(ty):
        return None
    function = scope.some_function(ty)
    return call(scope, scope.expression(function), function)


@dataclass
class Header:
    """The start of a function: the scope of its body, and its parameters and result in its own terms."""

    scope: Scope
    name: str
    parameters: list[Variable]
    declared: list[str]
    result: Type
    is_local: bool

    def definition(self, body: str, name: str = "", first: str = "") -> str:
        result = f" -> {annotation(self.result, with_bounds=True)}" if self.scope.chance(0.3) else ""
        return f"def {name or self.name}({first}{', '.join(self.declared)}){result} = {body}"

    def around(self, definitions: list[str], use: str) -> str:
        if self.is_local:
            return f"{{ {''.join(f'{text}; ' for text in definitions)}{use} }}"
        self.scope.draft.definitions.append(optional("".join(f"{text}\n" for text in definitions)))
        return use


def header(scope: Scope, parameters: list[Type], result: Type, may_be_local: bool = True) -> Header | None:
    """A top-level function knows only its parameters, so each bound that it needs must be one of theirs."""
    names = [scope.name("v") for _ in parameters]
    declared = [
        f"{name}: {annotation(ty)}" if scope.chance(0.5) else name for name, ty in zip(names, parameters, strict=True)
    ]
    is_local = may_be_local and scope.chance(0.3)
    own: dict[Dim, Dim] = {}
    for place, (name, ty) in enumerate(zip(names, parameters, strict=True)):
        if isinstance(ty, Array) and not is_local:
            is_named = scope.chance(0.5)
            for axis, dim in enumerate(ty.dims):
                if dim and dim not in own and not dim.is_constant:
                    lo = "0" if dim.lo == "0" else scope.name("l")
                    own[dim] = (
                        Dim.between(lo, scope.name("h"), dim.least) if is_named else Dim.of(name, axis, dim.least)
                    )
            if is_named:
                dims = tuple(dim and own.get(dim, dim) for dim in ty.dims)
                declared[place] = f"{name}: {annotation(Array(dims, ''), with_bounds=True)}{annotation(ty.element)}"
    if not is_local and any(
        not dim.is_constant and dim not in own for ty in [*parameters, result] for dim in dims_in(ty)
    ):
        return None
    inner = body_scope(scope if is_local else Scope(scope.draft, scope.room, scope.fuel), scope.room)
    variables = []
    for name, ty in zip(names, parameters, strict=True):
        inner = inner.bind(name, rename(ty, own))
        variables.append(Variable(name, rename(ty, own)))
    name = scope.name("g") if is_local else f"{scope.name('f')}_{scope.draft.seed}"
    return Header(inner, name, variables, declared, rename(result, own), is_local)


def some_parameters(scope: Scope, result: Type) -> list[Type]:
    arrays = [part for part in parts(result) if isinstance(part, Array)][:2]
    return [*(scope.some_type() for _ in range(scope.number(0 if arrays else 1, 2))), *arrays]


def some_statement(scope: Scope) -> tuple[Scope, str]:
    return statement(scope) if scope.chance(0.3) else (scope, "")


@production(object, 5)
def new_function(scope: Scope, ty: Type) -> str | None:
    parameters = some_parameters(scope, ty)
    head = header(scope, parameters, ty)
    if not head:
        return None
    inner, statements = some_statement(head.scope)
    definition = head.definition(f"{{ {statements}{inner.expression(head.result)} }}")
    if not head.is_local:
        own = Function(tuple(parameter.type for parameter in head.parameters), head.result, scope.room)
        scope.draft.functions.append(Variable(head.name, own))
    return head.around([definition], call(scope.small(), head.name, Function(tuple(parameters), ty)))


@production(object, 8)
def known_function(scope: Scope, ty: Type) -> str | None:
    """Calls a top-level function again, with whatever bounds it can take."""
    found = [function for function in scope.draft.functions if function.type.depth <= scope.room]
    if not found:
        return None
    function = scope.recent(found)
    given = dict(zip(dims_in(function.type.result), dims_in(ty), strict=False))
    dims = {own: own if own.is_constant else given.get(own) or scope.some_dim() for own in dims_in(function.type)}
    if any(dim.least < own.least or (own.lo == "0" != dim.lo) for own, dim in dims.items()):
        return None
    instance = rename(function.type, dims)
    assert isinstance(instance, Function)
    return call(scope.small(), function.text, replace(instance, depth=0)) if fits(instance.result, ty) else None


@production(object, 4, loops=1)
def recursion(scope: Scope, ty: Type) -> str | None:
    """Counts through a dimension, by tail calls or not, in one function or between two."""
    state, member = carried(scope, ty)
    parameters = [*some_parameters(scope, state)[:2], state]
    head = None if has_function(state) else header(scope, parameters, state)
    if not head:
        return None
    pairs = zip(parameters, head.parameters, strict=True)
    spans = [pair for a, b in pairs if isinstance(a, Array) for pair in zip(a.known, b.type.known, strict=True)]
    outer, dim = scope.pick(spans) if spans else (Dim.sized("3", 3),) * 2
    index = scope.name("i")
    start, done, step = scope.pick(
        [(outer.lo, f"{index} >= {dim.hi}", "+"), (f"{outer.hi} - 1", f"{index} < {dim.lo}", "-")]
    )
    names = [head.name, f"{head.name}_twin"] if scope.chance(0.25) else [head.name]
    *others, last = head.parameters
    definitions = []
    for name, callee in zip(names, reversed(names), strict=True):
        inner, statements = some_statement(head.scope.inside().bind_index(Index(index, dim)))
        changed = (
            inner.small().expression(p.type) if scope.chance(0.3) and not has_function(p.type) else p.text
            for p in others
        )
        again = f"{callee}({', '.join([f'{index} {step} 1', *changed, inner.expression(last.type)])})"
        if scope.chance(0.35):
            value = scope.name("v")
            again = f"let {value} = {again}; {inner.bind(value, head.result).expression(head.result)}"
        base = last.text if scope.chance(0.7) else head.scope.small().expression(head.result)
        definitions.append(head.definition(f"if {done} then {base} else {{ {statements}{again} }}", name, f"{index}, "))
    arguments = ", ".join(scope.small().expression(parameter) for parameter in parameters)
    return head.around(definitions, f"{head.name}({start}, {arguments}){member}")


@production(object, 2.5, loops=1)
def divide_and_conquer(scope: Scope, ty: Type) -> str | None:
    """Gives an array with the bounds of its argument, or a scalar."""
    array = ty if isinstance(ty, Array) else scope.some_array()
    if not isinstance(ty, Array | str) or any(not dim.is_constant for dim in dims_in(array.element)):
        return None
    axis, other = scope.number(0, len(array.dims) - 1), scope.some_type()
    if any(not dim.is_constant for dim in dims_in(other)):
        other = Array((None,), scope.some_scalar())
    loose = Array((None,) * len(array.dims), array.element)
    head = header(scope, [other, loose], ty if isinstance(ty, str) else loose, may_be_local=False)
    assert head
    extra, whole = head.parameters[0].text, head.scope.variables[-1]
    dim = whole.type.dims[axis]
    base = head.scope.inside().expression(ty if isinstance(ty, str) else whole.type)
    _, statements, halves = partition(
        head.scope, whole, axis, dim.at(scope.pick([f"{dim.size} // 2", f"({dim.size} + 2) // 3"]))
    )
    first, second = (f"{head.name}({extra}, {half.text})" for half in halves)
    joined = operator(scope, ty, first, second) if isinstance(ty, str) else f"combine({first}, {second}, {axis})"
    definition = head.definition(f"if {dim.size} <= {scope.number(1, 3)} then {base} else {{ {statements}{joined} }}")
    return head.around([definition], call(scope.small(), head.name, Function((other, array), ty)))


def is_observable(ty: Type) -> bool:
    """Whether it is a function whose result can leave an entry."""
    return isinstance(ty, Function) and not has_function(ty.result)
