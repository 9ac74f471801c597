"""A restored point with its first-order information, and the secant between two of them."""

from dataclasses import dataclass
from typing import Any

from manifolds._arrays import Array, largest, norm
from manifolds._base import Site
from manifolds._cached import cached_property


@dataclass(eq=False)
class Iterate:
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
    #: What a ready problem derives from the point and keeps with it.
    extra: Any = None
    #: Whether f and its gradient come from a point nearby. No run ends on such an iterate.
    extrapolated: bool = False

    @cached_property
    def stretch(self) -> float:
        """About how much longer a vector is in the manifold's metric than as an array."""
        return 1.0 if self.site.embedded or not self.size else self.size / norm(self.residual)

    @cached_property
    def gradient_norm(self) -> float:
        return norm(self.gradient) / self.stretch

    @cached_property
    def x_norm(self) -> float:
        return norm(self.site.x) * self.stretch

    @property
    def extent(self) -> float:
        """The norm of the point, or the unit of length if that is larger."""
        return max(self.x_norm, self.site.unit)

    @cached_property
    def x_scale(self) -> float:
        """The size of the largest entry, or the unit of length if that is larger."""
        unit = self.site.unit
        return max(largest(self.site.x) * self.stretch, unit) if self.x_norm > unit else unit


@dataclass(eq=False)
class Secant:
    """The step s from `old` to `new`, and the change y of the gradient along it."""

    old: Iterate
    new: Iterate
    s: Array
    y: Array
    #: The step length t of the line search, and the derivative of f along the full step.
    t: float
    slope: float

    def __post_init__(self) -> None:
        site = self.new.site
        self.length = site.norm(self.s)
        self.change = site.norm(self.y)
        self.sy = site.inner(self.s, self.y)

    @property
    def convex(self) -> bool:
        return self.sy > 1e-10 * self.length * self.change

    @property
    def overshot(self) -> bool:
        """Whether f rose, and not by noise: the gradients say so too, or the step was long."""
        if not (self.t and self.new.f > self.old.f):
            return False
        return self.sy > -2 * self.t * self.slope or self.length > 0.01 * self.new.extent
