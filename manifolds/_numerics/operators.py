"""SciPy's linear operators, which may work in place, reuse a buffer or take only vectors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.checks import fits_in_memory

#: A block product and a vector product that differ by more than this share do not differ by
#: rounding, even in single precision.
_DISAGREEMENT = 1e-4
#: The entries that one product may give when an operator is written out.
_BLOCK = 2**20
#: The share of nonzero entries beyond which a dense factorization beats a sparse one.
_CROWDED = 0.2


class _ByColumns(LinearOperator):  # type: ignore[misc]
    """An operator that gets one vector at a time, and whose answer is copied before the next."""

    def __init__(self, operator: Any) -> None:
        super().__init__(operator.dtype, operator.shape)
        self._operator = operator

    def _matmat(self, x: Array) -> Array:
        return np.stack([np.array(self._operator.matvec(v.copy())) for v in x.T], axis=1)

    def _rmatvec(self, v: Array) -> Any:
        return self._operator.rmatvec(v)

    def _adjoint(self) -> Any:
        return _ByColumns(self._operator.H)


def for_blocks(operator: Any) -> Any:
    """`operator`, or a slower one with the same matrix if it cannot multiply a block of vectors.

    Without a ``matmat``, SciPy collects the answers of ``matvec`` and joins them afterwards, so a
    ``matvec`` that reuses its buffer gives the last column many times.
    """
    block = np.random.default_rng(0).standard_normal((operator.shape[1], 2))
    first = np.array(operator.matvec(block[:, 0].copy()))
    try:
        agrees = norm(np.asarray(operator.matmat(block))[:, 0] - first) <= _DISAGREEMENT * norm(
            first
        )
    except Exception:  # SciPy hands it columns of shape (n, 1), which it may not expect
        agrees = False
    return operator if agrees else _ByColumns(operator)


def written_out(value: Any) -> Any:
    """An operator as a matrix, from its product with each unit vector. Other values stay."""
    if not isinstance(value, LinearOperator):
        return value
    (m, n), operator = value.shape, for_blocks(value)
    width, blocks, stored = max(_BLOCK // max(m, n), 1), [], 0
    for i in range(0, n, width):
        clock.check()
        units = np.eye(n, min(width, n - i), -i)
        blocks.append(sparse.csc_array(np.asarray(operator.matmat(units))))
        stored += blocks[-1].nnz
        fits_in_memory(f"writing out an operator of shape {(m, n)}", 4 * stored)
    matrix = sparse.hstack(blocks, format="csr")
    return matrix.toarray() if stored > _CROWDED * m * n else matrix
