"""Turn a request's filters into a view, and keep it for the next request that has the same.

A new filter needs a field in `Filters` and in `View`, what fills that field here, and a step in `arcs`.
"""

from typing import Any, NamedTuple

import numpy as np

from hopsketch.native.structs import Pinned
from hopsketch.query.filters import edges, rows
from hopsketch.query.filters.arcs import Replaced, pin_replacements
from hopsketch.query.filters.cache import FilterCache
from hopsketch.query.filters.nodes import impassable_nodes
from hopsketch.query.filters.units import Survey, Unit, in_units, unit_for
from hopsketch.query.methods import filtered_view
from hopsketch.query.view import View
from hopsketch.storage.edge_table import EdgeTable
from hopsketch.storage.mapping import Mapping
from hopsketch.storage.store import Store
from hopsketch_client.where import Value, Where


class Filters(NamedTuple):
    """Those that callers repeat. What a request avoids by name is added to the view by `avoiding`."""

    where: Where | None = None
    avoid_tags: tuple[str, ...] = ()
    through_tags: tuple[str, ...] = ()
    max_degree: int | None = None
    either_way: bool = False  # every arc of a directed graph may be followed backward too
    avoids_edge_ids: bool = False  # so that a heavier parallel edge may have to stand in


class Compiled(NamedTuple):
    view: Pinned[View]
    unit: Unit
    edge_table: EdgeTable | None  # lists only the edges that pass
    either_way: bool
    replaced: Replaced = None, None
    unknown_tags: tuple[str, ...] = ()
    unknown_values: tuple[Value, ...] = ()
    size: int = 0  # in bytes


class _OfBuild:
    """What stays true through the edits to one build."""

    def __init__(self, _: Mapping) -> None:
        self.parts = FilterCache[Any]()  # of filters
        self.survey: Survey | None = None


class Compiler:
    """For one version of an index that has its graph."""

    def __init__(self, store: Store, plain: Pinned[View]) -> None:
        self._store, self._plain, self._cache = store, plain, FilterCache[Compiled]()
        self._finer_unit: Unit | None = None
        self._build = store.build.derived(_OfBuild)
        self._quick: dict[Filters, Compiled] = {}

    def ready(self, filters: Filters) -> Compiled | None:
        """Those that are kept, or that need no pass over the graph. It never waits."""
        found = self._quick.get(filters) or self._cache.get(filters)
        if found is None and filters._replace(either_way=False) == Filters():
            found = self._quick[filters] = self._compile(filters)
        return found

    def bytes_to_compile(self, filters: Filters) -> int:
        """The most memory that `compile` takes, what it keeps included."""
        manifest, table = self._store.manifest, self._store.edge_table
        size = manifest.nodes * 3 // 4 + 2**16
        if filters.max_degree is not None and manifest.patch:
            size += 80 * manifest.patch.edits
        if filters.where or filters.avoids_edge_ids:
            size += min(2**24, 64 * manifest.edges) + 200 * (manifest.patch.edits if manifest.patch else 0)
        if filters.where:
            size += manifest.edges // 4
        if filters.where and table:
            count, values = (sum(len(one[at]) for one in table.tables) for at in (0, 2))
            parallel = max(count - manifest.edges, 0) if manifest.weighted else 0
            size += 4 * manifest.nodes + count // 2 + 8 * values + 160 * min(parallel, manifest.edges)
        return size

    def compile(self, filters: Filters) -> Compiled:
        return self._cache.get_or_make(filters, lambda: self._compile(filters))

    def _compile(self, filters: Filters) -> Compiled:
        store, manifest = self._store, self._store.manifest
        if filters.where:
            rows.cells_of(filters.where, manifest.edge_columns or [])  # a mistyped column costs nothing
        unit = self._unit() if filters.where or filters.avoids_edge_ids else unit_for(manifest, [])
        rejects_many = filters._replace(avoids_edge_ids=False) != Filters()
        view = filtered_view(self._plain, store, either_way=filters.either_way, rejects_many=rejects_many)
        view = view.replace(
            unit_factor=unit.factor,
            least_weight=min(manifest.layout.least_weight * unit.factor, 2**56),
            is_rounded=unit.rounded,
        )
        compiled = Compiled(view, unit, store.edge_table, filters.either_way)
        if filters.where:
            compiled = self._with_where(compiled, filters.where)
        if filters.avoid_tags or filters.through_tags or filters.max_degree is not None:
            bits, unknown = impassable_nodes(
                store, filters.avoid_tags, filters.through_tags, filters.max_degree, self._build.parts
            )
            compiled = compiled._replace(
                view=compiled.view.replace(impassable=bits),
                unknown_tags=tuple(unknown),
                size=compiled.size + bits.nbytes,
            )
        texts = [*filters.avoid_tags, *filters.through_tags]
        return compiled._replace(size=compiled.size + 4 * sum(map(len, texts)) + _bytes_of(filters.where))

    def _unit(self) -> Unit:
        manifest, table = self._store.manifest, self._store.edge_table
        if not (table and manifest.weighted):
            return unit_for(manifest, [])
        if self._finer_unit is None:
            built, *patched = table.tables
            self._build.survey = self._build.survey or Survey(built)
            self._finer_unit = unit_for(manifest, [self._build.survey, *map(Survey, patched)])
        return self._finer_unit

    def _with_where(self, compiled: Compiled, where: Where) -> Compiled:
        store, manifest, unit, table = self._store, self._store.manifest, compiled.unit, compiled.edge_table

        def of_build() -> edges.BuiltEdges:
            made = edges.built_edges(store, where, unit)
            return made._replace(size=made.size + _bytes_of(where))

        built: edges.BuiltEdges = self._build.parts.get_or_make((where, unit), of_build)
        replaced, unknown, size = built.heavier, built.unknown, built.size
        if table:
            assert built.rows is not None
            passing, cells = [built.rows], rows.cells_of(where, manifest.edge_columns or [])
            for patched in table.tables[1:]:
                bits, unknown = rows.passing_rows(patched, where, cells, unknown)
                passing.append(bits)
            table = table.with_only(passing)
        if store.layers:
            ends = edges.ends_of(pairs := edges.edited_pairs(store))
            if table:
                weights = edges.lightest_weights(store, table, pairs)
            else:
                weights = edges.stored_weights(store, pairs)
                passes, unknown = rows.passing_numbers(where.tests[0], weights, unknown)
                weights[~passes] = np.inf
            units = in_units(weights, unit, manifest.nodes)
            replaced = pin_replacements(*ends, units, manifest.layout.directed, replaced)
            size += 33 * len(pairs)
        view = compiled.view.replace(
            passing_forward=built.arcs[0],
            passing_backward=built.arcs[-1],
            replaced_forward=replaced[0],
            replaced_backward=replaced[1],
        )
        values = tuple(value for column in unknown.values() for value in column)
        return compiled._replace(
            view=view, edge_table=table, replaced=replaced, unknown_values=values, size=size
        )


def _bytes_of(where: Where | None) -> int:
    """As objects, since it is kept as a key."""
    return where.size if where else 0
