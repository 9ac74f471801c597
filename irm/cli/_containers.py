"""Files that may hold several matrices: NumPy's .npz, MATLAB's .mat and Excel's .xlsx."""

import io
import math
import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from irm._archive import Archive
from irm._extras import require
from irm.cli._table import COMMENT, Hints, Row, is_number, read_table
from manifolds import _arguments
from manifolds._matrices import Matrix

Reading = tuple[Matrix, list[str]]


def _choose(names: list[str], hints: Hints, flag: str, minor: tuple[str, ...] = ()) -> str:
    """The one matrix meant. Those in `minor` are single numbers or notes, taken only if named."""
    if hints.names:
        asked = hints.names[min(hints.position, len(hints.names) - 1)]
        if asked in names:
            return asked
        if len(names) != 1 or len(hints.names) == 1 == hints.files:
            raise ValueError(f"it has no {asked!r}, only {', '.join(map(repr, names))}")
    candidates = [name for name in names if name not in minor] or names
    if not candidates:
        raise ValueError("it holds no matrix")
    if len(candidates) > 1:
        raise ValueError(f"it holds {', '.join(map(repr, candidates))}: say which with {flag} NAME")
    return candidates[0]


def _others(names: list[str], chosen: str, kind: str) -> list[str]:
    return [f"the {kind} {name!r}" for name in names if name != chosen]


@contextmanager
def _blaming(kind: str) -> Iterator[None]:
    """A library's reader fails on a damaged file in any number of ways."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"it is damaged, or is no {kind} file: {error}") from None


def _checked_sparse(value: Any) -> Matrix:
    """Indices out of range would crash SciPy's compiled code."""
    with _blaming("sparse matrix"):
        getattr(value, "check_format", bool)(True)
    _arguments.fits_in_memory(f"a matrix of shape {value.shape}", 4 * max(value.shape))
    return value


def read_npz(data: bytes, archive: Archive, hints: Hints) -> Reading:
    names = archive.arrays
    if {"format", "shape", "data"} <= set(names):
        for name in names:
            archive.array(name)  # refuses a pickle, and a size that the data belies
        with _blaming("sparse .npz"):
            value = sparse.load_npz(io.BytesIO(data))
        return _checked_sparse(value), []
    name = _choose(names, hints, "--variable")
    return archive.array(name), _others(names, name, "array")


def read_mat(data: bytes, hints: Hints) -> Reading:
    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("MATLAB's format 7.3 is HDF5, which is not read: save it with '-v7'")
    with _blaming(".mat"), warnings.catch_warnings(action="error"):
        listing = scipy.io.whosmat(io.BytesIO(data))
    for name, shape, kind in listing:
        # No compression packs more than about a thousand entries into a byte.
        if kind != "sparse" and math.prod(shape) > 1100 * len(data):
            raise ValueError(f"the header claims shape {shape} for {name!r}, in {len(data)} bytes")
    # SciPy's compiled reader can crash on a damaged type code, so another process goes first.
    rehearsal = "import io, sys, scipy.io; scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))"
    command = [sys.executable, "-P", "-c", rehearsal]
    if subprocess.run(command, input=data, capture_output=True).returncode not in (0, 1):
        raise ValueError("it is damaged: SciPy's reader crashes on it")
    with _blaming(".mat"), warnings.catch_warnings(action="error"):
        loaded = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
    found = {name: v for top, *_ in listing for name, v in _matrices(top, loaded[top])}
    minor = tuple(name for name, value in found.items() if math.prod(value.shape) <= 1)
    name = _choose(list(found), hints, "--variable", minor)
    value = _checked_sparse(found[name]) if sparse.issparse(found[name]) else found[name]
    return value, _others(list(found), name, "variable")


def _matrices(name: str, value: Any) -> Iterator[tuple[str, Matrix]]:
    """The numeric variables, also those in a structure such as SuiteSparse's Problem.A."""
    dtype = getattr(value, "dtype", np.dtype(object))
    if dtype.kind in "biufc":
        yield name, value
    elif dtype.names and value.size == 1:
        for field in dtype.names:
            yield from _matrices(f"{name}.{field}", value[field].item())


def read_xlsx(data: bytes, hints: Hints) -> Reading:
    openpyxl, sheets = require("openpyxl", "xlsx"), {}
    with _blaming(".xlsx"), warnings.catch_warnings(action="ignore"):  # of styles that it lacks
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            for computed in (True, False)
        ]
        for pair in zip(*(book.worksheets for book in books), strict=True):
            for sheet in pair:
                sheet.reset_dimensions()  # some writers understate them
            lines = enumerate(zip(*(sheet.values for sheet in pair), strict=True), 1)
            rows = [
                Row(i, list(map(_text, *both))) for i, both in lines if not _is_comment(both[0])
            ]
            sheets[pair[0].title] = [row for row in rows if any(map(str.strip, row.cells))]
    names = [name for name, rows in sheets.items() if rows]
    notes = tuple(n for n in names if not any(any(map(is_number, r.cells)) for r in sheets[n]))
    name = _choose(names, hints, "--sheet", notes)
    width = max(len(row.cells) for row in sheets[name])
    rows = [Row(number, cells + [""] * (width - len(cells))) for number, cells in sheets[name]]
    value, skipped = read_table(rows, hints)
    return value, skipped + _others(names, name, "sheet")


def _is_comment(values: Any) -> bool:
    words = [value for value in values if value is not None]
    return all(isinstance(word, str) for word in words) and bool(words and COMMENT.match(words[0]))


def _text(value: Any, written: Any) -> str:
    if value is None:
        is_formula = written is not None and str(getattr(written, "text", written)).startswith("=")
        return "#formula without a saved value" if is_formula else ""
    # A date is neither a label nor a number: most likely Excel made it of one.
    return str(value).replace("−", "-") if isinstance(value, str | int | float) else f"#{value}"
