"""What the catalogue says about a kernel and about its group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

from inputs import Argument

HOME = Path(__file__).resolve().parent


class Peer(Enum):
    GCC = "gcc"
    CLANG = "clang"
    SEQUENTIAL_CLANG = "sequential-clang"
    POLLY = "polly"
    FIRST_ORDER = "first-order"  # the entry `first_order` of the same Tessera program
    NUMPY = "numpy"
    NUMBA = "numba"


@dataclass(frozen=True)
class Group:
    name: str
    folder: str
    rivals: tuple[Peer, ...]  # the best of these sets the ratio; other peers are shown beside it
    threads: int | None = None  # overrides --threads
    has_numba: bool = False


@dataclass(frozen=True)
class Kernel:
    group: Group
    name: str
    arguments: Callable[..., Sequence[Argument]]  # from the sizes
    sizes: tuple[int, ...]
    tiny_sizes: tuple[int, ...]
    results: int = 1
    tolerance: float = 1e-9  # relative to the largest magnitude in a result
    outliers: float = 0.0  # the share of elements that may differ, where rounding is chaotic
    numpy: Callable[..., Any] | None = None

    @property
    def id(self) -> str:
        return f"{self.group.name}/{self.name}"

    @property
    def peers(self) -> list[Peer]:
        extras = [Peer.NUMPY] * (self.numpy is not None) + [Peer.NUMBA] * self.group.has_numba
        return list(dict.fromkeys([*self.group.rivals, *extras]))

    def source(self, extension: str) -> Path:
        return HOME / "kernels" / self.group.folder / f"{self.name}.{extension}"
