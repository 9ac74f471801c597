"""Stacks of many small matrices. NumPy takes one call of BLAS or LAPACK for each matrix.

Here they go by formulas, and as planes: `planes[i, j]` holds the entry (i, j) of all matrices.
"""

import numpy as np

from manifolds._numerics.arrays import Array, identity

#: Formulas pay for stacks of at least so many matrices, with at most so many rows.
_MANY, _ROWS = 16, 3
_TURNS = np.array([[1], [2], [0]]) * 2 * np.pi / 3


def is_small_stack(a: Array) -> bool:
    rows = a.shape[-1]
    return bool(2 <= rows <= _ROWS and a.size >= _MANY * rows * rows)


def has_planes(a: Array) -> bool:
    """Whether it is a real stack whose products are faster as planes."""
    return a.ndim == 3 and a.shape[1] <= _ROWS and a.dtype.kind == "f" and is_small_stack(a)


def as_planes(stack: Array) -> Array:
    return stack.transpose(1, 2, 0).copy()


def as_stack(planes: Array) -> Array:
    return planes.transpose(2, 0, 1).copy()


def times(a: Array, b: Array) -> Array:
    """The product of matrices that are given as planes."""
    product: Array = np.einsum("ijk,jlk->ilk", a, b)
    return product


def squared_norms(a: Array) -> Array:
    """The square of the Frobenius norm of each matrix of a stack."""
    squares: Array = np.einsum("...ij,...ij->...", a.conj(), a).real
    return squares


def determinants(a: Array) -> Array:
    """Those of 2 × 2 or 3 × 3 matrices, given as planes."""
    if len(a) == 2:
        return np.asarray(a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0])
    (a0, a1, a2), (b0, b1, b2), (c0, c1, c2) = a
    return np.asarray(
        a0 * (b1 * c2 - b2 * c1) + a1 * (b2 * c0 - b0 * c2) + a2 * (b0 * c1 - b1 * c0)
    )


def unit_planes(n: int) -> Array:
    return identity(n)[..., None]


def eigenvalues(a: Array) -> Array:
    """Those of Hermitian 2 × 2 or 3 × 3 matrices, given as planes, in rising order.

    Two that are close have half of the digits, but their symmetric functions have all.
    """
    n = len(a)
    mean = a.trace().real / n
    rest = a - mean * unit_planes(n)
    spread = np.sqrt(np.einsum("ijk,ijk->k", rest.conj(), rest).real / (n * n - n))
    if n == 2:
        return np.array([mean - spread, mean + spread])
    # Viète's solution of the cubic.
    cosine = determinants(rest).real / np.maximum(2 * spread * spread * spread, 1e-300)
    angle = np.arccos(cosine.clip(-1, 1)) / 3
    return np.asarray(mean + 2 * spread * np.cos(angle + _TURNS))


def inverse_roots(a: Array, values: Array) -> Array:
    """The planes of A^(−1/2), as the polynomial in A that interpolates it at the eigenvalues."""
    r, unit = np.sqrt(values), unit_planes(len(a))
    first, divisor = a - values[0] * unit, r[0] * r[1] * (r[0] + r[1])
    # Newton's form, with divided differences in which nothing cancels.
    root: Array = unit / r[0] - first / divisor
    if len(r) == 3:
        divisor *= r[2] * (r[1] + r[2]) * (r[0] + r[2])
        root += times(first, a - values[1] * unit) * ((r[0] + r[1] + r[2]) / divisor)
    return root


def cholesky(a: Array) -> Array | None:
    """The lower factor of a Hermitian matrix or stack; None unless all are positive definite."""
    if not np.isfinite(a).all():
        return None
    if not is_small_stack(a):
        try:
            return np.linalg.cholesky(a)
        except np.linalg.LinAlgError:
            return None
    factor = np.zeros_like(a)
    for i, j in zip(*np.tril_indices(a.shape[-1]), strict=True):
        rest = a[..., i, j] - sum(factor[..., i, k] * factor[..., j, k].conj() for k in range(j))
        if i == j and not rest.real.min() > 0:
            return None
        factor[..., i, j] = np.sqrt(rest.real) if i == j else rest / factor[..., j, j]
    return factor
