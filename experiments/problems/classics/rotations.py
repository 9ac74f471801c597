"""Problems on square orthogonal matrices."""

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from experiments.problems.classics._problem import Classic, quadratic
from manifolds import (
    SpecialOrthogonalGroup,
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

    problem = quadratic(name, SpecialOrthogonalGroup(3, k=n), x0, apply)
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


def clouds(count=200, points=100, noise=1.0, seed=0):
    """Generalized Procrustes: the rotations that bring noisy clouds nearest to their mean."""
    rng = np.random.default_rng(seed)
    shape = rng.standard_normal((points, 3)) * [3, 2, 1]
    seen = shape @ Rotation.random(count, rng).as_matrix()
    seen += noise * rng.standard_normal(seen.shape)
    side_by_side = np.hstack(seen) / np.sqrt(count)

    def apply(x):
        return -(side_by_side.T @ (side_by_side @ x.reshape(-1, 3))).reshape(x.shape)

    manifold = SpecialOrthogonalGroup(3, k=count)
    return quadratic(f"{count} clouds", manifold, manifold.random_point(rng), apply)


def attitude(stars=20, seed=0):
    """Wahba's problem: the one rotation that best maps directions to their sightings."""
    rng, manifold = np.random.default_rng(seed), SpecialOrthogonalGroup(3)
    known = rng.standard_normal((3, stars))
    seen = manifold.random_point(rng) @ known + 0.1 * rng.standard_normal((3, stars))
    return Classic(
        "attitude",
        manifold,
        np.eye(3),
        lambda x: np.sum((x @ known - seen) ** 2) / 2,
        lambda x: (x @ known - seen) @ known.T,
        lambda x, v: v @ known @ known.T,
    )


def independent_components(n=12, samples=5000, seed=0):
    """The rotation of whitened mixtures of Laplace sources with the least mean of log cosh."""
    rng, manifold = np.random.default_rng(seed), SpecialOrthogonalGroup(n)
    mixed = rng.laplace(size=(samples, n)) @ rng.standard_normal((n, n))
    white = np.linalg.qr(mixed - mixed.mean(0))[0] * np.sqrt(samples)
    return Classic(
        f"{n} independent components",
        manifold,
        manifold.random_point(rng),
        lambda x: np.sum(np.log(np.cosh(white @ x))) / samples,
        lambda x: white.T @ np.tanh(white @ x) / samples,
        lambda x, v: white.T @ ((1 - np.tanh(white @ x) ** 2) * (white @ v)) / samples,
    )


def dictionary(n=30, samples=3000, seed=0):
    """An orthogonal dictionary of sparse signals, as the maximizer of their fourth powers."""
    rng, manifold = np.random.default_rng(seed), SpecialOrthogonalGroup(n)
    codes = rng.standard_normal((samples, n)) * (rng.random((samples, n)) < 0.3)
    data = codes @ manifold.random_point(rng)

    def gradient(x):
        found = data @ x
        return -data.T @ (found * found * found)

    return Classic(
        f"dictionary of {n}",
        manifold,
        manifold.random_point(rng),
        lambda x: -np.sum(np.square(np.square(data @ x))) / 4,
        gradient,
        lambda x, v: -3 * data.T @ (np.square(data @ x) * (data @ v)),
    )
