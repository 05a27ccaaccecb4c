"""The decorators that compile kernels, and the disk cache that keeps them compiled.

Kernels release the GIL and run on ordinary threads: numba's own parallel layers are unsafe under fork and
under concurrent calls.
Helpers can be called only from kernels.

The cache is numba's with two changes. It goes stale when a module that a kernel draws on changes, where
numba watches only the kernel's own file and would keep running an old copy of a helper. And it can be read
from a read-only folder, or do without one, where numba raises at import.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, codegen, compiler
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile `function` on its first call. It may allocate arrays."""
    return _compile(function)


def lean_kernel(function: F) -> F:
    """Compile a kernel that allocates nothing and returns no array, and so need not count references."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a small helper that allocates nothing into each kernel that calls it."""
    return _helper(function, forceinline=True)


def subroutine(function: F) -> F:
    """As `inline`, for a helper that is too large to copy into every place that calls it."""
    return _helper(function, forceinline=False)


def without_dispatch(function: F, *examples: Any) -> F:
    """A kernel for arguments typed as `examples` are. It skips the microseconds of choosing by type."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


def has_compiled() -> bool:
    """Whether this process has needed a kernel that was not in the cache."""
    return _Cache.missed


def _dispatcher(function: F, **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if not numba.config.DISABLE_JIT:
        # numba would compile the function again for each constant that another kernel passes it.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: template(
            tuple(map(numba.types.unliteral, args)), kws
        )
    return dispatcher


def _compile(function: F, **options: bool) -> F:
    dispatcher = _dispatcher(function, **options)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


def _helper(function: F, forceinline: bool) -> F:
    options = {"no_cpython_wrapper": True, "_nrt": False, "pipeline_class": _HelperCompiler}
    return cast(F, _dispatcher(function, forceinline=forceinline, **options))


class _HelperLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A helper is optimized and turned to machine code as part of each kernel, so neither is done before."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.library = _HelperLibrary(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # numba tells compiled functions apart by their entry points, which must be distinct built-ins.
        compiled = compiled._replace(entry_point=[None].index)
        state.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        return compiled


@functools.cache
def _source(module: str) -> bytes:
    path = getattr(sys.modules.get(module), "__file__", None)
    return Path(path).read_bytes() if path and os.path.isfile(path) else b""


@functools.cache
def _stamp(module: str) -> str:
    """A digest of `module` and of every hopsketch module that it imports, directly or not."""
    found, pending = {module}, [module]
    while pending:
        text = _source(pending.pop()).decode()
        for package, names in re.findall(r"^from (hopsketch[\w.]*) import (\([^)]*|.*)", text, re.M):
            is_package = hasattr(sys.modules.get(package), "__path__")
            imported = (
                {f"{package}.{name}" for name in re.findall(r"\w+", names)} if is_package else {package}
            )
            pending += imported - found
            found |= imported
    return hashlib.sha256(b"".join(_source(name) for name in sorted(found))).hexdigest()


@functools.cache
def _folder(package_folder: str) -> str:
    """The first writable cache folder, unless an earlier one already holds compiled kernels."""
    subfolder = caching._CacheLocator.get_suitable_cache_subpath(os.path.join(package_folder, "_"))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    choices = [os.path.join(package_folder, "__pycache__"), os.path.join(home, "hopsketch", subfolder)]
    if numba.config.CACHE_DIR:
        choices.insert(0, os.path.join(numba.config.CACHE_DIR, subfolder))
    for choice in choices:
        with contextlib.suppress(OSError):
            os.makedirs(choice, exist_ok=True)
        if os.access(choice, os.W_OK) or any(Path(choice).glob("*.nbi")):
            return choice
    return choices[0]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], path: str) -> None:
        self._module = function.__module__
        self._py_file = path

    @classmethod
    def from_function(cls, function: Callable[..., Any], path: str) -> "_Locator":
        return cls(function, path)

    def get_cache_path(self) -> str:
        return _folder(os.path.dirname(os.path.abspath(self._py_file)))

    def get_source_stamp(self) -> str:
        return _stamp(self._module)

    def get_disambiguator(self) -> str:
        return "kernel"


class _Impl(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Impl
    missed = False

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first import all that compiling needs, which takes most of a second.
        rtsys.initialize(context)
        with contextlib.suppress(OSError):
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        _Cache.missed = True
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)
