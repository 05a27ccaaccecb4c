"""What the names of a table's columns say.

Names are compared as lists of words, so that `FromNodeId`, `from_node_id` and `:START_ID(Person)` need no
entries of their own. Two names make a pair if they differ in one word, and those words are opposites.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from hopsketch_builder.read.plan import Column
from hopsketch_builder.read.spans import shown
from hopsketch_client.errors import BadInput

# Words for the source and for the target. Earlier lines win; only the first is rarely an ID.
_OPPOSITES = [
    (frozenset(source.split()), frozenset(target.split()))
    for source, target in [
        ("source src from origin orig", "target tgt trg dst dest destination to"),
        ("start begin source init", "end stop sink term"),
        ("von quelle start origen origem origine fuente de da van", "nach ziel destino cible vers a naar"),
        ("sender citing follower caller payer", "receiver recipient cited followee followed callee payee"),
        ("parent subject ego user", "child object alter friend"),
        ("head tail", "head tail"),  # fields differ on which is which, so the first is the source
        ("u i left first out", "v j right second in"),
        ("1", "2"),
        ("a", "b"),
    ]
]
_ID_WORDS = frozenset(("id", "ids", "node", "vertex", "name", "key", "idx", "index"))
_VALUE_WORDS = frozenset(
    {"time", "date", "timestamp", "ts", "year", "at", "weight", "score", "cost", "length", "distance", "type"}
    | {"lat", "lon", "lng", "latitude", "longitude"}
)
_REGION_WORDS = frozenset(("country", "iso", "nation", "continent", "region", "state", "jurisdiction"))
_KIND_WORDS = re.compile(
    "(person|people|user|friend|know|follow|follower|following|neighbou?r|link|edge|page|url|actor|movie|film"
    "|author|coauthor|paper|character|gene|protein|employee|manager|customer|product|item|account|city|station"
    "|airport|package|dependency|parent|child|boss|supervisor|id|node|vertex|name)s?"
)
_REFERENCE_WORDS = re.compile(
    "(parent|child|manager|mgr|boss|supervisor|reports?(to)?|mentor|father|mother|spouse|friend|follow(er|ee|ed)"
    "|referr(er|ed)|reply|prev(ious)?|next|predecessor|successor|related|neighbou?r)(id)?"
)
_ROW_NUMBER = re.compile(r"|#|unnamed: \d+|index|row( ?(id|names?|number))?|edge[ _]?id|__index_level_\d+__")


class NamedPair(NamedTuple):
    source: int
    target: int
    certain: bool  # these names are hardly ever IDs
    opposite: bool = True  # or else they are merely the only two that end in `id`


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*\)", "", name[:200]))
    spaced = re.sub(r"^(source|target|from|to|src|dst)(?=(node|vertex)?(id)?$)", r"\1 ", spaced.lower())
    return re.findall(r"[^\W\d_]+|\d+", spaced)


def named_pair(names: Sequence[str]) -> NamedPair | None:
    """The two columns whose names say that they are the ends of an edge."""
    return next(iter(named_pairs(names)), None)


def named_pairs(names: Sequence[str], *, header: bool = False) -> list[NamedPair]:
    """All such pairs, the likeliest first. Bare `a` and `b` count only in what is known to be a `header`."""
    spelled = [words(name) for name in names[:256]]
    found = []
    for rank, sides in enumerate(_OPPOSITES):
        sources, targets = (
            [(at, set(name) - side) for at, name in enumerate(spelled) if side.intersection(name)]
            for side in sides
        )
        for source, rest in sources:
            for target, other in targets:
                plain = rest | other <= _ID_WORDS
                if source == target or rest & _VALUE_WORDS or not (plain or rest == other):
                    continue
                if rest or rank < len(_OPPOSITES) - 2 or (header and rank == len(_OPPOSITES) - 1):
                    certain = plain and (rank == 0 or (rank < 6 and bool(rest)))
                    wordiness = len(rest - {"id"}) + len(other - {"id"})
                    found.append((not certain, not (plain or "id" in rest), rank, wordiness, source, target))
    pairs = [NamedPair(source, target, not doubtful) for doubtful, *_, source, target in sorted(found)]
    keys = [at for at, name in enumerate(spelled) if len(name) > 1 and name[-1] == "id" and name[0] != "edge"]
    return [*pairs, NamedPair(keys[0], keys[1], False, False)] if len(keys) == 2 else pairs


def find(column: Column, names: Sequence[str]) -> int | None:
    """The position of a column given by name: exactly, in any case, without a neo4j type, or by its words."""
    for fold in (str, _folded, lambda name: _folded(name).partition(":")[0] or name, _joined):
        folded = [fold(name) for name in names]
        if fold(str(column)) in folded:
            return folded.index(fold(str(column)))
    return None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _joined(name: str) -> str:
    return re.sub(r"[\s_-]", "", _folded(name)) or name


def names_a_value(name: str) -> bool:
    """Whether a column of this name holds times, amounts or the like, and so no IDs."""
    return bool(_VALUE_WORDS.intersection(words(name)))


def names_a_row_number(name: str) -> bool:
    return bool(_ROW_NUMBER.fullmatch(_folded(name)))


def position(column: Column, names: Sequence[str] | None, width: int, option: str) -> int:
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise BadInput(f"{option}: there is no column {column}; they count from 1 to {width}")
        return column - 1
    if names is None:
        raise BadInput(f"{option}: there is no header with a column {column!r}; give its position from 1")
    if (at := find(column, names)) is None:
        raise BadInput(f"{option}: there is no column {column!r}, only {', '.join(map(shown, names[:30]))}")
    return at


def named_end(name: str) -> str | None:
    """The word source or target, if `name` plainly says that its column is that end."""
    spelled, roles = set(words(name)), zip(("source", "target"), _OPPOSITES[0], strict=True)
    return next((role for role, side in roles if spelled & side and spelled <= side | _ID_WORDS), None)


def names_a_reference(name: str) -> bool:
    """Whether a column of this name tends to point at another row of its own table."""
    spelled = words(name)
    found = [at for at, word in enumerate(spelled) if _REFERENCE_WORDS.fullmatch(word)]
    return bool(found) and (found[-1] == len(spelled) - 1 or spelled[-1] in {*_ID_WORDS, "to", "by", "no"})


def names_a_kind(name: str) -> bool:
    """Whether `name` is a usual word for a column of nodes, such as `person`."""
    return bool(spelled := words(name)) and all(map(_KIND_WORDS.fullmatch, spelled))


def names_a_region(name: str) -> bool:
    """Whether a column of this name says where a node lies, which many nodes have in common."""
    return bool(_REGION_WORDS.intersection(words(name)))


def is_node_table(names: Sequence[str]) -> bool:
    labelled = len(names) > 1 and words(names[0]) == ["id"] and words(names[1]) in (["label"], ["name"])
    return labelled or is_neo4j_node_table(names)


def is_neo4j_node_table(names: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[^:]*:ID(\(.*\))?(\{.*\})?", name) for name in names)


def id_space(name: str) -> str | None:
    """Neo4j numbers the nodes of each space on their own, and names it as in `:START_ID(Person)`."""
    return found[1] if (found := re.fullmatch(r".*_ID\((.+)\)", name)) else None


def are_two_kinds(source: str, target: str) -> bool:
    """Databases number each kind of node on its own: user 1 is not film 1."""
    kinds = [re.fullmatch(r"([A-Za-z]+?)[ _.]?\d?[ _.]?(?:id|Id|ID)", name) for name in (source, target)]
    if not kinds[0] or not kinds[1]:
        return False
    one, other = kinds[0][1].lower(), kinds[1][1].lower()
    related = one in other or other in one or names_a_reference(one) or names_a_reference(other)
    return not (related or named_pair([one, other]))
