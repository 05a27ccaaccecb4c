"""Structures of 64-bit fields. A kernel takes one by its address, which is far cheaper than many arrays."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from hopsketch.native.intrinsics import I64, view
from hopsketch.native.memory import Address, address_of


class Struct:
    """A subclass only declares its fields, each an `int` or an `Address`, in their order in memory."""


S = TypeVar("S", bound=Struct, covariant=True)


def dtype_of(kind: type[Struct]) -> np.dtype[Any]:
    return np.dtype([(field, np.int64) for field in kind.__annotations__], align=True)


def struct_at(kind: type[S]) -> Callable[[Address], S]:
    """A kernel function that views an address as one structure of this kind."""
    return cast(Callable[[Address], S], view(dtype_of(kind), many=False))


@intrinsic  # type: ignore[untyped-decorator]
def _address_of_struct(_: Any, structure: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], I64)

    return types.int64(structure), generate


address_of_struct: Callable[[Struct], Address] = _address_of_struct  # undoes `struct_at`, inside a kernel


class Pinned(Generic[S]):
    """One structure in memory, which keeps alive the arrays and structures that its fields point to.

    Fields that are not given, or are `None`, hold zero.
    """

    def __init__(self, kind: type[S], **fields: "Value") -> None:
        self._kind, self._kept = kind, fields
        self._fill(np.zeros(len(kind.__annotations__), np.int64), fields)

    def replace(self, **fields: "Value") -> "Pinned[S]":
        """A copy in which some fields differ."""
        copy: Pinned[S] = Pinned.__new__(Pinned)
        copy._kind, copy._kept = self._kind, self._kept | fields
        copy._fill(self._words.copy(), fields)
        return copy

    def _fill(self, words: np.ndarray[Any, Any], fields: dict[str, "Value"]) -> None:
        self._words, self.address, positions = words, address_of(words), _positions(cast(Any, self._kind))
        for name, value in fields.items():
            if isinstance(value, Pinned):
                words[positions[name]] = value.address
            else:
                words[positions[name]] = address_of(value) if isinstance(value, np.ndarray) else value or 0

    def array(self, field: str) -> np.ndarray[Any, Any]:
        """The array that a field was given."""
        return cast(np.ndarray[Any, Any], self._kept[field])

    @cached_property
    def fields(self) -> S:
        """For Python code to read and set."""
        return cast(S, _as_ctype(cast(Any, self._kind)).from_buffer(self._words))


Value = int | np.ndarray[Any, Any] | Pinned[Struct] | None


@cache
def _as_ctype(kind: type[Struct]) -> Any:
    """Its fields are ten times quicker to reach than those of a numpy record."""
    return np.ctypeslib.as_ctypes_type(dtype_of(kind))


@cache
def _positions(kind: type[Struct]) -> dict[str, int]:
    return {field: at for at, field in enumerate(kind.__annotations__)}
