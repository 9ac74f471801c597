"""Unconstrained arrays."""

from typing import Any

import numpy as np

from manifolds._base import BuiltIn, shape_argument
from manifolds._numerics.arrays import Array
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows
from manifolds._site import Site
from manifolds._tangents import Bending, TangentSpace


class Everything(TangentSpace):
    def project(self, v: Array) -> Array:
        return v

    def bending(self, gradient: Array) -> Bending:
        return np.zeros_like

    def equations(self) -> Rows:
        return np.empty((0, self.x.nbytes // 8))


class EuclideanSite(Site):
    @cached_property
    def tangents(self) -> TangentSpace:
        return Everything(self.x)

    def violation(self) -> float:
        return 0.0

    def restore(self) -> Site:
        return self

    def description(self) -> str:
        return "Euclidean"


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

    _stack_type = EuclideanSite

    def __init__(self, *shape: Any) -> None:
        sizes = shape_argument(shape)
        super().__init__(EuclideanSite, Layout(sizes), ", ".join(map(str, sizes)))
