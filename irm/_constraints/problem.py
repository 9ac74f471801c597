"""The parts of a problem with general constraints, put together."""

import math
from typing import Any

from irm._constraints.lagrangian import L, LagrangianMeasure
from irm._constraints.limited import LimitedSite
from irm._model.differences import Neighbour, Stencil, straight
from irm._model.objective import Objective
from irm._model.problem import Preconditioning, Problem
from irm._model.reporter import Reporter
from irm._options import Options
from manifolds._autodiff.gateway import Gateway


def constrained_problem(
    objective: Objective,
    options: Options,
    start: LimitedSite,
    measure: LagrangianMeasure[L],
    neighbour: Neighbour | None = None,
    preconditioning: Preconditioning | None = None,
) -> Problem[L]:
    # Differences keep to the bounds before all, and to the manifold where they can.
    box = start.constraints.box
    beside = type(start).beside if options.feasible and box is None else straight
    return Problem(
        objective,
        options,
        measure,
        _WithMultipliers[L](objective.gateway),
        neighbour=neighbour,
        stencil=Stencil(box, beside, LimitedSite.is_left_for),
        preconditioning=preconditioning,
    )


class _WithMultipliers(Reporter[L]):
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def multipliers(self, y: L) -> Any:
        return y.site.constraints.report(*y.forces)

    def value_at(self, site: LimitedSite, objective: Objective) -> float:
        is_barred = site.constraints.keep_feasible and site.violation() > site.restoration.ctol
        return math.nan if is_barred else super().value_at(site, objective)

    def remark(self, y: L) -> str:
        strays = y.site.constraints.keep_feasible and self._gateway.is_by_differences
        own = "Despite keep_feasible, differences may cross a constraint by their step: pass jac."
        return f"{y.site.remark()} {own * strays}".strip()
