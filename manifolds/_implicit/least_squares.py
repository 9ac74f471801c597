"""Least squares with a Jacobian that is known by its products: conjugate gradients.

The iteration keeps the residual of the least-squares problem itself, and never forms JJᵀ, so
redundant rows do no harm. That is why it cannot be the one for a Hessian, which keeps only the
residual of the normal equations, and would lose half of the digits here.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifolds._autodiff.jacobians import Jacobian
from manifolds._kernels.conjugate import descend, turn
from manifolds._numerics.arrays import EPS, Array, Map, dot, norm
from manifolds._numerics.rows import DEPENDENT

#: The share of a vector's length that rounding leaves in its product with unit rows.
EXACT = 1e-14
#: The two ways to wᵀJv must agree to this share, or the products are too rough for an iteration.
_AGREEMENT = 0.05


@dataclass(frozen=True)
class Weighting:
    """An approximate inverse of JJᵀ, which preconditions the iterations."""

    #: The reciprocals of the rows' lengths.
    weights: Array
    #: An approximate inverse for the rows at unit length; None for the identity.
    inverse: Array | None = None

    def __call__(self, r: Array) -> Array:
        unit = self.weights * r
        weighted: Array = self.weights * (unit if self.inverse is None else self.inverse @ unit)
        return weighted


def _unchanged(v: Array) -> Array:
    return v


class LeastSquares:
    """Towards the `solution` u that minimizes `rest`, which is b − A u. A is J or Jᵀ."""

    def __init__(self, jacobian: Jacobian, solution: Array, rest: Array) -> None:
        self.jacobian, self.solution, self.rest = jacobian, solution, rest
        #: The steps so far, and whether the products from the two sides agreed in them.
        self.count, self.is_consistent = 0, True

    def _steps(
        self,
        times: Map,
        transposed: Map,
        is_done: Callable[[Array, float, float], bool],
        *,
        weigh: Map = _unchanged,
        precondition: Map = _unchanged,
        goal: float = 0.0,
        damping: float = 0.0,
    ) -> Iterator[float]:
        """Lower ⟨r, weigh(r)⟩ + damping ‖u‖², and yield the Rayleigh quotient of each step.

        It ends once the first term is down to `goal`, or `is_done` says so. That gets the slope,
        the slope's preconditioned square γ, and the first term.
        """
        u, r, p, before = self.solution, self.rest, np.zeros_like(self.solution), math.inf
        while not (squared := dot(r, z := weigh(r))) <= goal:
            slope = transposed(z) - damping * u if damping else transposed(z)
            if not math.isfinite(gamma := dot(slope, descent := precondition(slope))):
                r *= math.nan
                self.is_consistent = False
                return
            if is_done(slope, gamma, squared):
                return
            turn(p, descent, gamma / before)
            image = times(p)
            along = dot(z, image) - (damping and damping * dot(u, p))
            curvature = dot(image, weigh(image)) + (damping and damping * dot(p, p))
            self.is_consistent &= abs(along - gamma) <= _AGREEMENT * gamma
            if not (abs(along - gamma) < gamma / 2 and curvature > DEPENDENT**2 * gamma):
                return  # without rounding `along` is γ
            descend(r, image, along / curvature)
            u += along / curvature * p
            self.count, before = self.count + 1, gamma
            yield curvature / gamma


class Projection(LeastSquares):
    """It takes Jᵀw from a vector until the rest is in the null space of J. The solution is w."""

    def __init__(self, jacobian: Jacobian, v: Array, guess: Array | None = None) -> None:
        w = np.zeros(jacobian.shape[0]) if guess is None else guess.copy()
        super().__init__(jacobian, w, v.copy() if guess is None else v - jacobian.backward(guess))
        self._floor = EPS * norm(v)

    def steps(
        self, weighting: Weighting, tolerance: float, accuracy: float, softest: float = 1.0
    ) -> Iterator[float]:
        """Go on until the error is `tolerance` times the rest, or J is no more accurate.

        `softest` is the least Rayleigh quotient of the preconditioned JJᵀ that is known already.
        """

        def is_done(slope: Array, gamma: float, squared: float) -> bool:
            length = norm(self.rest)
            is_exact = norm(weighting.weights * slope) <= accuracy * length + self._floor
            return is_exact or math.sqrt(gamma / softest) <= tolerance * length

        products = self.jacobian.backward, self.jacobian.forward
        for quotient in self._steps(*products, is_done, precondition=weighting):
            softest = min(softest, quotient)
            yield quotient


class Shortest(LeastSquares):
    """Its solution is the shortest d that minimizes the weighted misfit of J d = b."""

    def __init__(self, jacobian: Jacobian, b: Array) -> None:
        super().__init__(jacobian, np.zeros(jacobian.shape[1]), b.copy())
        self._b = b

    def steps(
        self, weighting: Weighting, tolerance: float, damping: float = 0.0
    ) -> Iterator[float]:
        """Go on until the share `tolerance` of the misfit, or of its slope, is left."""
        first, goal = 0.0, tolerance**2 * dot(self._b, weighting(self._b))

        def is_done(slope: Array, gamma: float, squared: float) -> bool:
            nonlocal first
            first = first or gamma
            return not gamma > max(tolerance**2 * first, DEPENDENT**2 * squared)

        products = self.jacobian.forward, self.jacobian.backward
        return self._steps(*products, is_done, weigh=weighting, goal=goal, damping=damping)


def advance(steps: Iterator[Any], most: int) -> int:
    """Take up to `most` steps, and count them."""
    return len(list(itertools.islice(steps, most)))
