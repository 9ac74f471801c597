"""The Gauss–Newton steps back to a feasible point, as quadratic programs within the bounds."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from irm._constraints.form import DENSE_SIZE
from irm._constraints.hessians import LowRank
from irm._constraints.qp import Polyhedron, solve_qp
from irm._constraints.site import CutSite, Linearization
from manifolds._engine import Model, Tactic
from manifolds._numerics.arrays import Array, flatten, largest, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import dense, reciprocal, row_norms, scaled

#: How far inside its inequalities a point is aimed, in their rounding errors, try after try.
_DEPTHS = (1.0, 4.0, 16.0, 64.0)
#: How far inside them the point must end, in the same unit.
_CLEARANCE = 0.25
#: Moré's scaling leaves each variable at least this share of the largest influence.
_LEAST_INFLUENCE = 1e-6


class ConstrainedSite(CutSite):
    """A cut site that knows its way back."""

    can_equilibrate = True

    def model(self, linearization: Linearization, tactic: Tactic, previous: Any) -> Model[Any]:
        return ProgramModel(self, linearization, tactic, previous)


class ProgramModel(Model[CutSite]):
    """The linearized constraints, for steps in units of `scales` and with rows times `weights`."""

    def __init__(
        self,
        site: CutSite,
        linearization: Linearization,
        tactic: Tactic,
        previous: "ProgramModel | None",
    ) -> None:
        super().__init__(site, tactic)
        self.linearization, rows, scales = linearization, linearization.rows, site.sizes
        #: The multipliers of the last program, and the largest length that each column has had.
        self._guess: Array | None = previous._guess if previous else None
        self._influence: Array = previous._influence if previous else np.zeros(scales.size)
        if tactic.equilibrated:
            self._influence = np.maximum(self._influence, row_norms(rows.T))
            if peak := largest(self._influence * scales):
                scales = peak / np.maximum(self._influence, _LEAST_INFLUENCE * peak / scales)
        m, lengths = site.values.size, row_norms(scaled(rows, np.ones(rows.shape[0]), scales))
        lengths[:m] = np.maximum(lengths[:m], np.abs(site.excess) / tactic.reach)
        if not tactic.balanced:
            lengths[:m] = largest(lengths[:m][site.excess != 0]) or 1.0
        self.scales, self.weights = scales, reciprocal(lengths)

    def _margins(self, depth: Array | float) -> Array:
        """How far inside each inequality to aim. Its rounding error must never exceed ctol."""
        constraints, rounding = self.site.constraints, self.linearization.rounding
        coarse = rounding > self.site.restoration.ctol / 10
        margins = np.maximum(coarse, depth) * rounding
        return np.where(constraints.upper - constraints.lower > 4 * margins, margins, 0)

    def settled(self) -> CutSite:
        """From a site that is feasible to rounding, one that is clear of its inequalities.

        The objective may be undefined a hair beyond. A set without an interior keeps the site.
        """
        site = self.site
        for depth in () if self._is_clear(site) else _DEPTHS:
            d = self._shortest(self._polyhedron(depth))
            if d is None or largest(d) > math.sqrt(self.noise):
                break
            end = self.end(d)
            holds = end.is_on_manifold and self._is_clear(end)
            if (
                holds
                and self.misfit(end) <= self.noise
                and end.violation() <= site.restoration.ctol
            ):
                return end
        return site

    def _is_clear(self, site: CutSite) -> bool:
        """Whether the inequalities hold, with room for the objective to round them otherwise."""
        constraints = site.constraints
        room = constraints.nonlinear * _CLEARANCE * self.linearization.rounding
        is_wide = constraints.upper - constraints.lower > 4 * self.linearization.rounding
        return bool(np.all((constraints.slack(site.values) >= room)[is_wide]))

    def is_met(self) -> bool:
        allowed = np.minimum(self.linearization.rounding, self.site.restoration.ctol / 2)
        return self.site.is_on_manifold and bool(np.all(np.abs(self.site.excess) <= allowed))

    def misfit(self, site: CutSite) -> float:
        if not np.isfinite(site.excess).all():
            return math.inf
        distance = 0.0 if site.is_on_manifold else site.distance / largest(self.scales)
        return math.hypot(norm(self.weights[: site.excess.size] * site.excess), distance)

    def is_tolerated(self) -> bool:
        return self.site.violation() <= self.site.restoration.ctol

    def solve(self, damping: float) -> Array | None:
        if damping:
            return self._shortest(self._elastic(self._at_the_limits, damping))
        curved = self.site.constraints.nonlinear & self.site.constraints.inequalities
        # Aiming inside at once mostly spares `settled` its step.
        d = self._shortest(self._polyhedron(_DEPTHS[0] * curved)) if curved.any() else None
        return self._shortest(self._at_the_limits) if d is None else d

    def _shortest(self, polyhedron: Polyhedron) -> Array | None:
        size = polyhedron.rows.shape[1]
        if not (solution := solve_qp(LowRank(size), np.zeros(size), polyhedron, self._guess)):
            return None
        self._guess = solution.multipliers
        return solution.d[: self.site.layout.size]

    @cached_property
    def _at_the_limits(self) -> Polyhedron:
        return self._polyhedron()

    def length(self, d: Array) -> float:
        return largest(d)

    def end(self, d: Array) -> CutSite:
        return self.site.shifted(unflatten(self.scales * d, self.site.x))

    def _polyhedron(self, depth: Array | float = 0.0) -> Polyhedron:
        site, rows = self.site, self.linearization.rows
        constraints, m = site.constraints, site.values.size
        gap = np.zeros(rows.shape[0] - m)
        if site.anchor is not None and not site.is_on_manifold:
            gap = rows[m:] @ flatten(site.anchor.x - site.x)
        factors = np.where(self.weights > 0, self.weights, 1.0)
        (below, above), margins = site.room(), self._margins(depth)
        lower = np.concatenate([constraints.lower + margins - site.values, gap]) * factors
        upper = np.concatenate([constraints.upper - margins - site.values, gap]) * factors
        return Polyhedron(
            scaled(rows, self.weights, self.scales),
            np.concatenate([lower, below / self.scales]),
            np.concatenate([upper, above / self.scales]),
            constraints.accuracy,
        )

    def _elastic(self, polyhedron: Polyhedron, damping: float) -> Polyhedron:
        """Rows Ad + √μ e, so that the shortest (d, e) minimizes μ‖d‖² + ‖violation‖²."""
        count = polyhedron.rows.shape[0]
        soft = self.site.values.size if self.site.is_on_manifold else count
        if polyhedron.rows.shape[1] + soft <= DENSE_SIZE:
            rows = np.hstack([dense(polyhedron.rows), math.sqrt(damping) * np.eye(count, soft)])
        else:
            slack = math.sqrt(damping) * sparse.eye_array(count, soft)
            rows = sparse.hstack([sparse.csr_array(polyhedron.rows), slack], format="csr")
        shrink = 1 / math.sqrt(1 + damping)
        factors = np.where(np.arange(polyhedron.lower.size) < count, shrink, 1.0)
        return Polyhedron(
            shrink * rows,
            np.concatenate([factors * polyhedron.lower, np.full(soft, -np.inf)]),
            np.concatenate([factors * polyhedron.upper, np.full(soft, np.inf)]),
            polyhedron.accuracy,
        )
