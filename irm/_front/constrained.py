"""A run with constraints or bounds, in the way that suits them."""

import warnings
from functools import partial
from typing import Any

import scipy

from irm._constraints.few.measure import FaceResidual
from irm._constraints.few.restoration import RestoredFaceSite
from irm._constraints.form import Constraints
from irm._constraints.measure import AgpResidual
from irm._constraints.problem import constrained_problem
from irm._constraints.restoration import ConstrainedSite
from irm._directions.choice import choose_direction, choose_preconditioning
from irm._directions.quadratic import QuadraticProgram
from irm._front.bounds import solve_by_multipliers, solve_in_box
from irm._front.solve import restore_inexactly, solve
from irm._front.start import Start
from irm._front.ways import Way, choose_way, is_embedded
from irm._methods.trust_region.method import TrustRegion
from irm._methods.trust_region.penalty import PenaltyModel
from irm._model.differences import straight
from irm._model.iterate import Iterate
from irm._model.objective import Objective
from irm._options import Options
from irm._result import Outcome, Result
from manifolds._autodiff.differences import clip
from manifolds._engine import PolyhedralSite, Restoration, Site
from manifolds._numerics import checks


def solve_constrained(
    objective: Objective, constraints: Any, bounds: Any, start: Start, options: Options
) -> Outcome[Result, Iterate | None]:
    site = start.site
    if isinstance(site, PolyhedralSite):
        raise ValueError(f"constraints and bounds need a smooth manifold, got {site.manifold}")
    form = Constraints(constraints, bounds, site.layout, site.x, objective.gateway.most_differences)
    way = choose_way(objective, site, form, options)
    if way is Way.BOX:
        return solve_in_box(objective, form, start, options)
    if way is Way.MULTIPLIERS:
        return solve_by_multipliers(objective, form, start, options)
    if way is Way.SPAN:
        count = form.lower.size
        checks.fits_in_memory(f"the gradients of {count} constraints", 6 * count * site.layout.size)
        face = RestoredFaceSite(site, form, Restoration(options.ctol))
        parts = choose_preconditioning(face, options)
        few = constrained_problem(
            objective, options, face, FaceResidual(face), preconditioning=parts
        )
        direction = choose_direction(few, face, options)
        return restore_inexactly(few, direction, start._replace(site=face), options)

    cut = _cut_site(site, form, options)
    start, measure = start._replace(site=cut), AgpResidual(cut)
    if options.method == Options.method:
        problem = constrained_problem(objective, options, cut, measure)
        return restore_inexactly(problem, QuadraticProgram(), start, options)
    if form.keep_feasible:
        warnings.warn(
            f"method 'trust-region' cannot keep_feasible, except for bounds; method "
            f"{Options.method!r} can",
            scipy.optimize.OptimizeWarning,
            stacklevel=5,
        )
    # Its iterates are not feasible, so nor are their probes.
    problem = constrained_problem(objective, options, cut, measure, neighbour=straight)
    model = PenaltyModel(not options.shortcuts)
    begin = partial(TrustRegion, problem, options, model)
    return solve(begin, problem, model.name, start, options, "trust-region")


def _cut_site(site: Site, form: Constraints, options: Options) -> ConstrainedSite:
    site = site.embedded()
    if not is_embedded(site):
        raise ValueError(
            f"bounds cannot be combined with {site.manifold}, whose steps are not added to its "
            "points; state them as constraints"
        )
    for name in ("direction", "preconditioner"):
        if getattr(options, name) is not None:
            raise ValueError(
                f"{name} must be None with these bounds, as the step is then a quadratic program"
            )
    return ConstrainedSite(site.at(clip(site.x, form.box)), form, Restoration(options.ctol))
