"""The ways to try the point y + t d: Step 4 of Algorithm 1, then Step 1 of the next iteration.

A run chooses one of them, once, in `choose_trials`.
"""

import math
from dataclasses import dataclass
from typing import Generic

from irm._io.keys import Keys, keys
from irm._methods.restoration.extrapolation import Extrapolation
from irm._methods.restoration.merit import Merit, Value, value_of
from irm._model.iterate import Y
from irm._model.objective import Evaluation
from irm._model.problem import Problem
from irm._options import Options
from manifolds._engine import Site, WayBack
from manifolds._numerics.arrays import dot, norm

#: α of (25).
_ALPHA = 1e-4
#: The r of (9): how much of h an inexact restoration may leave.
_CONTRACTION = 0.1
#: What a restoration leaves may change the merit by this share of a step's promised decrease.
_NEGLIGIBLE = 1e-2


def contraction(site: Site) -> float:
    return _CONTRACTION if site.way_back is WayBack.INEXACT else 0.0


@dataclass(slots=True)
class Attempt(Generic[Y]):
    """The step t d from `y`, with the tests that its end must pass."""

    merit: Merit
    #: The values at x_k and y_k.
    at_x: Value
    at_y: Value
    y: Y
    #: The largest recent curvature of f.
    curvature: float
    t: float
    #: The derivative of f along d, and the error of f.
    slope: float
    noise: float

    @property
    def decrease(self) -> float:
        """The change of f that (25) demands."""
        return _ALPHA * self.t * self.slope

    def passes(self, trial: Value) -> bool:
        """(14) and (25)."""
        return self.merit.accepts(self.at_x, self.at_y, trial, self.t, self.decrease, self.noise)


#: t_k, x_{k+1} and its restoration y_{k+1}.
Accepted = tuple[float, Value, Y]
#: Those if a step is accepted, and the last f that was seen.
Verdict = tuple[Accepted[Y] | None, float]


class RestoredFirst(Generic[Y]):
    """Restore the point before f sees it. It is then both x_{k+1} and y_{k+1}.

    The other ways differ from this one where the trial point is infeasible.
    """

    saved: Keys = keys()

    def __init__(self, problem: Problem[Y]) -> None:
        self._problem, self._objective = problem, problem.objective
        self._restoration = problem.restoration

    def attempt(self, site: Site, step: Attempt[Y]) -> Verdict[Y]:
        h = self._restoration.excess(site)
        if not h < math.inf:
            return None, math.nan
        return self._infeasible(site, h, step) if h > 0 else self._restored(site, step)

    def distrust(self) -> None:
        """A whole line search has failed, so take no more risks."""

    def _infeasible(self, site: Site, h: float, step: Attempt[Y]) -> Verdict[Y]:
        return self._restored(site, step)

    def _restored(
        self, site: Site, step: Attempt[Y], passed: Value | None = None, r: float = 0.0
    ) -> Verdict[Y]:
        """Restore `site` and judge it. Given the trial's `passed` value, r h may be left."""
        restored, done = self._restoration.reduce(site, r * passed.h if passed else 0.0)  # (9)
        if not done:
            return None, math.nan
        return self._judged(self._objective.evaluate(restored, differentiate=True), step, passed)

    def _judged(self, restored: Evaluation, step: Attempt[Y], passed: Value | None) -> Verdict[Y]:
        """`passed` is the value at the trial point, if that has passed the step's tests."""
        value = value_of(restored, self._restoration)
        if not (passed and step.merit.admits_restoration(passed, value, step.noise)):  # (10)
            # The restored point stands in for the trial, and is its own restoration.
            if not step.passes(value):
                return None, value.f
            passed = value
        y = self._problem.differentiate(restored)
        return None if y is None else (step.t, passed, y), value.f


class AsPrinted(RestoredFirst[Y]):
    """Test the point in the tangent set, and restore it only if it passes."""

    def _infeasible(self, site: Site, h: float, step: Attempt[Y]) -> Verdict[Y]:
        trial = Value(self._objective.evaluate(site).f, h)
        if not step.passes(trial):
            return None, trial.f
        return self._restored(site, step, trial, contraction(site))


class SecondChance(RestoredFirst[Y]):
    """As printed, but a point that fails is restored all the way and tested again."""

    def _infeasible(self, site: Site, h: float, step: Attempt[Y]) -> Verdict[Y]:
        trial = Value(self._objective.evaluate(site).f, h)
        return self._restored(site, step, trial if step.passes(trial) else None, contraction(site))


class OneCall(RestoredFirst[Y]):
    """Call f at the trial point if that tells its restoration's value too, and else at the latter.

    An exact restoration does not depend on the outcome of the trial, so here it comes first.
    """

    saved = keys(across="_extrapolation.across", enabled="_extrapolation.enabled")

    def __init__(self, problem: Problem[Y]) -> None:
        super().__init__(problem)
        self._extrapolation = Extrapolation()

    def distrust(self) -> None:
        self._extrapolation.disable()

    def _infeasible(self, site: Site, h: float, step: Attempt[Y]) -> Verdict[Y]:
        extrapolation, objective = self._extrapolation, self._objective
        restored, done = self._restoration.reduce(site)
        if not done:
            return None, math.nan
        gap = restored.x - site.x
        if not extrapolation.bridges(norm(gap), step.y, step.curvature, step.noise):
            return self._judged(objective.evaluate(restored, differentiate=True), step, None)

        seen = objective.evaluate(site, differentiate=extrapolation.is_calibrated)
        trial = Value(seen.f, h)
        passed = trial if step.passes(trial) else None
        if passed and extrapolation.is_calibrated:
            gradient = objective.gradient(seen, self._problem.stencil)
            carried = Evaluation(restored, seen.f + dot(gradient, gap), extrapolated=gradient)
            return self._judged(carried, step, passed)
        # The first time, and for a second chance, f is called at both points.
        accepted, f = self._judged(objective.evaluate(restored, differentiate=True), step, passed)
        if accepted:
            extrapolation.learn(gap, seen, accepted[2], step.noise)
        return accepted, f


class StoppingShort(RestoredFirst[Y]):
    """Restore first, but only as far as (9) and the decrease that the step promises need.

    That decrease shrinks with the square of the residual, so the last iterates are feasible.
    """

    saved = keys(enabled="_is_enabled")
    _is_enabled = True

    def distrust(self) -> None:
        self._is_enabled = False

    def _infeasible(self, site: Site, h: float, step: Attempt[Y]) -> Verdict[Y]:
        if not self._is_enabled:
            return self._restored(site, step)
        allowed = _NEGLIGIBLE * -step.decrease / _ALPHA
        most = min(_CONTRACTION * h, allowed / step.merit.in_units_of_f(Value(0.0, 1.0)))
        near = site.approach(allowed / (step.y.gradient_norm or 1.0), most)
        if not near.infeasibility < math.inf:
            return None, math.nan
        return self._judged(self._objective.evaluate(near, differentiate=True), step, None)


def choose_trials(problem: Problem[Y], options: Options, site: Site) -> RestoredFirst[Y]:
    if options.feasible or site.way_back is WayBack.OBLIGATORY:
        return RestoredFirst(problem)
    if not options.shortcuts:
        return AsPrinted(problem)
    if site.way_back is WayBack.GRADUAL:
        return StoppingShort(problem)
    # Differences would have to be taken around the trial point, which saves nothing.
    if site.way_back is WayBack.INEXACT or problem.gateway.is_by_differences:
        return SecondChance(problem)
    return OneCall(problem)
