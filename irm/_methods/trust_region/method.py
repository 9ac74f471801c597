"""Algorithm 2.1 of Zhang, "A nonmonotone trust region algorithm for nonlinear optimization
subject to general constraints". docs/other-methods.md lists each departure from it."""

import math
from collections import deque
from typing import Any, cast

import numpy as np

from irm._constraints.measure import ConstrainedIterate
from irm._constraints.site import CutSite
from irm._io.keys import keys
from irm._methods.descent import Descent
from irm._methods.trust_region.penalty import ModelStep, PenaltyModel
from irm._model.iterate import Secant
from irm._model.objective import Evaluation
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Status, Stop
from manifolds._numerics.arrays import EPS, Array, flatten, largest, unflatten

#: η: the least ratio of actual to predicted decrease that is accepted.
_ETA = 0.1
_MAX_TRIALS = 200
#: The iterations that the violation may take to halve before a restoration is tried.
_PATIENCE = 30


class TrustRegion(Descent[ConstrainedIterate, PenaltyModel]):
    saved = keys(
        Descent.saved, "k", "radius", "delta", "window", "past", "reference", "least", "idle"
    )

    def __init__(
        self,
        problem: Problem[ConstrainedIterate],
        options: Options,
        direction: PenaltyModel,
        start: ConstrainedIterate,
    ) -> None:
        super().__init__(problem, options, direction, start)
        self.direction.begin(start)
        self.k, self.radius, self.delta = 0, 10.0 if direction.printed else 1.0, 0.01
        #: M, m(k), and f and the constraints' excess at earlier points, the latest first.
        self.size, self.window = getattr(options.rule, "window", 0), 0
        self.past: deque[tuple[float, Array]] = deque(maxlen=2 * self.size)
        self.reference = start.f
        #: The violation when it last halved, and the iterations since.
        self.least, self.idle = math.inf, 0
        if start.site.infeasibility <= options.ctol:
            self._probe()
        else:
            self.stopping.experience.widen(start.gradient_norm)

    def _iterate(self) -> Stop | None:
        y, site, model, size = self.y, self.y.site, self.direction, self.size
        if not model.printed and self.k & (self.k - 1) == 0:
            model.rescale(y)
        if self.idle >= (500 if model.printed else _PATIENCE):
            return self._stuck()
        violation, ceiling, seen = model.violation(site.excess), 1e12 * model.sigma, None
        for _ in range(_MAX_TRIALS):
            if self.radius < 1e-3 * EPS or model.sigma > ceiling:
                break
            # Steps 1 and 2.
            if (trial := model.steered(y, self.radius, violation)) is None:
                self.radius /= 4
                continue
            demanded = model.sigma * self.delta * min(self.radius, violation)
            if trial.predicted < demanded and not self._is_feasible(y):  # (2.7), (2.8)
                model.double_penalty()
                self.delta /= 4
                continue

            # Step 3.
            seen, window = self._evaluate(trial, violation, seen), min(self.window + 1, size)
            ratio = self._ratio(trial, seen, window)  # (2.9)
            if ratio >= _ETA and (new := self.problem.differentiate(seen)):
                self._accept(trial, new, window, ratio)
                return None
            length = largest(trial.d / model.sizes)
            self.radius = (self.radius if model.printed else min(self.radius, length)) / 4
            size = 2 * self.size if ratio < 0 else size
        return self._stuck()

    def _step_off(self, secant: Secant[ConstrainedIterate], is_saddle: bool) -> None:
        self.k, self.reference = self.k + 1, self._merit()
        self._adopt(secant.new)
        self.past.clear()
        if is_saddle:
            self.direction.begin(self.y)
            self.radius = largest(flatten(secant.s) / self.direction.sizes)

    def _is_feasible(self, y: ConstrainedIterate) -> bool:
        return y.site.infeasibility <= self.options.ctol

    def _evaluate(self, trial: ModelStep, violation: float, last: Evaluation | None) -> Evaluation:
        """f at the end of the step, after a second-order correction if the penalty needs one."""
        site, model = self.y.site, self.direction
        end = site.shifted(unflatten(trial.d, site.x))
        reached = model.violation(end.excess)
        if (
            not model.printed
            and trial.predicted < 2 * model.sigma * (reached - trial.violation) < math.inf
        ):
            values = end.values - self.y.linearization.jacobian @ trial.d
            corrected = model.corrected(self.y, values, self.radius)
            other = site.shifted(unflatten(corrected, site.x)) if corrected is not None else end
            if model.violation(other.excess) < reached / 2:
                end, reached = other, model.violation(other.excess)
        # Far from the feasible set the penalty function may be unbounded below.
        if not reached < (math.inf if model.printed else max(2 * violation, 1.0)):
            return Evaluation(end, math.nan)
        if last is not None and np.array_equal(last.site.x, end.x):
            return last
        return self.problem.objective.evaluate(end, differentiate=True)

    def _ratio(self, trial: ModelStep, seen: Evaluation, window: int) -> float:
        """ρ from differences with the current point, with an allowance for rounding."""
        y, site, model = self.y, self.y.site, self.direction

        def height(f: float, excess: Array) -> float:
            return f - y.f + model.sigma * (model.violation(excess) - model.violation(site.excess))

        allowance = max([0.0, *(height(*point) for point in list(self.past)[:window])])
        self.reference = self._merit() + allowance
        noise = self.problem.noise(y) + 2 * model.sigma * model.violation(y.linearization.rounding)
        actual = allowance - height(seen.f, cast(CutSite, seen.site).excess) + noise
        return actual / max(trial.predicted, noise, 1e-300) if math.isfinite(actual) else -math.inf

    def _accept(self, trial: ModelStep, new: ConstrainedIterate, window: int, ratio: float) -> None:
        old, model = self.y, self.direction
        secant = self.problem.measure.secant(old, new, 1.0, -trial.predicted)
        if secant.length > 0:
            change = trial.multipliers.change(old, new)
            model.update(flatten(secant.s) / secant.length, flatten(change) / secant.length)
        self.stopping.observe(secant)
        growth = 2.0 if ratio >= 0.9 else 1.5 if ratio >= 0.5 else 1.0  # (2.10)
        cap = 1e30 if model.printed else max(self.radius, 4 * largest(trial.d / model.sizes))
        self.radius = min(growth * self.radius, cap)
        self.past.appendleft((old.f, self.y.site.excess))
        self.k, self.window = self.k + 1, window
        self._adopt(new)

    def _adopt(self, y: ConstrainedIterate) -> None:
        self.y, h, best = y, y.site.infeasibility, self.best
        feasible = self._is_feasible(y)
        self.idle = 0 if feasible or h < self.least / 2 else self.idle + 1
        self.least = self.least if self.idle else math.inf if feasible else h
        if (
            (feasible and y.f <= best.f)
            if self._is_feasible(best)
            else h <= best.site.infeasibility
        ):
            self.best = y

    def _stuck(self) -> Stop | None:
        """No step is acceptable. At an infeasible point a restoration may still find a way."""
        y, model = self.y, self.direction
        if self._is_feasible(y):
            return self.stopping.stall.explain(y)
        if not model.printed or self._is_feasible(self.best):
            restored = self._polish(y)
            if self._is_feasible(restored):
                self._adopt(restored)
                model.begin(restored)
                self.past.clear()
                self.k, self.radius = self.k + 1, 0.1
                return None
            self.best = min(self.best, restored, key=lambda point: point.site.infeasibility)
        if self._is_feasible(self.best):
            self.y = self.best
            return self.stopping.stall.explain(self.y)
        return Stop(
            Status.INFEASIBLE,
            "The problem looks infeasible: the run ends at an infeasible stationary point, with a "
            f"violation of {self.best.site.infeasibility:.2e} > ctol = {self.options.ctol:.2g}.",
        )

    def verdict(self) -> Stop | None:
        if self.flaw or self._is_feasible(self.y):
            return super().verdict()
        stop = self.stopping.stall.dead_end(self.y)
        if stop and stop.status is Status.UNBOUNDED and self._is_feasible(self._polish(self.y)):
            return stop
        self.idle += 500 * bool(stop)
        return None

    def _same_set(self, saved: Any, slack: float) -> bool:
        violation, before = self.y.site.violation(), saved["site"].get("infeasibility", 0.0)
        close = math.isclose(violation, before, rel_tol=1e-6, abs_tol=self.options.ctol)
        return close and super()._same_set(saved, slack)

    def _merit(self) -> float:
        return self.y.f + self.direction.sigma * self.direction.violation(self.y.site.excess)

    def record(self) -> dict[str, float]:
        return {
            "fun": self.y.f,
            "infeasibility": self.y.site.infeasibility,
            "penalty": self.direction.sigma,
            "merit": self._merit(),
            "reference": self.reference,
            "radius": self.radius,
            "optimality": self.y.optimality,
            "nfev": self.problem.gateway.nfev,
        }
