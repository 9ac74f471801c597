"""Matrices with orthonormal columns, real or complex, alone or in a stack.

The normal part of a vector V is X S. With `quotient` S is XᴴV, and otherwise its Hermitian part.
"""

import numpy as np

from manifolds._numerics import small
from manifolds._numerics.arrays import (
    Array,
    Map,
    adjoint_times,
    hermitian_part,
    identity,
    norm,
    times,
)
from manifolds._numerics.polar import inverse_root


def projection(x: Array, quotient: bool) -> Map:
    """V ↦ V − X S."""
    if not quotient and small.has_planes(x):
        return _plane_projection(small.as_planes(x))

    def project(v: Array) -> Array:
        normal = times(x, _coefficients(x, v, quotient))
        np.subtract(v, normal, normal)
        return normal

    return project


def curvature(x: Array, gradient: Array, quotient: bool) -> Map:
    """V ↦ V S, with the S of `gradient`."""
    if not quotient and small.has_planes(x):
        planes = _plane_coefficients(small.as_planes(x), small.as_planes(gradient))
        return lambda v: small.as_stack(small.times(small.as_planes(v), planes))
    multipliers = _coefficients(x, gradient, quotient)
    return lambda v: times(v, multipliers)


@np.errstate(over="ignore", invalid="ignore")
def excess(x: Array) -> tuple[Array, float]:
    """XᴴX − I, and its norm."""
    gram = adjoint_times(x, x)
    gram -= identity(gram.shape[-1])
    return gram, norm(gram)


def restore(x: Array, excess: Array, size: float) -> Array | None:
    """The polar factor X (XᴴX)^(−1/2); None if that formula would lose digits."""
    root = inverse_root(excess, size)
    return None if root is None else times(x, root)


def _coefficients(x: Array, v: Array, quotient: bool) -> Array:
    products = adjoint_times(x, v)
    return products if quotient else hermitian_part(products)


# The same formulas for a stack of many small matrices, at less than half of the cost.


def _plane_coefficients(x: Array, v: Array) -> Array:
    products = small.times(x.swapaxes(0, 1), v)
    both: Array = products + products.swapaxes(0, 1)
    both *= 0.5
    return both


def _plane_projection(x: Array) -> Map:
    def project(v: Array) -> Array:
        planes = small.as_planes(v)
        planes -= small.times(x, _plane_coefficients(x, planes))
        return small.as_stack(planes)

    return project
