"""How much longer distances really are in a spanner: exact searches in both graphs from sampled nodes."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from hopsketch.storage.record import OUT
from hopsketch_builder.graph.adjacency import Graph
from hopsketch_builder.graph.arcs import Nodes
from hopsketch_builder.progress import SILENT, Progress
from hopsketch_builder.sketches.columns import nearest_seeds
from hopsketch_builder.threads import thread_count


def sampled_stretch(
    graph: Graph, spanner: Graph, sources: int, *, seed: int = 0, progress: Progress = SILENT
) -> dict[str, Any] | None:
    """Over the pairs at a positive distance from `sources` random nodes; `None` if there are none."""
    linked = np.flatnonzero(graph.forward.degrees).astype(np.int32)
    chosen = np.random.default_rng([seed, 1]).choice(linked, min(sources, len(linked)), replace=False)

    def compare(source: Nodes) -> tuple[float, ...]:
        true, longer = (
            nearest_seeds(each, source, OUT)[0] / 10.0**each.decimals for each in (graph, spanner)
        )
        true, longer = true[true > 0], np.where(longer < 0, np.inf, longer)[true > 0]
        ratios = longer / true
        advance(1)
        return (
            len(true),
            ratios.sum(),
            ratios.max(initial=1),
            (longer - true).max(initial=0),
            (ratios == 1).sum(),
        )

    with (
        progress.step("Measuring stretch", len(chosen)) as advance,
        ThreadPoolExecutor(thread_count(None)) as pool,
    ):
        pairs, ratios, worst, added, same = np.reshape(list(pool.map(compare, chosen[:, None])), (-1, 5)).T
    if not pairs.any():
        return None
    return {
        "sources": len(chosen),
        "pairs": int(pairs.sum()),
        "mean_stretch": float(ratios.sum() / pairs.sum()),
        "max_stretch": round(float(worst.max()), 9),
        "max_added": round(float(added.max()), graph.decimals),
        "unchanged": float(same.sum() / pairs.sum()),
    }
