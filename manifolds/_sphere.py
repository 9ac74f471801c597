"""Arrays of fixed norm."""

from typing import Any

import numpy as np

from manifolds import _arguments
from manifolds._arrays import EPS, Array, dot, norm
from manifolds._base import BuiltIn, ExactSite, Site, shape_argument
from manifolds._layout import Layout


def unit_rows(a: Array) -> Array:
    """`a` with each row normalized; a zero row becomes a coordinate vector."""
    peaks = np.abs(a).max(axis=1, keepdims=True)
    rows: Array = a / np.where(peaks > 0, peaks, 1.0)
    zero = np.flatnonzero(peaks == 0)
    rows[zero, zero % a.shape[1]] = 1.0
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows


class SphereSite(ExactSite):
    @property
    def rounding(self) -> float:
        return 4 * EPS

    def violation(self) -> float:
        return float(abs(norm(self.x) / self.manifold.radius - 1))

    def restore(self) -> Site:
        length = norm(self.x)
        unit = self.x / length if length > 1e-300 else unit_rows(self.x.reshape(1, -1))
        return self.landed(self.manifold.radius * unit.reshape(self.x.shape))

    def project(self, v: Array) -> Array:
        return v - self.x * (dot(self.x, v) / (dot(self.x, self.x) or 1.0))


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

    def __init__(self, *shape: Any, radius: float = 1.0) -> None:
        sizes = shape_argument(shape)
        self.radius = _arguments.real("radius", radius, above=True)
        description = ", ".join(map(str, sizes)) + (f", radius={radius}" if radius != 1 else "")
        super().__init__(SphereSite, Layout(sizes, self._field), description)
