"""A matrix from a file, whose content says which format it has."""

from pathlib import Path

import numpy as np

from irm._archive import Archive, read_npy
from irm._text import GZIP, decode, gunzip
from irm.cli._containers import read_mat, read_npz, read_xlsx
from irm.cli._delimited import read_delimited
from irm.cli._market import read_market
from irm.cli._table import Hints
from manifolds._matrices import Matrix, matrix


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
    if data.startswith(GZIP):
        data, suffix = gunzip(data), Path(path.stem).suffix.lower() if suffix == ".gz" else suffix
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
    text = decode(data, "text, .npy, .npz, .mat or .xlsx")
    if suffix == ".mtx" or text.lstrip()[:14].lower() == "%%matrixmarket":
        return read_market(text), []
    return read_delimited(text, hints)
