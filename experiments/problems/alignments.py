"""Procrustes problems, and their minima by SciPy alone."""

import numpy as np
from scipy.optimize import minimize
from scipy.stats import special_ortho_group

from experiments.problems.families import random_frame


def with_local_minima(seed):
    """A, B and C. The larger B is, the more often a certificate holds."""
    normal = np.random.default_rng(seed).standard_normal
    a, b = normal((12, 8)) * np.linspace(1, 10, 8), normal((12, 3)) * 4 ** (seed % 3)
    return a, b, normal((3, 3))


def ill_conditioned(seed, n=60):
    rng = np.random.default_rng(seed)
    g = rng.standard_normal((n, n))
    return g.T @ g, g.T @ g @ random_frame(rng, n, 3) + 0.1


def least_by_scipy(a, b, c, starts):
    """The least misfit from random starts, with X as the polar factor of a free matrix."""
    shape, rng = (a.shape[1], len(c)), np.random.default_rng(0)

    def misfit(free):
        u, s, vt = np.linalg.svd(free.reshape(shape), full_matrices=False)
        errors = a @ u @ vt @ c - b
        slope = 2 * a.T @ errors @ c.T @ vt.T
        inner = u.T @ slope
        gradient = u @ ((inner - inner.T) / (s + s[:, None])) + (slope - u @ inner) / s
        return np.sum(errors**2), (gradient @ vt).ravel()

    guesses = (random_frame(rng, *shape).ravel() for _ in range(starts))
    return min(minimize(misfit, x, jac=True, method="BFGS").fun for x in guesses)


def noisy_copies(count, points, dim=3, noise=0.1, seed=0):
    """One shape, turned, scaled and moved."""
    rng = np.random.default_rng(seed)
    shapes = rng.standard_normal((points, dim)) + noise * rng.standard_normal((count, points, dim))
    turns = special_ortho_group.rvs(dim, count, random_state=rng)
    return rng.uniform(0.5, 2, (count, 1, 1)) * shapes @ turns + rng.normal(0, 5, (count, 1, dim))
