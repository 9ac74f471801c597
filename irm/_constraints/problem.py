"""The parts of a problem with general constraints, put together."""

import math
from typing import Any

from irm._constraints.measure import AgpResidual, ConstrainedIterate
from irm._constraints.site import CutSite, as_cut
from irm._model.differences import Neighbour, Stencil, straight
from irm._model.objective import Objective
from irm._model.problem import Problem
from irm._model.reporter import Reporter
from irm._options import Options
from manifolds._engine import Site
from manifolds._numerics.arrays import Array
from manifolds._numerics.source import Source


def constrained_problem(
    objective: Objective, options: Options, start: CutSite, neighbour: Neighbour | None = None
) -> Problem[ConstrainedIterate]:
    # Differences keep to the bounds before all, and to the manifold where they can.
    box = start.constraints.box
    beside = _on_the_manifold if options.feasible and box is None else straight
    stencil = Stencil(box, beside, lambda site, near: as_cut(site).is_left_for(as_cut(near)))
    parts = AgpResidual(start), _WithMultipliers()
    return Problem(objective, options, *parts, neighbour=neighbour, stencil=stencil)


def _on_the_manifold(site: Site, v: Array) -> Site:
    return as_cut(site).shifted(site.tangents.project(v))


class _WithMultipliers(Reporter[ConstrainedIterate]):
    def multipliers(self, y: ConstrainedIterate) -> Any:
        return y.site.constraints.report(y.multipliers.rows, y.multipliers.bounds)

    def value_at(self, site: Site, objective: Objective) -> float:
        cut = as_cut(site)
        is_barred = cut.constraints.keep_feasible and cut.violation() > cut.restoration.ctol
        return math.nan if is_barred else super().value_at(site, objective)

    def remark(self, y: ConstrainedIterate, objective: Objective) -> str:
        strays = y.site.constraints.keep_feasible and objective.source is Source.DIFFERENCES
        own = "Despite keep_feasible, differences may cross a constraint by their step: pass jac."
        return f"{y.site.remark()} {own * strays}".strip()
