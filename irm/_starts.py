"""Several runs on one problem, within one time limit: one after another, or in parallel."""

import copy
import dataclasses
import math
import numbers
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from irm._display import display_for
from irm._loop import tabulate
from irm._options import Options
from irm._result import INTERRUPTION, Result, Status
from irm.methods._inexact_restoration import FIELDS

Start = TypeVar("Start")
Run = Callable[[Start, Options], Result]

#: The statuses of one run that end the others too.
_FINAL = (Status.CALLBACK, Status.INTERRUPTED)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MultistartResult(Result):
    results: tuple[Result, ...]

    def _details(self) -> dict[str, str]:
        converged = sum(result.success for result in self.results)
        return {"results": f"{len(self.results)} runs, {converged} converged"}


def best_of(starts: Iterable[Start], run: Run[Start], options: Options) -> Result:
    """The best of runs that follow each other, so that a start may depend on earlier results."""
    deadline, results = _deadline(options), list[Result]()
    for index, start in enumerate(starts):
        results.append(run(start, _share(options, index, deadline)))
        if results[-1].status in (*_FINAL, Status.MAX_TIME):
            break
    return _best(results, results[-1].status is Status.INTERRUPTED)


def best_of_many(
    starts: Sequence[Start], run: Run[Start], options: Options, n_jobs: Any
) -> MultistartResult:
    """The best of independent runs on joblib. One that raises does not take the others with it."""
    from joblib import Parallel, delayed
    from threadpoolctl import threadpool_limits

    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or an integer other than 0, got {n_jobs!r}")
    single, deadline = len(starts) == 1, _deadline(options)
    each = options if single else dataclasses.replace(options, verbose=False)
    display = display_for(not single and options.verbose, "start", options.tol, options.gtol)
    results, errors, interrupted = list[Result](), list[BaseException](), False
    jobs = (delayed(_attempt)(run, start, each, i, deadline) for i, start in enumerate(starts))
    # A sum depends on the number of BLAS threads, and the answer must not depend on `n_jobs`.
    with threadpool_limits(1, "blas"):
        outcomes = Parallel(1 if single else n_jobs, return_as="generator")(jobs)
        try:
            for result, error in filter(None, outcomes):
                results.append(result)
                errors += [error] if error else []
                shown = min(results, key=_rank) if options.verbose == "bar" else result
                row = {"fun": shown.fun, "optimality": shown.optimality, "nfev": shown.nfev}
                display.update(len(results), row, len(results) / len(starts))
                if result.status in _FINAL:
                    interrupted = result.status is Status.INTERRUPTED
                    break
        except KeyboardInterrupt:
            if not results:
                raise
            interrupted = True
        finally:
            with warnings.catch_warnings(action="ignore"):  # that joblib cancels the other jobs
                outcomes.close()
            display.close()
    if len(errors) == len(results):
        raise errors[0]
    best = _best(results, interrupted)
    notes = [f"Only {len(results)} of {len(starts)} starts ran."] * (len(results) < len(starts))
    notes += [f"{len(errors)} of the starts raised an error; see `results`."] * bool(errors)
    message = " ".join([best.message, *notes])
    return MultistartResult._extending(best, results=tuple(results), message=message)


def _attempt(
    run: Run[Start], start: Start, options: Options, index: int, deadline: float
) -> tuple[Result, BaseException | None] | None:
    from threadpoolctl import threadpool_limits

    if index and time.time() >= deadline:
        return None
    try:
        with threadpool_limits(1, "blas"):
            return run(start, _share(options, index, deadline)), None
    except Exception as error:
        failure = Result(
            x=None,
            fun=math.nan,
            status=Status.ERROR,
            message=traceback.format_exc(),
            nit=0,
            nfev=0,
            njev=0,
            optimality=math.nan,
            constr_violation=math.nan,
            multipliers=None,
            history=tabulate([dict.fromkeys(FIELDS, math.nan) | {"nfev": 0}]),
        )
        return failure, _portable(error)


def _portable(error: Exception) -> Exception:
    """`error` if it can travel from a worker, since one that cannot would break the pool."""
    try:
        copy.deepcopy(error)  # by the same protocol as pickling
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _deadline(options: Options) -> float:
    return math.inf if options.max_time is None else time.time() + options.max_time


def _share(options: Options, index: int, deadline: float) -> Options:
    """The options of one run: the time that is left, and a checkpoint of its own."""
    checkpoint = options.checkpoint
    if checkpoint is not None and index:
        path = Path(checkpoint)
        checkpoint = path.with_name(f"{path.stem}.{index}{path.suffix}")
    left = None if deadline == math.inf else max(deadline - time.time(), 0.0)
    return dataclasses.replace(options, max_time=left, checkpoint=checkpoint)


def _best(results: list[Result], interrupted: bool) -> Result:
    """The lowest feasible run, with the evaluations of all."""
    best = min(results, key=_rank)
    if interrupted:
        best = dataclasses.replace(best, status=INTERRUPTION.status, message=INTERRUPTION.message)
    nfev, njev = sum(r.nfev for r in results), sum(r.njev for r in results)
    return dataclasses.replace(best, nfev=nfev, njev=njev)


def _rank(result: Result) -> tuple[int, float]:
    """Among equal values a converged run is preferred."""
    if result.status is Status.ERROR:
        return 2, 0.0
    if result.status is Status.INFEASIBLE or math.isnan(result.fun + result.optimality):
        return 1, result.constr_violation
    return 0, result.fun - 1e-10 * abs(result.fun) * result.success
