"""The objective at a restored point, from a trial point so near that a call tells nothing."""

import math

from irm._model.iterate import Iterate
from irm._model.objective import Evaluation
from manifolds._numerics.arrays import Array, dot

#: The error in the gradient that may come of it, as a share of the AGP residual.
_GRADIENT_ERROR = 1e-2


class Extrapolation:
    """f(y) = f(x) + ⟨∇f(x), y − x⟩ and ∇f(y) = ∇f(x), wherever the first is exact to rounding.

    The gap y − x shrinks with the square of the step, so this holds in the later half of most runs.
    """

    def __init__(self) -> None:
        #: The curvature of f across the manifold, once two calls have shown it.
        self.across = math.inf
        self.enabled = True

    @property
    def is_calibrated(self) -> bool:
        return self.across < math.inf

    def bridges(self, gap: float, y: Iterate, curvature: float, noise: float) -> bool:
        """Whether f and its gradient may be carried so far, by the curvatures known."""
        bound = max(self.across, curvature) if self.is_calibrated else curvature
        is_exact = bound * gap * gap <= noise
        return self.enabled and is_exact and bound * gap <= _GRADIENT_ERROR * y.size

    def disable(self) -> None:
        self.enabled = False

    def learn(self, gap: Array, trial: Evaluation, y: Iterate, noise: float) -> None:
        if math.isnan(trial.f):  # f is not defined off the manifold
            self.enabled = False
        elif (squared := dot(gap, gap)) > 0:
            error = abs(y.f - trial.f - dot(y.gradient, gap))
            self.across = 2 * max(error - noise, 0.0) / squared
