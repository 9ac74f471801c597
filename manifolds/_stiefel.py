"""Matrices with orthonormal columns, and the subspaces they span."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from manifolds._base import BuiltIn
from manifolds._kernels import frames
from manifolds._normal_frames import MatrixFrame
from manifolds._numerics import checks, small
from manifolds._numerics.arrays import EPS, Array
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.polar import polar_by_svd, q_factor
from manifolds._numerics.rows import Rows
from manifolds._site import ExactSite, Site, WayBack
from manifolds._tangents import Bending, TangentSpace, turned


class FrameTangents(TangentSpace):
    """Those whose normal space consists of the multiples of `normals` by a p × p matrix."""

    def __init__(self, x: Array, normals: Array, quotient: bool) -> None:
        self.x, self.normals, self.quotient = x, normals, quotient

    def normal_frame(self) -> MatrixFrame:
        return MatrixFrame(self.normals, self.quotient)

    def equations(self) -> Rows | None:
        """The sparse rows of D ↦ NᵀD, or of the upper triangle of its symmetric part."""
        if self.x.ndim > 2 or self.x.dtype.kind == "c":
            return None
        p = self.x.shape[1]
        rows = sparse.kron(self.normals.T, sparse.eye_array(p), format="csr")
        i, j = np.triu_indices(p)
        return sparse.csr_array(rows if self.quotient else rows[i * p + j] + rows[j * p + i])

    def count_entries(self) -> int:
        return int(self.x.size * self.x.shape[-1])

    def rebased(self, angle: float) -> Array | None:
        return turned(self.x, angle) if self.quotient else None


class StiefelTangents(FrameTangents):
    def __init__(self, x: Array, quotient: bool) -> None:
        super().__init__(x, x, quotient)
        self._project = frames.projection(x, quotient)

    def project(self, v: Array) -> Array:
        return self._project(v)

    def bending(self, gradient: Array) -> Bending:
        return frames.curvature(self.x, gradient, self.quotient)


class StiefelSite(ExactSite):
    #: Whether a point stands for the subspace that it spans.
    quotient = False

    @cached_property
    def tangents(self) -> TangentSpace:
        return StiefelTangents(self.x, self.quotient)

    @property
    def way_back(self) -> WayBack:
        if self.manifold.restoration == "newton-schulz":
            return WayBack.INEXACT
        # Left to the polar factor, a step's normal part could take a square matrix to the other
        # determinant, or make the basis of a subspace rotate.
        tall = self.x.shape[-1] < self.x.shape[-2] and not self.quotient
        return WayBack.NEAREST if tall and self.manifold.retraction == "polar" else WayBack.EXACT

    @cached_property
    def excess(self) -> tuple[Array, float]:
        """XᴴX − I, the one product that h and the restoration share, and its norm."""
        return frames.excess(self.x)

    @property
    def rounding(self) -> float:
        return 4 * EPS * math.sqrt(self.x.size / self.x.shape[-2])  # the root is ‖X‖

    def violation(self) -> float:
        return self.excess[1]

    def restore(self) -> Site:
        if self.manifold.retraction == "qr":
            return self.landed(q_factor(self.x))
        route, (excess, h) = self.manifold.restoration, self.excess
        # Newton–Schulz maps E to −(3E² − E³)/4, which is a contraction only for ‖E‖ < 1.
        if route == "newton-schulz" and h < 0.8:
            return self.at(self.x - self.x @ (0.5 * excess))
        polar = None if route == "svd" else frames.restore(self.x, excess, h)
        return self.landed(polar_by_svd(self.x) if polar is None else polar)

    def remark(self) -> str:
        return "" if self.quotient else determinant_remark(self.x)


def determinant_remark(x: Array) -> str:
    if x.shape[-1] != x.shape[-2] or x.dtype.kind == "c":
        return ""
    signs = ", ".join(f"{sign:+.0f}" for sign in np.ravel(np.linalg.slogdet(x)[0])[:8])
    return (
        f"The start fixed the sign of the determinant ({signs}); to search the other half, "
        "negate one of its columns."
    )


class GrassmannSite(StiefelSite):
    quotient = True


class Frames(BuiltIn):
    """The arguments that Stiefel and Grassmann manifolds have in common."""

    _field: type = float
    _geometry: type[Site] = StiefelSite

    def __init__(
        self, n: int, p: int, *, k: int = 1, restoration: str = "gram", retraction: str = "polar"
    ) -> None:
        self.n, self.p = checks.frame_size(n, p)
        stack = () if checks.integer("k", k) == 1 else (k,)
        routes = ("gram", "svd", "newton-schulz")
        self.restoration = checks.choice("restoration", restoration, routes)
        self.retraction = checks.choice("retraction", retraction, ("polar", "qr"))
        if retraction == "qr" and restoration != "gram":
            raise ValueError(f"restoration={restoration!r} needs retraction='polar', got 'qr'")
        layout = Layout((*stack, self.n, self.p), self._field)
        super().__init__(self._geometry, layout, f"{n}, {p}" + (f", k={k}" if stack else ""))

    @property
    def _stack_type(self) -> type[Site]:  # type: ignore[override]
        return self._geometry

    def _stack_key(self) -> Any:
        key = super()._stack_key()
        return key and (*key, self.restoration, self.retraction)


class Stiefel(Frames):
    """The n × p matrices with XᵀX = I, with h(X) = ‖XᵀX − I‖.

    With p = n no path joins the two signs of the determinant. A run keeps that of its start, and
    its message says so.

    Parameters
    ----------
    n, p : int
        The shape of a point, with p ≤ n.
    k : int, default 1
        With k > 1 a point is a stack of k such matrices, of shape (k, n, p).
    restoration : {"gram", "svd", "newton-schulz"}, default "gram"
        How the polar factor, the nearest feasible point, is computed. "gram" works on the p × p
        matrix XᵀX where that is well conditioned, and takes the SVD elsewhere. "newton-schulz"
        is inexact: one step X(3I − XᵀX)/2, except far from the manifold, where that diverges.
    retraction : {"polar", "qr"}, default "polar"
        "qr" restores by the Q factor, which is feasible but not nearest.

    Examples
    --------
    >>> Stiefel(3, 2).restore([[2, 0], [0, 3], [0, 0]])
    array([[1., 0.],
           [0., 1.],
           [0., 0.]])
    """


class Grassmann(Frames):
    """The p-dimensional subspaces of Rⁿ, each given by an orthonormal n × p basis.

    The objective must not depend on the choice of basis: f(XQ) = f(X) for orthogonal Q.
    The parameters are those of `Stiefel`.

    Examples
    --------
    >>> Grassmann(3, 2).project([[1, 0], [0, 1], [0, 0]], [[1, 2], [3, 4], [5, 6]])
    array([[0., 0.],
           [0., 0.],
           [5., 6.]])
    """

    _geometry = GrassmannSite


class ComplexStiefel(Frames):
    """The complex n × p matrices with XᴴX = I. The parameters are those of `Stiefel`.

    Examples
    --------
    >>> ComplexStiefel(2, 1).infeasibility([[0.6j], [0.8]])
    0.0
    """

    _field = complex


class ComplexGrassmann(Frames):
    """The p-dimensional subspaces of Cⁿ, each given by an orthonormal basis.

    The objective must not depend on the choice of basis. The parameters are those of `Stiefel`.

    Examples
    --------
    >>> ComplexGrassmann(5, 2).random_point(0).dtype
    dtype('complex128')
    """

    _field = complex
    _geometry = GrassmannSite


class RotationSite(StiefelSite):
    def move(self, d: Array) -> Site:
        if self.infeasibility == 0:  # a tangent step leads to X(I + Ω), and det(I + Ω) ≥ 1
            return self.at(self.x + d, reflections=0)
        return self.at(self.x + d)

    @cached_property
    def reflections(self) -> int:
        if small.has_planes(self.x) and self.excess[1] < 1e100:
            return int(np.count_nonzero(small.determinants(small.as_planes(self.x)) < 0))
        return int(np.count_nonzero(np.linalg.slogdet(self.x)[0] < 0))

    def violation(self) -> float:
        # A reflection is at a distance of 2 from the nearest rotation.
        return self.excess[1] + 2 * self.reflections

    def restore(self) -> Site:
        polar = None if self.reflections else frames.restore(self.x, *self.excess)
        if polar is not None:
            return self.landed(polar)
        u, _, vh = np.linalg.svd(self.x)
        u[..., -1] *= np.sign(np.linalg.det(u @ vh))[..., None]
        return self.landed(u @ vh)

    def remark(self) -> str:
        return ""


class SpecialOrthogonalGroup(Frames):
    """The rotations: n × n matrices with XᵀX = I and determinant +1.

    Restoration gives the nearest rotation, also from a reflection. Tangent vectors are the
    matrices XΩ with Ω skew-symmetric.

    Parameters
    ----------
    n : int
    k : int, default 1
        With k > 1 a point is a stack of k rotations, of shape (k, n, n).

    Examples
    --------
    >>> float(np.linalg.det(SpecialOrthogonalGroup(2).restore([[2, 0], [0, -1]])))
    1.0
    """

    _geometry = RotationSite

    def __init__(self, n: int, *, k: int = 1) -> None:
        super().__init__(n, n, k=k)
        self._description = f"{n}" + (f", k={k}" if k > 1 else "")
