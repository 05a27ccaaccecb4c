"""From bytes in any common encoding to blocks of whole lines in UTF-8.

A byte-order mark, an XML declaration or the zero bytes of UTF-16 name the encoding. Otherwise the text is
UTF-8, unless its first bytes beyond ASCII are not: then it is taken for a Windows code page.
"""

import codecs
import itertools
import re
from collections.abc import Iterator

from hopsketch.errors import BadInput
from hopsketch_builder.read.options import Options
from hopsketch_builder.read.parts import Part

BLOCK_BYTES = 1 << 20
MAX_LINE_BYTES = 64 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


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

    def __init__(self, part: Part, options: Options) -> None:
        self.suffix = part.suffix
        self._chunks = _decoded(part, options)
        self.head = b""
        self.extend_head()
        self.head = self.head.removeprefix(codecs.BOM_UTF8)

    def extend_head(self) -> bool:
        """Add a chunk to `head`, and say whether there was one."""
        try:
            more = next(self._chunks, b"") if len(self.head) <= MAX_LINE_BYTES else b""
        except TextFault as fault:
            raise fault.at(1 + count_lines(self.head)) from None
        self.head += more
        return bool(more)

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
                raise TextFault(f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB")
        if last := b"".join(pending).removesuffix(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield last + b"\n"


def _decoded(part: Part, options: Options) -> Iterator[bytes]:
    encoding = _stated_encoding(part.peek(4096), options.encoding)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    while True:
        chunk = part.read(BLOCK_BYTES)
        if decoder is None and not chunk.isascii():
            encoding = _guess_encoding(chunk + part.peek(64), options)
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


def _stated_encoding(head: bytes, asked: str | None) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if asked:
        return asked
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) // 20, 8 * min(even, odd), 1):
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\0\x02-\x08\x0e-\x19]", head)) > max(len(head) // 20, 8):
        raise BadInput("this is not text, nor a binary format that hopsketch reads")
    if declared := re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)", head):
        name = declared[1].decode()
        try:  # a declaration that could be read as ASCII is not in UTF-16, whatever it says
            return name if "<".encode(name) == b"<" else None
        except (LookupError, ValueError):
            raise BadInput(f"it declares the unknown encoding {name}; name one with --encoding") from None
    return None


def _guess_encoding(chunk: bytes, options: Options) -> str:
    """UTF-8 if most of what lies beyond ASCII is valid as such, so that a stray byte is refused, not spread."""
    words = [word[0] for word in itertools.islice(re.finditer(rb"[\x80-\xff]+", chunk), 1000)]
    if 2 * sum("\ufffd" not in word.decode(errors="replace") for word in words) >= len(words):
        return "utf-8"
    # Western languages have an accent here and there; Cyrillic has whole words beyond ASCII.
    encoding = "cp1251" if sum(map(len, words)) >= 3 * len(words) else "cp1252"
    at = chunk.find(words[0])
    sample = re.search(
        r"[A-Za-z]*[^\0-\x7f]+\w*", chunk[max(at - 20, 0) : at + 20].decode(encoding, "replace")
    )
    example = f", as in {sample[0]!r}" if sample else ""
    options.note(f"not UTF-8; assumed the code page {encoding}{example} (--encoding overrides)")
    return encoding
