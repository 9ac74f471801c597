"""Short test steps around an iterate, which measure curvature and rounding."""

import math

import numpy as np

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from manifolds._engine import Site
from manifolds._numerics.arrays import EPS, Array, flatten, gaussian, unflatten


def random_tangent(site: Site) -> Array:
    """A tangent vector of unit length, or zero. The seed is fixed, so runs repeat."""
    v = site.tangents.project(gaussian(np.random.default_rng(1815), site.forms.vectors.like))
    return v / (site.metric.norm(v) or 1.0)


def short_secant(problem: Problem[Y], y: Y, uphill: Array, length: float = 100) -> Secant[Y] | None:
    """A very short step against `uphill`. It has t = 0, as no line search made it.

    Its `length` is relative to the point, in units of the square root of f's precision.
    """
    if (size := y.site.metric.norm(uphill)) == 0:
        return None
    v = uphill / -size
    delta = math.sqrt(problem.gateway.precision) * length * y.length_along(v)
    for shrink in (1.0, 1e-3, 1e-6):
        near = problem.visit(problem.neighbour(y.site, delta * shrink * v))
        if near is not None:
            return problem.measure.secant(y, near, 0.0, -y.size)
    return None


def gradient_rounding(problem: Problem[Y], y: Y) -> float:
    """How much the gradient changes when each entry of the point changes in its last digit."""
    if y.is_intrinsic:  # a step that rounding swallows makes it round all entries anew
        near = problem.visit(problem.neighbour(y.site, 4 * EPS * y.x_norm * random_tangent(y.site)))
        return 0.0 if near is None else problem.measure.secant(y, near, 0.0, 0.0).change
    signs = np.random.default_rng(1815).choice([-1e-7, 1e-7], y.site.layout.size)
    nudge = unflatten(flatten(y.site.x) * signs, y.site.x)
    if not y.site.metric.is_euclidean:
        nudge = 1e-7 * y.x_norm * random_tangent(y.site)
    near = problem.visit(problem.neighbour(y.site, nudge))
    return 0.0 if near is None else problem.measure.secant(y, near, 0.0, 0.0).change * EPS / 1e-7
