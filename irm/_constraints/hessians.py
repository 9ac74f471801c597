"""Positive definite models of a Hessian, in the forms that a quadratic program needs."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from manifolds._numerics.arrays import Array
from manifolds._numerics.rows import RowSpace


class ModelHessian(Protocol):
    @property
    def scale(self) -> float:
        """A typical eigenvalue."""

    def __matmul__(self, v: Array) -> Array: ...

    def newton(self, gradient: Array, free: Array, space: RowSpace) -> Array:
        """The minimizer of the model on the null space of `space`, in the `free` coordinates."""

    def lifted(self) -> tuple[Any, Array]:
        """P and V such that the model is the quadratic form of P at (d, Vᵀd)."""


class Dense:
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @property
    def scale(self) -> float:
        return float(np.exp(np.log(np.maximum(self.matrix.diagonal(), 1e-300)).mean()))

    def __matmul__(self, v: Array) -> Array:
        return self.matrix @ v

    def newton(self, gradient: Array, free: Array, space: RowSpace) -> Array:
        z = space.null_basis()
        d: Array = z @ np.linalg.solve(z.T @ self.matrix[np.ix_(free, free)] @ z, -gradient @ z)
        return d

    def lifted(self) -> tuple[Any, Array]:
        return self.matrix, np.empty((len(self.matrix), 0))

    def shrunk(self, ratio: float) -> "Dense":
        """The model to update after a step that met `ratio` times the curvature it had.

        BFGS mends too little curvature quickly and too much slowly, so all of it shrinks.
        """
        return Dense(max(ratio, 0.1) * self.matrix) if 0 < ratio < 1 else self

    def updated(self, s: Array, y: Array) -> "Dense":
        bs = self.matrix @ s
        return Dense(self.matrix - np.outer(bs, bs / (s @ bs)) + np.outer(y, y / (s @ y)))


class LowRank:
    """σ(I + UVᵀ)ᵀ(I + UVᵀ): σI after a BFGS update with each pair, in product form.

    The compact form of `_kernels/lbfgs.py` gives the inverse. A program needs the matrix itself,
    in a form that stays convex when Vᵀd becomes a variable of its own.
    """

    def __init__(
        self, size: int, scale: float = 1.0, pairs: Sequence[tuple[Array, Array]] = ()
    ) -> None:
        self.size, self.scale = size, scale
        self._u, self._v = np.zeros((2, len(pairs), size))
        for k, (s, y) in enumerate(pairs):
            root = s + (self._v @ s) @ self._u
            length = math.sqrt(root @ root)
            image = root + (self._u @ root) @ self._v
            self._u[k] = root / length
            self._v[k] = y / scale / math.sqrt(s @ y / scale) - image / length

    def __matmul__(self, v: Array) -> Array:
        root = v + (self._v @ v) @ self._u
        image: Array = self.scale * (root + (self._u @ root) @ self._v)
        return image

    def newton(self, gradient: Array, free: Array, space: RowSpace) -> Array:
        d = space.project(-gradient / self.scale)
        if k := len(self._u):
            # The model is σ(I + WCWᵀ), which Woodbury's formula inverts.
            w = space.project(np.vstack([self._u[:, free], self._v[:, free]]).T)
            c = np.block([[np.zeros((k, k)), np.eye(k)], [np.eye(k), self._u @ self._u.T]])
            d = d - w @ (c @ np.linalg.solve(np.eye(2 * k) + w.T @ w @ c, d @ w))
        # The gradient is mostly normal, and its rounding error would swamp a short step.
        return space.project(d)

    def lifted(self) -> tuple[Any, Array]:
        u = sparse.csr_array(self._u)
        blocks = [[sparse.eye_array(u.shape[1]), u.T], [u, self._u @ self._u.T]]
        return self.scale * sparse.block_array(blocks, format="csc"), self._v.T


def damped(hessian: ModelHessian, s: Array, y: Array, least: float = 0.2) -> Array:
    """Powell's mix of y and Bs, whose curvature along s is at least `least` of the model's."""
    bs = hessian @ s
    sy, sbs = float(s @ y), float(s @ bs)
    if sy >= least * sbs:
        return y
    weight = (1 - least) * sbs / (sbs - sy)
    return weight * y + (1 - weight) * bs
