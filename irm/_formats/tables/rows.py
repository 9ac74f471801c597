"""A row of a table. The numbers of a long row are kept as an array, and their text is let go."""

from collections.abc import Iterable
from typing import NamedTuple

from irm._formats.tables.cells import is_number
from manifolds._numerics.arrays import Array


class TextNeeded(Exception):
    """The answer depends on how these lines are spelled, so they must be read again as text."""

    def __init__(self, lines: Iterable[int]) -> None:
        self.lines = set(lines)


class Tail(NamedTuple):
    """The cells after a row's first filled one, where all of them are plain numbers."""

    numbers: Array
    #: The decimal mark that they were read with, or None if they have none.
    decimal: str | None
    #: The first cell of each spelling that the layout depends on.
    samples: list[str]
    #: How many empty cells follow the numbers.
    blanks: int


class Row(NamedTuple):
    number: int
    #: All the cells, or those before the tail.
    cells: list[str]
    #: Whether the row begins with % or #, as a comment does.
    marked: bool = False
    tail: Tail | None = None

    @property
    def width(self) -> int:
        return len(self.cells) + (self.tail.numbers.size + self.tail.blanks if self.tail else 0)

    @property
    def first(self) -> str:
        """The first cell, without the spaces around it."""
        return self.cells[0].strip() if self.cells else ""

    @property
    def start(self) -> int:
        """The index of the first filled cell."""
        return next((i for i, cell in enumerate(self.cells) if cell.strip()), len(self.cells))

    @property
    def end(self) -> int:
        """The index after the last filled cell."""
        if self.tail:
            return self.width - self.tail.blanks
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1].strip()), 0)

    @property
    def has_number(self) -> bool:
        return self.tail is not None or any(map(is_number, self.cells))

    @property
    def samples(self) -> list[str]:
        """Cells that show each way in which the row spells its numbers."""
        return self.cells + self.tail.samples if self.tail else self.cells

    @property
    def text(self) -> list[str]:
        """Every cell as it is written."""
        if self.tail:
            raise TextNeeded([self.number])
        return self.cells

    def cut(self, left: int, right: int) -> "Row":
        """The cells from `left` to `right`, which must include the numbers of the tail."""
        tail = self.tail and self.tail._replace(blanks=min(self.width, right) - self.end)
        return Row(self.number, self.cells[left:right], self.marked, tail)


def name_lines(rows: list[Row]) -> str:
    """'line 3', or 'lines 1-4 and 9'."""
    runs: list[list[int]] = []
    for row in rows:
        if runs and runs[-1][-1] == row.number - 1:
            runs[-1][1:] = [row.number]
        else:
            runs.append([row.number])
    return f"line{'s' * (len(rows) > 1)} " + " and ".join("-".join(map(str, run)) for run in runs)
