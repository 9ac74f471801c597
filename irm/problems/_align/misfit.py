"""The weighted misfit of scale·AXC + translation to B, as a function of X alone.

For a given X the best scale and translation are known, so they are no unknowns of the run. By the
envelope theorem, the gradient need not account for how they change.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, adjoint, dot
from manifolds._numerics.cached import cached_property
from manifolds._numerics.matrices import Matrix, is_complex, matrix, product
from manifolds._numerics.operators import written_out


class Misfit:
    """Weights of whole rows are folded into A and B, as is the centring of a dense A."""

    def __init__(self, A: Any, B: Any, C: Any, weights: Any, translate: bool, scale: bool) -> None:
        if weights is not None:
            A, B = _without_missing(A, B, as_columns("weights", weights))
        b, self.c = as_columns("B", B), None if C is None else matrix("C", as_columns("C", C))
        is_dense = not (isinstance(A, LinearOperator) or sparse.issparse(A))
        a = checks.numeric("A", A) if is_dense else A
        if len(a.shape) == 2 and b.ndim == 2 and b.shape[0] != a.shape[0]:
            raise ValueError(f"B must have {a.shape[0]} rows, as A has, got shape {b.shape}")
        #: They are None, or have one column, or one for each column of B.
        w = None if weights is None or b.ndim != 2 else _checked_weights(weights, b.shape)
        if w is not None:
            b = np.where(w > 0, b, 0)
            a = np.where(w.any(axis=1, keepdims=True), a, 0) if is_dense and a.ndim == 2 else a
        self.a, self.b, self.weights = matrix("A", a), matrix("B", b), w
        self.shape = self._checked_shape()
        self.is_real = not any(m is not None and is_complex(m) for m in (self.a, self.b, self.c))
        self.b = self.b if self.is_real else self.b.astype(complex)
        self.scales, self.translates = scale, translate
        #: Whether each product must still be centred.
        self.centres = translate and not (is_dense and self.has_row_weights)
        self._a_mean, self._b_mean = np.zeros(self.shape[0]), np.zeros(b.shape[1])
        if translate:
            self._centre()
        if is_dense and w is not None and self.has_row_weights:
            self.a, self.b, self.weights = np.sqrt(w) * self.a, np.sqrt(w) * self.b, None

    def _checked_shape(self) -> tuple[int, int]:
        b, c = self.b, self.c
        if c is not None and c.shape[1] != b.shape[1]:
            raise ValueError(f"C must have {b.shape[1]} columns, as B has, got shape {c.shape}")
        n, p = self.a.shape[1], b.shape[1] if c is None else c.shape[0]
        if p > n:
            source = "B's columns" if c is None else "C's rows"
            raise ValueError(f"p ({source}) must be at most n = {n} (A's columns), got p = {p}")
        if isinstance(self.a, LinearOperator):
            try:
                self._a_adjoint = self.a.H
            except NotImplementedError:
                raise TypeError("A must have an adjoint, got an operator without rmatvec") from None
        return n, p

    @property
    def has_row_weights(self) -> bool:
        """Whether all entries of a row weigh the same."""
        return self.weights is None or self.weights.shape[1] == 1

    def _centre(self) -> None:
        if self.weights is not None and not (filled := self.weights.any(axis=0)).all():
            raise ValueError(
                f"weights must not all be zero in column {filled.argmin()}, whose translation "
                "could then be anything"
            )
        self._b_mean = self.mean(self.b)
        self.b = self.b - self._b_mean
        if isinstance(self.a, np.ndarray):  # far from the origin, later centring would lose digits
            rows = None if self.weights is None else self.weights.sum(axis=1)
            self._a_mean = np.average(self.a, axis=0, weights=rows)
            self.a = self.a - self._a_mean

    def mean(self, table: Array) -> Array:
        """The weighted mean of each column."""
        if self.weights is None:
            return np.asarray(table.mean(axis=0))
        return np.asarray((self.weights * table).sum(axis=0) / self.weights.sum(axis=0))

    def compress(self) -> None:
        """Replace many rows by few that give the same misfit."""
        n, q = self.shape[0], self.b.shape[1]
        if isinstance(self.a, np.ndarray) and self.weights is None and len(self.a) > 2 * (n + q):
            self.a, self.b = map(np.ascontiguousarray, np.hsplit(_triangle(self.a, self.b), [n]))
            vars(self).pop("_a_adjoint", None)

    @cached_property
    def _a_adjoint(self) -> Matrix:
        """That of a matrix. An operator's is set when its shape is checked."""
        return self.a.conj().T if is_complex(self.a) else self.a.T

    def _times_c(self, table: Array) -> Array:
        return table if self.c is None else table @ self.c

    def image(self, x: Array) -> Array:
        """AXC, centred."""
        image = self._times_c(product(self.a, x))
        return image - self.mean(image) if self.centres else image

    def weighted(self, table: Array) -> Array:
        return table if self.weights is None else self.weights * table

    def pull_back(self, weighted: Array) -> Array:
        """The adjoint of `image`, for a weighted table that is centred."""
        return product(self._a_adjoint, weighted if self.c is None else weighted @ adjoint(self.c))

    def scale_of(self, image: Array) -> float:
        """A negative one would mirror the points."""
        if not self.scales:
            return 1.0
        weighted = self.weighted(image)
        return max(dot(weighted, self.b), 0.0) / (dot(weighted, image) or math.inf)

    def __call__(self, x: Array) -> tuple[float, Callable[[], Array]]:
        image = self.image(x)
        scale = self.scale_of(image)
        error = (scale * image if self.scales else image) - self.b
        weighted = self.weighted(error)
        return dot(weighted, error), lambda: 2 * scale * self.pull_back(weighted)

    @cached_property
    def correlation(self) -> Array:
        """The F of the misfit's linear term −2⟨F, X⟩."""
        return self.pull_back(self.weighted(self.b))

    @cached_property
    def size(self) -> float:
        """The misfit of a scale of zero."""
        return dot(self.weighted(self.b), self.b)

    def scale_and_translation(self, x: Array) -> tuple[float, Array]:
        scale = self.scale_of(self.image(x)) if self.scales else 1.0
        if not self.translates:
            return scale, np.zeros_like(self.b[0])
        mean = self._times_c(self._a_mean @ x)
        if self.centres:
            mean = mean + self.mean(self._times_c(product(self.a, x)))
        return scale, self._b_mean - scale * mean


def _triangle(a: Array, b: Array) -> Array:
    return np.asarray(np.linalg.qr(np.hstack([a, b]), mode="r"))


def as_columns(name: str, value: Any) -> Array:
    """A dense matrix, where a vector is one column."""
    array = checks.numeric(name, written_out(value))
    return array[:, None] if array.ndim == 1 else array


def _without_missing(A: Any, B: Any, weights: Array) -> tuple[Any, Any]:
    """A and B, where a masked entry of weight zero is NaN, which marks a missing value."""

    def filled(value: Any, is_unused: Any) -> Any:
        rows = value if isinstance(value, list | tuple) else [value]
        if not any(map(np.ma.isMaskedArray, rows)):
            return value
        table = np.ma.array(value)
        if table.shape[:1] != is_unused.shape[:1] or is_unused.size not in (len(table), table.size):
            return value
        is_unused = is_unused.reshape(len(table), *[-1] * (table.ndim > 1))
        mask = np.ma.getmaskarray(table)
        return np.ma.array(np.where(mask & is_unused, np.nan, table.data), mask=mask & ~is_unused)

    if weights.ndim != 2:
        return A, B
    return filled(A, ~weights.any(axis=1, keepdims=True)), filled(B, weights == 0)


def _checked_weights(weights: Any, shape: tuple[int, ...]) -> Array:
    w = as_columns("weights", weights)
    if w.shape not in ((shape[0], 1), shape):
        raise ValueError(
            f"weights must have shape ({shape[0]},), for the rows of B, or {shape}, for its "
            f"entries; got {np.shape(weights)}"
        )
    if is_complex(w):
        raise TypeError("weights must be real, got complex numbers")
    checks.finite("weights", w)
    if w.min(initial=0) < 0:
        place = np.unravel_index(w.argmin(), w.shape)[: np.ndim(weights)]
        index = tuple(map(int, place))
        raise ValueError(f"weights must not be negative, got {w.min()} at index {index}")
    if not w.any():
        raise ValueError("weights must not all be zero")
    return w[:, :1] if (w == w[:, :1]).all() else w
