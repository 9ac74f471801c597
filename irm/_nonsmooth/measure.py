"""A smooth function plus a convex one that is known by its proximal map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from irm._io.keys import keys
from irm._model.hessian import Means
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm._nonsmooth.curvature import ProximalHessian
from irm._nonsmooth.term import NO_STEP, value_of
from irm.prox import Regularizer
from manifolds._engine import Site
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, largest, norm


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
        return value_of(self.regularizer, x.copy())

    def prox(self, site: Site, v: Array, step: float) -> Array:
        z = checks.returned("prox", self.regularizer.prox(v.copy(), step))
        return site.layout.pack(z, "the value of prox")

    def admitted(self, site: Site, x: Array) -> Site:
        """The site of `x`, or of a point of u's domain that is next to it."""
        return site.at(x if math.isfinite(self.u(x)) else self.prox(site, x, NO_STEP))

    def complete(self, y: Iterate) -> CompositeIterate | None:
        found = y.measured(CompositeIterate, self.residual(y), u=self.u(y.site.x))
        return found if math.isfinite(found.size + found.u) else None

    def residual(self, y: Iterate) -> Array:
        return gradient_map(y.site.x, y.gradient, partial(self.prox, y.site))

    def hessian(self, y: CompositeIterate, means: Means) -> ProximalHessian[CompositeIterate]:
        return ProximalHessian(y, means, partial(self.prox, y.site))

    def merit(self, y: CompositeIterate) -> float:
        return y.total

    def beside_f(self, site: Site) -> float:
        return self.u(site.x)

    def local_scale(self, y: CompositeIterate) -> float:
        return norm(y.gradient[y.residual != 0])

    def noise(self, y: CompositeIterate) -> float:
        return 8 * EPS * abs(y.u)

    def blur(self, y: CompositeIterate) -> float:
        return EPS * y.gradient_norm * y.x_norm / y.x_scale / 4
