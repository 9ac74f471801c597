"""The conversion between a point as the user sees it and the one array the solver works on."""

import contextlib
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

    @property
    def is_complex(self) -> bool:
        """Whether the user sees complex numbers in a point."""
        return self.like.dtype.kind == "c"

    def pack(self, value: Any, name: str) -> Array:
        """Check `value` and copy it into a new array."""
        if self.fits(value):
            copy: Array = value.copy()
            return copy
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

    def fits(self, value: Any) -> bool:
        """Whether `value` is such an array as it stands."""
        like = self.like
        return type(value) is np.ndarray and value.shape == like.shape and value.dtype == like.dtype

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
        self._places = [
            (slice(ends[i], ends[i + 1]), p.like.shape, None if p.like.dtype == float else complex)
            for i, p in enumerate(parts)
        ]
        super().__init__((ends[-1],))
        #: The parts as one array, if they are arrays of one shape and type.
        self._stack: Layout | None = None
        kinds = {(type(part), part.like.shape, part.like.dtype) for part in parts}
        if len(parts) > 1 and len(kinds) == 1 and type(first := parts[0]) is Layout:
            self._stack = Layout((len(parts), *first.like.shape), first.like.dtype)

    @property
    def is_complex(self) -> bool:
        return any(part.is_complex for part in self.parts)

    def pack(self, value: Any, name: str) -> Array:
        require_parts(name, value, len(self.parts))
        if self._stack:
            with contextlib.suppress(ValueError, TypeError):  # the way below names the part
                return flatten(self._stack.pack(value, name))
        return self.join(
            [
                given if part.fits(given) else part.pack(given, f"{name}[{i}]")
                for i, (part, given) in enumerate(zip(self.parts, value, strict=True))
            ]
        )

    def fits(self, value: Any) -> bool:
        return False

    def unpack(self, array: Array) -> Any:
        if self._stack:
            return tuple(unflatten(array, self._stack.like))
        return tuple(p.unpack(a) for p, a in zip(self.parts, self.split(array), strict=True))

    def split(self, array: Array) -> list[Array]:
        array = np.ascontiguousarray(array)
        return [
            array[where].reshape(shape)
            if dtype is None
            else array[where].view(dtype).reshape(shape)
            for where, shape, dtype in self._places
        ]

    def join(self, arrays: Sequence[Array]) -> Array:
        return np.concatenate([flatten(a) if a.dtype != float else a for a in arrays], axis=None)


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
