"""The inexact Newton method of section 4 of Dai, "On the nonmonotone line search"."""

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
from manifolds._engine import Site

#: δ of (4).
_DELTA = 1e-3


class Newton(Descent[Iterate, Direction[Iterate]]):
    """The line search (4), (5) with σ = ½, on a problem without constraints."""

    saved = keys(
        Descent.saved, safeguard="safeguard", memory="memory", t="t", reference="reference"
    )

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
        search = LineSearch(self.problem, y, curvature, self._attempt)
        self.reference = y.f + allowance_of(rule, self.memory)
        d, slope = self.safeguard.direction(y, self.direction, curvature)
        if (accepted := search.along(d, slope)) is None:
            d, slope = self.safeguard.steepest(y, curvature)
            accepted = search.along(d, slope)
        if accepted is None:
            return self.stopping.stall.explain(y)

        self.t, self.y = accepted
        self.memory = rule.advance(self.memory, self.y.f - y.f)
        secant = self.problem.measure.secant(y, self.y, self.t, slope)
        self.stopping.observe(secant)
        self.safeguard.observe(secant)
        if self.y.f <= self.best.f + search.noise:
            self.best = self.y
        return None

    def _step_off(self, secant: Secant[Iterate], is_saddle: bool) -> None:
        self.y, self.t, self.reference = secant.new, secant.t, secant.old.f
        self.safeguard, self.memory = Safeguard(self.y), self.options.rule.start()

    def _attempt(
        self, site: Site, t: float, slope: float, noise: float
    ) -> tuple[tuple[float, Iterate] | None, float]:
        seen = self.problem.objective.evaluate(site, differentiate=True)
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
            "nfev": self.problem.objective.nfev,
        }
