"""Ways to make vectors unit, and the columns of a matrix or of a stack orthonormal."""

import numpy as np

from manifolds._numerics.arrays import EPS, Array, adjoint, identity

# The Gram route loses orthonormality in proportion to the condition number of XᴴX.
_GRAM_CONDITION = 100.0
# Below this ‖XᴴX − I‖ the series costs less than an eigendecomposition.
_SERIES_RADIUS = 0.1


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
    unit = identity(excess.shape[-1])
    if size < _SERIES_RADIUS:
        root: Array = unit - 0.5 * excess
        power, coefficient, order = excess, -0.5, 2
        while size**order > EPS:
            power = power @ excess
            coefficient *= (0.5 - order) / order
            root += coefficient * power
            order += 1
        return root
    if not size < 1e300:
        return None
    values, vectors = np.linalg.eigh(excess + unit)
    # Forming I + E has already lost eigenvalues that are small beside 1.
    if np.any(values[..., 0] * _GRAM_CONDITION <= np.maximum(values[..., -1], 1.0)):
        return None
    root = np.asarray((vectors / np.sqrt(values)[..., None, :]) @ adjoint(vectors))
    return root


def unit_rows(a: Array) -> Array:
    """`a` with each row normalized; a zero row becomes a coordinate vector."""
    peaks = np.abs(a).max(axis=1, keepdims=True)
    rows: Array = a / np.where(peaks > 0, peaks, 1.0)
    zero = np.flatnonzero(peaks == 0)
    rows[zero, zero % a.shape[1]] = 1.0
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows
