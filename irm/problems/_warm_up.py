"""Good starts for sphere packing: points that repel each other, ever more steeply."""

import math
from collections.abc import Callable

import numpy as np

from irm._front.solve import solve_smooth
from irm._front.start import locate
from irm._model.objective import ReadyObjective
from irm._options import Options
from irm._result import Status
from manifolds import Oblique
from manifolds._numerics.arrays import Array, dot
from manifolds._numerics.clock import Deadline
from manifolds._numerics.polar import unit_rows

#: How often a start tries moving a point into a hole.
_HOPS = 4
#: The steepness at which two arrangements are compared, and the last one.
_COMPARED, _FINAL = 800.0, 4000.0


def repelled(n: int, dim: int, rng: np.random.Generator, deadline: Deadline) -> Array:
    """n points near a good local optimum, or as near as they have come by the `deadline`.

    A soft repulsion always leads to the same few regular patterns, and many records are none of
    them. So the first steepness is random, and some starts settle with a point or two too many,
    which leaves holes.
    """
    surplus = int(rng.integers(3))
    best = _settled(unit_rows(rng.standard_normal((n + surplus, dim))), n, rng, deadline)
    for _ in range(_HOPS):
        if deadline.has_passed:
            break
        samples, points = unit_rows(rng.standard_normal((4 * n, dim))), best.copy()
        points[rng.integers(n)] = samples[(samples @ points.T).max(axis=1).argmin()]
        best = min(best, _settled(points, n, rng, deadline), key=_promise)
    return _relaxed(best, _FINAL, 100, deadline, tolerance=1e-10)


def _settled(points: Array, n: int, rng: np.random.Generator, deadline: Deadline) -> Array:
    points = _relaxed(points, math.exp(rng.uniform(math.log(8), math.log(80))), 60, deadline)[:n]
    return _relaxed(_relaxed(points, 150.0, 40, deadline), _COMPARED, 50, deadline)


def _promise(points: Array) -> float:
    """The largest inner product that the arrangement will come to.

    The soft maximum's weights estimate the multipliers, so the weighted mean is a dual estimate.
    The soft maximum itself would favour arrangements with few contacts.
    """
    weights = _soft_maximum(points.T, _COMPARED)[1]
    return dot(weights, points @ points.T) / float(weights.sum())


def _soft_maximum(w: Array, steepness: float) -> tuple[float, Array]:
    """log Σ exp(β wᵢ·wⱼ) / β over the columns of `w`, and its terms."""
    dim, n = w.shape
    # The divisor is roughly 1 − cos of a good packing's angle.
    beta = steepness / min(7 * n ** (-2 / (dim - 1)) / math.sqrt(dim - 2 or 0.125), 1.0)
    terms = (beta * w.T) @ w
    terms.flat[:: n + 1] = -np.inf
    peak = terms.max()
    terms -= peak
    np.exp(np.maximum(terms, -50.0, out=terms), out=terms)  # subnormal numbers are slow
    return (peak + math.log(terms.sum())) / beta, terms


def _relaxed(
    points: Array, steepness: float, iterations: int, deadline: Deadline, tolerance: float = 1e-4
) -> Array:
    if deadline.has_passed:
        return points

    def energy(w: Array) -> tuple[float, Callable[[], Array]]:
        value, terms = _soft_maximum(w, steepness)
        return value, lambda: w @ terms * (2 / terms.sum())

    n, dim = points.shape
    options = Options(
        feasible=True, verify=False, maxiter=iterations, gtol=tolerance / n, max_time=deadline
    )
    start = locate(Oblique(dim, n), points.T)
    result = solve_smooth(ReadyObjective(energy), start, options).result
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    relaxed: Array = result.x.T
    return relaxed
