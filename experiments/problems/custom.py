"""Problems on sets that are given by an equation, for the benchmarks and the tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import sparse

import manifolds


@dataclass
class Custom:
    name: str
    #: It gives the value and the gradient.
    cost: Callable
    equation: Callable
    #: A feasible point.
    x0: np.ndarray
    built_in: manifolds.Manifold | None = None
    optimum: float | None = None

    @property
    def first_residual(self):
        manifold = self.built_in or manifolds.Implicit(self.equation)
        return np.linalg.norm(manifold.project(self.x0, self.cost(self.x0)[1]))


def quadratic(a):
    def cost(x):
        image = a @ x
        return np.vdot(x, image), 2 * image

    return cost


def frames(n, p, is_dense=False):
    """The lowest eigenvectors of a Wigner matrix, or of a cheap tridiagonal one."""
    if is_dense:
        a = np.random.default_rng(0).standard_normal((n, n))
        a = a + a.T
        values = np.linalg.eigvalsh(a)[:p]
    else:
        diagonal, beside = np.sqrt(np.arange(1.0, n + 1)), np.full(n - 1, 0.5)
        a = sparse.diags_array([beside, diagonal, beside], offsets=[-1, 0, 1], format="csr")
        values = scipy.linalg.eigvalsh_tridiagonal(diagonal, beside, "i", (0, p - 1))
    manifold, unit = manifolds.Stiefel(n, p), np.eye(p)
    name = f"XᵀX = I, {n} × {p}, {'dense' if is_dense else 'sparse'} f"
    x0 = manifold.random_point(0)
    return Custom(name, quadratic(a), lambda x: x.T @ x - unit, x0, manifold, values.sum())


def unit_vectors(count, length):
    """The relaxation of a maximum cut in a random graph, with a vector in each column."""
    ends = np.random.default_rng(0).integers(count, size=(2, 5 * count))
    a = sparse.csr_array((np.ones(5 * count), ends), (count, count))
    a, manifold = a + a.T, manifolds.Oblique(length, count)

    def cost(x):
        image = (a @ x.T).T
        return np.sum(x * image), 2 * image

    def equation(x):
        return np.sum(x * x, axis=0) - 1

    name = f"{count} unit vectors of length {length}"
    return Custom(name, cost, equation, manifold.random_point(0), manifold)


def skew_unit(n):
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(n // 2))


def symplectic(n, p):
    """The least symplectic eigenvalues of A, which are those of iJA in size."""
    b = np.random.default_rng(0).standard_normal((n, n))
    a, large, small = b @ b.T + np.eye(n), skew_unit(n), skew_unit(p)
    values = np.sort(np.abs(np.linalg.eigvals(large @ a)))
    x0 = np.eye(n)[:, np.r_[: p // 2, n // 2 : (n + p) // 2]]

    def equation(x):
        return x.T @ large @ x - small

    return Custom(f"XᵀJX = J, {n} × {p}", quadratic(a), equation, x0, None, values[:p].sum())


class Symplectic(manifolds.Manifold):
    """XᵀJX = J by three methods, as docs/custom.md derives them."""

    def __init__(self, n, p):
        self.large, self.small = skew_unit(n), skew_unit(p)

    def normal(self, x, change):
        values, q = np.linalg.eigh(x.T @ x)
        return self.large @ x @ (q @ (q.T @ change @ q / -np.add.outer(values, values)) @ q.T)

    def restore(self, x):
        return x - self.normal(x, x.T @ self.large @ x - self.small)

    def project(self, y, v):
        half = y.T @ self.large @ v
        return v - self.normal(y, half - half.T)

    def infeasibility(self, x):
        return np.linalg.norm(x.T @ self.large @ x - self.small)


def chain(links):
    """The nearest chain of unit links to a noisy helix. Its JJᵀ is that of a long string."""
    turns = 0.05 * np.arange(links + 1)
    helix = np.c_[np.cos(turns), np.sin(turns), 0.3 * turns]
    helix /= np.linalg.norm(helix[1] - helix[0])
    target = 1.001 * helix + 0.1 * np.random.default_rng(0).standard_normal(helix.shape)

    def equation(x):
        return np.sum((x[1:] - x[:-1]) ** 2, axis=1) - 1

    def cost(x):
        return np.sum((x - target) ** 2), 2 * (x - target)

    return Custom(f"a chain of {links} links", cost, equation, helix)
