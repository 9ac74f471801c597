"""The method of multipliers for f + u on a manifold. Inexact restoration takes its inner steps.

After the opening, each iteration of the run is one inner step. Between two of them the multipliers
may change, which costs no call of f, and the direction keeps what it has learnt.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from irm._directions.base import Direction
from irm._io.keys import keys, within
from irm._methods.descent import Descent
from irm._methods.restoration.step import RestorationStep
from irm._model.iterate import Secant
from irm._model.problem import Problem
from irm._nonsmooth.augmented import Augmented, AugmentedIterate, Split
from irm._nonsmooth.opening import Opening
from irm._options import Options
from irm._result import (
    Outcome,
    Progress,
    Result,
    Status,
    Stop,
    looks_infeasible,
    not_yet_feasible,
)
from manifolds._numerics.arrays import EPS, gaussian, norm

#: A subproblem is solved once its residual is this share of the change of the multipliers. The
#: share falls with the root of the penalty, as in Rockafellar's criterion.
_SOLVED = 0.5
#: It gets at most so many steps. With more than `_DEAR` the penalty may be too large.
_MOST_STEPS, _DEAR = 100, 50
#: The penalty grows by `_GROWTH` unless the gap has shrunk to this share.
_RATE, _GROWTH = 0.7, 2.0
#: A gap that has grown by this factor has burst, and one of this share of the point is far.
_BURST, _FAR = 10, 0.01
#: The least and the largest penalty, beside the first. At the largest the gap will not close.
_LEAST, _HOPELESS = 0.1, 1e10
#: The run then starts again so often before it calls the problem infeasible.
_RESTARTS = 3


class MultiplierMethod(Descent[AugmentedIterate, Direction[AugmentedIterate]]):
    saved = keys(
        Descent.saved,
        within("_step", RestorationStep.saved),
        "gap",
        "level",
        "steps",
        "first",
        "least",
        "lowest",
        "nearest",
        "restarts",
        "opening",
    )

    def __init__(
        self,
        problem: Problem[AugmentedIterate],
        options: Options,
        direction: Direction[AugmentedIterate],
        augmented: Augmented,
        start: AugmentedIterate,
    ) -> None:
        super().__init__(problem, options, direction, start)
        self._augmented = augmented
        self._step = RestorationStep(problem, options, direction, self.stopping, start)
        if secant := self._probe():
            direction.observe(secant)
        #: The gap and the value at the end of the last subproblem, and the steps of this one.
        self.gap, self.level, self.steps = math.inf, math.inf, 0
        #: The first penalty, and the least that it may fall to.
        self.first = self._augmented.penalty
        self.least = _LEAST * self.first
        #: What a run that fails returns: the lowest feasible iterate since the last infeasible one.
        self.lowest = start
        #: The least infeasible iterate at which the gap would not close, and how often that was.
        self.nearest, self.restarts = start, 0
        is_asked = options.direction is not None or options.preconditioner is not None
        self.opening = Opening(problem, augmented, start, is_wanted=not is_asked)
        #: The answer that the last verdict has accepted.
        self._answer: AugmentedIterate | None = None

    def _iterate(self) -> Stop | None:
        if self.opening.length and self._open():
            return None
        is_due = self._is_solved(self.y) or self.steps >= _MOST_STEPS
        if is_due and ((stop := self._update()) or self._is_solved(self.y)):
            return stop
        self.steps += 1
        stall = self._arrive(self._step.take(self.y), self._step.noise)
        return self._update() if stall and self.steps > 1 else stall

    def _step_off(self, secant: Secant[AugmentedIterate], is_saddle: bool) -> None:
        self._step.follow(secant, is_saddle)

    def _adopt(self, y: AugmentedIterate) -> None:
        self._step.adopt(y)
        self.y = y

    def _open(self) -> bool:
        """Try a step of the opening. After the last one the penalty is set for what follows."""
        new, augmented = self.opening.step(self.y), self._augmented
        y = new or self.y
        if not self.opening.length:
            augmented.update(augmented.multipliers, max(augmented.penalty, self.opening.penalty(y)))
            y = self.problem.differentiate(augmented.joined(y.site, y.smooth)) or y
        self._begin_at(y)
        if new:
            self._step.skip()
            self.stopping.experience.count_step()
        return new is not None

    def _is_solved(self, y: AugmentedIterate) -> bool:
        penalty = self._augmented.penalty
        allowed = _SOLVED * math.sqrt(penalty * min(penalty, self.first)) * y.split.gap
        return _has_gap(y) and y.size * y.stretch <= allowed

    def _update(self) -> Stop | None:
        y, augmented, steps, self.steps = self.y, self._augmented, self.steps, 0
        if not _has_gap(y):
            return None
        # New multipliers raise the least value of the subproblem. If it has fallen, the point is
        # still on its way, and a larger penalty would only slow it down. But a fall that a burst
        # of the gap has bought shows that the penalty is too soft.
        gap, penalty = y.split.gap, augmented.penalty
        bought = penalty * gap * gap if gap > _BURST * self.gap else 0.0
        # Far outside a set, values can fall for ever, since no function has the gradient there.
        is_circling = y.smooth.is_moved and steps >= _MOST_STEPS and gap > _FAR * y.extent
        if (is_circling or y.f + bought > self.level) and gap > _RATE * self.gap:
            penalty *= _GROWTH
            if gap > self.gap:  # the last penalty has lost ground, so the run never returns to it
                self.least = penalty / math.sqrt(_GROWTH)
        elif y.f <= self.level and steps >= _DEAR:
            penalty = max(penalty / math.sqrt(_GROWTH), self.least)
        if penalty > _HOPELESS * self.first:
            is_feasible = _violation(y) <= self.options.ctol
            return self.stopping.stall.explain(y) if is_feasible else self._start_again()
        self.gap, self.level = gap, y.f
        augmented.update(y.split.subgradient, penalty)
        if (new := self.problem.differentiate(augmented.joined(y.site, y.smooth))) is None:
            return self.stopping.stall.explain(y)
        self._begin_at(new)
        return None

    def _start_again(self) -> Stop | None:
        """From a random point nearby, since the violation may only be stationary here."""
        augmented, problem, site = self._augmented, self.problem, self.y.site
        self.nearest = min(self.nearest, self.y, key=_violation)
        if self.restarts == _RESTARTS:
            return looks_infeasible(_violation(self.nearest), self.options.ctol)
        self.restarts += 1
        rng = np.random.default_rng([1815, self.restarts])
        kick = site.tangents.project(gaussian(rng, site.forms.vectors.like))
        kick *= self.y.extent / (site.metric.norm(kick) or 1.0)
        kicked = problem.neighbour(site, kick / max(site.metric.strain(kick), 1.0))
        augmented.update(np.zeros_like(site.x), self.first)
        self.gap, self.level, self.least = math.inf, math.inf, _LEAST * self.first
        if (new := problem.visit(kicked)) is None:
            new = problem.differentiate(augmented.joined(site, self.y.smooth)) or self.y
        self.direction.forget()
        self._begin_at(new)
        return None

    def _begin_at(self, y: AugmentedIterate) -> None:
        """Start a subproblem, which has other multipliers than the last."""
        self.y = self.best = y
        self._augmented.measure_from(y)
        self._step.renew(y)
        self.stopping.experience.restart(y)

    def verdict(self) -> Stop | None:
        self._note()
        return super().verdict()

    def _note(self) -> None:
        y, value = self.y, self.problem.reporter.value
        self._augmented.measure_from(y)
        if y.smooth.is_moved or self.lowest.smooth.is_moved or value(y) <= value(self.lowest):
            self.lowest = y

    def _unsaved(self) -> AugmentedIterate | None:
        """The first iterate was made before the checkpoint gave its multipliers."""
        start = super()._unsaved()
        return start and self.problem.differentiate(
            self._augmented.joined(start.site, start.smooth)
        )

    def _reason_to_accept(self, y: AugmentedIterate) -> str | None:
        """The test must hold at Z too, which is the point with the exact zeros."""
        if not super()._reason_to_accept(y):
            return None
        reason = self._reason_at(y, y.split)
        # Where a multiplier is zero too, an entry only tends to zero, and is set to it here.
        if reason and (tidy := self._augmented.without_crumbs(y.split)):
            return self._reason_at(y, tidy) or reason
        return reason

    def _reason_at(self, y: AugmentedIterate, split: Split) -> str | None:
        site = y.site.at(split.z)
        if not site.violation() <= self.options.ctol:
            return None
        evaluation = self._augmented.at_z(self.problem.restoration.reduce(site)[0], split)
        answer = self.problem.differentiate(evaluation)
        reason = None if answer is None else super()._reason_to_accept(answer)
        self._answer = answer if reason else self._answer
        return reason

    def _accepted(self) -> AugmentedIterate:
        assert self._answer is not None
        return self._answer

    def record(self) -> dict[str, float]:
        return self._step.record(self.y) | {"infeasibility": self.y.split.gap}

    def progress(self, nit: int) -> Progress:
        return replace(super().progress(nit), constr_violation=_violation(self.y))

    def conclude(
        self, stop: Stop, nit: int, history: "np.recarray"
    ) -> Outcome[Result, AugmentedIterate]:
        self._note()
        self.best = self.y  # only it has the present multipliers, which the last checks need
        result, y = super().conclude(stop, nit, history)
        failed = self.nearest if stop.status is Status.INFEASIBLE else self.lowest
        y, reporter = self._accepted() if result.success else failed, self.problem.reporter
        violation, message = _violation(y), result.message
        if violation > self.options.ctol and result.status is not Status.INFEASIBLE:
            message = not_yet_feasible(result.status, message, violation)
        found = {"x": reporter.point(y), "fun": reporter.value(y), "optimality": y.optimality}
        found |= {"constr_violation": violation, "multipliers": reporter.multipliers(y)}
        return Outcome(replace(result, message=message, **found), y)

    def disagreement(self, state: Any) -> str | None:
        """The multipliers are not yet those of the file, so only f and u can be compared."""
        y, (_, f, u, gradient, *_) = self.y, state["y"]["smooth"]
        if not abs(y.smooth.f - f) + abs(y.smooth.u - u) <= 1e3 * self.problem.noise(y):
            return (
                f"at its point the value is {y.smooth.f + y.smooth.u:.15g} here, not {f + u:.15g}"
            )
        if y.site.at(y.site.x).violation() > self.options.ctol:
            return "its point is not feasible here"
        slack = 1e-6 * (norm(gradient) + self.first * y.extent) + 100 * self.problem.blur(y)
        is_same = norm(y.smooth.gradient - gradient) <= slack
        return None if is_same else "the gradient differs at its point"


def _has_gap(y: AugmentedIterate) -> bool:
    return y.split.gap > 4 * EPS * norm(y.site.x)


def _violation(y: AugmentedIterate) -> float:
    """That of the point which the user sees."""
    return (y.site.at(y.smooth.x) if y.smooth.is_moved else y.site).violation()
