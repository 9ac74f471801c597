"""NumPy's files, read without trusting them: pickles and false sizes are refused."""

import io
import math
import zipfile

import numpy as np

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array


def read_npy(data: bytes) -> Array:
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    except Exception as error:  # the header is Python text, and fails in as many ways
        raise ValueError(f"the .npy header is damaged: {error}") from None
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded")
    claimed, present = math.prod(shape) * dtype.itemsize, len(data) - stream.tell()
    if claimed != present:
        raise ValueError(
            f"the header claims shape {shape}, or {claimed} bytes, but {present} bytes follow"
        )
    return npy.read_array(io.BytesIO(data), allow_pickle=False)


class Archive:
    """A zip file, whose members' checksums are verified as they are read."""

    def __init__(self, data: bytes) -> None:
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except Exception as error:  # zipfile has no one error for a damaged file
            raise ValueError(f"the zip archive is damaged: {error}") from None
        members = self._zip.infolist()
        # The bytes are held twice, as they were read and as arrays.
        doubles = sum(member.file_size for member in members) / np.dtype(float).itemsize
        checks.fits_in_memory("unpacking it", 2 * doubles)
        self.members = [member.filename for member in members]
        self.arrays = [name.removesuffix(".npy") for name in self.members if name.endswith(".npy")]

    def array(self, name: str) -> Array:
        try:
            data = self._zip.read(f"{name}.npy")
        except Exception as error:
            raise ValueError(f"the array {name!r} is damaged or missing: {error}") from None
        return read_npy(data)
