"""Is this point stationary?"""

import math
from typing import Generic

from irm._model.iterate import Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.experience import Experience
from manifolds._numerics.arrays import Array

#: The distance left to go may be so many times `tol`, beside the point.
_NEAR = 10
#: A fall of f by so many times `tol` is notable, beside f.
_NOTABLE = 1e3
#: f is as good as zero if this share of the tolerated distance would raise it as much.
_ZERO = 0.01
#: The size, in units of length, below which a start counts as the origin.
_ORIGIN = 1e-7


class Convergence(Generic[Y]):
    """The AGP test, with the scales that the run has shown so far."""

    def __init__(self, problem: Problem[Y], options: Options, experience: Experience[Y]) -> None:
        self._problem, self._options, self._experience = problem, options, experience

    def reason_to_accept(self, y: Y) -> str | None:
        """The first-order test that holds at `y`, in words."""
        if (gtol := self._options.gtol) is not None:
            is_within = max(y.optimality, self._problem.blur(y)) <= gtol
            return f"is within gtol = {gtol:.2g}" if is_within else None
        reason = self._relative_test(y)
        return None if reason and self._is_only_tiny(y) else reason

    def _relative_test(self, y: Y) -> str | None:
        tol, seen, blur = self._options.tol, self._experience, self._problem.blur(y)
        # Far starts inflate the first residual, so a scale that belongs to y must agree.
        if max(y.optimality, blur) <= tol * seen.first and (
            y.optimality <= tol * self._problem.measure.local_scale(y)
            or (self._problem.measure.can_be_probed and self._is_near(y, tol * y.extent))
        ):
            return f"is within tol = {tol:.2g} of the first"
        if not seen.steps:
            strict = min(tol, Options.tol)
            is_near = self._is_near(y, strict * max(y.x_norm, _ORIGIN * y.site.unit))
            if is_near and not self._falls_beyond(y, _NEAR * strict * y.x_norm):
                return "shows that the start is a solution"
        is_noise = seen.is_at_rounding(y) and not seen.is_blind(y)
        return "is at the level of rounding" if is_noise else None

    def _is_near(self, y: Y, distance: float) -> bool:
        """Whether residual / curvature, the distance left to go, is small and can be believed."""
        limit = _NEAR * distance * self._experience.flattest * y.site.unit / y.x_scale
        return y.optimality < limit and not self._may_fall(y, distance)

    def _may_fall(self, y: Y, distance: float) -> bool:
        """Whether the residual has room for a flat slope that would lower f by a notable share.

        Many steep directions outlast a probe, so the method itself has to remove them first. There
        is no need where f is as good as zero, and no use where the method gains no more.
        """
        seen = self._experience
        is_zero = abs(y.f) <= seen.curvature * (_ZERO * distance) * (_ZERO * distance)
        return self._has_room(y) and not (is_zero or seen.is_idling)

    def _notable_fall(self, y: Y) -> float:
        return _NOTABLE * self._options.tol * abs(y.f)

    def _has_room(self, y: Y) -> bool:
        return self._notable_fall(y) < y.size * y.x_scale

    def _falls_beyond(self, y: Y, distance: float) -> bool:
        """Whether a step of at least `distance` down the residual lowers f by a notable share.

        The curvature at the start comes from a step of a usual length. Where the variables are far
        smaller than that, it is the curvature of another region, so f itself has to confirm it.
        """
        fall = self._notable_fall(y)
        return self._has_room(y) and self._falls(
            y, y.residual, max(distance, 2 * fall / y.size), fall
        )

    def _is_only_tiny(self, y: Y) -> bool:
        """Whether the residual is small just because the whole point is.

        The residual shrinks with the distance from a limit, in the unit of length. A tiny point is
        near the limits around it by that measure, so a step on its own scale has to confirm it.
        """
        # Below a size of √tol, the usual test leaves the point less than half of the wanted digits.
        share, seen = math.sqrt(self._options.tol), self._experience
        is_tiny = 0 < y.x_norm < share * y.site.unit and y.size > 0
        # In usual units the gradient hardly changes on that scale, and the point is just near 0.
        is_held = share * seen.first < y.gradient_norm < seen.curvature * y.x_norm / share
        length = share * y.x_norm
        # The limits shrink some entries of the residual more than others, and none of the gradient.
        slopes = (y.residual,) if y.residual is y.tangent else (y.residual, y.tangent)
        fall = share * seen.first * length
        return is_tiny and is_held and any(self._falls(y, v, length, fall) for v in slopes)

    def _falls(self, y: Y, uphill: Array, length: float, fall: float) -> bool:
        """Whether a step of that `length` against `uphill` lowers f by more than `fall`."""
        problem, merit = self._problem, self._problem.measure.merit
        near = problem.visit(
            problem.neighbour(y.site, uphill / y.site.metric.norm(uphill) * -length)
        )
        return near is not None and merit(near) < merit(y) - fall - problem.noise(y)
