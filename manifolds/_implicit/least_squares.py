"""Least squares with a Jacobian that is known by its products: conjugate gradients.

Both iterations lower a norm at each step and never form JJᵀ, so redundant rows do no harm.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from manifolds._autodiff.jacobians import Jacobian
from manifolds._numerics.arrays import EPS, Array, dot, norm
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


class Projection:
    """The iteration that takes Jᵀw from a vector until `rest` is in the null space of J."""

    def __init__(self, jacobian: Jacobian, v: Array, guess: Array | None = None) -> None:
        self.jacobian, self._floor = jacobian, EPS * norm(v)
        #: The steps so far, and whether the products from the two sides agreed in them.
        self.count, self.is_consistent = 0, True
        self.w = np.zeros(jacobian.shape[0]) if guess is None else guess.copy()
        self.rest = v.copy() if guess is None else v - jacobian.backward(guess)

    def steps(
        self, weighting: Weighting, tolerance: float, accuracy: float, softest: float = 1.0
    ) -> Iterator[float]:
        """Go on until the error is `tolerance` times the rest, or J is no more accurate.

        Each step yields a Rayleigh quotient of the preconditioned JJᵀ. `softest` is the least
        that is known already.
        """
        jacobian, p, q, before = self.jacobian, self.rest, np.zeros_like(self.w), math.inf
        while True:
            s, length = jacobian.forward(p), norm(p)
            z = weighting(s)
            if not math.isfinite(gamma := dot(s, z)):
                p *= math.nan
                self.is_consistent = False
                return
            is_exact = norm(weighting.weights * s) <= accuracy * length + self._floor
            if is_exact or math.sqrt(gamma / softest) <= tolerance * length:
                return
            q = z + gamma / before * q
            normal = jacobian.backward(q)
            along, squared = dot(p, normal), dot(normal, normal)
            self.is_consistent &= abs(along - gamma) <= _AGREEMENT * gamma
            if not (abs(along - gamma) < gamma / 2 and squared > DEPENDENT**2 * gamma):
                return  # without rounding `along` is γ
            self.count += 1
            normal *= along / squared
            p -= normal
            self.w += along / squared * q
            before, softest = gamma, min(softest, squared / gamma)
            yield squared / gamma


class Shortest:
    """The iteration towards the shortest `d` that minimizes the weighted misfit of J d = b."""

    def __init__(self, jacobian: Jacobian, b: Array) -> None:
        self.jacobian, self._b, self._misfit = jacobian, b, b.copy()
        self.is_consistent = True
        self.d = np.zeros(jacobian.shape[1])

    def steps(self, weighting: Weighting, tolerance: float, damping: float = 0.0) -> Iterator[None]:
        """Go on until the share `tolerance` of the misfit, or of its slope, is left."""
        jacobian, r, p, before, first = self.jacobian, self._misfit, None, math.inf, 0.0
        goal = tolerance**2 * dot(self._b, weighting(self._b))
        while (squared := dot(r, z := weighting(r))) > goal:
            slope = jacobian.backward(z)
            if damping:
                slope -= damping * self.d
            gamma = dot(slope, slope)
            first = first or gamma
            if not gamma > max(tolerance**2 * first, DEPENDENT**2 * squared):
                return
            p = slope if p is None else slope + gamma / before * p
            image, along = jacobian.forward(p), dot(slope, p)
            self.is_consistent &= abs(dot(image, z) - along) <= _AGREEMENT * along
            curvature = dot(image, weighting(image)) + (damping and damping * dot(p, p))
            if not curvature > 0:
                return
            self.d += along / curvature * p
            r -= along / curvature * image
            before = gamma
            yield None


def advance(steps: Iterator[Any], most: int) -> int:
    """Take up to `most` steps, and count them."""
    return len(list(itertools.islice(steps, most)))
