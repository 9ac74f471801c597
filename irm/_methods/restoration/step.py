"""Algorithm 1 of Francisco, Gonçalves, Bazán and Paredes, "Non-monotone inexact restoration
method for nonlinear programming". docs/method.md lists each departure from it."""

# Otherwise each step would evaluate the annotations of its inner functions.
from __future__ import annotations

from typing import Generic

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._methods.line_search import LineSearch
from irm._methods.restoration.merit import Merit, Value, value_of
from irm._methods.restoration.trials import Accepted, Attempt, Verdict, choose_trials, contraction
from irm._methods.safeguard import Safeguard
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._stopping.questions import Stopping
from manifolds._numerics.arrays import Array

#: The fall of the residual after which the merit is scaled anew and forgets its past.
_RENEWAL = 1e-8
#: With `theta_restart`, θ may rise again once in so many iterations.
_RESTART_PERIOD = 10
#: In the merit, f counts in units of this share of the residual.
_SCALE = 100


class RestorationStep(Generic[Y]):
    """The step from one restored point to the next, with what it remembers of the earlier ones."""

    #: The values at x_k, the trial point that was restored to the present iterate.
    x: Value
    merit: Merit
    saved = keys("_safeguard", "_trials", "merit", "x", "k", "t", "reference")

    def __init__(
        self,
        problem: Problem[Y],
        options: Options,
        direction: Direction[Y],
        stopping: Stopping[Y],
        start: Y,
    ) -> None:
        self._problem, self._options, self._direction = problem, options, direction
        self._stopping = stopping
        self._safeguard, self._trials = (
            Safeguard(start),
            choose_trials(problem, options, start.site),
        )
        self.k, self.t, self.reference = 0, 0.0, start.f
        #: The error of f that the last step has allowed for.
        self.noise = 0.0
        self.renew(start)

    def take(self, y: Y) -> Y | None:
        """Steps 2 to 5, and Step 1 of the next iteration, which may still veto a trial."""
        if y.size < _RENEWAL * self._safeguard.unit:
            self.renew(y)
        x, at_y, merit = self.x, value_of(y, self._problem.restoration), self.merit
        curvature = self._stopping.experience.curvature
        search = LineSearch(self._problem, y, curvature)

        def along(d: Array, slope: float) -> Accepted[Y] | None:
            def attempt(t: float, noise: float) -> Verdict[Y]:
                tests = Attempt(merit, x, at_y, y, curvature, t, slope, noise)
                return self._trials.attempt(y.site.move(d if t == 1 else t * d), tests)

            return search.along(attempt, slope)

        # Step 2: halve θ until (11) holds.
        restart = self._options.theta_restart and self.k % _RESTART_PERIOD == 0
        merit.update_penalty(x, at_y, search.noise, restart)
        self.reference = merit.reference(x)

        # Steps 3 and 4: a direction with (26) and (27), and a step length with (14) and (25).
        d, slope = self._safeguard.direction(y, self._direction, curvature)
        if (accepted := along(d, slope)) is None:
            self._direction.forget()
            self._trials.distrust()
            d, slope = self._safeguard.steepest(y, curvature)
            if (accepted := along(d, slope)) is None:
                return None

        # Step 5: (15) and (16).
        self.t, self.x, new = accepted
        merit.advance(x, self.x)
        self.k, self.noise = self.k + 1, search.noise
        secant = self._problem.measure.secant(y, new, self.t, slope)
        for learner in (self._direction, self._stopping, self._safeguard):
            learner.observe(secant)
        return new

    def follow(self, secant: Secant[Y], is_saddle: bool) -> None:
        """Count a step that was found in another way, and that lowers f."""
        self.adopt(secant.new)
        self.k, self.t, self.reference = self.k + 1, secant.t, max(self.reference, secant.old.f)
        if is_saddle:  # the residual there was no unit for the merit
            self.renew(secant.new)
            self._direction.forget()
        for learner in (self._direction, self._safeguard):
            learner.observe(secant)

    def skip(self) -> None:
        """Count a full step of another method, which nothing is learnt from."""
        self.k, self.t = self.k + 1, 1.0

    def adopt(self, y: Y) -> None:
        """Go on from `y`, which no step has led to."""
        value = value_of(y, self._problem.restoration)
        self.merit.advance(self.x, value)
        self.x = value

    def renew(self, y: Y) -> None:
        """Start the merit afresh at `y`, in units of the residual there."""
        rule, unit = self._options.rule, self._safeguard.rescale(y)
        self.x = value_of(y, self._problem.restoration)
        self.merit = Merit(rule, rule.start(), y.f, unit / _SCALE, contraction(y.site))

    def record(self, y: Y) -> dict[str, float]:
        return {
            "fun": self._problem.reporter.value(y),
            "infeasibility": self.x.h,
            "theta": self.merit.theta,
            "merit": self.merit.in_units_of_f(self.x),
            "reference": self.reference,
            "step": self.t,
            "optimality": y.optimality,
            "nfev": self._problem.gateway.nfev,
        }
