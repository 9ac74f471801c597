"""Problems on the Stiefel manifold, written as a user would write them for any solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import autograd
import autograd.numpy as anp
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
    #: Whether the derivatives are autograd's, so that the cost alone is much the cheapest call.
    traced: bool = False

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


def stiff_procrustes(n: int, p: int) -> Instance:
    """Singular values from 1 to 30, and a start near enough to lead all solvers to B = AQ."""
    instance, rng = procrustes(n, p, spectrum=(1, 30)), np.random.default_rng(0)
    random_frame(rng, n, n), rng.uniform(size=n), random_frame(rng, n, n)
    u, _, vt = np.linalg.svd(random_frame(rng, n, p) + 0.3 * instance.x0, full_matrices=False)
    return replace(instance, name=f"stiff procrustes {n}×{p}", x0=u @ vt)


def brockett(n: int, p: int) -> Instance:
    """tr(XᵀAXN) with N = diag(1, …, p), whose minimizer has sorted eigenvectors."""
    rng = np.random.default_rng(0)
    b, weights = rng.standard_normal((n, n)), np.arange(1.0, p + 1)
    a = b + b.T

    def both(x: Matrix) -> tuple[float, Matrix]:
        half = a @ x * weights
        return np.vdot(x, half), 2 * half

    return Instance(
        f"brockett {n}×{p}",
        random_frame(rng, n, p),
        lambda x: np.vdot(x, a @ x * weights),
        lambda x: a @ x * (2 * weights),
        both,
        lambda x, v: a @ v * (2 * weights),
    )


def joint_diagonalization(n: int, p: int, count: int = 8) -> Instance:
    """−Σ‖diag(XᵀAₖX)‖² for matrices that nearly share their eigenvectors."""
    rng = np.random.default_rng(0)
    q, noise = random_frame(rng, n, n), 0.01 * rng.standard_normal((count, n, n))
    stack = ((q * rng.standard_normal((count, 1, n))) @ q.T + noise + noise.mT).reshape(-1, n)

    def parts(x: Matrix, v: Matrix) -> tuple[Matrix, Matrix]:
        images = (stack @ v).reshape(count, n, p)
        return images, np.einsum("ij,kij->kj", x, images)

    def both(x: Matrix) -> tuple[float, Matrix]:
        images, diagonals = parts(x, x)
        return -np.vdot(diagonals, diagonals), np.einsum("kij,kj->ij", images, -4 * diagonals)

    def hessian(x: Matrix, v: Matrix) -> Matrix:
        (ax, diagonals), (av, mixed) = parts(x, x), parts(x, v)
        return np.einsum("kij,kj->ij", av, -4 * diagonals) - np.einsum("kij,kj->ij", ax, 8 * mixed)

    return Instance(
        f"joint diagonalization {n}×{p}",
        random_frame(rng, n, p),
        lambda x: -np.sum(parts(x, x)[1] ** 2),
        lambda x: both(x)[1],
        both,
        hessian,
    )


def robust_subspace(n: int, p: int) -> Instance:
    """A smoothed sum of distances from a subspace, with all derivatives by autograd."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((2 * n, n)) / np.arange(1, n + 1) ** 0.3

    def cost(x: Matrix) -> float:
        return anp.sum(anp.sqrt(1 + anp.sum((data - data @ x @ x.T) ** 2, axis=1)))

    derivatives = autograd.grad(cost), autograd.value_and_grad(cost)
    hessian = autograd.hessian_vector_product(cost)
    return Instance(f"autograd {n}×{p}", random_frame(rng, n, p), cost, *derivatives, hessian, True)
