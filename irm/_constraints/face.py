"""The directions that the active constraints leave free at a stationary point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irm._constraints.hessians import LowRank
from irm._constraints.qp import Polyhedron, solve_qp
from irm._model.hessian import Freedom, Means, Touched
from irm._model.iterate import Iterate
from manifolds._engine import EUCLIDEAN, Site
from manifolds._numerics.arrays import EPS, Array, Map, flatten, largest, norm, unflatten
from manifolds._numerics.rows import RowSpace

#: A multiplier holds its limit if it is so many times its own error.
_SURE = 10
#: The corrections that bend a step back to the limits that hold.
_CORRECTIONS = 4


class Face:
    """The null space of the limits that hold: the equations, and those that f pushes on.

    A limit that is only touched leaves one side open, and a saddle may lie there. The `multipliers`
    have the error `doubt`, and a limit within `reach` counts as touched. If the face
    `is_closed`, those hold too.
    """

    def __init__(
        self, limits: Polyhedron, multipliers: Array, doubt: float, reach: float, is_closed: bool
    ) -> None:
        self._limits, self._m = limits, limits.rows.shape[0]
        below, above = -limits.lower <= reach, limits.upper <= reach
        self._holds = (below & above) | (np.abs(multipliers) > _SURE * doubt)
        #: +1 for a touched upper limit, −1 for a lower one, and 0 for all others.
        self._sides = (above * 1.0 - below) * ~self._holds
        #: A free direction that leaves every touched limit at unit speed.
        self.inward = self._inward() if self._sides.any() and not is_closed else None
        if self.inward is None:
            self._holds |= self._sides != 0
        self._rows, self._free, self._space = self._null_space(self._holds)

    def _null_space(self, fixed: Array) -> tuple[Array, Array, RowSpace]:
        rows, free = np.flatnonzero(fixed[: self._m]), np.flatnonzero(~fixed[self._m :])
        accuracy = self._limits.accuracy
        return rows, free, RowSpace(self._limits.rows[rows][:, free], accuracy, least=accuracy)

    def _inward(self) -> Array | None:
        fixed, speeds = self._holds | (self._sides != 0), -self._sides
        rows, free, space = self._null_space(fixed)
        d = speeds[self._m :].copy()
        d[free] = space.solve((speeds - self._limits.image(d))[rows])
        is_met = largest((self._limits.image(d) - speeds)[fixed]) <= self._limits.accuracy**0.5
        return d if is_met else None

    def project(self, v: Array) -> Array:
        projection = np.zeros_like(v)
        projection[self._free] = self._space.project(v[self._free])
        return projection

    def overshoot(self, v: Array) -> float:
        """The speed at which `v` crosses a touched limit."""
        return float((self._sides * self._limits.image(v)).max())

    def curved(self, d: Array, drift: Callable[[Array], Array]) -> Array:
        """The step nearest to `d` within all limits, bent so as to stay on those that hold.

        `drift` gives the true change of each row over a step.
        """
        whole = self._limits
        lower, upper = (np.where(self._holds, 0.0, limit) for limit in (whole.lower, whole.upper))
        nearest = solve_qp(
            LowRank(d.size), -d, Polyhedron(whole.rows, lower, upper, whole.accuracy)
        )
        d = d if nearest is None else nearest.d
        misfit = drift(d)[self._rows]
        for _ in range(_CORRECTIONS):
            if not 0 < norm(misfit) < np.inf:
                break
            better = d.copy()
            better[self._free] -= self._space.solve(misfit)
            if not norm(rest := drift(better)[self._rows]) < norm(misfit):
                break
            d, misfit = better, rest
        return d


def within_limits(
    y: Iterate,
    means: Means,
    limits: Polyhedron,
    multipliers: Array,
    slopes: Array,
    drift: Map,
    field: Callable[[Any, Array], Array],
) -> Freedom:
    """The face of `limits` at `y`. It is Euclidean in any metric, as the quadratic programs are.

    `drift` gives the true change of each row over a step. `slopes` and `field` are `Freedom`'s.
    """
    x, doubt = y.site.x, y.size * y.stretch + EPS * norm(y.gradient)
    reach = means.reach * means.accuracy(y) * y.extent
    face = Face(limits, multipliers, doubt, reach, means.is_closed)

    def step(d: Array) -> Site:
        bent = face.curved(flatten(d), lambda z: drift(unflatten(z, x)))
        return y.site.move(unflatten(bent, x))

    touched = None
    if face.inward is not None:
        touched = Touched(unflatten(face.inward, x), lambda v: face.overshoot(flatten(v)))
    return Freedom(
        project=lambda v: unflatten(face.project(flatten(v)), v),
        metric=EUCLIDEAN,
        field=field,
        slopes=slopes,
        step=step,
        touched=touched,
    )
