"""The parts of a problem f + u, put together."""

from irm._model.differences import Stencil
from irm._model.objective import Objective
from irm._model.problem import Problem
from irm._model.reporter import Reporter
from irm._nonsmooth.measure import CompositeIterate, GradientMap
from irm._options import Options
from manifolds._engine import Site
from manifolds._numerics.arrays import Array


def composite_problem(
    objective: Objective, options: Options, measure: GradientMap
) -> Problem[CompositeIterate]:
    """Probes keep to the domain of u, and differences to its bounds."""

    def neighbour(site: Site, v: Array) -> Site:
        return site.at(measure.term.admitted(site.x + v)[0])

    reporter, stencil = _Total(measure), Stencil(measure.term.bounds())
    return Problem(objective, options, measure, reporter, neighbour=neighbour, stencil=stencil)


class _Total(Reporter[CompositeIterate]):
    def __init__(self, measure: GradientMap) -> None:
        self._measure = measure

    def value(self, y: CompositeIterate) -> float:
        return y.total

    def value_at(self, site: Site, objective: Objective) -> float:
        return super().value_at(site, objective) + self._measure.term.value(site.x)
