"""The inexact Newton method of section 4 of Dai, "On the nonmonotone line search"."""

from functools import partial

from irm._directions.base import Direction
from irm._io.keys import keys
from irm._methods.descent import Descent
from irm._methods.line_search import LineSearch
from irm._methods.safeguard import Safeguard
from irm._model.iterate import Iterate, Secant
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Stop
from irm.rules import allowance_of
from manifolds._numerics.arrays import Array

#: δ of (4).
_DELTA = 1e-3


class NewtonMethod(Descent[Iterate, Direction[Iterate]]):
    """The line search (4), (5) with σ = ½, on a problem without constraints."""

    saved = keys(Descent.saved, "safeguard", "memory", "t", "reference")

    def __init__(
        self,
        problem: Problem[Iterate],
        options: Options,
        direction: Direction[Iterate],
        start: Iterate,
    ) -> None:
        super().__init__(problem, options, direction, start)
        self.safeguard, self.memory = Safeguard(start), options.rule.start()
        self.t, self.reference = 0.0, start.f
        self._probe()

    def _iterate(self) -> Stop | None:
        y, rule, curvature = self.y, self.options.rule, self.stopping.experience.curvature
        search = LineSearch(self.problem, y, curvature)
        self.reference = y.f + allowance_of(rule, self.memory)
        d, slope = self.safeguard.direction(y, self.direction, curvature)
        if (accepted := search.along(partial(self._attempt, d, slope), slope)) is None:
            d, slope = self.safeguard.steepest(y, curvature)
            accepted = search.along(partial(self._attempt, d, slope), slope)
        if accepted is None:
            return self.stopping.stall.explain(y)

        self.t, new = accepted
        self.memory = rule.advance(self.memory, new.f - y.f)
        secant = self.problem.measure.secant(y, new, self.t, slope)
        self.stopping.observe(secant)
        self.safeguard.observe(secant)
        return self._arrive(new, search.noise)

    def _step_off(self, secant: Secant[Iterate], is_saddle: bool) -> None:
        self.t, self.reference = secant.t, secant.old.f
        self.safeguard, self.memory = Safeguard(secant.new), self.options.rule.start()

    def _attempt(
        self, d: Array, slope: float, t: float, noise: float
    ) -> tuple[tuple[float, Iterate] | None, float]:
        seen = self.problem.objective.evaluate(self.y.site.move(t * d), differentiate=True)
        allowance = allowance_of(self.options.rule, self.memory, t)
        passes = seen.f - noise - _DELTA * t * slope - self.y.f <= allowance  # (4)
        new = self.problem.differentiate(seen) if passes else None
        return None if new is None else (t, new), seen.f

    def record(self) -> dict[str, float]:
        return {
            "fun": self.y.f,
            "reference": self.reference,
            "step": self.t,
            "optimality": self.y.optimality,
            "nfev": self.problem.gateway.nfev,
        }
