"""Columns of numbers that identify the rows of a table, and would spoil a result as data."""

import re
from collections.abc import Sequence

import numpy as np

from irm._formats.hints import Column, Hints
from manifolds._numerics.arrays import Array

#: Names of identifiers, in lower case and with spaces between the words.
_NAMES = re.compile(
    r"(.* )?(ids?( .*)?|idx|no|nr|key|label)|(unnamed|level) \d+|index|number|#|"
    r"(specimen|landmark|lm|coord|sample|subject|patient|individual|user|item|record|row|point|pt"
    r"|vertex|node|atom|res(idue)?|shape|model|frame|case|obs(ervation)?|trial|run|replicate|batch"
    r"|class|group|cluster|category|species|target|label|serial)"
    r" ?(id|idx|index|no|nr|num|number|code|label|#)?"
)
#: Fewer numbers than this are in order by chance too often to mean anything.
SHORTEST_RUN = 3
#: So many are enough without a further sign, such as being the first column below a header.
SURE_RUN = 5
#: Identifiers stand at a table's edges. Among the many columns between, order comes by chance.
_EDGE = 3


def count_labels(matrix: Array, columns: Sequence[Column], hints: Hints) -> int:
    """How many columns on the left are labels. Identifiers that cannot be left out are refused."""
    if hints.labels is False or not (found := _identifiers(matrix, columns)):
        return 0
    leading = next((k for k, j in enumerate(found) if j != k), len(found))
    rows, width = matrix.shape
    fitting = [k for k in sorted({*range(leading + 1), len(found)}) if hints.fits(rows, width - k)]
    if len(fitting) == 1 and fitting[0] <= leading:
        return fitting[0]
    if hints.labels and leading == len(found):
        return leading
    raise _refusal([columns[j] for j in found], hints, are_leading=leading == len(found))


def refuse_in_shapes(shapes: Array, columns: Sequence[Column], hints: Hints) -> None:
    """Refuse a coordinate that tells only which shape, or which point, a row belongs to."""
    _, points, width = shapes.shape
    if hints.labels is False or width < 3 or points < SHORTEST_RUN:
        return
    columns = columns or [Column(j + 1) for j in range(width)]
    axes, found = _axes(columns), []
    for j, column in enumerate(columns):
        values = shapes[:, :, j]
        # The last of three is taken for z, which flat or turned shapes may well have in common.
        is_z = (j, width, column.name) == (2, 3, "")
        if is_z or column.name in axes or not _are_whole(values):
            continue
        of_shapes = (values[:, 0] == values.T).all() and (values != values[0, 0]).any()
        of_points = (values == values[0]).all() and np.unique(values[0]).size == points
        if of_shapes or (of_points and points >= SURE_RUN):
            found.append(column)
    if 0 < len(found) < width - 1:
        raise _refusal(found, hints, are_leading=False)


def _refusal(columns: Sequence[Column], hints: Hints, are_leading: bool) -> ValueError:
    listed = " and ".join(f"{c.number} ({c.name!r})" if c.name else str(c.number) for c in columns)
    subject, them = ("columns {} seem", "them") if len(columns) > 1 else ("column {} seems", "it")
    remedy = f"say --labels to leave {them} out" if are_leading else f"delete {them}"
    remedy += " (it drops the first column of every table)" * (are_leading and hints.files > 1)
    keep = "delete the labels and say --no-labels" if hints.labels else "say --no-labels"
    return ValueError(
        f"{subject.format(listed)} to hold ids or labels, not data: {remedy}, or {keep} to read "
        f"{them} as data"
    )


def _identifiers(matrix: Array, columns: Sequence[Column]) -> list[int]:
    """The indices of the columns whose name or whose order gives them away."""
    width, axes = len(columns), _axes(columns)
    named = {j for j, c in enumerate(columns) if names_rows(c.name) and _are_whole(matrix[:, j])}
    edges = [j for j in range(width) if min(j, width - 1 - j) < _EDGE]
    whole = [j for j in edges if _are_whole(matrix[:, j])]
    beside_fractions = any(np.mean(matrix[:, j].real % 1 > 0) > 0.5 for j in edges)
    has_sign = bool(columns[0].name) or (beside_fractions and width > 2)

    def is_ordered(j: int) -> bool:
        values = matrix[:, j].real
        # The first two may be the row and the column of each entry in a list of entries.
        is_leading = j < 2 and whole[0] == 0 and not columns[0].follows_labels
        if is_leading and j == 0 and _counts_rows(values, has_sign):
            return True
        if width < 3 or len(values) < SURE_RUN:
            return False
        is_sorted = is_leading and (np.diff(values) >= 0).all() and values[0] < values[-1]
        return (is_sorted and beside_fractions) or _is_counter(values, beside_fractions)

    ordered = {j for j in whole if columns[j].name not in axes and is_ordered(j)}
    # Where no column would be left, as in a grid of points, the order is that of the data.
    found = named | ordered if len(named | ordered) < width else named
    return sorted(found) if len(found) < width else []


def _axes(columns: Sequence[Column]) -> set[str]:
    """The names x, y and z, if the header calls two columns so. A lone X is R's name for ids."""
    names = {column.name for column in columns}
    return {name for axes in ("xyz", "XYZ") if set(axes[:2]) <= names for name in axes}


def names_rows(name: str) -> bool:
    """Whether `name` is one that people give to a column of identifiers."""
    words = " ".join(re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()
    return bool(_NAMES.fullmatch(words))


def _are_whole(values: Array) -> bool:
    return bool((values == np.floor(values.real)).all())


def _counts_rows(values: Array, has_sign: bool) -> bool:
    """Whether they are 0, 1, 2, …, or 1, 2, 3, …, which is common data unless it is long."""
    starts = (0, 1) if has_sign or len(values) >= SURE_RUN else (0,)
    return len(values) >= SHORTEST_RUN and values[0] in starts and all(np.diff(values) == 1)


def _is_counter(values: Array, beside_fractions: bool) -> bool:
    """Whether whole `values` count the rows, the rows within each group, or the groups."""
    steps = np.diff(values)
    if (np.diff(np.sort(values)) == 1).all():
        return beside_fractions or bool((steps == 1).all())  # the rows may have been shuffled
    if (values[1:][steps != 1] == values[0]).all():  # 1, 2, 3, 1, 2, 3
        return _has_long_runs(steps != 1)
    # Among other whole numbers, a run of zeros and then one of ones is too common to tell.
    if values[0] in (0, 1) and np.ptp(values) > (0 if beside_fractions else 1):
        return bool(np.isin(steps, (0, 1)).all()) and _has_long_runs(steps != 0)  # 1, 1, 1, 2, 2, 2
    return False


def _has_long_runs(breaks: Array) -> bool:
    """`breaks` says between which neighbours a run ends."""
    return bool(np.diff([-1, *np.flatnonzero(breaks), len(breaks)]).min() >= SHORTEST_RUN)
