"""The .npz files that SciPy's `save_npz` writes. Every stored entry is an edge, a stored zero too."""

import zipfile
import zlib
from typing import Any

import numpy as np

from hopsketch_builder.read.collect import Collector
from hopsketch_builder.read.matrix import entries
from hopsketch_builder.read.matrix.entries import Entries
from hopsketch_builder.read.plan import Listener, Plan
from hopsketch_builder.read.source.parts import Part
from hopsketch_client.errors import BadInput

_FAULTS = ValueError, TypeError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error


def read(part: Part, plan: Plan, listener: Listener, graph: Collector) -> None:
    try:
        with part.seekable_file() as file, zipfile.ZipFile(file) as archive:
            arrays = {name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()}
        found = _entries(arrays)
    except BadInput:
        raise
    except _FAULTS as error:
        raise BadInput(f"the .npz file is truncated or damaged ({error})") from None
    entries.read(found, plan, listener, graph)


def _array(archive: zipfile.ZipFile, name: str) -> Any:
    """Unlike `numpy.load`, this takes no more memory than the member holds, whatever its header claims."""
    with archive.open(name) as member:
        first = np.lib.format.read_magic(member) == (1, 0)
        shape, fortran, kind = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )(member)
        if kind.hasobject:
            raise BadInput("the .npz file holds pickled objects, which are not loaded, for safety")
        return np.frombuffer(member.read(), kind).reshape(shape, order="F" if fortran else "C")


def _entries(arrays: dict[str, Any]) -> Entries:
    if not {"format", "shape", "data"} <= arrays.keys():
        raise BadInput(
            "this .npz file holds numpy arrays, not a SciPy sparse matrix; load it in Python and pass the "
            "array of edges to build(), or save the matrix with scipy.sparse.save_npz"
        )
    layout, values = str(arrays["format"].astype(str)), arrays["data"]
    height, width = map(int, arrays["shape"])
    if layout == "coo":
        rows, columns = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
    elif layout in ("csr", "csc"):
        sizes = np.diff(arrays["indptr"].astype(np.int64))
        if sizes.min(initial=0) < 0 or sizes.max(initial=0) > len(values) or sizes.sum() != len(values):
            raise ValueError("its offsets do not match its entries")
        rows, columns = (np.repeat(np.arange(len(sizes)), sizes), arrays["indices"])[
            :: 1 if layout == "csr" else -1
        ]
    else:
        raise BadInput(f"this is a sparse matrix in the {layout[:9]!r} layout; save matrix.tocsr() instead")
    for ends, size in ((rows, height), (columns, width)):
        if (
            ends.dtype.kind not in "iu"
            or ends.shape != (len(values),)
            or not ((ends >= 0) & (ends < size)).all()
        ):
            raise ValueError("an entry lies outside the matrix")
    return Entries((height, width), rows, columns, values)
