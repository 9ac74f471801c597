"""A matrix from a file, whose content says which format it has."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

import numpy as np

from irm._archive import Archive, read_npy
from irm.cli._containers import read_mat, read_npz, read_xlsx
from irm.cli._delimited import read_delimited
from irm.cli._market import read_market
from irm.cli._table import Hints
from manifolds import _arguments
from manifolds._matrices import Matrix, matrix

_CHUNK = 2**24
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_matrix(path: Path, hints: Hints) -> tuple[Matrix, list[str]]:
    """The matrix, and in words what of the file is not in it. A vector becomes a column."""
    data = path.read_bytes()
    try:
        value, skipped = _parse(data, path, hints)
        return matrix("the data", value[:, None] if value.ndim == 1 else value), skipped
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _parse(data: bytes, path: Path, hints: Hints) -> tuple[Matrix, list[str]]:
    suffix = path.suffix.lower()
    if data.startswith(b"\x1f\x8b"):
        data, suffix = _gunzip(data), Path(path.stem).suffix.lower() if suffix == ".gz" else suffix
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return read_npy(data), []
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = Archive(data)
        if any(name.startswith("xl/") for name in archive.members):
            return read_xlsx(data, hints)
        if not archive.arrays:
            raise ValueError("it is a zip archive, but neither .npz nor .xlsx")
        return read_npz(data, archive, hints)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel file: save it as .xlsx or .csv")
    if suffix in (".npy", ".npz", ".xlsx"):
        raise ValueError(f"this is no {suffix} file: it lacks the format's signature")
    # MATLAB's `save -ascii` writes text under the same suffix, and version 4 has no signature.
    if (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or (
        suffix == ".mat" and b"\0" in data
    ):
        return read_mat(data, hints)
    text = _decode(data)
    if suffix == ".mtx" or text.lstrip()[:14].lower() == "%%matrixmarket":
        return read_market(text), []
    return read_delimited(text, hints)


def _gunzip(data: bytes) -> bytes:
    chunks: list[bytes] = []
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        try:
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                _arguments.fits_in_memory("unpacking and reading it", len(chunks) * _CHUNK)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip stream is damaged: {error}") from None
    return b"".join(chunks)


def _decode(data: bytes) -> str:
    """Text with plain line ends, spaces and minus signs."""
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
        raise ValueError("the format is unknown: it is not text, .npy, .npz, .mat or .xlsx")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u202f", " "), ("−", "-")):
        text = text.replace(old, new)
    return text.rstrip("\x1a")
