"""Further starts, until one of them is proved to be the best."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from irm._options import Options
from irm._result import Status
from irm._run.many import R, Run, best_of
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array

#: The default starts: as many as this work allows, within these limits. The work of one start is
#: taken to be the operations of one gradient.
_WORK, _FEWEST, _MOST = 2e8, 3, 20


def count_starts(starts: Any, work: float) -> int:
    if starts is None:
        return int(min(max(_WORK / work, _FEWEST), _MOST))
    return checks.integer("starts", starts)


def until_certified(
    first: Iterable[Array],
    further: Iterator[Array],
    most: int,
    run: Run[Array, R],
    is_certified: Callable[[R], bool],
    options: Options,
) -> tuple[R, bool]:
    """The best result, and whether it is certified. All of `first` run unless one is."""
    results: list[R] = []
    certified: list[R] = []
    is_complete = False

    def noted(start: Array, options: Options) -> R:
        results.append(result := run(start, options))
        is_best = all(result.fun <= other.fun + 1e-9 * abs(other.fun) for other in results)
        if result.success and is_best and is_certified(result):
            certified.append(result)
        return result

    def starts() -> Iterator[Array]:
        nonlocal is_complete
        for start in first:
            yield start
            if certified:
                return
        is_complete = all(each.success or each.status is Status.STALLED for each in results)
        while is_complete and not certified and len(results) < most:
            yield next(further)

    best = best_of(starts(), noted, options)
    totals: dict[str, Any] = {"nfev": best.nfev, "njev": best.njev}
    if certified:
        message = f"{certified[0].message} It is certified as the global minimum."
        return dataclasses.replace(certified[0], message=message, **totals), True
    # Further starts are a bonus, so one that a limit cuts short takes nothing from the others.
    solved = [result for result in results if result.success]
    if solved and is_complete and best.status not in (Status.CALLBACK, Status.INTERRUPTED):
        best = dataclasses.replace(min(solved, key=lambda result: result.fun), **totals)
    if best.success:
        count = f"{len(results)} start{'s' * (len(results) > 1)}"
        note = f"It is the best of {count}, but is not certified as the global minimum."
        best = dataclasses.replace(best, message=f"{best.message} {note}")
    return best, False
