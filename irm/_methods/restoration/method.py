"""Algorithm 1 of Francisco, Gonçalves, Bazán and Paredes, "Non-monotone inexact restoration
method for nonlinear programming". docs/method.md lists each departure from it."""

from functools import partial

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._methods.descent import Descent
from irm._methods.line_search import LineSearch
from irm._methods.restoration.merit import Merit, Value, value_of
from irm._methods.restoration.trials import Step, choose_trials, contraction
from irm._methods.safeguard import Safeguard
from irm._model.iterate import Secant, Y
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Stop

#: The fall of the residual after which the merit is scaled anew and forgets its past.
_RENEWAL = 1e-8
#: With `theta_restart`, θ may rise again once in so many iterations.
_RESTART_PERIOD = 10
#: In the merit, f counts in units of this share of the residual.
_SCALE = 100


class InexactRestoration(Descent[Y, Direction[Y]]):
    #: The values at x_k, the trial point that was restored to `y`.
    x: Value
    merit: Merit
    saved = keys(
        Descent.saved,
        safeguard="safeguard",
        trials="trials",
        merit="merit",
        x="x",
        k="k",
        t="t",
        reference="reference",
    )

    def __init__(
        self, problem: Problem[Y], options: Options, direction: Direction[Y], start: Y
    ) -> None:
        super().__init__(problem, options, direction, start)
        self.safeguard = Safeguard(start)
        self.trials = choose_trials(problem, options, start.site)
        self.k, self.t, self.reference = 0, 0.0, start.f
        self._renew()
        if secant := self._probe():
            direction.observe(secant)

    def _iterate(self) -> Stop | None:
        """Steps 2 to 5, and Step 1 of the next iteration, which may still veto a trial."""
        if self.y.size < _RENEWAL * self.safeguard.unit:
            self._renew()
        x, y, merit, curvature = self.x, self.y, self.merit, self.stopping.experience.curvature
        step = Step(merit, x, value_of(y, self.problem.restoration), y, curvature)
        search = LineSearch(self.problem, y, curvature, partial(self.trials.attempt, step))

        # Step 2: halve θ until (11) holds.
        restart = self.options.theta_restart and self.k % _RESTART_PERIOD == 0
        merit.update_penalty(x, step.at_y, search.noise, restart)
        self.reference = merit.reference(x)

        # Steps 3 and 4: a direction with (26) and (27), and a step length with (14) and (25).
        d, slope = self.safeguard.direction(y, self.direction, curvature)
        if (accepted := search.along(d, slope)) is None:
            self.direction.forget()
            self.trials.distrust()
            d, slope = self.safeguard.steepest(y, curvature)
            accepted = search.along(d, slope)
        if accepted is None:
            return self.stopping.stall.explain(y)

        # Step 5: (15) and (16).
        self.t, self.x, self.y = accepted
        merit.advance(x, self.x)
        self.k += 1
        secant = self.problem.measure.secant(y, self.y, self.t, slope)
        for learner in (self.direction, self.stopping, self.safeguard):
            learner.observe(secant)
        if self.y.f <= self.best.f + search.noise:
            self.best = self.y
        return None

    def _step_off(self, secant: Secant[Y], is_saddle: bool) -> None:
        self._adopt(secant.new)
        self.k, self.t, self.reference = self.k + 1, secant.t, max(self.reference, secant.old.f)
        if is_saddle:  # the residual there was no unit for the merit
            self._renew()
            self.direction.forget()
        for learner in (self.direction, self.safeguard):
            learner.observe(secant)

    def _renew(self) -> None:
        """Start the merit afresh at y, in units of the residual there."""
        y, rule = self.y, self.options.rule
        unit = self.safeguard.unit = y.size or 1.0
        self.x = value_of(y, self.problem.restoration)
        self.merit = Merit(rule, rule.start(), y.f, unit / _SCALE, contraction(y.site))

    def _adopt(self, y: Y) -> None:
        value = value_of(y, self.problem.restoration)
        self.merit.advance(self.x, value)
        self.x, self.y = value, y

    def record(self) -> dict[str, float]:
        return {
            "fun": self.problem.reporter.value(self.y),
            "infeasibility": self.x.h,
            "theta": self.merit.theta,
            "merit": self.merit.in_units_of_f(self.x),
            "reference": self.reference,
            "step": self.t,
            "optimality": self.y.optimality,
            "nfev": self.problem.objective.nfev,
        }
