"""A Jacobian that is known by its products with vectors, in real coordinates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from manifolds._autodiff.gateway import tracing
from manifolds._numerics import checks, clock
from manifolds._numerics.arrays import EPS, Array, flatten, norm, unflatten
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.operators import times_vector
from manifolds._numerics.rows import Rows, is_finite

#: The products that estimate the terms of a sum, and the factor by which they may fall short.
_FEW_DRAWS, _SPARE = 3, 10
#: A matrix with more entries is collected as a sparse one, and stays so unless it is crowded.
_LARGE, _CROWDED = 1e6, 0.2


class Jacobian(ABC):
    shape: tuple[int, int]
    #: Its entries, if it came with them.
    matrix: Rows | None = None

    @abstractmethod
    def forward(self, v: Array) -> Array:
        """J v, as a new array."""

    @abstractmethod
    def backward(self, w: Array) -> Array:
        """Jᵀw, as a new array."""

    @property
    def is_finite(self) -> bool:
        """A Jacobian without entries shows that it is not in its products."""
        return self.matrix is None or is_finite(self.matrix)

    def afford(self, products: int) -> None:
        """Raise `tracing.Lost` if differences would be faster than so many products."""
        return

    def spread(self, scales: Array | float, draws: int) -> Array:
        """An estimate of the length of each row, once the columns are multiplied by `scales`."""
        rng, lengths = np.random.default_rng(1815), np.zeros(self.shape[0])
        for _ in range(draws):
            lengths = np.hypot(lengths, self.forward(scales * rng.uniform(-1, 1, self.shape[1])))
        estimate: Array = lengths * np.sqrt(3 / draws)
        return estimate

    def terms(self, v: Array) -> Array:
        """About the size of the terms that add up to each entry of J v."""
        size: Array = _SPARE * self.spread(v, _FEW_DRAWS) + np.abs(self.forward(v))
        return size


class Stored(Jacobian):
    def __init__(self, matrix: Rows) -> None:
        self.matrix = self._rows = matrix
        self._columns, self.shape = matrix.T, matrix.shape

    def forward(self, v: Array) -> Array:
        return np.asarray(self._rows @ v)

    def backward(self, w: Array) -> Array:
        return np.asarray(self._columns @ w)

    def terms(self, v: Array) -> Array:
        return np.asarray(abs(self._rows) @ np.abs(v))


class Given(Jacobian):
    """A user's LinearOperator. On complex points its rows may be the complex gradients."""

    def __init__(self, name: str, operator: Any, count: int, layout: Layout) -> None:
        self._name, self._operator, self.shape = name, operator, (count, layout.size)
        if operator.shape not in (self.shape, (count, layout.like.size)):
            raise ValueError(
                f"{name} must have shape {(count, layout.like.size)}, got {operator.shape}"
            )
        self._is_complex = operator.shape != self.shape

    def forward(self, v: Array) -> Array:
        clock.check()
        v = np.conj(v.view(complex)) if self._is_complex else v
        image = times_vector(self._operator.matvec, self._operator.matmat, v)
        return np.array(self._checked(image).real)

    def backward(self, w: Array) -> Array:
        clock.check()
        w = w.astype(complex) if self._is_complex else w
        image = times_vector(self._operator.rmatvec, self._operator.rmatmat, w)
        return flatten(np.conj(self._checked(image)))

    def _checked(self, output: Any) -> Array:
        product = checks.numeric(self._name, output)
        if product.dtype.kind == "c" and not self._is_complex:
            raise TypeError(f"{self._name} must be real, as the points are, got complex numbers")
        return product.astype(complex) if self._is_complex else product


class Recorded(Jacobian):
    """From one recorded call. Its methods raise `tracing.Lost` where autograd has no rule."""

    def __init__(self, trace: "tracing.Trace", layout: Layout, is_masked: bool = False) -> None:
        try:
            self._like = checks.numeric("the traced value", trace.value)
        except (ValueError, TypeError) as error:
            raise tracing.Lost(str(error)) from None
        self.trace, self._layout = trace, layout
        self.shape = (self._like.nbytes // 8, layout.size)
        #: Whether an entry that does not reach a value passes nothing back, even NaN.
        self.is_masked = is_masked

    @property
    def values(self) -> Array:
        return flatten(self._like)

    def afford(self, products: int) -> None:
        self.trace.afford(products)

    def backward(self, w: Array) -> Array:
        clock.check()
        weights = np.conj(unflatten(w, self._like))
        return flatten(self.trace.gradient(weights, self._layout, self.is_masked))

    def forward(self, v: Array) -> Array:
        clock.check()
        return flatten(self.transposed.gradient(v, Layout(self._like.shape, self._like.dtype)))

    @cached_property
    def transposed(self) -> "tracing.Trace":
        """The record of `backward`, which is linear, so that running it backwards gives J."""
        return self.trace.transposed(np.ones_like(self._like), self._layout)


class Differenced(Jacobian):
    """Another Jacobian, with J v from one more call of the function, to half of the digits."""

    def __init__(
        self, exact: Jacobian, fun: Callable[[Array], Array], x: Array, values: Array
    ) -> None:
        self._exact, self._fun, self._x, self._values = exact, fun, x, values
        self.shape, self._length = exact.shape, math.sqrt(EPS) * (norm(x) or 1.0)

    def forward(self, v: Array) -> Array:
        t = self._length / (norm(v) or 1.0)
        near = unflatten(t * v, self._x)
        near += self._x
        with np.errstate(invalid="ignore"):
            slopes: Array = (self._fun(near) - self._values) / t
        return slopes

    def backward(self, w: Array) -> Array:
        return self._exact.backward(w)


def by_rows(name: str, jacobian: Jacobian) -> Rows:
    """The matrix, from a product for each row."""
    jacobian.afford(jacobian.shape[0])
    return _collected(name, jacobian.backward, *jacobian.shape)


def by_columns(name: str, jacobian: Jacobian) -> Rows:
    matrix = _collected(name, jacobian.forward, *jacobian.shape[::-1]).T
    return sparse.csr_array(matrix) if sparse.issparse(matrix) else np.ascontiguousarray(matrix)


def _collected(name: str, product: Callable[[Array], Array], count: int, size: int) -> Rows:
    products = (product(np.eye(1, count, i)[0])[None] for i in range(count))
    if count * size <= _LARGE or count == 1:
        return np.vstack([np.empty((0, size)), *products])
    rows, stored = [], 0
    for row in products:
        rows.append(sparse.csr_array(row))
        stored += rows[-1].nnz
        checks.fits_in_memory(name, 4 * stored)
    matrix = sparse.vstack(rows, format="csr")
    return matrix.toarray() if stored > _CROWDED * count * size else matrix
