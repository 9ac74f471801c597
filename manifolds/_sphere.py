"""Arrays of fixed norm, and matrices whose columns have norm 1."""

from typing import Any

import numpy as np
from scipy import sparse

from manifolds._base import BuiltIn, shape_argument
from manifolds._kernels import units
from manifolds._normal_frames import ScalarFrame
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, dot, flatten, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows
from manifolds._site import ExactSite, Site, WayBack
from manifolds._tangents import Bending, TangentSpace


class UnitTangents(TangentSpace):
    """Those of an array of vectors that all have the squared length `square`."""

    def __init__(self, x: Array, span: units.Span, square: float) -> None:
        self.x, self._span, self._square = x, span, square
        self._project = units.projection(x, span, square)

    def project(self, v: Array) -> Array:
        return self._project(v)

    def bending(self, gradient: Array) -> Bending:
        return units.curvature(self.x, gradient, self._span, self._square)

    def normal_frame(self) -> ScalarFrame | None:
        if self._span == "column":
            return ScalarFrame(self.x, axis=-2)
        return ScalarFrame(self.x) if self._span == "all" else None

    def equations(self) -> Rows:
        if self._span == "all":
            return flatten(self.x)[None]
        count, length, stride = (grid := units.as_grid(self.x, self._span)).shape
        owners = np.arange(count * stride).reshape(count, 1, stride).repeat(length, axis=1)
        return sparse.csr_array((grid.ravel(), (owners.ravel(), np.arange(grid.size))))


class UnitSite(ExactSite):
    """An array of vectors that should all have the length `unit`."""

    span: units.Span

    @cached_property
    def tangents(self) -> TangentSpace:
        return UnitTangents(self.x, self.span, self.unit**2)

    @cached_property
    def lengths(self) -> units.Numbers:
        return units.lengths(self.x, self.span)

    def violation(self) -> float:
        return norm(self.lengths - self.unit) / self.unit

    def restore(self) -> Site:
        return self.landed(units.restore(self.x, self.lengths, self.span, self.unit))


class SpheresSite(UnitSite):
    """A stack of spheres."""

    span: units.Span = "slice"
    rounding = 4 * EPS

    @property
    def unit(self) -> float:
        return float(self.manifold.radius)


class SphereSite(SpheresSite):
    """One sphere. Its projection is exact at a point that is off it too, which costs little."""

    span = "all"

    @cached_property
    def tangents(self) -> TangentSpace:
        return UnitTangents(self.x, self.span, dot(self.x, self.x) or 1.0)

    def violation(self) -> float:
        return float(abs(self.lengths / self.unit - 1))


class Sphere(BuiltIn):
    """Arrays of a given Frobenius norm, with h(x) = | ‖x‖ / radius − 1 |.

    Parameters
    ----------
    *shape : int
        The dimensions of a point: ``Sphere(3)`` is the usual sphere in space.
    radius : float, default 1

    Examples
    --------
    >>> Sphere(2, radius=10).restore([3, 4])
    array([6., 8.])
    """

    _field: type = float
    _stack_type = SpheresSite

    def __init__(self, *shape: Any, radius: float = 1.0) -> None:
        sizes = shape_argument(shape)
        self.radius = checks.real("radius", radius, above=True)
        description = ", ".join(map(str, sizes)) + (f", radius={radius}" if radius != 1 else "")
        super().__init__(SphereSite, Layout(sizes, self._field), description)


class ComplexSphere(Sphere):
    """Complex arrays of a given Frobenius norm. The parameters are those of `Sphere`.

    Examples
    --------
    >>> ComplexSphere(2).restore([3j, 4])
    array([0. +0.6j, 0.8+0.j ])
    """

    _field = complex


class ObliqueSite(UnitSite):
    span = "column"
    way_back = WayBack.NEAREST

    @cached_property
    def squares(self) -> units.Numbers:
        return units.dots(self.x, self.x, self.span)

    @property
    def lengths(self) -> units.Numbers:
        return np.sqrt(self.squares)

    def violation(self) -> float:
        return norm(self.squares - 1)


class Oblique(BuiltIn):
    """The m × n matrices whose columns have norm 1, with h(X) = ‖diag(XᵀX) − 1‖.

    Parameters
    ----------
    m, n : int
        The shape of a point.

    Examples
    --------
    >>> Oblique(2, 2).restore([[3, 0], [4, 5]])
    array([[0.6, 0. ],
           [0.8, 1. ]])
    """

    _stack_type = ObliqueSite

    def __init__(self, m: int, n: int) -> None:
        shape = checks.integer("m", m), checks.integer("n", n)
        super().__init__(ObliqueSite, Layout(shape), f"{m}, {n}")
