"""From bytes to blocks of whole lines in UTF-8."""

import codecs
import itertools
from collections.abc import Iterator

from hopsketch_builder.read.plan import Listener
from hopsketch_builder.read.source.parts import BLOCK_BYTES, Part
from hopsketch_client.errors import BadInput

MAX_LINE_BYTES = 64 << 20
_TOO_LONG = f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB"


class TextFault(Exception):
    """A fault in text not handed out yet. Whoever counts the lines turns it into a `BadInput`."""

    def __init__(self, cause: str, lines_ahead: int = 0) -> None:
        self.cause, self.lines_ahead = cause, lines_ahead

    def at(self, line: int) -> BadInput:
        return BadInput(f"line {line + self.lines_ahead}: {self.cause}")


def count_lines(text: bytes) -> int:
    return text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n")


class Text:
    """A part's text, to be gone through once. `head` is its start, which is not used up by looking."""

    def __init__(self, part: Part, encoding: str | None, listener: Listener) -> None:
        self.suffix, self.listener = part.suffix, listener
        self._chunks = _decoded(part, encoding, listener)
        self.head = b""
        self._part = part
        self.extend_head()
        self.head = self.head.removeprefix(codecs.BOM_UTF8)

    @property
    def goes_on(self) -> bool:
        """Whether `head` stops short of the end, perhaps in the middle of a line."""
        return bool(self._part.peek(1))

    def extend_head(self) -> bool:
        """Double `head`, and say whether there was more text."""
        pieces, size = [self.head], len(self.head)
        try:
            while sum(map(len, pieces)) <= min(2 * size, MAX_LINE_BYTES) and (
                more := next(self._chunks, b"")
            ):
                pieces.append(more)
            if size > MAX_LINE_BYTES:
                raise TextFault(_TOO_LONG)
        except TextFault as fault:
            raise fault.at(1 + count_lines(b"".join(pieces))) from None
        self.head = b"".join(pieces)
        return len(self.head) > size

    @property
    def whole_lines(self) -> bytes:
        """`head` without a last line that is cut short."""
        end = max(self.head.rfind(b"\n"), self.head.rfind(b"\r"), 0)
        return self.head[:end] if self.goes_on else self.head

    def drop_rest(self) -> None:
        """End the text with the whole lines of `head`."""
        self.head, self._chunks = self.whole_lines, iter(())

    def chunks(self, start: int = 0) -> Iterator[bytes]:
        """The text from byte `start` of `head` on, cut anywhere."""
        return itertools.chain([self.head[start:]], self._chunks)

    def blocks(self, start: int = 0) -> Iterator[bytes]:
        """The same in blocks that each end with a line break."""
        pending: list[bytes | memoryview] = []
        for chunk in self.chunks(start):
            end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -1) + 1
            if end:
                yield b"".join([*pending, memoryview(chunk)[:end]])
                pending.clear()
            pending.append(chunk[end:])
            if sum(map(len, pending)) > MAX_LINE_BYTES:
                raise TextFault(_TOO_LONG)
        if last := b"".join(pending).removesuffix(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield last + b"\n"

    def lines(self) -> Iterator[list[tuple[int, str]]]:
        """For formats that pass through Python: each block's lines that are not blank, with their numbers."""
        first = 1
        try:
            for block in self.blocks():
                lines = block.splitlines()
                yield [(at, text.decode()) for at, line in enumerate(lines, first) if (text := line.strip())]
                first += len(lines)
        except TextFault as fault:
            raise fault.at(first) from None


def upcoming(part: Part, taken: bytes = b"") -> bytes:
    """What was just `taken` and the next block, without any character that the block's end cuts in two."""
    block = part.peek(BLOCK_BYTES + 1)
    return taken + (block.rstrip(bytes(range(128, 256))) if len(block) > BLOCK_BYTES else block)


def _decoded(part: Part, encoding: str | None, listener: Listener) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while True:
        chunk = part.read(BLOCK_BYTES)
        if decoder is None and not chunk.isascii():
            encoding = listener.encoding(upcoming(part, chunk))
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(chunk, not chunk).encode() if decoder else chunk
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(
                error.encoding.replace("charmap", "latin-1"), "ignore"
            )
            cause = f"byte 0x{error.object[error.start]:02x} is not {encoding} text"
            hint = "the file may be truncated" if not chunk else "name the encoding with --encoding"
            raise TextFault(f"{cause}; {hint}", count_lines(before.encode())) from None
        except UnicodeError as error:
            raise TextFault(f"this is not {encoding} text ({error})") from None
        if text:
            yield text
        if not chunk:
            return
