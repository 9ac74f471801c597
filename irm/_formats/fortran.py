"""Numbers in the fixed-width fields of a Fortran format, such as (1P,4D20.12)."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from manifolds._numerics.arrays import Array

_ITEM = re.compile(r"(?:([-+]?\d+)P)?(?:(\d*)X|(\d*)(I|E[SN]?|[DFG])(\d+)(?:\.(\d+))?(?:E\d+)?)?")
#: The exponent may have the letter D or Q, or a sign alone.
_REAL = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[EDQ]([-+]?[0-9]+)|([-+][0-9]+))?")
_WHOLE = re.compile(r"\+?[0-9]{1,18}")
#: A card has 80 columns. A format that repeats far beyond that is damaged.
_MOST_REPEATS = 10_000


class FortranField(NamedTuple):
    start: int
    end: int
    #: The d of Ew.d: how many digits are decimals, in a number written without a point.
    decimals: int
    #: The k of kP: a number without an exponent was written 10^k times too large.
    scale: int


def parse_format(text: str) -> list[FortranField]:
    """The fields of one line."""
    fault = ValueError(f"the Fortran format {text!r} is not understood")
    items = text.upper().replace(" ", "")
    while group := re.search(r"(\d*)\(([^()]*)\)", items):
        if (repeats := int(group[1] or 1)) * (group[2].count(",") + 1) > _MOST_REPEATS:
            raise fault
        items = f"{items[: group.start()]},{f'{group[2]},' * repeats}{items[group.end() :]}"
    fields, column, scale = [], 0, 0
    for item in items.split(","):
        if not (match := _ITEM.fullmatch(item)) or int(match[3] or 1) > _MOST_REPEATS:
            raise fault
        factor, skip, count, letter, width, decimals = match.groups()
        scale = int(factor) if factor else scale
        column += 0 if skip is None else int(skip or 1)
        for _ in range(int(count or 1) if letter else 0):
            real = (0, 0) if letter == "I" else (int(decimals or 0), scale)
            fields.append(FortranField(column, column := column + int(width), *real))
    if not fields:
        raise fault
    return fields


def read_fields(lines: Iterator[tuple[int, str]], form: str, count: int, what: str) -> Array:
    """The next `count` numbers of the numbered `lines`. All but the "values" are indices."""
    fields, values = parse_format(form) if count else [], list[float]()
    pattern = _REAL if what == "values" else _WHOLE
    while len(values) < count:
        number, line = next(lines, (0, ""))
        if not number:
            raise ValueError(f"the header claims {count} {what}, but {len(values)} follow")
        wanted, line = fields[: count - len(values)], line.upper()
        # Some writers, SciPy among them, set numbers apart but do not keep to the widths.
        cells = line.split()
        if len(cells) != len(wanted) or not all(map(pattern.fullmatch, cells)):
            # Fortran writes E 05 for E+05 on some machines, and no other space within a number.
            cells = [re.sub(r"(?<=[ED]) +", "", line[f.start : f.end].strip()) for f in wanted]
            cut_short = len(line) < wanted[-1].end
            runs_on = line[wanted[-1].end :][:1].strip()
            if cut_short or runs_on or not all(map(pattern.fullmatch, cells)):
                raise ValueError(
                    f"line {number} must have {len(wanted)} {what} in the format {form}, "
                    f"got {line.strip()[:80]!r}"
                )
        if pattern is _WHOLE:
            values += map(int, cells)
        else:
            values += [_real(c, field, number) for c, field in zip(cells, wanted, strict=True)]
    return np.array(values, dtype=np.int64 if pattern is _WHOLE else float)


def _real(cell: str, field: FortranField, line: int) -> float:
    digits, lettered, signed = next(_REAL.finditer(cell)).groups()
    value = float(f"{digits}e{lettered or signed or -field.scale}")
    if value and field.decimals and "." not in digits:
        raise ValueError(
            f"line {line}: {cell} has no decimal point, so Fortran would read its last "
            f"{field.decimals} digits as decimals and other programs would not: add the point"
        )
    if not math.isfinite(value):
        raise ValueError(f"line {line}: {cell} is not a finite number")
    return value
