"""The matrices of an eigenproblem, and what a few products tell about them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from manifolds._numerics.arrays import EPS, Array, adjoint, dot, gaussian, hermitian_part, norm
from manifolds._numerics.blocks import column_norms
from manifolds._numerics.cached import cached_property
from manifolds._numerics.davidson import Subspace
from manifolds._numerics.matrices import Matrix, borrowed_product, hermitian, is_complex, product

INDEFINITE = "B must be positive definite or semidefinite, got a matrix with a negative eigenvalue"
COMMON_NULL = (
    "A and B must not have a common null vector, as every number is then an eigenvalue; {}. Remove "
    "or fix the unknowns that have neither stiffness nor mass"
)
#: B with a unit diagonal counts as singular along a vector with a smaller Rayleigh quotient.
NEGLIGIBLE_MASS = 1e-13


class Sample(NamedTuple):
    """What products with random vectors show of a matrix."""

    #: For each row, the rounding error of its product with entries of size 1.
    rounding: Array
    vector: Array
    image: Array


class Pencil:
    """Mx = θBx, where M is `sign` times A, so that the least θ are wanted."""

    def __init__(self, A: Any, B: Any, sign: float) -> None:
        self.a, self.sign = hermitian("A", A), sign
        self.n: int = self.a.shape[0]
        self.b: Matrix | None = None if B is None else hermitian("B", B)
        given = [self.a] if self.b is None else [self.a, self.b]
        if given[-1].shape != self.a.shape:
            raise ValueError(f"B must have shape {self.a.shape}, got {given[-1].shape}")
        self.dtype = np.dtype(complex if any(map(is_complex, given)) else float)
        #: Whether the entries are known, and not just products.
        self.has_entries = not any(isinstance(m, LinearOperator) for m in given)
        self.is_sparse = all(map(sparse.issparse, given))
        #: The diagonal of B; ones if that is unknown.
        self.masses: Array = np.ones(self.n)
        if self.b is not None and not isinstance(self.b, LinearOperator):
            self.masses = self.b.diagonal().real
            self._check_massless_rows(self.b)

    def _check_massless_rows(self, b: Matrix) -> None:
        massless = np.flatnonzero(self.masses <= 0)
        if massless.size and abs(b[massless]).sum() > 0:
            raise ValueError(INDEFINITE)
        if massless.size and self.has_entries:
            empty = massless[abs(self.a[massless]).sum(axis=1) == 0]
            if empty.size:
                raise ValueError(COMMON_NULL.format(f"row {empty[0]} is zero in both"))

    def apply(self, x: Array, factor: float = 1.0) -> Array:
        """factor·MX."""
        image = borrowed_product(self.a, self.sign * factor * x)
        return np.array(image, order="C") if isinstance(self.a, LinearOperator) else image

    def weigh(self, x: Array) -> Array:
        """BX, which is X itself without a B."""
        return x if self.b is None else product(self.b, x)

    def subspace(self, apply: Callable[[Array], Array], most: int, is_inverted: bool) -> Subspace:
        """An empty one, in the inner product of B."""
        mass = None if self.b is None else self
        return Subspace(apply, self.n, self.dtype, most, mass=mass, is_inverted=is_inverted)

    def shifted(self, shift: float) -> Matrix:
        """M − shift·B, which is sparse if both are."""
        b = sparse.eye_array(self.n, format="csr") if self.b is None else self.b
        return self.sign * self.a - shift * b

    @cached_property
    def diagonal(self) -> Array:
        """That of M."""
        return np.asarray(self.sign * self.a.diagonal().real)

    @cached_property
    def typical(self) -> float:
        """The size of the eigenvalues in the bulk of the spectrum. A few huge rows do not count."""
        heavy = self.masses > 0
        return float(np.median(self._samples[0].rounding[heavy] / self.masses[heavy])) / EPS or 1.0

    @cached_property
    def spread(self) -> float:
        """About how far the eigenvalues lie from their mean."""
        _, z, image = self._samples[0]
        weighted = z if self.b is None else self._samples[1].image
        mean = dot(z, image) / (dot(z, weighted) or 1.0)
        return norm(image - mean * weighted) / (norm(weighted) or 1.0)

    def rounding(self, x: Array, values: Array) -> Array:
        """The error that rounding leaves in each column of MX − BXΘ."""
        of_a, *of_b = (column_norms(sample.rounding[:, None] * x) for sample in self._samples)
        return np.asarray(of_a + np.abs(values) * (of_b[0] if of_b else EPS))

    def noise(self, x: Array, values: Array) -> Array:
        """The error that rounding leaves in the Rayleigh quotient of each column."""
        squares = (x.conj() * x).real
        of_a, *of_b = (sample.rounding @ squares for sample in self._samples)
        return np.asarray(of_a + np.abs(values) * (of_b[0] if of_b else EPS * squares.sum(axis=0)))

    def require_no_negative_mass(self, x: Array, squares: Array) -> None:
        """Raise if `squares`, the xᴴBx of the columns, are negative beyond rounding."""
        if (squares * math.sqrt(EPS) < -self._samples[-1].rounding @ (x.conj() * x).real).any():
            raise ValueError(INDEFINITE)

    @cached_property
    def _samples(self) -> list[Sample]:
        samples = [_sample(m, self.n, self.dtype) for m in (self.a, self.b) if m is not None]
        # A row of zeros has no rounding, but its eigenvector is no more exact than the others.
        if (rows := samples[0].rounding).any():
            rows[rows == 0] = rows[rows > 0].min()
        return samples

    def random(self, rng: np.random.Generator, columns: int) -> Array:
        """Vectors whose entries all count about the same in the inner product of B."""
        block = gaussian(rng, np.empty((self.n, columns), self.dtype)) / math.sqrt(self.n)
        if self.b is not None:
            block /= np.sqrt(np.where(self.masses > 0, self.masses, np.inf))[:, None]
        return block

    def rank_up_to(self, most: int) -> int:
        """The rank of B, if that is less than `most`."""
        if self.b is None:
            return most
        # More vectors than needed keep the Gram matrix from being singular by chance.
        block = self.random(np.random.default_rng(1815), most + 4)
        values = np.linalg.eigvalsh(hermitian_part(adjoint(block) @ self.weigh(block)))
        if values[0] < -math.sqrt(EPS) * values[-1]:
            raise ValueError(INDEFINITE)
        return min(int(np.sum(values > NEGLIGIBLE_MASS * values[-1])), most)


def _sample(m: Matrix, n: int, dtype: np.dtype[Any]) -> Sample:
    """The norms of the rows give their rounding. An operator may add more, which shows as a
    failure to be linear."""
    block = np.random.default_rng(1815).standard_normal((4, n)).astype(dtype)
    block[3] = block[0] + block[1]
    images = np.ascontiguousarray(product(m, np.ascontiguousarray(block.T)).T)
    rounding = EPS * np.abs(images[:3]).max(axis=0)
    if isinstance(m, LinearOperator):
        np.maximum(rounding, np.abs(images[3] - images[0] - images[1]) / 2, out=rounding)
    return Sample(rounding, block[0].copy(), images[0].copy())
