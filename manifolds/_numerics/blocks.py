"""Dense algebra on blocks of vectors, which stays accurate where their scales are far apart."""

from collections.abc import Callable

import numpy as np

from manifolds._numerics import clock
from manifolds._numerics.arrays import EPS, Array, adjoint, hermitian_part, identity, norm

#: LAPACK's eigenvalues below this share of the largest have lost digits, and are computed again.
_MINOR = 1e-4
#: A pass of Cholesky QR leaves no notable error if its pivots are above this.
_SOUND = 0.1
#: Each pass divides the condition number by about 1e7, so these are enough for any block.
_PASSES = 5


def column_norms(block: Array) -> Array:
    """Also where their squares are out of range."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("ij,ij->j", block.conj(), block).real
    if squares.min(initial=1) > 1e-280 and squares.max(initial=1) < 1e280:
        return np.asarray(np.sqrt(squares))
    return np.array([norm(column) for column in block.T])


def graded_eigh(h: Array) -> tuple[Array, Array]:
    """`numpy.linalg.eigh`, but huge rows of `h` do not spoil its small eigenvalues."""
    values, vectors = np.linalg.eigh(h)
    minor = np.abs(values) < _MINOR * np.abs(values).max(initial=0)
    if not minor.any():
        return values, vectors
    small, large = vectors[:, minor], vectors[:, ~minor]
    images = h @ small
    coupling = adjoint(large) @ (images - small * values[minor]) / values[~minor, None]
    small = small - large @ coupling
    values[minor], rotation = graded_eigh(hermitian_part(adjoint(small) @ (h @ small)))
    vectors[:, minor] = small @ rotation
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def orthonormal(block: Array, weigh: Callable[[Array], Array]) -> Array:
    """A basis with XᴴBX = I, where `weigh` multiplies by B, by Cholesky QR.

    It mixes a column with earlier ones only, and never mixes rows. So tiny rows stay tiny, which
    Householder's QR does not grant.
    """
    block = block / np.maximum(column_norms(block), np.finfo(float).tiny)
    for _ in range(_PASSES):
        clock.check()
        gram = hermitian_part(adjoint(block) @ weigh(block))
        lengths = np.sqrt(np.abs(gram.diagonal()))
        lengths[lengths == 0] = 1.0
        gram = gram / lengths / lengths[:, None]
        # The shift lets a block pass whose columns are dependent to within rounding.
        least = np.linalg.eigvalsh(gram)[0]
        shift = 0.0 if least > _SOUND**2 else 2 * abs(min(least, 0)) + 8 * len(gram) * EPS
        factor = np.linalg.cholesky(gram + shift * identity(len(gram)))
        block = block @ (np.triu(np.linalg.inv(adjoint(factor))) / lengths[:, None])
        if not shift:
            break
    return block
