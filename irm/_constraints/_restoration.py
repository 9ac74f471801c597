"""The way back to a feasible point: damped Gauss–Newton steps within the bounds."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from irm._constraints._form import DENSE_SIZE
from irm._constraints._hessians import LowRank
from irm._constraints._qp import Polyhedron, solve_qp
from irm._constraints._site import CutSite, Linearization
from manifolds._arrays import EPS, Array, flatten, gaussian, largest, norm, unflatten
from manifolds._base import Site
from manifolds._rows import reciprocal, row_norms, scaled

#: The steps granted to a trial point, and to each attempt from a start.
_TRIAL_STEPS, _START_STEPS = 80, 300
#: The sizes of the random moves that get a start out of a local minimum of the violation.
_KICKS = (1e-3, 0.1, 0.3, 1.0, 1.0, 1.0, 3.0, 3.0, 10.0, 10.0)
#: How much of the violation a step with an old Jacobian may leave.
_CHORD_RATE = 0.02
#: The longest step to trust a linearization for, in units of the point's entries.
_REACH = 10.0
_LEAST_DAMPING = 1e-8


class ConstrainedSite(CutSite):
    #: Whether a restoration ended here without reaching the feasible set.
    stuck = False

    def restore(self) -> Site:
        if self.stuck:
            return self
        if self.inherited:
            site, feasible = _descend(self, _TRIAL_STEPS, self.inherited)
        else:
            site, feasible = _search(self)
        marked = copy.copy(site)
        assert isinstance(marked, ConstrainedSite)
        marked.stuck, marked.inherited = not feasible, None
        if feasible or self.inherited:
            marked.infeasibility = 0.0 if feasible else math.inf
        return marked


def _search(start: CutSite) -> tuple[CutSite, bool]:
    """A feasible site by any means, or else the least infeasible one."""
    rng, best = np.random.default_rng(1815), start
    for size in (0.0, *_KICKS):
        kick = size * gaussian(rng, start.x) * unflatten(_scales(start), start.x)
        site = start.shifted(kick)
        for balanced in (True, False):
            site, feasible = _descend(site, _START_STEPS, None, balanced)
            if feasible:
                return site, True
            best = min(best, site, key=_rank)
    return best, False


def _rank(site: CutSite) -> tuple[bool, bool, float]:
    misfit = math.hypot(norm(site.excess), site.distance)
    return not math.isfinite(misfit), not site.is_on_manifold, misfit


def _scales(site: CutSite) -> Array:
    """The natural size of each coordinate."""
    scales: Array = np.maximum(np.abs(flatten(site.x)), site.unit)
    return scales


def _descend(
    site: CutSite, steps: int, old: Linearization | None, balanced: bool = True
) -> tuple[CutSite, bool]:
    damping, slow, guess = 0.0, 0, None
    for _ in range(steps):
        if (linearization := old or site.linearization) is None:
            break
        model = _Model.of(site, linearization, balanced)
        if model.is_met():
            return site, True
        before = model.misfit(site)
        for mu, t, following, guess in model.candidates(damping, guess):  # noqa: B007, B020
            after = model.misfit(following)
            if old or after < (1 - (1e-9 if mu else t / 10)) * before:
                break
            if before <= 1e-10 and balanced:  # what a Newton step cannot remove is noise
                return site, True
        else:
            if not old:
                break
            following, after, mu = site, before, 0.0
        if before <= EPS and balanced and site.violation() <= site.restoration.ctol:
            return site, True
        slow = slow + 1 if after > (1 - 1e-3 if balanced else 1 - 1e-7) * before else 0
        if after < before:
            site, damping = (
                following,
                mu / 10 if mu > _LEAST_DAMPING and after > before / 2 else 0.0,
            )
        old = linearization if after <= _CHORD_RATE * before else None
        if slow > steps // 40:
            break
    return site, False


@dataclass
class _Model:
    """The linearized constraints, for steps in units of `scales` and with rows times `weights`."""

    site: CutSite
    linearization: Linearization
    scales: Array
    weights: Array

    @classmethod
    def of(cls, site: CutSite, linearization: Linearization, balanced: bool) -> "_Model":
        """`balanced` measures each violation by the step that would remove it."""
        scales, m = _scales(site), site.values.size
        lengths = row_norms(
            scaled(linearization.rows, np.ones(linearization.rows.shape[0]), scales)
        )
        lengths[:m] = np.maximum(lengths[:m], np.abs(site.excess) / _REACH)
        if not balanced:
            lengths[:m] = largest(lengths[:m][site.excess != 0]) or 1.0
        return cls(site, linearization, scales, reciprocal(lengths))

    @property
    def _margins(self) -> Array:
        """How far inside an inequality to aim, so that its rounding error cannot exceed ctol."""
        constraints, rounding = self.site.constraints, self.linearization.rounding
        coarse = rounding > self.site.restoration.ctol / 10
        return np.where(
            coarse & (constraints.upper - constraints.lower > 4 * rounding), rounding, 0
        )

    def is_met(self) -> bool:
        allowed = np.minimum(self.linearization.rounding, self.site.restoration.ctol / 2)
        return self.site.is_on_manifold and bool(np.all(np.abs(self.site.excess) <= allowed))

    def misfit(self, site: CutSite) -> float:
        if not np.isfinite(site.excess).all():
            return math.inf
        distance = 0.0 if site.is_on_manifold else site.distance / largest(self.scales)
        return math.hypot(norm(self.weights[: site.excess.size] * site.excess), distance)

    def candidates(
        self, damping: float, guess: Array | None
    ) -> Iterator[tuple[float, float, CutSite, Array]]:
        """Ever more cautious steps: their damping, length, end and multipliers."""
        site, polyhedron = self.site, self._polyhedron()
        size = site.layout.size
        newton = None if damping else solve_qp(LowRank(size), np.zeros(size), polyhedron, guess)
        if newton and largest(newton.d) <= _REACH:
            for t in (1.0, 0.5, 0.2):
                yield 0.0, t, self._end(t * newton.d), newton.multipliers
        mu = damping or 1e-4
        while mu < 1e12:
            elastic = self._elastic(polyhedron, mu)
            total = elastic.rows.shape[1]
            if solution := solve_qp(LowRank(total), np.zeros(total), elastic, guess):
                guess, d = solution.multipliers, solution.d[:size]
                if largest(d) <= EPS:
                    return
                if largest(d) <= _REACH:
                    yield mu, 1.0, self._end(d), guess
            mu *= 10

    def _end(self, d: Array) -> CutSite:
        return self.site.shifted(unflatten(self.scales * d, self.site.x))

    def _polyhedron(self) -> Polyhedron:
        site, rows = self.site, self.linearization.rows
        constraints, m = site.constraints, site.values.size
        gap = np.zeros(rows.shape[0] - m)
        if site.anchor is not None and not site.is_on_manifold:
            gap = rows[m:] @ flatten(site.anchor.x - site.x)
        factors = np.where(self.weights > 0, self.weights, 1.0)
        below, above = site.room()
        lower = np.concatenate([constraints.lower + self._margins - site.values, gap]) * factors
        upper = np.concatenate([constraints.upper - self._margins - site.values, gap]) * factors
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
        slack = math.sqrt(damping) * sparse.eye_array(count, soft)
        rows = sparse.hstack([sparse.csr_array(polyhedron.rows), slack], format="csr")
        shrink = 1 / math.sqrt(1 + damping)
        factors = np.where(np.arange(polyhedron.lower.size) < count, shrink, 1.0)
        return Polyhedron(
            shrink * (rows.toarray() if rows.shape[1] <= DENSE_SIZE else rows),
            np.pad(factors * polyhedron.lower, (0, soft), constant_values=-np.inf),
            np.pad(factors * polyhedron.upper, (0, soft), constant_values=np.inf),
            polyhedron.accuracy,
        )
