"""Which of the rows that begin with % or # are comments, and which are data: `% fat,5,7`."""

import re

from irm._formats.hints import Hints
from irm._formats.tables.cells import is_number, is_word
from irm._formats.tables.layout import TableLayout, lay_out
from irm._formats.tables.rows import Row, name_lines

#: Labels in which the sign means "percent" or "number". Any other hash may comment a row out.
_LABEL = re.compile(r"\s*(%|#\s*(of\b|\d|$))", re.IGNORECASE)


def marked_data(rows: list[Row], hints: Hints) -> list[Row]:
    """The marked rows that belong to the table."""
    marked = [row for row in rows if row.marked]
    if hints.comments or not marked:
        return []
    others = [row for row in rows if not row.marked and row.has_number]
    shaped = [row for row in marked if _is_label_and_numbers(row)]
    if shaped:
        model = (others or shaped)[-1]
        shaped = [row for row in shaped if row.width == model.width or row.end == model.end]
    if hints.comments is False or not others:
        return shaped
    if shaped and len(others) == 1 and others[0].start > shaped[0].start:
        # The one unmarked row has an empty corner, so it is the header of those below it.
        return [row for row in shaped if row.number > others[0].number]
    if not shaped:
        return []
    layout = lay_out([row for row in rows if not row.marked], hints)
    return _among_labels(shaped, layout, hints) if layout.labels else []


def _is_label_and_numbers(row: Row) -> bool:
    return row.has_number and not any(map(is_word, row.cells[row.start + 1 :]))


def _among_labels(shaped: list[Row], layout: TableLayout, hints: Hints) -> list[Row]:
    """Those of the `shaped` rows that are data, in a table whose other rows have labels."""
    first, width = layout.body[0], layout.body[-1].width
    headers = [row.number for row in layout.headings if row.end >= width - 1 and row.end > 1]
    numbered = all(is_number(row.cells[0]) for row in layout.body if row.cells)
    sure, doubtful = list[Row](), list[Row]()
    for row in shaped:
        label, on_top = row.cells[row.start].strip(), not headers and row.number < first.number
        if headers and row.number < headers[-1]:
            continue
        if numbered and is_number(label[1:]):  # a numbered row that was commented out
            continue
        if on_top and _has_spaces(row) and not _has_spaces(first):  # written like a sentence
            continue
        (sure if _LABEL.match(label) and not on_top else doubtful).append(row)

    def fits(kept: list[Row]) -> bool:
        return hints.fits(len(layout.body) + len(kept), width - 1)

    if fits([]) and not fits(sure) and not fits(sure + doubtful):
        return []
    if doubtful and fits(sure) == fits(sure + doubtful):
        raise ValueError(
            f"{name_lines(doubtful[:1])}, {doubtful[0].cells[doubtful[0].start].strip()[:40]!r}, "
            "may be a comment or a row of data: say --comments or --no-comments"
        )
    return sure if fits(sure) else sure + doubtful


def _has_spaces(row: Row) -> bool:
    return all(cell.startswith(" ") for cell in row.text[row.start + 1 : row.end])
