"""What `verbose` shows while a run goes on."""

import math
import time
from collections.abc import Mapping
from typing import Any

#: The history's fields that fit a table 80 characters wide, with the width and format of each.
_COLUMNS = {
    "fun": (22, ".14g"),
    "optimality": (12, ".2e"),
    "gap": (12, ".2e"),
    "infeasibility": (15, ".2e"),
    "step": (10, ".3g"),
    "nfev": (8, ".0f"),
}
#: After so many rows, a table gets two a second.
_FULL_ROWS = 200


class Display:
    """Shows nothing."""

    def update(self, index: int, row: Mapping[str, float], done: float | None = None) -> None:
        """Take the row of an iteration or a start; `done` is the share of the work, if known."""

    def close(self, message: str = "") -> None:
        """End with the reason for stopping."""


class Table(Display):
    def __init__(self, label: str) -> None:
        self._label, self._rows, self._due, self._held = label, 0, 0.0, ""

    def update(self, index: int, row: Mapping[str, float], done: float | None = None) -> None:
        columns = {name: form for name, form in _COLUMNS.items() if name in row}
        if "gap" in row:  # it is the measure of optimality
            del columns["optimality"]
        if self._rows == 0:
            print(f"{self._label:>6}" + "".join(f"{k:>{w}}" for k, (w, _) in columns.items()))
        self._held = f"{index:>6}" + "".join(f"{row[k]:>{w}{f}}" for k, (w, f) in columns.items())
        if self._rows < _FULL_ROWS or time.monotonic() >= self._due:
            print(self._held, flush=True)
            self._rows, self._due, self._held = self._rows + 1, time.monotonic() + 0.5, ""

    def close(self, message: str = "") -> None:
        for line in filter(None, (self._held, message)):
            print(line, flush=True)


class Bar(Display):
    """One line that is redrawn, which a terminal and a notebook both can do.

    Within a run it shows how many of the digits that the tolerance asks for are reached.
    """

    def __init__(self, label: str, tol: float, gtol: float | None) -> None:
        from tqdm import tqdm

        form = "{percentage:3.0f}%|{bar}| {elapsed} {desc}"
        self._bar: Any = tqdm(total=1.0, bar_format=form, miniters=0, dynamic_ncols=True)
        self._label, self._tol, self._gtol, self._first = label, tol, gtol, 0.0

    def update(self, index: int, row: Mapping[str, float], done: float | None = None) -> None:
        residual = row["optimality"]
        if done is None:
            first = self._first = self._first or residual
            goal = max(self._tol * first if self._gtol is None else self._gtol, 1e-16 * first)
            under_way = 0 < goal < min(residual, first)
            done = math.log(first / residual) / math.log(first / goal) if under_way else 1.0
        measure = "gap" if "gap" in row else "residual"
        text = f"{self._label} {index}  f {row['fun']:.9g}  {measure} {residual:.1e}"
        self._bar.set_description_str(text, refresh=False)
        self._bar.n = min(max(done, self._bar.n), 1.0)
        self._bar.update(0)

    def close(self, message: str = "") -> None:
        self._bar.close()


def display_for(verbose: bool | str, label: str, tol: float, gtol: float | None) -> Display:
    if verbose == "bar":
        return Bar(label, tol, gtol)
    return Table(label) if verbose else Display()
