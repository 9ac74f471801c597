"""Problems with bounds or a convex term on a manifold, for the benchmarks and the tests."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, rosen, rosen_der

#: n, p and μ, and the mean value over 50 starts of ManPG in Qinsi Wang's ManPQN repository.
COMPRESSED_MODES = {
    (64, 4, 0.1): 1.424,
    (128, 4, 0.1): 1.885,
    (256, 4, 0.1): 2.489,
    (512, 4, 0.1): 3.286,
    (128, 8, 0.15): 5.214,
    (128, 4, 0.05): 1.083,
}


def kinetic_energy(n):
    """tr(XᵀHX) for a free particle on a ring of length 50, and its gradient."""
    shift = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    h = sparse.csr_array((2 * sparse.eye_array(n) - shift - shift.T) / 2 / (50 / n) ** 2)

    def cost(x):
        image = h @ x
        return np.vdot(x, image), 2 * image

    return cost


def planted(n, p, seed):
    """A linear cost on the nonnegative frames, and its minimizer."""
    rng = np.random.default_rng(seed)
    answer = np.eye(p)[rng.permutation(n) % p] * (1 + rng.random((n, 1)))
    answer /= np.linalg.norm(answer, axis=0)
    c = answer @ (rng.random((p, p)) + p * np.eye(p)).T
    return lambda x: (-np.vdot(c, x), -c), answer


def variance(samples, n, seed=0):
    """−‖DX‖² for a Gaussian D."""
    d = np.random.default_rng(seed).standard_normal((samples, n))

    def cost(x):
        scores = d @ x
        return -np.vdot(scores, scores), -2 * (d.T @ scores)

    return cost


def weighted_distance(n, seed=0):
    """The weighted distance from a random matrix, and the rows that sum its rows and columns."""
    rng = np.random.default_rng(seed)
    target, weights = rng.random((n, n)) * 4 / n, 10 ** rng.uniform(-1, 1, (n, n))
    unit, ones = sparse.eye_array(n), np.ones((1, n))
    sums = sparse.vstack([sparse.kron(unit, ones), sparse.kron(ones, unit)], format="csr")

    def cost(x):
        pull = weights * (x - target)
        return np.vdot(pull, x - target) / 2, pull

    return cost, sums


def boxes(n):
    """The name, cost, start and bounds of five problems with about n unknowns."""
    rng, side = np.random.default_rng(0), round(n**0.5)
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    grid, load = sparse.kronsum(line, line, format="csr"), 5 / (side + 1) ** 2
    edge = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) / (side + 1)
    room = np.minimum.outer(edge, edge).ravel()

    def torsion(x):
        image = grid @ x
        return x @ image / 2 - load * x.sum(), image - load

    yield "elastic-plastic torsion", torsion, 0 * room, Bounds(-room, room)
    a = sparse.random_array((3 * n // 2, n), density=6 / n, rng=rng, format="csr")
    b = rng.standard_normal(a.shape[0])

    def squares(x):
        error = a @ x - b
        return error @ error / 2, error @ a

    yield "nonnegative least squares", squares, np.ones(n), Bounds(0, np.inf)
    weights, centre = np.logspace(0, 3, n), rng.standard_normal(n)

    def separable(x):
        return weights @ (x - centre) ** 2 / 2, weights * (x - centre)

    yield "separable quadratic", separable, np.zeros(n), Bounds(-0.5, 0.5)
    yield "Rosenbrock", lambda x: (rosen(x), rosen_der(x)), 0.8 * rng.random(n), Bounds(-1, 0.8)
    signal = 2 * np.sin(np.arange(n) / 300) + rng.standard_normal(n)

    def variation(x):
        lengths = np.hypot(rise := np.diff(x), 0.1)
        pull = np.diff(5 * rise / lengths, prepend=0, append=0)
        return (x - signal) @ (x - signal) / 2 + 5 * lengths.sum(), x - signal - pull

    yield "smoothed total variation", variation, np.zeros(n), Bounds(-1, 1)
