"""A restored point with its first-order information, and the secant between two of them."""

import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from irm._io.keys import keys
from irm._model.objective import Evaluation
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, dot, largest, norm
from manifolds._numerics.cached import cached_property

#: The type of iterate that a problem has. Parts that only read one take `Y_contra`.
Y = TypeVar("Y", bound="Iterate")
Y_co = TypeVar("Y_co", bound="Iterate", covariant=True)
Y_contra = TypeVar("Y_contra", bound="Iterate", contravariant=True)

#: A smaller cosine between a step and the change of the gradient may be rounding.
_ACUTE = 1e-10


@dataclass(eq=False)
class Iterate:
    """A measure of stationarity that finds out more about a point has a subclass for that."""

    site: Site
    f: float
    #: The Euclidean gradient.
    gradient: Array
    #: The gradient on the tangent space.
    tangent: Array
    #: Minus the projection of −∇f on the tangent set: `tangent`, unless there are inequalities.
    residual: Array
    #: The norm of `residual`.
    size: float
    #: What the stopping test reads: `size`, unless a ready problem has a measure of its own.
    optimality: float
    #: Whether f and its gradient come from a point nearby. No run ends on such an iterate.
    extrapolated: bool = False
    #: How many times longer than usual the differences were that gave the gradient.
    widening: float = 1.0

    saved = keys(
        "site", "f", "gradient", "tangent", "residual", "size", "optimality", "extrapolated"
    )

    @staticmethod
    def of(seen: Evaluation, gradient: Array) -> "Iterate | None":
        """The iterate whose residual is the Riemannian gradient; None if that is not finite."""
        site, gradient_norm = seen.site, norm(gradient)
        if not math.isfinite(gradient_norm):
            return None
        metric = site.metric
        tangent = metric.gradient(gradient, site.tangents)
        if not math.isfinite(size := metric.norm(tangent)):
            return None
        origins = seen.extrapolated is not None, seen.widening
        y = Iterate(site, seen.f, gradient, tangent, tangent, size, size, *origins)
        if metric.is_euclidean:  # then the scales are plain, and every step needs them
            y.gradient_norm, y.x_norm, y.grain = gradient_norm, norm(site.x), 1.0
        return y

    def measured(self, kind: type[Y], residual: Array, **findings: Any) -> Y:
        """The same point as a `kind` of iterate, with another residual and that kind's fields."""
        size = self.size if residual is self.residual else self.site.metric.norm(residual)
        basics = self.site, self.f, self.gradient, self.tangent, residual, size, size
        return kind(*basics, self.extrapolated, self.widening, **findings)

    @property
    def gradient_of_f(self) -> Array:
        """That of the user's function, where the run minimizes another."""
        return self.gradient

    @cached_property
    def stretch(self) -> float:
        """About how much longer a vector is in the manifold's metric than as an array."""
        is_plain = self.site.metric.is_flat or not self.size
        return 1.0 if is_plain else self.size / norm(self.residual)

    @property
    def is_intrinsic(self) -> bool:
        """Whether vectors are coordinates in a basis, so that only the site knows its scales."""
        metric = self.site.metric
        return metric.is_flat and not metric.is_euclidean

    @cached_property
    def gradient_norm(self) -> float:
        if self.is_intrinsic:
            return max(self.site.metric.gradient_size(self.gradient), self.size)
        return norm(self.gradient) / self.stretch

    @cached_property
    def x_norm(self) -> float:
        if self.site.metric.is_euclidean:
            return norm(self.site.x)
        return self.site.size.norm if self.is_intrinsic else norm(self.site.x) * self.stretch

    @cached_property
    def grain(self) -> float:
        """How many times further than usual rounding moves the point."""
        return self.site.size.grain if self.is_intrinsic else 1.0

    @property
    def magnitude(self) -> float:
        """The size of f, and of what it changes by when the point is rounded, over EPS."""
        return abs(self.f) + self.gradient_norm * self.x_norm * self.grain

    @property
    def extent(self) -> float:
        """The norm of the point, or the unit of length if that is larger."""
        return max(self.x_norm, self.site.unit)

    @cached_property
    def x_scale(self) -> float:
        """The size of the largest entry, or the unit of length if that is larger."""
        unit = self.site.unit
        if self.is_intrinsic:
            return max(self.site.size.largest, unit)
        return max(largest(self.site.x) * self.stretch, unit) if self.x_norm > unit else unit

    def length_along(self, v: Array) -> float:
        """The size of the entries that `v` moves, or the unit of length if that is larger."""
        if not self.site.metric.is_euclidean:
            return self.x_norm if self.is_intrinsic else self.x_scale
        return max(dot(np.abs(self.site.x), np.abs(v)) / (norm(v) or 1.0), self.site.unit)


class Secant(Generic[Y_co]):
    """The step s from `old` to `new`, and the change y of the gradient along it.

    `t` is the step length of the line search, and `slope` the derivative of f along the full step.
    """

    def __init__(self, old: Y_co, new: Y_co, s: Array, y: Array, t: float, slope: float) -> None:
        self.old, self.new, self.s, self.y, self.t, self.slope = old, new, s, y, t, slope
        metric = new.site.metric
        self.length, self.change, self.sy = metric.norm(s), metric.norm(y), metric.inner(s, y)
        self.convex = self.sy > _ACUTE * self.length * self.change
        #: Whether it is a short test step, which no line search made and the run does not take.
        self.is_probe = t == 0

    @property
    def overshot(self) -> bool:
        """Whether f rose, and not by noise: the gradients say so too, or the step was long."""
        if not (self.t and self.new.f > self.old.f):
            return False
        return self.sy > -2 * self.t * self.slope or self.length > 0.01 * self.new.extent
