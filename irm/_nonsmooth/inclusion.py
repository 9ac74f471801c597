"""The subproblem of a cost approximation: find y with 0 ∈ F(y) + ∂u(y)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from irm.prox import Regularizer
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, Map, dot, norm
from manifolds._numerics.layout import Layout


@dataclass(frozen=True)
class Subproblem:
    """What a cost approximation may use at the iterate `x`, where ∇f is `g`."""

    x: Array
    g: Array
    gradient: Map
    regularizer: Regularizer
    prox: Callable[[Array, float], Array]
    #: The spectral step length.
    step: float
    #: The share of its first residual that an inexact solution may keep.
    forcing: float
    #: The iterations so far, and the last steps with their changes of ∇f, in real coordinates.
    iteration: int
    pairs: Sequence[tuple[Array, Array]]
    #: The most steps towards a solution.
    limit: int = 5000

    def checked(self, function: Map) -> Map:
        layout = Layout(self.x.shape, self.x.dtype)
        return lambda y: layout.pack(function(y.copy()), "the value of the cost approximation")

    def proximal_step(self, step: float) -> tuple[Array, float]:
        y = self.prox(self.x - step * self.g, step)
        return y, -dot(y - self.x, y - self.x) / step

    def solve(
        self, mapping: Map, start: Array, value: Array, block: Array | None = None
    ) -> tuple[Array, float]:
        """y and [F(start) − F(y)]ᵀ(y − start), where F is `mapping` and F(start) is `value`.

        It is the accelerated proximal gradient method with restarts, which here needs F alone
        and no potential. Only the entries in `block` move.
        """
        y = z = start
        at_y = at_z = value
        step, momentum, goal = self.step, 1.0, math.nan
        for _ in range(self.limit):
            clock.check()
            new = self.prox(z - step * at_z, step)
            new = new if block is None else np.where(block, new, start)
            if (length := norm(new - z)) <= EPS * norm(z if block is None else z[block]):
                break
            at_new = mapping(new)
            change = at_new - at_z if block is None else (at_new - at_z) * block
            if not step * norm(change) <= 1.001 * length:
                step = (
                    min(step / 2, length / norm(change))
                    if math.isfinite(norm(change))
                    else step / 4
                )
                if z is not y and not math.isfinite(norm(at_z)):
                    z, at_z, momentum = y, at_y, 1.0
                continue
            previous, y, at_y = y, new, at_new
            residual = norm(change - (new - z) / step)  # the norm of a member of F(y) + ∂u(y)
            goal = self.forcing * length / step if math.isnan(goal) else goal
            if residual <= goal or norm(y - start) > 1e8 * (1 + norm(start)):
                break
            momentum = 1.0 if dot(z - y, y - previous) > 0 else momentum
            following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
            z = y if momentum == 1 else y + (momentum - 1) / following * (y - previous)
            at_z, momentum = at_y if z is y else mapping(z), following
            step *= 2.0 if 4 * step * norm(change) < length and z is y else 1.02
        return y, dot(value - at_y, y - start)
