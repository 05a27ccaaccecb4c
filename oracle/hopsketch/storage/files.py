"""The names of a build's files, and of a layer's sections. docs/format.md says where each is described."""

FORWARD, BACKWARD = "forward", "backward"
PLACES = "places.i64"
LANDMARKS = "landmarks.i32"
# For each node number and each of the manifest's `hops`: about how many nodes lie that near, itself included
CURVES = "neighborhood.f32"
EDGE_KEYS, EDGE_CELLS, EDGE_IDS = "edges.keys.i64", "edges.cells.u32", "edges.ids.u64"
EDGE_TEXT, EDGE_STARTS = "edges.text", "edges.starts.i64"
EDGE_CLOSED = "edges.closed.i64"
EDGE_VALUES = EDGE_CELLS, EDGE_STARTS, EDGE_TEXT
NODE_IDS = "node_rows.ids.u64"
NODE_VALUES = "node_rows.cells.u32", "node_rows.starts.i64", "node_rows.text"
# In a layer only
NODES, EDITED = "nodes.u32", "edited.i64"
RECORDS, SLOTS, ADDED = "records", "slots.i64", "added.i64"
LOWER_RECORDS, LOWER_STARTS = "floors", "floors.starts.i64"
FORGOTTEN = "forgotten.u32"
COMPONENTS, CORES = "components.u32", "cores.u32"
# In a patch of format 2 or 3 only
LEDGER, ADDED_LATER = "edits.i64", "added-later.i64"
# Beside the manifest, and no part of any version
JOURNALS = "journal.old", "journal"  # the latest edits, for a build that has just started
COPY_MARK = "copy.mark"  # says that the history is another folder's
COPY_PARTS, COPY_HOLDS = "copy.parts", "copy.holds"  # what is being copied to here, and from here


def records(shard: int) -> str:
    return f"shard-{shard}.mdb"


def slots(shard: int) -> str:
    return f"shard-{shard}.slots.i64"


def entries(shard: int) -> str:
    return f"shard-{shard}.entries.i64"


def least(direction: str) -> str:
    """In place of a direction: its arcs at the least weight that they have had since the build."""
    return f"least.{direction}"


def owners(direction: str) -> str:
    return f"{direction}.owners.u32"


def offsets(direction: str) -> str:
    return f"{direction}.offsets.i64"


def targets(direction: str) -> str:
    return f"{direction}.targets.u32"


def weights(direction: str) -> str:
    return f"{direction}.weights"
