"""MATLAB's .mat files up to version 7, which SciPy reads."""

import io
import math
import subprocess
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse
from scipy.io import matlab

from irm._formats.checks import blaming, checked_sparse
from irm._formats.choice import NumericVariable, Variable, read_variable
from irm._formats.hints import Hints, Reading

#: Deflate packs at most 1032 bytes into one, and an entry takes at least a byte.
_ENTRIES_PER_BYTE = 1100


def read_mat(data: bytes, hints: Hints) -> Reading:
    with blaming(".mat"), warnings.catch_warnings(action="error"):
        pieces = _pieces(data)
        listing = [entry for piece in pieces for entry in _listing(piece)]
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
        loaded: dict[str, Any] = {}
        for piece in pieces:
            loaded |= dict(_named(scipy.io.loadmat(piece, spmatrix=False)))
    found = {name: value for top in loaded.items() for name, value in _variables(*top)}
    return read_variable(found, hints)


def _pieces(data: bytes) -> list[io.BytesIO]:
    """A file for each variable, since SciPy gives all objects one name and cannot list them."""
    whole = io.BytesIO(data)
    if matlab.matfile_version(whole)[0] == 0:  # version 4 has no objects
        return [whole]
    return [piece for _, piece in matlab.varmats_from_mat(whole)]


def _listing(piece: io.BytesIO) -> list[tuple[str, tuple[int, ...], str]]:
    try:
        return list(scipy.io.whosmat(piece))
    except TypeError:  # an object has no shape
        return []


def _named(loaded: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The user's variables. The names of SciPy's additions begin as none of MATLAB's can."""
    for name, value in loaded.items():
        if isinstance(value, matlab.MatlabOpaque) and name == "None":
            yield value.item()[0].decode("latin1"), value  # its first field is its name
        elif not name.startswith("__"):
            yield name, value


def _variables(name: str, value: Any, in_object: bool = False) -> Iterator[tuple[str, Variable]]:
    """The variable itself, or the fields of a structure."""
    if sparse.issparse(value):
        yield name, NumericVariable(value.shape, lambda: checked_sparse(value), in_object)
    elif isinstance(value, matlab.MatlabFunction):
        yield name, "a function handle"
    elif isinstance(value, matlab.MatlabOpaque) or not isinstance(value, np.ndarray):
        yield name, "an object"
    elif value.dtype.kind in "biufc":
        yield name, NumericVariable(value.shape, lambda: value, in_object)
    elif value.dtype.names and value.size == 1:
        in_object = in_object or isinstance(value, matlab.MatlabObject)
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value[field].item(), in_object)
    else:
        yield name, {"U": "text", "V": "a structure array"}.get(value.dtype.kind, "a cell array")
