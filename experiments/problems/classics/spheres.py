"""Problems on unit vectors and phases."""

import numpy as np
from scipy import sparse

from experiments.problems import families
from experiments.problems.classics._problem import Classic, quadratic
from manifolds import (
    ComplexCircle,
    Oblique,
    Sphere,
)


def max_cut(n=2000, rank=20, degree=10, seed=0):
    """Burer and Monteiro's factorization of the relaxation, on a random graph."""
    rng = np.random.default_rng(seed)
    ends = rng.integers(n, size=(2, n * degree // 2))
    half = sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(n, n))
    adjacency, manifold = half + half.T, Oblique(rank, n)
    x0 = manifold.random_point(rng)
    return quadratic(f"max-cut {n} × {rank}", manifold, x0, lambda x: (adjacency @ x.T).T)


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


def phase_retrieval(circles=1024, n=128, seed=0):
    """Waldspurger, d'Aspremont and Mallat's PhaseCut: the phases of Ax from its moduli."""
    rng = np.random.default_rng(seed)
    a, signal = (rng.standard_normal((*s, 2)).view(complex)[..., 0] for s in ((circles, n), (n,)))
    moduli = np.abs(a @ signal)
    basis = moduli[:, None] * np.linalg.qr(a)[0]
    adjoint, manifold = np.ascontiguousarray(basis.conj().T), ComplexCircle(circles)

    def apply(z):
        return moduli**2 * z - basis @ (adjoint @ z)

    return quadratic(f"phases of {circles} circles", manifold, manifold.random_point(rng), apply)


def rayleigh(n=20, seed=0):
    """The least eigenvector of a small symmetric matrix."""
    rng, manifold = np.random.default_rng(seed), Sphere(n)
    a = rng.standard_normal((n, n))
    return quadratic(
        f"Rayleigh quotient of {n}", manifold, manifold.random_point(rng), (a + a.T).dot
    )


def correlation(n=300, rank=10, seed=0):
    """The nearest correlation matrix of low rank to Rebonato's model of interest rates."""
    times = np.arange(n)
    wanted = 0.5 + 0.5 * np.exp(-0.05 * np.abs(times[:, None] - times))
    manifold = Oblique(rank, n)
    return Classic(
        f"correlation {n}, rank {rank}",
        manifold,
        manifold.random_point(seed),
        lambda x: np.sum((x.T @ x - wanted) ** 2) / 4,
        lambda x: x @ x.T @ x - x @ wanted,
        lambda x, v: (v @ x.T + x @ v.T) @ x + x @ x.T @ v - v @ wanted,
    )


def condensate(side=64, repulsion=500.0):
    """The Gross–Pitaevskii ground state in a harmonic trap, on a square grid."""
    places, spacing = np.linspace(-8, 8, side, retstep=True)
    line = families.laplacian(side) / (2 * spacing**2) + sparse.diags_array(places**2 / 2)
    linear, weight = sparse.kronsum(line, line, format="csr"), repulsion / spacing**2
    return Classic(
        f"condensate {side} × {side}",
        Sphere(side * side),
        np.full(side * side, 1 / side),
        lambda x: x @ (linear @ x) + weight / 2 * ((x * x) @ (x * x)),
        lambda x: 2 * (linear @ x + weight * x * x * x),
        lambda x, v: 2 * (linear @ v + 3 * weight * x * x * v),
    )


def phase_synchronization(n=400, seed=0):
    """Phases from their noisy differences."""
    rng, manifold = np.random.default_rng(seed), ComplexCircle(n)
    truth, noise = manifold.random_point(rng), rng.standard_normal((n, 2 * n)).view(complex)
    seen = -np.outer(truth, truth.conj()) - np.sqrt(n) / 6 * (noise + noise.conj().T)
    return quadratic(f"{n} synchronized phases", manifold, manifold.random_point(rng), seen.dot)


def spherical_mean(count=50, seed=0):
    """The point with the least sum of squared angles from others on a cap of the sphere."""
    points = np.random.default_rng(seed).standard_normal((count, 3)) * [1, 0.4, 0.2] + [0, 0, 2]
    points /= np.linalg.norm(points, axis=1, keepdims=True)

    def gradient(x):
        angles = np.arccos(points @ x)
        return -(angles / np.sin(angles)) @ points

    def hessian(x, v):
        angles = np.arccos(points @ x)
        return ((1 - angles / np.tan(angles)) / np.sin(angles) ** 2 * (points @ v)) @ points

    def cost(x):
        return np.sum(np.arccos(points @ x) ** 2) / 2

    return Classic("spherical mean", Sphere(3), np.array([0.6, 0.8, 0]), cost, gradient, hessian)
