"""Is this point a solution?"""

import math
from typing import Generic

import numpy as np

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.experience import ROUNDINGS, Experience
from irm._stopping.flat import FlatSearch
from irm._stopping.probes import short_secant
from manifolds._numerics.arrays import EPS, flatten

#: The iterations in a row that must pass the distance test, since a flat direction shows only
#: after the steep ones are done. Fewer suffice while each of them halves the residual.
_PERSISTENCE, _BRISK_PERSISTENCE = 10, 3
#: The iterations without progress after which the test no longer waits for a flat direction.
_PATIENCE_FOR_FLAT = 50
_START_PROBES = 3


class Convergence(Generic[Y]):
    """The AGP test, with the scales that the run has shown so far."""

    def __init__(
        self, problem: Problem[Y], options: Options, experience: Experience[Y], flat: FlatSearch[Y]
    ) -> None:
        self._problem, self._options = problem, options
        self._experience, self._flat = experience, flat
        #: The latest steps in a row that passed the distance test, and also halved the residual.
        self.settled = self.brisk = 0
        self.start_is_near = False

    def observe(self, secant: Secant[Y]) -> None:
        if secant.is_probe:
            return
        y = secant.new
        near = self._is_near(y, self._options.tol, y.extent * y.site.unit)
        self.settled = self.settled + 1 if near else 0
        self.brisk = self.brisk + 1 if near and y.size < 0.5 * secant.old.size else 0

    def examine_start(self, secant: Secant[Y]) -> None:
        """Decide from the first probe whether the start is a solution already.

        A little of a steep direction dominates the curvature along the gradient and hides a flat
        one. So what the probes so far cannot explain of the gradient is probed in its turn.
        """
        y, changes, unit = secant.old, [flatten(secant.y)], secant.old.site.unit
        limit = 10 * min(self._options.tol, 1e-8) * max(y.x_norm, 1e-7 * unit) * unit / y.x_scale
        rest, probe = y.residual, secant
        while (
            self._options.gtol is None
            and y.site.metric.norm(rest) * probe.length < limit * probe.change
        ):
            rest = self._problem.measure.conjugate_residual(y, np.array(changes))
            size = y.site.metric.norm(rest)
            if len(changes) == _START_PROBES or size <= ROUNDINGS * EPS * y.gradient_norm:
                self.start_is_near = True
                return
            if (following := short_secant(self._problem, y, rest)) is None:
                return
            probe = following
            changes.append(flatten(probe.y))

    def reason_to_accept(self, y: Y) -> str | None:
        """The optimality test that holds at `y`, in words."""
        tol, gtol = self._options.tol, self._options.gtol
        blur = self._problem.blur(y)
        if gtol is not None:
            return f"is within gtol = {gtol:.2g}" if max(y.optimality, blur) <= gtol else None
        # Far starts inflate the first residual, so a scale that belongs to y must agree.
        reduced = max(y.optimality, blur) <= tol * self._experience.first
        locally = y.optimality <= tol * self._problem.measure.local_scale(y)
        settled = self.settled >= _PERSISTENCE or self.brisk >= _BRISK_PERSISTENCE
        settled = settled and self._problem.measure.can_be_probed and not self._may_fall(y)
        if reduced and (locally or (settled and self._flat.is_clear(y))):
            return f"is within tol = {tol:.2g} of the first"
        if self._experience.steps == 0 and self.start_is_near:
            return "shows that the start is a solution"
        if (
            blur > 1e-4 * max(self._experience.first, self._experience.curvature * y.site.unit)
            and y.f != 0
            and self._experience.steps
        ):
            return None
        if self._experience.is_at_rounding(y) and (
            locally or not self._problem.measure.can_be_probed or self._flat.is_clear(y)
        ):
            return "is at the level of rounding"
        return None

    def _may_fall(self, y: Y) -> bool:
        """Whether the residual has room for a flat slope that would lower f by a notable share.

        Many steep directions outlast the probes, so the method itself has to remove them first.
        There is no need where the curvatures seen account for all that is left of f, or where f
        is zero to within rounding or the tolerance, and no use where the method gains no more.
        """
        if self._experience.idle >= _PATIENCE_FOR_FLAT:
            return False
        flattest, tol = self._experience.flattest, self._options.tol
        explained = 100 * y.size / flattest * y.size if flattest else math.inf
        zero = (
            EPS * self._experience.curvature * y.x_norm * y.x_norm
            + 10 * tol**2 * self._experience.first * y.x_scale
        )
        return explained + zero < abs(y.f) and 1e3 * tol * abs(y.f) < y.size * y.x_scale

    def _is_near(self, y: Y, tol: float, size: float) -> bool:
        """Whether residual / curvature, the distance left to go, is small."""
        limit = 10 * tol * self._experience.flattest * size
        return y.optimality < limit and y.optimality < limit / y.x_scale  # the scale costs a pass
