"""Lower bounds that steer a search between two nodes: from the landmarks, or from complete labels.

Closing things shortens no path, so the labels still give lower bounds. Complete labels give the very
distances from before anything was closed. They serve as A*'s estimate, which leads the search straight along
whatever is still open (Strasser and Zeitz, SEA 2021).
"""

from hopsketch.native.jit import call, callback, inline, noinline
from hopsketch.native.memory import NULL, Address
from hopsketch.native.structs import address_of_struct
from hopsketch.query.bounds import spread_label, through_hubs
from hopsketch.query.scratch import Guide, Scratch, guide_at
from hopsketch.query.view import Adjacency, View, in_view_units, scratch_of, view_at, view_of
from hopsketch.storage.graph import graph_at, place_of
from hopsketch.storage.landmarks import least_distance
from hopsketch.storage.locator import open_place, shards_at
from hopsketch.storage.patch import lower_record_of
from hopsketch.storage.record import IN, OUT, shape_at


@inline
def estimates(adjacency: Adjacency, is_guided: bool, node: int) -> tuple[int, int]:
    """Lower bounds on the way ahead of `node`, as this end of a search travels, and on the way behind it."""
    view, side, start, goal = view_of(adjacency), adjacency.side, adjacency.start, adjacency.goal
    graph, from_source, to_target = graph_at(view.graph), 0, 0
    if is_guided:
        guide = guide_at(scratch_of(adjacency).guide)
        guide.node = node
        call(view.guide, guide)
        from_source, to_target = guide.from_source, guide.to_target
    elif graph.landmark_columns and view.lower_bounds_hold:
        from_source = least_distance(graph, goal if side == IN else start, node)
        to_target = least_distance(graph, node, start if side == IN else goal)
    from_source, to_target = in_view_units(view, from_source), in_view_units(view, to_target)
    return (from_source, to_target) if side == IN else (to_target, from_source)


@noinline
def load_guide(view: View, scratch: Scratch, source: Address, target: Address) -> None:
    """Prepare the view's guide, if it has one, for two records. `unload_guide` must follow.

    After removals it uses the labels from before them, which are still lower bounds.
    """
    if view.guide:
        guide, graph, shards = guide_at(scratch.guide), graph_at(view.graph), shards_at(view.shards)
        guide.graph_view = address_of_struct(view)
        guide.source = lower_record_of(graph, shards, source)
        guide.target = lower_record_of(graph, shards, target)
        _spread(view, guide, True)


@inline
def unload_guide(view: View, scratch: Scratch) -> None:
    if view.guide:
        _spread(view, guide_at(scratch.guide), False)


@noinline
def _spread(view: View, guide: Guide, loaded: bool) -> None:
    spread_label(shape_at(view.shape), guide.source_hubs, guide.source, OUT, loaded)
    spread_label(shape_at(view.shape), guide.target_hubs, guide.target, IN, loaded)


@callback
def guide_by_labels(address: Address) -> None:
    """What the labels give as the distance from the source to the guide's `node`, and from there on.

    A damaged record gives 0 for both, which is a lower bound too.
    """
    guide = guide_at(address)
    view = view_at(guide.graph_view)
    graph, shards, shape = graph_at(view.graph), shards_at(view.shards), shape_at(view.shape)
    record = open_place(shards, place_of(graph, guide.node))[0]
    guide.from_source = guide.to_target = 0
    if record > NULL:
        record, width = lower_record_of(graph, shards, record), shape.label_width
        guide.from_source = through_hubs(shape, guide.source_hubs, guide.source, OUT, record, width)[1]
        guide.to_target = through_hubs(shape, guide.target_hubs, guide.target, IN, record, width)[1]
