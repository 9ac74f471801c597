"""What the text of a cell is: a number, a word, or a number that is missing or mistyped."""

import cmath
import re

#: What a spreadsheet shows for an error, in several languages, or for a number that is too wide.
_SHEET_ERROR = (
    r"#(?:[¡¿]?[A-ZÀ-Þ/0]+[!?]|N/[ABD]|NV\b|GETTING_DATA|###+(?:[ ,;\t|]+[-+.]*\d[-+.\deE]*)+\s*$)"
)
#: A hash starts a comment, but also a spreadsheet's #N/A and #DIV/0!.
COMMENT = re.compile(rf"\s*(%|(?!{_SHEET_ERROR})#)")
MARKS = {"point": ".", "comma": ","}
_THOUSANDS = {"point": ",", "comma": "."}
_MISSING = re.compile(
    rf"[-+]?(nan?|n/a|n\.[ad]\.?|<na>|null|none|missing|inf(inity)?|{_SHEET_ERROR}.*|[-–—?.#*]+)?",
    re.IGNORECASE,
)
#: A number with a word or a sign before it, or a unit after it: about 9.5, $3, 12 %.
_QUANTITY = re.compile(
    r"(?P<sign>(?:about|approx\w*\.?|around|ca?\.|circa|[~≈<>≤≥='$€£¥±])+ ?)?[-+]?\d+"
    r"(?P<fraction>[.,]\d+)?(?:[eE][-+]?\d+)? ?(?:(?P<mark>[%‰°$€£*?†]+)|[^\W\d]{1,4}|\(\w+\))?",
    re.IGNORECASE,
)
_MISTYPED = re.compile(r"[-+]?\.?\d[\d.,]*\w?[\d.,]*")
#: The commonest numbers, which need no further look. They are too short to overflow.
_SIMPLE = re.compile(r"-?[0-9]{1,99}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")


def grouped(separator: str) -> str:
    """The pattern of a whole number whose thousands are set apart by `separator` or a space."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{separator} '’]\d{{3}})+(?![\deEdD])"


_GROUPED = {decimal: re.compile(grouped(separator)) for decimal, separator in _THOUSANDS.items()}


def parse_number(cell: str, decimal: str) -> complex | None:
    """The finite number in `cell`, which may group thousands or have a Fortran exponent."""
    cell = cell.strip()
    if groups := _GROUPED[decimal].match(cell):
        cell = re.sub(r"[^-+\d]", "", groups[0]) + cell[groups.end() :]
    if _THOUSANDS[decimal] in cell or "_" in cell or not any(map(str.isdigit, cell)):
        return None
    cell = cell.replace(",", ".").lower().replace("d", "e").replace("i", "j").replace("+-", "-")
    # Fortran drops the letter before an exponent of three digits.
    cell = re.sub(r"(\.\d+)([-+]\d{3})$", r"\1e\2", cell)
    try:
        value = complex(cell)
    except ValueError:
        return None
    if not cmath.isfinite(value):
        return None
    # NumPy brackets a complex number, but a spreadsheet brackets a negative one.
    return value if "j" in cell else -value.real if cell[0] == "(" else value.real


def is_number(cell: str) -> bool:
    return bool(_SIMPLE.fullmatch(cell)) or any(
        parse_number(cell, decimal) is not None for decimal in MARKS
    )


def is_whole(cell: str) -> bool:
    """Whether `cell` is a number written without a decimal mark or an exponent."""
    return bool(re.fullmatch(r"\s*-?\d+\s*", cell))


def is_quantity(cell: str) -> bool:
    """Whether `cell` reads as a measured value, as 0.5, ~3 and 2.5 kg do, and 7 and 2Y do not."""
    match = _QUANTITY.fullmatch(cell.strip())
    return bool(match and any(match.groups()))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def is_word(cell: str) -> bool:
    """Whether `cell` is text, and not a number, a missing one or a mistyped one."""
    cell = cell.strip()
    return not (is_number(cell) or is_missing(cell) or _MISTYPED.fullmatch(cell))
