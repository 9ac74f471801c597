"""A smooth function plus a convex one that is known by its proximal map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from irm._io.keys import keys
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm.prox import Regularizer
from manifolds._engine import Site
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, flatten, largest, norm, unflatten


def gradient_map(x: Array, gradient: Array, prox: Callable[[Array, float], Array]) -> Array:
    """(x − prox(x − γ∇f, γ)) / γ, which is zero just at a stationary point."""
    # The first step is as long as the point, so that it does not vanish in rounding. A long step
    # may stop at a kink of u and understate the residual, so it shrinks while the residual grows.
    step, size, x_norm = max(largest(x), 1.0) / max(norm(gradient), 1e-100), 0.0, norm(x)
    for _ in range(100):
        moved = x - prox(x - step * gradient, step)
        residual: Array = moved / step
        length = norm(moved)
        if not (length / step > 2 * size and length > 1e-6 * x_norm):
            break
        size, step = length / step, step / 1e3
    return residual


def _orthogonal_step(step_for: Callable[[Array], Array], rows: Array, rounding: float) -> Array:
    """The proximal step ``step_for(λ @ rows)`` that is orthogonal to the orthonormal `rows`.

    This is Newton's method on the dual, whose gradient ``rows @ step`` is monotone in λ.
    """
    shift = np.zeros(rows.shape[1])
    d = step_for(shift)
    for _ in range(20):
        if norm(misfit := rows @ d) <= 1e-10 * norm(d) + rounding:
            break
        h = max(1e-4 * norm(misfit), 100 * rounding)
        jacobian = np.array([rows @ (step_for(shift + h * row) - d) / h for row in rows])
        sizes, axes = np.linalg.eigh(jacobian + jacobian.T)
        move = -2 * (axes @ (misfit @ axes / np.maximum(sizes, 1e-6))) @ rows

        def slope(t: float, shift: Array = shift, move: Array = move) -> float:
            return float(move @ step_for(shift + t * move))

        if slope(1.0) > -0.1 * (move @ d) > 0:
            move = move * scipy.optimize.brentq(slope, 0, 1, rtol=1e-3, disp=False)
        d = step_for(shift := shift + move)
    return d


@dataclass(eq=False, kw_only=True)
class CompositeIterate(Iterate):
    """Its `f` is the smooth part.

    Between two checks the method needs no f. That is then the last one known, and the iterate is
    marked as `extrapolated`.
    """

    u: float

    saved = keys(Iterate.saved, u="u")

    @property
    def total(self) -> float:
        """f + u, or NaN if f is not known."""
        return math.nan if self.extrapolated else float(self.f + self.u)


class GradientMap(Measure[CompositeIterate]):
    """The residual is the gradient map. This is also the gateway to the user's regularizer."""

    def __init__(self, regularizer: Regularizer) -> None:
        self.regularizer = regularizer

    def u(self, x: Array) -> float:
        value = checks.numeric("the regularizer's value", self.regularizer.value(x.copy()))
        if value.size != 1 or value.dtype.kind == "c":
            raise ValueError(f"the regularizer's value must be one real number, got {value}")
        return float(value.item())

    def prox(self, site: Site, v: Array, step: float) -> Array:
        return site.layout.pack(self.regularizer.prox(v.copy(), step), "the value of prox")

    def admitted(self, site: Site, x: Array) -> Site:
        """The site of `x`, or of a point of u's domain that is next to it."""
        return site.at(x if math.isfinite(self.u(x)) else self.prox(site, x, 1e-300))

    def complete(self, y: Iterate) -> CompositeIterate | None:
        found = y.measured(CompositeIterate, self.residual(y), u=self.u(y.site.x))
        return found if math.isfinite(found.size + found.u) else None

    def residual(self, y: Iterate) -> Array:
        return gradient_map(y.site.x, y.gradient, partial(self.prox, y.site))

    def conjugate_residual(self, y: CompositeIterate, changes: Array) -> Array:
        x, rows, rest = y.site.x, np.linalg.qr(changes.T)[0].T, y.residual
        # Each pass sets the step by the length that the last one left, so as to keep its digits.
        size = math.inf
        for _ in range(3):
            if not 0 < norm(rest) < 1e-2 * size:
                break
            step = 1e-4 * y.x_scale / (size := norm(rest))
            v = x - step * y.gradient

            def step_for(shift: Array, v: Array = v, step: float = step) -> Array:
                return flatten(self.prox(y.site, v + unflatten(shift, x), step) - x)

            d = _orthogonal_step(step_for, rows, rounding := 4 * EPS * (norm(x) + norm(v)))
            rest = unflatten(d * (norm(d) > 4 * rounding) / -step, x)
        return rest

    def merit(self, y: CompositeIterate) -> float:
        return y.total

    def local_scale(self, y: CompositeIterate) -> float:
        return norm(y.gradient[y.residual != 0])

    def noise(self, y: CompositeIterate) -> float:
        return 8 * EPS * abs(y.u)

    def blur(self, y: CompositeIterate) -> float:
        return EPS * y.gradient_norm * y.x_norm / y.x_scale / 4
