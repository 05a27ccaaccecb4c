"""Multi-source Dijkstra, compiled: what `bfs.nearest_seeds` gives, for a weighted graph."""

import numpy as np
from numpy.typing import NDArray

from hopsketch.malloc import reserved
from hopsketch.native.bits import widen
from hopsketch.native.jit import lean_kernel
from hopsketch.native.memory import Integers, as_i64, prefetch, start_of
from hopsketch.query import frontier
from hopsketch_builder.graph.arcs import Adjacency, Nodes, prefetch_arcs

_UNREACHED = 2**62


def nearest_seeds(along: Adjacency, seeds: Nodes) -> tuple[Integers, Nodes]:
    """Of two seeds equally near, the earlier one wins, at weight 0 too."""
    distances, nearest = np.full(along.nodes, _UNREACHED), np.zeros(along.nodes, np.int32)
    cells = reserved(frontier.words_for(len(along.targets) + 2 * along.nodes))
    _spread(along, seeds.astype(np.int32), distances, nearest, np.zeros(along.nodes, np.bool_), cells)
    distances[distances == _UNREACHED] = -1
    return distances, nearest


@lean_kernel
def _spread(
    along: Adjacency,
    seeds: Nodes,
    distances: Integers,
    nearest: Nodes,
    done: NDArray[np.bool_],
    cells: Integers,
) -> None:
    """A node that is done is queued again only when an arc of weight zero brings it an earlier seed."""
    (offsets, targets, weights), queue = along, as_i64(start_of(cells))
    last = np.uint64(len(targets) - 1)
    frontier.clear(queue)
    for position in range(len(seeds) - 1, -1, -1):
        distances[seeds[position]], nearest[seeds[position]] = 0, position
        frontier.push(queue, 0, widen(seeds[position]))
    while frontier.size(queue):
        distance, node = frontier.least(queue), np.uint32(frontier.pop(queue))
        later = frontier.upcoming(queue, 12)
        if later >= 0:
            prefetch(start_of(offsets) + 8 * later)
            prefetch(start_of(nearest) + 4 * later)
            prefetch_arcs(along, frontier.upcoming(queue, 6))
        if done[node]:
            continue
        done[node], position = True, nearest[node]
        for arc in range(np.uint64(offsets[node]), np.uint64(offsets[node + 1])):
            prefetch(start_of(distances) + 8 * targets[min(arc + np.uint64(16), last)])
            target, length = np.uint32(targets[arc]), distance + weights[arc]
            if length < distances[target] or (length == distances[target] and position < nearest[target]):
                if length < distances[target] or done[target]:
                    frontier.push(queue, length, widen(target))
                    prefetch(start_of(offsets) + 8 * widen(target))
                distances[target], nearest[target], done[target] = length, position, False
