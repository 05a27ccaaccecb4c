"""Answers about one pair, as `hopsketch query` words them for a person."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

from hopsketch_cli.console import printable
from hopsketch_client.answers import Answer, NodeData
from hopsketch_client.edges import Edges
from hopsketch_client.listings import Paths
from hopsketch_client.questions.k_shortest_paths import KShortestPaths


def describe(answer: Answer) -> str:
    if answer.exact:
        verdict = "no path (exact)" if answer.upper is None else f"{answer.upper} (exact)"
    elif answer.upper is None:
        verdict = f"at least {answer.lower} (no path found, none ruled out)"
    else:
        verdict = f"{answer.upper} (the true distance is from {answer.lower} to {answer.upper})"
    lines = [f"{answer.source} -> {answer.target}: {verdict}"]
    if answer.max_distance is not None:
        within = {True: "yes", False: "no", None: "unknown"}[answer.within]
        lines.append(f"within {answer.max_distance:.15g}: {within}")
    if answer.path:
        lines.append(f"path: {' -> '.join(answer.path)}")
    lines += _edge_lines(answer.edges) if answer.edges else []
    return "\n".join(map(printable, lines))


def describe_paths(found: Paths) -> str:
    lines = [describe(replace(found, path=None))]
    if found.upper is not None:
        lines.append(tally(found))
    return "\n".join([*lines, *(printable(" -> ".join(path)) for path in found.paths)])


def tally(found: Paths) -> str:
    if found.count is None:
        return f"shortest paths: not counted within --budget; {len(found.paths):,} listed"
    return f"shortest paths: {found.count:,}" + f"; {len(found.paths):,} listed" * found.truncated


def describe_k_shortest(found: KShortestPaths) -> str:
    lines = []
    for at, (distance, path) in enumerate(zip(found.distances, found.paths, strict=True)):
        lines += [f"{distance}: {' -> '.join(path)}", *(_edge_lines(found.edges[at]) if found.edges else ())]
    if not lines:
        lines.append(f"{found.source} -> {found.target}: no path {'(exact)' if found.exact else 'found'}")
    return "\n".join(map(printable, lines))


def describe_nodes(nodes: Iterable[str], data: NodeData) -> Iterator[str]:
    """A line for each of them that is described."""
    for node in filter(data.__contains__, dict.fromkeys(nodes)):
        name, degree, tags, kept = (data[node][key] for key in ("name", "degree", "tags", "data"))
        facts = [f"degree {degree}", *[f"tags {tags!r}"] * bool(tags)]
        facts += (f"{column} {value!r}" for column, value in kept.items() if value is not None)
        yield printable(f"{node}: {'' if name is None else f'{name}, '}{', '.join(facts)}")


def _edge_lines(edges: Edges) -> Iterator[str]:
    for ends, step in zip(pairwise(edges.path), edges, strict=True):
        for edge in step:
            values = {"weight": edge["weight"], "id": edge["id"]}.items(), edge["data"].items()
            told = ", ".join(f"{name} {value!r}" for name, value in chain(*values) if value is not None)
            yield f"  {(' <- ' if edge['reversed'] else ' -> ').join(ends)}: {told}"
    if edges.truncated:
        yield "  Only the lightest of many parallel edges are listed."
