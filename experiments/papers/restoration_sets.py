"""The three test sets of experiments/papers/restoration.py.

Worker processes find the cached `solver` by its name, so it cannot live in a module that is run.
"""

import itertools
from functools import lru_cache, partial

import numpy as np

import irm
from experiments.problems import families
from manifolds import HardSpheres, Stiefel


def instances(quick):
    """Each test set as a list of (kind, *parameters)."""

    def grid(kind, *axes):
        return [(kind, *values) for values in itertools.product(*axes)]

    if quick:
        return {
            "spheres": grid("spheres", (5, 10), (3,), range(2)),
            "grassmann": grid("projectors", (30,), (5,), (0.01, 1.0)),
            "stiefel": [(kind, 60, 5) for kind in ("eigenvalue", "density", "procrustes")],
        }
    return {
        "spheres": grid("spheres", (5, 10, 15, 20, 30), (2, 3), range(10)),
        "grassmann": grid("projectors", (50, 100, 200, 300), (5, 10, 15, 20), (0.01, 0.1, 1.0)),
        "stiefel": grid("density", (200, 400, 800, 1000), (10, 20, 30, 40))
        + grid("procrustes", (500, 1000, 2000), (10, 20, 50, 100))
        + grid("eigenvalue", (500, 1000, 2000, 3000), (10, 50, 100, 200, 300)),
    }


@lru_cache(maxsize=1)
def solver(kind, n, *rest):
    if kind == "spheres":
        dim, seed = rest
        points = np.random.default_rng([n, dim, seed]).standard_normal((n, dim))
        x0 = np.append(points / np.linalg.norm(points, axis=1, keepdims=True), 0.0)
        options = {"manifold": HardSpheres(n, dim), "jac": lambda x: np.eye(x.size)[-1]}
        return partial(irm.minimize, lambda x: x[-1], x0, **options)
    if kind == "projectors":
        options = {"form": "projector", "direction": "spectral", "rng": 0}
        return partial(irm.ground_state, families.laplacian(n), *rest, **options)
    instance = getattr(families, kind)(n, *rest)
    options = {"manifold": Stiefel(n, *rest), "jac": True, "direction": "spectral"}
    return partial(irm.minimize, instance.both, instance.x0, **options)
