"""What multipliers add to any measure of stationarity."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from irm._constraints.limited import LimitedSite, Slopes
from irm._io.keys import Keys, keys
from irm._model.iterate import Iterate
from irm._model.measure import Measure
from irm._model.objective import Objective
from manifolds._autodiff import differences
from manifolds._numerics.arrays import EPS, Array, flatten, norm, unflatten
from manifolds._numerics.rows import row_norms

#: The curvature of the feasible set, in units of the point, that the stopping test believes.
_BEND = 100.0


@dataclass(eq=False)
class LimitedIterate(Iterate):
    site: LimitedSite

    @property
    def linearization(self) -> Slopes:
        assert self.site.linearization is not None  # or the point would be no iterate
        return self.site.linearization

    @property
    @abstractmethod
    def forces(self) -> tuple[Array, Any]:
        """The multipliers of the constraints, and those of the bounds or else 0."""

    def force(self, forces: tuple[Array, Any]) -> Array:
        """What such multipliers add to the gradient of the Lagrangian here."""
        return unflatten(forces[0] @ self.linearization.jacobian + forces[1], self.site.x)

    def lagrangian_gradient(self, near: LimitedSite, gradient: Array) -> Array:
        """That with these multipliers, at any site where f has this `gradient`."""
        rows, bounds = self.forces
        if near is self.site:
            jacobian = self.linearization.jacobian
        elif math.isfinite(norm(near.values)):
            jacobian = near.constraints.jacobian(near.x, near.values)
        else:
            return np.full_like(gradient, np.nan)
        total: Array = gradient + unflatten(rows @ jacobian + bounds, gradient)
        return total


L = TypeVar("L", bound=LimitedIterate)


class LagrangianMeasure(Measure[L]):
    saved: Keys = keys(floor="_restoration.floor")

    def __init__(self, start: LimitedSite) -> None:
        self._constraints, self._restoration = start.constraints, start.restoration

    def change_of_basis(self, y: L, angle: float, objective: Objective) -> float | None:
        """The Lagrangian's change to first order, since the other basis may be infeasible."""
        ahead, behind = y.site.tangents.rebased(angle), y.site.tangents.rebased(-angle)
        if ahead is None or behind is None:
            return None
        return float(flatten(y.gradient + y.force(y.forces)) @ flatten(ahead - behind)) / 2

    def noise(self, y: L) -> float:
        """A constraint that holds only to rounding moves f by that much times its multiplier."""
        looseness = np.abs(y.forces[0]) @ (y.linearization.rounding + np.abs(y.site.excess))
        return min(2 * float(looseness), 1e-8 * y.gradient_norm * y.extent)

    def blur(self, y: L) -> float:
        """The error of each constraint's gradient, times its multiplier."""
        rough, sizes = self._constraints.by_differences(), np.abs(y.forces[0])
        blur = EPS * float(sizes @ self._lengths(y))
        if rough.any():
            noise = float(sizes[rough] @ y.linearization.rounding[rough])
            blur += noise * norm(1 / differences.steps(flatten(y.site.x), EPS)) / 4
        return min(1e-6 * y.gradient_norm, blur / y.stretch)

    def _lengths(self, y: L) -> Array:
        return row_norms(y.linearization.jacobian)

    def limits(self) -> Array:
        """The lower and upper limits of every constraint and bound, as one array."""
        form = self._constraints
        return np.concatenate([form.lower, form.upper, *(form.box or ())])


def believed(change: Array, old: Iterate, new: Iterate, s: Array) -> Array:
    """The change of the Lagrangian's gradient over the step s, cut to what a regular set explains.

    Near a singular point the multipliers are huge. The curvature that they add would make any
    residual look like a short distance from a solution, so it counts only so far.
    """
    size, bent = norm(change), _BEND * new.gradient_norm * norm(s) / new.x_scale * new.stretch**2
    if size > bent and size > (most := norm(new.gradient - old.gradient) + bent):
        return change * (most / size)
    return change
