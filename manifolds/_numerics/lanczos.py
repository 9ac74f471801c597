"""Lanczos's iteration on a Hermitian operator, and the ends of the spectrum that it shows."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, dot, largest, norm

#: The Krylov space is exhausted once a product has less than this share of its length outside it.
_EXHAUSTED = 1e-8


def lanczos(
    apply: Callable[[Array], Array], start: Array, project: Callable[[Array], Array] = np.asarray
) -> Iterator[tuple[float, float]]:
    """For each product, a diagonal entry of the tridiagonal matrix and the entry below that.

    All vectors stay in the range of `project`. Only the last two are kept, so the others lose their
    orthogonality. That repeats Ritz values, but puts none outside the spectrum.
    """
    v, previous = project(start), np.zeros_like(start)
    length = norm(v)
    while length > 0:
        clock.check()
        v = v / length
        image = apply(v)
        diagonal = dot(v, image)
        previous, v = v, project(image - diagonal * v - length * previous)
        length = norm(v)
        yield diagonal, length


class Tridiagonal:
    """Lanczos's matrix, from his own iteration or from conjugate gradients."""

    def __init__(self) -> None:
        self._diagonal: list[float] = []
        self._below: list[float] = []
        self._carried = 0.0

    def extend(self, diagonal: float, below: float) -> None:
        self._diagonal.append(diagonal)
        self._below.append(below)

    def extend_by_conjugate(self, pivot: float, beta: float) -> None:
        """Conjugate gradients span the same space. Their 1 / α are this matrix's pivots."""
        beta = max(beta, 0.0)
        self.extend(pivot + self._carried, math.sqrt(beta) * pivot)
        self._carried = beta * pivot

    def ritz(self, index: int) -> tuple[float, float]:
        """A Ritz value and the norm of its residual: 0 for the least, and -1 for the greatest."""
        entries = np.array([self._diagonal, self._below])
        if not self._diagonal or not (scale := largest(entries[0]) or 1.0) < math.inf:
            return math.inf, 0.0
        diagonal, below = entries / scale
        index %= len(diagonal)
        values, vectors = scipy.linalg.eigh_tridiagonal(
            diagonal, below[:-1], select="i", select_range=(index, index)
        )
        return float(values[0] * scale), float(abs(self._below[-1] * vectors[-1, 0]))


def spectrum_ends(apply: Callable[[Array], Array], start: Array, steps: int) -> tuple[float, float]:
    """The least Ritz value, and the greatest plus its error, which few eigenvalues exceed.

    The vectors are kept orthogonal, or copies of an outlier would blur the other end.
    """
    basis = np.zeros((steps, start.size), start.dtype)
    matrix, above, size = Tridiagonal(), 0.0, 0

    def remembered(v: Array) -> Array:
        nonlocal size
        basis[size], size = v, size + 1
        return apply(v)

    def outside(v: Array) -> Array:
        return np.asarray(v - (basis[:size] @ v.conj()).conj() @ basis[:size])

    for diagonal, below in itertools.islice(lanczos(remembered, start, outside), steps):
        matrix.extend(diagonal, below)
        if not below > _EXHAUSTED * math.hypot(above, diagonal):
            break
        above = below
    return matrix.ritz(0)[0], sum(matrix.ritz(-1))
