"""Solution files. Each format keeps every digit."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io

from irm._atomic import check_writable, replacing
from manifolds._arrays import Array

_WRITERS: dict[str, Callable[[BinaryIO, Array], None]] = {
    ".npy": np.save,
    ".mtx": lambda stream, x: scipy.io.mmwrite(stream, x, symmetry="general"),
    ".csv": lambda stream, x: np.savetxt(stream, x, fmt="%.16e", delimiter=","),
}


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"cannot write {path}: the name must end in {', '.join(_WRITERS)}")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"cannot write {path}: it is also an input")
    check_writable(path)


def write_matrix(path: Path, x: Array) -> None:
    with replacing(path) as stream:
        _WRITERS[path.suffix.lower()](stream, x)
