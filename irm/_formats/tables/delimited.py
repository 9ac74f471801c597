"""Delimited text, read line by line so that a large file is never in memory as a whole."""

import itertools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from irm._formats.hints import Hints, Reading
from irm._formats.tables.cells import COMMENT, is_number
from irm._formats.tables.rows import Row, TextNeeded
from irm._formats.tables.splitting import DELIMITERS, split, split_numbers
from irm._formats.tables.table import read_table
from manifolds._numerics import checks

#: The last lines decide the delimiter, as they are furthest from any title.
_SAMPLE_LINES = 20
#: So many characters of each are enough to tell.
_SAMPLE_WIDTH = 1000
#: A call of NumPy's parser pays for itself on a line of about this many characters.
_LONG_LINE = 200
#: The first rows stay text, since a header is told from data by its spelling.
_TEXT_ROWS = 4
#: What a cell that is kept as text takes, in doubles: Python's string and a pointer to it.
_TEXT_CELL = 10
#: How many doubles are read between two checks of the memory.
_CHECK_EVERY = 2**21
#: A tab that leaves the first of several cells empty, and does not indent a comment.
_EMPTY_CORNER = re.compile(r" *\t\s*\S[^\t]*\t\s*\S")

Line = tuple[int, str]


def read_delimited(open_lines: Callable[[], Iterable[str]], hints: Hints) -> Reading:
    """The matrix of the lines that `open_lines` gives, from the first on at each call.

    One pass is the rule. The first lines suggest the delimiter, and the file is read again if
    the last lines disagree, or if the text of a line is needed after it was let go.
    """
    given, declaration = DELIMITERS.get(hints.delimiter or ""), []
    for number, line in itertools.islice(_uncommented(_numbered(open_lines())), 1):
        if declared := re.fullmatch(r'"?sep=(.)"?', line):  # Excel's convention
            given, declaration = given or declared[1], [number]

    def lines() -> Iterator[Line]:
        return (line for line in _numbered(open_lines()) if line[0] not in declaration)

    first = itertools.islice(_uncommented(lines()), _SAMPLE_LINES)
    delimiter = given or _detect([line[:_SAMPLE_WIDTH] for _, line in first], hints.decimal)
    as_text: set[int] = set()
    while True:
        rows, sample = _read_rows(lines(), delimiter, hints.decimal, as_text)
        if not given and (detected := _detect(sample, hints.decimal)) != delimiter:
            delimiter = detected
        else:
            if not given and delimiter == "," and not hints.decimal:
                _refuse_decimal_column(sample)
            try:
                reading = read_table(rows, hints)
                declared_at = [f"line {n} (the delimiter)" for n in declaration]
                return reading._replace(skipped=[*declared_at, *reading.skipped])
            except TextNeeded as need:
                as_text |= need.lines
        del rows  # or two copies would be in memory during the next pass


def _numbered(lines: Iterable[str]) -> Iterator[Line]:
    filled = ((n, line) for n, line in enumerate(lines, 1) if line and not line.isspace())
    return ((number, line.removesuffix("\n")) for number, line in filled)


def _uncommented(lines: Iterable[Line]) -> Iterator[Line]:
    return (line for line in lines if not COMMENT.match(line[1]))


def _read_rows(
    lines: Iterable[Line], delimiter: str, decimal: str | None, as_text: set[int]
) -> tuple[list[Row], list[str]]:
    """The rows, and the last lines that are no comments."""
    rows: list[Row] = []
    last = {marked: deque[str](maxlen=_SAMPLE_LINES) for marked in (False, True)}
    size = checked = long_rows = 0
    for number, line in lines:
        marked = bool(COMMENT.match(line)) and not (delimiter == "\t" and _EMPTY_CORNER.match(line))
        last[marked].append(line[:_SAMPLE_WIDTH])
        long_rows += (is_long := len(line) >= _LONG_LINE)
        if is_long and long_rows > _TEXT_ROWS and number not in as_text:
            cells, tail = split_numbers(line, delimiter, decimal)
        else:
            cells, tail = split(line, delimiter), None
        rows.append(Row(number, cells, marked, tail))
        # Each number is held twice in the end: in its row, and in the matrix.
        size += _TEXT_CELL * len(cells) + (2 * tail.numbers.size if tail else 0)
        if size > checked + _CHECK_EVERY:
            checks.fits_in_memory(f"reading it up to line {number}", checked := size)
    # Where every label begins like a comment, only those lines can show the delimiter.
    unmarked = any(char.isdigit() for line in last[False] for char in line)
    return rows, list(last[False] if unmarked else last[False] + last[True])


def _detect(sample: list[str], decimal: str | None) -> str:
    """The delimiter under which most of the text is numbers; among equals, the first."""

    def score(delimiter: str) -> int:
        if not any(delimiter in line for line in sample) and delimiter != " ":
            return -1
        cells = [cell for line in sample for cell in split(line, delimiter)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))

    candidates = list(DELIMITERS.values())
    if decimal == "comma":
        candidates.sort(key=",".__eq__)
    return max(candidates, key=score)


def _refuse_decimal_column(sample: list[str]) -> None:
    """Two columns of whole numbers read the same as one column with decimal commas."""
    pairs = [re.fullmatch(r"(-?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?", line.strip()) for line in sample]
    # A minus zero, a leading zero or a long run of digits is more likely part of a fraction.
    if all(pairs[1:]) and any(
        pair and pair[2] and (pair[1] == "-0" or re.match(r"0\d|\d{5}", pair[2])) for pair in pairs
    ):
        raise ValueError(
            f"{sample[-1].strip()!r} may be one number or two: say --decimal comma or "
            "--delimiter comma"
        )
