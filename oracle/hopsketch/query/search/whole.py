"""Search the whole graph, hubs included, for the distance of one pair.

The usual search skips the hubs, because the labels know the best path through any of them. That fails once
the path may use something that a filter rejects, or a removed edge. Then this search is used instead.
"""

from hopsketch.native.jit import inline
from hopsketch.native.memory import NULL, Address
from hopsketch.query.scratch import Scratch
from hopsketch.query.search.guide import load_guide, unload_guide
from hopsketch.query.search.task import ALONE, Method, StopAt, search
from hopsketch.query.view import View
from hopsketch.storage.record import number_of


@inline
def search_whole(
    view: View, scratch: Scratch, source: Address, target: Address, lower: int, upper: int, stop: StopAt
) -> tuple[int, int]:
    """Tighten (lower, upper) for two records."""
    method = Method(view.whole_search, 0, ALONE, view.guide != NULL)
    load_guide(view, scratch, source, target)
    bounds = search(view, scratch, method, number_of(source), number_of(target), lower, upper, stop)
    unload_guide(view, scratch)
    return bounds
