"""An objective on a feasible set: what a method may ask of the two together."""

import math
from typing import Any

import numpy as np

from irm._iterate import Iterate, Secant
from irm._objective import Evaluation, Objective
from irm._options import Options
from irm._polyhedron import project_on_tangent_set
from manifolds._arrays import Array, flatten, norm, unflatten
from manifolds._base import PolyhedralSite, Site
from manifolds._restoration import Restoration


class Problem:
    saved: tuple[str, ...] = ("objective", "restoration", "observed_noise")
    #: Whether all of the residual must vanish, so that the distance left to go can be probed.
    can_be_probed = True
    #: Whether a run that has no iterate yet can return its start. Not if `point` needs one.
    can_report_start = True

    def __init__(self, objective: Objective, options: Options) -> None:
        self.objective = objective
        self.restoration = Restoration(options.ctol)
        #: Noise in f beyond what its size explains, as found by a line search.
        self.observed_noise = 0.0
        #: The iterate of the result, once the run has ended.
        self.reported: Iterate | None = None
        if options.feasible:
            # Differences along the manifold give the projected gradient, which is all we need.
            objective.admit = self.neighbour

    def neighbour(self, site: Site, v: Array) -> Site:
        """The feasible site that a short step along the tangent part of `v` leads to."""
        return self.restoration.reduce(site.move(site.project(v)))[0]

    def differentiate(self, evaluation: Evaluation) -> Iterate | None:
        """The iterate at an evaluation; None where f or its gradient is not finite."""
        if math.isnan(evaluation.f):
            return None
        site, gradient = evaluation.site, self.objective.gradient(evaluation)
        gradient_norm = norm(gradient)
        if not math.isfinite(gradient_norm):
            return None
        residual = tangent = site.gradient(gradient)
        if isinstance(site, PolyhedralSite):
            residual = project_on_tangent_set(site, tangent)
        size = site.norm(residual)
        if not math.isfinite(size):
            return None
        iterate = Iterate(site, evaluation.f, gradient, tangent, residual, size, size)
        iterate.extrapolated = evaluation.extrapolated is not None
        iterate.gradient_norm = gradient_norm / iterate.stretch
        return iterate

    def secant(self, old: Iterate, new: Iterate, t: float, slope: float) -> Secant:
        change = new.tangent - new.site.transport(old.site, old.tangent)
        return Secant(old, new, new.site.step_from(old.site), change, t, slope)

    def conjugate_residual(self, y: Iterate, changes: Array) -> Array:
        """The residual if steps must be orthogonal to the gradient's `changes`, which are rows.

        It is what no combination of those changes removes, and f falls along it by its length.
        """
        r = flatten(y.residual)
        return unflatten(r - np.linalg.lstsq(changes.T, r)[0] @ changes, y.residual)

    def change_of_basis(self, y: Iterate, angle: float) -> float | None:
        """The change of f when the basis of a subspace turns; None if `y` has no such basis."""
        site = y.site.rebased(angle)
        return None if site is None else self.objective.evaluate(site).f - y.f

    def limits(self, site: Site) -> Array:
        """Those of all constraints and bounds."""
        return np.empty(0)

    def multipliers(self, y: Iterate) -> Any:
        return None

    def point(self, y: Iterate) -> Any:
        """A copy of the point that `y` stands for, as the user sees it."""
        return y.site.layout.export(y.site.x)

    def value(self, y: Iterate) -> float:
        """The user's objective at `point`."""
        return y.f

    def value_at(self, site: Site) -> float:
        """The user's objective where there is no iterate."""
        return self.objective.evaluate(site).f

    def merit(self, y: Iterate) -> float:
        """What the method lowers."""
        return y.f

    def remark(self, y: Iterate) -> str:
        """What the message of a run that ends at `y` should add."""
        return y.site.remark()

    def local_scale(self, y: Iterate) -> float:
        """The size of the terms that cancel in the residual at a solution."""
        return y.gradient_norm

    def visit(self, site: Site) -> Iterate | None:
        if not math.isfinite(site.infeasibility):
            return None
        return self.differentiate(self.objective.evaluate(site, differentiate=True))

    def noise(self, y: Iterate) -> float:
        """How far rounding may move f near `y`: in its value, and through that of the point."""
        magnitude = abs(y.f) + y.gradient_norm * y.x_norm
        return max(8 * self.objective.precision * magnitude, self.observed_noise)

    def blur(self, y: Iterate) -> float:
        """The error of the residual that finite differences leave."""
        return self.objective.gradient_noise(y.site, self.noise(y))
