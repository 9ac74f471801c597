"""The run loop that all methods share: limits, callback, progress and history."""

import time
from collections.abc import Callable
from typing import Protocol

import numpy as np

from irm._options import Options
from irm._result import Progress, Result, Status, Stop


class Method(Protocol):
    """A method under way: its state, and its step."""

    def verdict(self) -> Stop | None:
        """Whether the current point ends the run."""

    def step(self) -> Stop | None:
        """Make one iteration, or say why there is none."""

    def record(self) -> dict[str, float]:
        """The history's row for the current point."""

    def progress(self, nit: int) -> Progress:
        """The current point, for a callback."""

    def conclude(self, stop: Stop, nit: int, history: "np.recarray") -> Result:
        """The result of a run that ends for the reason `stop`."""


def run(start: Callable[[], Method], options: Options) -> Result:
    began = time.monotonic()
    method = start()
    rows: list[dict[str, float]] = []
    stop = None
    while stop is None:
        nit = len(rows)
        stop = method.verdict()
        rows.append(method.record())
        if options.verbose:
            _print_row(nit, rows[-1])
        if nit and options.callback and _asks_to_stop(options.callback, method.progress(nit)):
            stop = stop or Stop(Status.CALLBACK, "Stopped by the callback.")
        stop = stop or _limit(options, nit, time.monotonic() - began) or method.step()
    result = method.conclude(stop, nit, tabulate(rows))
    if options.verbose:
        print(result.message)
    return result


def tabulate(rows: list[dict[str, float]]) -> "np.recarray":
    fields = [(name, int if name == "nfev" else float) for name in rows[0]]
    return np.array([tuple(row.values()) for row in rows], fields).view(np.recarray)


def _limit(options: Options, nit: int, elapsed: float) -> Stop | None:
    if nit >= options.maxiter:
        return Stop(Status.MAX_ITERATIONS, f"Not converged after maxiter = {nit} iterations.")
    if options.max_time is not None and elapsed >= options.max_time:
        return Stop(Status.MAX_TIME, f"Not converged within max_time = {options.max_time:g} s.")
    return None


def _asks_to_stop(callback: Callable[[Progress], object], progress: Progress) -> bool:
    try:
        answer = callback(progress)
    except StopIteration:
        return True
    # Only a truth value counts: `lambda now: log.write(...)` returns a number.
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _print_row(nit: int, row: dict[str, float]) -> None:
    if nit == 0:
        print(f"{'iter':>6}" + "".join(f"{name:>15}" for name in row))
    print(f"{nit:>6}" + "".join(f"{value:>15.7g}" for value in row.values()))
