"""Table 3.1 of Patriksson's nonmonotone cost approximation algorithm, for T = f + u."""

# Otherwise each step would evaluate the annotations of its inner functions.
from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from irm._directions.spectral import Spectral
from irm._io.keys import keys
from irm._methods.descent import Descent
from irm._methods.line_search import LineSearch
from irm._model.iterate import Secant
from irm._model.objective import Evaluation
from irm._model.problem import Problem
from irm._nonsmooth.inclusion import Subproblem
from irm._nonsmooth.measure import CompositeIterate
from irm._nonsmooth.term import ConvexTerm
from irm._options import Options
from irm._result import Stop
from irm.approximations import Approximation, FrankWolfe, ProximalGradient, QuasiNewton
from irm.rules import allowance_of
from manifolds._engine import Site
from manifolds._numerics.arrays import EPS, Array, dot, flatten, norm

#: γ: the factor by which each unchecked step shrinks the bound Δ on the next.
_GAMMA = 0.99
#: The pairs that a quasi-Newton approximation is made of.
_PAIRS = 20


class Approximating:
    """A cost approximation for the convex `term`, with the N steps between control points."""

    saved = keys("spectral", "pairs", "iteration")

    def __init__(self, term: ConvexTerm, approximation: Approximation, unit_steps: int) -> None:
        self.term, self.approximation, self.unit_steps = term, approximation, unit_steps
        self.name = f"{type(approximation).__name__} with unit_steps={unit_steps}"
        self.spectral, self.iteration = Spectral(None), 0
        self.pairs: deque[tuple[Array, Array]] = deque(
            maxlen=_PAIRS * isinstance(approximation, QuasiNewton)
        )

    def observe(self, secant: Secant[CompositeIterate]) -> None:
        self.iteration += 1
        if secant.convex and self.pairs.maxlen:
            self.pairs.append(
                (flatten(secant.s) / secant.length, flatten(secant.y) / secant.length)
            )
        # Entries that u holds in place say nothing of the curvature that the steps meet.
        change = np.where(secant.s != 0, secant.y, 0)
        self.spectral.observe(
            Secant(secant.old, secant.new, secant.s, change, secant.t, secant.slope)
        )


class CostApproximation(Descent[CompositeIterate, Approximating]):
    saved = keys(Descent.saved, "checked", "plan", "since", "bound", "memory", "t", "first")

    def __init__(
        self,
        problem: Problem[CompositeIterate],
        options: Options,
        direction: Approximating,
        start: CompositeIterate,
    ) -> None:
        super().__init__(problem, options, direction, start)
        #: x^ℓ, the end and slope of the direction there, and t − ℓ.
        self.checked, self.since = start, 0
        self.plan: tuple[Array, float] | None = None
        self.memory, self.t = options.rule.start(), 0.0
        self.bound, self.first = math.nan, start.size
        # Frank–Wolfe's steps are far too long, so its line search must demand a large decrease.
        self.alpha = 0.3 if isinstance(direction.approximation, FrankWolfe) else 1e-4
        if secant := self._probe():
            self.direction.observe(secant)

    def _iterate(self) -> Stop | None:
        # Step 1.
        y, unit_steps = self.y, self.direction.unit_steps
        end, slope = self._direction(y)
        length = norm(end - y.site.x)
        self.bound = 10 * max(length, y.extent) if math.isnan(self.bound) else self.bound
        is_short = unit_steps > 0 and 0 < length <= self.bound

        # Step 3: T is checked at a control point, and before a line search.
        if self.since and (self.since >= unit_steps or not is_short) and not self._check():
            return self._go_back()
        self.plan = self.plan if self.since else (end, slope)
        if not is_short:
            return self._search(end, slope)
        if (new := self._unchecked(y.site.at(end))) is None:
            return self._go_back()
        self.since, self.bound = self.since + 1, _GAMMA * self.bound
        self._move(new, 1.0, slope)
        return None

    def _step_off(self, secant: Secant[CompositeIterate], is_saddle: bool) -> None:
        self._confirm(secant.new)
        self.t, self.first = secant.t, self.stopping.experience.first
        self.direction.observe(secant)

    def _direction(self, y: CompositeIterate) -> tuple[Array, float]:
        """y^t and the slope of Rule A′; the proximal gradient's if that is no descent."""
        problem, term, x = self.problem, self.direction.term, y.site.x
        step = self.direction.spectral.step_length(y)
        forcing = min(0.01, y.size / self.first) if self.first else 0.01
        sub = Subproblem(
            x,
            y.gradient,
            lambda z: problem.gradient_of(y.site.at(z)),
            term.regularizer,
            term.prox,
            step,
            max(forcing, 1e-4),
            self.direction.iteration,
            self.direction.pairs,
        )
        end, slope = self.direction.approximation._solve(sub)
        if isinstance(self.direction.approximation, ProximalGradient):
            return end, slope
        change = dot(y.gradient, end - x) + term.value(end) - y.u
        rounding = 8 * EPS * (abs(y.u) + y.gradient_norm * y.x_norm)
        if change <= rounding and not np.array_equal(end, x):
            return end, min(max(slope, change), 0.0)  # an inexact y may not earn the full slope
        return sub.proximal_step(step)

    def _unchecked(self, site: Site) -> CompositeIterate | None:
        if not self.problem.gateway.has_jac:  # f comes with its gradient
            return self.problem.visit(site)
        gradient = self.problem.gradient_of(site)
        return self.problem.differentiate(Evaluation(site, self.y.f, extrapolated=gradient))

    def _polish(self, y: CompositeIterate) -> CompositeIterate:
        if y.extrapolated and not math.isnan(f := self.problem.objective.evaluate(y.site).f):
            y = replace(y, f=f, extrapolated=False)
        return y

    def _rise(self, f: float, u: float) -> float:
        """T less its value at x^ℓ."""
        return float((f - self.checked.f) + (u - self.checked.u))

    def _check(self) -> bool:
        """Whether T < W at the current point, which then becomes x^ℓ."""
        y = self.y = self._polish(self.y)
        allowance = allowance_of(self.options.rule, self.memory) + self.problem.noise(self.checked)
        if y.extrapolated or not self._rise(y.f, y.u) < allowance:
            return False
        self._confirm(y)
        return True

    def _confirm(self, y: CompositeIterate) -> None:
        self.memory = self.options.rule.advance(self.memory, self._rise(y.f, y.u))
        self.checked, self.since, self.plan = y, 0, None
        if y.f + y.u <= self.best.f + self.best.u + self.problem.noise(y):
            self.best = y

    def _go_back(self) -> Stop | None:
        assert self.plan is not None
        self.y, self.since = self.checked, 0
        return self._search(*self.plan)

    def _search(self, end: Array, slope: float) -> Stop | None:
        """Step 4, from x^ℓ. With the monotone rule (3.2) is Rule A′."""
        problem, term, y = self.problem, self.direction.term, self.y

        def attempt(t: float, noise: float) -> tuple[tuple[float, CompositeIterate] | None, float]:
            x, u = term.admitted(y.site.x + t * (end - y.site.x) if t < 1 else end)
            if np.array_equal(x, y.site.x):
                return None, y.f
            seen = problem.objective.evaluate(y.site.at(x), differentiate=True)
            allowed = allowance_of(self.options.rule, self.memory, t) + self.alpha * t * slope
            passes = self._rise(seen.f, u) <= allowed + noise  # (3.2)
            new = problem.differentiate(seen) if passes else None
            return None if new is None else (t, new), seen.f

        search = LineSearch(problem, y, self.stopping.experience.curvature)
        if (accepted := search.along(attempt, slope)) is None:
            return self.stopping.stall.explain(y)
        self._confirm(accepted[1])
        self._move(accepted[1], accepted[0], slope)
        return None

    def _move(self, new: CompositeIterate, t: float, slope: float) -> None:
        secant = self.problem.measure.secant(self.y, new, t, slope)
        self.y, self.t = new, t
        self.stopping.observe(secant)
        self.direction.observe(secant)

    def verdict(self) -> Stop | None:
        if self.since and (self.options.callback or self.options.verbose):
            self.y = self._polish(self.y)  # evaluate f, which the callback or the table shows
        if self.since and self.stopping.convergence.reason_to_accept(self.y) and not self._check():
            self.since = self.direction.unit_steps  # the next step goes back
            return self.stopping.stall.dead_end(self.checked)
        return super().verdict()

    def _has_value(self, saved: Any) -> bool:
        return not saved.get("extrapolated", False)

    def _same_set(self, saved: Any, slack: float) -> bool:
        """Two regularizers may agree in their value at a point, and differ in their slopes."""
        return math.isclose(self.y.u, saved["u"], rel_tol=1e-12) and super()._same_set(saved, slack)

    def record(self) -> dict[str, float]:
        allowance = allowance_of(self.options.rule, self.memory)
        return {
            "fun": self.problem.reporter.value(self.y),
            "reference": self.checked.f + self.checked.u + allowance,
            "step": self.t,
            "optimality": self.y.optimality,
            "nfev": self.problem.gateway.nfev,
        }
