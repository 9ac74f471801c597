"""The front end for many starts."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from irm._constraints.form import reusable
from irm._front.minimize import minimize_with
from irm._front.start import locate
from irm._model.objective import UserObjective
from irm._options import Options
from irm._result import MultistartResult, Result
from irm._run.many import best_of_many
from manifolds._numerics import checks
from manifolds._numerics.clock import Deadline


def multistart(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    manifold: Any = None,
    starts: Any = 10,
    n_jobs: int | None = None,
    **options: Any,
) -> MultistartResult:
    """Run `minimize` from many starts, and return the best run.

    For a given ``rng`` the answer is the same whatever `n_jobs` is. To that end each run has one
    BLAS thread.

    Parameters
    ----------
    fun : callable
        As for `minimize`. It may be a lambda or a closure.
    x0 : array_like, optional
        The first of the starts, if their number is given.
    manifold : optional
        As for `minimize`. Random starts need one, if only `manifolds.Euclidean`.
    starts : int or sequence of points, default 10
        The number of starts to draw from ``rng``, or the starts themselves.
    n_jobs : int, optional
        The number of joblib's workers; −1 is one for each core. By default there is one, unless
        ``joblib.parallel_config`` says otherwise.
    **options
        Those of `minimize`. ``maxiter`` bounds each run, and ``max_time`` all of them together.
        ``verbose`` shows the starts, and a ``callback`` is called in the workers.

    Returns
    -------
    Result
        That of the lowest feasible run, with the evaluations of all, and with ``results``: each
        run in the order of the starts. One that raised has the status ``ERROR`` and the traceback
        as its message. If all of them raise, so does this call.

    Examples
    --------
    >>> import manifolds
    >>> cost = lambda x: -x[0] ** 4 - 2 * x[1] ** 4
    >>> best = multistart(cost, manifold=manifolds.Sphere(2), rng=0)
    >>> round(best.fun, 4), len(best.results)
    (-2.0, 10)
    """
    derivatives = "jac", "hess", "hessp", "args"
    problem: dict[str, Any] = {k: options.pop(k) for k in derivatives if k in options}
    problem |= {k: reusable(options.pop(k)) for k in ("constraints", "bounds") if k in options}
    settings = Options.of(options)
    UserObjective(fun, problem.get("jac"))
    if isinstance(starts, numbers.Number):
        points = [x0] + [None] * (checks.integer("starts", starts) - 1)
    elif x0 is not None:
        raise ValueError("x0 must be None when starts holds the points")
    elif not np.iterable(starts) or not (points := list(starts)):
        raise ValueError(f"starts must be a number or a sequence of points, got {starts!r}")
    checks.unmasked("starts" if x0 is None else "x0", points)
    if manifold is None and any(point is None for point in points):
        raise ValueError("random starts need a manifold, such as manifolds.Euclidean(n)")
    if points[-1] is None:
        # A mistake in the manifold is no start's failure.
        locate(manifold, None, 0, Deadline.after(0))
    generators = checks.generator(settings.rng).spawn(len(points))

    def run(start: tuple[Any, np.random.Generator], settings: Options) -> Result:
        own = dataclasses.replace(settings, rng=start[1])
        return minimize_with(own, fun, start[0], manifold, **problem).result

    return best_of_many(list(zip(points, generators, strict=True)), run, settings, n_jobs)
