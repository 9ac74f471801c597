"""Harwell–Boeing and Rutherford–Boeing files: compressed columns, in Fortran's formats.

SciPy reads only the real unsymmetric kind, and only where spaces set the numbers apart.
"""

import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from irm._formats.checks import refuse_both_triangles, sparse_fits
from irm._formats.fortran import read_fields
from irm._formats.hints import Reading
from manifolds._numerics.arrays import Array
from manifolds._numerics.matrices import Matrix

#: After a title: the counts of lines, then the type with the sizes, then the formats.
SIGNATURE = re.compile(
    r"^[ \t]*(?P<cards>\d+(?:[ \t]+\d+){2,4})\s*\n"
    r"[ \t]*(?P<type>[RCPIQ][SUHZR][AE])(?P<sizes>(?:[ \t]+\d+){3,4})\s*\n"
    r"[ \t]*(?P<formats>\(.*)",
    re.IGNORECASE | re.MULTILINE,
)
_FORMAT = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)")
_SYMMETRIES = {"S": "symmetric", "H": "Hermitian", "Z": "skew-symmetric"}


def read_boeing(text: str) -> Reading:
    """The matrix of a text that has the `SIGNATURE`."""
    header = next(SIGNATURE.finditer(text))
    kind = header["type"].upper()
    field, symmetry, assembly = list(kind)
    if assembly == "E":
        raise ValueError(f"it is an elemental matrix (type {kind}): assemble it, and save that")
    if field == "Q":
        raise ValueError(f"it is a pattern whose values are in another file (type {kind})")
    rows, columns, count = map(int, header["sizes"].split()[:3])
    sparse_fits(rows, columns)
    formats = _FORMAT.findall(header["formats"])
    if len(formats) < (needed := 2 if field == "P" else 3):
        raise ValueError(f"type {kind} needs {needed} formats, got {header['formats'].strip()!r}")

    numbered = enumerate(text[header.end() :].split("\n"), text.count("\n", 0, header.end()) + 1)
    lines = ((number, line) for number, line in numbered if line.strip())
    # A fifth count is that of the right-hand sides, which then have a header line of their own.
    has_sides = any(map(int, header["cards"].split()[4:]))
    if has_sides:
        next(lines, None)
    pointers = read_fields(lines, formats[0], columns + 1, "column pointers") - 1
    if pointers[0] != 0 or pointers[-1] != count or (np.diff(pointers) < 0).any():
        raise ValueError(f"the column pointers must rise from 1 to {count + 1}")
    i = read_fields(lines, formats[1], count, "row indices") - 1
    if (outside := i[(i < 0) | (i >= rows)]).size:
        raise ValueError(f"the row index {outside[0] + 1} is not between 1 and {rows}")
    values = _values(lines, formats[needed - 1], field, count)
    if (extra := next(lines, None)) and not has_sides:
        raise ValueError(f"line {extra[0]} follows the {count} entries that the header claims")

    j = np.repeat(np.arange(columns), np.diff(pointers))
    matrix = sparse.coo_array((values, (i, j)), shape=(rows, columns))
    if symmetry in _SYMMETRIES:
        matrix = _mirrored(matrix, symmetry)
    return Reading(matrix, ["the right-hand sides"] * has_sides)


def _values(lines: Iterator[tuple[int, str]], form: str, field: str, count: int) -> Array:
    if field == "P":
        return np.ones(count)
    if field == "C":
        return read_fields(lines, form, 2 * count, "values").view(complex)
    return read_fields(lines, form, count, "values")


def _mirrored(triangle: Matrix, symmetry: str) -> Matrix:
    name, (rows, columns) = _SYMMETRIES[symmetry], triangle.shape
    if rows != columns:
        raise ValueError(f"a {name} matrix must be square, got {rows} × {columns}")
    advice = "make U the second letter of its type"
    refuse_both_triangles(triangle.row, triangle.col, rows, name, advice)
    if symmetry == "Z" and triangle.diagonal().any():
        raise ValueError(f"a {name} matrix must have zeros on its diagonal")
    image = (sparse.tril(triangle, -1) + sparse.triu(triangle, 1)).T
    return triangle + {"S": image, "H": image.conj(), "Z": -image}[symmetry]
