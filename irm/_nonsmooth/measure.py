"""A smooth function plus a convex one that is known by its proximal map."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from irm._io.keys import keys
from irm._model.hessian import Freedom, Means
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm._model.objective import Evaluation
from irm._nonsmooth.curvature import along_the_kinks
from irm._nonsmooth.term import ConvexTerm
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

    saved = keys(Iterate.saved, "u")

    @property
    def total(self) -> float:
        """f + u, or NaN if f is not known."""
        return math.nan if self.extrapolated else float(self.f + self.u)


class GradientMap(Measure[CompositeIterate]):
    """The residual is the gradient map."""

    def __init__(self, term: ConvexTerm) -> None:
        self.term = term

    def complete(self, y: Iterate, seen: Evaluation) -> CompositeIterate | None:
        found = y.measured(CompositeIterate, self.residual(y), u=self.term.value(y.site.x))
        return found if math.isfinite(found.size + found.u) else None

    def residual(self, y: Iterate) -> Array:
        return gradient_map(y.site.x, y.gradient, self.term.prox)

    def freedom(self, y: CompositeIterate, means: Means) -> Freedom:
        return along_the_kinks(y, means, self.term.prox)

    def merit(self, y: CompositeIterate) -> float:
        return y.total

    def beside_f(self, seen: Evaluation) -> float:
        return self.term.value(seen.site.x)

    def local_scale(self, y: CompositeIterate) -> float:
        return norm(y.gradient[y.residual != 0])

    def noise(self, y: CompositeIterate) -> float:
        return 8 * EPS * abs(y.u)

    def blur(self, y: CompositeIterate) -> float:
        return EPS * y.gradient_norm * y.x_norm / y.x_scale / 4
