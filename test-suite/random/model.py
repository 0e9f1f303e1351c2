"""The generator's types. Unlike the language's they hold bounds, so that a program stays within them by design."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

INTEGERS = {
    "u8": (0, 2**8 - 1),
    "i32": (-(2**31), 2**31 - 1),
    "u32": (0, 2**32 - 1),
    "i64": (-(2**63), 2**63 - 1),
    "u64": (0, 2**64 - 1),
}
FLOATS = ("f32", "f64")


def plus(term: str, offset: int) -> str:
    if term.lstrip("-").isdigit():
        return str(int(term) + offset)
    return f"({term} {'+' if offset > 0 else '-'} {abs(offset)})" if offset else term


@dataclass(frozen=True)
class Dim:
    """The bounds `lo..hi`, as source text. When the program runs, `size` is `hi - lo` and at least `least`."""

    lo: str
    hi: str
    size: str
    least: int = 0

    @staticmethod
    def sized(size: str, least: int = 0) -> Dim:
        return Dim("0", size, size, least)

    @staticmethod
    def between(lo: str, hi: str, least: int = 0) -> Dim:
        return Dim(lo, hi, hi if lo == "0" else f"({hi} - {lo})", least)

    @staticmethod
    def of(array: str, axis: int, least: int = 0) -> Dim:
        operands = f"{array}, {axis}" if axis else array
        return Dim(f"lower({operands})", f"upper({operands})", f"len({operands})", least)

    @property
    def is_constant(self) -> bool:
        return self.lo == "0" and self.size.isdigit()

    def at(self, distance: str) -> str:
        return distance if self.lo == "0" else f"({self.lo} + {distance})"

    def mirror(self, index: str) -> str:
        return f"({self.at(plus(self.hi, -1))} - {index})"

    def __str__(self) -> str:
        return f"{self.lo}..{self.hi}"


@dataclass(frozen=True)
class Tuple:
    members: tuple[Type, ...]


@dataclass(frozen=True)
class Array:
    """A dimension of `None` may have any bounds."""

    dims: tuple[Dim | None, ...]
    element: Type

    @property
    def known(self) -> list[Dim]:
        return [dim for dim in self.dims if dim]

    @property
    def is_exact(self) -> bool:
        return all(self.dims)

    def with_dim(self, axis: int, dim: Dim | None) -> Array:
        return replace(self, dims=(*self.dims[:axis], dim, *self.dims[axis + 1 :]))


@dataclass(frozen=True)
class Function:
    """A call nests at most `depth` loops."""

    parameters: tuple[Type, ...]
    result: Type
    depth: int = 0


Type = str | Tuple | Array | Function


def is_number(ty: Type) -> bool:
    return ty in INTEGERS or ty in FLOATS


def parts(ty: Type) -> Iterator[Type]:
    """The type and all that are within it."""
    yield ty
    match ty:
        case Tuple(members):
            inner = members
        case Array(_, element):
            inner = (element,)
        case Function(parameters, result):
            inner = (*parameters, result)
        case _:
            inner = ()
    for part in inner:
        yield from parts(part)


def dims_in(ty: Type) -> list[Dim]:
    return [dim for part in parts(ty) if isinstance(part, Array) for dim in part.known]


def has_function(ty: Type) -> bool:
    return any(isinstance(part, Function) for part in parts(ty))


def fits(ty: Type, wanted: Type) -> bool:
    if isinstance(ty, Array) and isinstance(wanted, Array) and len(ty.dims) == len(wanted.dims):
        return all(b in (None, a) for a, b in zip(ty.dims, wanted.dims, strict=True)) and fits(
            ty.element, wanted.element
        )
    if isinstance(ty, Tuple) and isinstance(wanted, Tuple) and len(ty.members) == len(wanted.members):
        return all(map(fits, ty.members, wanted.members))
    return ty == wanted


def rename(ty: Type, dims: Mapping[Dim, Dim]) -> Type:
    match ty:
        case Tuple(members):
            return Tuple(tuple(rename(member, dims) for member in members))
        case Array(own, element):
            return Array(tuple(dim and dims.get(dim, dim) for dim in own), rename(element, dims))
        case Function(parameters, result, depth):
            return Function(tuple(rename(parameter, dims) for parameter in parameters), rename(result, dims), depth)
    return ty


def annotation(ty: Type, with_bounds: bool = False) -> str:
    match ty:
        case Tuple(members):
            return f"({', '.join(annotation(member, with_bounds) for member in members)})"
        case Array(dims, element):
            sizes = ((dim.hi if dim.lo == "0" else str(dim)) if dim and with_bounds else "_" for dim in dims)
            return f"[{', '.join(sizes)}]{annotation(element, with_bounds)}"
        case Function(parameters, result):
            return f"fn({', '.join(map(annotation, parameters))}) -> {annotation(result)}"
    return ty


def simplest(ty: Type) -> str:
    """A value of the type. No two types have the same text."""
    match ty:
        case Tuple(members):
            return f"({', '.join(map(simplest, members))})"
        case Array(dims, element):
            ranges = (f"z{'z' * axis} in {dim or '0..=1'}" for axis, dim in enumerate(dims))
            return f"[{simplest(element)} for {', '.join(ranges)}]"
        case Function(parameters, result):
            names = (f"z{'z' * place}: {annotation(parameter)}" for place, parameter in enumerate(parameters))
            return f"(|{', '.join(names)}| {simplest(result)})"
    return {"bool": "true", "i64": "1", "f64": "1.0"}.get(ty, f"{ty}(1)")
