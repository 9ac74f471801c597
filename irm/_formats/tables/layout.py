"""Where the numbers of a table are: titles, a header and row labels are told from data."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from irm._formats.hints import Hints
from irm._formats.tables.cells import is_number, is_quantity, is_whole, is_word, parse_number
from irm._formats.tables.identifiers import SHORTEST_RUN, SURE_RUN, names_rows
from irm._formats.tables.rows import Row

#: The whole numbers that pass for years at the head of columns.
_YEARS = range(1800, 2101)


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
    header, labelled = _frame(rows[count:], rows[:count], hints)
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


def _first_cell(row: Row) -> str:
    return row.cells[0].strip() if row.cells else ""


def _is_heading(row: Row, last: Row) -> bool:
    """Words alone, or words in a line of another length than the data's: 'Run 7 of 2024'."""
    words, labelled = sum(map(is_word, row.cells)), is_word(_first_cell(last))
    only_label = words == 1 and is_word(_first_cell(row))
    if not row.has_number:
        # A label followed by NaN or the like is a row of data, whose gaps must be reported.
        gaps = labelled and only_label and row.width == last.width > 1 and row.cells[1].strip()
        return words > 0 and not gaps
    if row.width == last.width:
        return 2 * words > row.width and words > 1
    return is_word(_first_cell(row)) and not (only_label and labelled)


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


def _counts_up(cells: Sequence[str], starts: Sequence[int]) -> bool:
    return any(
        all(cell.strip() == str(i) for i, cell in enumerate(cells, start)) for start in starts
    )


def _frame(rows: list[Row], headings: list[Row], hints: Hints) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column has labels."""
    width, column = rows[-1].width, [_first_cell(row) for row in rows]
    named = width > 1 and 2 * sum(map(is_word, column)) > len(column) - (not column[0])
    above = [[cell.strip() for cell in row.text] for row in headings]
    if width > 1 and above and _heads_labels(above, column, width):
        return False, hints.labels is not False or named
    has_header = width > 1 and bool(above) and len(above[-1]) == width and all(above[-1])
    if width > 1 and len(rows) > 1 and hints.header is not False:
        first = [cell.strip() for cell in rows[0].text]
        # Between spaces a title can have as many words as the table has columns.
        may_head = not has_header or len(first) < width
        if _numbers_the_columns(first, column[1:], named) or (
            may_head and hints.labels is not False and _is_header(first, rows[1:], named, hints)
        ):
            return True, True
    header = not has_header and _settle_header(rows, column, named, hints)
    if named and hints.labels is None and hints.fits(len(rows) - header, width):
        _refuse_quantities(rows[header:])
    return header, named or bool(hints.labels)


def _refuse_quantities(rows: list[Row]) -> None:
    """A first column of words holds labels, but one of values with units or remarks may not."""
    values = [row for row in rows if is_quantity(_first_cell(row))]
    odd = [row for row in [*values, *rows] if not is_number(_first_cell(row))]
    if odd and (2 * len(values) >= len(rows) or any(is_number(_first_cell(r)) for r in values)):
        raise ValueError(
            f"row {odd[0].number}: {_first_cell(odd[0])[:40]!r} is not a number, but the first "
            "column may be data: write its numbers alone, or say --labels"
        )


def _are_years(cells: list[str], rising: bool = True) -> bool:
    if len(cells) < 2 or not all(is_whole(cell) and int(cell) in _YEARS for cell in cells):
        return False
    return not rising or _ascend(cells)


def _heads_labels(above: list[list[str]], column: list[str], width: int) -> bool:
    """Whether the lines of words `above` the data show that `column` holds labels."""
    # pandas leaves the corner empty. A title in the second column also does, but stands alone.
    names = min(2, width - 1)
    if any(len(h) == width and not h[0] and sum(map(bool, h)) >= names for h in above):
        return all(column) or not above[-1][0]
    header = above[-1]
    if len(header) == width - 1 > 1:  # R leaves the corner out
        return _counts_up(column, (0, 1)) or not any(map(is_number, column))
    return len(header) == width and header[1:] == column


def _numbers_the_columns(first: list[str], labels: list[str], named: bool) -> bool:
    """Whether `first` is the header 0, 1, 2, … that pandas gives a table with an index."""
    if not first or first[0] or not _counts_up(first[1:], (0, 1)):
        return False
    return named or _counts_up(labels, (0, 1))


def _is_header(first: list[str], rest: list[Row], named: bool, hints: Hints) -> bool:
    """Whether `first`, which may pass for data, is a header, with labels below its corner."""
    width, labels = rest[-1].width, [_first_cell(row) for row in rest]
    if len(first) == width - 1 and all(row.width == width for row in rest):
        # Between spaces an empty corner does not show, so a row that lacks a cell looks the same.
        numbered = len(first) > 1 and _counts_up(first, (0,)) and _counts_up(labels, (0,))
        spelled = all(first) and not any(map(is_number, first + labels))
        is_mirrored = first == labels and (hints.header or _are_axes(first, labels, rest[0]))
        return numbered or spelled or is_mirrored
    corner, names = first[0] if first else "", first[1:]
    if len(first) != width or not all(names) or not (named or all(labels)):
        return False
    if not corner:
        told = bool(hints.header or hints.labels)
        fits = hints.fits(len(rest), width - 1) and not hints.fits(len(rest) + 1, width)
        return told or fits or _are_axes(names, labels, rest[0])
    if named or not is_word(corner) or not (names == labels or _counts_up(names, (0, 1))):
        return False
    if hints.header or hints.labels or names_rows(corner) or not any(map(is_number, names)):
        return True
    # A word may also stand for the first entry of a matrix, symmetric or not.
    is_long = len(names) >= SHORTEST_RUN or names[0] == "0"
    is_name = not any(map(is_quantity, (corner, *corner.split())))
    both_count = len(names) >= SHORTEST_RUN and _counts_up(labels, (0,))
    return is_name and is_long and _ascend(names) and (both_count or _has_fractions(rest[0]))


def _are_axes(names: list[str], labels: list[str], below: Row) -> bool:
    """Whether the cells beside an empty corner can be told from data that lacks its first entry."""
    axes = names, labels
    if not all(map(is_number, names + labels)):
        return True
    if len(set(names)) < len(names):
        return False
    whole = [axis for axis in axes if all(map(is_whole, axis))]
    if whole and (_has_fractions(below) or _are_years(names) or _counts_up(labels, (0, 1))):
        return True
    rising = [axis for axis in axes if len(axis) >= SHORTEST_RUN and _ascend(axis)]
    return len(rising) == 2 or any(axis in rising for axis in whole)


def _ascend(cells: list[str]) -> bool:
    values = [(parse_number(c, "comma" if "," in c else "point") or 0).real for c in cells]
    return all(a < b for a, b in itertools.pairwise(values))


def _has_fractions(row: Row) -> bool:
    """Whether at most half of the numbers after the first cell are written as whole ones."""
    return 2 * sum(map(is_whole, row.text[1:])) < row.width


def _settle_header(rows: list[Row], column: list[str], named: bool, hints: Hints) -> bool:
    """Whether a first row of numbers is a header. A flag or the needed shape says if it is."""
    if hints.header is not None or len(rows) == 1:
        return bool(hints.header)
    names, width = rows[0].text[named:], rows[-1].width
    # pandas writes a real number with a point or an exponent, and its header without.
    stands_out = all(map(is_whole, names)) and not any(
        is_whole(cell) for row in rows[1:] for cell in row.samples[named:]
    )
    is_from_zero = bool(names) and _counts_up(names, (0,))
    is_from_one = _counts_up(names, (1,)) and min(len(names), len(rows)) >= SHORTEST_RUN
    if _are_years(names) and not _are_years(rows[1].text[named:], rising=False):
        sign = "has rising years"
    elif is_from_zero or (is_from_one and stands_out):
        sign = f"counts from {names[0].strip()}"
    elif named and stands_out and len(names) > 1 and _ascend(names):
        sign = "has rising whole numbers above fractions"
    elif not named and _gives_size(names, rows[1:]):
        sign = "gives the size of what follows"
    else:
        return False
    may_count = hints.labels is None and len(rows) >= SHORTEST_RUN and _counts_up(column, (0,))
    labels = [1] if named or hints.labels else [0, 1][: 1 + may_count]
    fitting = [
        h for h in (False, True) if any(hints.fits(len(rows) - h, width - c) for c in labels)
    ]
    if len(fitting) < 2:
        return any(fitting)
    if is_from_zero and stands_out and len(names) >= SHORTEST_RUN:
        return True
    raise ValueError(
        f"line {rows[0].number} {sign}, so it may be data or a header: say --header or --no-header"
    )


def _gives_size(first: list[str], rest: list[Row]) -> bool:
    """Whether `first` has the rows and columns of `rest`, or those of a sparse matrix too."""
    shortest = SHORTEST_RUN if _has_fractions(rest[0]) else SURE_RUN
    if not all(map(is_whole, first)) or len(rest) < shortest:
        return False
    sizes = list(map(int, first))
    if len(sizes) == 3 and sizes[2] == len(rest):  # a line for each entry, with its two indices
        return all(is_whole(cell := _first_cell(row)) and int(cell) <= sizes[0] for row in rest)
    return sizes == [len(rest), rest[-1].width]
