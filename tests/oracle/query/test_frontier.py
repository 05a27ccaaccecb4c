"""The radix heap against `heapq`, within the room that it asks for."""

import heapq

import numba
import numpy as np
import pytest

from hopsketch.native.memory import as_i64, start_of
from hopsketch.query import frontier

POP, GUARD = -1, -7


@numba.njit
def play(steps, cells, keys, values, foreseen):
    """A step is `POP`, or how far above the last key to push its own position."""
    queue = as_i64(start_of(cells))
    frontier.clear(queue)
    for at, step in enumerate(steps):
        if step == POP:
            keys[at], values[at] = frontier.least(queue), frontier.pop(queue)
            foreseen[at] = frontier.upcoming(queue, 12)
        else:
            keys[at] = frontier.last_key(queue) + step
            frontier.push(queue, keys[at], at)


@pytest.mark.parametrize("bits", [1, 4, 20, 50])
@pytest.mark.parametrize("most", [1, 2, 15, 16, 70, 2000])
def test_keys_come_out_in_order(bits, most):
    random, steps, size = np.random.default_rng([bits, most]), [], 0
    for wanted in [most, *random.integers(most + 1, size=8), most, 0]:
        gaps = random.integers(1 << random.integers(bits + 1, size=max(wanted - size, 0)))
        steps, size = steps + gaps.tolist() + [POP] * (size - wanted), wanted
    cells = np.full(frontier.words_for(most) + 64, GUARD)
    keys, values, foreseen = np.zeros((3, len(steps)), np.int64)
    play(np.array(steps), cells, keys, values, foreseen)
    assert (cells[-64:] == GUARD).all()
    heap, waiting = [], set()
    for at, step in enumerate(steps):
        if step == POP:
            assert keys[at] == heapq.heappop(heap) == keys[values[at]]
            waiting.remove(values[at])
            assert foreseen[at] == -1 or foreseen[at] in waiting
            if steps[at + 1 : at + 13] == [POP] * 12 and keys[at + 12] == keys[at]:
                assert foreseen[at] == values[at + 12]
        else:
            heapq.heappush(heap, keys[at])
            waiting.add(at)
