"""`hopsketch info`"""

import json
from collections.abc import Iterator
from typing import Annotated, Any

from typer import Option

from hopsketch.storage.manifest import read_manifest
from hopsketch_cli.console import counted, file_size, percent, printable
from hopsketch_cli.indexes import ApiKey, IndexOrUrl, is_url, open_index
from hopsketch_client.limits import DEFAULT_BUDGET


def info(
    index: IndexOrUrl,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with the fields of GET /info.")] = False,
    api_key: ApiKey = None,
) -> None:
    """Describe an index: its graph, how it answers, and how it was built.

    Example: hopsketch info links.index
    """
    if is_url(index):
        with open_index(index, api_key) as service:
            facts = service.info()
    else:
        facts = read_manifest(index).info()  # which needs no kernel
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for title, text in _explained(facts):
        print(f"{title:12}{printable(text)}")


def _explained(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    kind = "directed" if facts["directed"] else "undirected"
    yield "Graph", f"{counted(facts['nodes'], 'node')} and {counted(facts['edges'], 'edge')}, {kind}"
    yield "Distances", _distances(facts)
    yield "Answers", _method(facts)
    if facts["proved"] is not None:
        budget = facts.get("budget", DEFAULT_BUDGET)  # a service of version 0.2 does not say
        yield (
            "Proved",
            f"{percent(facts['proved'])} of sampled distances, at the default budget of {budget:,}",
        )
    per = "per node, per direction" if facts["directed"] else "per node"
    yield "Labels", f"{counted(facts['hubs'], 'hub')}, {facts['label_entries']:g} entries {per}"
    yield "Paths", "yes" if facts["searchable"] else "no: it was built or is served without its graph"
    if kept := ["names"] * facts.get("node_names", False) + facts.get("node_columns", []):
        yield "Nodes have", ", ".join(kept)
    if facts.get("tags"):
        yield "Tags", f"{facts['tags']:,}"
    yield "Curves", "stored for /neighborhood" if facts["neighborhood"] else "none: --neighborhood adds them"
    shards = f"{facts['shards']:,} shards" if facts["shards"] > 1 else "one shard"
    yield "Size", f"{file_size(facts['bytes'])} in {shards}, format version {facts['format_version']}"
    yield "Built", f"{facts['built']}, as {facts['build_id']}"
    if facts["pending_edits"]:
        edits = counted(facts["pending_edits"], "edit")
        yield "Updates", f"{edits} pending since {facts['pending_since']}, as {facts['id']}"
    if facts.get("source_built", facts["built"]) != facts["built"]:
        yield "Source", f"last read at {facts['source_built']}"
    if facts.get("position") is not None:
        yield "Position", json.dumps(facts["position"], ensure_ascii=False)
    yield "Options", ", ".join(f"{name} {_spell(value)}" for name, value in facts["parameters"].items())


def _distances(facts: dict[str, Any]) -> str:
    if not facts["weighted"]:
        return "count edges"
    return (
        f"add weights, rounded to {facts['decimals']} decimals" if facts["rounded"] else "add weights exactly"
    )


def _method(facts: dict[str, Any]) -> str:
    if facts["complete"]:
        return "from the labels alone, with no search"
    if not facts["searchable"]:
        return "bounds from the records, with no search to prove them"
    if facts["landmarks"]:
        return f"from a search that {facts['landmarks']} landmarks guide"
    return "from the labels, finished by a short search" if facts["hubs"] else "from a search"


def _spell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "; ".join(value) if isinstance(value, list) else str(value)
