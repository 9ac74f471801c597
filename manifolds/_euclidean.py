"""Unconstrained arrays."""

from typing import Any

import numpy as np

from manifolds._arrays import Array
from manifolds._base import BuiltIn, ExactSite, Site, shape_argument
from manifolds._layout import Layout


class EuclideanSite(ExactSite):
    fixes_scale = False

    def violation(self) -> float:
        return 0.0

    def restore(self) -> Site:
        return self

    def project(self, v: Array) -> Array:
        return v

    def description(self) -> str:
        return "Euclidean"

    def normals(self) -> Any:
        return np.empty((0, self.layout.size))


class Euclidean(BuiltIn):
    """All arrays of a given shape.

    Parameters
    ----------
    *shape : int
        The dimensions of a point.

    Examples
    --------
    >>> Euclidean(2, 3).random_point(0).shape
    (2, 3)
    """

    def __init__(self, *shape: Any) -> None:
        sizes = shape_argument(shape)
        super().__init__(EuclideanSite, Layout(sizes), ", ".join(map(str, sizes)))
