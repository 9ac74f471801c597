"""Several runs on one problem, within one time limit: one after another, or in parallel."""

import copy
import dataclasses
import itertools
import math
import numbers
import traceback
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from irm._options import Options
from irm._result import (
    INTERRUPTION,
    MultistartResult,
    Result,
    Status,
    Stop,
    out_of_time,
)
from irm._run.checkpoint import Refusal
from irm._run.display import display_for
from irm._run.loop import without_an_iterate
from irm._run.workers import outcomes_of
from manifolds._numerics.clock import Watch

Start = TypeVar("Start")
R = TypeVar("R", bound=Result)
Run = Callable[[Start, Options], R]

#: The statuses of one run that end the others too.
_FINAL = (Status.CALLBACK, Status.INTERRUPTED)


def best_of(
    starts: Iterable[Start], run: Run[Start, R], options: Options, last_wins: bool = False
) -> R:
    """The best of runs that follow each other, so that a start may depend on earlier results.

    The answer needs all of them, so it is no success if one was cut short or left out. With
    `last_wins`, a run follows only if those before it were wrong.
    """
    coming, late = iter(starts), out_of_time(options.deadline.seconds)
    results = [run(next(coming), options)]
    while results[-1].status not in (*_FINAL, Status.MAX_TIME):
        with Watch[Any](options.deadline) as watch:
            following = list(itertools.islice(coming, 1))
        if watch.expired:
            return _best(results, options, late, results)
        if not following:
            break
        results.append(run(following[0], numbered(options, len(results))))
    cut_short = {Status.INTERRUPTED: INTERRUPTION, Status.MAX_TIME: late}
    stop = cut_short.get(results[-1].status)
    return _best(results, options, stop, results[-1:] if last_wins else results)


def best_of_many(
    starts: Sequence[Start], run: Run[Start, Result], options: Options, n_jobs: Any
) -> MultistartResult:
    """The best of independent runs on joblib. One that raises does not take the others with it."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}")
    single, rank = len(starts) == 1, partial(_rank, options.ctol)
    each = options if single else dataclasses.replace(options, verbose=False)
    display = display_for(not single and options.verbose, "start", options.tol, options.gtol)
    results, errors, stop = list[Result](), list[BaseException](), None
    indices = itertools.takewhile(partial(_may_begin, options), range(len(starts)))
    calls = (partial(_attempt, run, starts[i], each, i) for i in indices)
    try:
        with outcomes_of(calls, 1 if single else n_jobs) as outcomes:
            for result, error in filter(None, outcomes):
                results.append(result)
                errors += [error] if error else []
                shown = min(results, key=rank) if options.verbose == "bar" else result
                row = {"fun": shown.fun, "optimality": shown.optimality, "nfev": shown.nfev}
                display.update(len(results), row, len(results) / len(starts))
                if result.status in _FINAL:
                    stop = INTERRUPTION if result.status is Status.INTERRUPTED else None
                    break
    except KeyboardInterrupt:
        if not results:
            raise
        stop = INTERRUPTION
    finally:
        display.close()
    if len(errors) == len(results):
        raise errors[0]
    # A start that the time limit ended or kept from running might have found a feasible point.
    is_late = len(results) < len(starts) or any(r.status is Status.MAX_TIME for r in results)
    is_infeasible = min(results, key=rank).status is Status.INFEASIBLE
    if is_infeasible and is_late and options.deadline.has_passed:
        stop = stop or out_of_time(options.deadline.seconds)
    best = _best(results, options, stop, results)
    notes = [f"Only {len(results)} of {len(starts)} starts ran."] * (len(results) < len(starts))
    notes += [f"{len(errors)} of the starts raised an error; see `results`."] * bool(errors)
    message = " ".join([best.message, *notes])
    return MultistartResult._extending(best, results=tuple(results), message=message)


def _may_begin(options: Options, index: int) -> bool:
    """The first run always does, so that there is a result."""
    return index == 0 or not options.deadline.has_passed


def _attempt(
    run: Run[Start, Result], start: Start, options: Options, index: int
) -> tuple[Result, BaseException | None] | None:
    if not _may_begin(options, index):  # it has waited too long for a worker
        return None
    try:
        return run(start, numbered(options, index)), None
    except Refusal:  # a mistake in the call, and no failure of this start
        raise
    except Exception as error:
        return without_an_iterate(Stop(Status.ERROR, traceback.format_exc())), _portable(error)


def _portable(error: Exception) -> Exception:
    """`error` if it can travel from a worker, since one that cannot would break the pool."""
    try:
        copy.deepcopy(error)  # by the same protocol as pickling
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def numbered(options: Options, index: int | str) -> Options:
    """The options of one run, with a checkpoint of its own."""
    if options.checkpoint is None or not index:
        return options
    path = Path(options.checkpoint)
    own = path.with_name(f"{path.stem}.{index}{path.suffix}")
    return dataclasses.replace(options, checkpoint=own)


def _best(results: list[R], options: Options, stop: Stop | None, among: list[R]) -> R:
    """The lowest feasible run `among` them, with the evaluations of all, and with `stop` as its
    outcome."""
    best = min(among, key=partial(_rank, options.ctol))
    if stop and stop.status is not best.status:
        best = dataclasses.replace(best, status=stop.status, message=stop.message)
    nfev, njev = sum(r.nfev for r in results), sum(r.njev for r in results)
    return dataclasses.replace(best, nfev=nfev, njev=njev)


def _rank(ctol: float, result: Result) -> tuple[int, float]:
    """Among equal values a converged run is preferred."""
    if result.status is Status.ERROR:
        return 2, 0.0
    if result.status is Status.MAX_TIME:  # it may have no residual yet, or no feasible point
        is_usable = result.constr_violation <= ctol
    else:
        is_usable = result.status is not Status.INFEASIBLE and not math.isnan(result.optimality)
    if not is_usable or math.isnan(result.fun):
        return 1, result.constr_violation
    return 0, result.fun - 1e-10 * abs(result.fun) * result.success
