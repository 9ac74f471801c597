"""The text of a file, however it was compressed and encoded."""

import codecs
import importlib
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from manifolds._numerics import checks

GZIP = b"\x1f\x8b"
#: The signature of each compression, and its module, which a build of Python may lack.
_COMPRESSIONS = {
    "gzip": (re.escape(GZIP), "gzip"),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", "bz2"),
    "xz": (rb"\xfd7zXZ\x00", "lzma"),
}
#: How much is read between two checks of the memory.
_CHUNK = 2**24
#: Enough bytes for a signature, and to tell UTF-16 by its zeros.
_HEAD = 200
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def peek(stream: IO[bytes], size: int = _HEAD) -> bytes:
    """The first bytes of `stream`, which is left at its start."""
    stream.seek(0)
    head = stream.read(size)
    stream.seek(0)
    return head


@contextmanager
def unpacked(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """A stream that undoes the compression as it is read, or `stream` itself if there is none."""
    head = peek(stream)
    name = next((name for name, (sign, _) in _COMPRESSIONS.items() if re.match(sign, head)), None)
    if name is None:
        yield stream
        return
    module = importlib.import_module(_COMPRESSIONS[name][1])
    try:
        with module.open(stream, "rb") as inner:
            yield inner
    except (OSError, EOFError, getattr(module, "LZMAError", zlib.error)) as error:
        raise ValueError(f"the {name} stream is damaged: {error}") from None


def read_all(stream: IO[bytes]) -> bytes:
    """All of `stream`. A small compressed file can hold more than the memory does."""
    stream.seek(0)
    if isinstance(getattr(stream, "raw", None), io.FileIO):
        return stream.read()
    whole = io.BytesIO()
    while whole.write(stream.read(_CHUNK)):
        checks.fits_in_memory("unpacking and reading it", whole.tell())
    return whole.getvalue()


def gunzip(data: bytes) -> bytes:
    with unpacked(io.BytesIO(data)) as stream:
        return read_all(stream)


def encoding_of(head: bytes) -> str:
    """The encoding of a text that begins with `head`."""
    head = head[:_HEAD]
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if 3 * head.count(0) > len(head):  # in UTF-16 every other byte of plain text is zero
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def plain(text: str) -> str:
    """`text` with ordinary spaces and minus signs in place of the typographic ones."""
    return text.replace("\xa0", " ").replace("\u202f", " ").replace("\u2009", " ").replace("−", "-")


def read_lines(stream: IO[bytes], expected: str) -> Iterator[str]:
    """Each line, with plain line ends, spaces and minus signs. `expected` names the formats."""
    encoding = encoding_of(peek(stream))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    text = io.TextIOWrapper(stream, encoding, errors)
    try:
        while line := text.readline(_CHUNK):
            while not line.endswith("\n") and (more := text.readline(len(line))):
                line += more
                checks.fits_in_memory("reading its longest line", len(line))
            if "\0" in line:
                raise ValueError(f"the format is unknown: it is not {expected}")
            # Ctrl-Z marks the end of a DOS file.
            yield (line if line.isascii() else plain(_recoded(line))).rstrip("\x1a")
    finally:
        with suppress(ValueError):  # the owner of the stream may have closed it already
            text.detach()


def _recoded(line: str) -> str:
    """A line that is not UTF-8 is in a legacy code page. Numbers are the same in all of those."""
    data = line.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def decode(data: bytes, expected: str) -> str:
    """The whole text of `data`, as `read_lines` gives it."""
    return "".join(read_lines(io.BytesIO(data), expected))
