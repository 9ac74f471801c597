"""From the options to a direction."""

from irm._directions.automatic import MemoryOrNewton
from irm._directions.base import Direction
from irm._directions.factors import Balanced, FactorScales
from irm._directions.lbfgs import LimitedMemory, Transported
from irm._directions.newton import TruncatedNewton
from irm._directions.preconditioner import UserPreconditioner
from irm._directions.spectral import Spectral
from irm._model.iterate import Y
from irm._model.problem import Preconditioning, Problem
from irm._options import Options
from manifolds import FixedRankEmbedded
from manifolds._engine import Site, WayBack
from manifolds._numerics.layout import TupleLayout


def choose_preconditioning(site: Site, options: Options) -> Preconditioning:
    """The user's preconditioner, or else on a product the scales of its factors."""
    if options.preconditioner is not None:
        return Preconditioning(UserPreconditioner(options.preconditioner, site))
    # The three parts of a vector of fixed rank are no factors, but one matrix.
    layout, is_one = site.forms.vectors, isinstance(site.manifold, FixedRankEmbedded)
    if isinstance(layout, TupleLayout) and not is_one and options.direction != "spectral":
        scales = FactorScales(layout)
        return Preconditioning(scales if scales.count > 1 else None, is_lacking=True)
    return Preconditioning(is_lacking=True)


def choose_direction(problem: Problem[Y], site: Site, options: Options) -> Direction[Y]:
    preconditioner = problem.preconditioning.apply
    if options.direction == "spectral":
        return Spectral(preconditioner)
    direction = _with_curvature(problem, site, options)
    return (
        Balanced(direction, preconditioner)
        if isinstance(preconditioner, FactorScales)
        else direction
    )


def _with_curvature(problem: Problem[Y], site: Site, options: Options) -> Direction[Y]:
    newton = TruncatedNewton(problem, options)
    if options.direction == "newton":
        return newton
    memory: Direction[Y]
    if site.metric.is_flat:
        # No projection is due where the restoration removes a step's normal part before f sees it.
        is_removed = options.feasible and site.way_back is WayBack.NEAREST
        is_removed |= (options.feasible or options.shortcuts) and site.way_back is WayBack.GRADUAL
        memory = LimitedMemory(
            problem.preconditioning.apply, site.forms.vectors.size, not is_removed
        )
    else:
        memory = Transported(problem.preconditioning.apply, site.layout.size)
    if options.direction == "lbfgs" or not problem.measure.can_be_probed:
        return memory
    return MemoryOrNewton(memory, newton, problem)
