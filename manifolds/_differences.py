"""Derivatives by second-order differences that stay within a box."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manifolds._arrays import Array

#: The most real unknowns for which differences replace autograd unasked.
MAX_DIFFERENCES = 1000

#: The lower and upper bounds of each real coordinate.
Box = tuple[Array, Array]


def clip(x: Array, box: Box | None) -> Array:
    return x if box is None else np.clip(x, box[0].reshape(x.shape), box[1].reshape(x.shape))


def partial(
    rise: Callable[[float], Any], step: float, below: float = math.inf, above: float = math.inf
) -> Any:
    """The derivative at 0 of `rise`, which is 0 there and may be called in [−below, above].

    It is central where it can be, and one-sided at a bound or the edge of the function's domain.
    """
    if min(below, above) >= step:
        ahead, behind = rise(step), rise(-step)
        if np.isfinite(ahead).all() == np.isfinite(behind).all():
            return (ahead - behind) / (2 * step)
        h, near = (step, ahead) if np.isfinite(ahead).all() else (-step, behind)
        if 2 * step > (above if h > 0 else below):
            return near / h
    else:
        h = min(step, above / 2) if above >= below else -min(step, below / 2)
        if h == 0:
            return 0.0  # a fixed variable
        near = rise(h)
    return (4 * near - rise(2 * h)) / (2 * h)


def steps(coordinates: Array, precision: float, unit: float = 1.0) -> Array:
    """The step for each coordinate that balances truncation against rounding."""
    lengths: Array = precision ** (1 / 3) * np.maximum(np.abs(coordinates), unit)
    return lengths


def room(coordinates: Array, box: Box | None, index: int) -> tuple[float, float]:
    """How far a coordinate may fall and rise."""
    if box is None:
        return math.inf, math.inf
    return float(coordinates[index] - box[0][index]), float(box[1][index] - coordinates[index])
