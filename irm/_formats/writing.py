"""The formats that solutions are written in, by their suffixes."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from manifolds._numerics.arrays import Array

Writers = dict[str, Callable[[BinaryIO, Any], None]]


def _first(arrays: dict[str, Array]) -> Array:
    return next(iter(arrays.values()))


def _link_table(delimiter: str, *names: str) -> Callable[[BinaryIO, Array], None]:
    def write(stream: BinaryIO, table: Array) -> None:
        rows = (delimiter.join(map(str, row)) + "\n" for row in (names, *table.tolist()))
        stream.write("".join(rows).encode())

    return write


#: Each format keeps every digit.
LINK_TABLES: Writers = {
    ".csv": _link_table(",", "init_node", "term_node", "flow", "cost"),
    ".tntp": _link_table("\t", "From", "To", "Volume", "Cost"),
}
#: The content is named arrays. A format for one matrix takes the first.
MATRICES: Writers = {
    ".npy": lambda stream, arrays: np.save(stream, _first(arrays)),
    ".npz": lambda stream, arrays: np.savez(stream, **arrays),
    ".mtx": lambda stream, arrays: scipy.io.mmwrite(stream, _first(arrays), symmetry="general"),
    ".mat": scipy.io.savemat,
    ".csv": lambda stream, arrays: np.savetxt(stream, _first(arrays), fmt="%.16e", delimiter=","),
}
#: The formats that hold several arrays.
ARCHIVES = (".npz", ".mat")
