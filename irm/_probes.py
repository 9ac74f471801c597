"""Small test steps: they measure curvature and rounding, and expose a wrong gradient."""

import math
from dataclasses import dataclass

import numpy as np

from irm._iterate import Iterate, Secant
from irm._problem import Problem
from irm._result import Status, Stop
from manifolds._arrays import EPS, Array, dot, flatten, gaussian, norm, unflatten
from manifolds._base import Site

#: The relative error of a directional derivative that is let pass.
_TOLERATED = 0.05
#: The conjugate probes for a flat direction. Each takes one steep direction out of the way.
_FLAT_PROBES = 9
#: The angle by which a basis is turned, and the share of f's terms by which that may change f.
_TURN, _NOTABLE = 0.3, 1e-6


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


def random_tangent(site: Site) -> Array:
    """A tangent vector of unit length, or zero. The seed is fixed, so runs repeat."""
    v = site.project(gaussian(np.random.default_rng(1815), site.vectors.like))
    return v / (site.norm(v) or 1.0)


def short_secant(problem: Problem, y: Iterate, uphill: Array, length: float = 100) -> Secant | None:
    """A very short step against `uphill`. It has t = 0, as no line search made it.

    Its `length` is relative to the point, in units of the square root of f's precision.
    """
    if (size := y.site.norm(uphill)) == 0:
        return None
    v = uphill / -size
    delta = math.sqrt(problem.objective.precision) * length * _length_along(y, v)
    for shrink in (1.0, 1e-3, 1e-6):
        near = problem.visit(problem.neighbour(y.site, delta * shrink * v))
        if near is not None:
            return problem.secant(y, near, 0.0, -y.size)
    return None


def finds_flat_slope(problem: Problem, y: Iterate, limit: float) -> bool:
    """Whether some direction still leads further than `limit` times the size of the point.

    On a badly scaled problem the steps, and so the curvatures seen, may all belong to the steep
    directions. So this probes the residual, then the steepest feasible direction that is conjugate
    to the probes so far, and last the coordinates that responded least.
    """
    length = 100 if problem.objective.source == "differences" else 1
    changes, steepest = list[Array](), 0.0

    def shows(probe: Secant, pull: Array) -> bool:
        slope = abs(y.site.inner(pull, probe.s)) / probe.length
        rounding = 16 * EPS * (y.gradient_norm + y.x_norm * probe.change / probe.length)
        reach = limit * _length_along(y, probe.s / probe.length)
        return slope > max(rounding + problem.blur(y), reach * abs(probe.sy) / probe.length**2)

    def leads_far(v: Array, pull: Array) -> bool:
        nonlocal steepest
        probe = short_secant(problem, y, v := y.site.project(v), length)
        if probe is None or probe.length == 0:
            return False
        if shows(probe, pull):
            return True
        if probe.sy:
            steepest = max(steepest, probe.change / abs(probe.sy) * probe.change)
        if abs(probe.sy) < 16 * EPS * steepest * y.x_norm * probe.length:
            # That curvature may be no more than the rounding of the steep directions.
            probe = short_secant(problem, y, v, 1000) or probe
            if probe.length and shows(probe, pull):
                return True
        if probe.change:
            changes.append(flatten(probe.y) / probe.change)
        return False

    v = r = y.residual
    for k in range(1, _FLAT_PROBES + 1):
        # v, and not r, has the slope of a step that leaves a bound on which r relies.
        if leads_far(v, v if y.site.embedded else r):
            return True
        if len(changes) < k or k == _FLAT_PROBES:
            break
        v = problem.conjugate_residual(y, np.array(changes))
        if norm(v) <= 16 * EPS * norm(r):
            break
    return len(changes) > 1 and leads_far(
        unflatten(flatten(r) / np.maximum(changes[0] ** 2, 1e-32), r), r
    )


def fits_trapezoid(problem: Problem, secant: Secant) -> bool:
    """Whether the change of f along a short secant is what its two gradients predict."""
    old, site = secant.old, secant.new.site
    both = secant.new.tangent + site.transport(old.site, old.tangent)
    predicted = site.inner(both, secant.s) / 2
    error = abs(secant.new.f - secant.old.f - predicted)
    return error <= _TOLERATED * abs(predicted) + problem.noise(secant.old)


def gradient_rounding(problem: Problem, y: Iterate) -> float:
    """How much the gradient changes when each entry of the point changes in its last digit."""
    signs = np.random.default_rng(1815).choice([-1e-7, 1e-7], y.site.layout.size)
    nudge = unflatten(flatten(y.site.x) * signs, y.site.x)
    if not y.site.embedded:
        nudge = 1e-7 * y.x_norm * random_tangent(y.site)
    near = problem.visit(problem.neighbour(y.site, nudge))
    return 0.0 if near is None else problem.secant(y, near, 0.0, 0.0).change * EPS / 1e-7


def contradict(
    problem: Problem, y: Iterate, v: Array, curvature: float, floor: float
) -> Contradiction | None:
    """Look for proof that the gradient is off by more than `floor` along the unit vector `v`.

    A right gradient usually costs one call. The proof is an error in the slope that stays the
    same over steps a thousandfold apart, which neither noise nor curvature can produce.
    """
    noise, length = problem.noise(y), _length_along(y, v)
    delta = math.sqrt(noise / curvature) if curvature > 0 else 0.0
    delta = min(max(delta, 1e-8 * length), 1e-5 * length)

    def slopes(step: float) -> tuple[float, float]:
        """The slope of f to a neighbour by the gradient, and the error of that."""
        site = problem.neighbour(y.site, step * v)
        chord = site.x - y.site.x if site.embedded else step * v
        if not math.isfinite(site.infeasibility):
            return math.nan, math.nan
        claimed = y.site.inner(y.tangent, chord) / abs(step)
        return claimed, (problem.objective.evaluate(site).f - y.f) / abs(step) - claimed

    claimed, error = slopes(delta)
    threshold = _TOLERATED * abs(claimed) + floor + noise / delta
    if not abs(error) > threshold + 2 * curvature * delta:
        return None
    errors = np.array([slopes(delta * 4**j)[1] for j in range(1, 7)])
    at_zero = (4 * errors[:-1] - errors[1:]) / 3  # Richardson: without the curvature term
    error = float(at_zero.mean())
    if not (abs(error) > threshold and np.ptp(at_zero) < 0.2 * abs(error)):
        return None
    # At a kink the error on the other side is not the opposite, and no gradient is right.
    claimed_back, error_back = slopes(-4 * delta)
    mirrored = abs(claimed + claimed_back) <= 0.1 * abs(claimed) + threshold
    if mirrored and not abs(error_back + errors[0]) < abs(errors[0]):
        return None
    # Beside a singularity a right gradient changes faster than the shortest step can follow.
    # A bound that cuts every step short has the same effect.
    if 0 < error * delta / (_bend(problem, y, delta * v) or math.inf) < 1.1:
        return None
    return Contradiction(claimed, claimed + error)


def contradict_first(problem: Problem, y: Iterate, v: Array | None = None) -> Contradiction | None:
    """`contradict` before any curvature is known, along `v` or a random tangent."""
    floor = 1e-6 * y.gradient_norm / math.sqrt(y.site.layout.size)
    return contradict(
        problem, y, random_tangent(y.site) if v is None else v, y.gradient_norm, floor
    )


def basis_dependence(problem: Problem, y: Iterate, curvature: float) -> float | None:
    """The change of f when only the basis of a subspace turns, if that is more than noise."""
    change = problem.change_of_basis(y, _TURN)
    if change is None:
        return None
    terms = (y.gradient_norm + curvature * y.x_norm) * y.x_norm
    if not abs(change) > _NOTABLE * terms + 1000 * problem.noise(y) + problem.blur(y) * y.x_norm:
        return None
    # Noise does not shrink with the turn.
    slight = (problem.change_of_basis(y, _TURN / factor) or 0.0 for factor in (1e3, 1e4))
    return change if all(abs(other) < abs(change) / 100 for other in slight) else None


def _bend(problem: Problem, y: Iterate, step: Array) -> float:
    """The gradient's change over a short step, times that step. It is 0 or NaN if unknown."""
    site = problem.neighbour(y.site, step)
    if (near := problem.visit(site)) is not None:
        return site.inner(near.tangent - site.transport(y.site, y.tangent), site.step_from(y.site))
    if not (site.embedded and math.isfinite(site.infeasibility)):
        return 0.0
    # There may be no tangent space there, and yet a gradient.
    evaluation = problem.objective.evaluate(site, differentiate=True)
    if math.isnan(evaluation.f):
        return 0.0
    return dot(problem.objective.gradient(evaluation) - y.gradient, site.x - y.site.x)


def _length_along(y: Iterate, v: Array) -> float:
    """The size of the entries that `v` moves, or the unit of length if that is larger."""
    if not y.site.embedded:
        return y.x_scale
    return max(dot(np.abs(y.site.x), np.abs(v)) / (norm(v) or 1.0), y.site.unit)
