"""Stationarity under general constraints: the AGP residual, multipliers and secants."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from irm._constraints.face import within_limits
from irm._constraints.lagrangian import LagrangianMeasure, LimitedIterate, believed
from irm._constraints.qp import solve_qp
from irm._constraints.site import CutSite
from irm._io.keys import keys
from irm._model.hessian import Freedom, Means
from irm._model.iterate import Iterate, Secant
from irm._model.measure import At
from manifolds._numerics.arrays import Array, flatten, norm, unflatten
from manifolds._numerics.cached import cached_property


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

    def change(self, old: "ConstrainedIterate", new: "ConstrainedIterate") -> Array:
        """The change of the Lagrangian's `slopes` from one point to another."""
        forces = self.rows, self.bounds
        before, after = (y.slopes + y.site.tangents.project(y.force(forces)) for y in (old, new))
        change: Array = after - before
        return change


@dataclass(eq=False)
class ConstrainedIterate(LimitedIterate):
    site: CutSite
    multipliers: Multipliers = field(kw_only=True)

    saved = keys(Iterate.saved, "multipliers")

    @property
    def forces(self) -> tuple[Array, Array]:
        return self.multipliers.rows, self.multipliers.bounds

    @cached_property
    def slopes(self) -> Array:
        return _slopes(self)


def _slopes(y: Iterate) -> Array:
    """The Euclidean gradient on the tangent space, which quadratic programs take in any metric."""
    return y.tangent if y.site.metric.is_euclidean else y.site.tangents.project(y.gradient)


class AgpResidual(LagrangianMeasure[ConstrainedIterate]):
    """The projection of the gradient on the linearized feasible set, by a quadratic program."""

    saved = keys(LagrangianMeasure.saved, "_guess")

    def __init__(self, start: CutSite) -> None:
        super().__init__(start)
        self._guess: Array | None = None

    def complete(self, y: Iterate, seen: At[CutSite]) -> ConstrainedIterate | None:
        site = seen.site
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
        s = new.site.step_from(old.site)
        change = believed(new.multipliers.change(old, new), old, new, s)
        return Secant(old, new, s, new.site.raised(change), t, slope)

    def freedom(self, y: ConstrainedIterate, means: Means) -> Freedom:
        site, (limits, weights) = y.site, y.site.tangent_set

        def drift(d: Array) -> Array:
            change = site.shifted(d).values - site.values
            return np.asarray(weights * np.pad(change, (0, weights.size - change.size)))

        def field(near: CutSite, gradient: Array) -> Array:
            return near.tangents.project(y.lagrangian_gradient(near, gradient))

        return within_limits(y, means, limits, y.multipliers.program, y.slopes, drift, field)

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
