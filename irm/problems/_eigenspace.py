"""Eigenpairs as the minimizers of a trace over subspaces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from irm._front.solve import solve
from irm._front.start import locate
from irm._options import Options
from irm._result import Result, summarize
from irm._run.many import best_of
from irm.problems._eigen.ladder import Ladder
from irm.problems._eigen.method import RitzMethod
from irm.problems._eigen.missed import misses_one
from irm.problems._eigen.pencil import Pencil
from irm.problems._eigen.plan import Plan
from irm.problems._eigen.ritz import RitzIterate
from manifolds import ComplexGrassmann, Grassmann, Manifold
from manifolds._engine import SemidefiniteGrassmann
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout

#: The ways that reach a passed-over eigenvalue in a few steps, where Lanczos may take thousands.
_STRONG = ("factorization", "multigrid", "given")
#: The search for one may cost as much as `maxiter` iterations, or as this many if that is more.
_LEAST_PATIENCE = 25
_UNSETTLED = (
    " The search for an eigenvalue that the run has passed over was inconclusive: raise maxiter, or"
    " pass a preconditioner."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EigenResult(Result):
    eigenvalues: Array
    residuals: Array
    preconditioner: str
    #: The Ritz vectors after the wanted ones, which a warm start takes over.
    _guards: Array

    def _details(self) -> dict[str, str]:
        arrays = {"eigenvalues": self.eigenvalues, "residuals": self.residuals}
        return {name: summarize(array) for name, array in arrays.items()} | {
            "preconditioner": self.preconditioner
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of version 0.1.0 lack two fields."""
        unknown = np.full(len(state["eigenvalues"]), math.nan)
        vars(self).update({"residuals": unknown, "preconditioner": "unknown"} | state)


def eigenspace(
    A: Any,
    p: int,
    which: str = "largest",
    B: Any = None,
    *,
    sigma: float | None = None,
    x0: Any = None,
    **options: Any,
) -> EigenResult:
    """p eigenpairs of Ax = λx or Ax = λBx: the largest, the smallest, or those nearest a value.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric or Hermitian. It may be singular or indefinite. Only a matrix can be factorized,
        so prefer that to an operator, which should have a fast ``matmat``.
    p : int
    which : {"largest", "smallest"}
        In algebraic order, not by magnitude.
    B : array_like, sparse matrix or LinearOperator, shape (n, n), optional
        Symmetric or Hermitian, and positive semidefinite. The eigenvectors then have XᴴBX = I. If B
        is singular, only the finite eigenvalues count.
    sigma : float, optional
        Find the eigenvalues nearest this value, whatever `which` is. It takes a factorization.
    x0 : array_like of shape (n, p), or Result, optional
        A guess of the eigenvectors or, better, the result for a similar matrix.
    preconditioner : str, callable, matrix or LinearOperator, optional
        By default the cheapest way that works is chosen. "factorization", "multigrid", "diagonal",
        "filter" or "none" insists on one. Anything else is a rough inverse of ±(A − σB), positive
        definite and with σ just outside the wanted eigenvalues.
    tol : float, default 1e-8
        Each ‖Ax − λBx‖ must fall to ``tol``·|λ|·‖Bx‖, or to the level of its rounding. Where the
        spread of the spectrum is less than |λ|, it stands in for that.
    gtol : float, optional
        An absolute bound on ``optimality``, which is 2‖AX − BXΛ‖, in place of `tol`.
    **options
        The others of `minimize` that say how to run, with ``feasible=True`` as the default.

    Returns
    -------
    Result
        With ``eigenvalues``, the most extreme or the nearest first, and the eigenvectors as columns
        of ``x``. ``residuals`` has each ‖Ax − λBx‖, and ``preconditioner`` names the way that the
        run ended with. ``fun`` is the sum of the eigenvalues, negated for the largest. ``nfev``
        counts the products with a block of vectors.

    Examples
    --------
    >>> eigenspace(np.diag(np.arange(50.0)), 3, rng=0).eigenvalues.round(9)
    array([49., 48., 47.])
    >>> eigenspace(np.diag(np.arange(50.0)), 2, sigma=20.2, rng=0).eigenvalues.round(9)
    array([20., 21.])
    """
    settings = Options.of(options, feasible=True, verify=False)
    is_largest = checks.choice("which", which, ("largest", "smallest")) == "largest"
    if sigma is not None:
        sigma = checks.real("sigma", sigma, -math.inf, above=True)
    pencil = Pencil(A, B, -1.0 if is_largest and sigma is None else 1.0)
    n, p = checks.frame_size(pencil.n, p)
    # Guard vectors widen the gap that sets the rate from λ_p − λ_{p+1} to λ_p − λ_{width+1}.
    width = min(n, p + max(6, p // 4))
    checks.fits_in_memory(f"finding {p} eigenvectors of length {n}", 20 * n * width)
    if (width := pencil.rank_up_to(width)) < p:
        raise ValueError(
            f"p must be at most {width}, the rank of B, as the other eigenvalues are infinite; "
            f"got p = {p}"
        )
    guess = _guess(x0, Layout((n, p), pencil.dtype))
    manifold, plan = _subspaces(pencil, width), Plan(pencil, p, width, sigma, settings)
    rng = checks.generator(settings.rng)
    #: A run that is still to be searched for an eigenvalue that it has passed over.
    doubted: list[tuple[Ladder | None, RitzIterate]] = []
    #: What the last search has found: None if it was inconclusive.
    is_missed: bool | None = False

    def run(guess: Array | None, settings: Options) -> EigenResult:
        start = locate(manifold, plan.start(guess, rng))._replace(is_drawn=True)
        problem, direction, ladder = plan.steering(start.site, settings, rng)
        leap = ladder.leap if ladder else None
        begin = partial(RitzMethod, problem, settings, direction, plan.measure, leap)
        result, y = solve(begin, problem, direction.name, start, settings)
        assert y is not None
        used = "none" if settings.preconditioner is None else "given"
        used = ladder.used if ladder else used
        # On both sides of sigma, a random start may be as blind as a guess: the vectors of a
        # multiple eigenvalue are exact at once, and crowd out a nearer one on the other side.
        is_due = guess is not None or plan.is_two_sided
        is_due = is_due if settings.second_order is None else settings.second_order
        if is_due and result.success and width < n:
            doubted.append((ladder, y))
        return EigenResult._extending(
            result,
            eigenvalues=pencil.sign * y.eigenvalues,
            residuals=y.residuals,
            preconditioner=used,
            _guards=y.site.x @ y.rotation[:, p:],
        )

    def starts() -> Iterator[Array | None]:
        nonlocal is_missed
        yield guess
        while doubted:
            ladder, y = doubted.pop()
            if ladder and ladder.used in _STRONG:
                better = ladder.passed_over(y, rng)
                is_missed = better is not None
            else:
                steps = max(settings.maxiter, _LEAST_PATIENCE) * width
                better, is_missed = None, misses_one(pencil, y, rng, steps)
            if is_missed:
                yield better
            if doubted and not plan.measure.improves(y, doubted[0][1].values):
                return  # the search was misled by rounding

    best = best_of(starts(), run, settings, last_wins=True)
    return replace(best, message=best.message + _UNSETTLED) if is_missed is None else best


def _subspaces(pencil: Pencil, width: int) -> Manifold:
    if pencil.b is not None:
        return SemidefiniteGrassmann(pencil.n, width, pencil.b, pencil.dtype)
    return (ComplexGrassmann if pencil.dtype.kind == "c" else Grassmann)(pencil.n, width)


def _guess(x0: Any, layout: Layout) -> Array | None:
    if x0 is None:
        return None
    guess = layout.pack(x0.x if isinstance(x0, Result) else x0, "x0")
    checks.finite("x0", guess)
    return np.hstack([guess, x0._guards]) if isinstance(x0, EigenResult) else guess
