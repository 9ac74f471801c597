"""The run loop that all methods share: limits, callback, progress, history and checkpoints."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, Protocol

import numpy as np

from irm._io.keys import Keys
from irm._options import Options
from irm._result import (
    HISTORY_FIELDS,
    INTERRUPTION,
    Outcome,
    P_co,
    Progress,
    R_co,
    Result,
    Status,
    Stop,
    out_of_time,
)
from irm._run.checkpoint import Checkpoint
from irm._run.display import Display, display_for
from irm._run.state import capture, revive
from manifolds._numerics import clock
from manifolds._numerics.clock import Watch


class Method(Protocol[R_co, P_co]):
    """A method under way: its state, and its step."""

    #: What a checkpoint stores of it.
    saved: Keys

    def verdict(self) -> Stop | None:
        """Whether the current point ends the run."""

    def step(self) -> Stop | None:
        """Make one iteration, or say why there is none."""

    def record(self) -> dict[str, float]:
        """The history's row for the current point."""

    def progress(self, nit: int) -> Progress:
        """The current point, for a callback."""

    def conclude(self, stop: Stop, nit: int, history: "np.recarray") -> Outcome[R_co, P_co]:
        """The result of a run that ends for the reason `stop`."""

    def disagreement(self, state: Any) -> str | None:
        """What shows that `state` is from another problem, to a method started at its point."""


def run(
    start: Callable[[], Method[R_co, P_co]], options: Options, checkpoint: Checkpoint | None = None
) -> Outcome[R_co, P_co]:
    method = start()
    rows = _resume(method, checkpoint) if checkpoint and checkpoint.found else []
    loop = _Loop(method, options, rows, checkpoint)
    display, message = display_for(options.verbose, "iter", options.tol, options.gtol), ""
    try:
        try:
            outcome = loop.conclude(loop.iterate(display))
        except KeyboardInterrupt:
            outcome = loop.conclude(INTERRUPTION)
        message = outcome.result.message
        return outcome
    finally:
        loop.save()
        display.close(message)


class _Loop(Generic[R_co, P_co]):
    def __init__(
        self,
        method: Method[R_co, P_co],
        options: Options,
        rows: list[dict[str, float]],
        checkpoint: Checkpoint | None,
    ) -> None:
        self._method, self._options = method, options
        self._rows, self._checkpoint = rows, checkpoint
        self._is_timed = min(options.deadline.seconds, clock.left()) < math.inf
        #: The state between two iterations, and the number of rows then, until it is saved.
        self._unsaved: tuple[Any, int] | None = None

    def iterate(self, display: Display) -> Stop:
        method, options, rows = self._method, self._options, self._rows
        first, stop, verdict, step = len(rows), None, method.verdict, method.step
        if self._is_timed:
            verdict, step = partial(self._in_time, verdict), partial(self._in_time, step)
        while stop is None:
            nit = len(rows)
            if self._checkpoint:
                self._unsaved = capture(method), nit
                if self._checkpoint.is_due:
                    self.save()
            stop = verdict()
            rows.append(method.record())
            display.update(nit, rows[-1])
            callback = options.callback if nit > first else None
            if callback and _asks_to_stop(callback, method.progress(nit)):
                stop = stop or Stop(Status.CALLBACK, "Stopped by the callback.")
            if stop is None and (nit >= options.maxiter or self._is_timed):
                stop = _limit(options, nit)
            stop = stop or step()
        return stop

    def _in_time(self, action: Callable[[], Stop | None]) -> Stop | None:
        """An action that is cut short leaves no trace in the checkpoint, which precedes it."""
        with Watch(self._options.deadline):
            return action()
        return out_of_time(self._options.deadline.seconds)

    def conclude(self, stop: Stop) -> Outcome[R_co, P_co]:
        rows = self._rows or [self._method.record()]
        return self._method.conclude(stop, len(rows) - 1, tabulate(rows))

    def save(self) -> None:
        """A full disk must cost neither the run nor the exception that ends it."""
        if self._checkpoint and self._unsaved:
            state, count = self._unsaved
            history = tabulate(self._rows[:count]) if count else np.recarray(0, [("fun", float)])
            try:
                self._checkpoint.save(state, history)
            except OSError as error:
                warnings.warn(
                    f"the checkpoint was not saved: {error}", RuntimeWarning, stacklevel=1
                )
            self._unsaved = None


def _resume(method: Method[Any, Any], checkpoint: Checkpoint) -> list[dict[str, float]]:
    assert checkpoint.found is not None
    try:
        state, history = checkpoint.found["state"], checkpoint.found["history"]
        if checkpoint.is_rerouted:  # the tolerance is still relative to the first residual
            state = {"stopping": {"first": state["stopping"]["first"]}}
        if checkpoint.is_rerouted or not (difference := method.disagreement(state)):
            revive(state, method)
            return [dict(zip(history.dtype.names, row, strict=True)) for row in history.tolist()]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise checkpoint.refusal(f"is damaged: its state is incomplete ({error!r})") from None
    raise checkpoint.refusal(f"is from another problem: {difference}")


def tabulate(rows: list[dict[str, float]]) -> "np.recarray":
    fields = [(name, int if name == "nfev" else float) for name in rows[0]]
    return np.array([tuple(row.values()) for row in rows], fields).view(np.recarray)


def without_an_iterate(
    stop: Stop, x: Any = None, fun: float = math.nan, violation: float = math.nan, nfev: int = 0
) -> Result:
    """The result of a run that has ended before its first iterate."""
    row = {"fun": fun, "infeasibility": violation, "nfev": nfev}
    return Result(
        x=x,
        fun=fun,
        status=stop.status,
        message=stop.message,
        nit=0,
        nfev=nfev,
        njev=0,
        optimality=math.nan,
        constr_violation=violation,
        multipliers=None,
        history=tabulate([dict.fromkeys(HISTORY_FIELDS, math.nan) | row]),
    )


def _limit(options: Options, nit: int) -> Stop | None:
    if nit >= options.maxiter:
        return Stop(Status.MAX_ITERATIONS, f"Not converged after maxiter = {nit} iterations.")
    return out_of_time(options.deadline.seconds) if options.deadline.has_passed else None


def _asks_to_stop(callback: Callable[[Progress], object], progress: Progress) -> bool:
    try:
        answer = callback(progress)
    except StopIteration:
        return True
    # Only a truth value counts: `lambda now: log.write(...)` returns a number.
    return isinstance(answer, bool | np.bool_) and bool(answer)
