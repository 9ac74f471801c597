"""The feasible set of the hard-spheres problem, (28) of the paper."""

import math
from typing import Self

import numpy as np
from scipy import sparse

from manifolds._base import BuiltIn
from manifolds._kernels import units
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, norm
from manifolds._numerics.cached import cached_property
from manifolds._numerics.layout import Layout
from manifolds._numerics.polar import unit_rows
from manifolds._numerics.rows import Rows
from manifolds._site import ExactSite, PolyhedralSite, Site
from manifolds._tangents import TangentPolyhedron


class HardSpheresTangents(TangentPolyhedron):
    def __init__(self, x: Array, points: Array, cosines: Array) -> None:
        super().__init__(x)
        self.points, self.cosines = points, cosines

    def project(self, v: Array) -> Array:
        moves = units.projection(self.points, "slice")(v[:-1].reshape(self.points.shape))
        return np.append(moves, v[-1])

    def equations(self) -> Rows:
        n, dim = self.points.shape
        entries = (self.points.ravel(), np.arange(n * dim), np.arange(n + 1) * dim)
        return sparse.csr_array(entries, shape=(n, self.x.size))

    def _near_pairs(self, reach: float) -> tuple[Array, ...]:
        # Each point moves at most `travel`, which changes a cosine by travel × sine.
        travel = reach * math.sqrt(self.points.shape[1])
        sines = np.sqrt(np.maximum(1 - np.maximum(self.cosines, -1) ** 2, 0))
        return np.nonzero(self.cosines + 2 * travel * sines >= self.x[-1] - reach - 1e-12)

    def inequalities(self, reach: float, like: Self | None = None) -> tuple[Rows, Array]:
        w, z, dim = self.points, self.x[-1], self.points.shape[1]
        i, j = (like or self)._near_pairs(reach)
        cosines = self.cosines[i, j][:, None]
        values = np.hstack([w[j] - cosines * w[i], w[i] - cosines * w[j], -np.ones_like(cosines)])
        axes = np.arange(dim)
        last = np.full((i.size, 1), w.size)
        columns = np.hstack([i[:, None] * dim + axes, j[:, None] * dim + axes, last])
        entries = (values.ravel(), columns.ravel(), np.arange(i.size + 1) * (2 * dim + 1))
        rows = sparse.csr_array(entries, shape=(i.size, self.x.size))
        slacks = z - cosines[:, 0]
        return rows, np.where(slacks > 4 * EPS, slacks, 0.0)


class HardSpheresSite(ExactSite, PolyhedralSite):
    @cached_property
    def tangents(self) -> TangentPolyhedron:
        return HardSpheresTangents(self.x, self.points, self.cosines)

    @property
    def points(self) -> Array:
        return self.x[:-1].reshape(self.manifold.n, self.manifold.dim)

    @cached_property
    def cosines(self) -> Array:
        """wᵢ·wⱼ for i < j, and −inf elsewhere."""
        return _pair_cosines(self.points)

    def violation(self) -> float:
        lengths = np.einsum("ij,ij->i", self.points, self.points)
        overlaps = self.cosines[self.cosines > self.x[-1]] - self.x[-1]
        return math.hypot(norm(lengths - 1), norm(overlaps))

    def restore(self) -> Site:
        points = unit_rows(self.points)
        cosines = _pair_cosines(points)
        return self.landed(np.append(points, cosines.max()), cosines=cosines)


def _pair_cosines(points: Array) -> Array:
    order = np.arange(len(points))
    return np.where(order[:, None] < order, points @ points.T, -np.inf)


class HardSpheres(BuiltIn):
    """Unit vectors w₁, …, wₙ and a bound z with wᵢ·wⱼ ≤ z for all i ≠ j.

    A point is the vector (w₁, …, wₙ, z) of n·dim + 1 entries. Restoration normalizes each wᵢ and
    sets z to the largest inner product, so the objective should grow with z. `project` keeps
    the unit lengths to first order; the solver's linear program adds the inequalities.

    Parameters
    ----------
    n : int
        The number of vectors, at least 2.
    dim : int, default 3
        The dimension of the space, at least 2.

    Examples
    --------
    >>> import irm
    >>> result = irm.minimize(lambda x: x[-1], manifold=HardSpheres(4), rng=0)
    >>> round(result.fun, 6)  # the regular tetrahedron
    -0.333333
    """

    def __init__(self, n: int, dim: int = 3) -> None:
        self.n = checks.integer("n", n, 2)
        self.dim = checks.integer("dim", dim, 2)
        checks.fits_in_memory(f"packing {n} points", 10 * self.dim * self.n**2)
        super().__init__(HardSpheresSite, Layout((self.n * self.dim + 1,)), f"{n}, {dim}")
