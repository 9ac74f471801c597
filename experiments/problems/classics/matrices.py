"""Problems on matrices of low rank, definite matrices and hyperbolic space."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from experiments.problems.classics._problem import Classic
from manifolds import (
    Euclidean,
    FixedRankEmbedded,
    Hyperboloid,
    Product,
    Stiefel,
    SymmetricPositiveDefinite,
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


def low_rank(m=1000, n=1000, rank=5, seen=0.05, seed=0):
    """Matrix completion on the matrices of fixed rank, from entries at random places."""
    rng = np.random.default_rng(seed)
    rows, columns = np.divmod(np.unique(rng.integers(m * n, size=int(seen * m * n))), n)
    pointers = np.searchsorted(rows, np.arange(m + 1))

    def entries(left, right):
        return np.einsum("ij,ij->i", left.take(rows, 0), right.take(columns, 0))

    known = entries(rng.standard_normal((m, rank)), rng.standard_normal((n, rank)))

    def misfit(x):
        return entries(x[0] * x[1], np.ascontiguousarray(x[2].T)) - known

    def halves(x):
        g = sparse.csr_array((misfit(x), columns, pointers), shape=(m, n))
        return g @ x[2].T, g.T @ x[0]

    def gradient(x):
        (u, s, _), (gv, gu) = x, halves(x)
        return gv * s, np.einsum("ij,ij->j", u, gv), (gu * s).T

    def residual(x):
        gv, gu = halves(x)
        return np.sqrt(np.sum(gv**2) + np.sum(gu**2) - np.sum((x[0].T @ gv) ** 2))

    manifold, name = FixedRankEmbedded(m, n, rank), f"rank {rank} from {seen:.2%} of {m} × {n}"
    x0 = manifold.random_point(rng)
    problem = Classic(name, manifold, x0, lambda x: np.sum(misfit(x) ** 2) / 2, gradient, None)
    problem.residual = residual
    return problem


def karcher_mean(n=50, count=30, seed=0):
    """The mean of sample covariance matrices in the affine-invariant metric."""
    draws = np.random.default_rng(seed).standard_normal((count, n, 2 * n))
    matrices = draws @ draws.mT / (2 * n)

    def whitened(x):
        whitening = np.linalg.inv(np.linalg.cholesky(x))
        return whitening, whitening @ matrices @ whitening.T

    def spectra(x):
        """The logarithms of each matrix's eigenvalues relative to x, and their vectors."""
        whitening, relative = whitened(x)
        values, axes = np.linalg.eigh(relative)
        return np.log(values), whitening.T @ axes

    def gradient(x):
        logs, axes = spectra(x)
        return -2 * np.sum(axes * logs[:, None] @ axes.mT, axis=0)

    def hessian(x, v):
        logs, axes = spectra(x)
        halves = np.maximum(np.abs(logs[:, :, None] - logs[:, None]) / 2, 1e-9)
        weights = 2 * halves / np.tanh(halves) + logs[:, :, None] + logs[:, None]
        return np.sum(axes @ (weights * (axes.mT @ v @ axes)) @ axes.mT, axis=0)

    def residual(x):
        factor = np.linalg.cholesky(x)
        return np.linalg.norm(factor.T @ gradient(x) @ factor)

    def cost(x):
        return np.sum(np.log(np.linalg.eigvalsh(whitened(x)[1])) ** 2)

    manifold, name = SymmetricPositiveDefinite(n), f"Karcher mean of {count} of size {n}"
    problem = Classic(name, manifold, manifold.random_point(seed + 1), cost, gradient, hessian)
    problem.residual = residual
    return problem


def tree(depth=6, dimension=3, seed=0):
    """The points of hyperbolic space whose distances are nearest to those of a binary tree."""
    n = 2 ** (depth + 1) - 1
    children = np.arange(1, n)
    edges = sparse.csr_array((np.ones(n - 1), (children, (children - 1) // 2)), shape=(n, n))
    wanted, signs = shortest_path(edges, directed=False), np.append(1.0, -np.ones(dimension))

    def distances(x):
        return np.arccosh(np.maximum(x * signs @ x.T, 1.0)) * (wanted > 0)

    def gradient(x):
        found = distances(x)
        return 2 * (found - wanted) / np.maximum(np.sinh(found), 1e-12) @ (x * signs)

    def cost(x):
        return np.sum((distances(x) - wanted) ** 2) / 2

    manifold = Hyperboloid(dimension, k=n)
    return Classic(
        f"tree of {n} nodes", manifold, manifold.random_point(seed), cost, gradient, None
    )
