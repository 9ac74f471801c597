"""Excel's .xlsx files."""

import io
import warnings
from typing import Any

from irm._formats.checks import blaming
from irm._formats.choice import choose, others
from irm._formats.hints import Hints, Reading
from irm._formats.tables.cells import COMMENT
from irm._formats.tables.rows import Row
from irm._formats.tables.table import read_table
from irm._io.extras import require
from irm._io.text import plain


def read_xlsx(data: bytes, hints: Hints) -> Reading:
    openpyxl, sheets = require("openpyxl", "xlsx"), {}
    # openpyxl warns of styles that it lacks, which do not matter here.
    with blaming(".xlsx"), warnings.catch_warnings(action="ignore"):
        # One reading has the saved values, and the other the formulas.
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
            for computed in (True, False)
        ]
        for pair in zip(*(book.worksheets for book in books), strict=True):
            for sheet in pair:
                sheet.reset_dimensions()  # some writers understate them
            lines = enumerate(zip(*(sheet.values for sheet in pair), strict=True), 1)
            rows = [Row(i, list(map(_text, *both)), _is_marked(both[0])) for i, both in lines]
            sheets[pair[0].title] = [row for row in rows if row.end]
    names = [name for name, rows in sheets.items() if rows]
    notes = [name for name in names if not any(row.has_number for row in sheets[name])]
    name = choose(names, hints, "--sheet", notes)
    width = max(row.width for row in sheets[name])
    rows = [row._replace(cells=row.cells + [""] * (width - row.width)) for row in sheets[name]]
    return read_table(rows, hints).skipping(others(names, name, "sheet"))


def _is_marked(values: Any) -> bool:
    """Whether a row may be a comment. It is not if it has a number, or is a header."""
    words = [value for value in values if value is not None and value != ""]
    has_empty_corner = len(words) > 1 and values[0] in (None, "")
    is_text = bool(words) and all(isinstance(word, str) for word in words)
    return is_text and not has_empty_corner and bool(COMMENT.match(words[0]))


def _text(value: Any, written: Any) -> str:
    if value is None:
        is_formula = written is not None and str(getattr(written, "text", written)).startswith("=")
        return "#N/A: a formula without a saved value" if is_formula else ""
    # A date must not pass for a word, since Excel may have made it of a number such as 1.5.
    return plain(str(value)) if isinstance(value, str | int | float) else f"#N/A: the date {value}"
