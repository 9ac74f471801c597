"""The text of a file, however it was saved."""

import codecs
import gzip
import io
import zlib

from manifolds import _arguments

GZIP = b"\x1f\x8b"
_CHUNK = 2**24
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def gunzip(data: bytes) -> bytes:
    chunks: list[bytes] = []
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        try:
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                _arguments.fits_in_memory("unpacking and reading it", len(chunks) * _CHUNK)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip stream is damaged: {error}") from None
    return b"".join(chunks)


def decode(data: bytes, expected: str) -> str:
    """Text with plain line ends, spaces and minus signs. `expected` names the formats."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    head = data[:200]
    if encoding == "utf-8-sig" and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are the same in every legacy code page; only labels come out wrong.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError(f"the format is unknown: it is not {expected}")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u202f", " "), ("−", "-")):
        text = text.replace(old, new)
    return text.rstrip("\x1a")
