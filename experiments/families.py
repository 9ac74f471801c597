"""Problems on the Stiefel manifold, written as a user would write them for any solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

Matrix = np.ndarray


@dataclass(frozen=True)
class Instance:
    name: str
    x0: Matrix
    cost: Callable[[Matrix], float]
    gradient: Callable[[Matrix], Matrix]
    #: Cost and gradient from one pass, for the solvers that take them so.
    both: Callable[[Matrix], tuple[float, Matrix]]
    hessian: Callable[[Matrix, Matrix], Matrix]

    def residual(self, x: Matrix) -> float:
        """The norm of the projected gradient, computed without any solver's help."""
        g = self.gradient(x)
        return float(np.linalg.norm(g - x @ (x.T @ g + g.T @ x) / 2))


def random_frame(rng: np.random.Generator, n: int, p: int) -> Matrix:
    return np.linalg.qr(rng.standard_normal((n, p)))[0]


def laplacian(n: int) -> sparse.csr_array:
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def eigenvalue(n: int, p: int, seed: int = 0) -> Instance:
    """−tr(XᵀAX) with A = BᵀB for a Gaussian B (section 4.3)."""
    rng = np.random.default_rng(seed)
    b = rng.standard_normal((n, n))
    a = b.T @ b

    def both(x: Matrix) -> tuple[float, Matrix]:
        ax = a @ x
        return -np.vdot(x, ax), -2 * ax

    return Instance(
        f"eigenvalue {n}×{p}",
        random_frame(rng, n, p),
        lambda x: -np.vdot(x, a @ x),
        lambda x: -2 * (a @ x),
        both,
        lambda x, v: -2 * (a @ v),
    )


def density(n: int, p: int, seed: int = 0, alpha: float = 0.01) -> Instance:
    """The nonlinear eigenvalue problem ½tr(XᵀLX) + (α/4)ρᵀL⁻¹ρ (section 4.3)."""
    kinetic = laplacian(n)
    factor = cholesky_banded(np.array([np.full(n, -1.0), np.full(n, 2.0)])), False

    def solve(rho: Matrix) -> Matrix:
        return cho_solve_banded(factor, rho, check_finite=False)

    def parts(x: Matrix) -> tuple[float, Matrix, Matrix]:
        rho, lx = np.einsum("ij,ij->i", x, x), kinetic @ x
        potential = alpha * solve(rho)
        return np.vdot(x, lx) / 2 + rho @ potential / 4, lx, potential[:, None]

    def both(x: Matrix) -> tuple[float, Matrix]:
        f, lx, potential = parts(x)
        return f, lx + potential * x

    def hessian(x: Matrix, v: Matrix) -> Matrix:
        potential = alpha * solve(np.einsum("ij,ij->i", x, x))
        response = 2 * alpha * solve(np.einsum("ij,ij->i", x, v))
        return kinetic @ v + potential[:, None] * v + response[:, None] * x

    x0 = random_frame(np.random.default_rng(seed), n, p)
    return Instance(
        f"density {n}×{p}", x0, lambda x: parts(x)[0], lambda x: both(x)[1], both, hessian
    )


def procrustes(n: int, p: int, seed: int = 0, spectrum: tuple[float, float] = (10, 12)) -> Instance:
    """‖AX − B‖² with B = AQ and singular values of A uniform in `spectrum` (section 4.3)."""
    rng = np.random.default_rng(seed)
    a = (random_frame(rng, n, n) * rng.uniform(*spectrum, n)) @ random_frame(rng, n, n).T
    b = a @ random_frame(rng, n, p)

    def cost(x: Matrix) -> float:
        misfit = a @ x - b
        return np.vdot(misfit, misfit)

    def both(x: Matrix) -> tuple[float, Matrix]:
        misfit = a @ x - b
        return np.vdot(misfit, misfit), 2 * (a.T @ misfit)

    return Instance(
        f"procrustes {n}×{p}",
        random_frame(rng, n, p),
        cost,
        lambda x: both(x)[1],
        both,
        lambda x, v: 2 * (a.T @ (a @ v)),
    )
