"""The three directions within a block: section 4.3.2 of Galli's thesis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irm._methods.blocks.sets import Block
from manifolds._numerics.arrays import EPS, Array, dot


@dataclass(frozen=True)
class Ray:
    """The feasible points x + αd with α ≤ β."""

    #: The entries of the block that move, or None for all. `x` and `d` have just those.
    moving: Array | None
    x: Array
    d: Array
    slope: float
    beta: float
    #: x + βd, with any entry that meets its bound exactly there.
    end: Array

    def at(self, alpha: float) -> Array:
        if alpha == self.beta:
            return self.end
        low, high = np.minimum(self.x, self.end), np.maximum(self.x, self.end)
        point: Array = np.clip(self.x + alpha * self.d, low, high)
        return point


def projected_gradient(block: Block, x: Array, g: Array, curvature: float) -> Ray | None:
    """(4.14) for f / curvature."""
    end = block.set.prox(x - g / curvature, 1.0)
    d = end - x
    # A large multiplier cancels the digits of gᵀd. The bound (4.54) on the slope keeps them.
    slope, bound = dot(g, d), -curvature * dot(d, d)
    rounding = 4 * EPS * dot(np.abs(g), np.abs(x) + np.abs(end))
    return (
        Ray(None, x, d, slope if slope < bound - rounding else bound, 1.0, end) if d.any() else None
    )


def frank_wolfe(block: Block, x: Array, g: Array, curvature: float) -> Ray | None:
    """(4.15)."""
    end = block.set.linear_minimizer(g)
    slope = dot(g, end - x)
    return Ray(None, x, end - x, slope, 1.0, end) if slope < 0 else None


def gauss_southwell(block: Block, x: Array, g: Array, curvature: float) -> Ray | None:
    """(4.17): move the two entries that violate the optimality conditions most."""
    a = block.a
    assert a is not None
    # The bounds that an entry meets as its share of aᵀx rises, and as that falls.
    top, bottom = (
        np.where(a > 0, block.upper, block.lower),
        np.where(a > 0, block.lower, block.upper),
    )
    in_r, in_s = np.where(x != top, g / a, np.inf), np.where(x != bottom, g / a, -np.inf)
    i, j = pair = np.array([in_r.argmin(), in_s.argmax()])
    slope = float(in_r[i] - in_s[j])
    if not slope < -2 * EPS * (abs(in_r[i]) + abs(in_s[j])):
        return None
    d, bounds = np.array([1 / a[i], -1 / a[j]]), np.array([top[i], bottom[j]])
    room = (bounds - x[pair]) / d
    beta = float(room.min())
    end = np.clip(x[pair] + beta * d, block.lower[pair], block.upper[pair])
    return Ray(pair, x[pair], d, slope, beta, np.where(room == beta, bounds, end))


Direction = Callable[[Block, Array, Array, float], Ray | None]
DIRECTIONS: dict[str, Direction] = {
    "projected-gradient": projected_gradient,
    "frank-wolfe": frank_wolfe,
    "gauss-southwell": gauss_southwell,
}
