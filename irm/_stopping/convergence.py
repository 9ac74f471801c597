"""Is this point stationary?"""

from typing import Generic

from irm._model.iterate import Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.experience import Experience

#: The distance left to go may be so many times `tol`, beside the point.
_NEAR = 10
#: A fall of f by so many times `tol` is notable, beside f.
_NOTABLE = 1e3
#: f is as good as zero if this share of the tolerated distance would raise it as much.
_ZERO = 0.01
#: A residual whose own error is above this share of the run's gradients says nothing.
_BLIND = 1e-4
#: The size, in units of length, below which a start counts as the origin.
_ORIGIN = 1e-7


class Convergence(Generic[Y]):
    """The AGP test, with the scales that the run has shown so far."""

    def __init__(self, problem: Problem[Y], options: Options, experience: Experience[Y]) -> None:
        self._problem, self._options, self._experience = problem, options, experience

    def reason_to_accept(self, y: Y) -> str | None:
        """The first-order test that holds at `y`, in words."""
        tol, gtol, seen = self._options.tol, self._options.gtol, self._experience
        blur = self._problem.blur(y)
        if gtol is not None:
            return f"is within gtol = {gtol:.2g}" if max(y.optimality, blur) <= gtol else None
        # Far starts inflate the first residual, so a scale that belongs to y must agree.
        if max(y.optimality, blur) <= tol * seen.first and (
            y.optimality <= tol * self._problem.measure.local_scale(y)
            or (self._problem.measure.can_be_probed and self._is_near(y, tol * y.extent))
        ):
            return f"is within tol = {tol:.2g} of the first"
        if not seen.steps:
            if self._is_near(y, min(tol, Options.tol) * max(y.x_norm, _ORIGIN * y.site.unit)):
                return "shows that the start is a solution"
        elif y.f != 0 and blur > _BLIND * max(seen.first, seen.curvature * y.site.unit):
            return None
        return "is at the level of rounding" if seen.is_at_rounding(y) else None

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
        has_room = _NOTABLE * self._options.tol * abs(y.f) < y.size * y.x_scale
        return has_room and not (is_zero or seen.is_idling)
