"""Make an index's views, each with the searches that suit it."""

from hopsketch.native.jit import entry_of
from hopsketch.native.memory import NULL
from hopsketch.native.structs import Pinned
from hopsketch.query import costs
from hopsketch.query.filters.arcs import list_arcs
from hopsketch.query.patched import finish_patched, patched_bounds
from hopsketch.query.search.breadth_first import breadth_first
from hopsketch.query.search.dijkstra import dijkstra
from hopsketch.query.search.guide import guide_by_labels
from hopsketch.query.search.shared import shared_search
from hopsketch.query.view import View
from hopsketch.query.walks.filtered import finish_filtered
from hopsketch.storage.graph import StoredGraph
from hopsketch.storage.manifest import LabelState, Layout
from hopsketch.storage.record import Shape
from hopsketch.storage.store import Store


def view_of_graph(graph: Pinned[StoredGraph] | None, least_weight: int) -> Pinned[View]:
    """A view without records. It is enough for a search that skips the hubs."""
    view = Pinned(
        View,
        graph=graph,
        least_weight=least_weight,
        least_stored_weight=least_weight,
        unit_factor=1,
        lower_bounds_hold=1,
        upper_bounds_hold=1,
    )
    # Complete labels leave nothing to search for, but the join of two walks over arcs of weight zero.
    if graph is None or (_is_complete(graph) and least_weight):
        return view
    return view.replace(core_search=int(entry_of(breadth_first if _is_by_breadth(graph) else dijkstra)))


def plain_view(layout: Layout, shape: Pinned[Shape], store: Store | None) -> Pinned[View]:
    """The whole graph with its pending edits. It loads only the searches that a distance or a path needs."""
    view = view_of_graph(store.graph if store else None, layout.least_weight).replace(shape=shape)
    if not store:
        return view
    view = view.replace(shards=store.shards, has_records=store.has_records, is_rounded=store.manifest.rounded)
    if store.graph and view.fields.core_search and _is_by_breadth(store.graph):
        view = view.replace(shared_search=int(entry_of(shared_search)))
    if patch := store.manifest.patch:
        view = view.replace(
            label_state=patch.records,
            has_long_entries=patch.has_additions,
            patched_bounds=int(entry_of(patched_bounds)),
            finish=int(entry_of(finish_patched)),
        )
    return with_whole_search(view, store.graph) if store.graph and (patch or not store.has_records) else view


def with_whole_search(view: Pinned[View], graph: Pinned[StoredGraph], may_guide: bool = True) -> Pinned[View]:
    fields = view.fields
    is_guided = (
        may_guide and _is_complete(graph) and fields.has_records and fields.label_state != LabelState.OUTDATED
    )
    return view.replace(
        whole_search=int(entry_of(breadth_first if _is_by_breadth(graph) and not is_guided else dijkstra)),
        guide=int(entry_of(guide_by_labels) if is_guided else NULL),
    )


def filtered_view(plain: Pinned[View], store: Store, *, either_way: bool, rejects_many: bool) -> Pinned[View]:
    """A view that is ready for filters. With `rejects_many`, they leave out more than a few things."""
    assert store.graph
    manifest = store.manifest
    view = with_whole_search(
        plain, store.graph, may_guide=not either_way and (not rejects_many or costs.has_long_paths(manifest))
    )
    if either_way and not manifest.weighted:  # landmarks cannot steer it either
        view = view.replace(whole_search=int(entry_of(breadth_first)))
    return view.replace(
        lower_bounds_hold=not either_way,
        upper_bounds_hold=0,
        finish=int(entry_of(finish_filtered)),
        tries_usual_path=not either_way and (not rejects_many or costs.usual_path_pays(manifest)),
        unfiltered=plain,
        list_arcs=int(entry_of(list_arcs)),
        either_way=either_way,
    )


def _is_complete(graph: Pinned[StoredGraph]) -> bool:
    return bool(graph.fields.hubs == graph.fields.nodes)


def _is_by_breadth(graph: Pinned[StoredGraph]) -> bool:
    return not (graph.fields.weight_width or graph.fields.landmark_columns)
