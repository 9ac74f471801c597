"""Classic problems on manifolds, each with its gradient and its Hessian product."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

import manifolds
from manifolds import Euclidean, Grassmann, Oblique, Product, SpecialOrthogonalGroup, Stiefel


@dataclass
class Classic:
    name: str
    manifold: manifolds.Manifold
    x0: Any
    cost: Callable
    gradient: Callable
    hessian: Callable

    def residual(self, x):
        tangent = self.manifold.project(x, self.gradient(x))
        parts = tangent if isinstance(tangent, tuple) else [tangent]
        return float(np.linalg.norm([np.linalg.norm(part) for part in parts]))


def _quadratic(name, manifold, x0, apply):
    """⟨x, apply(x)⟩ for a symmetric linear map."""
    return Classic(
        name,
        manifold,
        x0,
        lambda x: np.vdot(x, apply(x)).real,
        lambda x: 2 * apply(x),
        lambda x, v: 2 * apply(v),
    )


def _synchronization(name, edges, weights, rng, noise=0.05):
    """Σ w‖Rᵢ − MᵢⱼRⱼ‖², from the measurements chained along the first n − 1 edges."""
    (i, j), n = edges, edges.max() + 1
    truth = Rotation.random(n, rng).as_matrix()
    errors = Rotation.from_rotvec(noise * rng.standard_normal((i.size, 3))).as_matrix()
    measured = errors @ truth[i] @ truth[j].mT
    x0 = np.tile(np.eye(3), (n, 1, 1))
    for k in range(n - 1):
        x0[j[k]] = measured[k].T @ x0[i[k]]
    roots, pointers = np.sqrt(weights)[:, None, None], np.arange(i.size + 1)
    own, other = (
        sparse.bsr_array((roots * blocks, ends, pointers), shape=(3 * i.size, 3 * n))
        for blocks, ends in ((np.eye(3), i), (measured, j))
    )
    incidence = sparse.csr_array(own - other)
    laplacian = sparse.csr_array(incidence.T @ incidence)

    def apply(x):
        return (laplacian @ x.reshape(-1, 3)).reshape(x.shape)

    problem = _quadratic(name, SpecialOrthogonalGroup(3, k=n), x0, apply)
    problem.cost = lambda x: np.sum((incidence @ x.reshape(-1, 3)) ** 2)
    return problem


def ring(n, heaviest=1, seed=0):
    """Rotations on a ring, with edge weights log-uniform from 1 to `heaviest`."""
    rng, nodes = np.random.default_rng(seed), np.arange(n)
    name = f"{'weighted ' * (heaviest > 1)}ring of {n}"
    return _synchronization(
        name, np.array([nodes, (nodes + 1) % n]), heaviest ** rng.random(n), rng
    )


def network(n=500, degree=10, seed=0):
    """Rotations on a well-connected graph."""
    rng, nodes = np.random.default_rng(seed), np.arange(n - 1)
    i = rng.integers(n, size=n * degree // 2)
    edges = np.hstack([[nodes, nodes + 1], [i, (i + rng.integers(1, n, i.size)) % n]])
    return _synchronization(f"network of {n}", edges, np.ones(edges.shape[1]), rng)


def max_cut(n=2000, rank=20, degree=10, seed=0):
    """Burer and Monteiro's factorization of the relaxation, on a random graph."""
    rng = np.random.default_rng(seed)
    ends = rng.integers(n, size=(2, n * degree // 2))
    half = sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(n, n))
    adjacency, manifold = half + half.T, Oblique(rank, n)
    x0 = manifold.random_point(rng)
    return _quadratic(f"max-cut {n} × {rank}", manifold, x0, lambda x: (adjacency @ x.T).T)


def narrow_gap(n=500, p=5, gap=1e-5, seed=0):
    """The dominant subspace of a matrix whose next eigenvalue is only `gap` away."""
    rng = np.random.default_rng(seed)
    values = np.concatenate([np.linspace(2, 1 + gap, p), np.linspace(1, 0, n - p)])
    q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    a, manifold = -(q * values) @ q.T, Grassmann(n, p)
    return _quadratic(
        f"subspace {n} × {p}, gap {gap:g}", manifold, manifold.random_point(rng), a.dot
    )


def completion(n=1000, rank=5, seen=0.05, seed=0):
    """An n × n matrix from a share of its entries, as UVᵀ with orthonormal U."""
    rng = np.random.default_rng(seed)
    pattern = sparse.csr_array(rng.random((n, n)) < seen, dtype=float)
    rows, columns = pattern.nonzero()

    def entries(u, v):
        return np.einsum("ij,ij->i", u.take(rows, 0), v.take(columns, 0))

    def spread(values):
        return sparse.csr_array((values, pattern.indices, pattern.indptr), shape=(n, n))

    known = entries(*rng.standard_normal((2, n, rank)))

    def gradient(x):
        misfit = spread(entries(*x) - known)
        return misfit @ x[1], misfit.T @ x[0]

    def hessian(x, d):
        misfit, change = (
            spread(entries(*x) - known),
            spread(entries(d[0], x[1]) + entries(x[0], d[1])),
        )
        return change @ x[1] + misfit @ d[1], change.T @ x[0] + misfit.T @ d[0]

    def cost(x):
        return np.sum((entries(*x) - known) ** 2) / 2

    manifold = Product(Stiefel(n, rank), Euclidean(n, rank))
    name = f"completion {n} × {n}, rank {rank}"
    return Classic(name, manifold, manifold.random_point(rng), cost, gradient, hessian)


def charges(n=100, seed=0):
    """Thomson's problem: the Coulomb energy of points on a sphere."""

    def inverse_distances(x):
        squares = 2 - 2 * x.T @ x
        np.fill_diagonal(squares, np.inf)
        return 1 / np.sqrt(np.abs(squares))

    def hessian(x, v):
        inverse, change = inverse_distances(x), x.T @ v
        return v @ inverse**3 + 3 * x @ (inverse**5 * (change + change.T))

    manifold = Oblique(3, n)
    return Classic(
        f"{n} charges",
        manifold,
        manifold.random_point(seed),
        lambda x: inverse_distances(x).sum() / 2,
        lambda x: x @ inverse_distances(x) ** 3,
        hessian,
    )
