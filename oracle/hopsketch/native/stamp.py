"""A digest of all that a kernel's machine code depends on, and of nothing else.

It covers the kernel's bytecode, without docstrings or line numbers, and whatever that reaches through
globals, closures and default arguments: constants, helpers, other kernels, named tuples, enums, and
intrinsics with the functions that emit their code. It is read from the objects in memory, since an upgrade
may replace the files under a running process. A value of a kind that is not known here is an error, and is
never passed over.
"""

import builtins
import dis
import enum
import hashlib
import inspect
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.typing import Signature

# What these define is known by its name alone, since the cache keeps their versions apart.
_LIBRARIES = {"builtins", "math", "_operator", "typing", "numpy", "numba", "llvmlite"}
_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice)
_CALLING_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR
_CONSTANT_OPERATIONS = frozenset(dis.hasconst)


class UnknownDependencyError(TypeError):
    """A kernel uses something whose changes the stamp could not see."""


class Stamper:
    """Gives stamps. It reads each function once, so later changes to that function's globals go unseen."""

    def __init__(self) -> None:
        self._read: dict[Any, tuple[str, list[Any]]] = {}

    def stamp(self, *roots: Any) -> str:
        reached: list[Any] = []
        parts = [_describe(roots, reached)]
        numbers = self._numbered(reached)  # Functions may call each other in a cycle, so they go by number.
        parts.append(str([numbers[item] for item in reached]))
        for digest, uses in map(self._definition, numbers):
            parts.append(f"{digest}{[numbers[used] for used in uses]}")
        return _digest("".join(parts))[:16]

    def code_size(self, kernel: Any) -> int:
        """Bytes of bytecode in a kernel and all that it calls, as a guide to how long it takes to compile."""
        called = (item for item in self._numbered([kernel]) if isinstance(item, Dispatcher))
        return sum(len(item.py_func.__code__.co_code) for item in called)

    def _numbered(self, first: list[Any]) -> dict[Any, int]:
        """All the functions and classes that these reach, in breadth-first order."""
        queue = list(dict.fromkeys(first))
        numbers = {item: number for number, item in enumerate(queue)}
        for item in queue:
            for used in self._definition(item)[1]:
                if used not in numbers:
                    numbers[used] = len(queue)
                    queue.append(used)
        return numbers

    def _definition(self, item: Any) -> tuple[str, list[Any]]:
        if item not in self._read:
            uses: list[Any] = []
            try:
                self._read[item] = _digest(_describe(_parts_of(item), uses)), uses
            except UnknownDependencyError as error:
                message = f"{_name(item)} uses {error}, which hopsketch.native.stamp cannot follow"
                raise UnknownDependencyError(message) from None
        return self._read[item]


def _parts_of(item: Any) -> tuple[Any, ...]:
    """What defines a kernel, a helper, an intrinsic, a function or a class."""
    if isinstance(item, Dispatcher):
        return item.py_func, sorted(item.targetoptions.items()), item.locals, item._compiler.pipeline_class
    if isinstance(item, _Intrinsic):
        return item._defn, item._prefer_literal, item._ctor_kwargs
    if isinstance(item, FunctionType):
        code = _read_code(item.__code__)
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        values = [_look_up(names, item.__globals__) for names in code.globals]
        return _name(item), code.digest, values, cells, item.__defaults__, item.__kwdefaults__
    if issubclass(item, enum.Enum):
        members = {name: member.value for name, member in item.__members__.items()}
        return _name(item), issubclass(item, int), members
    if issubclass(item, tuple) and hasattr(item, "_fields"):
        return _name(item), item._fields, item._field_defaults
    if issubclass(item, BaseException):
        return (_name(item),)
    members = {
        name: member
        for name, member in vars(item).items()
        if not name.startswith(("__", "_abc_")) or isinstance(member, FunctionType)
    }
    return _name(item), item.__bases__, members, list(inspect.get_annotations(item))


def _describe(value: Any, uses: list[Any]) -> str:
    """`value` as text. A function or a class of our own is left as a gap in the text, and added to `uses`."""
    kind = type(value)
    if kind in _LITERALS:
        return repr(value)
    if kind in (tuple, list):
        return f"{kind.__name__}({','.join([_describe(item, uses) for item in value])})"
    if kind is dict:
        return "dict" + _describe(list(value.items()), uses)
    if kind is frozenset and all(type(item) in _LITERALS for item in value):
        return f"frozenset{sorted(map(repr, value))}"
    if isinstance(value, enum.Enum):
        return "member" + _describe((kind, value.value), uses)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return "named" + _describe((kind, *value), uses)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        layout = value.dtype, value.shape, value.strides
        return kind.__name__ + _describe((*layout, hashlib.sha256(value.tobytes()).hexdigest()), uses)
    if isinstance(value, np.dtype | np.ufunc | ir.Type | ir.Constant):
        return f"{kind.__name__}({value})"
    if isinstance(value, Signature):
        return "signature" + _describe((value.return_type, value.args), uses)
    if isinstance(value, types.Type):  # Its text leaves out the fields of a named tuple, at any depth.
        inner = [vars(value).get(name) for name in ("instance_class", "types", "dtype", "type")]
        function = value.dispatcher if isinstance(value, types.Dispatcher) else None
        return f"type({'' if function else value})" + _describe((*inner, function), uses)
    if isinstance(value, ModuleType) and _is_in_library(value.__name__):
        return f"module({value.__name__})"
    if _is_library_name(value):
        return f"library({_name(value)})"
    if isinstance(value, Dispatcher | _Intrinsic | FunctionType | type):
        uses.append(value)
        return "?"
    raise UnknownDependencyError(f"a value of type {_name(kind)}")


def _is_in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _is_library_name(value: Any) -> bool:
    module, name = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
    return _is_in_library(module) and getattr(sys.modules.get(module), name, None) is value


def _look_up(names: tuple[str, ...], scope: dict[str, Any]) -> Any:
    """The value of a global, or of an attribute of a module that the global names."""
    if names[0] not in scope and not hasattr(builtins, names[0]):
        raise UnknownDependencyError(f"the undefined name {names[0]}")
    value = scope[names[0]] if names[0] in scope else getattr(builtins, names[0])
    for name in names[1:]:
        if not isinstance(value, ModuleType) or _is_in_library(value.__name__):
            break
        value = getattr(value, name)
    return value


class _Code(NamedTuple):
    digest: str
    globals: list[tuple[str, ...]]  # each global that the code loads, followed by the attributes taken of it


_LOAD_GLOBAL, _LOAD_ATTR = dis.opmap["LOAD_GLOBAL"], dis.opmap["LOAD_ATTR"]
_ATTRIBUTE_SHIFT = int(sys.version_info >= (3, 12))  # Since then, the argument's lowest bit is a flag.
_LOAD_ATTRIBUTE = {_LOAD_ATTR, dis.opmap.get("LOAD_METHOD")}
_UNSEEN_LOADS = {dis.opmap["IMPORT_NAME"], dis.opmap["LOAD_NAME"]}


def _read_code(code: CodeType) -> _Code:
    """`dis.get_instructions` would do, but is slow enough to delay the start of every command."""
    parts: list[Any] = [code.co_argcount, code.co_kwonlyargcount, code.co_flags & _CALLING_FLAGS]
    parts += code.co_varnames[: code.co_argcount + code.co_kwonlyargcount], code.co_names
    parts += code.co_cellvars, code.co_freevars, code.co_exceptiontable
    loaded: list[tuple[str, ...]] = []
    in_chain, high = False, 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if not operation:  # room for the interpreter's caches
            continue
        argument, high = high | low, 0
        if operation == dis.EXTENDED_ARG:
            high = argument << 8
            parts.append(operation)
        elif operation in _CONSTANT_OPERATIONS:  # by value, since a docstring shifts the constants' numbers
            constant, in_chain = code.co_consts[argument], False
            if isinstance(constant, CodeType):
                constant, inner = _read_code(constant)
                loaded += inner
            parts += operation, _describe(constant, [])
        elif operation in _UNSEEN_LOADS:
            raise UnknownDependencyError("an import or a class inside a function")
        else:
            parts += operation, argument
            if operation == _LOAD_GLOBAL:
                loaded.append((code.co_names[argument >> 1],))
                in_chain = True
            elif in_chain and operation in _LOAD_ATTRIBUTE:
                loaded[-1] += (code.co_names[argument >> _ATTRIBUTE_SHIFT],)
            else:
                in_chain = False
    return _Code(_digest(repr(parts)), list(dict.fromkeys(loaded)))


def _name(item: Any) -> str:
    return f"{item.__module__}.{item.__qualname__}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
