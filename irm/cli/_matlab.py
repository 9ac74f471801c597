"""MATLAB's .mat files up to version 7, which SciPy reads."""

import io
import math
import subprocess
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import scipy.io
from scipy import sparse

from irm.cli._checks import blaming, checked_sparse
from irm.cli._choice import Stored, Variable, read_variable
from irm.cli._hints import Hints, Reading

#: Deflate packs at most 1032 bytes into one, and an entry takes at least a byte.
_ENTRIES_PER_BYTE = 1100


def read_mat(data: bytes, hints: Hints) -> Reading:
    with blaming(".mat"), warnings.catch_warnings(action="error"):
        listing = scipy.io.whosmat(io.BytesIO(data))
    for name, shape, kind in listing:
        # SciPy lists a sparse logical matrix as logical.
        if kind not in ("sparse", "logical") and math.prod(shape) > _ENTRIES_PER_BYTE * len(data):
            raise ValueError(f"the header claims shape {shape} for {name!r}, in {len(data)} bytes")
    # SciPy's compiled reader can crash on a damaged type code, so another process goes first.
    rehearsal = "import io, sys, scipy.io; scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))"
    command = [sys.executable, "-P", "-c", rehearsal]
    if subprocess.run(command, input=data, capture_output=True).returncode not in (0, 1):
        raise ValueError("it is damaged: SciPy's reader crashes on it")
    with blaming(".mat"), warnings.catch_warnings(action="error"):
        loaded = scipy.io.loadmat(io.BytesIO(data), spmatrix=False)
    found = {name: value for top, *_ in listing for name, value in _variables(top, loaded[top])}
    return read_variable(found, hints)


def _variables(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    """The variable itself, or the fields of a structure."""
    dtype = getattr(value, "dtype", None)
    if sparse.issparse(value):
        yield name, Stored(value.shape, lambda: checked_sparse(value))
    elif dtype is None:
        yield name, "an object"
    elif dtype.kind in "biufc":
        yield name, Stored(value.shape, lambda: value)
    elif dtype.names and value.size == 1:
        for field in dtype.names:
            yield from _variables(f"{name}.{field}", value[field].item())
    else:
        yield name, {"U": "text", "V": "a structure array"}.get(dtype.kind, "a cell array")
