"""Each thing that `hopsketch.native` assumes of numba and LLVM. After an upgrade, look here first."""

import os
import re
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

import hopsketch
from hopsketch.native import bits, jit, memory, simd
from hopsketch.native.memory import Address, address_of, as_i64
from hopsketch.native.structs import Pinned, Struct, address_of_struct, struct_at


class Pair(Struct):
    cells: Address
    total: int


pair_at = struct_at(Pair)


@jit.inline
def doubled(value):
    return 2 * value


@jit.noinline
def tripled(value):
    return 3 * value


@jit.callback
def add_up(address):
    pair = pair_at(address)
    pair.total = as_i64(pair.cells)[0] + as_i64(pair.cells)[1]


def compiled(function):
    """Without the disk cache, so that the compiler itself is what is tested."""
    return jit._dispatcher(function, _nrt=False)


def test_only_native_imports_the_compilers():
    project = Path(__file__).parents[3]
    users = {
        path.parent.name
        for path in project.glob("*/hopsketch*/**/*.py")
        if re.search(r"^\s*(from|import) (numba|llvmlite)", path.read_text(), re.MULTILINE)
    }
    assert users == {Path(hopsketch.native.__file__).parent.name}


def test_helpers_link_into_kernels_and_compile_once_for_all_constants():
    assert compiled(lambda x: doubled(x) + doubled(1) + doubled(2) + tripled(x) + tripled(5))(10) == 71
    assert doubled.signatures == tripled.signatures == [(numba.int64,)]


def test_a_callback_is_called_by_address_and_changes_its_structure():
    pair = Pinned(Pair, cells=np.array([40, 2]))
    compiled(lambda entry, at: jit.call(entry, pair_at(at)))(jit.entry_of(add_up), pair.address)
    assert pair.fields.total == 42


def test_a_structure_gives_its_address_back_and_a_copy_leaves_it_alone():
    pair = Pinned(Pair, cells=np.array([40, 2]), total=1)
    assert compiled(lambda at: address_of_struct(pair_at(at)))(pair.address) == pair.address
    copy = pair.replace(total=2)
    assert (pair.fields.total, copy.fields.total, copy.fields.cells) == (1, 2, pair.fields.cells)


def test_a_kernel_without_dispatch_takes_bytes_by_address():
    first = jit.without_dispatch(compiled(lambda text: memory.load8(memory.start_of(text))), b"")
    assert not isinstance(first, numba.core.dispatcher.Dispatcher)
    assert first(b"A") == 65


def test_kernels_release_the_gil():
    @jit.kernel
    def wait(flags):
        flags[1] = 1
        turns = 0
        while turns < 10**8 and not np.sum(np.ones(1) * flags[0]):
            turns += 1
        return turns < 10**8

    flags, results = np.zeros(2), []
    thread = threading.Thread(target=lambda: results.append(wait(flags)))
    thread.start()
    while not flags[1] and thread.is_alive():
        os.sched_yield()
    flags[0] = 1
    thread.join()
    assert results == [True]


def test_division_by_zero_raises_nothing():
    assert compiled(lambda x: x // 0)(1) == 0


def test_loads_and_stores_are_little_endian_unsigned_and_unaligned():
    def probe(at):
        memory.prefetch(0)
        memory.store64(at + 1, -2)
        return memory.load8(at + 1), memory.load16(at + 1), memory.load32(at + 3), memory.load64(at + 1)

    data = np.zeros(10, np.uint8)
    assert compiled(probe)(address_of(data)) == (0xFE, 0xFFFE, 0xFFFFFFFF, -2)
    assert data.tolist() == [0, 254, *[255] * 7, 0]


def test_bit_operations_match_pythons():
    def all_of(x):
        found = bits.count_bits(x), bits.lowest_bit(x), bits.highest_bit(x), bits.shift_right(x, 60)
        return found, bits.times(x, 2**62 + 1), bits.is_below(x, 7), bits.widen(np.uint32(x))

    run = compiled(all_of)
    for value in (0, 1, 6, 7, 2**40, -1, -(2**63)):
        unsigned = value % 2**64
        lowest = (unsigned & -unsigned).bit_length() - 1 if value else 64
        wrapped = (value * (2**62 + 1) + 2**63) % 2**64 - 2**63
        found = unsigned.bit_count(), lowest, unsigned.bit_length() - 1, unsigned >> 60
        assert run(value) == (found, wrapped, unsigned < 7, value % 2**32)


def test_simd_rows_match_numpy_and_pass_over_nan():
    random = np.random.default_rng(0)
    best, operands = random.normal(size=(2, 2, simd.LANES))
    operands[1, ::3] = np.nan
    wanted = np.fmin(best[0], operands[1] + 0.5), np.fmax(best[1], 0.25 - operands[1])

    def keep(best, operands):
        simd.keep_least(best, 0, operands, 1, 1.0, 0.5)
        simd.keep_most(best, 1, operands, 1, -1.0, 0.25)

    compiled(keep)(best, operands)
    assert np.array_equal(best, wanted)


@pytest.mark.parametrize("offset", [0, -(2**30)])
def test_simd_gaps_match_numpy(offset):
    left, right = np.random.default_rng(1).integers(2**29, size=(2, simd.GAP_LANES), dtype=np.int32)
    left += offset
    gaps = compiled(lambda a, b: (simd.widest_gap(a, b), simd.widest_gap_either_way(a, b)))
    assert gaps(address_of(left), address_of(right)) == ((left - right).max(), abs(left - right).max())
