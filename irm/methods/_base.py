"""What the methods have in common: an iterate, its stopping test, and the making of a result."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from irm import _probes
from irm._iterate import Iterate, Secant
from irm._objective import Evaluation
from irm._options import Options
from irm._problem import Problem
from irm._result import INTERRUPTION, NOT_YET_FEASIBLE, Progress, Result, Status, Stop
from irm._stopping import Stopping
from manifolds._arrays import dot, norm
from manifolds._deadline import Watch


class Descent(ABC):
    """A subclass writes `step` and `record`, and keeps `y` and `best` up to date."""

    saved: tuple[str, ...] = ("problem", "direction", "stopping", "y", "best")
    #: Whether the start is restored before the first iteration.
    starts_feasible = True
    #: What is wrong with the gradient at the start.
    flaw: Stop | None = None

    def __init__(self, problem: Problem, options: Options, direction: Any, start: Iterate) -> None:
        self.problem, self.options, self.direction = problem, options, direction
        self.stopping = Stopping(problem, options, start)
        self.y = self.best = start

    @abstractmethod
    def step(self) -> Stop | None: ...

    @abstractmethod
    def record(self) -> dict[str, float]: ...

    def _probe(self) -> Secant | None:
        """Measure the curvature at the start, and with it check the gradient."""
        y = self.y
        if (secant := _probes.short_secant(self.problem, y, y.residual)) is None:
            return None
        self.stopping.observe(secant)
        self.stopping.examine_start(secant)
        if self.options.verify and not _probes.fits_trapezoid(self.problem, secant):
            self.flaw = self.stopping.wrong_gradient(y, y.residual / -y.size)
        if self.options.verify and not self.flaw:
            self.flaw = self.stopping.wrong_manifold(y)
        return secant

    def verdict(self) -> Stop | None:
        if self.flaw:
            return self.flaw
        reason = self.stopping.reason_to_accept(self.y)
        if reason and ((polished := self._polish(self.y)) is not self.y or polished.extrapolated):
            self._adopt(polished)
            reason = None if polished.extrapolated else self.stopping.reason_to_accept(polished)
        if reason:
            residual = self.y.optimality
            return Stop(Status.CONVERGED, f"Converged: the AGP residual {residual:.2e} {reason}.")
        return self.stopping.dead_end(self.y)

    def _adopt(self, y: Iterate) -> None:
        """Go on from `y`, which no step has led to."""
        self.y = y

    def _polish(self, y: Iterate) -> Iterate:
        """`y` restored all the way, and evaluated there."""
        site = self.problem.restoration.reduce(y.site)[0]
        if y.extrapolated or (site is not y.site and not np.array_equal(site.x, y.site.x)):
            return self.problem.visit(site) or y
        return y if site is y.site else dataclasses.replace(y, site=site)

    def _polish_in_time(self, y: Iterate) -> Iterate:
        """`y` polished, or else restored as far as the time allows and with its value alone."""
        with Watch.following(self.options.deadline.with_a_moment_left(), y.site) as watch:
            return self._polish(y)
        site = watch.nearest or y.site
        if np.array_equal(site.x, y.site.x) and not y.extrapolated:
            return y
        f = self.problem.objective.evaluate(site).f
        return dataclasses.replace(y, site=site, f=f, optimality=np.nan, extrapolated=False)

    def _salvage(self, y: Iterate) -> Iterate:
        """`y` polished after Ctrl-C. After another, its f is had to first order instead."""
        try:
            return self._polish(y)
        except KeyboardInterrupt:
            site = self.problem.restoration.reduce(y.site)[0]
        f = y.f + dot(y.gradient, site.x - y.site.x)
        return self.problem.differentiate(Evaluation(site, f, extrapolated=y.gradient)) or y

    def disagreement(self, state: Any) -> str | None:
        y, saved, problem = self.y, state["y"], self.problem
        noise = max(problem.noise(y), state["problem"]["observed_noise"])
        if self._has_value(saved) and not abs(y.f - saved["f"]) <= 1e3 * noise:
            return f"at its point f is {y.f:.15g} here and was {saved['f']:.15g} there"
        if self.starts_feasible and y.site.at(y.site.x).violation() > max(
            self.options.ctol, 10 * saved["site"]["infeasibility"]
        ):
            return "its point is not feasible here"
        scale = min(state["stopping"]["first"], self.stopping.curvature * y.extent)
        slack = 1e-6 * (y.gradient_norm + scale) + 100 * problem.blur(y)
        slack += 0.05 * y.size * saved["extrapolated"]
        if not norm(y.gradient - saved["gradient"]) / y.stretch <= slack:
            return "the gradient differs at its point"
        if not self._same_set(saved, slack):
            return "the feasible set differs at its point"
        return None

    def _has_value(self, saved: Any) -> bool:
        return True

    def _same_set(self, saved: Any, slack: float) -> bool:
        return bool(abs(self.y.size - saved["size"]) <= slack)

    def progress(self, nit: int) -> Progress:
        y, objective = self.y, self.problem.objective
        return Progress(
            x=self.problem.point(y),
            fun=self.problem.value(y),
            nit=nit,
            nfev=objective.nfev,
            njev=objective.njev,
            optimality=y.optimality,
            constr_violation=y.site.infeasibility,
        )

    def _untraced(self, y: Iterate, stop: Stop) -> tuple[Iterate, Stop]:
        """`y` with the value of a plain call, and the verdict if tracing gave another."""
        f, agrees = self.problem.objective.plain_value(y.site, y.f, self.problem.noise(y))
        if not agrees:
            stop = Stop(
                Status.BAD_GRADIENT,
                f"The gradient is that of another function: traced by autograd, fun gives "
                f"{y.f:.9g} in place of {f:.9g}. Pass a gradient, or jac='3-point'.",
            )
        return y if f == y.f else dataclasses.replace(y, f=f), stop

    def conclude(self, stop: Stop, nit: int, history: "np.recarray") -> Result:
        problem, ctol = self.problem, self.options.ctol
        y = self.y if stop.status in (Status.CONVERGED, Status.STALLED) else self.best
        if stop.status is not Status.INFEASIBLE:
            y = self._salvage(y) if stop is INTERRUPTION else self._polish_in_time(y)
        suspect = (Status.CONVERGED, Status.STALLED, Status.MAX_ITERATIONS)
        if self.options.verify and stop.status in suspect:
            stop = self.stopping.wrong_manifold(y) or self.stopping.wrong_gradient(y) or stop
        if stop is not INTERRUPTION:
            y, stop = self._untraced(y, stop)
        violation = y.site.violation()
        if stop.status is Status.CONVERGED and not violation <= ctol:
            stop = Stop(
                Status.INFEASIBLE,
                f"The point is infeasible: restoration stops at a violation of {violation:.2e}, "
                f"above ctol = {ctol:.2g}.",
            )
        objective, message = problem.objective, f"{stop.message} {problem.remark(y)}".strip()
        if violation > ctol and stop.status is Status.MAX_TIME:
            message += NOT_YET_FEASIBLE
        if objective.source == "differences":
            reason = objective.fallback_reason
            message += " The gradient is by finite differences"
            message += f", as autograd cannot trace fun ({reason})." if reason else "."
        problem.reported = y
        return Result(
            x=problem.point(y),
            fun=problem.value(y),
            status=stop.status,
            message=message,
            nit=nit,
            nfev=objective.nfev,
            njev=objective.njev,
            optimality=y.optimality,
            constr_violation=violation,
            multipliers=problem.multipliers(y),
            history=history,
        )
