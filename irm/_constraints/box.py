"""Bounds alone. The entries that they hold are fixed, and a step is clipped to them.

So any direction works on the other entries, and no program is solved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from irm._constraints.curvature import OneSidedHessian
from irm._model.hessian import Means
from irm._model.iterate import Iterate, Secant
from irm._model.measure import Measure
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

    @cached_property
    def tangents(self) -> TangentSpace:
        return _Free(self.x, self.free)

    @property
    def way_back(self) -> WayBack:
        return WayBack.OBLIGATORY

    def at(self, x: Array) -> Self:
        return super().at(self.manifold.clip(x.copy()))

    def move(self, d: Array) -> Site:
        return super().at(self.manifold.clip(self.x + d))

    def holding(self, free: Array) -> Self:
        site = super().at(self.x)
        site.free, site.chart = free, self.chart
        return site

    def violation(self) -> float:
        return 0.0

    def restore(self) -> Site:
        return self

    def snapshot(self) -> dict[str, Any]:
        return super().snapshot() | {"free": self.free}

    def revived(self, snapshot: dict[str, Any]) -> Self:
        site = super().revived(snapshot)
        site.free = snapshot.get("free")
        return site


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

    def complete(self, y: Iterate) -> BoxIterate:
        site, g, box = y.site, y.gradient, self._box
        assert isinstance(site, BoxSite)
        free = ((site.x > box.lower) | (g < 0)) & ((site.x < box.upper) | (g > 0))
        free |= (g == 0) & (box.lower < box.upper)
        residual, scale = g * free, y.gradient_norm or 1.0
        # The AGP residual: a step of unit length, cut to the room that each entry has.
        step = np.minimum(residual / scale, site.x - box.lower)
        optimality = scale * norm(np.maximum(step, site.x - box.upper, out=step))
        size = norm(residual)
        return BoxIterate(
            site.holding(free), y.f, g, residual, residual, size, min(optimality, size)
        )

    def secant(
        self, old: BoxIterate, new: BoxIterate, t: float, slope: float
    ) -> Secant[BoxIterate]:
        change = new.site.tangents.project(new.gradient - old.gradient)
        return Secant(old, new, new.site.step_from(old.site), change, t, slope)

    def hessian(self, y: BoxIterate, means: Means) -> "BoxHessian":
        return BoxHessian(y, means)

    def released(self, y: BoxIterate) -> Site:
        return y.site.at(y.site.x)

    def limits(self) -> Array:
        return np.concatenate([self._box.lower, self._box.upper], axis=None)


class BoxHessian(OneSidedHessian[BoxIterate]):
    def __init__(self, y: BoxIterate, means: Means) -> None:
        super().__init__(y, means)
        x, box = y.site.x, y.site.manifold
        reach = means.reach * self.accuracy * y.x_scale
        below, above = x - box.lower <= reach, box.upper - x <= reach
        is_closed = below | above if means.is_closed else below & above
        self._free = y.site.tangents.project(~is_closed)
        #: +1 for a touched upper bound, −1 for a lower one, and 0 for all others.
        self._sides = (above * 1.0 - below) * self._free
        self._open(-self._sides if self._sides.any() else None)

    def _overshoot(self, v: Array) -> float:
        return 0.0 if self._means.exact else float((self._sides * v).max())

    def project(self, v: Array) -> Array:
        return np.asarray(v * self._free)

    def _has_room(self) -> bool:
        return False  # so differences go by moves, which are clipped

    def _conversion(self) -> Callable[[Array, Array], Array]:
        return lambda v, product: self.project(product)

    def _pull(self, site: Site, gradient: Array) -> Array:
        return gradient


class WithBounds(Reporter[BoxIterate]):
    def multipliers(self, y: BoxIterate) -> Any:
        return [y.site.layout.export(y.residual - y.gradient)]
