"""A bit for each arc, row or node, in bytes that kernels may read eight at a time."""

import numpy as np
from numpy.typing import NDArray

from hopsketch.native.jit import inline
from hopsketch.native.memory import Address, as_u8, load8
from hopsketch.storage.record import PADDING

Bits = NDArray[np.uint8]
CHUNK = 2**18  # bits that Python works on at once, so that it needs little memory beside them


def no_bits(count: int) -> Bits:
    return np.zeros(count // 8 + 1 + PADDING, np.uint8)


def put_bits(bits: Bits, first: int, flags: NDArray[np.bool_]) -> None:
    """`first` is a multiple of 8."""
    packed = np.packbits(flags, bitorder="little")
    bits[first // 8 : first // 8 + len(packed)] = packed


@inline
def bit_at(bits: Address, at: int) -> int:
    return load8(bits + (at >> 3)) >> (at & 7) & 1


@inline
def set_bit(bits: Address, at: int, value: int) -> None:
    """Of a bit that is 0."""
    as_u8(bits)[at >> 3] |= value << (at & 7)
