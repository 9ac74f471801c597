"""What is noted while one call is traced: its cost, and where it left the trace."""

import itertools
import linecache
import math
import sys
from collections.abc import Iterable
from types import CodeType, FrameType
from typing import Any

from autograd.tracer import getval

from manifolds._autodiff.differences import MAX_DIFFERENCES

#: The operations that a call may record once it goes entry by entry. Up to the size where finite
#: differences can take over, that is about what they would cost. Beyond, it is a second or two.
_OPERATIONS, _OPERATIONS_AN_UNKNOWN, _MOST_OPERATIONS = 2000, 10, 50_000
#: A backward pass over an operation costs about a tenth of a call's share of that budget.
_PASSES_A_RECORD = 10
_LIBRARIES = ("numpy", "scipy", "pandas", "autograd", "manifolds", "irm")
_SERIAL = itertools.count(2)


class Lost(Exception):
    """The trace cannot follow a function. The text says why."""


class Place:
    """The user's expression that is running, as the innermost frame outside the libraries."""

    def __init__(self, what: str, frames: Iterable[tuple[FrameType, int]] | None = None) -> None:
        self.what, self._code, self._offset, self._callee = what, None, 0, ""
        for frame, offset in _stack() if frames is None else frames:
            module = frame.f_globals.get("__name__") or ""
            package = module.partition(".")[0]
            if package not in _LIBRARIES:
                self._code, self._offset = frame.f_code, offset
                return
            if package in ("scipy", "pandas") and frame.f_code.co_name.isidentifier():
                name = frame.f_code.co_qualname
                self._callee = self._callee if "<" in name else f"{package}'s {name}"

    def __str__(self) -> str:
        source = _source(self._code, self._offset) if self._code else ""
        where = source or self._callee
        return f"{self.what} in {where}" if where else self.what


def _stack() -> Iterable[tuple[FrameType, int]]:
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        yield frame, frame.f_lasti
        frame = frame.f_back


def _source(code: CodeType, offset: int) -> str:
    """The text of the expression at a bytecode offset, or "" if its file cannot be read."""
    first, last, start, end = next(itertools.islice(code.co_positions(), offset // 2, None))
    line = linecache.getline(code.co_filename, first or 0).encode()
    text = line[start : end if first == last else None].decode(errors="replace").strip()
    return f"`{text[:80]}`" if text else ""


def describe(error: Exception, doubt: Place | None) -> str:
    """Why a traced call raised `error`, with the user's expression that did."""
    if isinstance(error, Lost):
        return str(error)
    text = (str(error).splitlines() or [""])[0][:100]
    place = f"{Place(type(error).__name__, _frames_of(error))}: {text}"
    return f"{doubt}, then {place}" if doubt else place


def _frames_of(error: Exception) -> list[tuple[FrameType, int]]:
    """Those that `error` passed through, the innermost first."""
    frames, entry = [], error.__traceback__
    while entry is not None:
        frames.append((entry.tb_frame, entry.tb_lasti))
        entry = entry.tb_next
    return frames[::-1]


class Tape(float):
    """The record of one call. Autograd hands it on from box to box as the trace's number.

    A trace within another must have the greater number, and autograd counts its own from 0. These
    rise towards 0, so they need no counter that threads would share with autograd.
    """

    def __new__(cls, unknowns: int) -> "Tape":
        return super().__new__(cls, -1 / next(_SERIAL))

    def __init__(self, unknowns: int) -> None:
        small = _OPERATIONS + _OPERATIONS_AN_UNKNOWN * unknowns
        self._budget = small if unknowns <= MAX_DIFFERENCES else _MOST_OPERATIONS
        #: Why the trace is of no use, if it is not.
        self.fault = ""
        #: The first place where the value may have come out otherwise than in a plain call.
        self.doubt: Place | None = None
        #: The largest single number met, which bounds the rounding error of the value.
        self.peak = 0.0
        #: Where the point was first taken apart into entries, and the operations since.
        self._split: Place | None = None
        self._operations = 0
        #: Each traced number that became a plain one: its node, its box, the number and the place.
        self._conversions: list[tuple[Any, Any, Any, Place]] = []

    def note(self, value: Any) -> None:
        """Count an operation that gave `value`."""
        if isinstance(value, float | complex) and self.peak < abs(value) < math.inf:
            self.peak = abs(value)
        if self._split:
            self._spend(1)

    def suspect(self, what: str) -> None:
        self.doubt = self.doubt or Place(what)

    def split(self, what: str, entries: int) -> None:
        """From here on the function works on single entries, which is thousands of times slower."""
        self._split = self._split or Place(what)
        self.doubt = self.doubt or self._split
        if entries > self._budget:
            self._spend(entries)

    def afford(self, passes: int) -> None:
        if self._split:
            self._spend(self._operations * (passes // _PASSES_A_RECORD))

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > self._budget:
            self.fault = self.fault or f"{self._split} would have it go entry by entry"
            raise Lost(self.fault)

    def escape(self, what: str) -> None:
        """A part of the function goes on with plain numbers."""
        self.fault = self.fault or str(Place(what))

    def convert(self, box: Any, kind: type) -> Any:
        number = kind(getval(box))
        place = Place(f"a conversion to {kind.__name__}")
        if not self._conversions or self._conversions[0][0] is box._node:
            self._conversions.append((box._node, box, number, place))
        else:
            self.fault = self.fault or str(self._conversions[0][3])
        return number

    def unconverted(self, output: Any) -> Any:
        """The traced form of `output`. Only the output itself may have become a plain number."""
        for node, box, number, _ in self._conversions:
            if output is number or getattr(output, "_node", None) is node:
                return box
        if self._conversions:
            self.fault = self.fault or str(self._conversions[0][3])
        return output
