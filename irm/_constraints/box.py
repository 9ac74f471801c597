"""Bounds alone. The entries that they hold are fixed, and a step is clipped to them.

So any direction works on the other entries, and no program is solved.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from irm._model.hessian import Freedom, Means, Touched
from irm._model.iterate import Iterate, Secant
from irm._model.measure import At, Measure
from irm._model.reporter import Reporter
from manifolds._engine import Site, TangentSpace, WayBack
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.cached import cached_property


class Bounded:
    """The arrays between `lower` and `upper`, which have their shape."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper

    def __str__(self) -> str:
        return "Euclidean"

    def clip(self, x: Array) -> Array:
        """It overwrites `x`."""
        np.maximum(x, self.lower, out=x)
        return np.minimum(x, self.upper, out=x)


class _Free(TangentSpace):
    def __init__(self, x: Array, free: Array | None) -> None:
        super().__init__(x)
        self._free = free

    def project(self, v: Array) -> Array:
        return v if self._free is None else v * self._free


class BoxSite(Site):
    """A point within the bounds."""

    manifold: Bounded
    #: Which entries no bound holds, once a measure has found that.
    free: Array | None = None
    kept = ("free",)
    way_back = WayBack.OBLIGATORY

    @cached_property
    def tangents(self) -> TangentSpace:
        return _Free(self.x, self.free)

    def at(self, x: Array, **known: Any) -> Self:
        return super().at(self.manifold.clip(x.copy()), **known)

    def move(self, d: Array) -> Site:
        return super().at(self.manifold.clip(self.x + d))

    def holding(self, free: Array) -> Self:
        return super().at(self.x, free=free)

    def violation(self) -> float:
        return 0.0

    def restore(self) -> Site:
        return self


@dataclass(eq=False)
class BoxIterate(Iterate):
    """Its `tangent` and `residual` are both the gradient's free entries."""

    site: BoxSite

    @cached_property
    def gradient_norm(self) -> float:
        """An entry that pushes hard against its bound would loosen the test for all the others."""
        return self.size


class BoxResidual(Measure[BoxIterate]):
    def __init__(self, box: Bounded) -> None:
        self._box = box

    def complete(self, y: Iterate, seen: At[BoxSite]) -> BoxIterate:
        site, g, box = seen.site, y.gradient, self._box
        free = ((site.x > box.lower) | (g < 0)) & ((site.x < box.upper) | (g > 0))
        free |= (g == 0) & (box.lower < box.upper)
        residual, scale = g * free, y.gradient_norm or 1.0
        # The AGP residual: a step of unit length, cut to the room that each entry has.
        step = np.minimum(residual / scale, site.x - box.lower)
        optimality = scale * norm(np.maximum(step, site.x - box.upper, out=step))
        size = norm(residual)
        return BoxIterate(
            site.holding(free),
            y.f,
            g,
            residual,
            residual,
            size,
            min(optimality, size),
            widening=y.widening,
        )

    def secant(
        self, old: BoxIterate, new: BoxIterate, t: float, slope: float
    ) -> Secant[BoxIterate]:
        change = new.site.tangents.project(new.gradient - old.gradient)
        return Secant(old, new, new.site.step_from(old.site), change, t, slope)

    def freedom(self, y: BoxIterate, means: Means) -> Freedom:
        """Differences go by moves, which are clipped, so none needs room."""
        x, reach = y.site.x, means.reach * means.accuracy(y) * y.x_scale
        below, above = x - self._box.lower <= reach, self._box.upper - x <= reach
        free = y.site.tangents.project(~(below | above if means.is_closed else below & above))
        sides = (above * 1.0 - below) * free  # +1 at a touched upper bound, and −1 at a lower one

        def overshoot(v: Array) -> float:
            return 0.0 if means.exact else float((sides * v).max())

        return Freedom(
            project=lambda v: v * free,
            conversion=lambda: lambda v, product: product * free,
            touched=Touched(-sides, overshoot) if sides.any() else None,
        )

    def released(self, y: BoxIterate) -> Site:
        return y.site.at(y.site.x)

    def limits(self) -> Array:
        return np.concatenate([self._box.lower, self._box.upper], axis=None)


class WithBounds(Reporter[BoxIterate]):
    def multipliers(self, y: BoxIterate) -> Any:
        return [y.site.layout.export(y.residual - y.gradient)]
