"""How tangent vectors at one point are measured, and compared with those at another."""

from typing import Self

from manifolds._numerics import arrays
from manifolds._numerics.arrays import Array
from manifolds._tangents import TangentSpace


class Metric:
    """The inner product on one tangent space. Unless a subclass says otherwise, it is Euclidean."""

    #: Whether it is that of the arrays themselves, with vectors laid out as points are.
    is_euclidean = True
    #: Whether it is the dot product of the vectors' arrays, and they need no transport.
    is_flat = True

    inner = staticmethod(arrays.dot)
    norm = staticmethod(arrays.norm)

    def gradient(self, euclidean: Array, tangents: TangentSpace) -> Array:
        """The Riemannian gradient: the tangent vector whose inner products are f's slopes."""
        return tangents.of_gradient(euclidean)

    def gradient_size(self, euclidean: Array) -> float:
        """That of the terms which cancel in the Riemannian gradient, or zero if unknown."""
        return arrays.norm(euclidean)

    def transport(self, origin: Self, v: Array) -> Array:
        """A tangent vector at the point of `origin`, as a vector here."""
        return v

    def strain(self, d: Array) -> float:
        """The length of the step `d`, as a multiple of the longest that is safe to take."""
        return 0.0


EUCLIDEAN = Metric()
