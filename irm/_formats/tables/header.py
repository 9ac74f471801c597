"""Whether a first row with numbers is a header, and whether a first column holds labels."""

import itertools
from collections.abc import Sequence

from irm._formats.hints import Hints
from irm._formats.tables.cells import is_number, is_quantity, is_whole, is_word, parse_number
from irm._formats.tables.identifiers import SHORTEST_RUN, SURE_RUN, names_rows
from irm._formats.tables.rows import Row

#: The whole numbers that pass for years at the head of columns.
_YEARS = range(1800, 2101)


def _counts_up(cells: Sequence[str], starts: Sequence[int]) -> bool:
    return any(
        all(cell.strip() == str(i) for i, cell in enumerate(cells, start)) for start in starts
    )


def find_header_and_labels(rows: list[Row], headings: list[Row], hints: Hints) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column has labels."""
    width, column = rows[-1].width, [row.first for row in rows]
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
    values = [row for row in rows if is_quantity(row.first)]
    odd = [row for row in [*values, *rows] if not is_number(row.first)]
    if odd and (2 * len(values) >= len(rows) or any(is_number(r.first) for r in values)):
        raise ValueError(
            f"row {odd[0].number}: {odd[0].first[:40]!r} is not a number, but the first "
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
    width, labels = rest[-1].width, [row.first for row in rest]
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
        return all(is_whole(row.first) and int(row.first) <= sizes[0] for row in rest)
    return sizes == [len(rest), rest[-1].width]
