"""Read and write `kernels.txt`, which declares every kernel with each set of argument types that it takes.

A line `USES: module.kernel(types)` declares one variant of a kernel, and a line `Name = module.Class(types)`
names the type of a named tuple. Types are spelled as in numba, and a tuple of types is the type of a tuple.
A structured dtype is `record(aligned, field=type, ...)`.
"""

import ast
import functools
import pkgutil
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numba
import numpy as np
from numba import types

from hopsketch.native.cache import KernelCache

TABLE = Path(__file__).with_name("kernels.txt")

# Reading a table of edges; a build and a first distance, without weights and with them; editing; an `Index`;
# a server's own kernels; and those that only some graphs, the analyses or a cluster need.
Use = Literal["read", "hops", "weights", "edits", "questions", "service", "other"]
USES: tuple[Use, ...] = get_args(Use)

_BYTES = numba.typeof(b"")
_HEADING = """\
# Every kernel, with each set of argument types that it is compiled for, after the uses that need it.
# `make kernels` rewrites this file. See "Declare a kernel" in CONTRIBUTING.md.
"""


class OutdatedError(Exception):
    """A line of the table does not fit the source."""


class Variant(NamedTuple):
    """A kernel with one set of argument types."""

    cache: KernelCache
    signature: tuple[Any, ...]


class Line(NamedTuple):
    uses: frozenset[str]
    call: str
    named_types: Mapping[str, str]

    @property
    def kernel(self) -> str:
        return self.call.partition("(")[0]

    def variant(self) -> Variant:
        """Imports the kernel's module."""
        call = _parse(self.call)
        dispatcher = _resolve(call.func)
        cache = getattr(dispatcher, "_cache", None)
        if not isinstance(cache, KernelCache) or cache.kernel != self.kernel:
            raise OutdatedError(f"{self.kernel} is not a kernel")
        if len(call.args) != dispatcher.py_func.__code__.co_argcount:
            raise OutdatedError(f"{self.kernel} does not take {len(call.args)} arguments")
        return Variant(cache, tuple(map(self._type, call.args)))

    def _type(self, node: ast.expr) -> Any:
        match node:
            case ast.Name("bytes"):
                return _BYTES
            case ast.Name(name) if name in self.named_types:
                return self._type(_parse(self.named_types[name]))
            case ast.Name(name):
                return getattr(types, name)
            case ast.Tuple(members):
                return types.BaseTuple.from_types(list(map(self._type, members)))
            case ast.Subscript(element, index):
                axes = index.elts if isinstance(index, ast.Tuple) else [index]
                steps = [1 if isinstance(axis, ast.Slice) and axis.step else None for axis in axes]
                slices = tuple(slice(None, None, step) for step in steps)
                return self._type(element)[slices if len(slices) > 1 else slices[0]]
            case ast.Call(ast.Name("readonly"), [array]):
                return self._type(array).copy(readonly=True)
            case ast.Call(ast.Name("record"), [ast.Constant(aligned)], fields):
                dtype = [(field.arg, ast.unparse(field.value)) for field in fields]
                return numba.from_dtype(np.dtype(dtype, align=bool(aligned)))
            case ast.Call(ast.Name("omitted"), [default]):
                return types.Omitted(ast.literal_eval(default))
            case ast.Call(name, members):
                kind = _resolve(name)
                if len(members) != len(getattr(kind, "_fields", ())):
                    raise OutdatedError(f"{ast.unparse(name)} does not have {len(members)} fields")
                return types.BaseTuple.from_types(list(map(self._type, members)), kind)
        raise OutdatedError(f"{ast.unparse(node)} is not a type")


def _parse(call: str) -> ast.Call:
    node = ast.parse(call, mode="eval").body
    assert isinstance(node, ast.Call)
    return node


def _resolve(name: ast.expr) -> Any:
    try:
        return pkgutil.resolve_name(":".join(ast.unparse(name).rsplit(".", 1)))
    except (AttributeError, ImportError) as error:
        raise OutdatedError(f"{ast.unparse(name)} cannot be imported: {error}") from None


@functools.cache
def declared() -> list[Line]:
    return read_table(TABLE.read_text())


def read_table(text: str) -> list[Line]:
    rows = [row for row in text.splitlines() if row and not row.startswith("#")]
    named_types = dict(row.split(" = ") for row in rows if " = " in row)
    parts = (row.split(": ", 1) for row in rows if " = " not in row)
    return [Line(frozenset(uses.split()), call, named_types) for uses, call in parts]


def write_table(uses_of: Mapping[Variant, Iterable[str]]) -> str:
    by_class: dict[str, set[Any]] = defaultdict(set)
    for variant in uses_of:
        for kind in _named_tuples_in(variant.signature):
            by_class[kind.instance_class.__name__].add(kind)
    names = {
        kind: f"{name}_{number}" if len(kinds) > 1 else name
        for name, kinds in by_class.items()
        for number, kind in enumerate(sorted(kinds, key=lambda kind: (_class_of(kind), str(kind))), 1)
    }

    def listed(members: Iterable[Any]) -> str:
        return ", ".join(map(spell, members))

    def spell(kind: Any) -> str:
        if kind in names:
            return names[kind]
        if kind == _BYTES:
            return "bytes"
        if isinstance(kind, types.BaseTuple):
            return f"({listed(kind)}{',' * (len(kind) == 1)})"
        if isinstance(kind, types.Omitted):
            return f"omitted({kind.value!r})"
        if isinstance(kind, types.Record):
            return f"record({kind.aligned}, {', '.join(f'{name}={field}' for name, field in kind.members)})"
        if isinstance(kind, types.Array):
            contiguous = {"C": kind.ndim - 1, "F": 0}.get(kind.layout)
            axes = ", ".join("::1" if axis == contiguous else ":" for axis in range(kind.ndim))
            return (
                f"{spell(kind.dtype)}[{axes}]" if kind.mutable else f"readonly({spell(kind.dtype)}[{axes}])"
            )
        return "boolean" if kind == types.boolean else str(kind)

    definitions = sorted(f"{name} = {_class_of(kind)}({listed(kind)})" for kind, name in names.items())
    calls = {f"{cache.kernel}({listed(signature)})": uses for (cache, signature), uses in uses_of.items()}
    rows = [f"{' '.join(use for use in USES if use in calls[call])}: {call}" for call in sorted(calls)]
    return "\n".join([_HEADING, *definitions, "", *rows, ""])


def _named_tuples_in(members: Iterable[Any]) -> Iterable[Any]:
    for kind in members:
        if isinstance(kind, types.BaseNamedTuple):
            yield kind
        if isinstance(kind, types.BaseTuple):
            yield from _named_tuples_in(kind)


def _class_of(kind: Any) -> str:
    return f"{kind.instance_class.__module__}.{kind.instance_class.__qualname__}"
