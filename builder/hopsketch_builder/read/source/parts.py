"""From paths to streams of plain bytes: folders are walked, and compression and archives known by content."""

import contextlib
import io
import lzma
import os
import re
import shutil
import sys
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path, PurePath
from typing import IO, Any

import pyarrow as pa

from hopsketch_builder.progress import Advance
from hopsketch_builder.read.hints import Hints
from hopsketch_builder.read.source.allowance import Allowance
from hopsketch_builder.read.source.companions import HEAD_BYTES, Folder, headers_first
from hopsketch_client.errors import BadInput

BLOCK_BYTES = 1 << 20
_CODECS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "lz4": rb"\x04\x22\x4d\x18",
}
_WRAPPER_SUFFIX = re.compile(r"(\.(gz|bgz|bz2|xz|zst|zstd|lz4|zip))+$")
_MOST_WRAPPERS = 4
_OLE = b"\xd0\xcf\x11\xe0"  # how a workbook of Excel 97 starts


class Part(io.RawIOBase):
    """One stream of bytes that can be peeked at. Its `kind` words the error when it is damaged."""

    def __init__(self, name: str, stream: Any, kind: str = "", advance: Advance | None = None) -> None:
        self.name = name
        self._stream, self._kind, self._advance = stream, kind, advance
        self._ahead, self._uncounted = b"", 0
        self.is_npz, self.sheet = False, ""  # what unpacking has shown: SciPy's arrays, or a sheet as CSV

    @property
    def suffix(self) -> str:
        """The file name's extension under any compression, in lower case."""
        return PurePath(_WRAPPER_SUFFIX.sub("", self.name.lower())).suffix

    def readable(self) -> bool:
        return True

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := self._pull(size - len(self._ahead))):
            self._ahead += more
        return self._ahead[:size]

    def read(self, size: int = -1, /) -> bytes:
        """`size` bytes, or fewer only at the end."""
        if size < 0:
            return b"".join(iter(lambda: self.read(BLOCK_BYTES), b""))
        taken = self.peek(size)
        self._ahead = self._ahead[size:]
        return taken

    @contextlib.contextmanager
    def seekable_file(self) -> Iterator[IO[bytes]]:
        """The whole part with random access, through a temporary file unless it is a file itself."""
        if isinstance(self._stream, io.BufferedReader) and self._stream.seekable():
            self._uncounted = self._stream.seek(0, os.SEEK_END)
            self._stream.seek(0)
            yield self._stream
            return
        import tempfile

        with tempfile.TemporaryFile() as spool:
            shutil.copyfileobj(self, spool)
            yield spool

    def count_share(self, share: float) -> None:
        """Report that so much more of the `seekable_file` has been read."""
        if self._advance:
            self._advance(share * self._uncounted)

    def _pull(self, size: int) -> bytes:
        try:
            data: bytes | str = self._stream.read(size)
        except BadInput:
            raise
        except Exception as error:  # every decompressor has errors of its own
            if not self._kind:
                raise
            raise _damaged(self._kind, error) from None
        if self._advance:
            self._advance(len(data))
        return data.encode() if isinstance(data, str) else data


def _damaged(kind: str, error: Exception) -> BadInput:
    if isinstance(error, EOFError) or re.search("truncated|unexpected end", str(error), re.I):
        return BadInput(f"the {kind} data ends early: the file is truncated")
    return BadInput(f"the {kind} data is damaged ({error})")


def list_files(paths: list[str], hints: Hints) -> list[str]:
    """`paths`, with each folder replaced by its data files in order of name."""
    files = []
    for path in paths:
        if path == "-" or (os.path.exists(path) and not os.path.isdir(path)):
            files.append(path)
        elif not os.path.isdir(path):
            hint = "; download it first" if re.match(r"\w+://", path) else ""
            raise BadInput(f"{path}: no such file or folder{hint}")
        elif found := _data_files(path, hints):
            files += found
        else:
            raise BadInput(f"{path}: the folder holds no data files")
    return headers_first(files)


def _walk(folder: str) -> list[str]:
    def fail(error: OSError) -> None:
        raise BadInput(f"{error.filename}: {error.strerror}")

    tree = os.walk(folder, onerror=fail, followlinks=True)
    return sorted(os.path.relpath(Path(root, name), folder) for root, _, names in tree for name in names)


def _data_files(path: str, hints: Hints) -> list[str]:
    def head(name: str) -> bytes:
        if not Path(path, name).is_file():  # a pipe can be read only once
            return b""
        with naming(name), Path(path, name).open("rb") as file:
            return file.read(HEAD_BYTES)

    return [str(Path(path, name)) for name in Folder(hints).data_files(_walk(path), head)]


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put any `name` before the text of a failure."""
    prefix = f"{name}: " if name else ""
    try:
        yield
    except BadInput as error:
        raise type(error)(f"{prefix}{error}") from None
    except OSError as error:
        raise BadInput(f"{prefix}{error.strerror or error}") from None
    except pa.ArrowException as error:
        if isinstance(error, MemoryError):
            raise
        raise BadInput(f"{prefix}a column cannot be read: {error}") from None


def open_parts(file: str | IO[Any], hints: Hints, advance: Advance | None = None) -> Iterator[Part]:
    """The plain streams in a file, a file object or "-". Each is valid until the next is asked for."""
    name = (
        "standard input" if file == "-" else file if isinstance(file, str) else getattr(file, "name", "input")
    )
    with naming(str(name)), contextlib.ExitStack() as stack:
        allowance = Allowance(os.path.getsize(file) if isinstance(file, str) and file != "-" else 0)
        if isinstance(file, str):
            file = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))

        def count(size: float) -> None:
            allowance.read(size)
            if advance:
                advance(size)

        yield from _unwrap(Part(str(name), file, advance=count), hints, allowance, 0)


def _unwrap(part: Part, hints: Hints, allowance: Allowance, depth: int) -> Iterator[Part]:
    head = part.peek(512)
    codec = next((codec for codec, magic in _CODECS.items() if re.match(magic, head)), None)
    if codec:
        members = _decompressed(part, codec, allowance)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = _zip_members(part, hints, allowance)
    elif head.startswith(_OLE):
        members = _old_workbook(part, hints, allowance)
    elif head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]:
        members = _tar_members(part, hints, allowance)
    else:
        yield part
        return
    if depth == _MOST_WRAPPERS:
        raise BadInput(f"it is compressed or archived more than {_MOST_WRAPPERS} times over")
    for member in members:
        yield from [member] if member.is_npz or member.sheet else _unwrap(member, hints, allowance, depth + 1)


def _decompressed(part: Any, codec: str, allowance: Allowance) -> Iterator[Part]:
    stream = lzma.LZMAFile(part) if codec == "xz" else pa.CompressedInputStream(part, codec)  # noqa: SIM115
    with stream, ThreadPoolExecutor(1) as pool:
        yield Part(part.name, _ReadAhead(stream, pool), codec, allowance.unpack)


class _ReadAhead:
    """Decompresses the next block on another thread. A read gives one block, whatever size was asked for."""

    def __init__(self, stream: Any, pool: ThreadPoolExecutor) -> None:
        self._stream, self._pool = stream, pool
        self._next = self._pool.submit(self._stream.read, BLOCK_BYTES)

    def read(self, _: int) -> bytes:
        block: bytes = self._next.result()
        self._next = self._pool.submit(self._stream.read, BLOCK_BYTES)
        return block


def _zip_members(part: Part, hints: Hints, allowance: Allowance) -> Iterator[Part]:
    import zipfile

    try:
        with part.seekable_file() as file, zipfile.ZipFile(file) as archive:
            members = [one for one in archive.infolist() if not one.is_dir()]
            names = sorted(member.filename for member in members)
            if any(member.flag_bits & 1 for member in members):
                raise BadInput("the zip archive is encrypted; unpack it first")
            arrays = bool(names) and all(name.endswith(".npy") for name in names)
            if arrays or {"[Content_Types].xml", "mimetype"} & set(names):
                allowance.unpack(sum(member.file_size for member in members))
                yield from _arrays(part.name, file) if arrays else _sheet(part.name, file, hints, allowance)
                return

            def head(name: str) -> bytes:
                with archive.open(name) as stream, naming(name):
                    return Part(name, stream, "zip").peek(HEAD_BYTES)

            order = {name: at for at, name in enumerate(Folder(hints).data_files(names, head))}
            wanted = (member for member in members if member.filename in order)
            for member in sorted(wanted, key=lambda member: order[member.filename]):
                with archive.open(member) as stream:
                    yield Part(f"{part.name}/{member.filename}", stream, "zip", allowance.unpack)
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError, zlib.error) as error:
        raise BadInput(f"the zip archive is truncated, damaged or of an unknown kind ({error})") from None


def _arrays(name: str, file: IO[bytes]) -> Iterator[Part]:
    file.seek(0)
    part = Part(name, file)
    part.is_npz = True
    yield part


def _old_workbook(part: Part, hints: Hints, allowance: Allowance) -> Iterator[Part]:
    with part.seekable_file() as file:
        yield from _sheet(part.name, file, hints, allowance)


def _sheet(name: str, file: IO[bytes], hints: Hints, allowance: Allowance) -> Iterator[Part]:
    from hopsketch_builder.read.source.workbook import open_sheet

    with open_sheet(file, allowance.left, hints) as (title, rows):
        part = Part(f"{name}, sheet {title!r}", rows, advance=allowance.unpack)
        part.sheet = title
        yield part


def _tar_members(part: Part, hints: Hints, allowance: Allowance) -> Iterator[Part]:
    import tarfile

    try:
        with tarfile.open(fileobj=part, mode="r|") as archive:
            folder = Folder(hints)
            for member in filter(tarfile.TarInfo.isfile, archive):
                # Only a sparse member is longer than the bytes that it takes up.
                count = allowance.unpack if member.issparse() else None
                inner = Part(f"{part.name}/{member.name}", archive.extractfile(member), "tar", count)
                if folder.holds_edges(member.name, partial(inner.peek, HEAD_BYTES)):
                    yield inner
    except tarfile.TarError as error:
        raise _damaged("tar", error) from None
    while part.read(BLOCK_BYTES):  # a compressor's checksum comes after the archive's end
        pass
