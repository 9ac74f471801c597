"""Normal spaces that consist of the multiples NS of one array N, and oblique projections.

A matrix P that multiplies from the left maps them to (PN)S. So one product with P is enough to
project on the tangent space along P times the normal space.
"""

from abc import ABC, abstractmethod

import numpy as np

from manifolds._numerics.arrays import EPS, Array, Map, adjoint, gaussian, hermitian_part


class NormalFrame(ABC):
    def __init__(self, frame: Array) -> None:
        self.frame = frame

    @abstractmethod
    def along(self, image: Array) -> Map | None:
        """The projection along the multiples of `image`, which is PN; None if P is not definite."""

    @abstractmethod
    def trial(self, rng: np.random.Generator) -> tuple[Array, Map]:
        """A random tangent vector V, and a map V ↦ VS that keeps it tangent."""


class MatrixFrame(NormalFrame):
    """S is any square matrix for a `quotient`, and otherwise a Hermitian one."""

    def __init__(self, frame: Array, quotient: bool) -> None:
        super().__init__(frame)
        self._quotient = quotient

    def along(self, image: Array) -> Map | None:
        if not np.isfinite(gram := hermitian_part(adjoint(self.frame) @ image)).all():
            return None
        values, q = np.linalg.eigh(gram)
        is_definite = (values[..., 0] > EPS * values[..., -1]).all()
        return self.along_spectrum(image, values, q) if is_definite else None

    def along_spectrum(self, image: Array, values: Array, q: Array) -> Map:
        """`along`, from the eigenvalues and eigenvectors of NᴴPN."""
        frame, quotient = self.frame, self._quotient
        rows = values[..., :, None]
        divisors = rows if quotient else (rows + values[..., None, :]) / 2

        def project(v: Array) -> Array:
            # For a Hermitian S this solves a Lyapunov equation.
            products = adjoint(q) @ (adjoint(frame) @ v) @ q
            s = (products if quotient else hermitian_part(products)) / divisors
            return np.asarray(v - image @ (q @ s @ adjoint(q)))

        return project

    def trial(self, rng: np.random.Generator) -> tuple[Array, Map]:
        v, basis = gaussian(rng, self.frame), np.linalg.qr(self.frame)[0]
        mixing = np.linalg.qr(rng.standard_normal((v.shape[-1],) * 2))[0]
        return v - basis @ (adjoint(basis) @ v), lambda w: w @ mixing


class ScalarFrame(NormalFrame):
    """S is a real number for each slice of N: the entries along `axis`, or else all of them."""

    def __init__(self, frame: Array, axis: int | None = None) -> None:
        super().__init__(frame)
        self._axis = axis

    def _dots(self, v: Array) -> Array:
        return np.asarray((self.frame.conj() * v).real.sum(axis=self._axis, keepdims=True))

    def along(self, image: Array) -> Map | None:
        weights = self._dots(image)
        return (lambda v: v - image * (self._dots(v) / weights)) if (weights > 0).all() else None

    def trial(self, rng: np.random.Generator) -> tuple[Array, Map]:
        v, squares = gaussian(rng, self.frame), self._dots(self.frame)
        factors = rng.uniform(1, 2, squares.shape)
        return v - self.frame * (self._dots(v) / squares), lambda w: w * factors
