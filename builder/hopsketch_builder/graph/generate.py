"""Synthetic graphs, drawn in blocks by numpy. The same arguments give the same graph.

`power-law` is the model of Chung and Lu: both ends of an edge are drawn with probability proportional to
rank**-(2/3), which gives degrees a tail of exponent 2.5. `uniform` draws both ends evenly. In either, the
first edges hang every node from an earlier one, so that the graph is connected.

`crawl` has the proportions of the web crawl of Das Sarma, Gollapudi, Najork and Panigrahy (WSDM 2010). Its
first nodes are the pages that were fetched, which form a directed `power-law` graph. The others have no link
out. Each has a link from a page, and more of them with the same skew.

A large graph is drawn in pieces, each with the edges whose larger end lies in one range of nodes. No edge can
be in two of them, so repeats are found within a piece, and memory does not grow with the graph.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hopsketch_builder.graph.adjacency import as_arrow
from hopsketch_builder.graph.arcs import Nodes, spans
from hopsketch_builder.graph.edges import EdgeList
from hopsketch_builder.threads import in_order
from hopsketch_client.errors import InvalidRequest

KINDS = ("power-law", "uniform", "crawl", "grid", "cycle", "path")
EDGES_A_NODE = 10
_SKEW = {"power-law": 3, "uniform": 1}  # a node is drawn as nodes * uniform**skew
_PAGES, _URLS, _LINKS = 656, 4195, 23_700  # of the paper's crawl, in hundreds of thousands
_TO_UNFETCHED = 0.27  # the share of a crawl's links, beyond the first of each node, that lead to no page
_SMALLEST_CRAWL = 100
_BLOCK = 1 << 20
_ONE_PIECE, _PIECE = 1 << 24, 1 << 22  # edges: in a graph that is drawn whole, and in a piece of a larger one
_MOST_NODES = 2**31 - 1
_Keys = NDArray[np.int64]  # an edge as larger end * 2**32 + smaller end
Piece = tuple[Nodes, Nodes, NDArray[np.int64] | None]  # sources, targets and weights


def generate(
    kind: str,
    nodes: int,
    edges: int | None = None,
    seed: int = 0,
    *,
    directed: bool = False,
    max_weight: int | None = None,
) -> EdgeList:
    """A graph on the IDs 0 to `nodes` - 1, without self loops or repeated edges.

    `edges` applies to the random kinds, and defaults to ten a node, or 5.65 in a crawl, which is always
    directed. Weights are drawn from 1 to `max_weight`.
    """
    model = Model(kind, nodes, edges, seed, directed, max_weight)
    sources, targets, weights = zip(*model.pieces(), strict=True)
    names = as_arrow(np.arange(nodes, dtype=np.int32)).cast(pa.large_string())
    lengths = None if max_weight is None else np.concatenate(weights)
    return EdgeList(names, np.concatenate(sources), np.concatenate(targets), model.directed, lengths)


@dataclass(frozen=True)
class Model:
    """The arguments of `generate`."""

    kind: str
    nodes: int
    wanted: int | None
    seed: int
    directed: bool
    max_weight: int | None

    def __post_init__(self) -> None:
        _check(self.kind, self.nodes, self.wanted, self.seed, self.max_weight)
        object.__setattr__(self, "directed", self.directed or self.kind == "crawl")

    @property
    def edges(self) -> int:
        return self._edges_before(self.nodes)

    @property
    def lone_nodes(self) -> range:
        return range(self.edges + 1, self.nodes)

    def pieces(self) -> Iterator[Piece]:
        """The next are drawn while the caller has this one."""
        marks = range(_PIECE, self.edges, _PIECE) if self.edges > _ONE_PIECE else ()
        cuts = {bisect_left(range(self.nodes), mark, key=self._edges_before) for mark in marks}
        if self.kind == "crawl":
            cuts.add(self._pages.nodes)
        with ThreadPoolExecutor(1) as pool:
            yield from in_order(pool, self._piece, pairwise(sorted({0, *cuts, self.nodes})), ahead=2)

    @property
    def _width(self) -> int:
        return math.isqrt(self.nodes - 1) + 1

    @property
    def _links(self) -> int:
        return self.wanted or min(self.nodes * _LINKS // _URLS, _most_links(self.nodes))

    @property
    def _pages(self) -> "Model":
        """The part of a crawl that has links out."""
        pages = self.nodes * _PAGES // _URLS
        extra = round((1 - _TO_UNFETCHED) * (self._links - self.nodes + 1))
        return replace(self, kind="power-law", nodes=pages, wanted=pages - 1 + extra)

    def _edges_before(self, node: int) -> int:
        """How many edges the nodes below this one bring to their pieces."""
        nodes, earlier = self.nodes, max(node - 1, 0)
        if self.kind == "crawl":
            pages = self._pages
            if node <= pages.nodes:
                return pages._edges_before(node)
            some, unfetched = node - pages.nodes, nodes - pages.nodes
            extra = self._links - pages.edges - unfetched
            share = math.ceil(extra * (some / unfetched) ** (1 / _SKEW[pages.kind]))
            return pages.edges + some + min(share, some * pages.nodes // 4)
        if self.kind == "grid":
            across = min(node, nodes - 1)
            return across - across // self._width + min(node, nodes - self._width)
        if self.kind not in _SKEW:
            return min(node, nodes if self.kind == "cycle" and nodes > 2 - self.directed else nodes - 1)
        wanted = self.wanted or min(EDGES_A_NODE * nodes, math.comb(nodes, 2))
        if (extra := wanted - (nodes - 1)) <= 0:
            return min(earlier, wanted)
        # The busiest nodes may have too few pairs for their share, so their density is capped.
        pairs, all_pairs = math.comb(earlier, 2), math.comb(nodes - 1, 2)
        share = math.ceil(extra * (pairs / all_pairs) ** (1 / _SKEW[self.kind]))
        return earlier + min(share, max(extra, all_pairs // 8) * pairs // all_pairs)

    def _piece(self, span: tuple[int, int]) -> Piece:
        low, high = span
        if self.kind == "crawl" and high <= self._pages.nodes:
            return self._pages._piece(span)
        rng = np.random.default_rng([self.seed, low] if low else self.seed)
        count = self._edges_before(high) - self._edges_before(low)
        if self.kind in _SKEW:
            sources, targets = _ends(
                _random_keys(low, high, count, _SKEW[self.kind], rng), self.directed, rng
            )
        elif self.kind == "crawl":
            keys = _links_from_pages(self._pages.nodes, low, high, count, rng)
            sources, targets = keys.astype(np.int32), (keys >> 32).astype(np.int32)
        elif self.kind == "grid":
            ids, width = np.arange(low, high, dtype=np.int32), self._width
            across, down = (
                ids[((ids + 1) % width != 0) & (ids + 1 < self.nodes)],
                ids[ids < self.nodes - width],
            )
            sources, targets = np.concatenate([across, down]), np.concatenate([across + 1, down + width])
        else:
            sources = np.arange(low, low + count, dtype=np.int32)
            targets = (sources + 1) % np.int32(self.nodes)
        heaviest = self.max_weight
        return sources, targets, None if heaviest is None else rng.integers(1, heaviest, count, endpoint=True)


def _check(kind: str, nodes: int, edges: int | None, seed: int, max_weight: int | None) -> None:
    if kind not in KINDS:
        raise InvalidRequest(f"unknown kind of graph {kind!r}; choose from {', '.join(KINDS)}")
    if not 2 <= nodes <= _MOST_NODES:
        raise InvalidRequest(f"nodes must be from 2 to {_MOST_NODES:,}, not {nodes:,}")
    if kind == "crawl":
        if nodes < _SMALLEST_CRAWL:
            raise InvalidRequest(f"a crawl needs at least {_SMALLEST_CRAWL} nodes, not {nodes}")
        if edges is not None and not nodes - 1 <= edges <= _most_links(nodes):
            raise InvalidRequest(
                f"a crawl of {nodes:,} nodes can have from {nodes - 1:,} to {_most_links(nodes):,} edges, "
                f"not {edges:,}"
            )
    elif edges is not None and kind not in _SKEW:
        raise InvalidRequest(f"the edges of a {kind} follow from its nodes; leave out the number of edges")
    if edges is not None and not 1 <= edges <= math.comb(nodes, 2):
        raise InvalidRequest(
            f"{nodes:,} nodes can have from 1 to {math.comb(nodes, 2):,} edges, not {edges:,}"
        )
    if seed < 0:
        raise InvalidRequest(f"the seed must not be negative, not {seed}")
    if max_weight is not None and not 1 <= max_weight < 2**52:
        raise InvalidRequest(f"the largest weight must be from 1 to 2**52 - 1, not {max_weight}")


def _most_links(nodes: int) -> int:
    """Of a crawl, whose pages must have enough pairs for their share."""
    return nodes - 1 + math.comb(nodes * _PAGES // _URLS - 1, 2)


def _links_from_pages(pages: int, low: int, high: int, wanted: int, rng: np.random.Generator) -> _Keys:
    """`wanted` distinct links to the nodes `low:high`. The first such nodes give every page a link out."""
    skew = _SKEW["power-law"]

    def any_pages(count: int) -> _Keys:
        return (rng.random(count) ** skew * pages).astype(np.int64)

    def any_links(count: int) -> _Keys:
        roots = rng.uniform((low - pages) ** (1 / skew), (high - pages) ** (1 / skew), count)
        keys: _Keys = (pages + (roots**skew).astype(np.int64)).clip(low, high - 1) << 32 | any_pages(count)
        return keys

    nodes = np.arange(low, high)
    keys: _Keys = nodes << 32 | np.where(nodes < 2 * pages, nodes - pages, any_pages(len(nodes)))
    while len(keys) < wanted:
        keys = _extended(keys, wanted, any_links)
    return keys


def _random_keys(low: int, high: int, wanted: int, skew: int, rng: np.random.Generator) -> _Keys:
    """`wanted` distinct edges with a larger end in `low:high`, in rising order. Repeats are drawn again."""

    def draw(below: int | _Keys, count: int) -> _Keys:
        return (rng.random(count) ** skew * below).astype(np.int64)

    def any_edges(count: int) -> _Keys:
        if low:  # the larger of two uniform numbers is the root of one
            roots = np.sqrt(rng.uniform((low / high) ** (2 / skew), 1, count))
            one = (roots**skew * high).astype(np.int64).clip(low, high - 1)
            other = draw(one, count)
        else:
            one, other = draw(high, count), draw(high - 1, count)
            other += other >= one
        keys: _Keys = np.maximum(one, other) << 32 | np.minimum(one, other)
        return keys

    children = np.arange(max(low, 1), min(high, max(low, 1) + wanted))
    keys = children << 32 | draw(children, len(children))
    if 4 * wanted > math.comb(high, 2) - math.comb(low, 2):
        return _dense_keys(keys, low, high, wanted, skew, rng)
    while len(keys) < wanted:
        keys = _extended(keys, wanted, any_edges)
    return keys


def _extended(keys: _Keys, size: int, draw: Callable[[int], _Keys]) -> _Keys:
    """Draw until there are `size` keys, then drop the repeats."""
    drawn = len(keys)
    keys.resize(size, refcheck=False)
    for start in range(drawn, size, _BLOCK):
        keys[start : start + _BLOCK] = draw(min(_BLOCK, size - start))
    keys[drawn:].sort()
    keys.sort(kind="stable")  # merges the two sorted runs
    first = np.ones(size, np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    return keys[first]


def _dense_keys(tree: _Keys, low: int, high: int, wanted: int, skew: int, rng: np.random.Generator) -> _Keys:
    """Where most draws would be repeats, race all pairs with exponential clocks and keep the first."""
    nodes = np.arange(low, high)
    larger, smaller = np.repeat(nodes, nodes), spans(np.zeros_like(nodes), nodes)
    keys = larger << 32 | smaller
    share = np.diff(np.linspace(0, 1, high + 1) ** (1 / skew))
    times = rng.exponential(size=len(keys)) / (share[larger] * share[smaller])
    times[np.searchsorted(keys, tree)] = -1
    return keys[np.sort(np.argpartition(times, wanted - 1)[:wanted])]


def _ends(keys: _Keys, directed: bool, rng: np.random.Generator) -> tuple[Nodes, Nodes]:
    """Split keys into their ends. A directed edge points either way with equal chance."""
    sources, targets = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    for start in range(0, len(keys), _BLOCK):
        block = slice(start, start + _BLOCK)
        larger, smaller = keys[block] >> 32, keys[block] & 0xFFFFFFFF
        sources[block] = np.where(rng.random(len(larger)) < 0.5, larger, smaller) if directed else larger
        targets[block] = larger + smaller - sources[block]
    return sources, targets
