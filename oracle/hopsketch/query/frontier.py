"""The queue of Dijkstra's algorithm, in which no key goes in below the last one that came out.

It is a radix heap (Ahuja, Mehlhorn, Orlin and Tarjan, 1990), several times quicker here than a binary one.
Invariant: an item is in the list numbered by the highest bit in which its key differs from `last_key`, and in
list 0 if they are equal. Of the items that go straight into list 0, the newest comes out first.

A list is a stack of blocks of items, so that a queue too large for the cache is still read mostly in order.
The caller owns the storage: `words_for(items)` int64s, which `clear` prepares.
"""

from hopsketch.native.bits import highest_bit, lowest_bit
from hopsketch.native.jit import inline, noinline
from hopsketch.native.memory import Pointer

# `_FILLED` has a bit for each list that is not empty.
_LAST_KEY, _SIZE, _FILLED, _FREE, _END, _HEADS = range(6)
# A block starts at a multiple of its size, with where the block below it ends, or 0. A key and a value for
# each item follow. A list's head is where its items end.
_BLOCK, _FIRST_BLOCK, _ITEM = 32, 96, 2


def words_for(items: int) -> int:
    return _FIRST_BLOCK + _BLOCK * (items // (_BLOCK // _ITEM - 1) + min(items, 65) + 1)


@inline
def clear(queue: Pointer) -> None:
    queue[_LAST_KEY] = queue[_SIZE] = queue[_FILLED] = queue[_FREE] = 0
    queue[_END] = _FIRST_BLOCK


@inline
def size(queue: Pointer) -> int:
    return queue[_SIZE]


@inline
def last_key(queue: Pointer) -> int:
    """What `least` last gave."""
    return queue[_LAST_KEY]


@inline
def push(queue: Pointer, key: int, value: int) -> None:
    queue[_SIZE] += 1
    _file(queue, max(key, queue[_LAST_KEY]), value)


@inline
def least(queue: Pointer) -> int:
    """The least key of a queue that is not empty. It becomes the last key."""
    if not queue[_FILLED] & 1:
        _redistribute(queue)
    return queue[_LAST_KEY]


@inline
def pop(queue: Pointer) -> int:
    """Remove an item of the key that `least` just gave, and return its value."""
    item = queue[_HEADS] - _ITEM
    queue[_HEADS] = _below(queue, item)
    queue[_FILLED] ^= queue[_HEADS] == 0
    queue[_SIZE] -= 1
    return queue[item + 1]


@inline
def upcoming(queue: Pointer, ahead: int) -> int:
    """After a `pop`, the value that is likely to be `ahead` pops away, up to 15, or -1. For prefetching."""
    if not queue[_HEADS]:
        return -1
    block, item = (queue[_HEADS] - 1) & -_BLOCK, queue[_HEADS] - _ITEM * ahead
    if item > block:
        return queue[item + 1]
    return queue[queue[block] + item - block - 1] if queue[block] else -1


@inline
def _below(queue: Pointer, item: int) -> int:
    """Where a list ends without this last item. A block that is left empty is freed."""
    if item & (_BLOCK - 1) != _ITEM:
        return item
    block = item - _ITEM
    end, queue[block], queue[_FREE] = queue[block], queue[_FREE], block
    return end


@inline
def _file(queue: Pointer, key: int, value: int) -> None:
    number = highest_bit(key ^ queue[_LAST_KEY]) + 1
    item = queue[_HEADS + number] & -(queue[_FILLED] >> number & 1)
    if not item & (_BLOCK - 1):
        block = queue[_FREE]
        if block:
            queue[_FREE] = queue[block]
        else:
            block, queue[_END] = queue[_END], queue[_END] + _BLOCK
        queue[block], item = item, block + _ITEM
    queue[item], queue[item + 1], queue[_HEADS + number] = key, value, item + _ITEM
    queue[_FILLED] |= 1 << number


@noinline
def _redistribute(queue: Pointer) -> None:
    """The lowest list holds the least key. With that as `last_key`, all its items fall into lower lists."""
    number = lowest_bit(queue[_FILLED])
    end = head = queue[_HEADS + number]
    key = queue[end - _ITEM]
    if end & (_BLOCK - 1) == 2 * _ITEM and not queue[end - 2 * _ITEM]:  # one item, as is usual on roads
        queue[_LAST_KEY], queue[_FILLED], queue[_HEADS] = key, queue[_FILLED] ^ 1 << number | 1, head
        return
    while end:
        block = (end - 1) & -_BLOCK
        for item in range(block + _ITEM, end, _ITEM):
            key = min(key, queue[item])
        end = queue[block]
    queue[_LAST_KEY], queue[_FILLED], end = key, queue[_FILLED] ^ 1 << number, head
    while end:
        key, value = queue[end - _ITEM], queue[end - 1]
        end = _below(queue, end - _ITEM)
        _file(queue, key, value)
