"""The decorators that compile kernels.

Kernels release the GIL and run on ordinary threads: numba's own parallel layers are unsafe under fork and
under concurrent calls. Helpers can be called only from kernels.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import codegen, compiler
from numba.extending import intrinsic

from hopsketch.native.cache import KernelCache
from hopsketch.native.intrinsics import I64
from hopsketch.native.memory import Address
from hopsketch.native.structs import Struct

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


def noinline(function: F) -> F:
    """As `inline`, for a helper that is too large to copy into every place that calls it."""
    return _helper(function, forceinline=False)


def callback(function: Callable[[Address], None]) -> Callable[[Address], None]:
    """A lean kernel that other kernels `call` at its `entry_of`, with one structure for all it needs."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=False, no_cpython_wrapper=True)


@functools.cache
def entry_of(function: Any) -> Address:
    """Compile or load a `callback`, and give the address of its machine code."""
    function.compile((numba.int64,))
    compiled = function.overloads[numba.int64,]
    return Address(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name))


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, entry: Any, structure: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [I64]).as_pointer())
        builder.call(function, [builder.ptrtoint(arguments[1], I64)])
        return context.get_dummy_value()

    return numba.void(numba.int64, structure), generate


call: Callable[[Address, Struct], None] = _call


def without_dispatch(function: F, *examples: Any) -> F:
    """A kernel for arguments typed as `examples` are. It skips the microseconds of choosing by type."""
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


def _dispatcher(function: F, **options: Any) -> Any:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **{"no_cfunc_wrapper": True} | options)(function)
    # numba would compile the function again for each constant that another kernel passes it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(numba.types.unliteral, args)), kws)
    return dispatcher


def _compile(function: F, **options: bool) -> F:
    dispatcher = _dispatcher(function, **options)
    dispatcher._cache = KernelCache(dispatcher, _dispatcher)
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
