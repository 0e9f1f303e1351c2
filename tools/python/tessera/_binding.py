"""Binds a library's entries to Python. The other side is `rt/src/library/python`.

Each generated module and each pickle holds this text and runs it, so neither needs the package. All its copies in one
process use the classes of the first, which is `shared`. It must hold no three single quotes in a row.
"""

import ctypes
import functools
import hashlib
import inspect
import operator
import os
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

if "SOURCE" not in globals():
    with open(__file__, encoding="utf-8") as own_file:
        SOURCE = own_file.read()
NAME = "_tessera_" + hashlib.sha256(SOURCE.encode()).hexdigest()[:16]

# A scalar's type is NumPy's name for it, a tuple's is a list, and an array's is a pair of its rank and element type.
Type = Any
Native = Callable[..., Any]


class Error(Exception):
    """A failure of a Tessera function. `code` is one of the language's, such as "bounds" or "input"."""

    __module__ = "tessera"

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.methodcaller("Error", self.code, str(self)), (Shared(),)


# Libraries from every release raise one class.
globals()["Error"] = vars(sys.modules.setdefault("_tessera", types.ModuleType("_tessera"))).setdefault("Error", Error)


class Shared:
    """Unpickles as `shared`, in a process that may never have heard of Tessera."""

    def __reduce__(self) -> tuple[Any, ...]:
        find = "__import__('sys').modules.get(__name__) or exec(SOURCE, globals()) or shared"
        return eval, (find, {"__name__": NAME, "SOURCE": SOURCE})


def leaves(ty: Type) -> list[Type]:
    return [leaf for member in ty for leaf in leaves(member)] if isinstance(ty, list) else [ty]


def is_nested(ty: Type) -> bool:
    return isinstance(ty, tuple) and any(isinstance(leaf, tuple) for leaf in leaves(ty[1]))


RECORDS: dict[str, np.dtype] = {}


def dtype_of(element: Type) -> np.dtype:
    """An element as C has it. The library tells dtypes by their identity, so each is made once."""
    if isinstance(element, str):
        return np.dtype(getattr(np, element))
    if (key := repr(element)) not in RECORDS:
        fields = [
            (np.int64, 2 + 2 * leaf[0]) if isinstance(leaf, tuple) else dtype_of(leaf) for leaf in leaves(element)
        ]
        RECORDS.setdefault(key, np.dtype([(f"f{index}", field) for index, field in enumerate(fields)], align=True))
    return RECORDS[key]


def split(value: Any, ty: Type) -> list[Any]:
    """A value for each of the type's leaves."""
    if not isinstance(ty, list):
        return [value]
    members: Any = value.item() if isinstance(value, np.void) else value
    if not isinstance(members, tuple | list) or len(members) != len(ty):
        raise ValueError(f"expected a tuple of {len(ty)} members")
    return [leaf for member, part in zip(members, ty, strict=True) for leaf in split(member, part)]


def join(values: Iterator[Any], ty: Type) -> Any:
    return tuple(join(values, member) for member in ty) if isinstance(ty, list) else next(values)


def is_plain(value: Any) -> bool:
    """Whether it is made of Python's own numbers, which take any type of their kind that holds them."""
    while isinstance(value, list | tuple | range):
        if not value:
            return True
        value = value[0]
    return isinstance(value, int | float) and not isinstance(value, np.generic)


def plain_numbers(value: Any, dtype: np.dtype) -> np.ndarray:
    given = np.asarray(value)
    if given.dtype.kind in "fO" and all(isinstance(item, int) for item in np.asarray(value, object).flat):
        # No one type of NumPy's own choice holds these integers.
        given, kind = np.asarray(value, object), "i"
    else:
        kind = given.dtype.kind
    if given.size and kind not in {"b": "b", "f": "biuf"}.get(dtype.kind, "biu"):
        raise ValueError(f"{given.dtype} cannot be cast safely to {dtype}")
    if given.size and dtype.kind in "iu":
        for extreme in int(given.min()), int(given.max()):
            if not np.iinfo(dtype).min <= extreme <= np.iinfo(dtype).max:
                raise ValueError(f"{extreme} does not fit {dtype}")
    with np.errstate(over="raise"):
        return given.astype(dtype)


def numbers(value: Any, rank: int, dtype: np.dtype) -> tuple[np.ndarray, bool]:
    """An array of scalars, and whether it is a new one."""
    if is_plain(value):
        array, is_new = plain_numbers(value, dtype), True
        if array.size == 0 and array.ndim < rank:
            array = array.reshape(array.shape + (0,) * (rank - array.ndim))
    else:
        if np.any(getattr(value, "_mask", False)):
            raise ValueError("some of its elements are masked")
        array = np.asarray(value)
        if not np.can_cast(array.dtype, dtype):
            given = type(value).__name__ if array.dtype == object and array.ndim == 0 else array.dtype
            raise ValueError(f"{given} cannot be cast safely to {dtype}")
        is_new = array.dtype != dtype or not is_addressable(array)
        if is_new:
            array = array.astype(dtype, order="C")
    if array.ndim != rank:
        raise ValueError(f"expected {rank} dimensions, but it has {array.ndim}")
    return array.view(dtype), is_new


def is_addressable(array: np.ndarray) -> bool:
    return array.flags.aligned and all(stride % array.itemsize == 0 for stride in array.strides)


def cells(value: Any, rank: int) -> tuple[list[int], list[Any]]:
    """The shape of the outer `rank` levels of a sequence, and what they hold."""
    shape, level = [], [value]
    for _ in range(rank):
        sizes = {len(row) for row in level}
        if len(sizes) > 1:
            raise ValueError("its rows differ in length")
        shape.append(sizes.pop() if sizes else 0)
        level = [cell for row in level for cell in row]
    return shape, level


def to_array(value: Any, ty: Type, kept: list[np.ndarray]) -> tuple[np.ndarray, bool]:
    """An array as the library takes it, and whether it is a new one. It may point into those that `kept` gains."""
    rank, element = ty
    dtype, members = dtype_of(element), leaves(element)
    if isinstance(element, str):
        return numbers(value, rank, dtype)
    if isinstance(value, np.ndarray) and value.dtype.names and not is_nested(ty):
        if value.dtype == dtype and value.ndim == rank and is_addressable(value):
            return np.asarray(value).view(dtype), False
        if len(value.dtype.names) != len(members):
            raise ValueError(f"expected {len(members)} fields, but it has {len(value.dtype.names)}")
        array = np.zeros(value.shape, dtype)
        for index, (name, member) in enumerate(zip(value.dtype.names, members, strict=True)):
            array[f"f{index}"] = numbers(value[name], rank, dtype_of(member))[0]
        return array, True
    shape, items = cells(value, rank)
    array = np.zeros(len(items), dtype)
    for index, column in enumerate(zip(*(split(item, element) for item in items), strict=True)):
        if isinstance(member := members[index], str):
            array[f"f{index}"] = numbers(column, 1, dtype_of(member))[0]
            continue
        rows = [to_array(row, member, kept)[0] for row in column]
        kept += rows
        array[f"f{index}"] = [(r.ctypes.data, *r.shape, *(step // r.itemsize for step in r.strides), 0) for r in rows]
    return array.reshape(shape), True


def from_leaf(value: Any, ty: Type) -> Any:
    """A nested array becomes lists, whose arrays keep it alive."""
    if not is_nested(ty):
        return value
    members = leaves(ty[1])

    def member(field: Any, leaf: Type) -> Any:
        if isinstance(leaf, str):
            return field
        rank, dtype, words = leaf[0], dtype_of(leaf[1]), field.tolist()
        interface = {
            "version": 3,
            "data": (words[0], False),
            "typestr": f"|V{dtype.itemsize}",
            "shape": tuple(words[1 : 1 + rank]),
            "strides": tuple(step * dtype.itemsize for step in words[1 + rank : -1]),
        }
        return from_leaf(np.asarray(types.SimpleNamespace(__array_interface__=interface, of=value)).view(dtype), leaf)

    def level(items: Any, rank: int) -> Any:
        return [level(item, rank - 1) for item in items] if rank else join(map(member, items, members), ty[1])

    return level(value.tolist(), ty[0])


class Entry(NamedTuple):
    name: str
    # Each one's name in Python, its name in the source, and its type.
    parameters: list[tuple[str, str, Type]]
    result: Type
    halo: tuple[int, ...] | None
    documentation: str


def hint(ty: Type) -> Any:
    if isinstance(ty, str):
        return {"b": bool, "f": float}.get(dtype_of(ty).kind, int)
    if isinstance(ty, list):
        return types.GenericAlias(tuple, tuple(hint(member) for member in ty))
    return list if is_nested(ty) else np.ndarray


class Function:
    """An entry of a Tessera library. Each has a class of its own, whose `__call__` need not pass through Python."""

    def __init__(self, library: "Library", index: int) -> None:
        entry = Entry(*library.entries[index])
        self._library, self._index, self._entry = library, index, entry
        self.__name__ = self.__qualname__ = entry.name
        self.__module__, self.__doc__, self.halo = library.name, entry.documentation, entry.halo
        either, keyword = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        parameters = [inspect.Parameter(name, either, annotation=hint(ty)) for name, _, ty in entry.parameters]
        parameters.append(inspect.Parameter("donate", keyword, default=()))
        self.__signature__ = inspect.Signature(parameters, return_annotation=hint(entry.result))

        # The bits for each parameter's leaves, under both its names.
        self._bits: dict[str, int] = {}
        inputs: list[Type] = []
        for name, original, ty in entry.parameters:
            self._bits[name] = self._bits[original] = (2 ** len(leaves(ty)) - 1 << len(inputs)) % 2**64
            inputs += leaves(ty)
        outputs = leaves(entry.result)
        self._native, direct = library.native(index, inputs + outputs, self._convert_and_call)
        is_flat = len(inputs) == len(entry.parameters) and entry.result in (outputs, outputs[0])
        self._is_direct = is_flat and not any(map(is_nested, inputs + outputs))
        call = direct if self._is_direct else self._convert_and_call
        self.__class__ = type("Function", (Function,), {"__call__": staticmethod(call)})

    def _convert_and_call(self, /, *arguments: Any, donate: str | Iterable[str] = (), **keywords: Any) -> Any:
        donated = self._donated(donate) if donate else 0
        if self._is_direct and not keywords and (result := self._native(arguments, donated)) is not None:
            return result
        if keywords or len(arguments) != len(self._entry.parameters):
            arguments = self._in_order(arguments, keywords)
        kept: list[np.ndarray] = []
        converted: list[Any] = []
        for value, (name, _, ty) in zip(arguments, self._entry.parameters, strict=True):
            try:
                for part, leaf in zip(split(value, ty), leaves(ty), strict=True):
                    if isinstance(leaf, str):
                        converted.append(numbers(part, 0, dtype_of(leaf))[0].item())
                        continue
                    array, is_new = to_array(part, leaf, kept)
                    donated |= (is_new << len(converted)) % 2**64
                    converted.append(array)
            except (TypeError, ValueError, ArithmeticError) as why:
                raise Error("input", f"error[input]: argument `{name}` of `{self.__name__}`: {why}") from None
        result, outputs = self._native(tuple(converted), donated), leaves(self._entry.result)
        assert result is not None, "the library refuses what was converted for it"
        return join(map(from_leaf, result if len(outputs) > 1 else [result], outputs), self._entry.result)

    def _in_order(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[Any, ...]:
        names = {original: name for name, original, _ in self._entry.parameters}
        try:
            return self.__signature__.bind(*arguments, **{names.get(key, key): it for key, it in keywords.items()}).args
        except TypeError as why:
            raise TypeError(f"{self.__name__}(): {why}") from None

    def _donated(self, names: str | Iterable[str]) -> int:
        try:
            if isinstance(names, str):
                return self._bits[names]
            return functools.reduce(operator.or_, (self._bits[name] for name in names), 0)
        except (KeyError, TypeError):
            raise Error("input", f"error[input]: `donate` takes names of parameters, not {names!r}") from None

    def __get__(self, instance: object, owner: type | None = None) -> "Function":
        """With this, `help` and `inspect` take it for a function."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.methodcaller("function", self._index), (self._library,)

    def __dask_tokenize__(self) -> tuple[str, int]:
        return self._library.digest, self._index

    def __repr__(self) -> str:
        return f"<tessera function {self.__module__}.{self.__name__}>"


def open_code(code: bytes, digest: str) -> ctypes.CDLL:
    """Loads a library from its bytes. The loader knows libraries by their paths, so each path spells its digest."""
    spelling = f"{int(digest[:16], 16):064b}".replace("0", "/").replace("1", "./")
    try:
        with open(os.memfd_create("tessera"), "wb") as memory:
            memory.write(code)
            memory.flush()
            return ctypes.CDLL(f"{os.path.realpath('/proc/self')}/fd/{spelling}{memory.fileno()}")
    except (AttributeError, OSError):
        import tempfile

        with tempfile.NamedTemporaryFile(suffix=digest[:16]) as file:
            file.write(code)
            file.flush()
            return ctypes.CDLL(file.name)


class Library:
    """Compiled code. If it cannot run here, it fails when it is called: a pool's worker dies if unpickling fails."""

    def __init__(self, digest: str, code: bytes, name: str, architecture: str, symbol: str, entries: list[Any]) -> None:
        self.digest, self.name, self.entries = digest, name, entries
        self._state = code, name, architecture, symbol, entries
        self._functions: dict[int, Function] = {}
        self._obstacle = ""
        if (here := os.uname().machine) != architecture:
            self._obstacle = f"this processor cannot run the library: it is {here}, and the code is for {architecture}"
            return
        try:
            prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_size_t, ctypes.py_object)
            self._bind = prototype((symbol, open_code(code, digest)))
        except OSError as why:
            self._obstacle = f"this machine cannot load the library `{name}`: {why}"

    def function(self, index: int) -> Function:
        return self._functions.get(index) or self._functions.setdefault(index, Function(self, index))

    def native(self, index: int, signature: list[Type], converter: Native) -> tuple[Native, Native]:
        def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
            raise Error("input", f"error[input]: {self._obstacle}")

        if self._obstacle:
            return refuse, refuse
        core = sys.modules.get("numpy._core._multiarray_umath") or sys.modules["numpy.core._multiarray_umath"]
        exact = [hint(leaf) if isinstance(leaf, str) else dtype_of(leaf[1]) for leaf in signature]
        return self._bind(index, (object.__basicsize__, core._ARRAY_API, None, converter, Error, *exact))

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.methodcaller("restore", self.digest, *self._state), (Shared(),)


LIBRARIES: dict[str, Library] = {}


def restore(digest: str, *state: Any) -> Library:
    return LIBRARIES.get(digest) or LIBRARIES.setdefault(digest, Library(digest, *state))


def load(module: dict[str, Any], name: str, architecture: str, symbol: str, seal: str, entries: list[Any]) -> Library:
    """Opens the library that lies beside a generated module, and gives the module its `Error`."""
    folder, file_name = os.path.split(os.path.realpath(module["__file__"]))
    path = os.path.join(folder, f"lib{name}.so")
    try:
        with open(path, "rb") as file:
            code = file.read()
    except OSError as why:
        raise ImportError(f"{file_name} needs {path}: {why.strerror}") from None
    if seal.encode() not in code:
        raise ImportError(f"{file_name} and {path} come from different builds; run `tessera build --lib` again")
    module["Error"] = Error
    return restore(hashlib.sha256(code).hexdigest(), code, name, architecture, symbol, entries)


shared: Any = types.ModuleType(NAME)
shared.Error, shared.load, shared.restore = Error, load, restore
shared = sys.modules.setdefault(NAME, shared)
