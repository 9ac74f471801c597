"""Numba's compiler. Nothing imports this module before it is needed."""

import _thread
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar, cast

from irm._io.extras import require

_Function = TypeVar("_Function", bound=Callable[..., Any])
_numba = require("numba", "traffic")


def compiled(function: _Function) -> _Function:
    options = {"error_model": "numpy", "nogil": True}
    try:
        return cast(_Function, _numba.njit(function, cache=True, **options))
    except RuntimeError:  # no folder for the cache can be written
        return cast(_Function, _numba.njit(function, **options))


def in_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """`map` on NUMBA_NUM_THREADS threads, safe from Ctrl-C. The first item to fail raises.

    Ctrl-C becomes a SystemError where compiled code returns an array to the main thread, and it can
    break the locks of `threading` and its pools, or get lost there. Numba's threads bar a fork.
    """
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}
    finished: SimpleQueue[None] = SimpleQueue()

    def work() -> None:
        with suppress(IndexError):
            while not errors:
                i, item = waiting.popleft()
                try:
                    results[i] = function(item)
                except BaseException as error:
                    errors[i] = error
        finished.put(None)

    threads = range(min(_numba.config.NUMBA_NUM_THREADS, len(items)))
    try:
        for _ in threads:
            _thread.start_new_thread(work, ())
        for _ in threads:
            finished.get()
    finally:
        waiting.clear()
    if errors:
        raise errors[min(errors)]
    return results
