"""Factorizations of a dense or sparse Hermitian matrix."""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, norm
from manifolds._numerics.matrices import Matrix, is_complex, pivots_of, symmetric_lu

Solve = Callable[[Array], Array]

#: Rows are exchanged below this pivot, beside its column. More exchanges would fill the factor.
_THRESHOLD = 1e-3
#: A solve with a backward error of more than so many roundings is refined.
_ROUGH = 4
#: With more entries in the factor, SuperLU's solves wake the threads of SciPy's BLAS. They gain
#: nothing there, and fight with NumPy's for the cores, so they are switched off.
_THREADED = 200_000
_LOCK = threading.Lock()


class Factor(NamedTuple):
    solve: Solve
    #: The least pivot, beside its diagonal entry.
    margin: float


class Solvers(NamedTuple):
    plain: Solve
    #: With a step of iterative refinement, if small pivots have cost the plain one digits.
    refined: Solve


def definite_factor(m: Matrix) -> Factor | None:
    """None unless `m` is positive definite."""
    clock.check()
    diagonal = m.diagonal().real
    if not diagonal.min() > 0:
        return None
    if sparse.issparse(m):
        pivots = pivots_of(lu := symmetric_lu(m))
        if pivots is None or not pivots.min() > 0:
            return None
        return Factor(_sparse_solver(lu, m), float((pivots / diagonal).min()))
    try:
        lower = np.linalg.cholesky(m)
    except np.linalg.LinAlgError:
        return None
    # The transpose is stored by columns, as LAPACK wants it.
    upper = (lower.conj() if is_complex(m) else lower).T
    solve = functools.partial(scipy.linalg.cho_solve, (upper, False), check_finite=False)
    return Factor(solve, float((lower.diagonal().real ** 2 / diagonal).min()))


def pivoted_solvers(m: Matrix) -> Solvers | None:
    """For a matrix that may be indefinite; None if it is exactly singular."""
    clock.check()
    if not sparse.issparse(m):
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            dense = scipy.linalg.lu_factor(m, check_finite=False)
        exact = functools.partial(scipy.linalg.lu_solve, dense, check_finite=False)
        return Solvers(exact, exact) if dense[0].diagonal().all() else None
    # With a zero diagonal most pivots lie off it, and an ordering for symmetric pivots is poor.
    scales = 1 / np.sqrt(abs(m).max(axis=1).toarray().ravel().clip(np.finfo(float).tiny))
    balanced = sparse.diags_array(scales) @ m @ sparse.diags_array(scales)
    is_symmetric = np.abs(balanced.diagonal()).min() > 10 * _THRESHOLD
    if (lu := symmetric_lu(balanced, _THRESHOLD) if is_symmetric else _lu(balanced)) is None:
        return None
    inner = _sparse_solver(lu, m)

    def solve(block: Array) -> Array:
        return np.asarray(scales[:, None] * inner(scales[:, None] * block))

    def refined(block: Array) -> Array:
        x = solve(block)
        return np.asarray(x + solve(block - m @ x))

    x = inner(trial := np.random.default_rng(1815).standard_normal((len(scales), 1)))
    return Solvers(solve, refined if norm(balanced @ x - trial) > _ROUGH * EPS * norm(x) else solve)


def _lu(m: Matrix) -> Any:
    try:
        return splu(sparse.csc_array(m))
    except RuntimeError:
        return None


def _sparse_solver(lu: Any, m: Matrix) -> Solve:
    is_real = not is_complex(m)

    def solve(block: Array) -> Array:
        if is_real and is_complex(block):  # SuperLU does not mix the two
            return np.asarray(lu.solve(block.real) + 1j * lu.solve(block.imag))
        return np.asarray(lu.solve(block))

    def solve_alone(block: Array) -> Array:
        # The lock keeps two threads from putting back each other's limit.
        with _LOCK, _pools().limit(limits=1):
            return solve(block)

    return solve_alone if lu.nnz > _THREADED else solve


@functools.cache
def _pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
