"""A matrix from a file, whose content says which format it has."""

import codecs
import io
import math
from pathlib import Path

import numpy as np

from irm.cli._delimited import read_delimited
from irm.cli._market import read_market
from irm.cli._table import Hints
from manifolds._arrays import Array
from manifolds._matrices import Matrix, matrix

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
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _read_npy(data), []
    if path.suffix.lower() == ".npy":
        raise ValueError("this is no .npy file: it lacks the format's signature")
    text = _decode(data)
    if path.suffix.lower() == ".mtx" or text.lstrip()[:14].lower() == "%%matrixmarket":
        return read_market(text), []
    return read_delimited(text, hints)


def _read_npy(data: bytes) -> Array:
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    except Exception as error:  # the header is Python text, and fails in as many ways
        raise ValueError(f"the .npy header is damaged: {error}") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded")
    claimed, present = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
    if claimed != present:
        raise ValueError(
            f"the header claims shape {shape}, or {claimed} bytes, but {present} bytes follow"
        )
    return npy.read_array(io.BytesIO(data), allow_pickle=False)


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
        raise ValueError("the format is unknown: it is neither text nor .npy")
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\xa0", " "), ("\u202f", " "), ("−", "-")):
        text = text.replace(old, new)
    return text.rstrip("\x1a")
