"""Real-inner-product arithmetic on real and complex arrays."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
#: A linear map of vectors.
Map = Callable[[Array], Array]
EPS = float(np.finfo(float).eps)
_FLOAT = np.dtype(float)
#: An array, since NumPy takes longer to convert a number than to scale a small matrix.
_HALF = np.array(0.5)
#: `numpy.vdot` without its dispatch to other array types, which slows down small products.
_vdot = getattr(np.vdot, "_implementation", np.vdot)


def dot(u: Array, v: Array) -> float:
    """Re tr(UᴴV)."""
    return float(_vdot(u, v).real)


def norm(v: Array) -> float:
    """The Frobenius norm, also where its square is out of range."""
    squared = _vdot(v, v).real
    if 1e-280 < squared < 1e280:
        return math.sqrt(squared)
    peak = largest(v)
    if not 0 < peak < math.inf:
        return peak
    return peak * math.sqrt(dot(v / peak, v / peak))


def largest(v: Array) -> float:
    return float(np.abs(v).max(initial=0.0))


@functools.lru_cache(maxsize=8)
def identity(n: int) -> Array:
    """A shared identity matrix that cannot be changed."""
    matrix = np.eye(n)
    matrix.setflags(write=False)
    return matrix


def adjoint(a: Array) -> Array:
    """The conjugate transpose of a matrix, or of each matrix of a stack."""
    return a.conj().mT if a.dtype.kind == "c" else a.mT


def times(a: Array, b: Array) -> Array:
    """a @ b. For plain matrices `dot` does the same, and starts sooner."""
    product: Array = a.dot(b) if b.ndim == 2 == a.ndim else a @ b
    return product


def adjoint_times(a: Array, b: Array) -> Array:
    """aᴴb, for matrices or stacks of the same shape."""
    if a.dtype is _FLOAT and a.ndim == 2:
        product: Array = a.T.dot(b)
        return product
    # NumPy multiplies stacks several times as fast if their matrices are stored by rows.
    return times(adjoint(a) if a.ndim == 2 else np.ascontiguousarray(adjoint(a)), b)


def hermitian_part(a: Array) -> Array:
    part: Array = adjoint(a).copy()  # a sum of two layouts is slower than this copy
    part += a
    part *= _HALF
    return part


def flatten(a: Array) -> Array:
    """The real coordinates of `a`, as a view where its memory allows."""
    flat = a.ravel()
    return flat if flat.dtype is _FLOAT else flat.view(np.float64)


def unflatten(coordinates: Array, like: Array) -> Array:
    flat = coordinates.ravel()
    return (flat if flat.dtype is like.dtype else flat.view(like.dtype)).reshape(like.shape)


def gaussian(rng: np.random.Generator, like: Array) -> Array:
    return unflatten(rng.standard_normal(like.nbytes // 8), like)
