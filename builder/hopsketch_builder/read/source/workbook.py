"""Excel and OpenDocument workbooks. The sheet of edges becomes CSV, and is then read like any table."""

import contextlib
import csv
import json
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.names import named_pair
from hopsketch_builder.read.spans import shown
from hopsketch_client.errors import BadInput

MAX_BYTES = 1 << 30  # of all its sheets as CSV


@contextlib.contextmanager
def open_sheet(workbook: IO[bytes], most_bytes: int, hints: Hints) -> Iterator[tuple[str, IO[bytes]]]:
    """The name of the sheet that holds the edges, and its rows as CSV."""
    with tempfile.TemporaryDirectory() as folder:
        workbook.seek(0)
        with Path(folder, "workbook").open("wb") as copy:
            shutil.copyfileobj(workbook, copy)
        names = _convert(folder, min(most_bytes, MAX_BYTES), hints)
        sheets = {name: path for at, name in enumerate(names) if (path := Path(folder, f"{at}.csv")).exists()}
        if hints.sheet is not None and not sheets:
            raise BadInput(
                f"--sheet: there is no sheet {hints.sheet!r}, only {', '.join(map(shown, names[:30]))}"
            )
        usual = [name for name in sheets if len(sheets) == 1 or name == hints.built.sheet]
        name = usual[0] if usual else _choose(sheets)
        if hints.sheet is None and len(names) > 1:
            hints.note(f"read the sheet {shown(name)} (--sheet overrides)")
        with sheets[name].open("rb") as rows:
            yield name, rows


def _convert(folder: str, most_bytes: int, hints: Hints) -> list[str]:
    script = [sys.executable, "-P", str(Path(__file__).with_name("sheets.py")), f"{folder}/workbook", folder]
    asked = [] if hints.sheet is None else [str(hints.sheet)]
    done = subprocess.run([*script, str(most_bytes), *asked], stdin=subprocess.DEVNULL, capture_output=True)
    if done.returncode == 0:
        return list(json.loads(done.stdout))
    cause = done.stderr.decode(errors="replace").strip()
    if done.returncode < 0 or re.search(
        "MemoryError|limit exceeded|memory allocation|capacity overflow", cause
    ):
        raise BadInput(
            "the workbook unpacks to more than the limit, perhaps for a stray cell far from the rest; "
            "save the sheet of edges as CSV"
        )
    raise BadInput(
        f"this is no workbook, or it is damaged or encrypted ({cause.rpartition(chr(10))[2][:200]}); "
        "save the edges as CSV"
    )


def _choose(sheets: dict[str, Path]) -> str:
    """The only sheet with a table, or else the only one whose name or header speaks of edges."""
    heads = {}
    for name, path in sheets.items():
        with path.open(encoding="utf-8", newline="") as file:
            heads[name] = [
                row for row in csv.reader(file.read(1 << 16).splitlines()) if sum(map(bool, row)) > 1
            ][:12]
    tables = [name for name, rows in heads.items() if rows]
    headed = [name for name in tables if any(map(named_pair, heads[name]))]
    titled = [name for name in tables if re.search(r"(?i)\b(edge|link|arc|connection|tie)s?(\b|list)", name)]
    plainly = [name for name in titled if name.lower() in ("edges", "links")]
    rest = [name for name in tables if not re.search(r"(?i)node|vert|attrib|note|readme|about|info", name)]
    for found in (tables, plainly, headed or titled or rest):
        if len(found) == 1:
            return found[0]
    if not tables:
        raise BadInput("there are no edges: no sheet of the workbook has two columns")
    raise BadInput(
        f"several sheets could hold the edges; choose with --sheet from {', '.join(map(shown, tables[:30]))}"
    )
