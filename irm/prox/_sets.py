"""Convex sets, whose proximal map is the projection."""

import bisect
import math
from typing import Any

import numpy as np

from irm.prox._base import (
    Regularizer,
    axis_of,
    fitted,
    lines_of,
    parameter,
    real,
    refusing_masks,
    with_axis,
)
from irm.prox._penalties import L1
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, largest, norm

#: How far outside a set, relative to its size, rounding may leave a point of it.
_SLACK = 1e-9


@refusing_masks
class Box(Regularizer):
    """The set lower ≤ x ≤ upper. Each limit is a number, an array, or None for no limit.

    Examples
    --------
    >>> Box(0, 1).prox(np.array([-1.0, 0.5, 2.0]), 1.0)
    array([0. , 0.5, 1. ])
    """

    def __init__(self, lower: Any = None, upper: Any = None) -> None:
        self.lower = real("lower", -np.inf if lower is None else lower)
        self.upper = real("upper", np.inf if upper is None else upper)
        if np.any((self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)):
            raise ValueError(f"the box must not be empty, got lower={lower} and upper={upper}")

    def value(self, x: Array) -> float:
        inside = (fitted("lower", self.lower, x) <= x) & (x <= fitted("upper", self.upper, x))
        return 0.0 if inside.all() else math.inf

    def prox(self, v: Array, step: float) -> Array:
        return np.clip(v, self.lower, self.upper)

    def linear_minimizer(self, gradient: Array) -> Array:
        if not (np.isfinite(self.lower).all() and np.isfinite(self.upper).all()):
            return super().linear_minimizer(gradient)
        return np.where(gradient > 0, self.lower, self.upper)

    parts = L1.parts


@refusing_masks
class Ball(Regularizer):
    """The set ‖x − center‖ ≤ radius.

    Examples
    --------
    >>> Ball(5).prox(np.array([6.0, 8.0]), 1.0)
    array([3., 4.])
    """

    def __init__(self, radius: float = 1.0, *, center: Any = 0.0) -> None:
        self.radius = checks.real("radius", radius)
        self.center = parameter("center", center)
        checks.finite("center", self.center)

    def value(self, x: Array) -> float:
        limit = self.radius + _SLACK * (self.radius + largest(self.center))
        return 0.0 if norm(x - fitted("center", self.center, x)) <= limit else math.inf

    def prox(self, v: Array, step: float) -> Array:
        distance = norm(v - self.center)
        return (
            v
            if distance <= self.radius
            else self.center + (v - self.center) * (self.radius / distance)
        )

    def linear_minimizer(self, gradient: Array) -> Array:
        farthest: Array = self.center - gradient * (self.radius / (norm(gradient) or 1.0))
        return farthest


@refusing_masks
class Simplex(Regularizer):
    """The set of x ≥ 0 whose entries add up to `total`.

    With ``each="rows"`` or ``"columns"``, those of every row or column of a matrix do.

    Examples
    --------
    >>> Simplex().prox(np.array([1.0, 0.5, -2.0]), 1.0)
    array([0.75, 0.25, 0.  ])
    """

    #: The axis that each sum runs along, or None for one sum of all entries.
    _axis: int | None = None

    def __init__(self, total: float = 1.0, *, each: str | None = None) -> None:
        self.total = checks.real("total", total, above=True)
        self._axis = None if each is None else axis_of("each", each)

    def _lines(self, x: Array) -> Array:
        """`x` with the entries of each sum along its last axis."""
        if self._axis is None:
            return np.ravel(x)
        return np.swapaxes(with_axis(x, self._axis), self._axis, -1)

    def _like(self, lines: Array, x: Array) -> Array:
        whole = lines if self._axis is None else np.swapaxes(lines, self._axis, -1)
        return np.ascontiguousarray(whole).reshape(np.shape(x))

    def value(self, x: Array) -> float:
        excess = largest(self._lines(x).sum(axis=-1) - self.total)
        return 0.0 if np.min(x) >= 0 and excess <= _SLACK * self.total else math.inf

    def prox(self, v: Array, step: float) -> Array:
        lines = self._lines(v)
        lines = lines - lines.max(axis=-1, keepdims=True)  # a large common part costs no digits
        sums = np.cumsum(-np.sort(-lines), axis=-1) - self.total
        shift = (sums / np.arange(1, lines.shape[-1] + 1)).max(axis=-1, keepdims=True)
        return self._like(np.maximum(lines - shift, 0.0), v)

    def linear_minimizer(self, gradient: Array) -> Array:
        lines = self._lines(gradient)
        is_least = np.arange(lines.shape[-1]) == lines.argmin(axis=-1, keepdims=True)
        return self._like(self.total * is_least, gradient)

    def parts(self, shape: tuple[int, ...]) -> Array:
        return super().parts(shape) if self._axis is None else lines_of(shape, self._axis)


@refusing_masks
class Hyperplane(Regularizer):
    """The set of x with Σ a·x = b and lower ≤ x ≤ upper.

    Parameters
    ----------
    a : float or array_like
    b : float
    lower, upper : float or array_like, optional
        As for `Box`.

    Examples
    --------
    >>> Hyperplane([1, -1, 1], 0, lower=0, upper=1).prox(np.array([1.0, 0.0, -3.0]), 1.0)
    array([0.5, 0.5, 0. ])
    """

    def __init__(self, a: Any, b: float, *, lower: Any = None, upper: Any = None) -> None:
        box = Box(lower, upper)
        self.a, self.lower, self.upper = real("a", a), box.lower, box.upper
        self.b = checks.real("b", b, -math.inf, above=True)
        checks.finite("a", self.a)
        if not self.a.any():
            raise ValueError(
                "a must have an entry that is not 0; Box is the set without an equation"
            )

    def _flat(self, x: Array) -> tuple[Array, Array, Array]:
        names = "a", "lower", "upper"
        a, lower, upper = (fitted(name, getattr(self, name), x).ravel() for name in names)
        return a, lower, upper

    def _holds(self, a: Array, x: Array, slack: float) -> bool:
        return bool(abs(a @ x - self.b) <= slack * (np.abs(a) @ np.abs(x)))

    def value(self, x: Array) -> float:
        (a, lower, upper), x = self._flat(x), np.ravel(x)
        inside = np.all((lower <= x) & (x <= upper)) and self._holds(a, x, _SLACK)
        return 0.0 if inside else math.inf

    def prox(self, v: Array, step: float) -> Array:
        (a, lower, upper), w = self._flat(v), np.ravel(v)
        for _ in range(30):  # from far away a pass leaves rounding, which the next one removes
            w = w - self._multiplier(w, a, lower, upper) * a
            x: Array = np.clip(w, lower, upper)
            if self._holds(a, x, 4 * EPS * math.sqrt(x.size)):
                break
        return x.reshape(np.shape(v))

    def _multiplier(self, v: Array, *set_: Array) -> float:
        """The λ at which aᵀclip(v − λa), a falling and piecewise linear function, is b."""
        v, a, lower, upper = (array[set_[0] != 0] for array in (v, *set_))
        enters, leaves = np.sort([(v - lower) / a, (v - upper) / a], axis=0)
        knots = np.concatenate([[-np.inf], np.sort([enters, leaves], axis=None), [np.inf]])
        k = bisect.bisect(
            knots, -self.b, 1, knots.size - 1, key=lambda t: -(a @ np.clip(v - t * a, lower, upper))
        )
        free = (enters <= knots[k - 1]) & (knots[k] <= leaves)
        x = np.where(free, v, np.where((leaves <= knots[k - 1]) == (a > 0), lower, upper))
        if free.any():
            return float((a @ x - self.b) / (a[free] @ a[free]))
        if k in (1, knots.size - 1) and not self._holds(a, x, _SLACK):
            self._require_points(a, lower, upper)
        # The function is flat between these knots, so the root is at one of them.
        at_right = k == 1 or (k < knots.size - 1 and a @ x > self.b)
        return float(knots[k] if at_right else knots[k - 1])

    def _require_points(self, a: Array, lower: Array, upper: Array) -> None:
        least, most = np.sort([a * lower, a * upper], axis=0).sum(axis=1)
        if not least <= self.b <= most:
            raise ValueError(
                f"the set is empty: b is {self.b:g}, but bounds keep aᵀx in [{least:g}, {most:g}]"
            )

    def linear_minimizer(self, gradient: Array) -> Array:
        """From the corner with the least or the most aᵀx, the cheapest entries make up for b."""
        (a, lower, upper), g = self._flat(gradient), np.ravel(gradient)
        for sign in (1, -1):
            x = np.where((sign * a > 0) | ((a == 0) & (g > 0)), lower, upper)
            if np.isfinite(x).all() and np.isfinite((upper - lower)[a == 0]).all():
                break
        else:
            return super().linear_minimizer(gradient)
        order, missing = np.flatnonzero(a), sign * (self.b - a @ x)
        order = order[np.argsort(sign * g[order] / a[order])]
        filled = np.concatenate([[0.0], np.cumsum(np.abs(a[order]) * (upper - lower)[order])])
        k = int(np.clip(np.searchsorted(filled, missing) - 1, 0, order.size - 1))
        x[order[:k]] = np.where(sign * a > 0, upper, lower)[order[:k]]
        x[order[k]] += sign * (missing - filled[k]) / a[order[k]]
        return np.clip(x, lower, upper).reshape(np.shape(gradient))


def bounds_of(convex_set: Regularizer, x: Array) -> tuple[Array, Array]:
    """The limits that a set puts on each entry of the flattened `x`."""
    limits: tuple[Any, Any] = (0.0 if isinstance(convex_set, Simplex) else -np.inf), np.inf
    if isinstance(convex_set, Box | Hyperplane):
        limits = convex_set.lower, convex_set.upper
    return fitted("lower", limits[0], x).ravel(), fitted("upper", limits[1], x).ravel()
