"""When a point counts as a solution, and what to say when a run gets no further."""

import math
from collections import deque

import numpy as np

from irm import _probes
from irm._iterate import Iterate, Secant
from irm._options import Options
from irm._problem import Problem
from irm._result import Status, Stop
from manifolds._arrays import EPS, Array, flatten

#: A residual within this many roundings of the gradient is as small as it can be.
_ROUNDINGS = 16
#: The iterations in a row that must pass the distance test, since a flat direction shows only
#: after the steep ones are done. Fewer suffice while each of them halves the residual.
_PERSISTENCE, _BRISK_PERSISTENCE = 10, 3
#: The iterations without a better f or residual that make a stall: at rounding level, elsewhere.
_PATIENCE_AT_ROUNDING, _PATIENCE = 20, 500
#: The same, after which the test no longer waits for a flat direction to show.
_PATIENCE_FOR_FLAT = 50
_START_PROBES = 3


def wrong_jacobian(flaw: str) -> Stop:
    return Stop(Status.BAD_GRADIENT, f"A Jacobian is wrong: {flaw}. Check that jac.")


class Stopping:
    """The AGP test, with the scales that the run has shown so far."""

    saved = (
        *("_first", "_escape", "_curvatures", "_steps", "_settled", "_brisk", "_idle"),
        *("_least_f", "_least_residual", "_start_is_near", "_rounding", "_probed"),
    )

    def __init__(self, problem: Problem, options: Options, start: Iterate) -> None:
        self._problem, self._options = problem, options
        self._first = start.optimality
        self._escape = 1e19 * start.x_scale
        self._curvatures: deque[float] = deque(maxlen=5)
        self._steps = self._settled = self._brisk = self._idle = 0
        self._least_f, self._least_residual = problem.merit(start), start.size
        self._start_is_near = False
        self._probed = -1, True  # when flat directions were last sought, and whether none was found
        self._rounding: tuple[float, float] | None = None  # its estimate, and its measurement

    @property
    def curvature(self) -> float:
        """The largest recent ‖Δ∇f‖ / ‖Δx‖."""
        return max(self._curvatures, default=0.0)

    def widen(self, first: float) -> None:
        """Replace the first residual, which at an infeasible start may be zero by chance."""
        self._first = max(self._first, first)

    def observe(self, secant: Secant) -> None:
        if secant.length > 0:
            self._curvatures.append(secant.change / secant.length)
        if secant.t == 0:
            return
        y = secant.new
        self._steps += 1
        near = self._is_near(y, self._options.tol, y.extent * y.site.unit)
        self._settled = self._settled + 1 if near else 0
        self._brisk = self._brisk + 1 if near and y.size < 0.5 * secant.old.size else 0
        self._idle += 1
        if (f := self._problem.merit(y)) < self._least_f - self._problem.noise(y):
            self._least_f, self._idle = f, 0
        if y.size < 0.9 * self._least_residual:
            self._least_residual, self._idle = y.size, 0

    def examine_start(self, secant: Secant) -> None:
        """Decide from the first probe whether the start is a solution already.

        A little of a steep direction dominates the curvature along the gradient and hides a flat
        one. So what the probes so far cannot explain of the gradient is probed in its turn.
        """
        y, changes, unit = secant.old, [flatten(secant.y)], secant.old.site.unit
        limit = 10 * min(self._options.tol, 1e-8) * max(y.x_norm, 1e-7 * unit) * unit / y.x_scale
        rest, probe = y.residual, secant
        while (
            self._options.gtol is None and y.site.norm(rest) * probe.length < limit * probe.change
        ):
            rest = self._problem.conjugate_residual(y, np.array(changes))
            size = y.site.norm(rest)
            if len(changes) == _START_PROBES or size <= _ROUNDINGS * EPS * y.gradient_norm:
                self._start_is_near = True
                return
            if (following := _probes.short_secant(self._problem, y, rest)) is None:
                return
            probe = following
            changes.append(flatten(probe.y))

    def reason_to_accept(self, y: Iterate) -> str | None:
        """The optimality test that holds at `y`, in words."""
        tol, gtol = self._options.tol, self._options.gtol
        blur = self._problem.blur(y)
        if gtol is not None:
            return f"is within gtol = {gtol:.2g}" if max(y.optimality, blur) <= gtol else None
        # Far starts inflate the first residual, so a scale that belongs to y must agree.
        reduced = max(y.optimality, blur) <= tol * self._first
        locally = y.optimality <= tol * self._problem.local_scale(y)
        settled = self._settled >= _PERSISTENCE or self._brisk >= _BRISK_PERSISTENCE
        settled = settled and self._problem.can_be_probed and not self._may_fall(y)
        if reduced and (locally or (settled and self._is_clear(y))):
            return f"is within tol = {tol:.2g} of the first"
        if self._steps == 0 and self._start_is_near:
            return "shows that the start is a solution"
        if (
            blur > 1e-4 * max(self._first, self.curvature * y.site.unit)
            and y.f != 0
            and self._steps
        ):
            return None
        if self._at_rounding(y) and (
            locally or not self._problem.can_be_probed or self._is_clear(y)
        ):
            return "is at the level of rounding"
        return None

    def _may_fall(self, y: Iterate) -> bool:
        """Whether the residual has room for a flat slope that would lower f by a notable share.

        Many steep directions outlast the probes, so the method itself has to remove them first.
        There is no need where the curvatures seen account for all that is left of f, or where f
        is zero to within rounding or the tolerance, and no use where the method gains no more.
        """
        if self._idle >= _PATIENCE_FOR_FLAT:
            return False
        flattest, tol = min(self._curvatures, default=0.0), self._options.tol
        explained = 100 * y.size / flattest * y.size if flattest else math.inf
        zero = EPS * self.curvature * y.x_norm * y.x_norm + 10 * tol**2 * self._first * y.x_scale
        return explained + zero < abs(y.f) and 1e3 * tol * abs(y.f) < y.size * y.x_scale

    def _is_clear(self, y: Iterate) -> bool:
        """Whether no flat direction hides behind the steep ones. A bad answer holds for a while."""
        probed, clear = self._probed
        if self._steps > probed + (0 if clear else 5 + probed // 10):
            limit = max(1e-4, 1e3 * self._options.tol)
            clear = not _probes.finds_flat_slope(self._problem, y, limit)
            self._probed = self._steps, clear
        return clear

    def dead_end(self, y: Iterate) -> Stop | None:
        if y.x_norm > self._escape or y.f < -1e300:
            return Stop(
                Status.UNBOUNDED, f"Unbounded: f fell to {y.f:.3g} at ‖x‖ = {y.x_norm:.3g}."
            )
        if self._idle >= _PATIENCE or (
            self._idle >= _PATIENCE_AT_ROUNDING and self._probed[1] and self._at_rounding(y)
        ):
            return self.stall(y)
        return None

    def stall(self, y: Iterate) -> Stop:
        """Why no step makes progress from `y`."""
        if not self._probed[1]:
            cause = (
                "the problem is badly scaled or unbounded; rescale the variables, or precondition"
            )
        elif self._at_rounding(y) and self._problem.objective.source == "differences":
            cause = "finite differences of f resolve no more; pass jac or loosen the tolerance"
        elif self._at_rounding(y):
            cause = "that is the level of rounding, so loosen gtol"
        else:
            cause = (
                "check the gradient, and that f is smooth, finite and free of noise around the "
                "returned point"
            )
        return Stop(Status.STALLED, f"Stalled at an AGP residual of {y.optimality:.2e}: {cause}.")

    def wrong_gradient(self, y: Iterate, v: Array | None = None) -> Stop | None:
        """Test the gradient at `y` along `v`, or along a random tangent."""
        if v is None and (flaw := y.site.flaw()):
            return wrong_jacobian(flaw)
        if self._problem.objective.source == "differences":
            return None
        scale = max(y.gradient_norm, self.curvature * y.site.unit) / math.sqrt(y.site.layout.size)
        floor = 1e-6 * scale + self._problem.blur(y)
        if v is None:
            v = _probes.random_tangent(y.site)
            if self._steps:
                floor += self._options.gtol or min(y.size, self._options.tol * self._first)
        found = _probes.contradict(self._problem, y, v, self.curvature, floor)
        return found.stop("The gradient", self._problem.objective.is_traced) if found else None

    def wrong_manifold(self, y: Iterate) -> Stop | None:
        """Test that the problem is one on subspaces, if the manifold takes it to be."""
        if (change := _probes.basis_dependence(self._problem, y, self.curvature)) is None:
            return None
        return Stop(
            Status.BAD_GRADIENT,
            f"The problem depends on the basis: another basis of the same subspace changes its "
            f"value by {change:.3g}, and {y.site.description()} never tries one. Use Stiefel, or "
            "its complex or generalized form, in place of Grassmann.",
        )

    def _is_near(self, y: Iterate, tol: float, size: float) -> bool:
        """Whether residual / curvature, the distance left to go, is small."""
        limit = 10 * tol * min(self._curvatures, default=0.0) * size
        return y.optimality < limit and y.optimality < limit / y.x_scale  # the scale costs a pass

    def _at_rounding(self, y: Iterate) -> bool:
        unexplained = (y.optimality - self._problem.blur(y)) / _ROUNDINGS - EPS * y.gradient_norm
        if unexplained <= 0:
            return True
        # The norms overstate the rounding of a badly scaled problem, so they only say when to
        # measure it. A measurement serves until they have changed.
        estimate = EPS * self.curvature * y.x_norm
        if unexplained > 10 * estimate:
            return False
        if self._rounding is None or not 0.1 < self._rounding[0] / estimate < 10:
            self._rounding = estimate, _probes.gradient_rounding(self._problem, y)
        return unexplained <= self._rounding[1]
