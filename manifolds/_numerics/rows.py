"""A factorization of the rows of a Jacobian, which may be redundant, dense or sparse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from manifolds._numerics.arrays import Array, norm

#: Combinations of unit rows that are shorter than this count as redundant.
DEPENDENT = 1e-7
#: A float64 array or CSR array.
Rows = Any

#: Added to the unit diagonal of AAᵀ, so that redundant rows leave no zero pivot.
_SHIFT = 1e-14
_REFINEMENTS = 20
#: In a bordered matrix, rows are exchanged below this pivot, beside the rest of its column.
_THRESHOLD = 1e-3


def row_norms(a: Rows) -> Array:
    squares = a.multiply(a).sum(axis=1) if sparse.issparse(a) else np.einsum("ij,ij->i", a, a)
    lengths: Array = np.sqrt(squares)
    return lengths


def scaled(a: Rows, rows: Array, columns: Array | None = None) -> Rows:
    """diag(rows) A diag(columns)."""
    if not sparse.issparse(a):
        return a * rows[:, None] if columns is None else a * rows[:, None] * columns
    data = a.data * np.repeat(rows, np.diff(a.indptr))
    data = data if columns is None else data * columns[a.indices]
    return sparse.csr_array((data, a.indices.copy(), a.indptr.copy()), shape=a.shape)


def reciprocal(lengths: Array, least: float = 1e-150) -> Array:
    """1 / lengths, and 0 for those below `least`."""
    inverse: Array = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > least)
    return inverse


def is_finite(a: Rows) -> bool:
    return bool(np.isfinite(a.data if sparse.issparse(a) else a).all())


def count_entries(a: Rows) -> int:
    return int(a.nnz if sparse.issparse(a) else np.count_nonzero(a))


def dense(a: Rows) -> Array:
    return np.asarray(a.toarray() if sparse.issparse(a) else a)


class RowSpace:
    """Least-squares solves with the rows of A, each taken at unit length.

    Combinations of rows that are shorter than `accuracy` count as redundant. With `damping`,
    `solve` is the step of Levenberg and Marquardt. Rows shorter than `least` count as zero. Given
    `weights`, the rows are multiplied by those instead.
    """

    def __init__(
        self,
        a: Rows,
        accuracy: float,
        *,
        damping: float = 0.0,
        least: float = 1e-150,
        weights: Array | None = None,
    ) -> None:
        self.weights = reciprocal(row_norms(a), least) if weights is None else weights
        self._a = scaled(a, self.weights)
        self._damping = damping
        self._sparse = sparse.issparse(a) and a.shape[0] > 100
        if self._sparse:
            self._factorize_sparse(max(_SHIFT, accuracy**2, damping))
            return
        self._a = dense(self._a)
        v, values, u = np.linalg.svd(self._a.T, full_matrices=False)
        rank = int(np.sum(values > accuracy))
        self._u, self._values, self._v = u[:rank].T, values[:rank], v[:, :rank]

    def _factorize_sparse(self, shift: float) -> None:
        a = self._a.tocsc()
        # A column with many entries would fill AAᵀ, so it borders the matrix instead.
        full = np.diff(a.indptr) > 5 * np.sqrt(a.shape[0])
        thin, border = a[:, ~full], a[:, full]
        matrix = thin @ thin.T + shift * sparse.eye_array(a.shape[0])
        if full.any():
            # The matrix is then indefinite. Where only the border makes the rows independent, the
            # pivot is the shift, and must give way to a row of the border. Such an exchange fills
            # the factor, so these rows are scaled down until they displace no sound pivot.
            small = sparse.diags_array(1 / np.maximum(abs(border).sum(axis=0), 1.0))
            matrix = sparse.block_array([[matrix, border], [small @ border.T, -small]])
        self._lu = splu(sparse.csc_array(matrix), diag_pivot_thresh=_THRESHOLD * full.any())

    def _normal_solve(self, b: Array) -> Array:
        padded = np.zeros((self._lu.shape[0], *b.shape[1:]))
        padded[: len(b)] = b
        solution: Array = self._lu.solve(padded)[: len(b)]
        return solution

    def _refine(self, v: Array, b: Array | float) -> tuple[Array, Array]:
        """The point v − Aᵀw nearest to `v` with A(v − Aᵀw) = b, and w."""
        total, previous, size = np.zeros((self._a.shape[0], *v.shape[1:])), np.inf, norm(v)
        for _ in range(1 if self._damping else _REFINEMENTS):
            w = self._normal_solve(self._a @ v - b)
            change = self._a.T @ w
            if not (length := norm(change)) < 0.9 * previous:
                break
            v, total, previous, size = v - change, total + w, length, max(size, length)
            if length <= 1e-15 * size:
                break
        return v, total

    def solve(self, b: Array) -> Array:
        """The shortest d that minimizes the misfit of A d = b."""
        b = self.weights * b
        if self._sparse:
            return self._refine(np.zeros(self._a.shape[1]), b)[0]
        d: Array = self._v @ (b @ self._u * self._values / (self._values**2 + self._damping))
        return d

    def project(self, v: Array) -> Array:
        """A vector, or the columns of a matrix, projected on the null space of A."""
        if self._sparse:
            return self._refine(v, 0.0)[0]
        projection: Array = v - self._v @ (self._v.T @ v)
        return projection

    def null_basis(self) -> Array:
        """Orthonormal columns that span the null space of A, as a dense matrix."""
        spanning = RowSpace(dense(self._a), 1e-7)._v if self._sparse else self._v
        return np.linalg.qr(spanning, mode="complete")[0][:, spanning.shape[1] :]

    def coefficients(self, v: Array) -> Array:
        """The w that brings Aᵀw nearest to `v`."""
        w = self._refine(v, 0.0)[1] if self._sparse else self._u @ (v @ self._v / self._values)
        coefficients: Array = self.weights * w
        return coefficients
