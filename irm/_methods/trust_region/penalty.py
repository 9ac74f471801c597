"""The L∞ penalty function (2.1) of Zhang's trust-region method, and its subproblem."""

import math
from typing import NamedTuple

import numpy as np

from irm._constraints.hessians import Dense, damped
from irm._constraints.measure import ConstrainedIterate, Multipliers
from irm._constraints.qp import Polyhedron, solve_qp
from irm._io.keys import keys
from manifolds._numerics.arrays import Array, flatten, largest, norm
from manifolds._numerics.rows import dense, reciprocal, row_norms


class ModelStep(NamedTuple):
    d: Array
    #: The linearized violation at d, and φ(0) − φ(d) of (2.4).
    violation: float
    predicted: float
    multipliers: Multipliers


class PenaltyModel:
    """φ of (2.4). Each constraint counts times its weight, and each variable in units of its size.

    As `printed`, weights and sizes are 1 and the first Hessian is I.
    """

    name = "penalty model"
    saved = keys("matrix", "weights", "sizes", "sigma", "_guess")
    matrix: Array
    weights: Array
    sizes: Array

    def __init__(self, printed: bool) -> None:
        self.printed, self.sigma = printed, 10.0
        self._guess: Array | None = None

    def begin(self, y: ConstrainedIterate) -> None:
        self.weights, self.sizes = np.ones(y.site.values.size), np.ones(y.site.layout.size)
        self.matrix = np.eye(self.sizes.size)
        if not self.printed:
            self.rescale(y)
            self.matrix = np.diag((norm(self.sizes * flatten(y.gradient)) or 1.0) / self.sizes**2)

    def rescale(self, y: ConstrainedIterate) -> None:
        """Weight each violation by the step that would remove it, and reset σ to f's slope."""
        site = y.site
        self.sizes = np.maximum(np.abs(flatten(site.x)), 1.0)
        lengths = row_norms(dense(y.linearization.jacobian) * self.sizes)
        lengths = np.maximum(lengths, np.abs(site.excess) / 10)
        self.weights = np.where(lengths > 1e-150, reciprocal(lengths), self.weights)
        self.sigma = norm(self.sizes * flatten(y.gradient)) or self.sigma

    def violation(self, excess: Array) -> float:
        return largest(self.weights * excess) if np.isfinite(excess).all() else math.inf

    def update(self, s: Array, y: Array) -> None:
        """(5.2) and (5.3)."""
        hessian, curvature = Dense(self.matrix), float(s @ self.matrix @ s)
        if not curvature > 0:
            self.matrix = np.diag(np.abs(self.matrix.diagonal()))
            return
        if not self.printed:
            hessian = hessian.shrunk(float(s @ y) / curvature)
        self.matrix = hessian.updated(s, damped(hessian, s, y, 0.1)).matrix

    def double_penalty(self) -> None:
        self.sigma *= 2

    def steered(self, y: ConstrainedIterate, radius: float, violation: float) -> ModelStep | None:
        """(2.4). By default σ rises tenfold for as long as that doubles the gain in feasibility."""
        trial = self._minimize(y, y.site.values, radius)
        for _ in range(0 if self.printed else 6):
            if trial is None or trial.violation <= 0.1 * violation:
                break
            sigma, self.sigma = self.sigma, 10 * self.sigma
            stricter = self._minimize(y, y.site.values, radius)
            needed = max(violation - trial.violation, 1e-9 * violation)
            if stricter is None or trial.violation - stricter.violation <= needed:
                self.sigma = sigma
                break
            trial = stricter
        return trial

    def corrected(self, y: ConstrainedIterate, values: Array, radius: float) -> Array | None:
        """The step for other `values` of the constraints, which leaves σ as it is."""
        sigma = self.sigma
        step, self.sigma = self._minimize(y, values, radius), sigma
        return None if step is None else step.d

    def _minimize(self, y: ConstrainedIterate, values: Array, radius: float) -> ModelStep | None:
        """The solution of (2.4), (2.5), for constraints that have `values` at d = 0."""
        site = y.site
        form, rounding = site.constraints, 2 * y.linearization.rounding
        jacobian, g = dense(y.linearization.jacobian), flatten(y.gradient)
        lower, upper = (
            np.where(np.abs(gap) > rounding, gap, 0.0)
            for gap in (form.lower - values, form.upper - values)
        )
        below, above = site.room()
        box = np.maximum(below, -radius * self.sizes), np.minimum(above, radius * self.sizes)

        # Where the linearization can be met and σ exceeds its multipliers, that is the solution.
        found = self._solve(self.matrix, g, jacobian, (lower, upper), box, form.accuracy)
        needed = math.inf if found is None else float(np.abs(found[1]) @ (1 / self.weights))
        if not self.printed and needed < 1e4 * self.sigma:
            self.sigma = max(self.sigma, 1.5 * needed)
        if needed > self.sigma:
            found = self._solve_elastic(g, jacobian, (lower, upper), box, form.accuracy)
        if found is None:
            return None
        d, rows, bounds = found
        change = jacobian @ d
        left = (
            self.violation(change - np.clip(change, lower, upper)) if needed > self.sigma else 0.0
        )
        gain = self.violation(np.clip(0.0, lower, upper)) - left
        predicted = -float(g @ d + d @ self.matrix @ d / 2) + self.sigma * gain
        return ModelStep(d, left, predicted, Multipliers(rows, bounds, np.empty(0)))

    def _solve_elastic(
        self,
        g: Array,
        jacobian: Array,
        limits: tuple[Array, Array],
        box: tuple[Array, Array],
        accuracy: float,
    ) -> tuple[Array, Array, Array] | None:
        """(5.1), whose last variable bounds the weighted violation."""
        n, m, unit = g.size, self.weights.size, largest(self.sizes)
        most = self.violation(np.clip(0.0, *limits)) + self.violation(
            np.abs(jacobian) @ (box[1] - box[0])
        )
        matrix = np.pad(self.matrix, (0, 1))
        matrix[n, n] = 1e-6 * self.sigma / (most or 1.0) / unit**2  # it must be strictly convex
        slack = (1 / self.weights / unit)[:, None]
        rows, free = np.block([[jacobian, slack], [jacobian, -slack]]), np.full(m, np.inf)
        sides = np.concatenate([limits[0], -free]), np.concatenate([free, limits[1]])
        wider = np.append(box[0], 0.0), np.append(box[1], 2 * most * unit)
        found = self._solve(matrix, np.append(g, self.sigma / unit), rows, sides, wider, accuracy)
        return found and (found[0][:n], found[1][:m] + found[1][m:], found[2][:n])

    def _solve(
        self,
        matrix: Array,
        g: Array,
        rows: Array,
        limits: tuple[Array, Array],
        box: tuple[Array, Array],
        accuracy: float,
    ) -> tuple[Array, Array, Array] | None:
        factors = reciprocal(row_norms(rows))
        factors[factors == 0] = 1.0
        lower, upper = (np.concatenate([factors * limits[i], box[i]]) for i in (0, 1))
        polyhedron = Polyhedron(factors[:, None] * rows, lower, upper, accuracy)
        if (solution := solve_qp(Dense(matrix), g, polyhedron, self._guess)) is None:
            return None
        self._guess = multipliers = solution.multipliers
        return (
            np.clip(solution.d, *box),
            factors * multipliers[: len(rows)],
            multipliers[len(rows) :],
        )
