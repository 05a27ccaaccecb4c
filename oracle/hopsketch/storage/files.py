"""The names of the files in a build's folder, and in a patch's. docs/format.md says what each holds."""

FORWARD, BACKWARD = "forward", "backward"
PLACES = "places.i64"
LANDMARKS = "landmarks.i32"
CURVES = "neighborhood.f32"
EDGE_KEYS, EDGE_CELLS, EDGE_IDS = "edges.keys.i64", "edges.cells.u32", "edges.ids.u64"
EDGE_TEXT, EDGE_STARTS = "edges.text", "edges.starts.i64"
EDGE_CLOSED = "edges.closed.i64"
# In a patch only
NODES, EDITS = "nodes.u32", "edits.i64"
ADDED = "added.i64", "added-later.i64"  # for each of its shards
LOWER_RECORDS, LOWER_STARTS = "floors", "floors.starts.i64"
FORGOTTEN = "forgotten.u32"  # if any node is
COMPONENTS, CORES = "components.u32", "cores.u32"
# Beside the manifest, and no part of any version
COPY_MARK = "copy.mark"  # says that the history is another folder's
COPY_PARTS, COPY_HOLDS = "copy.parts", "copy.holds"  # what is being copied to here, and from here


def records(shard: int) -> str:
    return f"shard-{shard}.mdb"


def slots(shard: int) -> str:
    return f"shard-{shard}.slots.i64"


def entries(shard: int) -> str:
    return f"shard-{shard}.entries.i64"


def owners(direction: str) -> str:
    return f"{direction}.owners.u32"


def offsets(direction: str) -> str:
    return f"{direction}.offsets.i64"


def targets(direction: str) -> str:
    return f"{direction}.targets.u32"


def weights(direction: str) -> str:
    return f"{direction}.weights"
