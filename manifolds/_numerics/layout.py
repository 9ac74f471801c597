"""The conversion between a point as the user sees it and the one array the solver works on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, flatten, unflatten


class Layout:
    """A point that is a single array."""

    def __init__(self, shape: tuple[int, ...], dtype: Any = float) -> None:
        # A zero-stride stand-in: the shape, type and size of a point without its memory.
        self.like: Array = np.broadcast_to(np.zeros((), dtype), shape)

    @property
    def size(self) -> int:
        """The number of real coordinates."""
        return self.like.nbytes // 8

    def pack(self, value: Any, name: str) -> Array:
        """Check `value` and copy it into a new array."""
        array = checks.numeric(name, value)
        if array.shape != self.like.shape:
            is_number = array.ndim == 0 and self.like.size == 1
            is_vector = checks.is_matrix_class(value) and 1 in array.shape
            if not (is_number or (is_vector and self.like.shape == (array.size,))):
                raise ValueError(f"{name} must have shape {self.like.shape}, got {array.shape}")
            array = array.reshape(self.like.shape)
        if array.dtype.kind == "c" and self.like.dtype.kind != "c":
            if array.imag.any():
                raise TypeError(f"{name} must be real, as the points are, got complex numbers")
            array = array.real
        return np.array(array, dtype=self.like.dtype, order="C")

    def unpack(self, array: Array) -> Any:
        """The user's view of `array`, sharing its memory."""
        return array

    def export(self, array: Array) -> Any:
        """The user's view of a copy of `array`."""
        return self.unpack(array.copy())


class TupleLayout(Layout):
    """A point that is a tuple of points, stored end to end in real coordinates."""

    def __init__(self, parts: Sequence[Layout]) -> None:
        self.parts = tuple(parts)
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
        self._slices = [slice(ends[i], ends[i + 1]) for i in range(len(parts))]
        super().__init__((ends[-1],))

    def pack(self, value: Any, name: str) -> Array:
        require_parts(name, value, len(self.parts))
        return self.join([part.pack(value[i], f"{name}[{i}]") for i, part in enumerate(self.parts)])

    def unpack(self, array: Array) -> Any:
        return tuple(p.unpack(a) for p, a in zip(self.parts, self.split(array), strict=True))

    def split(self, array: Array) -> list[Array]:
        return [unflatten(array[s], p.like) for s, p in zip(self._slices, self.parts, strict=True)]

    def join(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate([flatten(array) for array in arrays])


def require_parts(name: str, value: Any, count: int) -> None:
    is_sequence = isinstance(value, Sequence) or np.ndim(value) > 0
    if not is_sequence or len(value) != count:
        came = f" of length {len(value)}" if is_sequence else ""
        raise ValueError(
            f"{name} must be a tuple or list with {count} parts, one for each factor, "
            f"got {type(value).__name__}{came}"
        )


def layout_of(value: Any, name: str, *, tuples: bool = True) -> Layout:
    """The layout of an example point. With `tuples`, a tuple of arrays stays a tuple."""
    if tuples and isinstance(value, tuple) and any(np.ndim(part) for part in value):
        return TupleLayout([layout_of(part, f"{name}[{i}]") for i, part in enumerate(value)])
    array = checks.numeric(name, value)
    if array.size == 0:
        raise ValueError(f"{name} must have at least one entry, got shape {array.shape}")
    return Layout(array.shape or (1,), array.dtype)
