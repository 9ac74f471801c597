"""Where the numbers of a table are: titles, a header and row labels are told from data."""

from dataclasses import replace
from typing import NamedTuple

from irm._formats.hints import Hints
from irm._formats.tables.cells import is_number, is_quantity, is_whole, is_word
from irm._formats.tables.header import find_header_and_labels
from irm._formats.tables.rows import Row


class TableLayout(NamedTuple):
    #: The titles and the header.
    headings: list[Row]
    #: The rows of data, with their labels.
    body: list[Row]
    #: How many empty columns were cut off on the left.
    margin: int
    #: How many columns hold labels.
    labels: int


def lay_out(rows: list[Row], hints: Hints) -> TableLayout:
    rows = [row for row in rows if row.width == 1 or row.end]
    left = min((row.start for row in rows), default=0)
    right = max((row.end for row in rows), default=0)
    rows = [row.cut(left, right) for row in rows] if right else []
    count = next((i for i, row in enumerate(rows) if not _is_heading(row, rows[-1])), len(rows))
    if count == len(rows):
        raise ValueError("it holds no rows of numbers")
    if count and _may_be_damaged_data(rows[:count], rows[count], rows[-1]):
        if hints.header:  # that row is the one that the flag speaks of
            hints = replace(hints, header=False)
        else:
            count -= 1
    header, labelled = find_header_and_labels(rows[count:], rows[:count], hints)
    headings, body = rows[: count + header], rows[count + header :]
    labels = _index_levels(headings, body) if labelled else 0
    while labels and len(body) > 1 and _is_header_level(body[0], body[1], labels):
        headings, body = [*headings, body[0]], body[1:]
    if not body or body[0].width <= labels:
        raise ValueError("it holds no numbers beside its header and labels")
    return TableLayout(headings, body, left, labels)


def _index_levels(headings: list[Row], body: list[Row]) -> int:
    """pandas leaves a corner cell empty above each level of an index."""
    full = [row for row in headings if body and row.end == body[-1].width and row.end > row.start]
    levels = min((row.start for row in full), default=1)
    return max(levels, 1)


def _is_header_level(row: Row, following: Row, labels: int) -> bool:
    """A further line of the header has an empty corner too, where every row of data has a label."""
    return row.start >= labels and following.start < labels


def _is_heading(row: Row, last: Row) -> bool:
    """Words alone, or words in a line of another length than the data's: 'Run 7 of 2024'."""
    words, labelled = sum(map(is_word, row.cells)), is_word(last.first)
    only_label = words == 1 and is_word(row.first)
    if not row.has_number:
        # A label followed by NaN or the like is a row of data, whose gaps must be reported.
        gaps = labelled and only_label and row.width == last.width > 1 and row.cells[1].strip()
        return words > 0 and not gaps
    if row.width == last.width:
        return 2 * words > row.width and words > 1
    return is_word(row.first) and not (only_label and labelled)


def _may_be_damaged_data(headings: list[Row], below: Row, last: Row) -> bool:
    """Whether the last of the `headings` could be a row of data, some of whose cells are words."""
    row = headings[-1]
    if row.number + 1 < below.number or row.width < last.width:
        return False
    cells = [cell.strip() for cell in row.text[: row.end]]
    has_header = any(above.end == last.width and above.start < 2 for above in headings[:-1])
    if row.width > last.width:  # spaces have split a cell: `about 9.5 1 2`
        split = row.width - last.width + 1
        first, rest = " ".join(cells[:split]), cells[split:]
        is_sure = len(rest) > 1 or any(map(is_quantity, (first, *rest))) or (has_header and rest)
        return bool(is_sure) and all(map(is_number, rest))
    if row.width == 1:
        return is_quantity(cells[0])
    numbers = [cell for cell in cells if is_number(cell)]
    return bool(row.start == 0 and numbers) and (has_header or not all(map(is_whole, numbers)))
