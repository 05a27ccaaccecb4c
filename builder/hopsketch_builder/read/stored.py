"""What holds of a plan for other files too. An index stores this, and its updates get it as a hint."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from hopsketch_builder.read.plan import SPACES, TEXT_TABLES, Plan

_MOST_TABLES = 16


class TableColumns(NamedTuple):
    header: list[str] | None
    width: int
    positions: dict[str, int]  # from 0: of the source, the target, and the columns of other roles


def where_role(at: int) -> str:
    return f"where {at}" if at else "where"


@dataclass(frozen=True)
class StoredPlan:
    """Format version 3 has the same fields, but for `where`."""

    format: str | None = None  # None for a graph in memory
    sheet: str | None = None
    encoding: str | None = None  # of text that is not Unicode
    delimiter: str | None = None
    comments: str | None = None
    decimal: str | None = None
    directed: bool | None = None  # only if the caller said so
    bipartite: bool = False
    weight: str | int | None = None
    missing_weight: str | None = None  # as text, since JSON has no infinity
    where_value: str | None = None  # of a single test for equality
    where: Any = None  # any other tests, as they were given
    unread: list[str] = field(default_factory=list)  # the options that were set to `none`
    letters: bool | None = None  # see `Plan`
    one_way_rows: bool = False  # some column said that a row leads one way,
    two_way_rows: bool = False  # or both ways
    edge_id: str | None = None  # the names of the columns that are stored with each edge
    keep: list[str] = field(default_factory=list)
    text_columns: list[int] = field(default_factory=list)  # those of `kept` that hold text
    tables: list[TableColumns] = field(default_factory=list)  # one for each header, or width without one
    is_recorded: bool = True  # not for an index from before format version 3

    @classmethod
    def of(cls, plan: Plan) -> "StoredPlan":
        roles = plan.roles
        named = {"source": roles.source, "target": roles.target, "weight": roles.weight}
        named |= {where_role(at): column for at, (column, _) in enumerate(roles.where)}
        named |= {f"kept {at}": column for at, column in enumerate(roles.kept)}
        positions = {role: at for role, at in named.items() if at is not None} | dict(roles.given)
        table = TableColumns(
            list(plan.names) if plan.names else None, plan.width - plan.layout.has_attributes, positions
        )
        return cls(
            None if plan.format in ("columns", "entries", "networkx") else plan.format,
            encoding=None if (plan.encoding or "utf").lower().startswith("utf") else plan.encoding,
            # Blanks would split the IDs of an update that is written otherwise.
            delimiter=plan.delimiter if plan.format in TEXT_TABLES and plan.delimiter != SPACES else None,
            comments=plan.comments,
            decimal=plan.decimal,
            directed=plan.directed,
            bipartite=plan.bipartite,
            letters=plan.letters,
            edge_id=str(plan.kept[0]) if plan.kept and plan.kept[0] else None,
            tables=[table] if plan.width and (plan.names or not plan.layout.is_empty) else [],
        )

    @classmethod
    def from_json(cls, fields: dict[str, Any] | None) -> "StoredPlan":
        if not fields:
            return cls(is_recorded=False)
        return replace(cls(**fields), tables=[TableColumns(*table) for table in fields["tables"]])

    def to_json(self) -> dict[str, Any]:
        """Release 0.3.0 can read this from a service's /info, unless it has tests that are new to it."""
        fields = vars(self) | {"tables": [list(table) for table in self.tables[:_MOST_TABLES]]}
        left_out = ("is_recorded",) if self.where else ("is_recorded", "where")
        return {name: value for name, value in fields.items() if name not in left_out}

    @property
    def kept(self) -> list[str | None]:
        return [self.edge_id, *self.keep] if self.edge_id or self.keep else []

    def table_like(self, header: list[str] | None, width: int) -> TableColumns | None:
        return next((t for t in self.tables if t.header == header and (header or t.width == width)), None)

    def merged(self, later: "StoredPlan") -> "StoredPlan":
        """With what holds for further parts of the same input."""
        told = {name: value for name, value in vars(later).items() if value or getattr(self, name) is None}
        tables = [*self.tables, *(table for table in later.tables if not self.table_like(*table[:2]))]
        return replace(replace(self, **told), tables=tables)
