"""From rows of cells to a matrix."""

import re
from dataclasses import replace

import numpy as np

from irm._formats.foreign import refuse_records
from irm._formats.hints import Column, Hints, Reading
from irm._formats.tables.cells import MARKS, is_missing, is_number, parse_number
from irm._formats.tables.comments import marked_data
from irm._formats.tables.identifiers import count_labels
from irm._formats.tables.layout import TableLayout, lay_out
from irm._formats.tables.rows import Row, TextNeeded, name_lines
from manifolds._numerics.arrays import Array

_TOTAL = re.compile(r"((grand )?totals?|sum(me)?|all|gesamt|totaal|totale|somme):?", re.IGNORECASE)
#: A sum of numbers that were rounded for printing may be off by this share of their sizes.
_PRINTED = 1e-3


def read_table(rows: list[Row], hints: Hints) -> Reading:
    lenient = _allowing_for_totals(rows, hints)
    kept = {row.number for row in marked_data(rows, lenient)}
    comments = [row for row in rows if row.marked and row.number not in kept]
    layout = lay_out([row for row in rows if not row.marked or row.number in kept], lenient)
    if layout.labels:
        refuse_records({row.first for row in layout.body})
    body = [_without_labels(row, layout.labels) for row in layout.body]
    decimal = hints.decimal or _decimal_mark(body)
    _refuse_odd_corner(layout, hints)
    matrix, totals = _numbers(body, layout.margin + layout.labels, decimal, hints.has_gaps), []
    if layout.labels and _is_total(layout.body[-1].cells[0], matrix):
        matrix, totals = matrix[:-1], [f"{name_lines(body[-1:])} (the totals of the columns)"]
    columns = _columns(layout, comments, matrix.shape[1])
    more = count_labels(matrix, columns, hints)
    skipped = _left_out(comments, layout._replace(labels=layout.labels + more), hints)
    return Reading(matrix[:, more:], skipped + totals, columns[more:])


def _columns(layout: TableLayout, comments: list[Row], count: int) -> list[Column]:
    """The `count` columns beside the labels, named by the header or by a comment above them."""
    above = [row for row in comments if row.number < layout.body[0].number and not row.has_number]
    # NumPy writes its header as a comment: `# id x y`, or `# id,x,y`.
    lines = [[row.cells[0].lstrip("#% ") or "#", *row.cells[1 : row.end]] for row in above]
    lines = [line[1:] if line[0] == "#" and len(line) > count else line for line in lines]
    lines = [line for line in lines if len(line) == layout.labels + count]
    lines += [row.text for row in layout.headings if count <= row.width <= layout.labels + count]
    candidates = [[cell.strip() for cell in line[-count:]] for line in lines]
    # A title or a line of units has gaps or repeats.
    names = max(reversed(candidates), key=lambda cells: len({*cells} - {""}), default=[""] * count)
    first = layout.margin + layout.labels + 1
    return [Column(j, name, layout.labels > 0) for j, name in enumerate(names, first)]


def _allowing_for_totals(rows: list[Row], hints: Hints) -> Hints:
    """A last row that is called a total need not count towards the shape that the command needs."""
    last = next((row for row in reversed(rows) if row.has_number and not row.marked), None)
    if not (last and last.start < len(last.cells) and _names_total(last.cells[last.start])):
        return hints
    return replace(hints, fits=lambda m, n: hints.fits(m, n) or hints.fits(m - 1, n))


def _names_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label.strip()))


def _without_labels(row: Row, labels: int) -> Row:
    if labels > len(row.cells) and row.tail:  # a label that is a number has gone into the tail
        raise TextNeeded([row.number])
    return row.cut(labels, row.width) if labels else row


def _is_total(label: str, matrix: Array) -> bool:
    """Whether the last row is called a total, and is the sum of the others."""
    if not _names_total(label) or len(matrix) < 3:
        return False
    sizes = np.abs(matrix).sum(axis=0)
    return bool(np.all(np.abs(matrix[:-1].sum(axis=0) - matrix[-1]) <= _PRINTED * sizes))


def _refuse_odd_corner(layout: TableLayout, hints: Hints) -> None:
    """A first cell that is no number is a fault in the data, or else a sign of a header."""
    top, last = layout.body[0], layout.body[-1]
    headed = any(row.end >= last.width for row in layout.headings)
    if headed or layout.labels or top is last or top.start > 1 or top.end < last.width:
        return
    corner = top.first
    if is_number(corner) or (hints.has_gaps and is_missing(corner)):
        return
    advice = "if that row is a title or header, say --header"
    if top.width == last.width > 1:
        advice += ", and --labels if that column holds labels"
    raise ValueError(f"row {top.number}, column {layout.margin + 1}: {_fault(corner)}; {advice}")


def _fault(cell: str) -> str:
    return f"{cell[:40]!r} is not a finite number" if cell else "the cell is missing"


def _left_out(comments: list[Row], layout: TableLayout, hints: Hints) -> list[str]:
    parts = {"a comment" if len(comments) == 1 else "comments": comments}
    parts["a title or header"] = layout.headings
    skipped = [f"{name_lines(rows)} ({kind})" for kind, rows in parts.items() if rows]
    if layout.labels:
        marked = [row for row in layout.body if row.marked and hints.comments is None]
        note = marked and f", also on {name_lines(marked)}, which --comments would leave out"
        first, last = layout.margin + 1, layout.margin + layout.labels
        columns = f"column {first}" if first == last else f"columns {first}-{last}"
        skipped.append(f"{columns} (row labels{note or ''})")
    return skipped


def _decimal_mark(body: list[Row]) -> str:
    """The mark of the first number whose comma can be read in only one way."""
    with_commas = [row for row in body if "," in "".join(row.samples)]
    doubt = None
    for row in with_commas:
        for cell in row.samples:
            if "," in cell and is_number(cell):
                marks = [mark for mark in MARKS if parse_number(cell, mark) is not None]
                if len(marks) == 1:
                    return marks[0]
                doubt = doubt or (row, cell)
    cells = (cell for row in with_commas for cell in row.samples if cell.strip())
    if doubt is None or any(parse_number(cell, "comma") is None for cell in cells):
        return "point"
    raise ValueError(
        f"line {doubt[0].number}: the comma of {doubt[1].strip()!r} may be a decimal mark or "
        "group thousands: say --decimal comma or --decimal point"
    )


def _numbers(body: list[Row], offset: int, decimal: str, has_gaps: bool) -> Array:
    if others := [r.number for r in body if r.tail and r.tail.decimal not in (None, decimal)]:
        raise TextNeeded(others)
    width = max(row.width for row in body)
    heads = [_text_cells(row, width, offset, decimal, has_gaps) for row in body]
    dtype = complex if any(map(np.iscomplexobj, heads)) else float
    matrix = np.full((len(body), width), np.nan, dtype)
    for target, head, row in zip(matrix, heads, body, strict=True):
        target[: head.size] = head
        if row.tail:
            target[head.size : row.end] = row.tail.numbers
    return matrix


def _text_cells(row: Row, width: int, offset: int, decimal: str, has_gaps: bool) -> Array:
    """The values of the cells that are still text. The row must fill `width` columns."""
    try:
        values = np.array(row.cells, dtype=float)
        plain = decimal == "point" and np.isfinite(values).all() and "_" not in "".join(row.cells)
    except ValueError:
        plain = False
    if not plain:
        values = np.array(
            [
                np.nan if has_gaps and is_missing(cell) else _cell(row, j, offset, decimal)
                for j, cell in enumerate(row.cells)
            ]
        )
    if (filled := row.width if has_gaps else row.end) < width:
        raise ValueError(f"row {row.number}, column {offset + filled + 1}: the cell is missing")
    return values


def _cell(row: Row, index: int, offset: int, decimal: str) -> complex:
    cell = row.cells[index].strip()
    value = parse_number(cell, decimal)
    if value is None:
        raise ValueError(f"row {row.number}, column {offset + index + 1}: {_fault(cell)}")
    return value
