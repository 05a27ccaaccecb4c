"""Machine-level helpers for kernels: typed views of raw addresses, unaligned loads, prefetch, bit tricks.

None of them checks bounds. A kernel checks any address that it derives from a file before using it here.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.extending import intrinsic

Pointer = Any  # indexed like an array
Struct = Any  # fields are attributes

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def _operation(result: Any, arity: int, emit: Callable[..., Any]) -> Any:
    """An intrinsic over 64-bit integers whose code is `emit(builder, result type, *arguments)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = emit(builder, context.get_value_type(result), *arguments)
        return context.get_dummy_value() if result is types.void else value

    typed = result(*[types.int64] * arity), generate
    return intrinsic((lambda _, a: typed) if arity == 1 else (lambda _, a, b: typed))


def _reinterpret(builder: Any, kind: Any, address: Any) -> Any:
    return builder.inttoptr(address, kind)


def pointer_to(dtype: Any) -> Callable[[int], Pointer]:
    """A kernel function that views an address as an aligned array of `dtype`."""
    return cast(Any, _operation(types.CPointer(from_dtype(np.dtype(dtype))), 1, _reinterpret))  # type: ignore[no-any-return]


def struct_at(dtype: np.dtype[Any]) -> Callable[[int], Struct]:
    """A kernel function that views an address as one structure of `dtype`."""
    return cast(Any, _operation(from_dtype(dtype), 1, _reinterpret))  # type: ignore[no-any-return]


def _loader(bits: int) -> Any:
    def emit(builder: Any, _: Any, address: Any) -> Any:
        value = builder.load(builder.inttoptr(address, ir.IntType(bits).as_pointer()), align=1)
        return value if bits == 64 else builder.zext(value, _I64)

    return _operation(types.int64, 1, emit)


def _store(builder: Any, _: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, _I64.as_pointer()), align=1)


def _prefetch(builder: Any, _: Any, address: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_I8.as_pointer(), _I32, _I32, _I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.inttoptr(address, _I8.as_pointer()), _I32(0), _I32(3), _I32(1)])


as_u8, as_i32, as_u32, as_i64 = map(pointer_to, (np.uint8, np.int32, np.uint32, np.int64))

widen: Callable[[Any], int] = _operation(types.int64, 1, lambda b, _, x: x)  # any integer as an int64

# Little-endian, at any alignment, and always an int64: numba turns mixed signed and unsigned sums to floats.
load8: Callable[[int], int] = _loader(8)
load16: Callable[[int], int] = _loader(16)
load32: Callable[[int], int] = _loader(32)
load64: Callable[[int], int] = _loader(64)
store64: Callable[[int, int], None] = _operation(types.void, 2, _store)
prefetch: Callable[[int], None] = _operation(types.void, 1, _prefetch)

shift_right: Callable[[int, int], int] = _operation(types.int64, 2, lambda b, _, x, n: b.lshr(x, n))
times: Callable[[int, int], int] = _operation(types.int64, 2, lambda b, _, x, y: b.mul(x, y))  # wraps
lowest_bit: Callable[[int], int] = _operation(types.int64, 1, lambda b, _, x: b.cttz(x, ir.IntType(1)(0)))
highest_bit: Callable[[int], int] = _operation(
    types.int64, 1, lambda b, _, x: b.sub(_I64(63), b.ctlz(x, ir.IntType(1)(0)))
)
count_bits: Callable[[int], int] = _operation(types.int64, 1, lambda b, _, x: b.ctpop(x))


def address_of(array: np.ndarray[Any, Any]) -> int:
    """Where an array's data starts. The caller keeps the array alive while a kernel uses the address."""
    return int(array.ctypes.data)


@intrinsic  # type: ignore[untyped-decorator]
def _start_of(_: Any, buffer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(context.make_array(buffer)(context, builder, arguments[0]).data, _I64)

    return types.int64(buffer), generate


start_of: Callable[[Any], int] = _start_of  # `address_of` inside a kernel, for an array or bytes


def struct(*fields: str) -> np.dtype[Any]:
    """A structure of int64 fields. Kernels take one by address, which is far cheaper than many arrays."""
    return np.dtype([(field, np.int64) for field in fields], align=True)


class Pinned:
    """One structure in memory, which keeps alive the arrays and structures that its fields point to."""

    def __init__(self, dtype: np.dtype[Any], **fields: "int | np.ndarray[Any, Any] | Pinned") -> None:
        self.fields = fields
        self.cell = np.zeros(1, dtype)
        self.address = address_of(self.cell)
        for name, value in fields.items():
            if isinstance(value, Pinned):
                self.cell[name] = value.address
            else:
                self.cell[name] = address_of(value) if isinstance(value, np.ndarray) else value
