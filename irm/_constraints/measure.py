"""Stationarity under general constraints: the AGP residual, multipliers and secants."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from irm._constraints.curvature import LagrangianHessian
from irm._constraints.qp import solve_qp
from irm._constraints.site import CutSite, Linearization, as_cut
from irm._io.keys import keys
from irm._model.hessian import Means
from irm._model.iterate import Iterate, Secant
from irm._model.measure import Measure
from irm._model.objective import Objective
from manifolds._numerics import differences
from manifolds._numerics.arrays import EPS, Array, flatten, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.rows import row_norms

#: The curvature of the feasible set, in units of the point, that the stopping test believes.
_BEND = 100.0


class Multipliers(NamedTuple):
    """The multipliers of the constraints and of the bounds."""

    rows: Array
    bounds: Array
    #: Both in one array, for the scaled rows of the quadratic program. The next one starts here.
    program: Array

    @classmethod
    def of(cls, site: CutSite, program: Array) -> "Multipliers":
        weights = site.tangent_set[1]
        rows = (weights * program[: weights.size])[: site.values.size]
        return cls(rows, program[weights.size :], program)

    def force(self, y: "ConstrainedIterate") -> Array:
        """What the constraints and bounds add to the gradient of the Lagrangian at `y`."""
        return unflatten(y.linearization.jacobian.T @ self.rows + self.bounds, y.site.x)

    def change(self, old: "ConstrainedIterate", new: "ConstrainedIterate") -> Array:
        """The change of the Lagrangian's `slopes` from one point to another."""
        before, after = (y.slopes + y.site.tangents.project(self.force(y)) for y in (old, new))
        change: Array = after - before
        return change


@dataclass(eq=False)
class ConstrainedIterate(Iterate):
    site: CutSite
    multipliers: Multipliers = field(kw_only=True)

    saved = keys(Iterate.saved, multipliers="multipliers")

    @property
    def linearization(self) -> Linearization:
        assert self.site.linearization is not None  # or the point would be no iterate
        return self.site.linearization

    @cached_property
    def slopes(self) -> Array:
        return _slopes(self)


def _slopes(y: Iterate) -> Array:
    """The Euclidean gradient on the tangent space, which quadratic programs take in any metric."""
    return y.tangent if y.site.metric.is_euclidean else y.site.tangents.project(y.gradient)


class AgpResidual(Measure[ConstrainedIterate]):
    """The projection of the gradient on the linearized feasible set, by a quadratic program."""

    saved = keys(guess="_guess", floor="_restoration.floor")

    def __init__(self, start: CutSite) -> None:
        self._constraints, self._restoration = start.constraints, start.restoration
        self._guess: Array | None = None

    def complete(self, y: Iterate) -> ConstrainedIterate | None:
        site = as_cut(y.site)
        if site.linearization is None:
            return None
        polyhedron, weights = site.tangent_set
        # Projecting a step of unit length makes the residual proportional to f.
        scale, g = (y.size or 1.0) / site.unit, flatten(_slopes(y))
        solution = solve_qp(site.gram, g / scale, polyhedron, self._guess)
        # Where the program fails, the whole gradient is an upper bound of the residual.
        residual, found = y.tangent.copy(), np.zeros(polyhedron.lower.size)
        if solution is not None:
            residual, found = unflatten(-scale * solution.d, site.x), scale * solution.multipliers
        if solution is not None and not solution.exact:
            dual = g + polyhedron.rows.T @ found[: weights.size] + found[weights.size :]
            residual = max(residual, site.raised(unflatten(dual, site.x)), key=site.metric.norm)
        self._guess = found
        return y.measured(ConstrainedIterate, residual, multipliers=Multipliers.of(site, found))

    def secant(
        self, old: ConstrainedIterate, new: ConstrainedIterate, t: float, slope: float
    ) -> Secant[ConstrainedIterate]:
        s, change = new.site.step_from(old.site), new.multipliers.change(old, new)
        # Near a singular point the multipliers are huge. The curvature that they add would make
        # any residual look like a short distance from a solution, so it counts only so far.
        bent = _BEND * new.gradient_norm * norm(s) / new.x_scale * new.stretch**2
        if norm(change) > (most := norm(new.gradient - old.gradient) + bent):
            change *= most / norm(change)
        return Secant(old, new, s, new.site.raised(change), t, slope)

    def hessian(self, y: ConstrainedIterate, means: Means) -> LagrangianHessian:
        return LagrangianHessian(y, means)

    def change_of_basis(
        self, y: ConstrainedIterate, angle: float, objective: Objective
    ) -> float | None:
        """The Lagrangian's change to first order, since the other basis may be infeasible."""
        ahead, behind = y.site.tangents.rebased(angle), y.site.tangents.rebased(-angle)
        if ahead is None or behind is None:
            return None
        return float(flatten(y.gradient + y.multipliers.force(y)) @ flatten(ahead - behind)) / 2

    def local_scale(self, y: ConstrainedIterate) -> float:
        # An entry that pushes hard against its bound would loosen the test for all the others.
        gradient = flatten(y.gradient)
        gradient = np.minimum(np.abs(gradient), np.abs(gradient + y.multipliers.bounds))
        if not y.site.metric.is_euclidean:
            return norm(gradient) / y.stretch
        # So would a steep slope in a small variable, unless each is weighted by its size.
        sizes = y.site.sizes
        weighted = norm(sizes * flatten(y.residual))
        return min(norm(gradient), norm(sizes * gradient) * y.size / weighted if weighted else 0.0)

    def noise(self, y: ConstrainedIterate) -> float:
        """A constraint that holds only to rounding moves f by that much times its multiplier."""
        looseness = np.abs(y.multipliers.rows) @ (y.linearization.rounding + np.abs(y.site.excess))
        return min(2 * float(looseness), 1e-8 * y.gradient_norm * y.extent)

    def blur(self, y: ConstrainedIterate) -> float:
        """The error of each constraint's gradient, times its multiplier."""
        rough, sizes = self._constraints.by_differences(), np.abs(y.multipliers.rows)
        blur = EPS * float(sizes @ row_norms(y.linearization.jacobian))
        if rough.any():
            noise = float(sizes[rough] @ y.linearization.rounding[rough])
            blur += noise * norm(1 / differences.steps(flatten(y.site.x), EPS)) / 4
        return min(1e-6 * y.gradient_norm, blur / y.stretch)

    def limits(self) -> Array:
        """The lower and upper limits of every constraint and bound, as one array."""
        form = self._constraints
        return np.concatenate([form.lower, form.upper, *(form.box or ())])
