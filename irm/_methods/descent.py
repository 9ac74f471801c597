"""What the methods have in common: an iterate, its stopping test, and the making of a result."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from irm._io.keys import Keys, keys
from irm._model.iterate import Secant, Y
from irm._model.objective import Evaluation
from irm._model.problem import Problem
from irm._options import Options
from irm._result import (
    CUT_SHORT,
    INTERRUPTION,
    RESIDUAL,
    Outcome,
    Progress,
    Result,
    Status,
    Stop,
    not_yet_feasible,
)
from irm._stopping import probes
from irm._stopping.experience import Experience
from irm._stopping.questions import Stopping
from irm._stopping.second_order import Finding
from manifolds._numerics.arrays import dot, norm
from manifolds._numerics.clock import Watch

#: A saved f may be off by so many times its noise, since another machine rounds differently.
SAVED_NOISES = 1e3


class Steering(Protocol):
    """What a method takes its steps from."""

    #: What a checkpoint calls it, and what that stores of it.
    name: str
    saved: Keys


D = TypeVar("D", bound=Steering)


class Descent(ABC, Generic[Y, D]):
    """A subclass writes the abstract methods, and keeps `y` and `best` up to date."""

    saved: Keys = keys("problem", "direction", "stopping", "y", "best")
    #: What is wrong with the gradient at the start.
    flaw: Stop | None = None
    #: What the last verdict found out about the curvature.
    _finding: Finding[Y] | None = None

    def __init__(
        self,
        problem: Problem[Y],
        options: Options,
        direction: D,
        start: Y,
        stopping: Stopping[Y] | None = None,
    ) -> None:
        self.problem, self.options, self.direction = problem, options, direction
        self.stopping = stopping or Stopping(problem, options, Experience(problem, start))
        self.y = self.best = start
        #: The first iterate, until a step is taken. A checkpoint replaces `y`, but not this one.
        self._start: Y | None = start

    def step(self) -> Stop | None:
        """The step that the stopping test has found, or else one of the method's own."""
        finding, self._finding, self._start = self._finding, None, None
        if finding is None or (secant := finding.onward) is None:
            return self._iterate()
        self.stopping.observe(secant)
        if finding.is_saddle:
            self.stopping.experience.widen(
                max(secant.new.optimality, -secant.slope / secant.length)
            )
        self._step_off(secant, finding.is_saddle)
        self.y = secant.new
        if self.problem.measure.merit(self.y) <= self.problem.measure.merit(self.best):
            self.best = self.y
        return None

    @abstractmethod
    def _iterate(self) -> Stop | None: ...

    @abstractmethod
    def _step_off(self, secant: Secant[Y], is_saddle: bool) -> None:
        """Learn of the move to a feasible point with a lower f, which any rule accepts."""

    @abstractmethod
    def record(self) -> dict[str, float]: ...

    def _arrive(self, new: Y | None, noise: float) -> Stop | None:
        """End an iteration at `new`, or explain why it has found no point."""
        if new is None:
            return self.stopping.stall.explain(self.y)
        self.y = new
        if new.f <= self.best.f + noise:
            self.best = new
        return None

    def _probe(self, is_needed: bool = True) -> Secant[Y] | None:
        """Measure the curvature at the start, and with it check the gradient."""
        y = self.y
        if not (is_needed or self.options.verify):
            return None
        if (secant := probes.short_secant(self.problem, y, y.residual)) is None:
            return None
        self.stopping.observe(secant)
        if self.options.verify:
            self.flaw = self.stopping.audit.at_start(secant)
        return secant

    def verdict(self) -> Stop | None:
        if self.flaw:
            return self.flaw
        reason = self._reason_to_accept(self.y)
        if reason and (own := self._unsaved()) and not self._passes_too(own):
            self._adopt(own)
            return None
        if reason and ((polished := self._polish(self.y)) is not self.y or polished.extrapolated):
            self._adopt(polished)
            reason = None if polished.extrapolated else self._reason_to_accept(polished)
        if not reason:
            return self.stopping.stall.dead_end(self.y)
        self._finding = finding = self.stopping.second_order.examine(self.y)
        if not finding.onward and (hidden := self.stopping.audit.hidden_slope(self.y)):
            if isinstance(hidden, Stop):
                return hidden
            self._finding = finding = Finding("", onward=hidden, is_saddle=True)
        if finding.onward:
            return self.stopping.stall.unbounded(self.y)
        residual = f"the {RESIDUAL} {self._accepted().optimality:.2e} {reason}"
        return Stop(Status.CONVERGED, f"Converged: {residual}. {finding.words}".strip())

    def _unsaved(self) -> Y | None:
        """If `y` is from a checkpoint, what this problem's own functions give at its point."""
        return None if self._start is self.y else self._start

    def _passes_too(self, own: Y) -> bool:
        return np.array_equal(own.residual, self.y.residual) or bool(self._reason_to_accept(own))

    def _reason_to_accept(self, y: Y) -> str | None:
        return self.stopping.convergence.reason_to_accept(y)

    def _accepted(self) -> Y:
        """The iterate that the last reason to accept speaks of."""
        return self.y

    def _adopt(self, y: Y) -> None:
        """Go on from `y`, which no step has led to."""
        self.y = y

    def _polish(self, y: Y) -> Y:
        """`y` restored all the way, and evaluated there."""
        site = self.problem.restoration.reduce(y.site)[0]
        if y.extrapolated or (site is not y.site and not np.array_equal(site.x, y.site.x)):
            return self.problem.visit(site) or y
        return y if site is y.site else dataclasses.replace(y, site=site)

    def _polish_in_time(self, y: Y) -> Y:
        """`y` polished, or else restored as far as the time allows and with its value alone."""
        with Watch.following(self.options.deadline.with_a_moment_left(), y.site) as watch:
            return self._polish(y)
        site = watch.nearest or y.site
        if np.array_equal(site.x, y.site.x) and not y.extrapolated:
            return y
        f = self.problem.objective.evaluate(site).f
        return dataclasses.replace(y, site=site, f=f, optimality=np.nan, extrapolated=False)

    def _salvage(self, y: Y) -> Y:
        """`y` polished after Ctrl-C. A second Ctrl-C skips the call, and f is extrapolated."""
        try:
            return self._polish(y)
        except KeyboardInterrupt:
            site = self.problem.restoration.reduce(y.site)[0]
        f = y.f + dot(y.gradient, site.x - y.site.x)
        return self.problem.differentiate(Evaluation(site, f, extrapolated=y.gradient)) or y

    def disagreement(self, state: Any) -> str | None:
        y, saved, problem = self.y, state["y"], self.problem
        noise = max(problem.noise(y), state.get("problem", {}).get("observed_noise", 0.0))
        if self._has_value(saved) and not abs(y.f - saved["f"]) <= SAVED_NOISES * noise:
            return f"at its point f is {y.f:.15g} here and was {saved['f']:.15g} there"
        if self.options.starts_feasible and y.site.at(y.site.x).violation() > max(
            self.options.ctol, 10 * saved["site"].get("infeasibility", 0.0)
        ):
            return "its point is not feasible here"
        first = state.get("stopping", {}).get("first", y.optimality)
        scale = min(first, self.stopping.experience.curvature * y.extent)
        slack = 1e-6 * (y.gradient_norm + scale) + 100 * problem.blur(y)
        slack += 0.05 * y.size * saved.get("extrapolated", False)
        if not norm(y.gradient - saved["gradient"]) / y.stretch <= slack:
            return "the gradient differs at its point"
        if not self._same_set(saved, slack):
            return "the feasible set or the regularizer differs at its point"
        return None

    def _has_value(self, saved: Any) -> bool:
        """Whether the f of a saved iterate is the value at its point."""
        return True

    def _same_set(self, saved: Any, slack: float) -> bool:
        """Whether a saved iterate shows the same feasible set as the fresh one does."""
        return bool(abs(self.y.size - saved.get("size", self.y.size)) <= slack)

    def progress(self, nit: int) -> Progress:
        y, gateway = self.y, self.problem.gateway
        return Progress(
            x=self.problem.reporter.point(y),
            fun=self.problem.reporter.value(y),
            nit=nit,
            nfev=gateway.nfev,
            njev=gateway.njev,
            optimality=y.optimality,
            constr_violation=y.site.infeasibility,
        )

    def conclude(self, stop: Stop, nit: int, history: "np.recarray") -> Outcome[Result, Y]:
        problem, ctol = self.problem, self.options.ctol
        y = self.y if stop.status in (Status.CONVERGED, Status.STALLED) else self.best
        if stop.status is not Status.INFEASIBLE:
            y = self._salvage(y) if stop is INTERRUPTION else self._polish_in_time(y)
        suspect = (Status.CONVERGED, Status.STALLED, Status.MAX_ITERATIONS)
        if self.options.verify and stop.status in suspect:
            stop = self.stopping.audit.at_end(y) or stop
        if stop is not INTERRUPTION:
            y, stop = self.stopping.audit.untraced(y, stop)
        violation = y.site.violation()
        if stop.status is Status.CONVERGED and not violation <= ctol:
            stop = Stop(
                Status.INFEASIBLE,
                f"The point is infeasible: restoration stops at a violation of {violation:.2e}, "
                f"above ctol = {ctol:.2g}.",
            )
        gateway, message = problem.gateway, f"{stop.message} {problem.reporter.remark(y)}".strip()
        if violation > ctol and stop.status in CUT_SHORT:
            message = not_yet_feasible(stop.status, message, violation)
        elif stop.status in (Status.MAX_ITERATIONS, Status.MAX_TIME):
            message += self.stopping.stall.advice(self.y, history["optimality"])
        if gateway.is_by_differences:
            reason = gateway.fallback_reason
            message += " The gradient is by finite differences"
            message += f", as autograd cannot trace fun ({reason})." if reason else "."
        if problem.objective.products.is_given and not problem.can_multiply(y.site):
            message += " They follow the manifold, so hessp is not used: pass jac to use it."
        result = Result(
            x=problem.reporter.point(y),
            fun=problem.reporter.value(y),
            status=stop.status,
            message=message,
            nit=nit,
            nfev=gateway.nfev,
            njev=gateway.njev,
            optimality=y.optimality,
            constr_violation=violation,
            multipliers=problem.reporter.multipliers(y),
            history=history,
            min_curvature=self._finding.min_curvature if self._finding else math.nan,
        )
        return Outcome(result, y)
