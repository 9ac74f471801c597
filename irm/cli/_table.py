"""From rows of cells to a matrix: titles, headers and labels are told from numbers."""

import cmath
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manifolds._arrays import Array

#: A hash starts a comment, but also a spreadsheet's #N/A and #DIV/0!.
COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")
_MISSING = re.compile(r"[-+]?(nan?|n/a|null|none|inf(inity)?|#.*|[-?.]+)?", re.IGNORECASE)
_MISTYPED = re.compile(r"[-+]?\.?\d[\d.,]*\w?[\d.,]*")
_SEPARATORS = {"point": ",", "comma": "."}


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user's flags, and the shape that the command needs, say about a file."""

    header: bool | None = None
    labels: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    #: The variables or sheets to take, one for each of the command's `files` or one for all.
    names: tuple[str, ...] = ()
    position: int = 0
    files: int = 1
    fits: Callable[[int, int], bool] = lambda rows, columns: True


class Row(NamedTuple):
    number: int
    cells: list[str]


def parse_number(cell: str, decimal: str) -> complex | None:
    """The finite number in `cell`, which may group thousands or have a Fortran exponent."""
    cell, separator = cell.strip(), _SEPARATORS[decimal]
    if grouped := re.match(rf"[-+]?[1-9]\d{{0,2}}([{separator} '’]\d{{3}})+(?!\d)", cell):
        cell = re.sub(r"[^-+\d]", "", grouped[0]) + cell[grouped.end() :]
    if separator in cell or "_" in cell or not any(map(str.isdigit, cell)):
        return None
    cell = cell.replace(",", ".").lower().replace("d", "e").replace("i", "j").replace("+-", "-")
    # Fortran drops the letter before an exponent of three digits.
    cell = re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", cell)
    try:
        value = complex(cell)
    except ValueError:
        return None
    if not cmath.isfinite(value):
        return None
    # NumPy brackets a complex number, but a spreadsheet brackets a negative one.
    return value if "j" in cell else -value.real if cell[0] == "(" else value.real


def is_number(cell: str) -> bool:
    return any(parse_number(cell, decimal) is not None for decimal in _SEPARATORS)


def _is_word(cell: str) -> bool:
    """Whether `cell` is text, and not a number, a missing one or a mistyped one."""
    cell = cell.strip()
    return not (is_number(cell) or _MISSING.fullmatch(cell) or _MISTYPED.fullmatch(cell))


def read_table(rows: list[Row], hints: Hints) -> tuple[Array, list[str]]:
    """The matrix, and in words what was left out of it."""
    rows = [row for row in rows if len(row.cells) == 1 or any(map(str.strip, row.cells))]
    rows, offset = _without_margins(rows)
    count = next((i for i, row in enumerate(rows) if not _is_heading(row, rows[-1])), len(rows))
    headings, rows = rows[:count], rows[count:]
    if not rows:
        raise ValueError("it holds no rows of numbers")
    header, labels = _frame(rows, headings[-1].cells if headings else None, hints)
    skipped = [f"line {row.number} (a title or header)" for row in headings + rows[:header]]
    skipped += [f"column {offset + 1} (row labels)"] * labels
    body = [Row(row.number, row.cells[labels:]) for row in rows[header:]]
    if not body or not body[0].cells:
        raise ValueError("it holds no numbers beside its header and labels")
    return _numbers(body, offset + labels, hints.decimal or _decimal_mark(body)), skipped


def _without_margins(rows: list[Row]) -> tuple[list[Row], int]:
    """Drop the empty columns on either side, and say how many were on the left."""

    def used(cells: Sequence[str]) -> int:
        return next((i for i, cell in enumerate(cells) if cell.strip()), len(cells))

    left = min((used(row.cells) for row in rows), default=0)
    right = max((len(row.cells) - used(row.cells[::-1]) for row in rows), default=0)
    return [Row(row.number, row.cells[left:right]) for row in rows], left


def _is_heading(row: Row, last: Row) -> bool:
    """Words alone, or words in a line of another length than the data's: 'Run 7 of 2024'."""
    words = sum(map(_is_word, row.cells))
    if not any(map(is_number, row.cells)):
        labelled = _is_word(last.cells[0]) and len(row.cells) == len(last.cells) > 1
        gaps = labelled and words == 1 and _is_word(row.cells[0]) and row.cells[1].strip()
        return words > 0 and not gaps
    if len(row.cells) == len(last.cells):
        return 2 * words > len(row.cells) and words > 1
    return _is_word(row.cells[0]) and not (words == 1 and _is_word(last.cells[0]))


def _counts_up(cells: Sequence[str], starts: Sequence[int]) -> bool:
    return any(
        all(cell.strip() == str(i) for i, cell in enumerate(cells, start)) for start in starts
    )


def _frame(rows: list[Row], heading: list[str] | None, hints: Hints) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column has labels."""
    first, width = rows[0].cells, len(rows[-1].cells)
    column = [row.cells[0] for row in rows]
    named = width > 1 and 2 * sum(map(_is_word, column)) > len(column) - (not column[0].strip())
    if heading is not None and width > 1 and len(heading) in (width, width - 1):
        # pandas leaves the corner empty, and R leaves it out.
        cornered = not heading[0].strip() or (len(heading) < width and len(heading) > 1)
        if cornered and (not heading[0].strip() or _counts_up(column, (0, 1))):
            return False, hints.labels is not False or named
        has_header = len(heading) == width and all(map(str.strip, heading))
    else:
        has_header = False
    if len(rows) > 1 and width > 1 and not is_number(first[0]) and _counts_up(first[1:], (0, 1)):
        indexed = not first[0].strip() and (named or _counts_up(column[1:], (0, 1)))
        if hints.header is not False and (indexed or (not named and _is_word(first[0]))):
            return True, True

    suspect_row = not has_header and len(rows) > 1 and _counts_up(first[named:], (0,))
    suspect_column = width > 1 and len(rows) > 2 and _counts_up(column, (0, 1)[: 1 + has_header])
    headers = [False, True][: 1 + suspect_row] if hints.header is None else [hints.header]
    labels = [False, True][: 1 + suspect_column] if hints.labels is None else [hints.labels]
    readings = list(
        itertools.product([False] if has_header else headers, [True] if named else labels)
    )
    fitting = [(h, c) for h, c in readings if hints.fits(len(rows) - h, width - c)] or readings[:1]
    if len({h for h, _ in fitting}) > 1:
        # pandas writes a real number with a point or an exponent, and its header without.
        cells = (cell for row in rows[1:] for cell in row.cells[named:])
        if width - named < 3 or any(re.fullmatch(r"\s*-?\d+\s*", cell) for cell in cells):
            raise ValueError(
                f"line {rows[0].number} counts from 0, so it may be data or a header: say "
                "--header or --no-header"
            )
        fitting = [reading for reading in fitting if reading[0]]
    if len(fitting) > 1:
        raise ValueError(
            "the first column counts the rows, so it may be data or labels: say --labels or "
            "--no-labels"
        )
    return fitting[0]


def _decimal_mark(body: list[Row]) -> str:
    commas = [(row, cell) for row in body if "," in "".join(row.cells) for cell in row.cells]
    doubt = None
    for row, cell in commas:
        if "," in cell and is_number(cell):
            marks = [mark for mark in _SEPARATORS if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            doubt = doubt or (row, cell)
    if doubt is None or any(parse_number(cell, "comma") is None for _, cell in commas):
        return "point"
    raise ValueError(
        f"line {doubt[0].number}: the comma of {doubt[1].strip()!r} may be a decimal mark or "
        "group thousands: say --decimal comma or --decimal point"
    )


def _numbers(body: list[Row], offset: int, decimal: str) -> Array:
    width, rows = max(len(row.cells) for row in body), []
    for row in body:
        try:
            values = np.array(row.cells, dtype=float)
            plain = decimal == "point" and values.size == width and np.isfinite(values).all()
        except ValueError:
            plain = False
        if not plain or "_" in "".join(row.cells):
            values = np.array([_cell(row, j, offset, decimal) for j in range(width)])
        rows.append(values)
    return np.array(rows)


def _cell(row: Row, index: int, offset: int, decimal: str) -> complex:
    cell = row.cells[index].strip() if index < len(row.cells) else ""
    value = parse_number(cell, decimal)
    if value is None:
        fault = f"{cell[:40]!r} is not a finite number" if cell else "the cell is missing"
        raise ValueError(f"row {row.number}, column {offset + index + 1}: {fault}")
    return value
