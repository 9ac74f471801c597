"""Several runs on one problem, within one time limit."""

import dataclasses
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

from irm._options import Options
from irm._result import Result, Status

Start = TypeVar("Start")


def best_of(
    starts: Iterable[Start], run: Callable[[Start, Options], Result], options: Options
) -> Result:
    """The lowest run, with the evaluations of all. Among equals a converged one is preferred."""
    began, best, nfev, njev = time.monotonic(), None, 0, 0
    remaining = options
    for start in starts:
        result = run(start, remaining)
        nfev, njev = nfev + result.nfev, njev + result.njev
        if best is None or _rank(result) < _rank(best):
            best = result
        if result.status in (Status.CALLBACK, Status.MAX_TIME):
            break
        if options.max_time is not None:
            left = max(options.max_time - (time.monotonic() - began), 0.0)
            remaining = dataclasses.replace(options, max_time=left)
    assert best is not None
    return dataclasses.replace(best, nfev=nfev, njev=njev)


def _rank(result: Result) -> float:
    return result.fun - 1e-10 * abs(result.fun) * result.success
