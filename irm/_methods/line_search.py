"""Halving a step until a method accepts it, with an allowance for noise in f."""

from collections.abc import Callable
from typing import Generic, TypeVar

from irm._model.iterate import Y
from irm._model.problem import Problem

#: What a method makes of a step that it accepts.
A = TypeVar("A")

_MAX_HALVINGS = 100
#: After so many halvings, the search ends once the step promises less than the rounding of f.
_MANY_HALVINGS = 20
#: A change of f above this multiple of its rounding error is real.
_REAL = 100
#: So many halvings shrink a smooth change of f a hundredfold. Noise stays above `_PERSISTS` of it.
_NOISE_WINDOW, _PERSISTS = 8, 0.25
#: The largest noise to believe in, as a share of f's terms. Anything more is a jump or a pole.
_LOUDEST = 1e-6
#: Noise must be so many times the decrease that the step promises, and is allowed for so often.
_DROWNS, _MARGIN = 10, 4


class LineSearch(Generic[Y]):
    """The searches of one iteration from `y`, where f has at most this `curvature`."""

    def __init__(self, problem: Problem[Y], y: Y, curvature: float) -> None:
        self._problem, self._y, self._curvature = problem, y, curvature
        #: The error of f that an attempt should allow for.
        self.noise = problem.noise(y)

    def along(
        self, attempt: Callable[[float, float], tuple[A | None, float]], slope: float
    ) -> A | None:
        """The first that is accepted of the steps t = 1, ½, ¼ … along a direction with this slope.

        ``attempt(t, noise)`` gives what the method accepts or else None, and the value of f that it
        saw.
        """
        t, rises = 1.0, []
        for j in range(_MAX_HALVINGS):
            accepted, f = attempt(t, self.noise)
            if accepted:
                return accepted
            rises.append(abs(f - self._y.f))
            if self._is_noise(rises, t * slope):
                self.noise = _MARGIN * max(rises[-4:])
                self._problem.observe_noise(self.noise)
                return self.along(attempt, slope)
            t /= 2
            # Any shorter step would pass on the allowance for rounding alone.
            is_lost = -t * slope < self.noise and not rises[-1] > _REAL * self.noise
            if j >= _MANY_HALVINGS and is_lost:
                break
        return None

    def _is_noise(self, rises: list[float], decrease: float) -> bool:
        """Whether f keeps jumping by a small amount however short the step is."""
        if len(rises) < _NOISE_WINDOW or self._problem.observed_noise:
            return False
        recent, y = max(rises[-2:]), self._y
        is_small = recent < _LOUDEST * (abs(y.f) + self._curvature * y.extent**2)
        return is_small and recent > max(
            _PERSISTS * max(rises[-_NOISE_WINDOW:]), -_DROWNS * decrease
        )
