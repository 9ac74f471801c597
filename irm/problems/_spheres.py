"""The hard-spheres, or Tammes, problem: spread points on a sphere as far apart as they go."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irm._checkpoint import for_unfinished_start, resumes
from irm._iterate import Iterate
from irm._objective import ReadyObjective
from irm._options import Options
from irm._problem import Problem
from irm._result import Result
from irm._solve import solve
from irm._starts import MultistartResult, best_of_many
from irm.problems._warm_up import repelled
from manifolds import HardSpheres, _arguments
from manifolds._arrays import Array
from manifolds._layout import Layout
from manifolds._sphere import unit_rows


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PackingResult(MultistartResult):
    min_angle: float

    def _details(self) -> dict[str, str]:
        return {"min_angle": f"{self.min_angle:.8f} degrees"} | super()._details()


def pack_spheres(
    n: int,
    dim: int = 3,
    starts: int | None = None,
    *,
    x0: Any = None,
    n_jobs: int | None = None,
    **options: Any,
) -> PackingResult:
    """Place n points on the unit sphere so that the least angle between two is largest.

    The problem has many local optima, so the result is the best of several runs. Each starts
    from random points that have repelled each other.

    Parameters
    ----------
    n : int
    dim : int, default 3
        The dimension of the space: 2 is the circle.
    starts : int, optional
        The number of runs: by default 20, or 1 if `x0` is given.
    x0 : array_like, shape (n, dim), optional
        The start of the first run.
    n_jobs : int, optional
        As for `multistart`.
    **options
        Those of `minimize`, with ``feasible=True`` as the default. ``maxiter`` bounds each run,
        and ``max_time`` all of them together. By default ``gtol`` is ``tol / 100``.

    Returns
    -------
    Result
        With ``x`` of shape (n, dim), ``min_angle`` in degrees, and its cosine as ``fun``. The
        evaluations are those of all runs, without the repulsion; ``results`` has
        each run, and the rest describes the best one.

    Examples
    --------
    >>> round(pack_spheres(12, starts=3, rng=0).min_angle, 8)  # the icosahedron
    63.43494882
    """
    settings = Options.of(options, feasible=True, verify=False, maxiter=500)
    if settings.gtol is None:  # the gradient has norm 1, and a good start a tiny first residual
        settings = dataclasses.replace(settings, gtol=settings.tol / 100)
    manifold = HardSpheres(n, dim)
    count = _arguments.integer("starts", (20 if x0 is None else 1) if starts is None else starts)
    guesses: list[Array | None] = [None] * count
    if x0 is not None:
        guesses[0] = guess = Layout((n, dim)).pack(x0, "x0")
        _arguments.finite("x0", guess)
    generators = _arguments.generator(settings.rng).spawn(count)

    def run(start: tuple[Array | None, np.random.Generator], settings: Options) -> Result:
        guess, rng = start
        if guess is not None:
            points = _separated(guess, rng)
        elif resumes(settings):  # the saved point will replace these
            points = rng.standard_normal((n, dim))
        else:
            points = repelled(n, dim, rng, settings.deadline)
            settings = for_unfinished_start(settings) if settings.deadline.has_passed else settings
        site = manifold._locate(np.append(points, 1.0), "x0").restore()
        site.drawn = guess is None
        result = solve(_PackingProblem(ReadyObjective(_bound), settings), site, settings)
        if result.x.ndim == 2:
            return result
        # A run that ends before its first iterate returns the start in the manifold's own form.
        return dataclasses.replace(result, x=result.x[:-1].reshape(n, dim), fun=float(result.x[-1]))

    best = best_of_many(list(zip(guesses, generators, strict=True)), run, settings, n_jobs)
    angle = math.degrees(math.acos(max(best.fun, -1.0)))
    return PackingResult._extending(best, results=best.results, min_angle=angle)


def _bound(x: Array) -> tuple[float, Callable[[], Array]]:
    return float(x[-1]), lambda: np.eye(1, x.size, x.size - 1)[0]


def _separated(points: Array, rng: np.random.Generator) -> Array:
    """Coincident points are stationary, at the worst angle there is: move them apart."""
    points = unit_rows(points)
    doubled = np.triu(points @ points.T > 1 - 1e-8, 1).any(axis=0)
    points[doubled] += 0.01 * rng.standard_normal(points[doubled].shape)
    return points


class _PackingProblem(Problem):
    def point(self, y: Iterate) -> Any:
        return y.site.x[:-1].reshape(y.site.manifold.n, -1).copy()
