"""Problems on tall orthonormal matrices and subspaces."""

import numpy as np

from experiments.problems import families
from experiments.problems.classics._problem import Classic, quadratic
from manifolds import (
    Grassmann,
    Product,
    Stiefel,
)


def narrow_gap(n=500, p=5, gap=1e-5, seed=0):
    """The dominant subspace of a matrix whose next eigenvalue is only `gap` away."""
    rng = np.random.default_rng(seed)
    values = np.concatenate([np.linspace(2, 1 + gap, p), np.linspace(1, 0, n - p)])
    q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    a, manifold = -(q * values) @ q.T, Grassmann(n, p)
    return quadratic(
        f"subspace {n} × {p}, gap {gap:g}", manifold, manifold.random_point(rng), a.dot
    )


def _on_stiefel(instance):
    functions = instance.cost, instance.gradient, instance.hessian
    return Classic(
        instance.name.replace("×", " × "), Stiefel(*instance.x0.shape), instance.x0, *functions
    )


def joint_diagonalization(n=200, p=10):
    return _on_stiefel(families.joint_diagonalization(n, p))


def brockett(n=50, p=3):
    return _on_stiefel(families.brockett(n, p))


def singular_vectors(m=600, n=400, p=5, seed=0):
    """The leading singular vectors of a Gaussian matrix, in their order."""
    rng, manifold = np.random.default_rng(seed), Product(Stiefel(m, p), Stiefel(n, p))
    a, weights = rng.standard_normal((m, n)), -np.arange(p, 0.0, -1)

    def gradient(x):
        return a @ x[1] * weights, a.T @ x[0] * weights

    return Classic(
        f"{p} singular vectors of {m} × {n}",
        manifold,
        manifold.random_point(rng),
        lambda x: np.vdot(x[0], a @ x[1] * weights),
        gradient,
        lambda x, v: gradient(v),
    )


def discriminant(n=300, p=8, seed=0):
    """The subspace with the largest ratio of the scatter between classes to that within them."""
    rng, manifold = np.random.default_rng(seed), Grassmann(n, p)
    means, spread = rng.standard_normal((n, 20)), rng.standard_normal((n, 3 * n))
    between, within = -means @ means.T / 20, spread @ spread.T / (3 * n)

    def parts(x):
        bx, wx = between @ x, within @ x
        scatter = np.vdot(x, wx)
        ratio = np.vdot(x, bx) / scatter
        return ratio, 2 * (bx - ratio * wx) / scatter, wx, scatter

    def hessian(x, v):
        ratio, gradient, wx, scatter = parts(x)
        mixed = np.vdot(gradient, v) * wx + np.vdot(wx, v) * gradient
        return 2 * (between @ v - ratio * (within @ v) - mixed) / scatter

    functions = lambda x: parts(x)[0], lambda x: parts(x)[1], hessian
    return Classic(f"trace ratio {n} × {p}", manifold, manifold.random_point(rng), *functions)


def tucker(n=40, rank=4, seed=0):
    """The best approximation of a noisy cubic tensor with a given multilinear rank."""
    rng, manifold = np.random.default_rng(seed), Product([Grassmann(n, rank)] * 3)
    core, (u, v, w) = rng.standard_normal((rank,) * 3), manifold.random_point(rng)
    tensor = np.einsum("abc,ia,jb,kc->ijk", core, u, v, w, optimize=True)
    tensor += 0.05 * rng.standard_normal(tensor.shape)
    turns = [np.ascontiguousarray(tensor.transpose(i, (i + 1) % 3, (i + 2) % 3)) for i in range(3)]

    def reduced(i, second, third):
        return (second[(i + 1) % 3].T @ (turns[i] @ third[(i + 2) % 3])).reshape(n, -1)

    def gradient(x):
        return tuple(-(m := reduced(i, x, x)) @ (m.T @ x[i]) for i in range(3))

    def hessian(x, d):
        pairs = [(reduced(i, x, x), reduced(i, d, x) + reduced(i, x, d)) for i in range(3)]
        return tuple(
            -change @ (m.T @ x[i]) - m @ (change.T @ x[i] + m.T @ d[i])
            for i, (m, change) in enumerate(pairs)
        )

    def cost(x):
        return -np.sum((x[0].T @ reduced(0, x, x)) ** 2) / 2

    x0 = manifold.random_point(rng)
    return Classic(f"Tucker {n}³, rank {rank}", manifold, x0, cost, gradient, hessian)
