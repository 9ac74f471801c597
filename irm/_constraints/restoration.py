"""The way back to a feasible point: damped Gauss–Newton steps within the bounds."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from irm._constraints.form import DENSE_SIZE
from irm._constraints.hessians import LowRank
from irm._constraints.qp import Polyhedron, Solution, solve_qp
from irm._constraints.site import CutSite, Linearization
from manifolds._engine import Site
from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, flatten, gaussian, largest, norm, unflatten
from manifolds._numerics.rows import dense, reciprocal, row_norms, scaled

#: The sizes of the random moves that get a start out of a local minimum of the violation.
_KICKS = (1e-3, 0.1, 0.3, 1.0, 1.0, 1.0, 3.0, 3.0, 10.0, 10.0)
#: How much of the violation a step with an old Jacobian may leave.
_CHORD_RATE = 0.02
_LEAST_DAMPING = 1e-8
#: How far inside its inequalities a point is aimed, in their rounding errors, try after try.
_DEPTHS = (1.0, 4.0, 16.0, 64.0)
#: How far inside them the point must end, in the same unit.
_CLEARANCE = 0.25
#: A violation that is this small, in units of the point's entries, may be the constraints' noise.
_NOISE = 1e-10


class _Way(NamedTuple):
    """The settings of one search for a feasible point."""

    steps: int
    #: The longest step to trust a linearization for, in units of the point's entries.
    reach: float = 10.0
    #: Whether each step must lower the violation. In a curved valley Newton is faster without.
    monotone: bool = True
    #: Whether each violation is measured by the step that would remove it.
    balanced: bool = True
    #: The relative gain below which a few steps in a row end the descent.
    least_gain: float = 1e-2
    #: Whether variables whose derivatives have been large take shorter steps (Moré's scaling).
    equilibrated: bool = False


#: For a trial point, where a shorter step is cheaper than a slow restoration.
_HASTY = _Way(80, least_gain=0.3)
_CAUTIOUS = _Way(100)
_BOLD = _Way(60, reach=1e6, monotone=False)
_EQUILIBRATED = _Way(200, least_gain=1e-4, equilibrated=True)
_PATIENT = _Way(200, balanced=False, least_gain=1e-6)


class ConstrainedSite(CutSite):
    """A cut site that knows its way back."""

    def restore(self) -> Site:
        if self.stuck:
            return self
        if self.inherited:
            site, feasible = _descend(self, _HASTY, self.inherited)
        else:
            site, feasible = _search(self)
        marked = copy.copy(site)
        marked.stuck, marked.inherited = not feasible, None
        if feasible or self.inherited:
            marked.infeasibility = 0.0 if feasible else math.inf
        return marked


def _search(start: CutSite) -> tuple[CutSite, bool]:
    """A feasible site by any means, or else the least infeasible one."""
    rng, best = np.random.default_rng(1815), start
    for size in (0.0, *_KICKS[:: 1 if start.layout.size <= DENSE_SIZE else 4]):
        kick = size * gaussian(rng, start.x) * unflatten(start.sizes, start.x)
        site = end = start.shifted(kick)
        # Each way starts afresh, but the last goes on to the least violation in the user's units.
        for way in (_CAUTIOUS, _EQUILIBRATED, _BOLD, _PATIENT):
            end, feasible = _descend(min(site, end, key=_rank) if way is _PATIENT else site, way)
            if feasible:
                return end, True
            best = min(best, end, key=_rank)
    return best, False


def _rank(site: CutSite) -> tuple[bool, bool, float]:
    misfit = math.hypot(norm(site.excess), site.distance)
    return not math.isfinite(misfit), not site.is_on_manifold, misfit


def _descend(site: CutSite, way: _Way, old: Linearization | None = None) -> tuple[CutSite, bool]:
    """The site where the steps end, and whether it is feasible.

    An `old` linearization is used for as long as it lowers the violation quickly.
    """
    damping, slow, guess, influence = 0.0, 0, None, np.zeros(site.layout.size)
    for _ in range(way.steps):
        clock.reached(site)
        if (linearization := old or site.linearization) is None:
            break
        scales = site.sizes
        if way.equilibrated:
            influence = np.maximum(influence, row_norms(linearization.rows.T))
            if peak := largest(influence * scales):
                scales = peak / np.maximum(influence, 1e-6 * peak / scales)
        model = _Model.of(site, linearization, scales, way)
        if model.is_met():
            return model.inside(guess), True
        before = model.misfit(site)
        if way.balanced and before <= EPS and site.violation() <= site.restoration.ctol:
            return model.inside(guess), True
        is_close = way.balanced and before <= _NOISE
        for step in model.steps(damping, guess):
            after = model.misfit(step.end)
            if old or after < (step.demand * before if way.monotone or is_close else math.inf):
                break
            if is_close:  # what a Newton step cannot remove is noise
                return model.inside(guess), True
        else:
            if not old:
                return (model.inside(guess), True) if is_close else (site, False)
            old = None
            continue
        guess = step.multipliers
        if after < before or not old:
            keep_damping = step.damping > _LEAST_DAMPING and after > before / 2 and way.monotone
            site, damping = step.end, step.damping / 10 if keep_damping else 0.0
        old = linearization if after <= _CHORD_RATE * before else None
        slow = slow + 1 if abs(after - before) < way.least_gain * before else 0
        if slow > 4:
            break
    return site, False


def _shortest(polyhedron: Polyhedron, guess: Array | None) -> Solution | None:
    size = polyhedron.rows.shape[1]
    return solve_qp(LowRank(size), np.zeros(size), polyhedron, guess)


class _Step(NamedTuple):
    end: CutSite
    damping: float
    #: The share of the violation that the step may leave.
    demand: float
    multipliers: Array


@dataclass
class _Model:
    """The linearized constraints, for steps in units of `scales` and with rows times `weights`."""

    site: CutSite
    linearization: Linearization
    scales: Array
    weights: Array
    reach: float

    @classmethod
    def of(cls, site: CutSite, linearization: Linearization, scales: Array, way: _Way) -> "_Model":
        m = site.values.size
        lengths = row_norms(
            scaled(linearization.rows, np.ones(linearization.rows.shape[0]), scales)
        )
        lengths[:m] = np.maximum(lengths[:m], np.abs(site.excess) / way.reach)
        if not way.balanced:
            lengths[:m] = largest(lengths[:m][site.excess != 0]) or 1.0
        return cls(site, linearization, scales, reciprocal(lengths), way.reach)

    def _margins(self, depth: Array | float) -> Array:
        """How far inside each inequality to aim. Its rounding error must never exceed ctol."""
        constraints, rounding = self.site.constraints, self.linearization.rounding
        coarse = rounding > self.site.restoration.ctol / 10
        margins = np.maximum(coarse, depth) * rounding
        return np.where(constraints.upper - constraints.lower > 4 * margins, margins, 0)

    def inside(self, guess: Array | None) -> CutSite:
        """From a site that is feasible to rounding, one that is clear of its inequalities.

        The objective may be undefined a hair beyond. A set without an interior keeps the site.
        """
        site = self.site
        for depth in () if self._is_clear(site) else _DEPTHS:
            step = _shortest(self._polyhedron(depth), guess)
            if step is None or largest(step.d) > math.sqrt(_NOISE):
                break
            end = self._end(step.d)
            holds = end.is_on_manifold and self._is_clear(end)
            if holds and self.misfit(end) <= _NOISE and end.violation() <= site.restoration.ctol:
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

    def steps(self, damping: float, guess: Array | None) -> Iterator[_Step]:
        """Steps with ever more damping, beginning with Newton's or with the given damping."""
        site, polyhedron = self.site, self._polyhedron()
        size = site.layout.size
        newton = None
        if not damping:
            curved = site.constraints.nonlinear & site.constraints.inequalities
            if curved.any():  # aiming inside at once mostly spares `inside` its step
                newton = _shortest(self._polyhedron(_DEPTHS[0] * curved), guess)
            newton = newton or _shortest(polyhedron, guess)
        if newton and largest(newton.d) <= self.reach:
            for t in (1.0, 0.5, 0.2):
                yield _Step(self._end(t * newton.d), 0.0, 1 - t / 10, newton.multipliers)
        mu = damping or 1e-4
        while mu < 1e12:
            elastic = self._elastic(polyhedron, mu)
            if solution := _shortest(elastic, guess):
                guess, d = solution.multipliers, solution.d[:size]
                if largest(d) <= EPS:
                    return
                if largest(d) <= self.reach:
                    yield _Step(self._end(d), mu, 1 - 1e-9, guess)
            mu *= 10

    def _end(self, d: Array) -> CutSite:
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
