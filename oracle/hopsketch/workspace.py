"""One thread's scratch memory for queries, with the addresses of all else that a query kernel needs.

Kernels leave the arrays zeroed as they found them. The system hands out their pages on first use, so a
thread costs only what its searches touch.
"""

import numpy as np

from hopsketch.memory import Pinned, struct, struct_at
from hopsketch.record import NARROW_HUBS

SEED_FILTER = 1024

ARCS = struct("offsets", "targets", "weights")
GRAPH = struct("nodes", "arcs", "hubs", "weight_width", "forward", "backward", "places")
# One end of a bidirectional search. Only weighted searches use `distances` and `heap`.
FRONT = struct("visited", "parents", "distances", "heap", "last")
WORKSPACE = struct(
    "shape",
    "shards",
    "graph",
    "least_weight",
    "hub_distances",  # the loaded source's distance to each narrow hub, less INFINITY
    "seed_filter",  # flags for the low bits of the loaded source's seed codes
    "marks",
    "forward",
    "backward",
    "room",  # the most arcs that one search may scan
    "scanned",  # arcs scanned since the caller last reset it
)
arcs_at, graph_at, front_at, workspace_at = map(struct_at, (ARCS, GRAPH, FRONT, WORKSPACE))


def pin_workspace(
    *, shape: Pinned | int, shards: Pinned | int, graph: Pinned | None, least_weight: int, budget: int
) -> Pinned:
    """Scratch for searches of up to `budget` arcs."""
    nodes = room = weighted = 0
    if graph is not None:
        nodes, weighted = int(graph.cell["nodes"][0]), bool(graph.cell["weight_width"][0])
        room = 2 * int(graph.cell["arcs"][0]) + 1
        room = min(room, budget) if weighted else room

    def front() -> Pinned:
        return Pinned(
            FRONT,
            visited=np.zeros(nodes + 1, np.uint32),
            parents=np.zeros(nodes, np.uint32),
            distances=np.zeros(nodes * weighted, np.int64),
            heap=np.zeros(2 * (room + 2) * weighted, np.int64),
        )

    return Pinned(
        WORKSPACE,
        shape=shape,
        shards=shards,
        graph=graph or 0,
        least_weight=least_weight,
        hub_distances=np.zeros(NARROW_HUBS, np.int64),
        seed_filter=np.zeros(SEED_FILTER, np.uint8),
        marks=np.zeros(nodes, np.uint8),
        forward=front(),
        backward=front(),
        room=room,
    )
