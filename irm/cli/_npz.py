"""NumPy's and SciPy's .npz files."""

import io

from scipy import sparse

from irm._io.archive import Archive
from irm.cli._checks import blaming, checked_sparse
from irm.cli._choice import choose, others
from irm.cli._hints import Hints, Reading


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
