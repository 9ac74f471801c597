"""An objective under general constraints: its AGP residual, multipliers and secants."""

from typing import Any, NamedTuple

import numpy as np

from irm._constraints._form import stack
from irm._constraints._hessians import LowRank
from irm._constraints._qp import Polyhedron, solve_qp
from irm._constraints._site import CutSite
from irm._iterate import Iterate, Secant
from irm._objective import Evaluation, Objective
from irm._options import Options
from irm._problem import Problem
from manifolds import _differences
from manifolds._arrays import EPS, Array, flatten, norm, unflatten
from manifolds._base import Site
from manifolds._rows import row_norms

#: The curvature of the feasible set, in units of the point, that the stopping test believes.
_BEND = 100.0


class Multipliers(NamedTuple):
    """Of the constraints and of the bounds, and as the quadratic program had them."""

    rows: Array
    bounds: Array
    program: Array

    @classmethod
    def of(cls, site: CutSite, program: Array) -> "Multipliers":
        weights = site.tangent_set[1]
        rows = (weights * program[: weights.size])[: site.values.size]
        return cls(rows, program[weights.size :], program)

    def change(self, old: Iterate, new: Iterate) -> Array:
        """That of the Lagrangian's gradient on the manifold, from one point to another."""
        gradients = []
        for y in (old, new):
            assert isinstance(y.site, CutSite) and y.site.linearization
            force = y.site.linearization.jacobian.T @ self.rows + self.bounds
            gradients.append(y.tangent + y.site.project(unflatten(force, y.site.x)))
        change: Array = gradients[1] - gradients[0]
        return change


def _is_outside(site: Site, near: Site) -> bool:
    assert isinstance(site, CutSite) and isinstance(near, CutSite)
    return site.is_left_for(near)


class ConstrainedProblem(Problem):
    saved = (*Problem.saved, "_guess", "_base_restoration")

    def __init__(self, objective: Objective, options: Options, site: CutSite) -> None:
        super().__init__(objective, options)
        self._guess: Array | None = None
        self._base_restoration = site.restoration
        objective.box, objective.is_outside = site.constraints.box, _is_outside
        # Differences keep to the bounds before all, and to the manifold where they can.
        along_manifold = options.feasible and objective.box is None
        objective.admit = self._beside if along_manifold else lambda site, d: site.at(site.x + d)

    def _beside(self, site: Site, v: Array) -> Site:
        assert isinstance(site, CutSite)
        return site.shifted(site.project(v))

    def differentiate(self, evaluation: Evaluation) -> Iterate | None:
        site = evaluation.site
        assert isinstance(site, CutSite)
        y = super().differentiate(evaluation)
        if y is None or site.linearization is None:
            return None
        polyhedron, weights = site.tangent_set
        # Projecting a step of unit length makes the residual proportional to f.
        scale, g = (y.size or 1.0) / site.unit, flatten(y.tangent)
        solution = solve_qp(LowRank(g.size), g / scale, polyhedron, self._guess)
        residual, found = g.copy(), np.zeros(polyhedron.lower.size)  # an upper bound
        if solution is not None:
            residual, found = -scale * solution.d, scale * solution.multipliers
        if solution is not None and not solution.exact:
            dual = g + polyhedron.rows.T @ found[: weights.size] + found[weights.size :]
            residual = max(residual, dual, key=norm)
        self._guess = found
        y.extra = Multipliers.of(site, found)
        y.residual = unflatten(residual, site.x)
        y.size = y.optimality = norm(residual)
        return y

    def secant(self, old: Iterate, new: Iterate, t: float, slope: float) -> Secant:
        s, change = new.site.x - old.site.x, new.extra.change(old, new)
        # Near a singular point the multipliers are huge. The curvature that they add would make
        # any residual look like a short distance from a solution, so it counts only so far.
        most = norm(new.gradient - old.gradient) + _BEND * new.gradient_norm * norm(s) / new.x_scale
        if norm(change) > most:
            change *= most / norm(change)
        return Secant(old, new, s, change, t, slope)

    def conjugate_residual(self, y: Iterate, changes: Array) -> Array:
        assert isinstance(y.site, CutSite)
        whole, g = y.site.tangent_set[0], flatten(y.tangent)
        m, zeros = whole.rows.shape[0], np.zeros(len(changes))
        part = Polyhedron(
            stack([whole.rows, np.linalg.qr(changes.T)[0].T], g.size),
            np.insert(whole.lower, m, zeros),
            np.insert(whole.upper, m, zeros),
            whole.accuracy,
        )
        scale = (norm(g) or 1.0) / y.site.unit
        solution = solve_qp(LowRank(g.size), g / scale, part, np.insert(y.extra.program, m, zeros))
        if solution is None or not solution.exact:
            return super().conjugate_residual(y, changes)
        return unflatten(-scale * solution.d, y.site.x)

    def change_of_basis(self, y: Iterate, angle: float) -> float | None:
        """That of the Lagrangian, to first order, since the other basis may be infeasible."""
        assert isinstance(y.site, CutSite) and y.site.linearization
        ahead, behind = y.site.base.rebased(angle), y.site.base.rebased(-angle)
        if ahead is None or behind is None:
            return None
        force = y.site.linearization.jacobian.T @ y.extra.rows + y.extra.bounds
        return float((flatten(y.gradient) + force) @ flatten(ahead.x - behind.x)) / 2

    def limits(self, site: Site) -> Array:
        assert isinstance(site, CutSite)
        form = site.constraints
        return np.concatenate([form.lower, form.upper, *(form.box or ())])

    def multipliers(self, y: Iterate) -> Any:
        assert isinstance(y.site, CutSite)
        return y.site.constraints.report(y.extra.rows, y.extra.bounds)

    def value_at(self, site: Site) -> float:
        assert isinstance(site, CutSite)
        is_barred = site.constraints.keep_feasible and site.violation() > self.restoration.ctol
        return np.nan if is_barred else super().value_at(site)

    def remark(self, y: Iterate) -> str:
        assert isinstance(y.site, CutSite)
        strays = y.site.constraints.keep_feasible and self.objective.source == "differences"
        own = "Despite keep_feasible, differences may cross a constraint by their step: pass jac."
        return f"{super().remark(y)} {own * strays}".strip()

    def local_scale(self, y: Iterate) -> float:
        # Neither a steep slope against a bound nor a large variable may hide the rest.
        gradient = flatten(y.gradient)
        gradient = np.minimum(np.abs(gradient), np.abs(gradient + y.extra.bounds))
        assert isinstance(y.site, CutSite)
        sizes = y.site.sizes
        weighted = norm(sizes * flatten(y.residual))
        return min(norm(gradient), norm(sizes * gradient) * y.size / weighted if weighted else 0.0)

    def noise(self, y: Iterate) -> float:
        site = y.site
        assert isinstance(site, CutSite) and site.linearization
        looseness = np.abs(y.extra.rows) @ (site.linearization.rounding + np.abs(site.excess))
        return super().noise(y) + min(2 * float(looseness), 1e-8 * y.gradient_norm * y.extent)

    def blur(self, y: Iterate) -> float:
        site = y.site
        assert isinstance(site, CutSite) and site.linearization
        rough, sizes = site.constraints.by_differences(), np.abs(y.extra.rows)
        blur = EPS * float(sizes @ row_norms(site.linearization.jacobian))
        if rough.any():
            noise = float(sizes[rough] @ site.linearization.rounding[rough])
            blur += noise * norm(1 / _differences.steps(flatten(site.x), EPS)) / 4
        return super().blur(y) + min(1e-6 * y.gradient_norm, blur)
