"""An index's files, read by their stated layout."""

import json
from collections import defaultdict

from hopsketch.storage.manifest import read_manifest


def spans_of(layer):
    """Where each section lies in a layer's file."""
    data = layer.read_bytes()
    listed = json.loads(data[int.from_bytes(data[-8:], "little") : -8])
    return {name: range(first, first + size) for name, (first, size) in listed.items()}


def sections_of(layer):
    data = layer.read_bytes()
    return defaultdict(bytes, {name: data[span.start : span.stop] for name, span in spans_of(layer).items()})


def arrays_in(index, kind=""):
    """The name, the file and the span of each array that is not empty: of the "build", a "layer", or both."""
    for name, file in read_manifest(index).all_files().items():
        path = index / name
        spans = spans_of(path) if name.startswith("layer") else {path.name: range(file.bytes)}
        yield from ((array, path, span) for array, span in spans.items() if span and name.startswith(kind))


def overwrite(path, at, data):
    path.chmod(0o644)
    with path.open("r+b") as stream:
        stream.seek(at)
        stream.write(data)
