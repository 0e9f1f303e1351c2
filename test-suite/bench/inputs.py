"""Seeded input arrays, made once and kept as `.npy` files."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array = NDArray[Any]
Sizes = ParamSpec("Sizes")


@dataclass(frozen=True)
class Recipe:
    name: str
    make: Callable[[Generator], Array]


Argument = Recipe | int | float


def recipe(make: Callable[Concatenate[Generator, Sizes], Array]) -> Callable[Sizes, Recipe]:
    """Defers a maker of arrays until the cache is found to lack its result."""

    def deferred(*args: Sizes.args, **kwargs: Sizes.kwargs) -> Recipe:
        name = "-".join(map(str, [make.__name__, *args, *kwargs.values()]))
        return Recipe(name, lambda random: make(random, *args, **kwargs))

    return deferred


def command_line(arguments: Sequence[Argument], cache: Path) -> list[str]:
    """The arguments as an executable takes them. An array's position seeds it, so equal shapes differ."""
    version = zlib.crc32(Path(__file__).read_bytes())
    cache.mkdir(parents=True, exist_ok=True)
    words = []
    for position, argument in enumerate(arguments):
        if not isinstance(argument, Recipe):
            words.append(repr(argument))
            continue
        path = cache / f"{argument.name}.{position}.{version:08x}.npy"
        if not path.exists():
            partial = cache / "partial.npy"
            np.save(partial, np.ascontiguousarray(argument.make(np.random.default_rng(position))))
            partial.replace(path)
        words.append(str(path))
    return words


@recipe
def uniform(random: Generator, *shape: int, dtype: str = "float64") -> Array:
    return random.random(shape).astype(dtype, copy=False)


@recipe
def integers(random: Generator, low: int, high: int, *shape: int, dtype: str = "int64") -> Array:
    values: Array = random.integers(low, high, shape, dtype=np.dtype(dtype))
    return values


@recipe
def dominant(random: Generator, n: int) -> Array:
    """Symmetric and diagonally dominant, so every factorisation is stable without pivoting."""
    half = random.random((n, n))
    return (half + half.T) / 2 + n * np.eye(n)


@recipe
def row_starts(random: Generator, rows: int, stored: int) -> Array:
    """Cuts `stored` entries into rows of uneven length."""
    return np.concatenate([[0], np.cumsum(random.multinomial(stored, np.full(rows, 1 / rows)))])


@recipe
def banded_columns(random: Generator, rows: int, stored: int) -> Array:
    """Columns scattered around the diagonal, as in the matrix of a mesh."""
    diagonal = np.arange(stored) * rows // stored
    return ((diagonal + random.integers(-2000, 2000, stored)) % rows).astype(np.int32)


@recipe
def autocorrelation(_random: Generator, n: int) -> Array:
    """Convex and falling, so its Toeplitz matrix is positive definite."""
    return 0.5 / np.arange(2, n + 2)
