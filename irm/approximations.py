"""Cost approximations Φ for `irm.minimize_composite`: the instances of Patriksson's Table 2.2.

At x, the search direction leads to the y with 0 ∈ Φ(y) + ∂u(y) + ∇f(x) − Φ(x).
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from irm._constraints.hessians import LowRank
from irm._model.full_hessian import checked_hessian, hessian_by_differences
from irm._nonsmooth.inclusion import Subproblem
from irm.prox._penalties import partition
from manifolds._autodiff import differences
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array, Map, dot, flatten, largest, unflatten
from manifolds._numerics.matrices import hermitian, product

__all__ = [
    "Approximation",
    "FrankWolfe",
    "GaussSeidel",
    "Jacobi",
    "Newton",
    "ProximalGradient",
    "ProximalPoint",
    "QuasiNewton",
    "Regularization",
    "Scaled",
]


class Approximation:
    """The base of all cost approximations. One of your own writes `mapping`.

    Examples
    --------
    >>> import irm
    >>> class Diagonal(Approximation):
    ...     def mapping(self, x, gradient):
    ...         return lambda y: np.array([2.0, 200.0]) * y
    >>> cost = lambda x: (x[0] - 2) ** 2 + 100 * (x[1] - 1) ** 2
    >>> irm.minimize_composite(cost, [0, 0], irm.prox.L1(2), approximation=Diagonal()).x.round(6)
    array([1.  , 0.99])
    """

    def mapping(self, x: Array, gradient: Map) -> Map:
        """Φ at the iterate `x`, the gradient of a strongly convex function. `gradient` is ∇f."""
        raise TypeError(f"{type(self).__name__} must define mapping(x, gradient)")

    def _solve(self, sub: Subproblem) -> tuple[Array, float]:
        """y, and the slope [Φ(x) − Φ(y)]ᵀ(y − x) of Rule A′."""
        phi = sub.checked(self.mapping(sub.x.copy(), sub.gradient))
        offset = sub.g - phi(sub.x)
        return sub.solve(lambda y: phi(y) + offset, sub.x, sub.g)


class ProximalGradient(Approximation):
    """Φ(y) = y / step. On a set it is the projected gradient method.

    Without `step` it is spectral: each iteration takes a step of Barzilai and Borwein.

    Examples
    --------
    >>> ProximalGradient(0.1).step
    0.1
    """

    def __init__(self, step: float | None = None) -> None:
        self.step = None if step is None else checks.real("step", step, above=True)

    def _solve(self, sub: Subproblem) -> tuple[Array, float]:
        return sub.proximal_step(self.step or sub.step)


class QuasiNewton(Approximation):
    """Φ(y) = By, with B the limited-memory BFGS matrix. This is the default.

    Its subproblem costs far more than a spectral step, if no gradients. So the first
    `spectral_steps` iterations, which solve an easy problem, are those of `ProximalGradient`.

    Examples
    --------
    >>> QuasiNewton(spectral_steps=0).spectral_steps
    0
    """

    def __init__(self, *, spectral_steps: int = 100) -> None:
        self.spectral_steps = checks.integer("spectral_steps", spectral_steps, 0)

    def _solve(self, sub: Subproblem) -> tuple[Array, float]:
        if sub.iteration < self.spectral_steps or not sub.pairs:
            return sub.proximal_step(sub.step)
        s, y = sub.pairs[-1]
        met = np.where(s != 0, y, 0.0)
        model = LowRank(s.size, float(met @ met / (s @ y)), sub.pairs)
        rough = dataclasses.replace(sub, step=1 / model.scale, forcing=0.1, limit=100)
        return rough.solve(lambda z: sub.g + unflatten(model @ flatten(z - sub.x), z), sub.x, sub.g)


class Scaled(Approximation):
    """Φ(y) = Qy, for a positive definite Q that acts on the flattened point.

    `Q` is a matrix, an operator, a vector for a diagonal, or a function of x that gives one.

    Examples
    --------
    >>> Scaled([2, 3]).mapping(np.zeros(2), np.sin)(np.ones(2))
    array([2., 3.])
    """

    def __init__(self, Q: Any) -> None:
        self._varying = Q if callable(Q) and not hasattr(Q, "shape") else None
        self._fixed = None if self._varying else self._checked(Q)

    @staticmethod
    def _checked(q: Any) -> Any:
        is_vector = np.ndim(q) == 1
        q = hermitian("Q", sparse.diags_array(checks.numeric("Q", q)) if is_vector else q)
        if hasattr(q, "diagonal") and not q.diagonal().real.min() > 0:
            raise ValueError(
                "Q must be positive definite, got a diagonal entry that is not positive"
            )
        return q

    def mapping(self, x: Array, gradient: Map) -> Map:
        q = self._checked(self._varying(x)) if self._varying else self._fixed
        assert q is not None
        if q.shape[0] != x.size:
            raise ValueError(f"Q must have shape {(x.size, x.size)}, got {q.shape}")
        return lambda y: product(q, (y - x).ravel()).reshape(x.shape)


class Newton(Approximation):
    """Φ(y) = ∇²f(x) y, from ``hess(x)`` or else from differences of the gradient.

    A dense Hessian that is not positive definite is shifted until it is.

    Examples
    --------
    >>> Newton().mapping(np.zeros(1), lambda x: 4 * x)(np.ones(1))
    array([4.])
    """

    def __init__(self, hess: Callable[[Array], Any] | None = None) -> None:
        if hess is not None:
            checks.function("hess", hess)
        self._hess = hess

    def mapping(self, x: Array, gradient: Map) -> Map:
        steps = differences.steps(flatten(x), EPS)
        if self._hess:
            hessian = checked_hessian(self._hess(x.copy()), steps.size)
        else:
            hessian = hessian_by_differences(gradient, x, steps)
        if isinstance(hessian, np.ndarray) and np.isfinite(hessian).all():
            values = np.linalg.eigvalsh(hessian)
            hessian += max(1e-10 * largest(values) - 2 * values[0], 0.0) * np.eye(steps.size)
        return lambda y: unflatten(hessian @ flatten(y - x), x)


class Jacobi(Approximation):
    """Minimize f + u in each block of variables, with the others as they are at x.

    Parameters
    ----------
    blocks : sequence of sequences of int, optional
        A partition of the flattened x over which u is a sum. By default the finest there is.

    Examples
    --------
    >>> import irm
    >>> cost = lambda x: (x[0] + x[1] - 2) ** 2 + x[1] ** 2
    >>> irm.minimize_composite(cost, [0, 0], irm.prox.Box(0, 1), approximation=Jacobi()).x.round(6)
    array([1. , 0.5])
    """

    _sequential = False

    def __init__(self, blocks: Any = None) -> None:
        self._blocks = None if blocks is None else partition("blocks", blocks)

    def _labels(self, sub: Subproblem) -> Array:
        finest = np.ravel(sub.regularizer.parts(sub.x.shape))
        if self._blocks is None:
            return finest
        members, labels = self._blocks
        if not np.array_equal(np.sort(members), np.arange(finest.size)):
            raise ValueError(f"blocks must hold each of the {finest.size} indices once")
        labels = labels[np.argsort(members)]
        if np.unique([finest, labels], axis=1).shape[1] > np.unique(finest).size:
            raise ValueError(
                f"blocks must not split what {type(sub.regularizer).__name__} couples; "
                "ProximalGradient takes any regularizer"
            )
        return labels

    def _solve(self, sub: Subproblem) -> tuple[Array, float]:
        labels, y, slope = self._labels(sub).reshape(sub.x.shape), sub.x, 0.0
        for label in np.unique(labels):
            base, block = y if self._sequential else sub.x, labels == label
            g = sub.g if base is sub.x else sub.gradient(base)
            moved, part = sub.solve(sub.gradient, base, g, block)
            y, slope = np.where(block, moved, y), slope + part
        return y, slope


class GaussSeidel(Jacobi):
    """Minimize f + u in one block of variables after another. The `blocks` are as for `Jacobi`.

    Examples
    --------
    >>> import irm
    >>> sweep = GaussSeidel([[0], [1]])
    >>> irm.minimize_composite(lambda x: x @ x, [3, 4], irm.prox.Box(1), approximation=sweep).x
    array([1., 1.])
    """

    _sequential = True


class FrankWolfe(Approximation):
    """Φ = 0: the step leads to the minimizer of the linearized f on a bounded set.

    It always takes the monotone line search, and converges slowly unless the solution is a vertex
    or the set is round.

    Examples
    --------
    >>> import irm
    >>> disc = irm.prox.Ball()
    >>> irm.minimize_composite(lambda x: x[0], [0, 0], disc, approximation=FrankWolfe()).x
    array([-1.,  0.])
    """

    def _solve(self, sub: Subproblem) -> tuple[Array, float]:
        y = sub.checked(sub.regularizer.linear_minimizer)(sub.g)
        return y, dot(sub.g, y - sub.x)


class Regularization(Approximation):
    """Φ = ∇f + r / step, for a strongly monotone function ``r(y)``.

    Examples
    --------
    >>> Regularization(lambda y: 3 * y, 0.5).mapping(np.zeros(1), np.exp)(np.zeros(1))
    array([1.])
    """

    def __init__(self, r: Map, step: float = 1.0) -> None:
        checks.function("r", r)
        self._r, self.step = r, checks.real("step", step, above=True)

    def mapping(self, x: Array, gradient: Map) -> Map:
        return lambda y: gradient(y) + self._r(y.copy()) / self.step


class ProximalPoint(Regularization):
    """Φ(y) = ∇f(y) + y / step: each iteration minimizes f + u + ‖y − x‖² / (2 step).

    Examples
    --------
    >>> ProximalPoint(0.5).mapping(np.zeros(1), lambda y: y)(np.ones(1))
    array([3.])
    """

    def __init__(self, step: float = 1.0) -> None:
        super().__init__(lambda y: y, step)
