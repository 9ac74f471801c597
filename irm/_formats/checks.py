"""Checks that the readers of several formats share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.matrices import Matrix

#: A sparse matrix takes about so many doubles for each row, in pointers and their copies.
_PER_ROW = 4


@contextmanager
def blaming(kind: str) -> Iterator[None]:
    """A library's reader fails on a damaged file in any number of ways."""
    try:
        yield
    except Exception as error:
        raise ValueError(f"it is damaged, or is no {kind} file: {error}") from None


def sparse_fits(rows: int, columns: int) -> None:
    checks.fits_in_memory(f"a {rows} × {columns} matrix", _PER_ROW * max(rows, columns))


def checked_sparse(value: Any) -> Matrix:
    """Indices out of range would crash SciPy's compiled code."""
    with blaming("sparse matrix"):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
    sparse_fits(value.shape[0], value.shape[-1])
    return value


def refuse_both_triangles(i: Array, j: Array, size: int, symmetry: str, advice: str) -> None:
    """The entries at (i, j) will be mirrored, so one that is given twice would be doubled."""
    given = sparse.csr_array((np.ones(len(i)), (i, j)), shape=(size, size))
    twice = sparse.tril(given.multiply(given.T), k=-1).tocoo()
    if twice.nnz:
        row, column = twice.row[0] + 1, twice.col[0] + 1
        raise ValueError(
            f"a {symmetry} file holds one triangle, but it has both ({row}, {column}) and "
            f"({column}, {row}); {advice}"
        )
