"""Matrices whose columns are orthonormal in the inner product of a positive definite B."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from manifolds._base import BuiltIn
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, adjoint, hermitian_part, identity, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.matrices import Matrix, hermitian, is_complex, product
from manifolds._numerics.polar import inverse_root, polar_by_svd
from manifolds._site import ExactSite, Site
from manifolds._stiefel import FrameTangents, determinant_remark
from manifolds._tangents import Bending, TangentSpace

_INDEFINITE = "B must be positive definite, got a singular or indefinite matrix"


class GeneralizedTangents(FrameTangents):
    """Projections are orthogonal in the Euclidean sense, so no system with B is ever solved."""

    def __init__(self, x: Array, b: Matrix, image: Array, quotient: bool) -> None:
        super().__init__(x, image, quotient)
        self._b = b

    @cached_property
    def _normal_spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of (BX)ᴴBX, without squaring an ill-conditioned BX."""
        values, vectors = np.linalg.eigh(adjoint(self.normals) @ self.normals)
        if values[0] > 1e-4 * values[-1]:
            return values, vectors
        _, singular, rows = np.linalg.svd(self.normals, full_matrices=False)
        return singular**2, adjoint(rows)

    def project(self, v: Array) -> Array:
        values, axes = self._normal_spectrum
        project = self.normal_frame().along_spectrum(self.normals, values, axes)
        for _ in range(1 if values.min() > 1e-4 * values.max() else 2):
            v = project(v)
        return v

    def bending(self, gradient: Array) -> Bending:
        multipliers = adjoint(self.x) @ (gradient - self.project(gradient))  # XᴴBXS is S
        return lambda v: product(self._b, v) @ multipliers


class GeneralizedSite(ExactSite):
    #: Whether a point stands for the subspace that it spans.
    quotient = False
    # A restoration updates BX, which then differs from a new product in its last digits.
    kept = ("image",)
    rounding = 0.0

    @cached_property
    def tangents(self) -> TangentSpace:
        return GeneralizedTangents(self.x, self.manifold._b, self.image, self.quotient)

    @cached_property
    def image(self) -> Array:
        """BX."""
        return product(self.manifold._b, self.x)

    @cached_property
    def gram(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return hermitian_part(adjoint(self.x) @ self.image)

    @cached_property
    def unit(self) -> float:
        return norm(self.x) / math.sqrt(self.x.shape[1]) or 1.0

    def violation(self) -> float:
        return norm(self.gram - identity(len(self.gram)))

    def restore(self) -> Site:
        site = self
        for attempt in range(4):
            excess = site.gram - identity(len(site.gram))
            if (root := inverse_root(excess, norm(excess))) is not None:
                break
            if attempt == 0:  # X itself may be the ill-conditioned part
                site = self.at(polar_by_svd(site.x))
            values, vectors = np.linalg.eigh(site.gram)
            if not values[0] > 0:
                raise ValueError(_INDEFINITE)
            site = self.at(site.x @ (vectors / np.sqrt(values)) @ adjoint(vectors))
        else:
            raise ValueError(_INDEFINITE)
        return self.landed(site.x @ root, image=site.image @ root)

    def remark(self) -> str:
        return "" if self.quotient else determinant_remark(self.x)


class GeneralizedGrassmannSite(GeneralizedSite):
    quotient = True


class GeneralizedFrames(BuiltIn):
    _geometry: type[Site] = GeneralizedSite

    def __init__(self, n: int, p: int, B: Any, *, dtype: Any = None) -> None:
        self.n, self.p = checks.frame_size(n, p)
        b = hermitian("B", B)
        if b.shape[0] != n:
            raise ValueError(f"B must have shape {(n, n)}, got {b.shape}")
        _require_definite(b)
        self._b = b.copy() if isinstance(b, np.ndarray) else b
        field = checks.field(dtype, complex if is_complex(b) else float)
        if field is float and is_complex(b):
            raise ValueError("dtype must be complex, as B is, got float")
        super().__init__(self._geometry, Layout((self.n, self.p), field), f"{n}, {p}, B")


def _require_definite(b: Matrix) -> None:
    """Exact for a dense B. Any other shows itself when a restoration meets a bad direction."""
    if isinstance(b, np.ndarray):
        try:
            np.linalg.cholesky(b)
        except np.linalg.LinAlgError:
            raise ValueError(_INDEFINITE) from None
    elif not isinstance(b, LinearOperator) and not b.diagonal().real.min() > 0:
        raise ValueError(_INDEFINITE)


class GeneralizedStiefel(GeneralizedFrames):
    """The n × p matrices with XᴴBX = I, with h(X) = ‖XᴴBX − I‖.

    Restoration is X(XᴴBX)^(−1/2), the nearest point in the norm of B. An iteration takes one
    product with B. If B is ill conditioned, pass an approximate inverse as ``preconditioner``.

    Parameters
    ----------
    n, p : int
        The shape of a point, with p ≤ n.
    B : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric or Hermitian, and positive definite.
    dtype : {float, complex}, optional
        That of the points; by default that of B.

    Examples
    --------
    >>> GeneralizedStiefel(2, 1, [[4, 0], [0, 1]]).restore([[1], [0]])
    array([[0.5],
           [0. ]])
    """


class GeneralizedGrassmann(GeneralizedFrames):
    """The p-dimensional subspaces, each given by a basis with XᴴBX = I.

    The objective must not depend on the choice of basis. The parameters are those of
    `GeneralizedStiefel`.

    Examples
    --------
    >>> GeneralizedGrassmann(2, 1, [[4, 0], [0, 1]]).project([[0.5], [0]], [[1], [1]])
    array([[0.],
           [1.]])
    """

    _geometry = GeneralizedGrassmannSite


class SemidefiniteGrassmann(GeneralizedGrassmann):
    """The subspaces on which a B that may be singular is definite. The caller has checked B."""

    def __init__(self, n: int, p: int, b: Matrix, dtype: Any) -> None:
        self.n, self.p, self._b = n, p, b
        BuiltIn.__init__(self, self._geometry, Layout((n, p), dtype), f"{n}, {p}, B")

    def __repr__(self) -> str:
        return f"GeneralizedGrassmann({self._description})"  # as checkpoints know it
