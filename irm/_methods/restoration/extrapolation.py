"""The objective at a restored point, from a trial point so near that a call tells nothing."""

import math
from typing import Generic

from irm._model.iterate import Y
from irm._model.objective import Evaluation
from irm._model.problem import Problem
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, dot, norm

#: The error in the gradient that may come of it, as a share of the AGP residual.
_GRADIENT_ERROR = 1e-2


class Extrapolation(Generic[Y]):
    """f(y) = f(x) + ⟨∇f(x), y − x⟩ and ∇f(y) = ∇f(x), wherever the first is exact to rounding.

    The gap y − x shrinks with the square of the step, so this holds in the later half of most runs.
    """

    def __init__(self, problem: Problem[Y]) -> None:
        self._problem = problem
        #: The curvature of f across the manifold, once two calls have shown it.
        self.across = math.inf
        self.enabled = True

    def gap(self, y: Y, trial: Site, restored: Site, step: float) -> Array | None:
        """From `trial` to `restored`, once the steps from `y` are short enough for it to matter."""
        if self.enabled and step < 0.01 * y.extent:
            gap: Array = restored.x - trial.x
            return gap
        return None

    def learn(self, gap: Array, trial: Evaluation, y: Y) -> None:
        if (squared := dot(gap, gap)) > 0:
            error = abs(y.f - trial.f - dot(y.gradient, gap))
            self.across = 2 * max(error - self._problem.noise(y), 0.0) / squared

    def bridges(self, gap: Array, y: Y, curvature: float) -> bool:
        """Whether the gap is so short that f and its gradient may be carried over it."""
        bound, length = max(self.across, curvature), norm(gap)
        exact = bound * length * length <= self._problem.noise(y)
        return exact and bound * length <= _GRADIENT_ERROR * y.size

    def over(self, gap: Array, trial: Evaluation, restored: Site) -> Evaluation:
        gradient = self._problem.objective.gradient(trial)
        return Evaluation(restored, trial.f + dot(gradient, gap), extrapolated=gradient)
