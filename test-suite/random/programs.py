"""Whole programs: a seed gives an entry, the functions that it calls, and arguments to run it on."""

import re
from dataclasses import dataclass, replace
from random import Random

import functions  # noqa: F401 (registers productions, as the next does)
import kernels  # noqa: F401
from arrays import comprehension
from control import statement
from failures import some_risk
from model import FLOATS, INTEGERS, Array, Dim, Tuple, Type, annotation, has_function
from scalars import scalar_value
from scope import PRODUCTIONS, Draft, Scope
from shrink import optional, plain, without_dead_code

# Every entry starts with these: two sizes, of which `m` may be 0, a small offset, and any integer.
SIZES = ["n", "m", "k", "w"]
N, M = Dim.sized("n", 2), Dim.sized("m")
# About how many instances the deepest nest has: enough for vectors, and enough for threads and tiles.
MEDIUM_WORK, LARGE_WORK = 250, 500_000
LARGEST_SIZE = 100_000


@dataclass(frozen=True)
class Program:
    seed: int
    # With the marks of `shrink`.
    marked: str
    parameter_types: list[str]
    runs: list[list[str]]
    # Only optimised code treats these differently. The large ones would take `eval` too long.
    medium_runs: list[list[str]]
    large_runs: list[list[str]]
    failures: set[str]
    # Whether its result may change without `--strict-fp`.
    rounds: bool

    @property
    def entry(self) -> str:
        return f"p{self.seed}"

    @property
    def source(self) -> str:
        return plain(self.marked)


def some_scope(seed: int) -> Scope:
    random = Random(seed)
    scalars = ["i64"] * 2 + random.choices([*INTEGERS, "i64", "bool", *FLOATS, "f64"], k=random.randint(0, 2))
    rules = sorted(PRODUCTIONS, key=lambda rule: (rule.write.__name__, rule.weight))
    weights = [(rule, rule.weight * (1 if rule.is_leaf else random.choice([0, 0.5, 1, 1, 3]))) for rule in rules]
    room = random.choice([1, 2, 2, 2, 3, 3, 3, 4])
    draft = Draft(seed, random, scalars, [pair for pair in weights if pair[1]], 0, room)
    dims = [N, N, *random.sample([N, M, M, Dim("k", "(k + n)", "n", 2), Dim("1", "(m + 1)", "m")], 2)]
    scope = Scope(draft, room, fuel=3, dims=tuple(dims))
    for name in reversed(SIZES):
        scope = scope.bind(name, "i64")
    return scope


def argument(scope: Scope, ty: Type, sizes: dict[str, int]) -> str:
    if isinstance(ty, Tuple):
        return f"({','.join(argument(scope, member, sizes) for member in ty.members)})"
    if isinstance(ty, Array):
        first, *rest = ty.dims
        inner = Array(tuple(rest), ty.element) if rest else ty.element
        count = sizes[first.size] if first else scope.number(0, 3)
        return f"[{','.join(argument(scope, inner, sizes) for _ in range(count))}]"
    assert isinstance(ty, str)
    return scalar_value(scope, ty, edges=0.04)


def some_input(scope: Scope) -> Type:
    """The command line cannot give bounds that start elsewhere than at 0, or an empty first dimension to a matrix."""
    scalar = scope.some_scalar()
    vectors = [Array((N,), scalar)] * 3 + [Array((M,), scalar), Array((N,), Tuple((scalar, "i64")))]
    deeper = [Array((N, N), scalar)] * 2 + [Array((N, M), scalar), Array((N,), Array((None,), scalar))]
    return scope.pick(vectors + deeper * (scope.room > 1))


def result(scope: Scope, body: str) -> list[str]:
    """Most of what nothing else uses, and some of what is used, which keeps old arrays alive."""
    members = []
    for variable in scope.variables:
        if variable.text in SIZES or "." in variable.text:
            continue
        is_used = len(re.findall(rf"\b{variable.text}\b", body)) > 1
        if has_function(variable.type) or not scope.chance(0.25 if is_used else 0.95):
            continue
        members.append(variable.text)
        if isinstance(variable.type, Array) and scope.chance(0.2):
            members.append(f"lower({variable.text}, {scope.number(0, len(variable.type.dims) - 1)})")
    return members


def generate(seed: int) -> Program:
    scope = some_scope(seed)
    draft, lines = scope.draft, []
    inputs, may_be_large = {}, scope.chance(0.3)
    for _ in range(scope.number(1, 2)):
        name, ty = scope.name("v"), some_input(scope)
        if may_be_large or scope.chance(0.25):
            ty = scope.some_array()
            draft.expressions_left = 4
            lines.append(optional(f"let {name} = {comprehension(scope.small(), ty)}; "))
        else:
            inputs[name] = ty
            scope.inside(len(ty.dims) if isinstance(ty, Array) else 0)
        scope = scope.bind(name, ty)
    for _ in range(scope.pick([1, 2, 2, 3])):
        draft.expressions_left = scope.pick([5, 8, 14])
        scope, line = statement(replace(scope, fuel=scope.number(2, 4)))
        lines.append(line)
    declared = [f"{name}: {annotation(ty, with_bounds=scope.chance(0.7))}" for name, ty in inputs.items()]
    members = result(scope, plain(" ".join(declared + lines)))
    draft.expressions_left = 5
    members += [
        functions.call(scope.small(), v.text, v.type) for v in scope.variables if functions.is_observable(v.type)
    ]
    failures: set[str] = set()
    for _ in range(scope.pick([0] * 10 + [1, 1, 2])):
        text, codes = some_risk(replace(scope, fuel=1))
        members.append(text)
        failures |= codes
    lines.append(f"(n, m{''.join(optional(f', {member}') for member in members)})")
    parameters = ", ".join([f"{name}: i64" for name in SIZES] + declared)
    requires = scope.pick(["", "", " requires n >= 2 and m >= 0"])
    body = "".join(f"\n  {line}" for line in lines)
    marked = f"{''.join(draft.definitions)}entry p{seed}({parameters}){requires} = {{{body}\n}}\n"
    if scope.chance(0.85):
        marked = without_dead_code(marked)

    def arguments(n: int, m: int) -> list[str]:
        offset, wild = scope.pick([0, 0, 1, 1, 2, -1, -3, 5]), scalar_value(scope, "i64", edges=0.4)
        return [str(n), str(m), str(offset), wild, *(argument(scope, ty, {"n": n, "m": m}) for ty in inputs.values())]

    def size_for(work: int) -> int:
        most = min(max(round(work ** (1 / max(scope.room - draft.least_room, 1))), 6), LARGEST_SIZE)
        return scope.number(most * 2 // 3, most)

    runs = [arguments(scope.number(2, 3), scope.number(0, 1)), arguments(scope.number(3, 5), scope.number(2, 5))]
    medium = [arguments(size_for(MEDIUM_WORK), size_for(MEDIUM_WORK))]
    large = [arguments(size_for(LARGE_WORK), size_for(LARGE_WORK))] if may_be_large else []
    types = ["i64"] * len(SIZES) + [annotation(ty) for ty in inputs.values()]
    return Program(seed, marked, types, runs, medium, large, failures, rounds=any(ty in FLOATS for ty in draft.scalars))
