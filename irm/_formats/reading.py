"""A matrix from a file, whose content says which format it has."""

import io
from pathlib import Path, PurePath
from typing import IO

import numpy as np

from irm._formats import boeing, market, octave
from irm._formats.foreign import refuse_binary, refuse_text
from irm._formats.hints import Hints, Reading
from irm._formats.matlab import read_mat
from irm._formats.matlab_hdf5 import read_mat_hdf5
from irm._formats.npz import read_npz
from irm._formats.tables.delimited import read_delimited
from irm._formats.tables.sheets import read_xlsx
from irm._formats.tar import is_tar, read_tar
from irm._io.archive import Archive, read_npy
from irm._io.text import decode, encoding_of, peek, read_all, read_lines, unpacked
from manifolds._numerics.matrices import matrix

_FORMATS = "text, .npy, .npz, .mat, .xlsx or .tar"
#: Enough bytes for the header of any format, after a page of comments.
_HEAD = 2**14
#: MATLAB's header ends with the version and the byte order.
_MAT_VERSION, _MAT_ORDER = slice(124, 126), slice(126, 128)


def read_matrix(path: Path, hints: Hints) -> Reading:
    """The matrix, and in words what of the file is not in it. A vector becomes a column."""
    with path.open("rb") as file:
        try:
            stream = file if file.seekable() else io.BytesIO(file.read())  # a pipe
            reading = _read(stream, path.name, hints, in_archive=False)
            value = reading.matrix[:, None] if reading.matrix.ndim == 1 else reading.matrix
            # With gaps, or in a stack, the solver knows which entries must be finite.
            if not ((hints.has_gaps and value.ndim == 2) or (hints.is_stack and value.ndim == 3)):
                value = matrix("the data", value)
            return reading._replace(matrix=value)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {error}") from None


def _read(file: IO[bytes], name: str, hints: Hints, in_archive: bool = True) -> Reading:
    with unpacked(file) as stream:
        head, path = peek(stream, _HEAD), PurePath(name.lower())
        if is_tar(head) and not in_archive:
            return read_tar(stream, hints, _read)
        if stream is not file and path.suffix in (".gz", ".bz2", ".xz"):
            path = PurePath(path.stem)
        return _read_binary(stream, head, path.suffix, hints) or _read_text(
            stream, head, path.suffix, hints
        )


def _read_binary(stream: IO[bytes], head: bytes, suffix: str, hints: Hints) -> Reading | None:
    """The matrix, or None if the file has no binary format."""
    if head.startswith(np.lib.format.MAGIC_PREFIX):
        return Reading(read_npy(read_all(stream)))
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = Archive(data := read_all(stream))
        if any(name.startswith("xl/") for name in archive.members):
            return read_xlsx(data, hints)
        if not archive.arrays:
            raise ValueError("it is a zip archive, but neither .npz nor .xlsx")
        return read_npz(data, archive, hints)
    refuse_binary(head)
    if suffix in (".npy", ".npz", ".xlsx"):
        raise ValueError(f"this is no {suffix} file: it lacks the format's signature")
    if head.startswith(b"MATLAB") and head[_MAT_ORDER] in (b"IM", b"MI"):
        is_hdf5 = head[_MAT_VERSION] in (b"\0\2", b"\2\0")
        return (read_mat_hdf5 if is_hdf5 else read_mat)(read_all(stream), hints)
    # Version 4 has no signature. Text under this suffix comes from Octave, or from `save -ascii`.
    if suffix == ".mat" and b"\0" in head and not octave.SIGNATURE.search(_start(head)):
        return read_mat(read_all(stream), hints)
    return None


def _start(head: bytes) -> str:
    """The text of the first bytes, good enough to tell a format."""
    return head.decode(encoding_of(head), "replace").replace("\r\n", "\n").replace("\r", "\n")


def _read_text(stream: IO[bytes], head: bytes, suffix: str, hints: Hints) -> Reading:
    start = _start(head)
    if suffix == ".mtx" or market.SIGNATURE.search(start):
        return Reading(market.read_market(decode(read_all(stream), _FORMATS)))
    if octave.SIGNATURE.search(start):
        return octave.read_octave(read_all(stream), hints)
    if boeing.SIGNATURE.search(start):
        return boeing.read_boeing(decode(read_all(stream), _FORMATS))
    refuse_text(start)
    return read_delimited(lambda: read_lines(stream, _FORMATS), hints)
