"""A plan: all that must be decided to read one part of the input. `sniff` makes it, and `read` obeys it."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import pyarrow as pa

from hopsketch_builder.read.spans import Where
from hopsketch_client.where import ColumnTest

Column = str | int  # a name, or a position from 1
SPACES = " "  # as a delimiter: any run of spaces and tabs
TEXT_TABLES = ("table", "konect")
FORWARD, BACKWARD, BOTH = 1, 2, 3  # the ways in which an edge leads, as bits


class Spelling(Enum):
    """The words in which a column says which way an edge leads."""

    ONE_WAY = auto()  # OpenStreetMap: an empty value leads both ways
    DIRECTED = auto()  # GMNS: an empty value leads one way
    TWO_WAY = auto()  # GTFS: yes leads both ways
    GEPHI = auto()


class Roles(NamedTuple):
    """What the columns of a table are for, by their positions from 0."""

    source: int = 0
    target: int = 1
    weight: int | None = None
    where: tuple[tuple[int, ColumnTest | None], ...] = ()  # without a test: not empty, zero or false
    way: int | None = None  # says which way an edge leads,
    spelling: Spelling | None = None  # in these words
    junction: int | None = None  # in OpenStreetMap, a roundabout is one-way without saying so
    cost: int | None = None  # a negative value closes the way from source to target,
    reverse: int | None = None  # and here the way back. If `cost` is the weight, this is the weight back
    kept: tuple[int | None, ...] = ()  # for each of `Plan.kept`
    given: tuple[tuple[str, int], ...] = ()  # the options for ways that the caller gave, with their columns

    @property
    def used(self) -> list[int]:
        roles = (*self[:3], self.way, self.junction, self.cost, self.reverse, *self.kept)
        return sorted({at for at in roles if at is not None} | {at for at, _ in self.where})


class Layout(NamedTuple):
    """Where the rows of a text start, and how they are written."""

    begin: int = 0  # the first byte,
    line: int = 1  # and its line
    header: bool = False  # the first row from there on is a header
    row_names: bool = False  # the first column of a matrix names its rows
    header_line: bytes = b""  # a table's header as the file spells it, to skip its repeats
    numeric: bool = False  # the first column holds numbers, so that a line starting with `#` is a comment
    ragged: bool = False  # rows may have any width
    has_attributes: bool = False  # the last field is no column, but a dictionary that is not read
    weight_key: str | None = None  # the weight is this entry of such a dictionary
    floats: tuple[bool, ...] = ()  # for each end, whether its whole numbers are written with `.0`
    counts: tuple[int, ...] = ()  # the first row, if it could be the numbers of nodes and edges
    colons: bool = False  # in a list of neighbours, a colon follows the node,
    padding: tuple[bytes, ...] = ()  # and these words fill up short rows
    is_empty: bool = False


class Wording(NamedTuple):
    """What messages about rows call things."""

    ends: tuple[str, str] = ("source", "target")
    half_rows: str = "end make no edge, and their other end stays a node"
    uneven_row: str = ""  # in place of advice on options, where none apply


class Guess(NamedTuple):
    text: str  # a doubtful one names the flag that settles it
    is_doubtful: bool = False


@dataclass(frozen=True)
class Plan:
    """The encoding, the decimal mark and the letters are None where the sample holds no sign of them."""

    format: str
    encoding: str | None = None
    delimiter: str = ""
    comments: str | None = None  # None for the usual marks
    decimal: str | None = None
    layout: Layout = Layout()  # noqa: RUF009
    names: tuple[str, ...] | None = None  # of the columns, followed by the paths of any nested values
    width: int = 0  # 0 for a format without columns
    roles: Roles = Roles()  # noqa: RUF009
    keys_are_columns: bool = False  # of a JSON object; else they may be nodes
    early_keys: tuple[str, ...] = ()  # of JSON Lines: an error if they first appear after the sample

    weight: Column | None = None  # None if no weights are read. Without columns, the attribute that has them
    missing_weight: float | None = None
    kept: tuple[Column | None, ...] = ()  # the edges' IDs, and then the other columns to store
    optional: tuple[Column | None, ...] = ()  # those of `kept` that the input may lack
    key_name: str = ""  # the attribute that a multigraph's keys count as
    reads_nodes: bool = False  # the rows are nodes. Of a JSON document, they are its list of those
    describes_nodes: bool = False  # some of the attributes of a graph's nodes are wanted
    bipartite: bool = False  # the IDs get the letter of their side

    directed: bool | None = None  # what the caller asked for
    declares_arcs: bool | None = None  # what a table says of all its rows
    letters: bool | None = None  # whether F and T are forward and backward, and not false and true
    closes: int = 0  # those of its ways that a row rules out unless it opens them,
    closes_if_open: bool = True  # or only a row that opens none does so

    verbatim: bool = False  # every row must have both ends, and NULL is an ID like any other
    carries_rest: bool = False  # the other columns are handed on with the ends
    wording: Wording = Wording()  # noqa: RUF009
    refusal: str = ""  # what to say if the whole table, like its sample, gives next to no edges
    stated_nodes: int | None = None  # as a comment above the table counts them
    stated_edges: int | None = None
    guesses: tuple[Guess, ...] = ()


class Listener(Protocol):
    """Hears what a reader meets. The first sign of what a plan left open goes back to the sniffer here."""

    def note(self, text: str) -> None: ...
    def saw_ways(self, *, one_way: bool, two_way: bool) -> None: ...
    def encoding(self, block: bytes) -> str: ...
    def decimal(self, texts: pa.Array, where: Where) -> str: ...
    def letters(self, values: Collection[str]) -> bool: ...
