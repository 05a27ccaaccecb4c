"""Tell the graph in a folder or an archive from what lies beside it: documents, labels, tables of nodes."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import PurePath

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.names import find, is_neo4j_node_table, is_node_table, named_pair, words

HEAD_BYTES = 1 << 15
_NEVER = re.compile(
    r"(readme|licen[cs]e|copying|citation|manifest|nodes|vertices|gprops)(\.|$)|(meta|ent|rel)\."
    r"|.*(\.(crc|md5|sha\d*|md|pdf|html?|png|jpe?g|bib|rst|docx?|rtf)$|[-_.](nodes|vertices)\.)",
    re.I,
)
# The last word of a name, or its extension.
_LABELS = re.compile(
    r"(.*[-_. ])?(node|vertex|(node)?(labels?|names?)|attributes|attrs|feat(ures|names)?|egofeat"
    r"|circles|coords?|xyz?|communities|cmty|categories|description|info|metadata|readme"
    r"|graph_indicator|clu|vec|types)(\.(txt|csv|tsv|dat|json|mtx|tntp))?(\.(gz|bz2|xz|zst))?"
    r"|.*_(trips|flow)\.tntp",
    re.I,
)
_EDGES = re.compile(r"(?<![a-z])(edges?|edgelist|links?|arcs)(?![a-z])", re.I)
_HEADER_FILE = re.compile(r"(?i)(^|[-_.])headers?(?=$|[-_.])")  # in a name without its extension
_WHOLE_GRAPH = (".gml", ".graphml", ".gexf", ".net", ".mtx", ".sif")
_SMALL_WORDS = re.compile(r"(?i)(?<!\S)(the|of|and|in|is|are|a|to|for|by|with|this|from|as|which)(?!\S)")


def _described(name: str) -> str | None:
    """For a header in a file of its own, as Neo4j has it, how the names of the files with its rows start."""
    path = PurePath(name)
    stem, count = _HEADER_FILE.subn("", re.sub(r"\.[ct]sv(\.\w+)?$|\.\w+$", "", path.name))
    return name.removesuffix(path.name) + stem.lstrip("-_.") if count else None


def headers_first(names: Sequence[str]) -> list[str]:
    """Bring the files that one header describes together behind it. The longest match of names counts."""
    starts = sorted({start for start in map(_described, names) if start is not None}, key=len, reverse=True)
    groups: dict[object, list[str]] = {}
    for at, name in enumerate(names):
        own = _described(name)
        group = groups.setdefault(next(filter(name.startswith, starts), at) if own is None else own, [])
        group.insert(len(group) if own is None else 0, name)
    return [name for group in groups.values() for name in group]


class Folder:
    """A tar archive shows its files only one by one, so less is known of it than `data_files` finds out."""

    def __init__(self, hints: Hints) -> None:
        self._hints = hints
        self._alone = self._all_labels = self._has_edges = self._has_header = False
        self._graphs: set[PurePath] = set()
        self._gmns: set[PurePath] = set()
        self._taken: list[str] = []
        self._nodes_from: str | None = None  # how the files start whose header was that of nodes,
        self._edges_from: str | None = None  # or of edges

    def data_files(self, names: Sequence[str], head: Callable[[str], bytes]) -> list[str]:
        """Those of all its files that hold edges, in the order to read them."""
        paths = [
            path for path in map(PurePath, names) if not _is_hidden(path) and not _NEVER.match(path.name)
        ]
        self._alone = len(paths) == 1
        self._all_labels = bool(paths) and all(_LABELS.fullmatch(path.name) for path in paths)
        self._has_edges = any(_EDGES.search(p.name) or p.suffix.lower() in _WHOLE_GRAPH for p in paths)
        headers = (_header(head(name)) for name in names if name.lower().endswith((".csv", ".tsv")))
        self._has_header = any(self._has_asked(one) or named_pair(one) for one in headers)
        self._graphs = {path.with_suffix("") for path in paths if path.suffix.lower() in _WHOLE_GRAPH}
        self._gmns = {path.parent for path in paths if path.name == "link.csv"} & {
            path.parent for path in paths if path.name == "node.csv"
        }
        return [name for name in headers_first(names) if self.holds_edges(name, partial(head, name))]

    def holds_edges(self, name: str, head: Callable[[], bytes]) -> bool:
        """`head` gives the file's first `HEAD_BYTES`. A note names each file that is left out."""
        path, start = PurePath(name), _described(name)
        if _is_hidden(path):
            return False
        if self._hints.kind == "node_table":
            return self._holds_nodes(name, head())
        if start is not None and len(head().strip().splitlines()) == 1:
            self._nodes_from = start if is_node_table(_header(head())) else None
            is_late = any(one.startswith(start) and _described(one) is None for one in self._taken)
            if is_late and not self._hints.columns:
                self._hints.doubt(f"{name} comes after its rows: unpack the archive, or pass --columns")
        is_of_nodes = self._nodes_from is not None and name.startswith(self._nodes_from)
        if is_of_nodes and not names_edges(head()):
            reason = "belongs to a table of nodes (--nodes reads it)"
        else:
            reason = self._why_not(path, head)
        if reason:
            self._hints.note(f"skipped {name}, which {reason}")
        else:
            self._taken.append(name)
        return not reason

    def _holds_nodes(self, name: str, head: bytes) -> bool:
        """For --nodes, which may name the folder that the edges are in too."""
        file, start = PurePath(name).name, _described(name)
        if start is not None:
            self._edges_from = start if names_edges(head) else None
        is_behind_edges = self._edges_from is not None and name.startswith(self._edges_from)
        is_of_edges = names_edges(head) or (
            not is_node_table(_header(head)) and (is_behind_edges or _EDGES.search(file))
        )
        if is_other := is_of_edges or (_NEVER.match(file) and not re.search("(?i)nodes|vertices", file)):
            self._hints.note(f"skipped {name}, which is no table of nodes")
        return not is_other

    def _why_not(self, path: PurePath, head: Callable[[], bytes]) -> str:
        if _NEVER.match(path.name):
            return "by its name holds no edges"
        if self._alone:
            return ""
        if path.parent in self._gmns:
            return "" if path.name == "link.csv" else "is not the table of links of this GMNS network"
        labels = _LABELS.fullmatch(path.name) and not _EDGES.search(re.sub(r"(?i)edge_", "", path.name))
        if labels and not self._all_labels and not names_edges(head()):
            return "by its name holds no edges"
        suffix = path.suffix.lower()
        if suffix in (".txt", "") and _is_prose(head(), beside_graph=path.with_suffix("") in self._graphs):
            return "reads like a description"
        if suffix in (".csv", ".tsv") and not _EDGES.search(path.name) and self._is_of_nodes(_header(head())):
            return "has the header of a table of nodes (--nodes reads it)"
        return ""

    def _has_asked(self, names: list[str]) -> bool:
        asked = self._hints.columns or ()
        return bool(asked) and all(isinstance(one, int) or find(one, names) is not None for one in asked)

    def _is_of_nodes(self, names: list[str]) -> bool:
        has_key = words(names[0])[-1:] in (["id"], ["name"], ["node"], ["index"]) and not named_pair(names)
        if self._has_asked(names):
            return has_key and self._has_edges
        return is_neo4j_node_table(names) or (has_key and (self._has_edges or self._has_header))


def _is_hidden(path: PurePath) -> bool:
    return any(step.startswith((".", "_")) and step != ".." for step in path.parts)


def _header(head: bytes) -> list[str]:
    line = re.split(r"[\r\n]", head.decode("utf-8-sig", "replace"), maxsplit=1)[0]
    return [cell.strip(' "') for cell in re.split(r"[,;\t|]", line)]


def names_edges(head: bytes) -> bool:
    return bool((pair := named_pair(_header(head))) and pair.certain)


def _is_prose(head: bytes, *, beside_graph: bool) -> bool:
    """Whether it is short, and mostly sentences that no delimiter splits evenly."""
    lines = [line.strip() for line in head.decode(errors="replace").splitlines()]
    lines = [line for line in lines if line and not line.startswith(("#", "%", "//", "c ", "<", "{", "["))]
    if not lines or len(head) >= HEAD_BYTES or b"\0" in head:
        return False
    if len(lines) > 2 and any(
        2 * sum(mark in line for line in lines) > len(lines)
        and len({line.count(mark) for line in lines[1:]}) == 1
        for mark in ",;\t|"
    ):
        return False
    sentences = [
        line
        for line in lines
        if len(re.findall(r"(?<!\S)[^\W\d_]{2,}[,.]?(?!\S)", line)) >= 5 and "\t" not in line
    ]
    small = {word.lower() for line in sentences for word in _SMALL_WORDS.findall(line)}
    return bool(sentences) and (beside_graph or len(small) > 1) and 3 * len(sentences) >= len(lines)
