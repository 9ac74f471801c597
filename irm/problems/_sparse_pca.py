"""Principal components whose loadings are sparse and orthonormal."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from irm._front.split import solve_split
from irm._front.start import Start, locate
from irm._model.objective import ReadyObjective
from irm._nonsmooth.term import ConvexTerm
from irm._options import Options
from irm._result import Result, Status
from irm.problems._eigenspace import eigenspace
from irm.prox import L1, GroupL1
from manifolds import Stiefel
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, dot
from manifolds._numerics.matrices import is_complex, matrix
from manifolds._numerics.operators import written_out

#: The plain components are only a start, so they get this tolerance and so many iterations.
_ROUGHLY, _FEW_STEPS = 1e-4, 100


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SparsePcaResult(Result):
    loadings: Array
    sparsity: float
    explained_variance: Array
    explained_variance_ratio: Array
    mean: Array

    def _details(self) -> dict[str, str]:
        share = self.explained_variance_ratio.sum()
        return {"sparsity": f"{self.sparsity:.1%}", "explained": f"{share:.1%} of the variance"}


def sparse_pca(
    data: Any,
    p: int,
    penalty: float,
    *,
    center: bool = True,
    joint: bool = False,
    x0: Any = None,
    **options: Any,
) -> SparsePcaResult:
    """Minimize −tr(XᵀSX) + penalty Σ|X| over p orthonormal loadings, for the covariance S.

    S is never formed, and sparse data stays sparse. The run starts from the plain principal
    components, and ends at a local minimum.

    Parameters
    ----------
    data : array_like or sparse matrix, shape (m, n)
        A row for each of m samples, and a column for each of n variables.
    p : int
        The number of components.
    penalty : float
        In units of variance. Zero gives the plain components. At about the largest variance of
        one of them, each loading has a single entry.
    center : bool, default True
        Whether to subtract the mean of each column. S has the divisor m − 1 either way.
    joint : bool, default False
        Penalize the lengths of X's rows instead, so that the components share their variables.
    x0 : array_like, shape (n, p), optional
        Another start.
    **options
        `minimize`'s tolerances, limits, ``callback``, ``verbose``, ``checkpoint`` and ``rng``.

    Returns
    -------
    Result
        With the ``loadings``, which are also ``x``, in the order of falling variance; their
        ``sparsity``, the share of exact zeros; each one's ``explained_variance``, and that as an
        ``explained_variance_ratio`` of the total; and the ``mean`` that was subtracted. The scores
        are ``(data - mean) @ loadings``. Unlike those of plain components they may be correlated.

    Examples
    --------
    >>> data = np.array([[3.0, 3.0, 0.1], [-3.0, -3.0, 0.0], [0.0, 0.0, -0.1]])
    >>> result = sparse_pca(data, 1, 1.0)
    >>> result.loadings.ravel().round(6), result.explained_variance.round(6)
    (array([0.707107, 0.707107, 0.      ]), array([18.]))
    """
    settings = Options.of(options, verify=False)
    if (settings.method, settings.shortcuts) != (Options.method, True):
        raise ValueError("sparse_pca takes neither method nor shortcuts")
    checks.switches(center=center, joint=joint)
    penalty, samples = checks.real("penalty", penalty), _Samples(data, center)
    if checks.integer("p", p) > (n := samples.mean.size):
        raise ValueError(f"p must be at most the number of variables, {n}, got {p}")
    manifold = Stiefel(n, p)
    start = locate(manifold, samples.components(p, settings) if x0 is None else x0)
    term = ConvexTerm(GroupL1("rows", penalty) if joint else L1(penalty), start.site.layout)
    start = Start(start.site, is_drawn=x0 is None)
    result = solve_split(ReadyObjective(samples), term, start, settings).result

    variances = np.sum(samples.scores(result.x) ** 2, axis=0)
    order = np.argsort(-variances, kind="stable")
    x, variances = result.x[:, order], variances[order]
    x = x * np.sign(x[np.abs(x).argmax(axis=0), np.arange(p)]) + 0.0
    return SparsePcaResult._extending(
        result,
        x=x,
        loadings=x,
        sparsity=float(np.mean(x == 0)),
        explained_variance=variances,
        explained_variance_ratio=variances / (samples.variance or 1.0),
        mean=samples.mean,
    )


class _Samples:
    """The centred data over √(m − 1). A sparse matrix is centred within each product."""

    def __init__(self, data: Any, center: bool) -> None:
        table = matrix("data", written_out(data))
        if is_complex(table):
            raise TypeError("data must be real, got complex numbers")
        count, n = table.shape
        if count < 2:
            raise ValueError(f"data must have a row for each of at least 2 samples, got {count}")
        self.mean = np.asarray(table.mean(axis=0)) if center else np.zeros(n)
        unit = 1 / math.sqrt(count - 1)
        if sparse.issparse(table):
            table.sum_duplicates()
            self._table, self._shift = table * unit, self.mean * unit
            stored = self._table.data - self._shift[table.indices]
            zeros = count - np.bincount(table.indices, minlength=n)
            self.variance = dot(stored, stored) + float(zeros @ self._shift**2)
        else:
            self._table, self._shift = table - self.mean, np.zeros(n)
            self._table *= unit
            self.variance = dot(self._table, self._table)
        checks.finite("the variance of data", np.array(self.variance))

    def scores(self, x: Array) -> Array:
        return np.asarray(self._table @ x - self._shift @ x)

    def _pulled(self, scores: Array) -> Array:
        # Centred scores sum to zero, but only to rounding, which a large mean would magnify.
        return np.asarray(
            self._table.T @ scores - np.multiply.outer(self._shift, scores.sum(axis=0))
        )

    def __call__(self, x: Array) -> tuple[float, Callable[[], Array]]:
        scores = self.scores(x)
        return -dot(scores, scores), lambda: self._pulled(-2 * scores)

    def components(self, p: int, settings: Options) -> Array:
        def product(x: Array) -> Array:
            return self._pulled(self.scores(x))

        covariance = LinearOperator((self.mean.size,) * 2, product, matmat=product, dtype=float)
        limits = {"tol": _ROUGHLY, "maxiter": _FEW_STEPS, "max_time": settings.max_time}
        seed = settings.seed
        result = eigenspace(covariance, p, rng=seed, **limits)  # type: ignore[arg-type]
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return np.asarray(result.x)
