"""NumPy's and SciPy's .npz files."""

import io

from scipy import sparse

from irm._formats.checks import blaming, checked_sparse
from irm._formats.choice import choose, others
from irm._formats.hints import Hints, Reading
from irm._io.archive import Archive


def read_npz(data: bytes, archive: Archive, hints: Hints) -> Reading:
    names = archive.arrays
    if {"format", "shape", "data"} <= set(names):
        for name in names:
            archive.array(name)  # refuses a pickle, and a header that claims the wrong size
        with blaming("sparse .npz"):
            value = sparse.load_npz(io.BytesIO(data))
        return Reading(checked_sparse(value))
    name = choose(names, hints, "--variable")
    return Reading(archive.array(name), others(names, name, "array"))
