"""From the matrices and the options to the way that a run takes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from irm._directions.base import Direction
from irm._directions.choice import choose_direction, choose_preconditioning
from irm._directions.preconditioner import UserPreconditioner
from irm._io.extras import require
from irm._model.objective import ReadyObjective
from irm._model.problem import Problem
from irm._options import Options
from irm.problems._eigen import shifts
from irm.problems._eigen.costs import Costs, estimate
from irm.problems._eigen.factor import Solve
from irm.problems._eigen.filter import ChebyshevFilter
from irm.problems._eigen.inverted import InvertedResidual, below_the_finite_spectrum
from irm.problems._eigen.ladder import Ladder, Rung
from irm.problems._eigen.multigrid import Multigrid, has_multigrid
from irm.problems._eigen.pencil import Pencil
from irm.problems._eigen.ritz import RitzIterate, RitzPairs, RitzResidual
from irm.problems._eigen.search import BlockSearch
from irm.problems._eigen.shifts import Diagonal, Factorization
from manifolds._engine import Site
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, adjoint, norm
from manifolds._numerics.blocks import orthonormal
from manifolds._numerics.polar import q_factor

PRECONDITIONERS = ("factorization", "multigrid", "diagonal", "filter", "none")
#: Multigrid may fail where a factorization cannot, so it must promise to be this much cheaper.
_RISK = 3
#: A guess with dependent columns gets a random part of this size.
_JOLT = 1e-6


class Plan:
    """What all runs on one pencil share. Making it may take a factorization."""

    def __init__(
        self, pencil: Pencil, p: int, width: int, sigma: float | None, options: Options
    ) -> None:
        self._pencil, self._p, self._width, self._options = pencil, p, width, options
        given = options.preconditioner
        self._named = given if isinstance(given, str) else None
        self.measure = RitzResidual(pencil, p, options)
        self._rungs: list[Rung] = []
        self._filters, self._product = False, 1.0
        #: An exact inverse, which improves a random start.
        self.solve: Solve | None = None
        self._is_massless = pencil.masses.min() == 0
        #: Whether the wanted eigenvalues may lie on both sides of the shift.
        self.is_two_sided = False
        self._is_general = options.direction is not None or not options.feasible
        self._check(sigma)
        if sigma is not None:
            self._near(sigma)
        elif self._is_general or (given is not None and not self._named):
            self._require_regular_if_cheap()
        elif not pencil.has_entries:
            self._rungs = [Rung("none")]
            self._filters = pencil.b is None and self._named != "none"
        else:
            self._by_cost()

    def _check(self, sigma: float | None) -> None:
        named, pencil = self._named, self._pencil
        if named is not None:
            checks.choice("preconditioner, if it is a word,", named, PRECONDITIONERS)
        what = "sigma" if sigma is not None else named and f"preconditioner={named!r}"
        if what and self._is_general:
            raise ValueError(f"{what} cannot be combined with direction or feasible=False")
        if (sigma is not None or named in PRECONDITIONERS[:3]) and not pencil.has_entries:
            raise ValueError(
                f"{what} needs the entries of A and B, and an operator cannot be factorized; pass "
                "dense or sparse matrices"
            )
        if sigma is not None and self._options.preconditioner is not None:
            if named != "factorization":
                raise ValueError(
                    "sigma works by a factorization, and takes no other preconditioner"
                )
        elif named == "filter" and pencil.b is not None:
            raise ValueError("preconditioner='filter' takes no B; 'diagonal' is as cheap")
        elif named == "multigrid":
            require("pyamg", "multigrid")

    def _require_regular_if_cheap(self) -> None:
        if isinstance(self._pencil.b, np.ndarray) and self._pencil.has_entries:
            self._is_singular()

    def _is_singular(self) -> bool:
        """Whether B is. It raises if B or the pencil has no eigenvalues to speak of."""
        if is_singular := shifts.has_singular_mass(self._pencil):
            shifts.require_regular(self._pencil)
            self._is_massless = True
        return is_singular

    def _near(self, sigma: float) -> None:
        factorization = Factorization(self._pencil)
        if factorization.move_just_below(sigma):  # then the nearest are the least
            self._start_with(factorization)
        else:
            self._is_singular()
            self._invert(sigma)
            self.is_two_sided = True

    def _start_with(self, factorization: Factorization) -> None:
        if factorization.margin < shifts.DOUBTFUL or isinstance(self._pencil.b, np.ndarray):
            self._is_singular()
        self._rungs, self.solve = [Rung("factorization", factorization)], factorization.solve

    def _invert(self, shift: float) -> None:
        measure = InvertedResidual(self._pencil, self._p, self._options, shift)
        self.measure, self.solve, self._rungs = measure, measure.apply, [Rung("factorization")]

    def _by_cost(self) -> None:
        pencil, named = self._pencil, self._named
        costs = estimate(pencil, self._p, self._width)
        step, self._product = costs.step + costs.product, costs.product
        is_stiff = bool(pencil.diagonal.min() > 0)
        exact, coarse = Factorization(pencil), Multigrid(pencil, 0.0 if is_stiff else math.nan)
        rungs = {
            "none": Rung("none", step=step),
            "diagonal": Rung("diagonal", Diagonal(pencil), step=step),
            "multigrid": Rung("multigrid", coarse, None, step + 4 * costs.product, costs.multigrid),
            "factorization": Rung("factorization", exact, whole=costs.factorization),
        }
        names = [named] if named in rungs else ["diagonal"] if named else _order(costs, is_stiff)
        # Only the inverse keeps a search from the infinite eigenvalues, if those are below it.
        needs_inverse = not is_stiff and self._is_massless
        may_lead_astray = not is_stiff and pencil.b is not None and costs.is_small
        if names[0] == "factorization" and exact.move_just_below(0.0):
            return self._start_with(exact)
        if names[0] == "factorization" or needs_inverse or may_lead_astray:
            if self._is_singular():
                return self._invert(below_the_finite_spectrum(pencil, self._p))
            if named is None and names[0] == "factorization":  # a shift needs Ritz values to go by
                names.insert(0, "diagonal")
        else:
            self._require_regular_if_cheap()
        self._rungs = [rungs[name] for name in names]
        self._filters = names[0] == "diagonal" != named and pencil.b is None

    def start(self, guess: Array | None, rng: np.random.Generator) -> Array:
        """The `guess`, filled up with random vectors."""
        pencil, known = self._pencil, 0 if guess is None else min(guess.shape[1], self._width)
        block = pencil.random(rng, self._width)
        if guess is not None:
            block[:, :known] = guess[:, :known]
        if pencil.b is None and self.solve is None:
            return block if known in (0, self._width) else q_factor(block)
        if known and not _has_full_rank(block, pencil.weigh(block)):
            block = block / (norm(block) or 1.0) + _JOLT * pencil.random(rng, self._width)
        if self.solve is None:
            return orthonormal(block, pencil.weigh)
        # The solve also sets the unknowns that have no mass, for which a second one makes sure.
        first = known if pencil.b is None else 0
        for _ in range(2 if self._is_massless else 1):
            if first < self._width:
                block[:, first:] = self.solve(pencil.weigh(block[:, first:]))
            block = orthonormal(block, pencil.weigh)
        return block

    def steering(
        self, site: Site, options: Options, rng: np.random.Generator
    ) -> tuple[Problem[RitzIterate], Direction[RitzIterate], Ladder | None]:
        """The problem and the direction of one run, and its ladder unless the user has chosen."""
        measure, objective = self.measure, ReadyObjective(self.measure.function)
        parts = choose_preconditioning(site, options) if self._is_general else None
        problem = Problem(objective, options, measure, RitzPairs(), preconditioning=parts)
        if self._is_general:
            return problem, choose_direction(problem, site, options), None
        rungs = list(self._rungs) or [
            Rung("given", given=_by_columns(options.preconditioner, site))
        ]
        chebyshev = ChebyshevFilter(measure, objective, rng) if self._filters else None
        search = BlockSearch(measure, objective)
        ladder = Ladder(measure, objective, search, rungs, chebyshev, self._product)
        return problem, ladder, ladder


def _order(costs: Costs, is_stiff: bool) -> list[str]:
    """The rungs, without those that are likely to cost more than a later one."""
    names, later = ["factorization"] * math.isfinite(costs.factorization), costs.factorization
    if is_stiff and _RISK * costs.multigrid < later and has_multigrid():
        names, later = ["multigrid", *names], costs.multigrid
    return names if later < costs.plain else ["diagonal", *names]


def _has_full_rank(block: Array, weighted: Array) -> bool:
    gram = adjoint(block) @ weighted
    lengths = np.sqrt(np.abs(gram.diagonal()))
    return bool(
        lengths.all() and np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0] > _JOLT**2
    )


def _by_columns(given: Any, start: Site) -> Callable[..., Array]:
    """The user's preconditioner. A function gets whole blocks, as it does from `minimize`."""
    checked = UserPreconditioner(given, start)
    if checked.matrix is not None:
        return lambda y, residuals, *_: checked.times(residuals)

    def apply(y: RitzIterate, residuals: Array, columns: Array, values: Array) -> Array:
        block = y.residual.copy()
        block[:, columns] = residuals
        return checked.unprojected(y.site, block)[:, columns]

    return apply
