"""Proof that a gradient is not that of f, from differences along one direction."""

import math
from dataclasses import dataclass

import numpy as np

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._result import Status, Stop
from irm._stopping.probes import random_tangent
from manifolds._numerics.arrays import Array, dot

#: The relative error of a directional derivative that is let pass.
_TOLERATED = 0.05
#: The factor between two steps. With a power of two they would repeat each other's rounding errors.
_LONGER = 3.9


@dataclass(frozen=True)
class Contradiction:
    """A directional derivative by the gradient, and by differences of the objective."""

    claimed: float
    measured: float

    def stop(self, subject: str, traced: bool = False) -> Stop:
        advice = (
            "It is autograd's, so part of f escapes the trace: pass a gradient, or jac='3-point'."
            if traced
            else "Check the gradient (jac), or pass verify=False if it is approximate on purpose."
        )
        return Stop(
            Status.BAD_GRADIENT,
            f"{subject} is wrong: it gives a slope of {self.claimed:.3g} where differences of "
            f"f give {self.measured:.3g}. {advice}",
        )


def fits_trapezoid(problem: Problem[Y], secant: Secant[Y]) -> bool:
    """Whether the change of f along a short secant is what its two gradients predict."""
    old, site = secant.old, secant.new.site
    both = secant.new.tangent + site.metric.transport(old.site.metric, old.tangent)
    predicted = site.metric.inner(both, secant.s) / 2
    error = abs(secant.new.f - secant.old.f - predicted)
    return error <= _TOLERATED * abs(predicted) + problem.noise(secant.old)


def difference_step(problem: Problem[Y], y: Y, v: Array, curvature: float) -> float:
    """The length along the unit vector `v` at which noise and curvature spoil a slope alike."""
    length = y.length_along(v)
    delta = math.sqrt(problem.noise(y) / curvature) if curvature > 0 else 0.0
    return min(max(delta, 1e-8 * length), 1e-5 * length)


def contradict(
    problem: Problem[Y], y: Y, v: Array, curvature: float, floor: float
) -> Contradiction | None:
    """Look for proof that the gradient is off by more than `floor` along the unit vector `v`.

    A right gradient usually costs one call. The proof is an error in the slope that stays the
    same over steps a thousandfold apart, which neither noise nor curvature can produce.
    """
    noise, delta = problem.noise(y), difference_step(problem, y, v, curvature)

    def slopes(step: float) -> tuple[float, float]:
        """The slope of f to a neighbour by the gradient, and the error of that."""
        site = problem.neighbour(y.site, step * v)
        chord = site.x - y.site.x if site.metric.is_euclidean else step * v
        if not math.isfinite(site.infeasibility):
            return math.nan, math.nan
        claimed = y.site.metric.inner(y.tangent, chord) / abs(step)
        return claimed, (problem.objective.evaluate(site).f - y.f) / abs(step) - claimed

    claimed, error = slopes(delta)
    threshold = _TOLERATED * abs(claimed) + floor + noise / delta
    if not abs(error) > threshold + 2 * curvature * delta:
        return None
    errors = np.array([slopes(delta * _LONGER**j)[1] for j in range(1, 7)])
    # Richardson's extrapolation removes the curvature term.
    at_zero = (_LONGER * errors[:-1] - errors[1:]) / (_LONGER - 1)
    error = float(at_zero.mean())
    if not (abs(error) > threshold and np.ptp(at_zero) < 0.2 * abs(error)):
        return None
    # At a kink the error on the other side is not the opposite, and no gradient is right.
    claimed_back, error_back = slopes(-_LONGER * delta)
    mirrored = abs(claimed + claimed_back) <= 0.1 * abs(claimed) + threshold
    if mirrored and not abs(error_back + errors[0]) < abs(errors[0]):
        return None
    # Beside a singularity a right gradient changes faster than the shortest step can follow.
    # A bound that cuts every step short has the same effect.
    if 0 < error * delta / (_bend(problem, y, delta * v) or math.inf) < 1.1:
        return None
    return Contradiction(claimed, claimed + error)


def contradict_first(problem: Problem[Y], y: Y, v: Array | None = None) -> Contradiction | None:
    """`contradict` before any curvature is known, along `v` or a random tangent."""
    floor = 1e-6 * y.gradient_norm / math.sqrt(y.site.layout.size)
    return contradict(
        problem, y, random_tangent(y.site) if v is None else v, y.gradient_norm, floor
    )


def _bend(problem: Problem[Y], y: Y, step: Array) -> float:
    """The gradient's change over a short step, times that step. It is 0 or NaN if unknown."""
    site = problem.neighbour(y.site, step)
    if (near := problem.visit(site)) is not None:
        return site.metric.inner(
            near.tangent - site.metric.transport(y.site.metric, y.tangent), site.step_from(y.site)
        )
    if not (site.metric.is_euclidean and math.isfinite(site.infeasibility)):
        return 0.0
    # At a singular point of the set there is no iterate, but the Euclidean gradient may exist.
    evaluation = problem.objective.evaluate(site, differentiate=True)
    if math.isnan(evaluation.f):
        return 0.0
    return dot(
        problem.objective.gradient(evaluation, problem.stencil) - y.gradient, site.x - y.site.x
    )
