"""The unbalanced and weighted orthogonal Procrustes problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from irm._front.solve import solve_smooth
from irm._front.start import locate
from irm._model.iterate import Iterate
from irm._model.objective import Objective, ReadyObjective
from irm._model.reporter import Reporter
from irm._options import Options
from irm._result import Result
from irm._run.many import best_of
from manifolds import ComplexStiefel, Stiefel
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, adjoint, dot, largest
from manifolds._numerics.matrices import Matrix, is_complex, matrix, product
from manifolds._numerics.operators import for_blocks, written_out

#: The largest m·n² for which the least-squares guess counts as cheap.
_DIRECT_WORK = 3e10


def procrustes(A: Any, B: Any, C: Any = None, *, x0: Any = None, **options: Any) -> Result:
    """Minimize ‖A X C − B‖² over the matrices X with orthonormal columns.

    The run starts from the better of two guesses: the polar factors of AᵀBCᵀ and of the
    unconstrained least-squares solution. A real square X is sought with either determinant.
    X is complex if any of the data is. Unless X is square and C absent, there can be local
    minima, and success does not rule them out.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (m, n)
    B : array_like, sparse matrix or LinearOperator, shape (m, q)
    C : array_like, sparse matrix or LinearOperator, shape (p, q), optional
        By default the identity, so that p = q. It must be that p ≤ n.
    x0 : array_like, shape (n, p), optional
        A start in place of the guesses.
    **options
        Those of `minimize`, with ``feasible=True`` as the default.

    Returns
    -------
    Result
        With ``x`` of shape (n, p).

    Examples
    --------
    >>> A = np.array([[2.0, 0], [0, 1], [1, 1]])
    >>> procrustes(A, A @ [[0.6], [0.8]]).x.round(9)
    array([[0.6],
           [0.8]])
    """
    settings = Options.of(options, feasible=True, verify=False)
    misfit = _Misfit(matrix("A", A), _dense("B", B), None if C is None else _dense("C", C))
    real = not any(m is not None and is_complex(m) for m in (misfit.a, misfit.b, misfit.c))
    manifold = (Stiefel if real else ComplexStiefel)(*misfit.shape)
    if not real:
        misfit.b = misfit.b.astype(complex)
    guesses = misfit.guesses() if x0 is None else [locate(manifold, x0).site.x]
    factors = [np.linalg.svd(guess, full_matrices=False) for guess in guesses]
    starts = [u @ vh for u, _, vh in factors]
    groups = [starts]
    # No path joins the two determinants. Without C the first guess is the global minimizer.
    if real and manifold.n == manifold.p and (C is not None or x0 is not None):
        starts += [u @ vh - 2 * np.outer(u[:, -1], vh[-1]) for u, _, vh in factors]
        groups = [[x for x in starts if sign * np.linalg.det(x) > 0] for sign in (1, -1)]

    def run(group: list[Array], settings: Options) -> Result:
        start = locate(manifold, min(group, key=lambda x: misfit(x)[0]))
        return solve_smooth(ReadyObjective(misfit), start, settings, _BothDeterminants()).result

    return best_of(groups, run, settings)


class _BothDeterminants(Reporter[Iterate]):
    def remark(self, y: Iterate, objective: Objective) -> str:
        return ""  # no start fixes the sign here


def _dense(name: str, value: Any) -> Array:
    array = checks.numeric(name, written_out(value))
    checked: Array = matrix(name, array[:, None] if array.ndim == 1 else array)
    return checked


class _Misfit:
    def __init__(self, a: Matrix, b: Array, c: Array | None) -> None:
        if b.shape[0] != a.shape[0]:
            raise ValueError(f"B must have {a.shape[0]} rows, as A has, got shape {b.shape}")
        if c is not None and c.shape[1] != b.shape[1]:
            raise ValueError(f"C must have {b.shape[1]} columns, as B has, got shape {c.shape}")
        self.shape = n, p = a.shape[1], b.shape[1] if c is None else c.shape[0]
        if p > n:
            source = "B's columns" if c is None else "C's rows"
            raise ValueError(f"p ({source}) must be at most n = {n} (A's columns), got p = {p}")
        self.a, self.b, self.c = a, b, c
        if isinstance(a, LinearOperator):
            try:
                a.rmatvec(np.ones(a.shape[0]))
            except NotImplementedError:
                raise TypeError("A must have an adjoint, got an operator without rmatvec") from None
            self._a_adjoint = for_blocks(a.H)
        else:
            self._a_adjoint = a.conj().T if is_complex(a) else a.T

    def __call__(self, x: Array) -> tuple[float, Callable[[], Array]]:
        error = product(self.a, x)
        error = (error if self.c is None else error @ self.c) - self.b
        return dot(error, error), lambda: 2 * self._pull_back(error)

    def _pull_back(self, error: Array) -> Array:
        return product(self._a_adjoint, error if self.c is None else error @ adjoint(self.c))

    def guesses(self) -> list[Array]:
        """Matrices whose polar factors are good starts."""
        (m, n), guesses = self.a.shape, [self._pull_back(self.b)]
        closed_form = self.c is None and self.shape[1] == n
        if closed_form or m * n * n > _DIRECT_WORK or isinstance(self.a, LinearOperator):
            return guesses
        if sparse.issparse(self.a) and m * n > 1e7:
            return guesses
        a = self.a.toarray() if sparse.issparse(self.a) else self.a
        target = self.b if self.c is None else self.b @ np.linalg.pinv(self.c)
        return [*guesses, _least_squares(a, target)]


def _least_squares(a: Array, b: Array) -> Array:
    """By the normal equations where they keep enough digits, and by pivoted QR elsewhere."""
    scaled = a / (largest(a) or 1.0)
    try:
        factor = np.linalg.cholesky(adjoint(scaled) @ scaled)
    except np.linalg.LinAlgError:
        factor = np.zeros((1, 1))
    pivots = np.abs(factor.diagonal())
    if pivots.min() > 1e-2 * pivots.max():
        solution: Array = scipy.linalg.cho_solve((factor, True), adjoint(scaled) @ b)
    else:
        solution = scipy.linalg.lstsq(scaled, b, cond=1e-14, lapack_driver="gelsy")[0]
    return solution
