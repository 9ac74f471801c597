"""Subspaces as n × n orthogonal projectors: problem (29) of the paper."""

import math

import numpy as np

from manifolds._base import BuiltIn
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, hermitian_part, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._site import ExactSite, Site, WayBack
from manifolds._tangents import Bending, TangentSpace

# The n × n arrays that a run holds at once, most of them in the quasi-Newton memory.
_WORKING_COPIES = 30


class ProjectorTangents(TangentSpace):
    def __init__(self, x: Array, basis: Array | None) -> None:
        super().__init__(x)
        self._basis = basis

    def project(self, v: Array) -> Array:
        if (u := self._basis) is None:
            product = hermitian_part(v) @ self.x
            half = product - self.x @ product
        else:
            half = _off_diagonal(0.5 * (v @ u + v.T @ u), u) @ u.T
        tangent: Array = half + half.T
        return tangent

    def bending(self, gradient: Array) -> Bending:
        """2(VG − GV)X, which costs O(n²p) where X = UUᵀ is known."""
        g, u = hermitian_part(gradient), self.x if self._basis is None else self._basis
        gu = g @ u
        return lambda v: 2 * (v @ gu - g @ (v @ u)) @ u.T


def _off_diagonal(block: Array, basis: Array) -> Array:
    rest: Array = block - basis @ (basis.T @ block)
    return rest


class ProjectorSite(ExactSite):
    #: U with X = UUᵀ, on a point that an exact restoration made.
    basis: Array | None = None
    #: U and K with X = UUᵀ + KUᵀ + UKᵀ and UᵀK = 0, one tangent step from such a point.
    factors: tuple[Array, Array] | None = None
    kept = ("basis",)

    @cached_property
    def tangents(self) -> TangentSpace:
        return ProjectorTangents(self.x, self.basis)

    @property
    def way_back(self) -> WayBack:
        return WayBack.INEXACT if self.manifold.restoration == "purification" else WayBack.EXACT

    @cached_property
    def square(self) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.x @ self.x

    def violation(self) -> float:
        trace = float(np.trace(self.x)) - self.manifold.p
        return math.hypot(norm(self.square - self.x), norm(self.x - self.x.T), trace)

    def move(self, d: Array) -> Site:
        if self.basis is None or self.manifold.restoration != "eigh":
            return self.at(self.x + d)
        k = _off_diagonal(d @ self.basis, self.basis)
        h = math.sqrt(2) * norm(k.T @ k)  # X² − X = D²
        return self.at(self.x + d, factors=(self.basis, k), infeasibility=h)

    def restore(self) -> Site:
        if self.factors is not None:
            return self._spanned_by(_leading_basis(*self.factors))
        # With h < 0.2 exactly p eigenvalues lie near 1, and McWeeny's map takes them there.
        if self.manifold.restoration == "purification" and self.infeasibility < 0.2:
            x = hermitian_part(self.x)
            square = self.square if np.array_equal(x, self.x) else x @ x
            return self.at(hermitian_part(3 * square - 2 * square @ x))
        vectors = np.linalg.eigh(hermitian_part(self.x))[1]
        return self._spanned_by(vectors[:, -self.manifold.p :].copy())

    def _spanned_by(self, basis: Array) -> Site:
        return self.landed(basis @ basis.T, basis=basis)


def _leading_basis(u: Array, k: Array) -> Array:
    """The p leading eigenvectors of UUᵀ + KUᵀ + UKᵀ, in O(np²).

    Each singular value σ of K gives a 2 × 2 block [[1, σ], [σ, 0]], whose larger eigenvalue λ
    has the eigenvector (λ, σ).
    """
    squares, v = np.linalg.eigh(k.T @ k)
    squares = np.maximum(squares, 0.0)
    values = 0.5 + np.sqrt(0.25 + squares)
    basis = (u @ (v * values) + k @ v) / np.sqrt(values**2 + squares)
    # One Newton–Schulz step keeps rounding errors from adding up over the iterations.
    polished: Array = 1.5 * basis - basis @ (0.5 * (basis.T @ basis))
    return polished


class Projectors(BuiltIn):
    """The n × n matrices with X² = X = Xᵀ and trace p.

    h(X) is the norm of X² − X, X − Xᵀ and tr X − p together. `Grassmann` describes the same
    subspaces in O(np) memory.

    Parameters
    ----------
    n, p : int
        The size and the rank, with p ≤ n.
    restoration : {"eigh", "purification"}, default "eigh"
        "eigh" gives the nearest projector, from the p leading eigenvectors. "purification" is
        inexact: one step 3X² − 2X³, except far from the manifold, where that may change the rank.

    Examples
    --------
    >>> Projectors(2, 1).restore([[0.2, 0], [0, 0.7]])
    array([[0., 0.],
           [0., 1.]])
    """

    def __init__(self, n: int, p: int, *, restoration: str = "eigh") -> None:
        self.n, self.p = checks.frame_size(n, p)
        self.restoration = checks.choice("restoration", restoration, ("eigh", "purification"))
        checks.fits_in_memory(
            f"optimizing over projectors with n = {n}",
            _WORKING_COPIES * self.n**2,
            "an n × p basis (Grassmann or Stiefel) describes the same subspaces",
        )
        super().__init__(ProjectorSite, Layout((self.n, self.n)), f"{n}, {p}")
