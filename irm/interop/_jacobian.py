"""A framework's products with a Jacobian, as the LinearOperator that a `jac` may return."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, flatten, unflatten
from manifolds._numerics.layout import layout_of


def as_numbers(parts: list[Any]) -> Any:
    """The parts of an equation's value, checked before joining them turns truth into numbers."""
    return checks.returned("fun", parts, "Return the difference of the two sides, as float64")


def in_double_precision(values: Array) -> Array:
    if values.dtype not in (np.float64, np.complex128):
        raise TypeError(f"fun must return float64 or complex128 values, got {values.dtype}")
    return values


def real_operator(
    x: Any, like: Array, forward: Callable[[Any], Any], backward: Callable[[Array], Any]
) -> LinearOperator:
    """The Jacobian in real coordinates, of a function whose values at `x` are shaped `like`.

    `forward` takes a direction in the form of `x`. `backward` takes weights for the values, and
    gives the direction in which their weighted sum rises fastest.
    """
    layout = layout_of(x, "x")

    def matvec(v: Array) -> Array:
        return flatten(np.asarray(forward(layout.unpack(unflatten(v, layout.like)))))

    def rmatvec(w: Array) -> Array:
        return flatten(layout.pack(backward(unflatten(w, like)), "the gradient"))

    return LinearOperator((like.nbytes // 8, layout.size), matvec, rmatvec, dtype=float)
