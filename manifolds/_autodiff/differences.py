"""Derivatives by second-order differences that stay within a box."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from manifolds._numerics.arrays import EPS, Array, flatten, largest, unflatten
from manifolds._numerics.rows import is_finite

#: The most real unknowns for which differences replace autograd unasked.
MAX_DIFFERENCES = 1000

#: A step above this share of a coordinate's own size may be too long for the function.
_SMALL = 1e-3
#: A step is short enough if halving it changes the derivative by at most these shares: of the
#: slope's change over the step, and of the slope.
_OF_BEND, _OF_SLOPE = 1e-4, 1e-7
#: A step that is too long is cut by this factor, at most so many times.
_CUT, _CUTS = 100, 15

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


def slope(
    rise: Callable[[float], Any],
    coordinate: float,
    step: float,
    room: tuple[float, float],
    noise: Any,
) -> Any:
    """`partial` for a coordinate that may be small, whose values have the rounding error `noise`.

    A small coordinate may be near zero by chance, or because the function lives on a small scale.
    Only the function can tell, so the usual step is cut for as long as it proves too long.
    """
    below, above = room
    if step <= _SMALL * abs(coordinate):
        return partial(rise, step, below, above)
    # Zero is the edge of many domains, so a step does not cross it if it can go the other way.
    if coordinate > 0 and above >= 2 * step:
        below = min(below, coordinate / 2)
    elif coordinate < 0 and below >= 2 * step:
        above = min(above, -coordinate / 2)
    step = min(step, max(below, above) / 2)
    if step == 0:
        return 0.0  # a fixed variable
    best, error, _, settled = _tested(rise, step, below, above, noise)
    for _ in range(_CUTS):
        step /= _CUT
        settled = settled | (noise / step >= error)  # no shorter step can do better
        if np.all(settled) or coordinate + step == coordinate:
            break
        found, doubt, bend, smooth = _tested(rise, step, below, above, noise)
        # Values that rounding has put on a grid can pass for a straight line.
        better = ~settled & smooth & (bend > 0) & ~(doubt >= error)
        best, settled = np.where(better, found, best), settled | better
    return best


def _tested(
    rise: Callable[[float], Any], step: float, below: float, above: float, noise: Any
) -> tuple[Any, Any, Any, Any]:
    """A derivative, its error, the slope's change over the step, and whether the step will do."""
    if min(below, above) < step:  # both derivatives look to the same side
        below, above = (0.0, above) if above >= below else (below, 0.0)
    secants: dict[float, Any] = {}

    def remembered(t: float) -> Any:
        if t not in secants:
            secants[t] = rise(t) / t
        return secants[t] * t

    found, halved = (partial(remembered, h, below, above) for h in (step, step / 2))
    slopes = list(secants.values())
    bend = np.fmax.reduce(slopes) - np.fmin.reduce(slopes)
    error = np.abs(found - halved)
    return found, error, bend, error <= _OF_BEND * bend + _OF_SLOPE * np.abs(found) + noise / step


def steps(coordinates: Array, precision: float, unit: float = 1.0) -> Array:
    """The step for each coordinate that balances truncation against rounding."""
    lengths: Array = precision ** (1 / 3) * np.maximum(np.abs(coordinates), unit)
    return lengths


def room(coordinates: Array, box: Box | None, index: int) -> tuple[float, float]:
    """How far a coordinate may fall and rise."""
    if box is None:
        return math.inf, math.inf
    return float(coordinates[index] - box[0][index]), float(box[1][index] - coordinates[index])


def from_both_sides(derivative: Callable[[Array], Any], x: Array, box: Box | None, at: Any) -> Any:
    """The mean of a derivative just beside `x`, or its value `at` x if that is all there is.

    Autograd gives NaN where a part of a smooth function is singular, as the root in (√(x·x))².
    """
    z = flatten(x)
    signs = np.random.default_rng(1815).choice([-1.0, 1.0], z.size)
    nudge = math.sqrt(EPS) * signs * np.where(z == 0, largest(z) or 1.0, np.abs(z))
    sides = [derivative(clip(x + unflatten(d, x), box)) for d in (nudge, -nudge)]
    sides = [side for side in sides if is_finite(side)] or [at]
    return (sides[0] + sides[-1]) / 2
