"""Formats that are not read, and what to do about them.

Those in text must be known by their signature, since their numbers could pass for a table's.
"""

import re

_BINARY = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or .csv",
    b"Octave-1-": "in Octave's binary format: save it with -text or -v7",
    b"\x89HDF\r\n": "HDF5, but not a .mat file of MATLAB's: save it as .npy, or with -v7",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip, bzip2 or xz",
    b"\x1f\x9d": "compressed with `compress`: unpack it with gunzip",
}
_POINTS = "save the coordinates alone, as a table"
_ENTRIES = "save the matrix in Matrix Market's format"
#: A line of formats for Fortran, the first of which wraps its numbers: (16I5) (4E20.12).
_WRAPPED = r"[ \t]*\((?: *\d+P,?)? *\d*\(?(?:\d*X,)?(?:I\d+|[DEFG]S?\d+\.\d+)[^\n]*\)[ \t]*$"
_TEXT = {
    rf"^[ \t]*(?i:[a-z]{{3}}[rls ]?[sde ]?) .*\d[ \t]*\n(?i:{_WRAPPED})": (
        "a Rutherford–Boeing file of supplementary data, such as right-hand sides, or one whose "
        f"header is damaged: {_ENTRIES}"
    ),
    r"\Aply\n(?:.*\n)*?(?:property .*\n){4}": f"a PLY file with more than points: {_POINTS}",
    r"^FIELDS x y z \w": f"a PCD file with more than points: {_POINTS}",
    r"\A(?:#.*\n)*C?N?OFF\s+\d+ +\d+ +\d+ *$": f"a mesh in the OFF format: {_POINTS}",
    r"\A# vtk DataFile": f"a VTK file: {_POINTS}",
    r"^(?:ATOM  |HETATM)[ \d]{5} .{18}(?:[- \d]{4}\.\d{3}){3}": f"a PDB file: {_POINTS}",
    r"\A\s*(?i:LM3?) *= *\d+\s[^=]*(?i:CURVES|LM3?|SCALE|ID|IMAGE) *=": f"a TPS file: {_POINTS}",
    r"^(?:VERTEX|EDGE)_SE[23]\S* \d": f"a pose graph in g2o's format: {_POINTS}",
    r"^p (?:edge|col|sp|max|min) +\d+ +\d+ *$": f"a graph in the DIMACS format: {_ENTRIES}",
}


def refuse_binary(head: bytes) -> None:
    for signature, words in _BINARY.items():
        if head.startswith(signature):
            raise ValueError(f"it is {words}")


def refuse_text(start: str) -> None:
    for signature, words in _TEXT.items():
        if re.search(signature, start, re.MULTILINE):
            raise ValueError(f"it is {words}")


def refuse_records(labels: set[str]) -> None:
    """Refuse a table whose labels say what kind of record each line is."""
    if {"v"} < labels <= {"v", "vn", "vt", "f", "l"}:
        raise ValueError(f"it is a mesh in the OBJ format, with more than points: {_POINTS}")
