"""The search for a flat direction that hides behind steep ones."""

from typing import Generic

import numpy as np

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.experience import Experience
from irm._stopping.probes import length_along, short_secant
from manifolds._numerics.arrays import EPS, Array, flatten, norm, unflatten
from manifolds._numerics.source import Source

#: The conjugate probes for a flat direction. Each takes one steep direction out of the way.
_FLAT_PROBES = 9


class FlatSearch(Generic[Y]):
    def __init__(self, problem: Problem[Y], options: Options, experience: Experience[Y]) -> None:
        self._problem, self._options, self._experience = problem, options, experience
        #: The step at which flat directions were last sought, and whether none was found.
        self.last = -1, True

    @property
    def was_clear(self) -> bool:
        return self.last[1]

    def is_clear(self, y: Y) -> bool:
        """Whether there is none. After finding one, it waits some steps before it probes again."""
        (probed, clear), steps = self.last, self._experience.steps
        if steps > probed + (0 if clear else 5 + probed // 10):
            limit = max(1e-4, 1e3 * self._options.tol)
            clear = not _finds_flat_slope(self._problem, y, limit)
            self.last = steps, clear
        return clear


def _finds_flat_slope(problem: Problem[Y], y: Y, limit: float) -> bool:
    """Whether some direction still leads further than `limit` times the size of the point.

    On a badly scaled problem the steps, and so the curvatures seen, may all belong to the steep
    directions. So this probes the residual, then the steepest feasible direction that is conjugate
    to the probes so far, and last the coordinates that responded least.
    """
    length = 100 if problem.objective.source is Source.DIFFERENCES else 1
    changes, steepest = list[Array](), 0.0

    def shows(probe: Secant[Y], pull: Array) -> bool:
        slope = abs(y.site.metric.inner(pull, probe.s)) / probe.length
        rounding = 16 * EPS * (y.gradient_norm + y.x_norm * probe.change / probe.length)
        reach = limit * length_along(y, probe.s / probe.length)
        return slope > max(rounding + problem.blur(y), reach * abs(probe.sy) / probe.length**2)

    def leads_far(v: Array, pull: Array) -> bool:
        nonlocal steepest
        probe = short_secant(problem, y, v := y.site.tangents.project(v), length)
        if probe is None or probe.length == 0:
            return False
        if shows(probe, pull):
            return True
        if probe.sy:
            steepest = max(steepest, probe.change / abs(probe.sy) * probe.change)
        if abs(probe.sy) < 16 * EPS * steepest * y.x_norm * probe.length:
            # That curvature may be no more than the rounding of the steep directions.
            probe = short_secant(problem, y, v, 1000) or probe
            if probe.length and shows(probe, pull):
                return True
        if probe.change:
            changes.append(flatten(probe.y) / probe.change)
        return False

    v = r = y.residual
    for k in range(1, _FLAT_PROBES + 1):
        # v, and not r, has the slope of a step that leaves a bound on which r relies.
        if leads_far(v, v if y.site.metric.is_euclidean else r):
            return True
        if len(changes) < k or k == _FLAT_PROBES:
            break
        v = problem.measure.conjugate_residual(y, np.array(changes))
        if norm(v) <= 16 * EPS * norm(r):
            break
    return len(changes) > 1 and leads_far(
        unflatten(flatten(r) / np.maximum(changes[0] ** 2, 1e-32), r), r
    )
