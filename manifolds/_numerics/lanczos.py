"""Lanczos's iteration on a Hermitian operator, and the ends of the spectrum that it shows."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from manifolds._numerics import clock
from manifolds._numerics.arrays import Array, dot, largest, norm

#: The Krylov space is exhausted once a product has less than this share of its length outside it.
_EXHAUSTED = 1e-8


def lanczos(
    apply: Callable[[Array], Array], start: Array, steps: int, avoided: Array | None = None
) -> Iterator[tuple[float, float]]:
    """For each product, a diagonal entry of the tridiagonal matrix and the entry below that.

    Each vector is made orthogonal to all before it, or copies of an outlier would blur the other
    Ritz values. A long run cannot store them. It gives orthonormal rows that are to be `avoided`
    instead, as the copies lie within the spectrum.
    """
    rows = np.empty((0, start.size), start.dtype) if avoided is None else avoided

    def outside(v: Array) -> Array:
        return np.asarray(v - (rows @ v.conj()).conj() @ rows)

    v, previous = outside(start), np.zeros_like(start)
    length = norm(v)
    for _ in range(steps):
        clock.check()
        image = apply(v := v / length)
        diagonal = dot(v, image)
        rows = np.vstack([rows, v]) if avoided is None else rows
        previous, v = v, outside(image - diagonal * v - length * previous)
        yield diagonal, (length := norm(v))
        if not length > (_EXHAUSTED * norm(image) if avoided is None else 0):
            return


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
    """The least Ritz value, and the greatest plus its error, which few eigenvalues exceed."""
    matrix = Tridiagonal()
    for entries in lanczos(apply, start, steps):
        matrix.extend(*entries)
    return matrix.ritz(0)[0], sum(matrix.ritz(-1))
