"""A convex term on a manifold, for bounds and for regularizers alike."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from irm._directions.choice import choose_direction, choose_preconditioning
from irm._front.solve import solve
from irm._front.start import Start, locate, prefer_native
from irm._methods.multipliers import MultiplierMethod
from irm._model.differences import Stencil
from irm._model.iterate import Iterate
from irm._model.objective import Objective
from irm._model.problem import Problem
from irm._nonsmooth.augmented import AtAdmitted, Augmented, SplitResidual
from irm._nonsmooth.term import ConvexTerm
from irm._options import Options
from irm._result import Outcome, Result
from manifolds._engine import PolyhedralSite
from manifolds._numerics.arrays import Array


def solve_split(
    objective: Objective,
    term: ConvexTerm,
    start: Start,
    options: Options,
    reporter: Callable[[Augmented], AtAdmitted] = AtAdmitted,
    limits: Array | None = None,
) -> Outcome[Result, Iterate | None]:
    """`limits` are the numbers by which a checkpoint knows the bounds."""
    site, on_it = start.site, dataclasses.replace(options, feasible=True)  # as X must be
    augmented = Augmented(objective, Stencil(term.bounds()), term, site)
    problem = Problem(
        augmented,
        options,
        SplitResidual(augmented, np.empty(0) if limits is None else limits),
        reporter(augmented),
        stencil=Stencil(),
        preconditioning=choose_preconditioning(site, options),
    )
    direction = choose_direction(problem, site, on_it)
    begin = partial(MultiplierMethod, problem, on_it, direction, augmented)
    return solve(begin, problem, f"{direction.name} with multipliers", start, options)


def on_manifold(
    objective: Objective, x0: Any, regularizer: Any, manifold: Any, options: Options
) -> Outcome[Result, Iterate | None]:
    """`minimize_composite` on a manifold."""
    start, options = prefer_native(locate(manifold, x0, options.rng, options.deadline), options)
    site = start.site
    if isinstance(site, PolyhedralSite) or site.forms.is_factored:
        raise ValueError(
            f"a regularizer needs a smooth manifold of arrays, got {site.manifold}; for a matrix "
            "of low rank, use a Product of its factors"
        )
    term = ConvexTerm(regularizer, site.layout)
    if term.depends_on_basis(site):
        raise ValueError(
            f"the regularizer depends on the basis, which {site.description()} leaves open. Use "
            "Stiefel in place of Grassmann, or a term such as irm.prox.GroupL1('rows')"
        )
    return solve_split(objective, term, start, options)
