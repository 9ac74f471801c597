"""Extreme eigenpairs as the minimizers of ∓tr(XᵀAX)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from irm._iterate import Iterate
from irm._objective import Evaluation, ReadyObjective
from irm._options import Options
from irm._problem import Problem
from irm._result import Result, summarize
from irm._solve import solve
from irm.problems._starts import best_of
from manifolds import ComplexGrassmann, GeneralizedGrassmann, Grassmann, _arguments
from manifolds._arrays import Array, adjoint, dot, gaussian, hermitian_part, norm
from manifolds._generalized import GeneralizedFrames, GeneralizedSite
from manifolds._layout import Layout
from manifolds._matrices import Matrix, hermitian, is_complex, product
from manifolds._polar import q_factor
from manifolds._stiefel import Frames

#: The steps of the search for a missed eigenvalue, and the iterations that make it needless.
_LANCZOS_STEPS = 25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EigenResult(Result):
    eigenvalues: Array

    def _details(self) -> dict[str, str]:
        return {"eigenvalues": summarize(self.eigenvalues)}


def eigenspace(
    A: Any, p: int, which: str = "largest", B: Any = None, *, x0: Any = None, **options: Any
) -> EigenResult:
    """The p largest or smallest eigenvalues of Ax = λx or Ax = λBx, and their eigenvectors.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric or Hermitian.
    p : int
    which : {"largest", "smallest"}
        In algebraic order, not by magnitude.
    B : array_like, sparse matrix or LinearOperator, shape (n, n), optional
        Symmetric or Hermitian, and positive definite. The eigenvectors then have XᴴBX = I.
    x0 : array_like, shape (n, p), optional
        A guess of the eigenvectors.
    **options
        Those of `minimize`, with ``feasible=True`` as the default. The tolerances refer to
        f = ∓tr(XᵀAX), whose AGP residual is 2‖AX − BXΛ‖.

    Returns
    -------
    Result
        With ``eigenvalues``, the most extreme first, and the eigenvectors as columns of ``x``.

    Examples
    --------
    >>> eigenspace(np.diag(np.arange(50.0)), 3, rng=0).eigenvalues.round(9)
    array([49., 48., 47.])
    """
    settings = Options.of(options, feasible=True, verify=False)
    sign = -1.0 if _arguments.choice("which", which, ("largest", "smallest")) == "largest" else 1.0
    a = hermitian("A", A)
    n, p = _arguments.frame_size(a.shape[0], p)
    # Guard vectors widen the gap that sets the rate from λ_p − λ_{p+1} to λ_p − λ_{width+1}.
    width = min(n, p + max(4, p // 5))
    _arguments.fits_in_memory(f"finding {p} eigenvectors of length {n}", 20 * n * width)
    manifold: Frames | GeneralizedFrames
    if B is None:
        manifold = (ComplexGrassmann if is_complex(a) else Grassmann)(n, width)
    else:
        manifold = GeneralizedGrassmann(n, width, B, dtype=complex if is_complex(a) else None)
    b = getattr(manifold, "_b", None)
    rng = _arguments.generator(settings.rng)
    guess = None
    if x0 is not None:
        guess = Layout((n, p), manifold.dtype).pack(x0, "x0")
        _arguments.finite("x0", guess)
    results: list[EigenResult] = []

    def run(guess: Array | None, settings: Options) -> Result:
        block = gaussian(rng, Layout((n, width), manifold.dtype).like) / math.sqrt(n)
        if guess is not None:
            block = q_factor(np.hstack([guess, block[:, p:]]))
        problem = _RitzProblem(a, p, sign, settings)
        result = solve(problem, manifold._locate(block, "x0"), settings)
        results.append(EigenResult._extending(result, eigenvalues=problem.eigenvalues))
        return results[-1]

    def starts() -> Any:
        yield guess
        # Every invariant subspace is stationary, and a guess may span the wrong one.
        first = results[0]
        quick = guess is not None and first.success and first.nit < _LANCZOS_STEPS
        if quick and width < n and _misses_an_eigenvalue(a, b, sign, first, rng):
            yield None

    best = best_of(starts(), run, settings)
    assert isinstance(best, EigenResult)
    return best


class _RitzProblem(Problem):
    """The trace on a wide block, judged and reported by its p leading Ritz pairs."""

    def __init__(self, a: Matrix, p: int, sign: float, options: Options) -> None:
        def trace(x: Array) -> tuple[float, Callable[[], Array]]:
            gradient = product(a, x)
            gradient *= 2 * sign
            return dot(x, gradient) / 2, lambda: gradient

        super().__init__(ReadyObjective(trace), options)
        self._p, self._sign = p, sign
        #: Those of the last `point`.
        self.eigenvalues: Array = np.full(p, np.nan)

    def differentiate(self, evaluation: Evaluation) -> Iterate | None:
        y = super().differentiate(evaluation)
        if y is not None:
            values, vectors = np.linalg.eigh(hermitian_part(adjoint(y.site.x) @ y.gradient))
            values, vectors = values[: self._p], vectors[:, : self._p]
            y.extra = values / 2, vectors
            if isinstance(y.site, GeneralizedSite):
                y.optimality = norm(y.gradient @ vectors - y.site.image @ (vectors * values))
            else:
                y.optimality = norm(y.residual @ vectors)
        return y

    def local_scale(self, y: Iterate) -> float:
        # One huge eigenvalue must not loosen the test for the others.
        scale = 2 * math.sqrt(self._p) * float(np.abs(y.extra[0]).min())
        return scale / y.site.unit  # ‖Bx‖ ≥ 1 / ‖x‖

    def point(self, y: Iterate) -> Any:
        self.eigenvalues = self._sign * y.extra[0]
        return y.site.x @ y.extra[1]

    def value(self, y: Iterate) -> float:
        return float(y.extra[0].sum())


def _misses_an_eigenvalue(
    a: Matrix, b: Matrix | None, sign: float, result: EigenResult, rng: np.random.Generator
) -> bool:
    """Whether Lanczos finds a Ritz value beyond the last eigenvalue, orthogonal to the vectors."""
    x, last = result.x, result.eigenvalues[-1]
    normal = x if b is None else q_factor(product(b, x))
    steps = min(_LANCZOS_STEPS, x.shape[0] - x.shape[1])
    basis, images = np.zeros((2, steps, len(x)), x.dtype)
    v = gaussian(rng, basis[0])
    for k in range(steps):
        length = norm(v)
        for _ in range(2):
            v = v - normal @ (adjoint(normal) @ v) - (basis[:k].conj() @ v) @ basis[:k]
        if not norm(v) > 1e-8 * length:
            break
        basis[k] = v / norm(v)
        weighted = basis[k] if b is None else product(b, basis[k])
        images[k] = v = sign * (product(a, basis[k]) - last * weighted)
    values = np.linalg.eigvalsh(hermitian_part(basis.conj() @ images.T))
    unit = norm(x) / math.sqrt(x.shape[1])
    slack = result.optimality / unit + 1e-12 * (abs(last) / unit**2 + np.abs(values).max())
    return bool(values[0] < -slack)
