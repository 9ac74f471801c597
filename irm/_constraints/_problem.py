"""An objective under general constraints: its AGP residual, multipliers and secants."""

import math
from typing import Any, NamedTuple

import numpy as np

from irm._iterate import Iterate, Secant
from irm._objective import Evaluation, Objective
from irm._options import Options
from irm._problem import Problem
from irm._constraints._hessians import LowRank
from irm._constraints._qp import solve_qp
from irm._constraints._site import CutSite
from manifolds import _differences
from manifolds._arrays import EPS, Array, flatten, norm, unflatten
from manifolds._base import Site
from manifolds._rows import row_norms


class Multipliers(NamedTuple):
    """Those of the AGP projection: ∇f + Jᵀ`rows` + `bounds` has the residual as tangent part."""

    rows: Array
    bounds: Array
    #: Both, with the manifold's, as the quadratic programs have them.
    all: Array


class ConstrainedProblem(Problem):
    def __init__(self, objective: Objective, options: Options, site: CutSite) -> None:
        super().__init__(objective, options)
        self._guess: Array | None = None
        objective.box = site.constraints.box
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
        (polyhedron, weights), m = site.tangent_set, site.values.size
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
        y.extra = Multipliers((weights * found[: weights.size])[:m], found[weights.size :], found)
        y.residual = unflatten(residual, site.x)
        y.size = y.optimality = norm(residual)
        return y

    def secant(self, old: Iterate, new: Iterate, t: float, slope: float) -> Secant:
        """Its y is the change in the gradient of the Lagrangian."""
        multipliers, gradients = new.extra, []
        for point in (old, new):
            site = point.site
            assert isinstance(site, CutSite) and site.linearization
            force = site.linearization.jacobian.T @ multipliers.rows + multipliers.bounds
            gradients.append(point.tangent + site.project(unflatten(force, site.x)))
        return Secant(old, new, new.site.x - old.site.x, gradients[1] - gradients[0], t, slope)

    def multipliers(self, y: Iterate) -> Any:
        assert isinstance(y.site, CutSite)
        return y.site.constraints.report(y.extra.rows, y.extra.bounds)

    def local_scale(self, y: Iterate) -> float:
        # Neither a steep slope against a bound nor a large variable may hide the rest.
        gradient = np.where(y.extra.bounds == 0, flatten(y.gradient), 0.0)
        sizes = np.maximum(np.abs(flatten(y.site.x)), y.site.unit)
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
        blur = super().blur(y) + EPS * float(sizes @ row_norms(site.linearization.jacobian))
        if rough.any():
            noise = float(sizes[rough] @ site.linearization.rounding[rough])
            blur += noise * norm(1 / _differences.steps(flatten(site.x), EPS)) / 4
        return blur if math.isfinite(blur) else 0.0
