"""What the sniffer is told: the caller's options, what the input is for, and how other files were read."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from hopsketch_builder.read.plan import SPACES, Column, Guess, Plan
from hopsketch_builder.read.stored import StoredPlan
from hopsketch_client.errors import InvalidRequest
from hopsketch_client.where import ColumnTest, Where

# Edges of a build, of an analysis, or to add or remove; questions; nodes with tags; a plain list of IDs;
# a list of an index's nodes; nodes with their names and columns
Kind = Literal["graph", "analysis", "add", "remove", "pairs", "tags", "ids", "nodes", "node_table"]

FORMATS = (
    *("table", "parquet", "adjlist", "konect", "mtx", "dimacs", "metis", "pajek"),
    *("graphml", "gexf", "gml", "matrix", "json", "sif", "ntriples", "tntp"),
)
NO_COLUMN = "none"  # switches off a column that would be found by its name
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": SPACES}
_FORMAT_ALIASES = {
    **dict.fromkeys(("csv", "tsv", "edgelist", "edges", "snap"), "table"),
    **{"matrix-market": "mtx", "matrixmarket": "mtx", "pace": "dimacs", "net": "pajek"},
    **{"jsonl": "json", "ndjson": "json", "node-link": "json", "nt": "ntriples", "n-triples": "ntriples"},
}


class Filter(NamedTuple):
    column: Column
    test: ColumnTest | None = None  # see `Roles.where`


class NodeColumns(NamedTuple):
    """What to read of each node: the columns of a table of nodes, or the attributes of a graph's."""

    id: Column | None = None
    name: Column | None = None
    tags: tuple[Column, ...] = ()
    keep: tuple[Column, ...] = ()

    @classmethod
    def of(cls, its_id: Any, name: Any, tags: Any, keep: Any) -> "NodeColumns":
        its_id, name = (None if column is None else _column(column) for column in (its_id, name))
        tags, keep = (() if columns is None else _kept(columns) for columns in (tags, keep))
        return cls(its_id, name, tags, () if keep == (NO_COLUMN,) else keep)

    @property
    def asked(self) -> list[tuple[str, Column | None]]:
        """Each column that is read, after its option. It is None where none was named."""
        listed = [("--node-name", self.name), ("--node-id", self.id)]
        listed += [("--tag-columns", one) for one in self.tags] + [("--keep-node", one) for one in self.keep]
        return [(option, None if column == NO_COLUMN else column) for option, column in listed]


@dataclass(frozen=True)
class Hints:
    """An option that is `None` is left to the sniffer."""

    weight: Column | None = None
    columns: tuple[Column, Column] | None = None
    format: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    comments: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    directed: bool | None = None
    bipartite: bool | None = None
    where: Any = None  # as JSON: a list of columns and texts, or an object. See `filters_of`
    one_way: Column | None = None
    reverse_weight: Column | None = None
    sheet: Column | None = None
    missing_weight: float | None = None
    letters: bool | None = None  # see `Plan`
    edge_id: Column | None = None
    keep: tuple[Column | None, ...] = ()  # None for a column that a table of edits lacks
    strict: bool = False

    kind: Kind = "graph"
    keep_columns: bool = False  # of pairs
    nodes: NodeColumns | None = None
    earlier: StoredPlan = field(default_factory=StoredPlan)  # of the parts before this one,
    previous: Plan | None = None  # and of the last text table among them
    built: StoredPlan = field(default_factory=StoredPlan)  # of the index that an update is for
    usual_nodes: NodeColumns = NodeColumns()  # what its build read of its nodes  # noqa: RUF009
    count_nodes: Callable[[Sequence[str]], int] = lambda _: 0  # how many of these IDs that index has
    weight_is_default: bool = False  # the update named no weight, so `weight` is only the likeliest name
    tell: Callable[[Guess], None] = lambda _: None  # takes each guess that is made under these hints

    @classmethod
    def of(cls, **options: Any) -> "Hints":
        """From the options of docs/input.md, checked."""
        if unknown := options.keys() - _CHECKS.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        given = {name: _CHECKS[name](value) for name, value in options.items() if value is not None}
        if isinstance(way := given.get("one_way"), str) and way[-2:].upper() in ("=F", "=T"):
            given |= {"one_way": _column(way[:-2]), "letters": way[-1] in "Ff"}
        return cls(**given)

    def note(self, text: str) -> None:
        self.tell(Guess(text))

    def doubt(self, text: str) -> None:
        self.tell(Guess(text, is_doubtful=True))

    @property
    def are_edits(self) -> bool:
        return self.kind in ("add", "remove")

    @property
    def filters(self) -> list[Filter]:
        return filters_of(self.where)

    @property
    def kept(self) -> tuple[Column | None, ...]:
        """The column of the edges' IDs and the others to store. Empty if no edge is stored by itself."""
        edge_id = None if self.edge_id == NO_COLUMN else self.edge_id
        return (edge_id, *self.keep) if edge_id or self.keep or self.built.kept else ()

    @property
    def names(self) -> list[str]:
        """The columns that were asked for by name."""
        asked = (*(self.columns or ()), self.weight, self.one_way, self.reverse_weight)
        asked += (*(one.column for one in self.filters), *(() if self.are_edits else self.kept))
        if self.nodes and self.kind == "node_table":
            asked += tuple(column for _, column in (*self.nodes.asked, *self.usual_nodes.asked))
        return [column for column in asked if isinstance(column, str) and column != NO_COLUMN]


def filters_of(where: Any, header: Collection[str] = ()) -> list[Filter]:
    """Beside the tests of a question, a build takes a bare column. A name in `header` may hold < > or !."""
    if isinstance(where, Mapping):
        return [Filter(_column(test.column), test) for test in Where.of(where).tests]
    filters, texts = [], []
    for given in where or ():
        name, sign, value = str(given).partition("=")
        is_odd_name = bool(set(name) & set("<>!")) and name.strip() in header
        if not sign and (is_odd_name or not set(name) & set("<>")):
            filters += [Filter(_column(given))] * (given != NO_COLUMN)
        elif is_odd_name:
            filters += filters_of({name: value.strip()})
        else:
            texts.append(given)
    return filters + [Filter(_column(test.column), test) for test in Where.of(texts).tests]


def _where(given: Any) -> Any:
    if isinstance(given, Mapping):
        return Where.of(given).to_json() or None
    tests = list(map(_column, given if isinstance(given, list | tuple) else [given]))
    filters_of(tests)
    return tests or None


def _column(column: object) -> Column:
    if isinstance(column, str) and column.strip():
        name = column.strip()
        return int(name) if name.isascii() and name.isdigit() and len(name) < 10 else name
    if isinstance(column, int) and not isinstance(column, bool):
        return column
    raise InvalidRequest(f"a column is a name or a position from 1, not {column!r}")


def _columns(columns: str | Sequence[Column]) -> tuple[Column, Column]:
    pair = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(pair, Sequence) or len(pair) != 2:
        raise InvalidRequest(
            f"--columns takes the source and the target, as in from,to or 2,3, not {columns!r}"
        )
    return _column(pair[0]), _column(pair[1])


def _kept(keep: Column | Sequence[Column]) -> tuple[Column, ...]:
    columns = keep.split(",") if isinstance(keep, str) else keep if isinstance(keep, Iterable) else [keep]
    return tuple(dict.fromkeys(map(_column, columns)))


def _format(name: str) -> str:
    known = _FORMAT_ALIASES.get(name.lower(), name.lower())
    if known not in FORMATS:
        raise InvalidRequest(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return known


def _delimiter(name: str) -> str:
    delimiter = {**DELIMITERS, "\\t": "\t"}.get(name.lower(), name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InvalidRequest(f"--delimiter takes one ASCII character, tab or space, not {name!r}")
    return delimiter


def _comments(marks: str) -> str:
    if not marks.isascii() or any(mark.isspace() or mark in '"\0' for mark in marks):
        raise InvalidRequest(f"--comments takes ASCII characters, such as '#%', or none, not {marks!r}")
    return "" if marks.lower() == "none" else marks


def _encoding(name: str) -> str:
    try:
        " ".encode(name)
    except (LookupError, ValueError):
        raise InvalidRequest(f"unknown text encoding {name!r}") from None
    return name


def _missing_weight(value: float | str) -> float:
    try:
        weight = float(value)
    except (TypeError, ValueError):
        weight = math.nan
    if not weight >= 0:
        raise InvalidRequest(f"--missing-weight takes a number that is not negative, or inf, not {value!r}")
    return abs(weight)


def _decimal(name: str) -> str:
    mark = {"point": ".", "comma": ","}.get(name.lower(), name)
    if mark not in (".", ","):
        raise InvalidRequest(f"--decimal takes point or comma, not {name!r}")
    return mark


_CHECKS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("weight", "one_way", "reverse_weight", "edge_id"), _column),
    **dict.fromkeys(("header", "directed", "bipartite", "strict"), bool),
    **{"columns": _columns, "keep": _kept, "where": _where, "sheet": lambda sheet: sheet},
    **{"format": _format, "delimiter": _delimiter, "comments": _comments, "encoding": _encoding},
    **{"decimal": _decimal, "missing_weight": _missing_weight},
}
