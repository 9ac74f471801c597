"""The orthogonal Procrustes problem, also unbalanced and weighted."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from irm._front.solve import solve_smooth
from irm._front.start import locate
from irm._model.iterate import Iterate
from irm._model.objective import ReadyObjective
from irm._model.reporter import Reporter
from irm._options import Options
from irm._result import Result, summarize
from irm.problems._align.certificate import bound, nearest_frame
from irm.problems._align.gram import Gram
from irm.problems._align.inverse import InverseHessian
from irm.problems._align.misfit import Misfit
from irm.problems._align.runs import count_starts, until_certified
from irm.problems._align.starts import first_starts, has_closed_form, usable
from manifolds import ComplexStiefel, Manifold, SpecialOrthogonalGroup, Stiefel
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, gaussian
from manifolds._numerics.matrices import Matrix, matrix, product


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProcrustesResult(Result):
    scale: float
    translation: Array
    certified: bool
    _c: Array | None

    def transform(self, points: Matrix) -> Array:
        """scale · `points` X C + translation, for one point or for a row of each."""
        if isinstance(points, LinearOperator):
            points = matrix("points", points)
        elif not sparse.issparse(points):
            points = checks.numeric("points", points)
        if points.shape[-1:] != self.x.shape[:1]:
            raise ValueError(
                f"points must have {len(self.x)} columns, as A has, got shape {points.shape}"
            )
        linear = self.scale * (self.x if self._c is None else self.x @ self._c)
        linear = linear.astype(np.result_type(linear, points.dtype))
        return np.asarray(product(points, linear) + self.translation)

    def _details(self) -> dict[str, str]:
        return {
            "certified": str(self.certified),
            "scale": f"{self.scale:.14g}",
            "translation": summarize(self.translation),
        }


def procrustes(
    A: Any,
    B: Any,
    C: Any = None,
    *,
    rotation: bool = False,
    translate: bool = False,
    scale: bool = False,
    weights: Any = None,
    starts: int | None = None,
    x0: Any = None,
    **options: Any,
) -> ProcrustesResult:
    """Fit scale · A X C + translation to B by least squares, over X with orthonormal columns.

    Each row of A and B is a point. X is complex if any of the data is.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (m, n)
    B : array_like, sparse matrix or LinearOperator, shape (m, q)
    C : array_like, sparse matrix or LinearOperator, shape (p, q), optional
        By default the identity, so that p = q. It must be that p ≤ n.
    rotation : bool, default False
        Allow no reflection. X must then be real and square.
    translate : bool, default False
        Fit a translation, which is added to each row.
    scale : bool, default False
        Fit a scale, which is never negative.
    weights : array_like, shape (m,) or (m, q), optional
        They multiply the squared errors of each row, or of each entry. A zero marks a missing
        value: B may be NaN or masked there, and so may a row of a dense A with only zero weights.
    starts : int, optional
        The most runs. They end as soon as one is certified. The default is 20, and as few as 3 for
        large matrices. A square X that may reflect gets at least a run for each determinant.
    x0 : array_like, shape (n, p), optional
        The first start. By default it is the better of two guesses: the polar factors of AᵀBCᵀ and
        of the unconstrained least-squares solution.
    **options
        Those of `minimize` that say how to run, with ``feasible=True`` as the default. The random
        starts come from ``rng``, by default with the seed 0.

    Returns
    -------
    Result
        With ``x`` of shape (n, p), the weighted sum of squares as ``fun``, ``scale`` and
        ``translation``. ``certified`` is true if no X fits better, to within 1e-8 of ``fun`` and
        rounding. If it is false, the fit may still be the best. ``transform(points)`` maps new
        points as it does the rows of A.

    Examples
    --------
    >>> A = np.array([[0.0, 0], [2, 0], [0, 1]])
    >>> fit = procrustes(A, [[5, 5], [5, 11], [2, 5]], rotation=True, translate=True, scale=True)
    >>> fit.certified, round(fit.scale, 9), fit.transform([1, 1]).round(9)
    (True, 3.0, array([2., 8.]))
    """
    settings = Options.of(options, feasible=True, verify=False)
    checks.switches(rotation=rotation, translate=translate, scale=scale)
    misfit = Misfit(A, B, C, weights, translate, scale)
    manifold, gram = _frames(misfit, rotation), Gram(misfit)
    most = count_starts(
        starts, getattr(misfit.a, "nnz", np.prod(misfit.a.shape)) * misfit.shape[1] + 1
    )
    first = first_starts(misfit, None if x0 is None else locate(manifold, x0).site.x, rotation)
    if not has_closed_form(misfit):
        misfit.compress()
        settings = _preconditioned(settings, misfit, gram)
    elif x0 is None and settings.second_order is None:  # the start is the answer, and no saddle
        settings = dataclasses.replace(settings, second_order=False)
    rng = checks.generator(settings.seed)
    #: The vertex of each bound that was not met.
    vertices: list[Array] = []

    def run(x: Array, settings: Options) -> Result:
        start = locate(manifold, x)._replace(is_drawn=all(x is not each for each in first))
        return solve_smooth(ReadyObjective(misfit), start, settings, _BothDeterminants()).result

    def is_certified(result: Result) -> bool:
        is_met, vertex = bound(misfit, gram, result.x, rotation)
        vertices.append(vertex)
        return is_met

    def further() -> Iterator[Array]:
        yield from [usable(misfit, vertex, rotation) for vertex in vertices[-1:]]
        while True:
            yield usable(misfit, nearest_frame(gaussian(rng, first[0]), rotation), rotation)

    best, certified = until_certified(first, further(), most, run, is_certified, settings)
    factor, translation = misfit.scale_and_translation(best.x)
    c = None if misfit.c is None else misfit.c.copy()
    return ProcrustesResult._extending(
        best, scale=factor, translation=translation, certified=certified, _c=c
    )


def _frames(misfit: Misfit, rotation: bool) -> Manifold:
    if not rotation:
        return (Stiefel if misfit.is_real else ComplexStiefel)(*misfit.shape)
    if not misfit.is_real:
        raise ValueError("rotation needs real data, got complex numbers")
    if misfit.shape[0] != misfit.shape[1]:
        raise ValueError(
            f"rotation needs a square X, got shape {misfit.shape}; any such X is part of a "
            "rotation, so leave the option out"
        )
    return SpecialOrthogonalGroup(misfit.shape[0])


def _preconditioned(settings: Options, misfit: Misfit, gram: Gram) -> Options:
    """Newton steps, as a product with the Hessian costs less than a new preconditioner."""
    if settings.preconditioner is not None or gram.matrix is None:
        return settings
    inverse, direction = InverseHessian(misfit, gram), settings.direction or "newton"
    return dataclasses.replace(settings, preconditioner=inverse, direction=direction)


class _BothDeterminants(Reporter[Iterate]):
    def remark(self, y: Iterate) -> str:
        return ""  # no start fixes the sign here
