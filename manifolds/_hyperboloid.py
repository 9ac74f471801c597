"""Hyperbolic space, as the upper sheet of a hyperboloid."""

import functools
import math
from typing import Any, Self

import numpy as np

from manifolds._intrinsic import Coordinates, Intrinsic, IntrinsicSite, stack_shape
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._site import Chart, ExactSite, Site, Size
from manifolds._tangents import Bending, Conversion, TangentSpace

#: The most by which a step changes a point's entries, beside the first of them.
_LONGEST = 1.0


def _dots(a: Array, b: Array) -> Array:
    dots: Array = np.einsum("...i,...i->...", a, b)[..., None]
    return dots


def _mirrored(v: Array) -> Array:
    """v with its first entry negated, which makes a dot product Minkowski's."""
    return np.concatenate([-v[..., :1], v[..., 1:]], axis=-1)


def _lifted(space: Array) -> Array:
    """The point of the upper sheet with these last n coordinates."""
    time = np.hypot.reduce(space, axis=-1, keepdims=True, initial=1.0)
    return np.concatenate([time, space], axis=-1)


class SheetTangents(TangentSpace):
    def _multipliers(self, v: Array) -> Array:
        multipliers: Array = _dots(_mirrored(self.x), v) / _dots(self.x, self.x)
        return multipliers

    def project(self, v: Array) -> Array:
        tangent: Array = v - self._multipliers(v) * _mirrored(self.x)
        return tangent

    def bending(self, gradient: Array) -> Bending:
        multipliers = self._multipliers(gradient)
        return lambda v: multipliers * _mirrored(v)


class SheetSite(ExactSite):
    """The sheet as a surface in Euclidean space."""

    rounding = 4 * EPS

    @cached_property
    def tangents(self) -> TangentSpace:
        return SheetTangents(self.x)

    def violation(self) -> float:
        return norm(self.x[..., 0] / _lifted(self.x[..., 1:])[..., 0] - 1)

    def restore(self) -> Site:
        return self.landed(_lifted(self.x[..., 1:]))


@functools.lru_cache(maxsize=8)
def _coordinates_of(shape: tuple[int, ...]) -> Layout:
    """The layout of the vectors at a point of this shape. It is too slow to make at every point."""
    return Layout((*shape[:-1], shape[-1] - 1))


class Boosted(Coordinates):
    """The basis at x is that of the origin, carried along the geodesic between them."""

    def __init__(self, x: Array, points: Layout) -> None:
        super().__init__(x, points)
        self.vectors = _coordinates_of(x.shape)

    def project(self, v: Array) -> Array:
        return v

    def velocity(self, v: Array) -> Array:
        time, space = self.x[..., :1], self.x[..., 1:]
        along = _dots(space, v)
        return np.concatenate([along, v + space * (along / (1 + time))], axis=-1)

    show = velocity

    def raised(self, euclidean: Array) -> Array:
        time, space, g = self.x[..., :1], self.x[..., 1:], euclidean[..., 1:]
        coordinates: Array = g + space * (euclidean[..., :1] + _dots(space, g) / (1 + time))
        return coordinates

    def strain(self, d: Array) -> float:
        v = self.velocity(d)[..., 1:] / self.x[..., :1]
        return math.sqrt(_dots(v, v).max()) / _LONGEST

    def take(self, shown: Array) -> Array:
        return self.raised(_mirrored(shown))

    def conversion(self, gradient: Array) -> Conversion:
        """The Hessian along the site's steps, which is the Riemannian one at a solution."""
        time, space = self.x[..., :1], self.x[..., 1:]

        def convert(v: Array, product: Array) -> Array:
            # Only x₀ has a second derivative.
            moved = self.velocity(v)
            bend = (moved[..., 1:] - space * (moved[..., :1] / time)) / time
            product[..., 1:] += gradient[..., :1] * bend
            return self.raised(product)

        return convert


class HyperbolicSite(IntrinsicSite):
    """A step goes straight in the last n entries.

    Far from the origin a geodesic that starts sideways soon heads outwards. This path keeps its
    radius instead, so points can change their bearings in few steps.
    """

    @cached_property
    def tangents(self) -> Boosted:
        return Boosted(self.x, self.layout)

    def _moved(self, d: Array) -> Self | None:
        with np.errstate(all="ignore"):
            x = _lifted((self.x + self.tangents.velocity(d))[..., 1:])
        return self._reached(x, d) if math.isfinite(norm(x)) else None

    @cached_property
    def size(self) -> Size:
        # Minkowski's product of two points that are far out cancels that many digits.
        times = self.x[..., 0]
        return Size(math.sqrt(times.size), 1.0, min(float(times.max()), 1 / EPS) ** 2)

    @cached_property
    def chart(self) -> Chart:
        x, vector = self.x, self.tangents.velocity
        return Chart(
            np.ones(x.size),
            is_to_scale=True,
            beside=lambda d: _lifted((x + vector(d[..., 1:]))[..., 1:]),
            euclidean=lambda slopes: _mirrored(vector(slopes[..., 1:])),
        )


class Hyperboloid(Intrinsic):
    """Hyperbolic space of dimension n: the x with x₀² = 1 + x₁² + … + xₙ² and x₀ > 0.

    The distance between two points is arccosh(x₀y₀ − x₁y₁ − … − xₙyₙ), and ``optimality`` is
    measured in that metric. Restoration computes x₀ from the other entries, on the lower sheet too.
    Points more than about 10 from the origin have lost half of their digits.

    Parameters
    ----------
    n : int
        The dimension. A point has n + 1 entries.
    k : int, default 1
        With k > 1 a point is a stack of k such points, of shape (k, n + 1).

    Examples
    --------
    >>> plane = Hyperboloid(2)
    >>> plane.restore([0, 0.75, 0])
    array([1.25, 0.75, 0.  ])
    >>> plane.to_poincare([1.25, 0.75, 0]).round(4)
    array([0.3333, 0.    ])
    """

    _geometry = _stack_type = HyperbolicSite

    def __init__(self, n: int, k: int = 1) -> None:
        self.n, k = checks.integer("n", n), checks.integer("k", k)
        layout = Layout(stack_shape(k, self.n + 1))
        super().__init__(SheetSite, layout, f"{n}" + f", k={k}" * (k > 1))

    def to_poincare(self, x: Any) -> Array:
        """The points of the Poincaré ball that stand for `x`, whose last axis has n + 1 entries."""
        points = self._points("x", x, self.n + 1)
        if not np.all(points[..., 0] > 0):
            raise ValueError("x must lie on the upper sheet, where its first entry is positive")
        ball: Array = points[..., 1:] / (1 + points[..., :1])
        return ball

    def from_poincare(self, p: Any) -> Array:
        """The inverse of `to_poincare`. The last axis of `p` has n entries, of norm below 1."""
        points = self._points("p", p, self.n)
        if not np.all((room := 1 - _dots(points, points)) > 0):
            raise ValueError("p must lie inside the unit ball, got a point of norm 1 or more")
        return _lifted(2 * points / room)

    @staticmethod
    def _points(name: str, value: Any, entries: int) -> Array:
        return Layout((*np.shape(value)[:-1], entries)).pack(value, name)
