"""Does the run get no further, and why?"""

from typing import Generic

from irm._model.iterate import Y
from irm._model.problem import Problem
from irm._result import RESIDUAL, SLOW, Status, Stop
from irm._stopping.experience import Experience
from manifolds._numerics.arrays import Array

#: The iterations without a better f or residual that make a stall, above the level of rounding.
_PATIENCE = 500
#: A point this many times as large as the start has run off to infinity, as has f at `_ABYSS`.
_ESCAPE, _ABYSS = 1e19, -1e300
#: A run is slow if the residual takes more than so many steps and products to fall tenfold.
_SLOW = 20
#: At a kink the residual stays above this share of the first, and the curvature seems so many times
#: as large as the first residual suggests.
_STUCK, _SHARP = 1e-3, 1e4
_KINK = (
    ". If f has a convex term with kinks, such as a sum of absolute values, give that term to "
    "irm.minimize_composite as its regularizer"
)


class Stall(Generic[Y]):
    def __init__(self, problem: Problem[Y], experience: Experience[Y]) -> None:
        self._problem, self._experience = problem, experience
        self.escape = _ESCAPE * experience.first_scale

    def unbounded(self, y: Y) -> Stop | None:
        if y.x_norm <= self.escape and y.f >= _ABYSS:
            return None
        return Stop(Status.UNBOUNDED, f"Unbounded: f fell to {y.f:.3g} at ‖x‖ = {y.x_norm:.3g}.")

    def dead_end(self, y: Y) -> Stop | None:
        """The end of a run that still takes steps, but to no purpose."""
        if stop := self.unbounded(y):
            return stop
        seen = self._experience
        if seen.idle >= _PATIENCE or (seen.is_idling and seen.is_at_rounding(y)):
            return self.explain(y)
        return None

    def explain(self, y: Y) -> Stop:
        """Why no step makes progress from `y`."""
        if not self._experience.is_at_rounding(y):
            cause = (
                "check the gradient, and that f is smooth, finite, well scaled and free of noise "
                "around the returned point"
            ) + self._at_a_kink
        elif self._problem.gateway.is_by_differences:
            cause = "finite differences of f resolve no more; pass jac or loosen the tolerance"
        elif self._experience.is_blind(y):
            cause = "rounding errors swamp the gradient here, as when f has no minimum"
        else:
            cause = "that is the level of rounding, so loosen gtol"
        return Stop(Status.STALLED, f"Stalled at a {RESIDUAL} of {y.optimality:.2e}: {cause}.")

    @property
    def _at_a_kink(self) -> str:
        return _KINK * self._problem.objective.can_be_split

    def advice(self, y: Y, residuals: Array) -> str:
        """What would help a run that has met its limit with this history of `residuals`."""
        seen = self._experience
        is_stuck = residuals[residuals.size // 2 :].min() > _STUCK * seen.first
        if is_stuck and seen.curvature * y.extent > _SHARP * seen.first:
            return " The gradient jumps over very short steps" + self._at_a_kink + "."
        if not self._problem.preconditioning.is_lacking or seen.work < _SLOW or seen.is_idling:
            return ""
        halfway, last = residuals[: (residuals.size + 1) // 2].min(), residuals.min()
        # A residual that does not fall at all speaks of kinks, or of an f without a minimum.
        is_slow = halfway * 0.1 ** (seen.work / 2 / _SLOW) < last < residuals.max() / 2
        return SLOW if is_slow else ""
