"""Which column of a TNTP table of links holds what."""

import re
from collections import Counter

#: How a header may name each column, in its letters alone and without a unit. The order is the
#: standard one.
_NAMES = {
    "tail": "(init|tail|from|start)(node)?|anode",
    "head": "(term|head|to|end)(node)?|bnode",
    "capacity": "cap(acity)?",
    "length": "length|distance",
    "free_flow_time": "(freeflow)?(travel)?time|fftt?|ff?time",
    "b": "b|alpha",
    "power": "power|beta",
    "speed": "speed(limit)?",
    "toll": "tolls?(cents)?",
    "type": "type",
}
STANDARD = tuple(_NAMES)
#: A row may end after these.
REQUIRED = STANDARD[:7]


def header_names(line: str) -> tuple[str, ...]:
    """The columns that `line` names, with "" for an unknown one. It is empty for mere prose."""
    words = re.sub(r"\(.*?\)|\[.*?\]|;", "", line.lower()).strip()
    words = re.sub(r" (node|limit|flow)\b|(?:(?<=link)|(?<=flow)|(?<=travel)) ", r"_\1", words)
    words = re.sub(r"(?<=flow)_(?!t)", " ", re.sub(r"^a(\s+)b\b", r"tail\1head", words))
    splits = [_identify(cells) for cells in (words.split("\t"), words.split())]
    names = max(splits, key=lambda names: len({*names} & {*REQUIRED}))
    known = len({*names} - {""})
    return names if known >= 5 and 2 * known > len(names) else ()


def _identify(cells: list[str]) -> tuple[str, ...]:
    plain = [re.sub("^link|[^a-z]", "", cell.strip()) for cell in cells if cell.strip()]
    return tuple(next((k for k, v in _NAMES.items() if re.fullmatch(v, p)), "") for p in plain)


def order(names: tuple[str, ...], width: int) -> tuple[str, ...] | None:
    """The columns of rows with `width` fields under a header of `names`, unless that is unclear."""
    if all(names[:width].count(name) == 1 for name in REQUIRED):
        # Where the counts differ, an unknown name may be two words, which shifts those after it.
        last = max(names.index(name) for name in (*REQUIRED, "toll") if name in names)
        if len(names) == width or all(names[:last]):
            return (*names, *[""] * width)[:width]
    agrees = all(name in ("", *STANDARD[i : i + 1]) for i, name in enumerate(names[:width]))
    return STANDARD[:width] if agrees else None


def split(rows: list[str], columns: int) -> tuple[list[list[str]], int]:
    """The fields of each row, and how many most rows have.

    Two tabs in a row enclose an empty field if the header has enough `columns` for one.
    Otherwise they only align.
    """
    readings = []
    for row in rows:
        words, cells = row.split(), [cell.strip() for cell in row.split("\t")]
        has_blanks = len(words) < len(cells) and [cell for cell in cells if cell] == words
        readings.append((cells, words) if has_blanks and len(cells) <= columns else (words, cells))
    counts = Counter(len(first) for first, _ in readings)
    width = max(counts, key=lambda width: (counts[width], width))
    return [b if len(b) == width != len(a) else a for a, b in readings], width
