"""From a line of text to its cells, and for a long line straight to its numbers."""

import csv
import re

import numpy as np

from irm._formats.tables.cells import MARKS, grouped
from irm._formats.tables.rows import Tail

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
#: Parts cells whose quotes were taken off. No line of text holds this character.
_JOINT = "\0"
_QUOTED = r'"(?:[^"]|"")*+"'
#: A line up to the delimiter after its first filled cell.
_HEADS = {
    d: re.compile(rf'(?: *+{re.escape(d)})*+(?: *{_QUOTED}|[^"{d}]++)(?={re.escape(d)})')
    for d in DELIMITERS.values()
} | {" ": re.compile(rf'\s*+(?:{_QUOTED}|[^"\s]++)(?=\s)')}


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else line.split(delimiter)
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"cannot split {line[:40]!r} into cells: {error}") from None


def split_numbers(line: str, delimiter: str, decimal: str | None) -> tuple[list[str], Tail | None]:
    """Like `split`, but the cells after the first filled one are a tail if all are numbers."""
    head = _HEADS[delimiter].match(line) if delimiter in _HEADS else None
    if head and (cells := split(head[0], delimiter))[-1].strip():
        rest, joint = line[head.end() + 1 :], delimiter
        if '"' in rest:
            rest, joint = _unquoted(rest, delimiter), _JOINT
        if tail := _tail(rest, joint, decimal, "," in cells[-1]):
            return cells, tail
    return split(line, delimiter), None


def _unquoted(text: str, delimiter: str) -> str:
    if len(text) > 1 and text[0] == text[-1] == '"':
        # Where every cell is quoted, this is several times as fast as splitting.
        joined = text[1:-1].replace(f'"{delimiter}"', _JOINT)
        if '"' not in joined:
            return joined
    return _JOINT.join(split(text, delimiter))


def _tail(cells: str, joint: str, given: str | None, comma_before: bool) -> Tail | None:
    """The numbers in `cells`, if each is finite and has no separator but one decimal mark."""
    text = cells.rstrip(joint + " ")
    marks = [name for name, mark in MARKS.items() if mark != joint and mark in text]
    decimal = marks[0] if marks else None
    if not text or text.isspace() or len(marks) > 1 or (given and decimal not in (None, given)):
        return None
    plain = text.replace(",", ".") if decimal == "comma" else text
    plain = plain.replace("D", "e").replace("d", "e")
    try:
        numbers = np.loadtxt(
            [plain], delimiter=None if joint == " " else joint, comments=None, ndmin=1
        )
    except ValueError:
        return None
    if not np.isfinite(numbers).all():
        return None

    # The layout asks if any number is whole, and if any mark cannot be a thousands separator.
    patterns, inside = [], rf"[^\s{joint}]"
    mark = MARKS[decimal or "point"]
    if decimal is None or text.count(mark) < numbers.size:
        patterns.append(rf"-?\d++(?!{inside})")
    if decimal and not given and (decimal == "comma" or comma_before):
        marked = rf"[^\s{joint}{mark}]*+[{mark}]{inside}*"
        patterns += [marked, rf"(?!{grouped(mark)}){marked}"]
    found = (re.search(rf"(?<!{inside}){pattern}", text) for pattern in patterns)
    blanks = 0 if joint == " " else cells.count(joint, len(text))
    return Tail(numbers, decimal, [match[0] for match in found if match], blanks)
