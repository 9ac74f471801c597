"""Extreme eigenpairs as the minimizers of ∓tr(XᴴAX)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irm._directions.base import Direction
from irm._directions.choice import choose_direction
from irm._front.solve import solve
from irm._front.start import locate
from irm._methods.restoration.method import InexactRestoration
from irm._model.objective import ReadyObjective
from irm._model.problem import Problem
from irm._options import Options
from irm._result import Result, summarize
from irm._run.many import best_of
from irm.problems._filter import FilterOrMemory
from irm.problems._ritz import RitzIterate, RitzPairs, RitzResidual, lanczos
from manifolds import ComplexGrassmann, GeneralizedGrassmann, Grassmann
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, gaussian, norm
from manifolds._numerics.layout import Layout
from manifolds._numerics.matrices import Matrix, hermitian, is_complex, product
from manifolds._numerics.polar import q_factor

#: The steps of the search for a missed eigenvalue. A run with more products needs no search.
_LANCZOS_STEPS = 25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EigenResult(Result):
    eigenvalues: Array
    #: The Ritz vectors after the wanted ones, which a warm start takes over.
    _guards: Array

    def _details(self) -> dict[str, str]:
        return {"eigenvalues": summarize(self.eigenvalues)}


def eigenspace(
    A: Any, p: int, which: str = "largest", B: Any = None, *, x0: Any = None, **options: Any
) -> EigenResult:
    """The p largest or smallest eigenvalues of Ax = λx or Ax = λBx, and their eigenvectors.

    The tangent direction is a Chebyshev filter, unless `B`, ``direction``, ``preconditioner`` or
    ``feasible=False`` is given.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric or Hermitian. An operator should have a fast ``matmat``.
    p : int
    which : {"largest", "smallest"}
        In algebraic order, not by magnitude.
    B : array_like, sparse matrix or LinearOperator, shape (n, n), optional
        Symmetric or Hermitian, and positive definite. The eigenvectors then have XᴴBX = I.
    x0 : array_like of shape (n, p), or Result, optional
        A guess of the eigenvectors or, better, the result for a similar matrix.
    **options
        Those of `minimize`, with ``feasible=True`` as the default. The tolerances refer to
        f = ∓tr(XᴴAX), whose AGP residual is 2‖AX − BXΛ‖.

    Returns
    -------
    Result
        With ``eigenvalues``, the most extreme first, and the eigenvectors as columns of ``x``.
        ``nfev`` counts the products of A with a block of vectors.

    Examples
    --------
    >>> eigenspace(np.diag(np.arange(50.0)), 3, rng=0).eigenvalues.round(9)
    array([49., 48., 47.])
    """
    settings = Options.of(options, feasible=True, verify=False)
    sign = -1.0 if checks.choice("which", which, ("largest", "smallest")) == "largest" else 1.0
    a = hermitian("A", A)
    n, p = checks.frame_size(a.shape[0], p)
    # Guard vectors widen the gap that sets the rate from λ_p − λ_{p+1} to λ_p − λ_{width+1}.
    width = min(n, p + max(6, p // 4))
    checks.fits_in_memory(f"finding {p} eigenvectors of length {n}", 20 * n * width)
    manifold: Grassmann | ComplexGrassmann | GeneralizedGrassmann
    if B is None:
        manifold = (ComplexGrassmann if is_complex(a) else Grassmann)(n, width)
    else:
        manifold = GeneralizedGrassmann(n, width, B, dtype=complex if is_complex(a) else None)
    given = B, settings.direction, settings.preconditioner
    plain = settings.feasible and all(option is None for option in given)
    rng = checks.generator(settings.rng)
    results: list[EigenResult] = []

    def run(guess: Array | None, settings: Options) -> Result:
        block = gaussian(rng, Layout((n, width), manifold.dtype).like) / math.sqrt(n)
        if guess is not None:
            block[:, : guess.shape[1]] = guess
            block = block if guess.shape[1] == width else q_factor(block)
        start = locate(manifold, block)._replace(is_drawn=True)
        ritz = RitzResidual(a, p, sign, settings)
        objective = ReadyObjective(ritz.trace)
        problem = Problem(objective, settings, ritz, RitzPairs(p))
        direction: Direction[RitzIterate]
        if plain:
            direction = FilterOrMemory(ritz, objective, rng, start.site.layout.size)
        else:
            direction = choose_direction(problem, start.site, settings)
        result, y = solve(InexactRestoration, problem, direction, start, settings)
        assert y is not None
        eigenvalues, guards = sign * y.values[:p], y.site.x @ y.rotation[:, p:]
        results.append(EigenResult._extending(result, eigenvalues=eigenvalues, _guards=guards))
        return results[-1]

    def starts() -> Iterator[Array | None]:
        yield (guess := _guess(x0, Layout((n, p), manifold.dtype)))
        # Every invariant subspace is stationary, and a guess may span the wrong one. Random guard
        # vectors find that out, given time.
        first, b = results[0], getattr(manifold, "_b", None)
        doubtful = guess is not None and (first.nfev < _LANCZOS_STEPS or guess.shape[1] > p)
        if settings.second_order is not None:
            doubtful = settings.second_order
        if doubtful and first.success and width < n and _misses_one(a, b, sign, first, rng):
            yield None

    best = best_of(starts(), run, settings)
    assert isinstance(best, EigenResult)
    return best


def _guess(x0: Any, layout: Layout) -> Array | None:
    if x0 is None:
        return None
    guess = layout.pack(x0.x if isinstance(x0, Result) else x0, "x0")
    checks.finite("x0", guess)
    return np.hstack([guess, x0._guards]) if isinstance(x0, EigenResult) else guess


def _misses_one(
    a: Matrix, b: Matrix | None, sign: float, result: EigenResult, rng: np.random.Generator
) -> bool:
    """Whether Lanczos finds a Ritz value beyond the last eigenvalue, orthogonal to the block."""
    x, last = result.x, result.eigenvalues[-1]

    def shifted(v: Array) -> Array:
        image: Array = sign * (product(a, v) - last * (v if b is None else product(b, v)))
        return image

    # Leave out the guard vectors that are nearly eigenvectors too, which speeds up the search.
    guards, images = result._guards, shifted(result._guards)
    weighted = guards if b is None else product(b, guards)
    heights = np.einsum("ij,ij->j", guards.conj(), images).real
    misfits = np.linalg.norm(images - weighted * heights, axis=0) / np.linalg.norm(weighted, axis=0)
    block = np.hstack([x, guards[:, misfits < 0.3 * heights]])
    if block.shape[1] == len(x):
        return False
    normal, room = block if b is None else q_factor(product(b, block)), len(x) - block.shape[1]
    start = gaussian(rng, x[:, 0])
    values = lanczos(shifted, start, min(_LANCZOS_STEPS, room), normal)[0]
    # A missed vector has about 1 / √n of the start, and must grow beyond all the others.
    gap = max(values[0] / values[-1], 1e-12) if values[-1] > 0 else 1.0
    steps = min(
        int(math.log(100 * math.sqrt(len(x))) / (2 * math.sqrt(gap))),
        room,
        15 * (x.shape[1] + guards.shape[1]),
    )
    if values[0] > 0 and steps > _LANCZOS_STEPS:
        values = lanczos(shifted, start, steps, normal)[0]
    unit = norm(x) / math.sqrt(x.shape[1])
    slack = result.optimality / unit + 1e-12 * (abs(last) / unit**2 + np.abs(values).max())
    return bool(values[0] < -slack)
