"""Manifolds whose tangent vectors are coordinates in an orthonormal basis that moves along.

In these coordinates the metric is the plain dot product and a vector needs no transport, so a
solver works as cheaply as in a flat space. The basis is part of the site.
"""

import math
from abc import abstractmethod
from typing import Any, Self

from manifolds._base import BuiltIn
from manifolds._forms import Forms
from manifolds._metric import Metric
from manifolds._numerics.arrays import Array, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._site import Site
from manifolds._tangents import TangentSpace


class Coordinates(TangentSpace, Metric, Forms):
    """The tangent space in its basis, which also gives the metric and the user's forms."""

    is_euclidean = False

    def __init__(self, x: Array, points: Layout) -> None:
        TangentSpace.__init__(self, x)
        Forms.__init__(self, points)

    @abstractmethod
    def raised(self, euclidean: Array) -> Array:
        """The coordinates of the Riemannian gradient."""

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        return self.raised(euclidean)

    def gradient_size(self, euclidean: Array) -> float:
        return 0.0


class IntrinsicSite(Site):
    """A move lands on the manifold. Only a start can be off it, and `embedded` restores that."""

    #: The coordinates of the step that led here.
    _step: Array

    @cached_property
    @abstractmethod
    def tangents(self) -> Coordinates: ...

    @cached_property
    def metric(self) -> Metric:
        return self.tangents

    @cached_property
    def forms(self) -> Forms:
        return self.tangents

    @abstractmethod
    def _moved(self, d: Array) -> Self | None:
        """The site at the end of the step, unless floating point has no such point."""

    def _reached(self, x: Array, d: Array, **known: Any) -> Self:
        """The site at `x`, which is the end of the step `d`."""
        return self.at(x, _step=d, infeasibility=0.0, **known)

    def move(self, d: Array) -> Site:
        site = self._moved(d) if math.isfinite(norm(d)) else None
        return site or self.at(self.x * math.nan, _step=d, infeasibility=math.inf)

    def step_from(self, origin: Self) -> Array:
        return self._step

    def embedded(self) -> Site:
        site: Site = self.manifold._site_type(self.manifold, self.layout, self.x)
        return site

    def violation(self) -> float:
        return self.embedded().violation()

    @property
    def rounding(self) -> float:
        return self.embedded().rounding

    def restore(self) -> Site:
        if not math.isfinite(norm(self.x)):
            return self
        return self.at(self.embedded().restore().x, infeasibility=0.0)


class Intrinsic(BuiltIn):
    """Its three public methods are those of a subset of the arrays, as for any other manifold.

    Constraints work on that subset too. Any other run uses the sites of `_geometry`.
    """

    _geometry: type[IntrinsicSite]

    def _site(self, layout: Layout, x: Array) -> Site:
        return self._geometry(self, layout, x) if self._is_intact else super()._site(layout, x)


def stack_shape(k: Any, *shape: int) -> tuple[int, ...]:
    return shape if k == 1 else (k, *shape)
