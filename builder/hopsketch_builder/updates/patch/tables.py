"""A layer's rows of edges and of nodes, its tags and its forgotten nodes, each only if it changes them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hopsketch.storage import files
from hopsketch.storage.layers import Layer, newest_with
from hopsketch.storage.store import Store
from hopsketch.storage.tags import TAG_FILES, TAG_NAMES
from hopsketch_builder.graph.weights import Unit
from hopsketch_builder.updates.read.edits import distinct
from hopsketch_builder.updates.resolve.delta import Delta
from hopsketch_builder.updates.resolve.edge_rows import rows_after
from hopsketch_builder.updates.resolve.node_rows import node_rows_after
from hopsketch_builder.updates.resolve.tags import changed_tags
from hopsketch_builder.write.edge_table import table_arrays


def table_sections(store: Store, delta: Delta, absorbed: list[Layer]) -> tuple[dict[str, NDArray[Any]], int]:
    """Also gives how many tags the index then has."""
    manifest, tags = store.manifest, store.manifest.tags
    sections: dict[str, Any] = {files.EDITED: distinct(delta.keys, *(layer.edited for layer in absorbed))}
    tables = sum(files.EDGE_KEYS in layer.stated for layer in absorbed)
    if delta.rows or tables:
        rows, unit = rows_after(store, delta.rows, tables), Unit(manifest.layout.decimals, manifest.rounded)
        sections |= table_arrays(rows, manifest.layout.directed, unit)
    tables = sum(files.NODE_IDS in layer.stated for layer in absorbed)
    if delta.node_rows or tables:
        newest = store.node_rows.tables[len(store.node_rows.tables) - tables :]
        sections |= node_rows_after(store, delta.node_rows, newest).arrays()
    # These two are written whole, and replace those of older layers.
    if len(delta.toggled) or newest_with(absorbed, files.FORGOTTEN):
        sections[files.FORGOTTEN] = delta.forgotten(store).astype(np.uint32)
    if len(delta.tags.nodes) or newest_with(absorbed, TAG_NAMES):
        arrays, tags = changed_tags(store, delta.tags, delta.new_names)
        sections |= zip(TAG_FILES, arrays, strict=True)
    return sections, tags
