"""Tell a file's format by its content, and by its name only where the content leaves it open.

Formats that would split into fields but are not read are known too, so that none passes for a table.
"""

import json
import re

from hopsketch_builder.read.formats.json_graph import EDGE_KEYS
from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.names import named_pair
from hopsketch_builder.read.source.companions import names_edges
from hopsketch_builder.read.source.parts import Part
from hopsketch_builder.read.source.text import Text
from hopsketch_client.errors import BadInput

_COMMENTS = rb"(?:\s*+[#%][^\r\n]*+)*+\s*+"
_SIGNATURES = {
    "mtx": rb"(?i)\s*%+\s*Matrix\s?Market",
    "konect": rb"\s*%\s*(sym|asym|bip)\b",
    "pajek": rb"(?i)" + _COMMENTS + rb"(\*network\b[^\r\n]*+" + _COMMENTS + rb")?\*vertices\s+\d",
    "dimacs": rb"(?:\s*+(?:c\b|[#%])[^\r\n]*+)*+\s*+p[ \t]+[a-zA-Z][\w-]*[ \t]+\d+[ \t]+\d+",
    "graphml": rb"(?s)\s*<(?:[?!].*?<)?(\w+:)?graphml[\s>]",
    "gexf": rb"(?s)\s*<(?:[?!].*?<)?(\w+:)?gexf[\s>]",
    "gml": _COMMENTS + rb'(?:(?!graph\b)[A-Za-z]\w*+\s++(?:"[^"]*+"|[\d.]++)\s++){0,9}graph\s*\[',
    "adjlist": rb"#[^\r\n]*\s+# GMT \w{3} \w{3} ",  # as NetworkX heads one
    "tntp": rb"(?i)(?:\s*+~[^\r\n]*+)*+\s*+<(NUMBER OF (ZONES|NODES|LINKS)|FIRST THRU NODE)>",
    "ntriples": (
        _COMMENTS + rb"(<[^<>\r\n]++>|_:\S++)[ \t]*+<[^\s<>]++>[ \t]*+"
        rb'[<_"][^\r\n]*\.[ \t]*(#[^\r\n]*)?([\r\n]|$)'
    ),
}
_JSON = (
    rb"""(?:\s*+(?:[#%]|//|```)[^\r\n]*+)*+\s*(\[\s*)?\{\s*"[^"\r\n]*"\s*:|\s*\[\s*\[\s*["\d-]"""
    rb"""|\s*\[\s*("[^"\r\n]*"|-?\d+)\s*,[^\r\n\]]*\][ \t]*([\r\n]|$)"""
)
_SUFFIXES = {
    f".{name}": name for name in ("mtx", "metis", "adjlist", "gml", "graphml", "gexf", "sif", "tntp")
}
_SUFFIXES |= {".adj": "adjlist", ".nt": "ntriples", ".nq": "ntriples"}
_SUFFIXES |= dict.fromkeys((".json", ".jsonl", ".ndjson"), "json")
_NOT_READ = {
    "an HTML page": rb"(?i)\s*<(!doctype html|html|head|body)\b",
    "an OpenStreetMap extract": rb"(?s)\s*(<\?xml[^>]*>\s*)?<osm\b",
    "RDF/XML": rb"(?s)\s*(<[?!][^>]*>\s*)*<rdf:RDF\b",
    "XML, but neither GraphML nor GEXF": (
        rb"\s*<(\?xml|!--|!DOCTYPE|[\w:]+\s+xmlns|\w+>\s*<\w+\s+\w+=)|(?s:\s*<(\w+)>.*</\2>\s*$)"
    ),
    "a Python literal, not JSON": rb"""\s*(\[\s*)?\{\s*'[^'\r\n]*'\s*:|\s*\[\s*\[\s*'""",
    "a Graphviz DOT file": (
        rb"(?is)(\s*+(//[^\r\n]*+|/\*.*?\*/))*+"
        rb"""\s*(strict\s+)?(di)?graph(\s*"[^"]*"|\s+\w+)?\s*\{(?!['}])"""
    ),
    "RDF in Turtle": _COMMENTS + rb"(?i:@?(prefix|base)\s+(\S*:\s*)?<)",
    "a GDF file": rb"nodedef>",
    "a UCINET DL file": rb"(?i)\s*dl\b[\s,]*(n[rcm]?|format)\s*=",
    "a CycloneDX document": rb'(?s)\s*\{.{0,999}?"bomFormat"\s*:\s*"CycloneDX"',
    "a LEDA graph": _COMMENTS + rb"LEDA\.GRAPH",
    "a Tulip file": rb"\(tlp\s",
    "a graph6 or sparse6 file": rb">>(di)?(graph|sparse)6<<",
    "a Git LFS pointer, not the data": rb"version https://git-lfs",
    "an SQL dump": rb"(?i)(\s*+--[^\r\n]*+)*+\s*(insert into|create table) \S+ ?(\(|values)",
}
_NOT_READ_SUFFIXES = {
    ".lgl": "an LGL file",
    ".tgf": "a TGF file",
    ".ttl": "RDF in Turtle",
}
_NOT_READ_BINARY = {
    b"\0\0\x27\x0a\0\0\0\0": "a shapefile",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"MATLAB ": "a MATLAB file",
    b"SQLite format 3\0": "an SQLite database",
    b"\x93NUMPY": "a numpy array",
    b"ARROW1\0": "an Arrow file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF-": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
}
_FROM_PYTHON = "and pass the result to hopsketch_builder.build"
_CONVERSIONS = {
    "an HTML page": "if it came from a download, fetch the raw file instead",
    "an OpenStreetMap extract": f"load it with OSMnx or pyrosm, {_FROM_PYTHON}",
    "RDF/XML": "convert it with `rapper -o ntriples`",
    "RDF in Turtle": "convert it with `rapper -i turtle -o ntriples`",
    "a Graphviz DOT file": "convert it with Graphviz's `gv2gml`",
    "a GDF file": "open it in Gephi and export GraphML",
    "a UCINET DL file": "open it in Gephi and export GraphML",
    "a CycloneDX document": "convert it with `jq -c '.dependencies[] | {from: .ref, to: .dependsOn[]?}'`",
    "a LEDA graph": f"load it with networkx.read_leda, {_FROM_PYTHON}",
    "a graph6 or sparse6 file": f"load it with networkx.read_graph6 or read_sparse6, {_FROM_PYTHON}",
    "a Git LFS pointer, not the data": "fetch the data with `git lfs pull`",
    "an SQLite database": "export the edges with `sqlite3 -csv -header FILE 'select ...'`",
    "a numpy array": f"load it with numpy.load, {_FROM_PYTHON}",
    "an Arrow file": f"load it with pyarrow.feather.read_table, {_FROM_PYTHON}",
    "a MATLAB file": f"load the matrix with scipy.io.loadmat, {_FROM_PYTHON}",
    "a Python pickle": f"if you trust it, load it in Python, {_FROM_PYTHON}",
    "a shapefile": "make a table of edges from it, as with momepy or pgRouting",
    "a 7-Zip archive": "unpack it first",
    "a RAR archive": "unpack it first",
}
_THREE_FIELDS, _FOUR_FIELDS = (
    re.compile(rb"(?m)^(?![#%%])[^\r\n,;|\t ]*+(?:(?:[,;|\t] *+| ++)[^\r\n,;|\t ]*+){%d}" % more)
    for more in (2, 3)
)


def binary_format(part: Part, hints: Hints) -> str | None:
    if part.is_npz or hints.format:
        return "npz" if part.is_npz else "parquet" if hints.format == "parquet" else None
    head = part.peek(16)
    for magic, kind in _NOT_READ_BINARY.items():
        if head.startswith(magic):
            raise _not_read(kind)
    is_parquet = head.startswith(b"PAR1") and (len(head) < 5 or head[4] < 9 or head[4] in (0x15, 0x19))
    return "parquet" if is_parquet else None


def text_format(text: Text, hints: Hints) -> str:
    """Columns that the user chose count for more than the file's name. "unknown" is a table or a matrix."""
    head = text.head[: 1 << 18]
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head):
            return name
    for kind, signature in _NOT_READ.items():
        if re.match(signature, head):
            raise _not_read(kind)
    if re.match(_JSON, head):
        return "json"
    if hints.columns:
        return "table"
    if text.suffix in _NOT_READ_SUFFIXES:
        raise _not_read(_NOT_READ_SUFFIXES[text.suffix])
    named = _SUFFIXES.get(text.suffix)
    if named == "json" and not re.match(rb"\s*[\[{]", head):
        named = None
    if named == "sif" and re.match(rb"(?i)PARTICIPANT_A\t|(source|from)\t[^\r\n]*\t(target|to)\b", head):
        return "table"  # its further columns are no targets
    if not named and hints.built.format in ("adjlist", "sif") and not names_edges(head):
        named = hints.built.format if _THREE_FIELDS.search(head) else None  # pairs read alike as a table
    if named or _is_metis(head, text.suffix):
        return named or "metis"
    start = head[: 1 << 14]  # most lists of edges are long and narrow, and need no closer look
    is_narrow = start.count(b"\n") > 40 and not _FOUR_FIELDS.search(start)
    is_list = is_narrow and start.translate(None, b"01.,;| \t\r\n")
    return "table" if is_list or hints.kind in ("pairs", "tags", "node_table") or hints.where else "unknown"


def is_json_lines(text: Text, hints: Hints) -> bool:
    """Whether the first line is a whole value, and either others follow or it is one edge."""
    if not (found := re.match(rb"\s*+([^\r\n]++)\s*+(\S?)", text.head)) or (text.goes_on and not found[2]):
        return False
    try:
        first = json.loads(found[1])
    except (ValueError, RecursionError):
        return False
    keys = list(first) if isinstance(first, dict) else []
    values = first.values() if keys else first if isinstance(first, list) else [[]]
    plain = sum(not isinstance(value, list | dict) for value in values)
    holds_more = {*EDGE_KEYS, "nodes", "graph", "elements", "features"}.intersection(keys)
    is_edge = (
        not any(isinstance(value, list) for value in values) or not keys or named_pair(keys) or hints.columns
    )
    return bool(found[2] or (plain > 1 and is_edge and not holds_more))


def _not_read(kind: str) -> BadInput:
    remedy = _CONVERSIONS.get(kind, "save the edges as CSV or Parquet")
    return BadInput(f"this is {kind}, which hopsketch does not read; {remedy}")


def _is_metis(head: bytes, suffix: str) -> bool:
    """METIS has no signature: it is counts, then uneven lines of numbers, one per node."""
    if not re.match(
        rb"(?:\s*+%[^\r\n]*+)*+\s*+\d{1,18}[ \t]+\d+([ \t]+[01]{1,3}([ \t]+\d+)?)?[ \t]*[\r\n]", head
    ):
        return False
    lines = [line for line in head.lstrip().split(b"\n", 2000)[:2000] if not line.startswith(b"%")]
    if len(lines) < 2:
        return suffix == ".graph"
    rows = [line.split() for line in lines]
    nodes, uneven = int(rows[0][0]), len({len(row) for row in rows if row}) > 1
    if not all(field.isdigit() for row in rows for field in row):
        return False
    whole = len(lines) < 1000 and len(head) < 1 << 18
    fits = len(rows) > nodes and not any(rows[nodes + 1 :]) if whole else nodes >= len(rows) - 2
    if suffix == ".graph":
        return uneven or (fits and (whole or len(rows[0]) == 2) and _mutual(rows))
    return uneven and fits and len(rows[0]) == 2 and _mutual(rows)


def _mutual(rows: list[list[bytes]]) -> bool:
    """Whether nodes in the sample list each other, as the lines of a METIS file do."""
    step = 2 if len(rows[0]) > 2 and rows[0][2].endswith(b"1") else 1
    lists = {str(node).encode(): set(row[::step]) for node, row in enumerate(rows[1:-1] or rows[1:], 1)}
    checks = [node in lists[other] for node, others in lists.items() for other in others if other in lists]
    return bool(checks) and all(checks)
