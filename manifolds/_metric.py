"""How tangent vectors at one point are measured, and compared with those at another."""

from abc import ABC, abstractmethod
from typing import Self

from manifolds._numerics import arrays
from manifolds._numerics.arrays import Array
from manifolds._tangents import TangentSpace


class Metric(ABC):
    """The inner product on one tangent space."""

    #: Whether it is that of the arrays themselves, with vectors laid out as points are.
    is_euclidean = False
    #: Whether it is the dot product of the vectors' arrays, and they need no transport.
    is_flat = False

    @abstractmethod
    def inner(self, u: Array, v: Array) -> float: ...

    @abstractmethod
    def norm(self, v: Array) -> float: ...

    @abstractmethod
    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        """The Riemannian gradient: the tangent vector whose inner products are f's slopes."""

    @abstractmethod
    def transport(self, origin: Self, v: Array) -> Array:
        """A tangent vector at the point of `origin`, as a vector here."""

    @abstractmethod
    def strain(self, d: Array) -> float:
        """The length of the step `d`, as a multiple of the longest that is safe to take."""

    def gradient_size(self, euclidean: Array) -> float:
        """That of the terms which cancel in the Riemannian gradient, or zero if unknown."""
        return arrays.norm(euclidean)


class EuclideanMetric(Metric):
    """The same at every point, so vectors need no transport and steps no limit."""

    is_euclidean = is_flat = True
    inner = staticmethod(arrays.dot)
    norm = staticmethod(arrays.norm)

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        return tangents.of_gradient(euclidean)

    def transport(self, origin: Metric, v: Array) -> Array:
        return v

    def strain(self, d: Array) -> float:
        return 0.0


EUCLIDEAN = EuclideanMetric()
