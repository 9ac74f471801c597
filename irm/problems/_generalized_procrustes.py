"""Generalized Procrustes analysis, after Gower."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irm._front.solve import solve_smooth
from irm._front.start import locate
from irm._model.iterate import Iterate
from irm._model.objective import ReadyObjective
from irm._model.reporter import Reporter
from irm._options import Options
from irm._result import Result, summarize
from irm.problems._align.consensus import Alignment, Consensus
from irm.problems._align.runs import count_starts, until_certified
from manifolds import ComplexSphere, Sphere
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, gaussian

#: The certificate needs a small residual, and each step gains digits.
_TOL = 1e-12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GeneralizedProcrustesResult(Result):
    scale: Array
    translation: Array
    aligned: Array
    mean: Array
    certified: bool

    def _details(self) -> dict[str, str]:
        return {"certified": str(self.certified), "mean": summarize(self.mean)}


def generalized_procrustes(
    shapes: Any,
    *,
    rotation: bool = False,
    translate: bool = False,
    scale: bool = False,
    starts: int | None = None,
    **options: Any,
) -> GeneralizedProcrustesResult:
    """Align many shapes to their mean: minimize Σ ‖scaleᵢ · Aᵢ Xᵢ + translationᵢ − mean‖².

    The first shape keeps its orientation, so its X is the identity.

    Parameters
    ----------
    shapes : sequence of array_like, or array_like of shape (k, m, d)
        k shapes, each with the same m points as its rows.
    rotation : bool, default False
        Allow no reflection.
    translate : bool, default False
        Move each shape too. The mean is then centred at the origin.
    scale : bool, default False
        Scale each shape too. The sum of their squared sizes stays, or all would shrink to a point.
    starts : int, optional
        The most runs, as in `procrustes`.
    **options
        Those of `minimize` that say how to run, with ``tol=1e-12`` as the default.

    Returns
    -------
    Result
        With the matrices Xᵢ as ``x``, of shape (k, d, d); ``scale`` (k,), ``translation`` (k, d),
        the ``aligned`` shapes and their ``mean``. ``certified`` is as in `procrustes`.

    Examples
    --------
    >>> triangle = np.array([[0.0, 0], [2, 0], [0, 1]])
    >>> turned = triangle @ [[0, 1], [-1, 0]] + 7
    >>> result = generalized_procrustes([triangle, turned], rotation=True, translate=True)
    >>> result.certified, np.allclose(result.mean, triangle - triangle.mean(axis=0))
    (True, True)
    """
    settings = Options.of(options, feasible=True, verify=False, tol=_TOL)
    checks.switches(rotation=rotation, translate=translate, scale=scale)
    consensus = Consensus(shapes, rotation, translate, scale)
    stack, rng = consensus.shapes, checks.generator(settings.seed)
    most = count_starts(starts, stack.size * stack.shape[2])
    spheres = ComplexSphere if stack.dtype.kind == "c" else Sphere
    manifold, first = (
        spheres(stack.shape[1:]) if scale else None,
        stack[np.argmax(stack.any(axis=(1, 2)))],
    )

    def run(target: Array, settings: Options) -> GeneralizedProcrustesResult:
        start = locate(manifold, target)._replace(is_drawn=target is not first)
        reporter = _Aligned(consensus)
        result, y = solve_smooth(ReadyObjective(consensus), start, settings, reporter)
        assert y is not None
        x, scales, aligned, mean = reporter.at(y)
        translation = -scales[:, None] * (consensus.centres[:, None] @ x)[:, 0]
        return GeneralizedProcrustesResult._extending(
            result,
            scale=scales,
            translation=translation,
            aligned=aligned,
            mean=mean,
            certified=False,
        )

    def is_certified(result: GeneralizedProcrustesResult) -> bool:
        return consensus.is_global(Alignment(result.x, result.scale, result.aligned, result.mean))

    def further() -> Iterator[Array]:
        """The other shapes, and then random combinations of all."""
        yield from (stack[i] for i in 1 + rng.permutation(len(stack) - 1))
        while True:
            mixing = gaussian(rng, np.empty((len(stack), *stack.shape[2:] * 2), stack.dtype))
            yield (stack @ mixing).mean(axis=0)

    best, certified = until_certified([first], further(), most, run, is_certified, settings)
    return dataclasses.replace(best, certified=certified)


class _Aligned(Reporter[Iterate]):
    """The user sees the shapes' matrices, and their misfit to their own mean."""

    can_report_start = False

    def __init__(self, consensus: Consensus) -> None:
        self._consensus = consensus
        self._last: tuple[Iterate, Alignment] | None = None

    def at(self, y: Iterate) -> Alignment:
        if self._last is None or self._last[0] is not y:
            self._last = y, self._consensus.alignment(y.site.x)
        return self._last[1]

    def point(self, y: Iterate) -> Array:
        return self.at(y).x.copy()

    def value(self, y: Iterate) -> float:
        return self.at(y).misfit
