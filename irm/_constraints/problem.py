"""The parts of a problem with general constraints, put together."""

import math
from typing import Any

from irm._constraints.lagrangian import L, LagrangianMeasure
from irm._constraints.limited import LimitedSite, as_limited
from irm._model.differences import Neighbour, Stencil, straight
from irm._model.objective import Objective
from irm._model.problem import Problem
from irm._model.reporter import Reporter
from irm._options import Options
from manifolds._autodiff.gateway import Source
from manifolds._engine import Site
from manifolds._numerics.arrays import Array


def constrained_problem(
    objective: Objective,
    options: Options,
    start: LimitedSite,
    measure: LagrangianMeasure[L],
    neighbour: Neighbour | None = None,
) -> Problem[L]:
    # Differences keep to the bounds before all, and to the manifold where they can.
    box = start.constraints.box
    beside = _on_the_manifold if options.feasible and box is None else straight
    stencil = Stencil(
        box, beside, lambda site, near: as_limited(site).is_left_for(as_limited(near))
    )
    reporter = _WithMultipliers[L]()
    return Problem(objective, options, measure, reporter, neighbour=neighbour, stencil=stencil)


def _on_the_manifold(site: Site, v: Array) -> Site:
    return as_limited(site).beside(v)


class _WithMultipliers(Reporter[L]):
    def multipliers(self, y: L) -> Any:
        return y.site.constraints.report(*y.forces)

    def value_at(self, site: Site, objective: Objective) -> float:
        cut = as_limited(site)
        is_barred = cut.constraints.keep_feasible and cut.violation() > cut.restoration.ctol
        return math.nan if is_barred else super().value_at(site, objective)

    def remark(self, y: L, objective: Objective) -> str:
        strays = y.site.constraints.keep_feasible and objective.source is Source.DIFFERENCES
        own = "Despite keep_feasible, differences may cross a constraint by their step: pass jac."
        return f"{y.site.remark()} {own * strays}".strip()
