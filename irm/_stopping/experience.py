"""What a run has shown so far: its scales, its progress, and the level of rounding."""

from collections import deque
from typing import Generic

from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._stopping import probes
from manifolds._numerics.arrays import EPS

#: A residual within this many roundings of the gradient is as small as it can be.
ROUNDINGS = 16
#: How many of the latest steps say what the curvature is.
_RECENT = 5
#: A residual counts as better than the least so far if it is below this share of it.
_BETTER = 0.9
#: A run idles after so many steps without a better f or residual.
_IDLING = 50
#: A residual whose own error is above this share of the run's gradients says nothing.
_BLIND = 1e-4
#: A pole is suspected once the residual has grown by this factor since the start.
_POLE_GROWTH = 1e4
#: At a minimum, rounding the point changes f by far less than this share.
_POLE_CHANGE = 1e-8


class Experience(Generic[Y]):
    def __init__(self, problem: Problem[Y], start: Y) -> None:
        self._problem = problem
        #: The first residual, and the size of the first point's entries.
        self.first, self.first_scale = start.optimality, start.x_scale
        #: ‖Δ∇f‖ / ‖Δx‖ of the latest steps.
        self.curvatures: deque[float] = deque(maxlen=_RECENT)
        #: The largest of them.
        self.curvature = 0.0
        #: The steps in all, and those since f or the residual last got better.
        self.steps = self.idle = 0
        self.least_f, self.least_residual = problem.measure.merit(start), start.size
        self.first_f = start.f
        #: The gradient's rounding error as last estimated from norms, and as measured then.
        self.rounding: tuple[float, float] | None = None

    @property
    def stored(self) -> deque[float]:
        """`curvatures`, for a checkpoint."""
        return self.curvatures

    @stored.setter
    def stored(self, curvatures: deque[float]) -> None:
        self.curvatures, self.curvature = curvatures, max(curvatures, default=0.0)

    @property
    def flattest(self) -> float:
        """The least recent curvature."""
        return min(self.curvatures, default=0.0)

    @property
    def is_idling(self) -> bool:
        return self.idle >= _IDLING

    @property
    def work(self) -> int:
        """The steps and Hessian products so far, each of which costs about a gradient."""
        return self.steps + self._problem.objective.products.count

    def widen(self, first: float) -> None:
        """Replace the first residual, which tells no scale at a saddle or an infeasible start."""
        self.first = max(self.first, first)
        self.least_residual = max(self.least_residual, first)

    def restart(self, y: Y) -> None:
        """The function has changed, so earlier values say nothing of its progress or its scale."""
        self.widen(y.optimality)
        self.least_f, self.idle = self._problem.measure.merit(y), 0

    def count_step(self) -> None:
        """Count a step that teaches nothing about the curvature."""
        self.steps += 1

    def observe(self, secant: Secant[Y]) -> None:
        if secant.length > 0:
            self.curvatures.append(secant.change / secant.length)
            self.curvature = max(self.curvatures)
        if secant.is_probe:
            return
        y = secant.new
        self.steps += 1
        self.idle += 1
        if (f := self._problem.measure.merit(y)) < self.least_f - self._problem.noise(y):
            self.least_f, self.idle = f, 0
        if y.size < _BETTER * self.least_residual:
            self.least_residual, self.idle = y.size, 0

    def is_blind(self, y: Y) -> bool:
        """Whether a residual at the level of rounding is too large to show that `y` is stationary.

        Noise inflates the curvature of a short step, so the flattest recent one sets the scale.
        Once the point itself has lost most of its digits, even that one is noise.
        """
        if ROUNDINGS * EPS * y.grain > _BLIND:
            return True
        # Beside a pole the residual has grown, and the last digits of the point still matter to f.
        unresolved = ROUNDINGS * EPS * y.x_norm * y.optimality
        size = max(abs(y.f), abs(self.first_f))
        has_grown = y.optimality > _POLE_GROWTH * self.first
        if self.steps and has_grown and unresolved > _POLE_CHANGE * size:
            return True
        # A start has shown no gradients yet, so there only a coarse f makes differences blind.
        is_blurred = y.f != 0 and (self.steps or self._problem.gateway.precision > EPS)
        error = max(y.optimality, self._problem.blur(y) if is_blurred else 0.0)
        return error > _BLIND * max(self.first, y.gradient_norm, self.flattest * y.extent)

    def is_at_rounding(self, y: Y) -> bool:
        """Whether the residual at `y` is no more than the error of the gradient."""
        unexplained = (y.optimality - self._problem.blur(y)) / ROUNDINGS - EPS * y.gradient_norm
        if unexplained <= 0:
            return True
        # The norms overstate the rounding of a badly scaled problem, so they only say when to
        # measure it. A measurement serves until they have changed tenfold.
        estimate = EPS * self.curvature * y.x_norm * y.grain
        if unexplained > 10 * estimate:
            return False
        if self.rounding is None or not 0.1 < self.rounding[0] / estimate < 10:
            self.rounding = estimate, probes.gradient_rounding(self._problem, y)
        return unexplained <= self.rounding[1]
