"""The time limit of a call, which every long loop can consult without being handed it.

A `Watch` puts a `Deadline` in force for a block of code. Once the time is up, the next `check`
anywhere inside that block abandons it. So no loop ever reports a failure that was a lack of time.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, Protocol, Self, TypeVar

#: The seconds that a run may always spend on its first point and on restoring its last, so that
#: even one with no time left has an answer if that is cheap.
_MOMENT = 0.25


class Waypoint(Protocol):
    """What a restoration passes through."""

    layout: Any

    def violation(self) -> float: ...


P = TypeVar("P", bound=Waypoint)


def now() -> float:
    return time.monotonic()


@dataclass(frozen=True)
class Deadline:
    #: The limit as the user gave it.
    seconds: float = math.inf
    #: When it ends, by the clock of `now`.
    ends: float = math.inf

    @classmethod
    def after(cls, seconds: float) -> Deadline:
        return cls(seconds, now() + seconds)

    @property
    def has_passed(self) -> bool:
        return now() >= self.ends

    def with_a_moment_left(self) -> Deadline:
        return Deadline(self.seconds, max(self.ends, now() + _MOMENT))

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the time of day means the same in another process or on another machine.
        return _from_time_of_day, (self.seconds, self.ends - now() + time.time())


def _from_time_of_day(seconds: float, ends: float) -> Deadline:
    return Deadline(seconds, ends - time.time() + now())


class _OutOfTime(BaseException):
    """Like Ctrl-C it is no `Exception`, so that no handler of a function's faults takes it."""


class Watch(Generic[P]):
    """A ``with`` block that is left as soon as a `check` finds `deadline` passed.

    If the deadline of an enclosing watch comes first, that one's block is left. A run inside a
    user's function thus never hands it an unfinished result that it did not ask for.

    `wanted` selects among the sites that restorations pass through, for `nearest`.
    """

    def __init__(self, deadline: Deadline, wanted: Callable[[P], bool] | None = None) -> None:
        self._deadline, self._wanted = deadline, wanted
        #: Whether the block was abandoned.
        self.expired = False
        #: The least infeasible of the wanted sites so far, and its violation.
        self.nearest: P | None = None
        self._least = math.inf

    @classmethod
    def following(cls, deadline: Deadline, start: P) -> Watch[P]:
        """One that wants the sites of the same set as `start`, and not of a factor or a base."""
        return cls(deadline, lambda site: type(site) is type(start) and site.layout is start.layout)

    def __enter__(self) -> Self:
        outer = _current.get()
        self.ends: float = min(self._deadline.ends, outer.ends if outer else math.inf)
        self._is_first = outer is None or self._deadline.ends < outer.ends
        self._token = _current.set(self if self.ends < math.inf else None)
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> bool:
        _current.reset(self._token)
        self.expired = isinstance(error, _OutOfTime) and self._is_first
        return self.expired

    def _note(self, site: P) -> None:
        if self._wanted and self._wanted(site) and (violation := site.violation()) < self._least:
            self.nearest, self._least = site, violation


_current: ContextVar[Watch[Any] | None] = ContextVar("watch", default=None)


def left() -> float:
    """The seconds until the deadline in force, for a library that takes a time limit."""
    watch = _current.get()
    return math.inf if watch is None else max(watch.ends - now(), 0.0)


def check() -> None:
    """Abandon the watched block if its time is up."""
    watch = _current.get()
    if watch is not None and now() >= watch.ends:
        give_up()


def give_up() -> NoReturn:
    """Abandon the watched block, as what it must do does not fit in the time `left`."""
    raise _OutOfTime


def reached(site: Waypoint) -> None:
    """Note how far a restoration has come, which is the answer if the time runs out."""
    if (watch := _current.get()) is not None:
        watch._note(site)
