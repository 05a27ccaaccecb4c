"""GML: nested lists of keys and values. Nodes go by their labels if each has one of its own, else by `id`."""

import html
import re
from collections.abc import Iterator

from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.formats.elements import Listing
from hopsketch_builder.read.plan import Plan
from hopsketch_builder.read.source.text import MAX_LINE_BYTES, Text, TextFault
from hopsketch_builder.read.spans import shown
from hopsketch_client.errors import BadInput

Pairs = list[tuple[str, str]]
_TOKEN = re.compile(r'\r\n?|\n|#[^\r\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_REFERENCE = re.compile(r"&#?\w{1,30};")


def read(text: Text, plan: Plan, graph: Collector) -> None:
    listing = Listing(plan, text.listener)
    labels: dict[str, str] = {}
    directed, graphs = None, 0
    for path, line, pairs in _lists(text):
        entries = dict(pairs)
        if path == ("graph",):
            directed = entries["directed"].lower() in ("1", "true") if "directed" in entries else None
            if (graphs := graphs + 1) > 1:
                raise BadInput(f"line {line}: the file holds a second graph; save each on its own")
        elif path == ("graph", "node"):
            name = entries.get("id", "")
            listing.add_node(name, line)
            if plan.describes_nodes:
                listing.node_data[name] = _with_lists(pairs)
            labels[name] = entries.get("label", entries.get("name", ""))
        elif path == ("graph", "edge"):
            ends = entries.pop("source", ""), entries.pop("target", "")
            values = [value for key, value in entries.items() if listing.is_weight(key)]
            listing.add_edge(*ends, line, None, values[0] if values else "")
            if plan.kept:
                listing.data.append(
                    {str(name): entries[key] for name in plan.kept if (key := str(name).lower()) in entries}
                    | entries
                )
    if not graphs:
        raise BadInput("there is no 'graph [ ... ]', so this is not GML")
    listing.directed = [directed] * len(listing.lines)
    usable = len(set(labels.values()) - {""}) == len(labels) and labels.keys() >= set(listing.ends)
    if any(labels.values()):
        own = "not every node has a label of its own, so the IDs are the nodes' `id` values"
        text.listener.note("the IDs are the nodes' labels" if usable else own)
    listing.finish(graph, labels if usable else None, typed=False)


def _with_lists(pairs: Pairs) -> dict[str, str]:
    """A key that is repeated has a list of values, which NetworkX may start with a mark."""
    lists: dict[str, list[str]] = {}
    for key, value in pairs:
        lists.setdefault(key, []).extend([value] * (value != "_networkx_list_start"))
    return {key: one[0] if len(one) == 1 else repr(one) for key, one in lists.items()}


def _lists(text: Text) -> Iterator[tuple[tuple[str, ...], int, Pairs]]:
    """Each list of the top two levels as it closes: the keys that lead to it, its line, its plain entries."""
    stack: list[tuple[str, int, Pairs]] = [("", 1, [])]
    key, line = None, 1
    for token, line in _tokens(text):
        if key is None and token == "]" and len(stack) > 1:
            if len(stack) <= 3:
                yield tuple(name for name, _, _ in stack[1:]), *stack[-1][1:]
            stack.pop()
        elif key is None and token[0] not in '"[]':
            key = token.lower()
        elif key is None or token == "]":
            raise BadInput(f"line {line}: expected a {'value' if key else 'key'}, not {shown(token)}")
        elif token == "[":
            stack.append((key, line, []))
            key = None
        else:
            value = _REFERENCE.sub(lambda m: html.unescape(m[0]), token[1:-1]) if token[0] == '"' else token
            stack[-1][2].append((key, value))
            key = None
    if key or len(stack) > 1:
        raise BadInput(f"line {line}: the GML ends early, inside a list: the file is truncated")


def _tokens(text: Text) -> Iterator[tuple[str, int]]:
    line, rest = 1, ""
    try:
        for block in text.blocks():
            tokens, rest = _TOKEN.findall(rest + block.decode()), ""
            if tokens[-1][0] == '"':  # a block ends with a line break, so this string goes on
                rest = tokens.pop()
            for token in tokens:
                if token[0] in "\r\n":
                    line += 1
                elif token[0] != "#":
                    yield token, line
                    line += token.count("\n")
            if len(rest) > MAX_LINE_BYTES:
                break
    except TextFault as fault:
        raise fault.at(line) from None
    if rest:
        raise BadInput(f"line {line}: a quoted string is never closed")
