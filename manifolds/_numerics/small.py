"""Factorizations of stacks. LAPACK takes one call a matrix, so small ones go by formulas."""

import numpy as np

from manifolds._numerics.arrays import Array, identity

#: Formulas pay for stacks of at least so many matrices, with at most so many rows.
_MANY, _ROWS = 16, 3


def is_small_stack(a: Array) -> bool:
    rows = a.shape[-1]
    return bool(2 <= rows <= _ROWS and a.size >= _MANY * rows * rows)


def determinants(a: Array) -> Array:
    """Those of a stack of 2 × 2 or 3 × 3 matrices."""
    if a.shape[-1] == 2:
        value: Array = a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
        return value
    (a0, a1, a2), (b0, b1, b2), (c0, c1, c2) = np.moveaxis(a, (-2, -1), (0, 1))
    return np.asarray(
        a0 * (b1 * c2 - b2 * c1) + a1 * (b2 * c0 - b0 * c2) + a2 * (b0 * c1 - b1 * c0)
    )


def squared_norms(a: Array) -> Array:
    """The square of each matrix's Frobenius norm."""
    squares: Array = np.einsum("...ij,...ij->...", a.conj(), a).real
    return squares


def eigenvalues(a: Array) -> list[Array]:
    """Those of Hermitian 2 × 2 or 3 × 3 matrices, in rising order.

    Two that are close have half of the digits, but their symmetric functions have all.
    """
    n = a.shape[-1]
    mean = np.einsum("...ii->...", a).real / n
    rest = a - mean[..., None, None] * identity(n)
    if n == 2:
        spread = np.sqrt(squared_norms(rest) / 2)
        return [mean - spread, mean + spread]
    # Viète's solution of the cubic.
    spread = np.sqrt(squared_norms(rest) / 6)
    cosine = determinants(rest).real / np.maximum(2 * spread**3, 1e-300)
    angle = np.arccos(np.clip(cosine, -1, 1)) / 3
    return [mean + 2 * spread * np.cos(angle + turn * 2 * np.pi / 3) for turn in (1, 2, 0)]


def inverse_roots(a: Array, values: list[Array]) -> Array:
    """A^(−1/2) from the eigenvalues, as the polynomial in A that interpolates it there."""
    r = [np.sqrt(value)[..., None, None] for value in values]
    unit = identity(a.shape[-1])
    first = a - r[0] ** 2 * unit
    # Newton's form, with divided differences in which nothing cancels.
    root: Array = unit / r[0] - first / (r[0] * r[1] * (r[0] + r[1]))
    if len(r) == 3:
        sums = (r[0] + r[1]) * (r[1] + r[2]) * (r[0] + r[2])
        root += first @ (a - r[1] ** 2 * unit) * (sum(r) / (r[0] * r[1] * r[2] * sums))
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
