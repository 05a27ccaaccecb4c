"""One thread's scratch memory, as kernels see it. It holds nothing of the graph or of a request.

Kernels leave every table that is said to be zeroed as they found it. A callback takes just one structure,
so the arguments and results of each kind of callback have a structure here too.
"""

from hopsketch.native.memory import Address
from hopsketch.native.structs import Struct, struct_at

SEED_FLAGS = 1024
STATE_WORDS = 3


class Scratch(Struct):
    room: int  # the most arcs that one search may scan
    scanned: int  # arcs scanned since the caller last reset it
    steps_left: int  # records that paths may still read on their way. Past that, tracing reports damage

    # For bounds, all zeroed. `spread_label` says what a table of hubs holds
    source_hubs: Address  # of the loaded source
    source_seeds: Address  # flags for the low bits of the loaded source's seed codes
    lower_hubs: Address  # of the source's lower record, where edits are pending
    headers: Address  # room for the headers of two records, as the pending edits leave them

    # For searches
    marks: Address  # zeroed: by node, a byte that says which fronts have reached it
    slots: Address  # zeroed: by node and side, one more than its slot in that front of Dijkstra's search
    forward: Address  # a `Front`
    backward: Address
    shared_ball: Address  # a `SharedBall`
    path: Address  # the nodes of the path that was last traced

    # For callbacks
    pair: Address
    search: Address
    guide: Address
    listing: Address  # NULL until the thread first meets a filter


class Front(Struct):
    """One end of a search. A node's slot is its position in `visited`."""

    side: int  # `OUT` from the source, `IN` from the target
    visited: Address  # the nodes reached, the start first
    parents: Address  # by slot: the slot that each was reached from
    head: int  # in a BFS, the slot at which the last level starts
    tail: int  # how many nodes are reached
    states: Address  # by slot, for Dijkstra
    queue: Address
    last: int  # the node at which the best path leaves this front


class SharedBall(Struct):
    """The nodes around the end that a run of pairs has in common."""

    front: Address  # its `tail` is 0 while there is no ball
    levels: Address  # zeroed: by node, one more than its distance
    radius: int
    credit: int  # the other ends' work since the ball last grew, in lists of arcs
    saved: int  # arcs that earlier pairs left of their budgets


class Pair(Struct):
    """Two records and their bounds, for a callback to tighten."""

    graph_view: Address
    scratch: Address
    source: Address
    target: Address
    lower: int
    upper: int
    budget: int  # these three are a `StopAt`
    cutoff: int
    total: int
    shared_side: int
    path_size: int  # from a filtered view: how many nodes of `Scratch.path` are a path as long as `upper`


class Search(Struct):
    """The search under way, between two node numbers."""

    graph_view: Address
    scratch: Address
    source: int
    target: int
    first_allowed_node: int  # hubs have the lowest numbers, so this skips them
    lower: int
    upper: int
    cutoff: int
    arcs_left: int  # of its budget
    total: int  # what `Scratch.scanned` may reach
    shared_side: int  # the end that it has in common with the pairs around it
    is_guided: int  # whether the `Guide` is loaded


class Guide(Struct):
    """The labels of a search's two ends, and the lower bounds that they give for one node."""

    graph_view: Address
    source: Address  # records
    target: Address
    source_hubs: Address  # zeroed
    target_hubs: Address  # zeroed
    node: int
    from_source: int
    to_target: int


class Listing(Struct):
    """One node's arcs in a filtered view. `view.neighbours` describes what is asked."""

    graph_view: Address
    side: int
    node: int
    start: int
    goal: int
    only: int  # the one neighbour that is wanted, or `ANY_NODE`
    arcs_left: int
    # The result, as in an `ArcList`
    targets: Address
    weights: Address
    weight_width: int
    size: int
    # Room for the lists on the way to it
    target_buffer: Address
    weight_buffer: Address
    capacity: int
    used: int


scratch_at, front_at, shared_ball_at = struct_at(Scratch), struct_at(Front), struct_at(SharedBall)
pair_at, search_at = struct_at(Pair), struct_at(Search)
guide_at, listing_at = struct_at(Guide), struct_at(Listing)
