"""The tangent step under constraints: a quadratic program with a quasi-Newton Hessian."""

import math
from collections import deque
from typing import Any

import numpy as np

from irm._constraints.form import DENSE_SIZE
from irm._constraints.hessians import Dense, LowRank, damped
from irm._constraints.measure import ConstrainedIterate, Multipliers
from irm._constraints.qp import solve_qp
from irm._directions.base import Direction, next_radius
from irm._io.keys import keys
from irm._model.iterate import Secant
from manifolds._numerics.arrays import Array, flatten, norm, unflatten

_PAIRS = 8


class QuadraticProgram(Direction[ConstrainedIterate]):
    """Damped BFGS on the Lagrangian: a full matrix on small problems, the last pairs on others."""

    name = "quadratic program"
    saved = keys("_pairs", "_last", "_radius", "_model")

    def __init__(self) -> None:
        self._hessian: Dense | LowRank | None = None
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_PAIRS)
        #: The last step and the curvature along it, if that was positive.
        self._last: tuple[Array, float] | None = None
        self._radius = math.inf
        #: Those of the last program, until its step is taken.
        self._multipliers: Multipliers | None = None

    @property
    def _model(self) -> Any:
        """For a checkpoint: the full matrix, or the size and scale that go with the pairs."""
        hessian = self._hessian
        if isinstance(hessian, LowRank):
            return hessian.size, hessian.scale
        return hessian and hessian.matrix

    @_model.setter
    def _model(self, model: Any) -> None:
        if isinstance(model, tuple):
            self._hessian = LowRank(model[0], model[1], self._pairs)
        else:
            self._hessian = None if model is None else Dense(model)

    def propose(self, y: ConstrainedIterate) -> Array | None:
        self._hessian = self._hessian or self._first_model(y)
        polyhedron = y.site.tangent_set[0]
        solution = solve_qp(self._hessian, flatten(y.slopes), polyhedron, y.multipliers.program)
        if solution is None or not solution.d @ flatten(y.slopes) < 0:
            self.forget()
            return None
        self._multipliers = Multipliers.of(y.site, solution.multipliers)
        d = unflatten(solution.d, y.site.x)
        return d * min(1.0, self._radius / y.site.metric.norm(d))

    def _first_model(self, y: ConstrainedIterate) -> Dense | LowRank:
        if isinstance(gram := y.site.gram, Dense):  # a step of unit length in the metric
            return Dense((y.size or 1.0) * gram.matrix)
        sizes = y.site.sizes
        if sizes.size > DENSE_SIZE:
            sizes = np.full(sizes.size, y.x_scale)
        # While no curvature is known, let the step change the entries by about their own size.
        scale = norm(sizes * flatten(y.residual)) or 1.0
        if self._last is not None:
            s, sy = self._last
            scale = max(0.1 * scale, sy / norm(s / sizes) ** 2)
        if sizes.size > DENSE_SIZE:
            return LowRank(sizes.size, scale / y.x_scale**2)
        return Dense(np.diag(scale / sizes**2))

    def observe(self, secant: Secant[ConstrainedIterate]) -> None:
        # The program's multipliers include the constraints that its step activates.
        multipliers, self._multipliers = self._multipliers or secant.new.multipliers, None
        change = secant.y
        if (hessian := self._hessian) is not None:
            old, new = secant.old, secant.new
            change = multipliers.change(old, new)
            secant = Secant(old, new, secant.s, new.site.raised(change), secant.t, secant.slope)
        self._last = (flatten(secant.s), secant.sy) if secant.convex else None
        if hessian is None or secant.length == 0:
            return
        self._radius = next_radius(self._radius, secant)
        s, y = flatten(secant.s) / secant.length, flatten(change) / secant.length
        if not (modelled := float(s @ (hessian @ s))) > 0:
            self.forget()
        elif isinstance(hessian, Dense):
            hessian = hessian.shrunk(float(s @ y) / modelled)
            self._hessian = hessian.updated(s, damped(hessian, s, y))
        else:
            y = y if secant.convex else damped(hessian, s, y)
            self._pairs.append((s, y))
            self._hessian = LowRank(
                s.size, norm(y) if not secant.convex else float(y @ y / (s @ y)), self._pairs
            )

    def forget(self) -> None:
        self._hessian = None
        self._pairs.clear()
