"""Checks of a matrix argument that may be dense, sparse or an operator."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, adjoint, largest, norm
from manifolds._numerics.operators import SINGLE, probed

#: A float64 or complex128 array or CSR array, or a LinearOperator. All of them know `@`.
Matrix = Any

_TILE = 256


def matrix(name: str, value: Any) -> Matrix:
    """`value` as a finite, nonempty matrix. It may share the caller's memory."""
    if not isinstance(value, LinearOperator) and not sparse.issparse(value):
        value = checks.numeric(name, value)
    if len(value.shape) != 2 or 0 in value.shape:
        raise ValueError(f"{name} must be a nonempty matrix, got shape {value.shape}")
    if isinstance(value, LinearOperator):
        value = probed(value)
        checks.finite(f"the product of {name} with a vector", value.sample)
    elif sparse.issparse(value):
        # A copy, since SciPy sorts the indices of a sparse matrix in place.
        value = sparse.csr_array(value, dtype=complex if is_complex(value) else float, copy=True)
        if not np.isfinite(value.data).all():
            entries = value.tocoo()
            k = np.flatnonzero(~np.isfinite(entries.data))[0]
            index = int(entries.row[k]), int(entries.col[k])
            raise ValueError(f"{name} must be finite, got {entries.data[k]} at index {index}")
    else:
        checks.finite(name, value)
    return value


def hermitian(name: str, value: Any) -> Matrix:
    """`value` as a symmetric or Hermitian matrix, to within the rounding of its own type."""
    a = matrix(name, value)
    tolerance = 1e-5 if a.dtype in SINGLE or getattr(value, "dtype", None) in SINGLE else 1e-10
    if a.shape[0] != a.shape[1]:
        raise ValueError(f"{name} must be square, got shape {a.shape}")
    kind = "Hermitian" if is_complex(a) else "symmetric"
    if isinstance(a, LinearOperator):
        u, v = np.random.default_rng(0).standard_normal((2, a.shape[0]))
        au, av = np.array(a @ u.copy()), np.array(a @ v.copy())
        left, right = np.vdot(u, av), np.vdot(au, v)
        if abs(left - right) > 100 * tolerance * (norm(au) + norm(av)):
            raise ValueError(
                f"{name} must be {kind}, got u·{name}v = {left:.6g} and {name}u·v = {right:.6g}"
            )
        return a
    if sparse.issparse(a):
        gap, peak = abs(a - a.conj().T).max(), abs(a).max()
    else:
        gap, peak = _asymmetry(a)
    if gap > tolerance * peak:
        i, j = np.unravel_index(abs(a - a.conj().T).argmax(), a.shape)
        raise ValueError(
            f"{name} must be {kind}, got {name}[{i}, {j}] = {a[i, j]:.12g} and "
            f"{name}[{j}, {i}] = {a[j, i]:.12g}"
        )
    return (a + a.conj().T) / 2 if gap > 1e-14 * peak else a


def _asymmetry(a: Array) -> tuple[float, float]:
    """The largest entries of A − Aᴴ and of A, tile by tile to stay in the cache."""
    gap = peak = 0.0
    for i in range(0, len(a), _TILE):
        for j in range(i, len(a), _TILE):
            tile = a[i : i + _TILE, j : j + _TILE]
            gap = max(gap, largest(tile - adjoint(a[j : j + _TILE, i : i + _TILE])))
            peak = max(peak, largest(tile))
    return gap, peak


def symmetric_lu(a: Matrix, threshold: float = 0.0) -> Any:
    """The sparse factorization of a Hermitian matrix, or None if that is exactly singular.

    Rows are exchanged only where the diagonal is below `threshold` times the rest of its column.
    """
    settings = {"diag_pivot_thresh": threshold, "options": {"SymmetricMode": True}}
    try:
        return splu(sparse.csc_array(a), permc_spec="MMD_AT_PLUS_A", **settings)
    except RuntimeError:
        return None


def pivots_of(lu: Any) -> Array | None:
    """The pivot of each row. They have the signs of the eigenvalues, and else this gives None."""
    if lu is None or not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return np.asarray(lu.U.diagonal().real[lu.perm_c])


def definite_lu(a: Matrix) -> Any:
    """The factorization of a sparse symmetric matrix, or None if that is not positive definite."""
    pivots = pivots_of(lu := symmetric_lu(a))
    return lu if pivots is not None and pivots.min() > 0 else None


def is_complex(a: Matrix) -> bool:
    return bool(np.dtype(a.dtype).kind == "c")


def product(a: Matrix, x: Array) -> Array:
    """A X as a new array, whatever an operator does with its argument and its buffers."""
    if isinstance(a, LinearOperator):
        return np.array(borrowed_product(a, x.copy()), order="C")
    return borrowed_product(a, x)


def borrowed_product(a: Matrix, x: Array) -> Array:
    """A X, where an operator may change `x` and reuse the result's memory in its next call."""
    if isinstance(a, LinearOperator) and x.dtype.kind == "c" and not is_complex(a):
        return product(a, x.real) + 1j * product(a, x.imag)  # it may not know complex numbers
    return np.asarray(a @ x, dtype=x.dtype)
