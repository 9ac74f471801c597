"""A way down that the gradient at a point does not show.

A guard such as ``if norm(v) < 1e-12``, or a kink, gives one point a gradient that says nothing of
the points around it. Values that are rounded to a few digits hide slopes from finite differences.
"""

import math
from typing import Generic

import numpy as np

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._result import Status, Stop
from irm._stopping.contradiction import difference_step
from irm._stopping.probes import random_tangent
from manifolds._engine import Site
from manifolds._numerics.arrays import Array, dot, norm

#: The steps across a plateau, beside the point. The first that changes f has left it.
_LADDER = np.logspace(-8, -1, 8)
#: Those where differences see no slope at all, as a large f may be rounded very coarsely.
_LONG_LADDER = np.logspace(-8, 2, 11)
#: The multiples of a step that are tried. The longer ones get more entries clear of their guards.
_MULTIPLES = (10, -10, 1, -1)
#: The halvings that tell a jump of f from a change that sets in gradually.
_HALVINGS = 20
#: A fall of f is real if it is so many times what noise and the residual explain.
_REAL = 10
#: The gradient at the end of a step shows the slope that was hidden if it predicts between these
#: multiples of the fall. Along a parabola from a saddle it would predict twice the fall.
_LEAST_SHOWN, _MOST_SHOWN = 0.1, 1.5
#: A larger jump of f, beside f, is no rounding even in half precision.
_COARSEST = 1e-3
#: A limit has cut a step if it has changed it by more than this share.
_CUT = 1e-3


class HiddenSlope(Generic[Y]):
    """The search around `y`. A slope below `floor` does not count, and f is the judge."""

    def __init__(self, problem: Problem[Y], y: Y, curvature: float, floor: float) -> None:
        self._problem, self._y, self._curvature, self._floor = problem, y, curvature, floor
        self._noise, self._origin = problem.noise(y), problem.measure.released(y)
        is_same = self._origin is y.site
        self._slopes = (
            y.tangent if is_same else y.site.metric.gradient(y.gradient, self._origin.tangents)
        )
        #: Whether f has changed over a short step as the gradient says.
        self.gradient_fits = False

    def find(self) -> Secant[Y] | Stop | None:
        """A step to go on from, or the reason why the point is no solution and has no such step."""
        v = random_tangent(self._origin)
        step = difference_step(self._problem, self._y, v, self._curvature) * v
        self.gradient_fits = self._fits(step)
        onward = None if self.gradient_fits else self._down(step)
        return onward or self._off_the_plateau(v * (self._slopes == 0))

    def _beside(self, step: Array) -> Site:
        return self._problem.neighbour(self._origin, step)

    def _rise(self, site: Site) -> float:
        if not math.isfinite(site.infeasibility):
            return math.nan
        return self._problem.objective.evaluate(site).f - self._y.f

    def _allowed(self, step: Array) -> float:
        """The change of f that noise, curvature and a slope that does not count can explain."""
        length = self._y.site.metric.norm(step)
        return self._noise + length * (self._floor + 2 * self._curvature * length)

    def _surprise(self, step: Array) -> float:
        """The size of f's change along entries without a slope, less what the restoration adds."""
        site = self._beside(step)
        moved = dot(self._y.gradient, site.x - self._origin.x) if site.metric.is_euclidean else 0.0
        return abs(self._rise(site) - moved)

    def _fits(self, step: Array) -> bool:
        """One side tells, unless a limit has kept some entries from moving to that side."""
        metric, allowed = self._y.site.metric, self._allowed(step)
        for side in (step, -step):
            site = self._beside(side)
            chord = site.x - self._origin.x if metric.is_euclidean else side
            if abs(self._rise(site) - metric.inner(self._slopes, chord)) > allowed:
                return False
            if norm(chord - side) <= _CUT * norm(side):
                break
        return True

    def _visit(self, step: Array) -> Y | None:
        site, is_restored = self._problem.restoration.reduce(self._beside(step))
        return self._problem.visit(site) if is_restored else None

    def _fall(self, new: Y, step: Array) -> float:
        """That of the merit, or zero if it may not be real."""
        y, merit = self._y, self._problem.measure.merit
        explained = self._noise + y.site.metric.norm(step) * (y.optimality + self._floor / _REAL)
        fall = merit(y) - merit(new)
        return fall if fall > _REAL * explained else 0.0

    def _down(self, step: Array) -> Secant[Y] | None:
        return next(filter(None, (self._falling_part(k * step) for k in _MULTIPLES)), None)

    def _falling_part(self, step: Array) -> Secant[Y] | None:
        """Keep the entries of `step` along which f falls at its end, where no guard holds.

        The others could mask the fall, as a bound that f pushes on would.
        """
        if (near := self._visit(step)) is None:
            return None
        falling = step * ((near.residual.conj() * step).real < 0)
        if not falling.any() or (new := self._visit(falling)) is None:
            return None
        fall, shown = self._fall(new, falling), -new.site.metric.inner(new.residual, falling)
        return self._restart(new) if _LEAST_SHOWN * fall < shown < _MOST_SHOWN * fall else None

    def _restart(self, new: Y) -> Secant[Y]:
        """The gradient has jumped on the way to `new`, so the step teaches no curvature."""
        s = new.site.step_from(self._origin)
        return Secant(self._y, new, s, np.zeros_like(s), 0.0, 0.0)

    def _off_the_plateau(self, v: Array) -> Secant[Y] | Stop | None:
        """`v` moves only entries without a slope. A wide guard keeps f constant along them."""
        y, metric = self._y, self._y.site.metric

        def rung(share: float) -> Array:
            return v * (share * y.length_along(v) / metric.norm(v))

        is_lost = self._problem.gateway.is_by_differences and not self._slopes.any()
        ladder = _LONG_LADDER if is_lost else _LADDER
        if not v.any() or self._surprise(rung(ladder[-1])) <= self._noise:
            return None  # f ignores these entries
        for share in ladder:
            if not v.any():
                break
            if (surprise := self._surprise(step := rung(share))) <= self._noise:
                continue
            # Rounding inflates the curvature that differences show, so that excuses nothing.
            is_odd = surprise > self._allowed(step) or self._problem.gateway.is_by_differences
            if is_odd and (edge := self._at_the_edge(step)):
                return edge
            # The entries with a slope there are off the plateau, but others may still be on it.
            if (near := self._visit(step)) is None:
                break
            v = v * (near.tangent == 0)
        return None

    def _at_the_edge(self, step: Array) -> Secant[Y] | Stop | None:
        if onward := self._down(step):
            return onward
        if self._is_rounded(step):
            new = self._visit(step)
            return None if new is None else self._restart(new)
        for side in (step, -step):
            new = self._visit(side)
            if new and self._fall(new, side) and not (new.residual * side).any():
                return Stop(
                    Status.STALLED,
                    f"Stalled: the gradient is zero, but f is lower by {self._y.f - new.f:.2e} "
                    "nearby. It falls in jumps, as when x or f is rounded, and it must be smooth.",
                )
        return None

    def _is_rounded(self, step: Array) -> bool:
        """Whether differences were lost in the rounding of f. They are then made longer."""
        gateway, size = self._problem.gateway, abs(self._y.f)
        jump = self._jump(step) if gateway.is_by_differences else 0.0
        if is_rounded := 8 * gateway.precision * size < jump <= _COARSEST * size:
            gateway.coarsen(jump / size)
        return is_rounded

    def _jump(self, step: Array) -> float:
        """The change of f just past the edge of the plateau, which `step` crosses."""
        inside, outside, jump = 0.0, 1.0, math.inf
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if rise := self._rise(self._beside(middle * step)):
                outside, jump = middle, abs(rise)
            else:
                inside = middle
        return jump
