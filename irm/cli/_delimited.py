"""Delimited text: which character parts the cells, and which is the decimal mark."""

import csv
import re

from irm.cli._table import COMMENT, Hints, Row, is_number, read_table
from manifolds._arrays import Array

_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_SAMPLE = 20


def read_delimited(text: str, hints: Hints) -> tuple[Array, list[str]]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(number, line) for number, line in lines if not COMMENT.match(line)]
    delimiter = _DELIMITERS.get(hints.delimiter or "")
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1])):  # Excel's convention
        delimiter, lines = delimiter or declared[1], lines[1:]
    sample = [line for _, line in lines[-_SAMPLE:]]
    if delimiter is None:
        delimiter = _detect(sample, hints.decimal)
        if delimiter == "," and not hints.decimal:
            _refuse_decimal_column(sample)
    rows = [Row(number, _split(line, delimiter)) for number, line in lines]
    return read_table(rows, hints)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"cannot split {line[:40]!r} into cells: {error}") from None


def _detect(sample: list[str], decimal: str | None) -> str:
    """The delimiter under which most of the text is numbers; among equals, the first."""

    def score(delimiter: str) -> int:
        if not any(delimiter in line for line in sample) and delimiter != " ":
            return -1
        cells = [cell for line in sample for cell in _split(line, delimiter)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if is_number(cell))

    candidates = list(_DELIMITERS.values())
    if decimal == "comma":
        candidates.sort(key=",".__eq__)
    return max(candidates, key=score)


def _refuse_decimal_column(sample: list[str]) -> None:
    """Two columns of whole numbers read the same as one column with decimal commas."""
    pairs = [re.fullmatch(r"(-?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?", line.strip()) for line in sample]
    if all(pairs[1:]) and any(
        pair and pair[2] and (pair[1] == "-0" or re.match(r"0\d|\d{5}", pair[2])) for pair in pairs
    ):
        raise ValueError(
            f"{sample[-1].strip()!r} may be one number or two: say --decimal comma or "
            "--delimiter comma"
        )
