"""Proximal steps in the tangent space, which open a run for as long as they do well.

They cross the flat directions of f far sooner than the method of multipliers, whose penalty resists
every change of the zeros. But they converge slowly, and fail where f is stiff.
"""

from collections import deque

from irm._io.keys import keys
from irm._model.problem import Problem
from irm._nonsmooth.augmented import Augmented, AugmentedIterate
from manifolds._numerics.arrays import Array, dot, norm

#: The rounds of Uzawa's iteration that make a proximal step about tangent.
_ROUNDS = 3
#: The first step, beside the point.
_FIRST = 0.1
#: A step must end below the highest of so many values.
_WINDOW = 10
#: The shares of a step that are tried. A step that needs a longer search ends the opening.
_SHARES = (1.0, 0.3, 0.1)
#: The opening ends once a window of steps has gained less than this share of all that it has.
_SLOW = 1e-6
#: The multipliers bend the problem by about their size over the point's. The penalty that follows
#: must be so many times that.
_STIFF = 30


class Opening:
    saved = keys("length", "_values", "_first")

    def __init__(
        self,
        problem: Problem[AugmentedIterate],
        augmented: Augmented,
        start: AugmentedIterate,
        is_wanted: bool,
    ) -> None:
        self._problem, self._augmented = problem, augmented
        self._first = problem.reporter.value(start)
        self._values = deque([self._first], _WINDOW)
        # A set needs the slack of a penalty, or the point would settle in the first corner.
        can_open = is_wanted and start.site.metric.is_euclidean and not start.smooth.is_moved
        #: The spectral step length, which is zero once the opening is over.
        self.length = _FIRST / self._augmented.penalty * can_open

    def step(self, y: AugmentedIterate) -> AugmentedIterate | None:
        """The next iterate, whose multipliers the objective then has; None ends the opening."""
        problem, augmented, t = self._problem, self._augmented, self.length
        before, self.length = augmented.multipliers, 0.0
        d, subgradient = self._proximal(y, t)
        augmented.update(subgradient, augmented.penalty)
        for share in _SHARES:
            site, is_restored = problem.restoration.reduce(y.site.move(share * d))
            new = problem.visit(site) if is_restored else None
            if new is None or new.smooth.is_moved:
                break
            if (value := problem.reporter.value(new)) < max(self._values):
                self._values.append(value)
                self.length = self._next_length(y, new)
                return new
        augmented.update(before, augmented.penalty)
        return None

    def penalty(self, y: AugmentedIterate) -> float:
        """The least that keeps what the opening has gained."""
        has_gained = len(self._values) == _WINDOW
        return _STIFF * norm(self._augmented.multipliers) / y.extent * has_gained

    def _proximal(self, y: AugmentedIterate, t: float) -> tuple[Array, Array]:
        """The step, and the subgradient at its end."""
        x, subgradient = y.site.x, self._augmented.multipliers
        for _ in range(_ROUNDS):
            pushed = subgradient - y.site.tangents.project(y.smooth.gradient + subgradient)
            pushed *= t
            pushed += x
            end = self._augmented.term.prox(pushed, t)
            subgradient = (pushed - end) / t
        return end - x, subgradient

    def _next_length(self, old: AugmentedIterate, new: AugmentedIterate) -> float:
        values, subgradient = self._values, self._augmented.multipliers
        is_full = len(values) == _WINDOW
        if is_full and max(values) - min(values) <= _SLOW * (self._first - min(values)):
            return 0.0
        before, after = (
            y.site.tangents.project(y.smooth.gradient + subgradient) for y in (old, new)
        )
        s = new.site.x - old.site.x
        curvature = abs(dot(s, after - before))
        return dot(s, s) / curvature if curvature else 0.0
