"""Productions of scalars: literals at the edges of their types, operators, and reductions."""

from model import FLOATS, INTEGERS, Array, Type, is_number
from ranges import some_filter, some_range
from scope import Scope, Variable, production

FLOAT_EDGES = ["0.0", "-0.0", "nan", "inf", "-inf", "1e-40", "3e38", "0.1", "-1e19", "4294967296.0", "255.5"]
COMPARISONS = ["==", "!=", "<", "<=", ">", ">="]


def scalar_value(scope: Scope, ty: str, edges: float = 0.12) -> str:
    """As an argument on the command line is written."""
    if ty == "bool":
        return scope.pick(["true", "false"])
    if ty in FLOATS:
        return scope.pick(FLOAT_EDGES) if scope.chance(edges) else str(scope.number(-12, 20) / scope.pick([1, 4, 10]))
    least, most = INTEGERS[ty]
    if scope.chance(edges):
        return str(scope.pick([least, least + 1, most, most - 1, most // 2 + 1, min(2**31, most), min(2**32, most)]))
    return str(scope.number(max(least, -4), 9))


@production(str, 3, is_leaf=True)
def literal(scope: Scope, ty: str) -> str:
    text = scalar_value(scope, ty)
    if ty == "u64" and int(text) >= 2**63:
        text = str(int(text) - 2**64)
    if ty in ("bool", "i64", "f64"):
        return f"({text})" if text.startswith("-") else text
    return f"{ty}({text})"


@production(str, 2, is_leaf=True)
def from_index(scope: Scope, ty: str) -> str | None:
    """Makes the elements of an array differ, so that a misplaced one shows."""
    if not scope.indices:
        return None
    terms = " + ".join(f"{index.name} * {scope.pick([1, 2, 3, 7])}" for index in scope.indices[-2:])
    return f"(({terms}) % 3 == 1)" if ty == "bool" else f"{ty}({terms})"


def operator(scope: Scope, ty: str, left: str, right: str) -> str:
    """One that cannot fail."""
    if ty == "bool":
        return f"({left} {scope.pick(['and', 'or', '!=', '=='])} {right})"
    if scope.chance(0.12):
        return f"{scope.pick(['min', 'max'])}({left}, {right})"
    rare = ["/", "/", "%"] if ty in FLOATS else ["&", "|", "^", "^", "<<", ">>"]
    return f"({left} {scope.pick(rare if scope.chance(0.2) else ['+', '+', '+', '-', '*'])} {right})"


@production(str, 14)
def binary(scope: Scope, ty: str) -> str:
    return operator(scope, ty, scope.expression(ty), scope.expression(ty))


@production(str, 2)
def division(scope: Scope, ty: str) -> str | None:
    if ty not in INTEGERS:
        return None
    if scope.chance(0.15):
        return f"({scope.expression(ty)} ** {scope.pick(['0', '2', '3', f'({scope.small().expression(ty)} & 7)'])})"
    constants = ["1", "2", "3", "4", "7", "128"] + ["-1", "-2", "-5"] * (INTEGERS[ty][0] < 0)
    divisor = scope.pick(constants) if scope.chance(0.6) else f"({scope.expression(ty)} | 1)"
    return f"({scope.expression(ty)} {scope.pick(['//', '%'])} {divisor})"


@production(str, 1.5)
def unary(scope: Scope, ty: str) -> str:
    if ty == "bool":
        return f"(not {scope.expression(ty)})"
    if ty in INTEGERS or scope.chance(0.3):
        return f"({scope.pick(['-', 'abs'])}({scope.expression(ty)}))"
    if scope.chance(0.2):
        left, right = scope.expression(ty), scope.pick(["2.0", "0.5", "3.0", "-1.0", scope.expression(ty)])
        return scope.pick([f"atan2({left}, {right})", f"({left} ** {right})"])
    return f"{scope.pick(['sqrt', 'exp', 'log', 'sin', 'cos', 'tan', 'tanh', 'floor', 'ceil'])}({scope.expression(ty)})"


@production(str, 2.5)
def conversion(scope: Scope, ty: str) -> str | None:
    source = scope.some_scalar()
    return f"{ty}({scope.expression(source)})" if ty not in ("bool", source) else None


@production(str, 30, is_leaf=True)
def comparison(scope: Scope, ty: str) -> str | None:
    if ty != "bool":
        return None
    operand = scope.some_number()
    if operand in FLOATS and scope.chance(0.1):
        return f"is_nan({scope.expression(operand)})"
    chain = "".join(f" {scope.pick(COMPARISONS)} {scope.expression(operand)}" for _ in range(1 + scope.chance(0.1)))
    return f"({scope.expression(operand)}{chain})"


@production(str, 1)
def bound(scope: Scope, ty: str) -> str | None:
    if ty != "i64":
        return None
    array = scope.some_array()
    axis = scope.number(0, len(array.dims) - 1)
    return f"{scope.pick(['len', 'lower', 'upper'])}({scope.expression(array)}, {axis})"


@production(str, 4, loops=1)
def reduction_over_generators(scope: Scope, ty: str) -> str:
    inner, generators = some_range(scope)
    if inner.room > 0 and scope.chance(0.25):
        inner, second = some_range(inner)
        generators += f", {second}"
    name = scope.pick(["any", "all"] if ty == "bool" else ["sum", "sum", "sum", "prod"])
    return f"{name}({inner.expression(ty)} for {generators}{some_filter(inner)})"


@production(str, 3, loops=1)
def reduction_of_array(scope: Scope, ty: str) -> str:
    found = scope.arrays(lambda array: array.element == ty)
    array = scope.recent(found).type if found else Array((scope.some_dim(),), ty)
    extremes = ["min", "max"] if all(dim.least for dim in array.known) else []
    name = scope.pick(["any", "all"] if ty == "bool" else ["sum", "sum", "prod", *extremes])
    return f"{name}({scope.expression(array)})"


@production(str, 0.7, loops=1)
def place_of_extreme(scope: Scope, ty: str) -> str | None:
    def use(_: Scope, array: Variable) -> str:
        return f"(if len({array.text}) > 0 then {scope.pick(['argmin', 'argmax'])}({array.text}) else 0)"

    return scope.named(Array((None,), scope.some_number()), use) if ty == "i64" else None


def monoid(scope: Scope, ty: Type) -> str | None:
    """An associative function and its identity, as the first arguments of `reduce` and `scan`."""
    if ty == "bool":
        return scope.pick(["|x, y| x or y, false", "|x, y| x != y, false"])
    if not is_number(ty):
        return None
    choices = [f"|x, y| x * y, {ty}(1)", f"|x, y| x + y, {ty}({'-0.0' if ty in FLOATS else 0})"]
    if ty in FLOATS:
        return scope.pick([*choices, f"max, {ty}(-inf)"])
    return scope.pick([*choices, f"|x, y| x ^ y, {ty}(0)", f"|x, y| if y == 0 then x else y, {ty}(0)"])


@production(str, 1, loops=1)
def fold(scope: Scope, ty: str) -> str:
    array = scope.expression(Array((None,), ty))
    if ty in INTEGERS and scope.chance(0.3):
        # Composes functions `x * a + b`, which do not commute.
        return f"reduce(|f, g| (f.0 * g.0, f.1 * g.0 + g.1), ({ty}(1), {ty}(0)), map(|x| (x | 1, x), {array})).1"
    return f"reduce({monoid(scope, ty)}, {array})"
