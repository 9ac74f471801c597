"""The objective at a restored point, from a trial point so near that a call tells nothing."""

import math

from irm._iterate import Iterate
from irm._objective import Evaluation
from irm._problem import Problem
from manifolds._arrays import Array, dot, norm
from manifolds._base import Site

#: The error in the gradient that may come of it, as a share of the AGP residual.
_GRADIENT_ERROR = 1e-2


class Extrapolation:
    """f(y) = f(x) + ⟨∇f(x), y − x⟩ and ∇f(y) = ∇f(x), wherever the first is exact to rounding.

    The gap y − x shrinks with the square of the step, so that is the later half of most runs.
    """

    saved = ("_across", "enabled")

    def __init__(self, problem: Problem, enabled: bool) -> None:
        self._problem = problem
        #: The curvature of f across the manifold, once two calls have shown it.
        self._across = math.inf
        self.enabled = enabled and problem.objective.source != "differences"

    def gap(self, y: Iterate, trial: Site, restored: Site, step: float) -> Array | None:
        """From `trial` to `restored`, once the steps from `y` are short enough for it to matter."""
        if self.enabled and step < 0.01 * y.extent:
            gap: Array = restored.x - trial.x
            return gap
        return None

    def learn(self, gap: Array, trial: Evaluation, y: Iterate) -> None:
        if (squared := dot(gap, gap)) > 0:
            error = abs(y.f - trial.f - dot(y.gradient, gap))
            self._across = 2 * max(error - self._problem.noise(y), 0.0) / squared

    def bridges(self, gap: Array, y: Iterate, curvature: float) -> bool:
        bound, length = max(self._across, curvature), norm(gap)
        exact = bound * length * length <= self._problem.noise(y)
        return exact and bound * length <= _GRADIENT_ERROR * y.size

    def across(self, trial: Evaluation, restored: Site, gap: Array) -> Evaluation:
        gradient = self._problem.objective.gradient(trial)
        return Evaluation(restored, trial.f + dot(gradient, gap), extrapolated=gradient)
