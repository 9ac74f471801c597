"""Ways to make vectors unit, and the columns of a matrix or of a stack orthonormal."""

import functools
import math
from collections.abc import Callable

import numpy as np

from manifolds._numerics import small
from manifolds._numerics.arrays import EPS, Array, adjoint, identity, times

# The Gram route loses orthonormality in proportion to the condition number of XᴴX.
_GRAM_CONDITION = 100.0
# Below this ‖XᴴX − I‖ the series costs less than an eigendecomposition.
_SERIES_RADIUS = 0.1
# Below this it has so few terms that it costs less than the formula for small matrices.
_SHORT_SERIES = 1e-4
_DIGITS = math.log(EPS)
_COEFFICIENTS = [math.comb(2 * k, k) / (-4) ** k for k in range(16)]
# The most columns for which the series keeps its constant matrices.
_KEPT = 100


def polar_by_svd(x: Array) -> Array:
    """The nearest matrix with orthonormal columns, whatever the rank of `x`."""
    u, _, vh = np.linalg.svd(x, full_matrices=False)
    factor: Array = u @ vh
    return factor


def q_factor(x: Array) -> Array:
    """Q of the QR decomposition whose R has a nonnegative diagonal."""
    q, r = np.linalg.qr(x)
    signs = np.sign(np.diagonal(r, axis1=-2, axis2=-1))
    factor: Array = q * np.where(signs == 0, 1, signs)[..., None, :]
    return factor


def inverse_root(excess: Array, size: float) -> Array | None:
    """(I + E)^(−1/2) for the Hermitian E of norm `size`; None if it is ill conditioned."""
    is_small = excess.ndim == 3 and small.is_small_stack(excess) and size < 1e50
    if size < (_SHORT_SERIES if is_small else _SERIES_RADIUS):
        return _series(excess, size)
    if not size < 1e300:
        return None
    if is_small:
        gram = small.as_planes(excess) + small.unit_planes(excess.shape[-1])
        each = small.eigenvalues(gram)
        is_mild = _is_mild(each[0], each[-1])
        return small.as_stack(small.inverse_roots(gram, each)) if is_mild else None
    values, vectors = np.linalg.eigh(excess + identity(excess.shape[-1]))
    if not _is_mild(values[..., 0], values[..., -1]):
        return None
    return times(vectors / np.sqrt(values)[..., None, :], adjoint(vectors))


def _series(excess: Array, size: float) -> Array:
    """The binomial series by Horner's rule, up to the last term that rounding leaves."""
    order = int(_DIGITS / math.log(size)) if size * size > EPS else 1
    terms = _constant_terms(excess.shape[-1])
    root: Array = excess * _COEFFICIENTS[order]
    for k in range(order - 1, 0, -1):
        root += terms(k)
        root = times(root, excess)
    root += terms(0)
    return root


@functools.lru_cache(maxsize=4)
def _constant_terms(n: int) -> Callable[[int], Array]:
    """Each coefficient times the identity. Only small ones are worth their memory."""
    return functools.lru_cache(None if n <= _KEPT else 0)(lambda k: _COEFFICIENTS[k] * np.eye(n))


def _is_mild(least: Array, largest: Array) -> bool:
    # Forming I + E has already lost eigenvalues that are small beside 1.
    if least.ndim == 0:
        return float(least) * _GRAM_CONDITION > max(float(largest), 1.0)
    return bool((least * _GRAM_CONDITION > np.maximum(largest, 1.0)).all())


def unit_rows(a: Array) -> Array:
    """`a` with each row normalized; a zero row becomes a coordinate vector."""
    peaks = np.abs(a).max(axis=1, keepdims=True)
    rows: Array = a / np.where(peaks > 0, peaks, 1.0)
    zero = np.flatnonzero(peaks == 0)
    rows[zero, zero % a.shape[1]] = 1.0
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows
