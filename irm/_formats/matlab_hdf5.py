"""MATLAB's .mat files of version 7.3, which are HDF5 files behind MATLAB's header."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from irm._formats.checks import blaming, checked_sparse
from irm._formats.choice import NumericVariable, Variable, read_variable
from irm._formats.hints import Hints, Reading
from irm._io.extras import require
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.matrices import Matrix

_KIND = "version 7.3 .mat"
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
#: The fields of a structure array have no class of their own.
_OTHERS = {"char": "text", "cell": "a cell array", "struct": "empty", "": "in a structure array"}


def read_mat_hdf5(data: bytes, hints: Hints) -> Reading:
    h5py = require("h5py", "hdf5")
    with blaming(_KIND):
        file = h5py.File(io.BytesIO(data), "r")
    with file:
        with blaming(_KIND):
            variables = dict(_members(h5py, file, ""))
        return read_variable(variables, hints)


def _members(h5py: Any, group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    for key in group:
        if key.startswith("#"):  # MATLAB keeps the contents of cells and objects there
            continue
        name, node = prefix + key, _child(h5py, group, key)
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind == "struct" and isinstance(node, h5py.Group):
            yield from _members(h5py, node, f"{name}.")
        elif kind in _NUMERIC:
            yield name, _stored(h5py, node)
        else:
            yield name, _OTHERS.get(kind, f"an object of class {kind}")


def _child(h5py: Any, group: Any, key: str) -> Any:
    """HDF5 can refer to other files. MATLAB never does, so none is opened."""
    if isinstance(group.get(key, getlink=True), h5py.HardLink):
        node = group[key]
        if not isinstance(node, h5py.Dataset) or not (node.external or node.is_virtual):
            return node
    raise ValueError(f"{key!r} refers to data that is stored elsewhere")


def _stored(h5py: Any, node: Any) -> NumericVariable:
    if "MATLAB_sparse" in node.attrs:
        parts = {key: _child(h5py, node, key) for key in node}
        shape = int(np.asarray(node.attrs["MATLAB_sparse"]).item()), parts["jc"].size - 1
        return NumericVariable(shape, lambda: _sparse(parts, shape))
    if node.attrs.get("MATLAB_empty", 0):  # its entries are its dimensions
        return NumericVariable((0, 0), lambda: np.empty((0, 0)))
    # MATLAB stores by columns and HDF5 by rows, so the file shows the transpose.
    return NumericVariable(node.shape[::-1], lambda: _entries(node).T)


def _entries(dataset: Any) -> Array:
    checks.fits_in_memory(f"an array of shape {dataset.shape[::-1]}", dataset.size)
    with blaming(_KIND):
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(parts: dict[str, Any], shape: tuple[int, int]) -> Matrix:
    """Compressed columns. A matrix of zeros has neither values nor row indices."""
    values, rows, pointers = (
        _entries(parts[key]).ravel() if key in parts else np.empty(0)
        for key in ("data", "ir", "jc")
    )
    with blaming(_KIND):
        value = sparse.csc_array((values, rows.astype(np.int64), pointers.astype(np.int64)), shape)
    return checked_sparse(value)
