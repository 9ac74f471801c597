"""A sparse Jacobian from a few products, after Curtis, Powell and Reid.

Rows that share no column have the same colour, and one product with the transpose gives them all.
The pattern itself is found from products too, so nobody has to state it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from manifolds._autodiff.jacobians import Jacobian
from manifolds._numerics import clock
from manifolds._numerics.arrays import Array
from manifolds._numerics.rows import Rows, reciprocal, row_norms

#: The most colours, which are the bits of one integer. It bounds the entries of a column too.
_COLOURS = 64
#: So many columns may have more. Each costs a product of its own.
_FULL_COLUMNS = 20
#: What is left of a sum below this share of its terms is rounding error.
_CANCELLED = 1e-11
#: The products that tell the rows' lengths, so that a long row does not drown a short one.
_DRAWS = 4
#: A ratio this near to a whole number is the number of a row.
_WHOLE = 1e-6


class _Plan(NamedTuple):
    #: The entries outside the `full` columns, as a matrix of ones.
    pattern: Rows
    full: Array
    #: For each colour its rows, and the places of their entries in the pattern.
    groups: list[tuple[Array, Array]]


class Colouring:
    """The pattern that a function's Jacobians have shown so far."""

    def __init__(self) -> None:
        self._plan: _Plan | None = None
        self._is_dense = False

    def entries(self, jacobian: Jacobian, nearby: Callable[[], Jacobian | None]) -> Rows | None:
        """The matrix; None if it is not sparse, or not finite.

        An entry may be zero by chance, so the pattern is first taken from a Jacobian `nearby`.
        """
        if self._is_dense:
            return None
        for sample in (lambda: None, nearby, lambda: jacobian):
            if (other := sample()) is not None:
                self._plan = _widened(self._plan, other)
                if self._plan is None:
                    self._is_dense = True
                    break
            if self._plan and _is_whole(matrix := _assembled(self._plan, jacobian), jacobian):
                return matrix
        return None


def _assembled(plan: _Plan, jacobian: Jacobian) -> Rows:
    (m, n), pattern = jacobian.shape, plan.pattern
    data = np.empty(pattern.nnz)
    for rows, places in plan.groups:
        data[places] = jacobian.backward(rows.astype(float))[pattern.indices[places]]
    matrix = sparse.csr_array((data, pattern.indices.copy(), pattern.indptr.copy()), (m, n))
    for j in plan.full:
        column = jacobian.forward(np.eye(1, n, j)[0])
        matrix = matrix + sparse.csr_array((column, np.full(m, j), np.arange(m + 1)), (m, n))
    matrix.eliminate_zeros()
    return matrix


def _is_whole(matrix: Rows, jacobian: Jacobian) -> bool:
    """Whether the matrix gives one more product rightly, with all rows at the same length."""
    lengths = row_norms(matrix)
    w = np.where(lengths > 0, reciprocal(lengths), 1.0)
    w *= np.random.default_rng(1815).uniform(1, 2, w.size)
    gap = np.abs(jacobian.backward(w) - matrix.T @ w)
    return bool(np.all(gap <= _CANCELLED * np.maximum(abs(matrix).T @ w, 1.0)))


def _widened(plan: _Plan | None, jacobian: Jacobian) -> _Plan | None:
    """A plan for the entries of `plan` and those of `jacobian`; None if they are too many."""
    if (found := _pattern(jacobian)) is None:
        return None
    pattern, full = found
    if plan:
        pattern, full = pattern + plan.pattern, np.union1d(full, plan.full)
    pattern.data = np.isin(pattern.indices, full, invert=True).astype(float)
    pattern.eliminate_zeros()
    if (colours := _colours(pattern)) is None:
        return None
    of_entries = np.repeat(colours, np.diff(pattern.indptr))
    groups = [(colours == c, np.flatnonzero(of_entries == c)) for c in np.unique(of_entries)]
    return _Plan(pattern, full, groups)


def _pattern(jacobian: Jacobian) -> tuple[Rows, Array] | None:
    """The entries, and the columns that have too many; None if there are many such columns.

    The rows are dealt into ever more buckets. Where a column has one unknown entry in a bucket,
    two products with the weights w and i w tell its row i by their ratio.
    """
    (m, n), rng = jacobian.shape, np.random.default_rng(1815)
    known, numbers = sparse.csr_array((m, n)), np.arange(1.0, m + 1)
    buckets, before, units = 1, np.inf, reciprocal(jacobian.spread(1.0, _DRAWS))
    while True:
        weights, dealt = units * rng.uniform(1, 2, m), rng.integers(buckets, size=m)
        columns, sizes, is_open, found = known.T, abs(known).T, np.zeros(n, bool), []
        for bucket in range(buckets):
            w = weights * (dealt == bucket)
            rest = jacobian.backward(w) - columns @ w
            j = np.flatnonzero(np.abs(rest) > _CANCELLED * (sizes @ w))
            ratio = (jacobian.backward(w * numbers) - columns @ (w * numbers))[j] / rest[j]
            i = np.clip(np.rint(np.nan_to_num(ratio)), 1, m).astype(int) - 1
            is_single = (np.abs(ratio - numbers[i]) < _WHOLE) & (w[i] > 0)
            is_open[j[~is_single]] = True
            i, j = i[is_single], j[is_single]
            found.append((rest[j] / w[i], i, j))
        data, i, j = map(np.concatenate, zip(*found, strict=True))
        known = known + sparse.csr_array((data, (i, j)), (m, n))
        count = int(is_open.sum())
        # A large entry hides a tiny one, so the last round must find nothing.
        if not (count or data.size):
            return abs(known), np.flatnonzero(is_open)
        if buckets == _COLOURS and not 2 * (count + data.size) < before:
            return (abs(known), np.flatnonzero(is_open)) if count <= _FULL_COLUMNS else None
        if known.nnz > _COLOURS * n:
            return None
        before = count + data.size if buckets == _COLOURS else np.inf
        buckets = min(2 * buckets, _COLOURS)


def _colours(pattern: Rows) -> Array | None:
    """For each row in turn, the first colour that none of its columns has yet."""
    taken, colours = np.zeros(pattern.shape[1], np.uint64), []
    for columns in np.split(pattern.indices, pattern.indptr[1:-1]):
        clock.check()
        used = int(np.bitwise_or.reduce(taken[columns]))
        bit = ~used & (used + 1)
        if bit.bit_length() > _COLOURS:
            return None
        taken[columns] |= np.uint64(bit)
        colours.append(bit.bit_length() - 1)
    return np.array(colours)
