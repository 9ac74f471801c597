"""The Gauss–Newton steps back to a few constraints, along the manifold."""

import math
from typing import Any

import numpy as np

from irm._constraints.few.frame import Frame
from irm._constraints.few.site import FaceSite
from irm._constraints.hessians import LowRank
from irm._constraints.qp import solve_qp
from manifolds._engine import Model, Tactic
from manifolds._numerics.arrays import Array, largest, norm
from manifolds._numerics.rows import RowSpace, reciprocal

#: How far inside its inequalities a point is aimed, in their rounding errors. It may miss by one.
#: The later depths are for functions with more noise than that.
DEPTHS = (2.0, 8.0, 32.0, 128.0)


class RestoredFaceSite(FaceSite):
    """A face site that knows its way back."""

    def model(self, linearization: Frame, tactic: Tactic, previous: Any) -> Model[Any]:
        return FrameModel(self, linearization, tactic)


class FrameModel(Model[FaceSite]):
    """A step is given by its coordinates in `frame`."""

    def __init__(
        self, site: FaceSite, frame: Frame, tactic: Tactic, depth: float = DEPTHS[0]
    ) -> None:
        super().__init__(site, tactic)
        self._frame, form = frame, site.constraints
        lower, upper = form.lower, form.upper
        self._allowed = np.minimum(frame.rounding, site.restoration.ctol / 2)
        self._is_wide = upper - lower > 4 * depth * frame.rounding
        if self._is_wide.any():
            margins = depth * frame.rounding * self._is_wide
            lower, upper = lower + margins, upper - margins
            self._allowed = np.where(self._is_wide, frame.rounding, self._allowed)
        self._sides = sides = site.sides
        if sides is not None:
            lower, upper = np.where(sides > 0, upper, lower), np.where(sides < 0, lower, upper)
        self._lower, self._upper, self._size = lower, upper, site.extent
        self._excess = self._excess_at(site)
        # A row that is too short to remove its violation counts as just long enough.
        lengths = np.maximum(frame.lengths, np.abs(self._excess) / (tactic.reach * self._size))
        if not tactic.balanced:
            lengths[:] = largest(lengths[self._excess != 0]) or 1.0
        self._weights = reciprocal(lengths)

    def _excess_at(self, site: FaceSite) -> Array:
        excess: Array = site.values - np.minimum(np.maximum(site.values, self._lower), self._upper)
        return excess

    def is_met(self) -> bool:
        return bool((np.abs(self._excess) <= self._allowed).all())

    def is_tolerated(self) -> bool:
        return self.site.violation() <= self.site.restoration.ctol

    def misfit(self, site: FaceSite) -> float:
        if not (site.is_on_manifold and np.isfinite(site.values).all()):
            return math.inf
        return norm(self._weights * self._excess_at(site)) / self._size

    def solve(self, damping: float) -> Array | None:
        frame, fixed = self._frame, self._lower == self._upper
        if not frame.rows.size:
            return None
        misfit = -frame.weights * self._excess
        if damping:
            chosen = fixed | (self._excess != 0)
            weights = (self._weights * frame.lengths)[chosen]
            space = RowSpace(frame.rows[chosen], 0.0, damping=damping, weights=weights)
            return space.solve(misfit[chosen])
        if not self._excess[~fixed].any():
            return frame.space(fixed).solve(misfit[fixed])
        limits = frame.polyhedron(self._lower - self.site.values, self._upper - self.site.values)
        size = frame.rows.shape[1]
        guess = np.append(self._excess, np.zeros(size))
        solution = solve_qp(LowRank(size), np.zeros(size), limits, guess)
        if solution and self._sides is not None:
            # A trial that crosses a limit must end on it, or the run would never touch it.
            stopped = np.sign(solution.multipliers[: fixed.size])
            self._sides = np.where(fixed, self._sides, stopped)
        return solution.d if solution else None

    def length(self, d: Array) -> float:
        length, metric = norm(d) / self._size, self.site.metric
        if metric.is_euclidean:
            return length
        return max(length, self.tactic.reach * metric.strain(self._tangent(d)))

    def _tangent(self, d: Array) -> Array:
        site, v = self.site, self._frame.vector(d)
        if site.metric.is_euclidean:  # then the manifold's restoration removes any normal part
            return v
        return site.base.tangents.project(site.metric.transport(self._frame.metric, v))

    def end(self, d: Array) -> FaceSite:
        return self.site.shifted(self._tangent(d), self._sides)

    def settled(self) -> FaceSite:
        """The objective may be undefined a hair beyond an inequality, so none may be broken."""
        for depth in DEPTHS[1:] if self._is_broken(self.site) else ():
            d = FrameModel(self.site, self._frame, self.tactic, depth).solve(0.0)
            if d is None or self.length(d) > math.sqrt(self.noise):
                break
            if self.misfit(end := self.end(d)) <= self.noise and not self._is_broken(end):
                return end
        return self.site

    def _is_broken(self, site: FaceSite) -> bool:
        if not self._is_wide.any():
            return False
        slack = site.constraints.slack(site.values)
        return not (slack >= self._frame.rounding / 4)[self._is_wide].all()
