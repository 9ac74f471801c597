"""Matrix Market files.

SciPy reads them. It takes as much of a number as it understands and drops the rest of the line,
so that 1.5D+03 and 1,5 would pass for 1.5 and 1: every line is checked first.
"""

import io
import re

import scipy.io
from scipy import sparse

from irm._formats.checks import refuse_both_triangles, sparse_fits
from manifolds._numerics.matrices import Matrix

#: Even out of its place or in quotes, the banner shows that the lines below are no table.
SIGNATURE = re.compile(r"^[ \t\"#%]*(%%matrixmarket|% *matrixmarket\W+matrix\b)", re.I | re.M)
_BANNER = re.compile(
    r"(?:\s*[%#].*\n)*?\s*%%? *matrixmarket\s+matrix\s+(coordinate|array)"
    r"\s+(real|double|(?:unsigned-)?integer|complex|pattern)"
    r"\s+(general|symmetric|hermitian|skew-symmetric)[ \t]*$",
    re.IGNORECASE | re.MULTILINE,
)
_NUMBER = r"-?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+"


def read_market(text: str) -> Matrix:
    banner = _BANNER.match(text)
    if not banner:
        raise ValueError(
            "a Matrix Market file begins like '%%MatrixMarket matrix coordinate real general', "
            f"got {text.lstrip().partition(chr(10))[0][:80]!r}"
        )
    layout, field, symmetry = (word.lower() for word in banner.groups())
    indices, values = 2 * (layout == "coordinate"), {"pattern": 0, "complex": 2}.get(field, 1)
    body = re.sub(r"\n[ \t]*%[^\n]*", "\n", text[banner.end() :])
    size = re.match(
        r"\s*(\d+)[ \t]+(\d+)" + r"[ \t]+(\d+)" * bool(indices) + r"[ \t]*(?=\n|$)", body
    )
    if not size:
        raise ValueError(f"the size line must have {2 + bool(indices)} whole numbers")
    rows, columns = int(size[1]), int(size[2])
    if symmetry != "general" and rows != columns:
        raise ValueError(f"a {symmetry} matrix must be square, got {rows} × {columns}")
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    claimed = int(size[3]) if indices else rows * columns if symmetry == "general" else triangle

    entries = body[size.end() :].replace("D", "e").replace("d", "e").replace("\t", " ")
    entries = entries.replace(" +", " ").replace("\n+", "\n")
    line = " +".join([r"\d++"] * indices + [_NUMBER] * values)
    if bad := re.search(rf"\n(?! *+(?:{line} *+)?+(?:\n|$))", entries):
        number = (banner[0] + size[0] + entries[: bad.end()]).count("\n")
        raise ValueError(
            f"line {number + 1} must have {indices} indices and {values} finite value(s), "
            f"got {text.splitlines()[number][:80]!r}"
        )
    entries = re.sub(r"\n[ \n]+", "\n", entries).rstrip()
    if (present := entries.count("\n")) != claimed:
        raise ValueError(f"the header claims {claimed} entries, but {present} follow")
    sparse_fits(rows, columns)
    field = field if values != 1 else "real"
    head = f"%%MatrixMarket matrix {layout} {field} {symmetry}\n{' '.join(size.groups())}"
    try:
        matrix = scipy.io.mmread(io.BytesIO(f"{head}{entries}\n".encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            re.sub(r"^Line (\d+)", lambda m: f"entry {int(m[1]) - 2}", str(error))
        ) from None
    if sparse.issparse(matrix) and symmetry != "general":
        # SciPy puts the mirror image after the stored entries.
        i, j = matrix.row[:claimed], matrix.col[:claimed]
        refuse_both_triangles(i, j, rows, symmetry, "write 'general' in its first line")
    return matrix
