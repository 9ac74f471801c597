"""Newton's step in the tangent space, by truncated conjugate gradients."""

import itertools
import math

import numpy as np

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._model.conjugate import conjugate_directions
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from manifolds._engine import Metric
from manifolds._numerics.arrays import EPS, Array

#: The most of the residual that a step may leave. It leaves less as the run converges.
_FORCING = 0.1
#: No step aims below this share of the residual that ends the run.
_GOAL = 0.5
#: The products of one step, for each unknown. Rounding makes more than one useful.
_ROUNDS = 2
#: The shares of the promised decrease below which the radius shrinks, and above which it grows.
_POOR, _GOOD = 0.25, 0.75
_SHRINK, _GROW = 0.25, 2.0
#: The first radius, beside the point.
_FIRST = 0.5
#: A decrease of f below so many times its rounding error is better told by the gradients.
_RESOLVED = 100


class TruncatedNewton(Direction[Y]):
    """Steihaug's iteration, which ends at a radius where the model is not convex or leads far.

    The radius is needed since a nonmonotone rule accepts nearly any step.
    """

    name = "truncated newton"
    saved = keys("_radius", "_first")

    def __init__(self, problem: Problem[Y], options: Options) -> None:
        self._problem, self._options = problem, options
        #: The longest step, and the residual at the start.
        self._radius, self._first = math.nan, 0.0
        #: The decrease that the model promises for the last proposal, until that is taken.
        self._promised = math.nan

    def propose(self, y: Y) -> Array | None:
        if not y.size:
            return None
        if math.isnan(self._radius):
            self._radius = _FIRST * y.extent
        hessian = self._problem.hessian(y)
        norm, radius, enough = hessian.metric.norm, self._radius / y.size, self._forcing(y)
        b = hessian.project(y.residual / -y.size)
        d, fall, steepness = np.zeros_like(b), 0.0, 0.0
        steps = conjugate_directions(
            hessian, hessian.metric, b, self._problem.preconditioner_for(hessian)
        )
        for step in itertools.islice(steps, _ROUNDS * y.site.forms.vectors.size):
            following = step.alpha * step.p
            following += d
            if not step.alpha or (length := norm(following)) > radius:
                t = _to_boundary(hessian.metric, d, step.p, radius)
                d, fall = d + t * step.p, fall + t * (step.rz - t * step.php / 2)
                break
            d, fall = following, fall + step.alpha * step.rz / 2
            # The errors of the gradient and of the products have a part along each symmetry of f.
            # No step removes that, and the attempt would lead far along the symmetry.
            steepness = steepness or norm(step.hp) / norm(step.p)
            error = EPS * (y.gradient_norm + steepness * y.x_norm) / y.size
            error += hessian.error * steepness * length
            if norm(step.r) <= max(enough, min(error, _GOAL)):
                break
        self._promised = fall * y.size * y.size
        return hessian.project(d * y.size) if fall > 0 else None

    def _forcing(self, y: Y) -> float:
        """The relative residual to aim at. The square root gives convergence of order 1.5."""
        first, gtol = self._first or y.size, self._options.gtol
        goal = self._options.tol * first if gtol is None else gtol
        needed = _GOAL * goal / y.size if y.size > goal else 0.0
        return max(min(_FORCING, math.sqrt(y.size / first)), needed)

    def observe(self, secant: Secant[Y]) -> None:
        promised, self._promised = self._promised, math.nan
        self._first = self._first or secant.new.size
        if math.isnan(promised):
            return
        fall = secant.old.f - secant.new.f
        if promised < _RESOLVED * self._problem.noise(secant.old):
            fall = -secant.t * secant.slope - secant.sy / 2
        if secant.t < 1 or fall < _POOR * promised:
            self._radius = secant.length * (_SHRINK if secant.t == 1 else 1)
        elif fall > _GOOD * promised:
            self._radius = max(self._radius, _GROW * secant.length)

    def forget(self) -> None:
        self._radius, self._promised, self._first = math.nan, math.nan, 0.0


def _to_boundary(metric: Metric, d: Array, p: Array, radius: float) -> float:
    """The t > 0 with ‖d + tp‖ = radius."""
    length = metric.norm(p)
    along, inside = metric.inner(d, p) / length / radius, metric.norm(d) / radius
    return (math.sqrt(max(along * along + 1 - inside * inside, 0.0)) - along) * radius / length
