"""A step of conjugate gradients, in two halves. The caller preconditions between them."""

from manifolds._numerics.arrays import Array


def descend(r: Array, image: Array, alpha: float) -> None:
    """r ← r − α image: the residual after a step along the direction with this image."""
    r -= alpha * image


def turn(p: Array, z: Array, beta: float) -> None:
    """p ← z + βp: the next direction."""
    p *= beta
    p += z
