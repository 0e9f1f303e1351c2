"""What the generator knows at a place in a program, and the choice of an expression for that place.

A *production* writes one form of expression for a wanted type, or gives `None` if it cannot. What it writes must end,
must not fail, and must be safe to follow with a subscript.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from random import Random
from typing import Any, TypeVar

from model import FLOATS, INTEGERS, Array, Dim, Function, Tuple, Type, fits, plus, simplest
from shrink import replaceable

T = TypeVar("T")
Writer = Callable[["Scope", Any], str | None]


@dataclass(frozen=True)
class Production:
    write: Writer
    kind: type
    weight: float
    # How many loops it puts around its operands.
    loops: int
    is_leaf: bool


PRODUCTIONS: list[Production] = []


def production(kind: type, weight: float, loops: int = 0, is_leaf: bool = False) -> Callable[[Writer], Writer]:
    def register(write: Writer) -> Writer:
        PRODUCTIONS.append(Production(write, kind, weight, loops, is_leaf))
        return write

    return register


@dataclass(frozen=True)
class Variable:
    text: str
    type: Any


@dataclass(frozen=True)
class Index:
    """All from `name - below` to `name + above` lie in `dim`."""

    name: str
    dim: Dim
    below: int = 0
    above: int = 0


@dataclass
class Draft:
    """What belongs to the whole of a program while it is written."""

    seed: int
    random: Random
    scalars: list[str]
    # Each program favours some productions and lacks others, which finds more than one even mixture does.
    productions: list[tuple[Production, float]]
    expressions_left: int
    least_room: int
    names: int = 0
    used: set[str] = field(default_factory=set)
    definitions: list[str] = field(default_factory=list)
    functions: list[Variable] = field(default_factory=list)


@dataclass(frozen=True)
class Scope:
    draft: Draft
    # How many more loops may be nested here, and how many more expressions.
    room: int
    fuel: int
    variables: tuple[Variable, ...] = ()
    indices: tuple[Index, ...] = ()
    dims: tuple[Dim, ...] = ()
    repeats: bool = False

    def chance(self, probability: float) -> bool:
        return self.draft.random.random() < probability

    def pick(self, choices: Sequence[T]) -> T:
        return self.draft.random.choice(choices)

    def number(self, least: int, most: int) -> int:
        return self.draft.random.randint(least, most)

    def recent(self, choices: Sequence[T]) -> T:
        """Favours the last, so that values flow on from one statement to the next."""
        return choices[-1] if self.chance(0.45) else self.pick(choices[-3:] if self.chance(0.5) else choices)

    def use(self, variables: Sequence[Variable]) -> Variable:
        """Favours one that has no use yet, since dead code tests little."""
        unused = [variable for variable in variables if variable.text not in self.draft.used]
        chosen = self.recent(unused if unused and self.chance(0.6) else variables)
        self.draft.used.add(chosen.text)
        return chosen

    def name(self, letter: str) -> str:
        # `i32` and `i64` are taken.
        self.draft.names += 1 + (self.draft.names + 1 in (32, 64))
        return f"{letter}{self.draft.names}"

    def bind(self, text: str, ty: Type) -> Scope:
        """The new variable is the last. Those of its bounds that were unknown are now known as its own."""
        scope = self
        if isinstance(ty, Tuple):
            for place, member in enumerate(ty.members):
                scope = scope.bind(f"{text}.{place}", member)
        elif isinstance(ty, Array):
            ty = Array(tuple(dim or Dim.of(text, axis) for axis, dim in enumerate(ty.dims)), ty.element)
            scope = replace(scope, dims=(*scope.dims, *ty.known))
        return replace(scope, variables=(*scope.variables, Variable(text, ty)))

    def bind_index(self, index: Index) -> Scope:
        return replace(self.bind(index.name, "i64"), indices=(*self.indices, index))

    def inside(self, loops: int = 1) -> Scope:
        self.draft.least_room = min(self.draft.least_room, self.room - loops)
        return replace(self, room=self.room - loops, repeats=True)

    def small(self) -> Scope:
        return replace(self, fuel=min(self.fuel, self.number(0, 1)))

    def matching(self, ty: Type) -> list[Variable]:
        return [variable for variable in self.variables if fits(variable.type, ty)]

    def arrays(self, wanted: Callable[[Array], bool] = lambda _: True) -> list[Variable]:
        return [variable for variable in self.variables if isinstance(variable.type, Array) and wanted(variable.type)]

    def expression(self, ty: Type) -> str:
        self.draft.expressions_left -= 1
        is_leaf = self.fuel <= 0 or self.draft.expressions_left <= 0
        inner = replace(self, fuel=self.fuel - 1)
        choices = [
            (rule, weight)
            for rule, weight in self.draft.productions
            if isinstance(ty, rule.kind) and rule.loops <= max(self.room, 0) and (rule.is_leaf or not is_leaf)
        ]
        # The weights of leaves are for when nothing else is allowed.
        weights = [weight / 3 if rule.is_leaf else weight for rule, weight in choices]
        while True:
            [at] = self.draft.random.choices(range(len(choices)), weights)
            text = choices[at][0].write(inner, ty)
            if text is not None:
                return replaceable(text, simplest(ty))
            del choices[at], weights[at]

    def named(self, ty: Type, use: Callable[[Scope, Variable], str | None]) -> str | None:
        """What `use` writes with a variable of the type, which is defined first if need be."""
        found = self.matching(ty)
        if found and self.chance(0.8):
            return use(self, self.use(found))
        name = self.name("v")
        scope = self.bind(name, ty)
        value, body = self.expression(ty), use(scope, scope.variables[-1])
        return body and f"{{ let {name} = {value}; {body} }}"

    def subscript(self, dim: Dim) -> str | None:
        """An index within the bounds, unless they may be empty."""
        near = [index for index in self.indices if index.dim.size == dim.size]
        if near and self.chance(0.9):
            index = self.recent(near)
            text = plus(index.name, self.number(-index.below, index.above))
            text = text if index.dim == dim else dim.at(f"({text} - {index.dim.lo})")
            if self.chance(0.8):
                return text
            moved = plus(text, self.pick([-2, -1, 1, 2]))
            return self.pick(
                [
                    dim.mirror(text),
                    f"min(max({moved}, {dim.lo}), {plus(dim.hi, -1)})",
                    dim.at(f"{moved} % {dim.size}"),
                    dim.at(f"({text} - {dim.lo}) // 2"),
                ]
            )
        if not near and not dim.least:
            return None
        if self.chance(0.35) and self.fuel > -2:
            return dim.at(f"{self.small().expression('i64')} % {dim.size}")
        distance = self.number(0, max(dim.least - 1, 0))
        return plus(dim.lo, distance) if self.chance(0.6) else plus(dim.hi, -1 - distance)

    def subscripts(self, dims: Sequence[Dim]) -> str | None:
        found = [self.subscript(dim) for dim in dims]
        return ", ".join(filter(None, found)) if all(found) else None

    def cut(self, dim: Dim) -> str:
        """A place from `lo` to `hi`, both included, in a form that the prover follows."""
        if self.chance(0.4):
            return dim.at(f"{dim.size} // 2")
        return f"min(max({self.small().expression('i64')}, {dim.lo}), {dim.hi})"

    def some_dim(self) -> Dim:
        if self.dims and self.chance(0.88):
            return self.recent(self.dims)
        size = self.pick([0, 1, 2, 3, 3, 4, 5])
        return Dim.sized(str(size), size)

    def some_scalar(self) -> str:
        return self.pick(self.draft.scalars)

    def some_integer(self) -> str:
        return self.pick([ty for ty in self.draft.scalars if ty in INTEGERS])

    def some_number(self) -> str:
        return self.pick([ty for ty in self.draft.scalars if ty in INTEGERS or ty in FLOATS])

    def some_array(self, nesting: int = 0) -> Array:
        found = self.arrays()
        if found and not nesting and self.chance(0.65):
            return self.recent(found).type
        rank = min(self.pick([1, 1, 1, 1, 2, 2, 2, 3]), max(self.room - nesting, 1))
        dims = tuple(None if self.chance(0.5 if nesting else 0.15) else self.some_dim() for _ in range(rank))
        element: Type = self.some_scalar()
        if rank + nesting < self.room and self.chance(0.3):
            element = self.some_array(nesting + rank)
        if self.chance(0.1):
            element = Tuple((element, self.some_scalar()))
        return Array(dims, element)

    def some_function(self, result: Type) -> Function:
        parameters = [result] if self.chance(0.6) else []
        if not parameters or self.chance(0.4):
            parameters.append(self.some_scalar() if self.chance(0.6) else self.some_array())
        return Function(tuple(parameters), result, self.number(0, max(self.room - 1, 0)))

    def some_type(self) -> Type:
        draw = self.draft.random.random()
        if draw < 0.62:
            return self.some_array()
        if draw < 0.82:
            return self.some_scalar()
        if draw < 0.92:
            return Tuple((self.some_array(), self.some_type()))
        return self.some_function(self.some_array() if self.chance(0.5) else self.some_scalar())
