"""Inexact restoration on an eigenproblem: its test of each pair, and its leaps."""

import math
from collections.abc import Callable

import numpy as np

from irm._directions.base import Direction
from irm._io.keys import keys, within
from irm._methods.descent import Descent
from irm._methods.restoration.step import RestorationStep
from irm._model.iterate import Secant
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Status, Stop
from irm._stopping.experience import Experience
from irm._stopping.questions import Stopping
from irm._stopping.stall import Stall
from irm.problems._eigen.ritz import RitzIterate, RitzResidual
from manifolds._numerics.arrays import Array

#: A residual is at the level of rounding within so many times the estimate of that. The estimate
#: is rough, so more is allowed after `_IDLE` iterations that have gained nothing.
_ROUNDINGS, _IDLE_ROUNDINGS, _IDLE = 2, 200, 2
#: The iterations without gain that make a stall: for a `direction` of the user's, and for ours,
#: each of whose iterations takes many products.
_PATIENCE, _LADDER_PATIENCE = 500, 40
#: The fall of the logarithm of the residuals that counts as a gain.
_GAIN = 0.1


def _may_be_rounding(y: RitzIterate) -> bool:
    return bool((y.residuals <= _IDLE_ROUNDINGS * y.floors).all())


class RitzStall(Stall[RitzIterate]):
    """It judges by the wanted pairs, as the guards may improve for ever."""

    saved = keys("idle", least_distance="_distance", least_sum="_sum")

    def __init__(
        self,
        problem: Problem[RitzIterate],
        options: Options,
        experience: Experience[RitzIterate],
        measure: RitzResidual,
        patience: int,
    ) -> None:
        super().__init__(problem, experience)
        self._measure, self._options, self._patience = measure, options, patience
        self.idle, self._distance, self._sum = 0, math.inf, math.inf

    def observe(self, y: RitzIterate) -> None:
        measure = self._measure
        distance, total = measure.distance(y, y.residuals), measure.wanted_sum(y)
        self.idle += 1
        if distance < self._distance - _GAIN / measure.p:
            self._distance, self.idle = distance, 0
        if total < self._sum - _ROUNDINGS * y.errors[: measure.p].sum():
            self._sum, self.idle = total, 0

    def unbounded(self, y: RitzIterate) -> Stop | None:
        return None

    def dead_end(self, y: RitzIterate) -> Stop | None:
        is_rounding = self.idle > 2 * _IDLE and _may_be_rounding(y)
        return self.explain(y) if is_rounding or self.idle >= self._patience else None

    def explain(self, y: RitzIterate) -> Stop:
        worst = int(np.argmax(y.residuals - self._measure.goals(y, y.eigenvalues)))
        if _may_be_rounding(y):
            cause = "That is the level of rounding in the matrices, so loosen gtol."
        else:
            cause = f"The matrices are too ill conditioned for this way to solve.{self._remedy()}"
        residual = f"eigenpair {worst + 1} keeps a residual of {y.residuals[worst]:.2e}"
        return Stop(Status.STALLED, f"Stalled: {residual}. {cause}")

    def advice(self, y: RitzIterate, residuals: Array) -> str:
        return self._remedy() if self._problem.gateway.nfev > _PATIENCE else ""

    def _remedy(self) -> str:
        if self._measure.pencil.has_entries or self._options.preconditioner is not None:
            return ""
        return (
            " Give the matrices by their entries, so that they can be factorized, or pass a rough"
            " inverse of A − σB as preconditioner, with σ just outside the wanted eigenvalues."
        )


class RitzMethod(Descent[RitzIterate, Direction[RitzIterate]]):
    """It goes to the block that `leap` gives, and takes a step of inexact restoration if there is
    none. A direction of the user's comes without a `leap`."""

    saved = keys(Descent.saved, within("_step", RestorationStep.saved), "_stall")

    def __init__(
        self,
        problem: Problem[RitzIterate],
        options: Options,
        direction: Direction[RitzIterate],
        measure: RitzResidual,
        leap: Callable[[RitzIterate], Array | None] | None,
        start: RitzIterate,
    ) -> None:
        experience = Experience(problem, start)
        patience = _LADDER_PATIENCE if leap else _PATIENCE
        self._stall = stall = RitzStall(problem, options, experience, measure, patience)
        stall.observe(start)
        test = RitzTest(measure, options, stall)
        stopping = Stopping(problem, options, experience, convergence=test, stall=stall)
        super().__init__(problem, options, direction, start, stopping)
        self._measure, self._best_block = measure, leap
        self._step = RestorationStep(problem, options, direction, stopping, start)
        if secant := self._probe(leap is None):
            direction.observe(secant)

    def _iterate(self) -> Stop | None:
        stop = None if self._leap() else self._arrive(self._step.take(self.y), self._step.noise)
        self._stall.observe(self.y)
        # A step that fails among rounding errors is an idle one, after which the pairs may pass.
        is_idle = stop and stop.status is Status.STALLED and _may_be_rounding(self.y)
        return None if is_idle and self._stall.idle <= _IDLE else stop

    def _step_off(self, secant: Secant[RitzIterate], is_saddle: bool) -> None:
        self._step.follow(secant, is_saddle)

    def _adopt(self, y: RitzIterate) -> None:
        self._step.adopt(y)
        self.y = y

    def record(self) -> dict[str, float]:
        return self._step.record(self.y)

    def _leap(self) -> bool:
        """Go to the block that minimizes f over a space of tangent steps, if there is one.

        It lowers f at least as much as a line search along any of them, so every rule accepts it.
        """
        y, problem = self.y, self.problem
        block = self._best_block(y) if self._best_block else None
        if block is None:
            return False
        new = problem.visit(problem.restoration.reduce(y.site.at(block))[0])
        if new is None or new.f > y.f + problem.noise(y) + problem.noise(new):
            self.direction.forget()
            return False
        if self._follows_rounding(y, new):
            self.direction.forget()
            return True
        secant = problem.measure.secant(y, new, 1.0, new.f - y.f)
        self.stopping.observe(secant)
        self._step_off(secant, is_saddle=False)
        self.y = self.best = new
        return True

    def _follows_rounding(self, y: RitzIterate, new: RitzIterate) -> bool:
        """Whether `new` only spoils pairs that are as exact as they can be.

        Within a multiple eigenvalue, rounding decides which vectors have the least Ritz values.
        """
        measure = self._measure
        return (
            y.is_settled
            and _may_be_rounding(y)
            and measure.distance(y, new.residuals) > measure.distance(y, y.residuals)
            and measure.wanted_sum(y) - measure.wanted_sum(new) <= measure.uncertainty(y)
        )


class RitzTest:
    """Each wanted pair must pass by itself."""

    def __init__(self, measure: RitzResidual, options: Options, stall: RitzStall) -> None:
        self._measure, self._options, self._stall = measure, options, stall

    def reason_to_accept(self, y: RitzIterate) -> str | None:
        gtol, measure = self._options.gtol, self._measure
        if not y.is_settled:
            return None
        if gtol is not None:
            return f"is within gtol = {gtol:.2g}" if y.optimality <= gtol else None
        is_open = y.residuals > measure.allowed(y, y.eigenvalues)
        words = f"is that of eigenpairs that are each within tol = {self._options.tol:.2g}"
        if not is_open.any():
            return words
        roundings = _IDLE_ROUNDINGS if self._stall.idle >= _IDLE else _ROUNDINGS
        if not (y.residuals <= roundings * y.floors)[is_open].all():
            return None
        error = measure.pencil.noise(y.eigenvectors(), y.eigenvalues)[is_open].max()
        return (
            f"{words} or at the level of rounding, which moves an eigenvalue by up to {error:.0e}"
        )
