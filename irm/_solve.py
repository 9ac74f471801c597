"""From a start to a result: the path that `minimize` and the ready problems share."""

import math
from typing import Any

from irm import _probes
from irm._directions._base import Direction
from irm._directions._choice import choose_direction
from irm._iterate import Iterate
from irm._loop import run, tabulate
from irm._options import Options
from irm._problem import Problem
from irm._result import Result, Status, Stop
from irm._stopping import wrong_jacobian
from irm.methods._inexact_restoration import FIELDS, InexactRestoration
from manifolds import Manifold, _arguments
from manifolds._base import Site


def locate_start(manifold: Manifold, x0: Any, rng: Any) -> Site:
    if x0 is None:
        return manifold._locate(
            manifold.random_point(_arguments.generator(rng)), "the random start"
        )
    return manifold._locate(x0, "x0")


def solve(
    problem: Problem, site: Site, options: Options, direction: Direction | None = None
) -> Result:
    direction = direction or choose_direction(site, options)
    if options.verify and (flaw := site.flaw()):
        return _unstarted(problem, site, options, wrong_jacobian(flaw))
    site, restored = problem.restoration.reduce(site, patience=100)
    if math.isnan(site.infeasibility):
        raise ValueError("the infeasibility must be finite at or near the start, got NaN")
    if not restored and not site.infeasibility <= options.ctol:
        message = (
            f"The problem looks infeasible: restoration stops at a violation of "
            f"{site.violation():.2e}, above ctol = {options.ctol:.2g}. The returned point is the "
            "least infeasible found."
        )
        return _unstarted(problem, site, options, Stop(Status.INFEASIBLE, message))
    return run(
        lambda: InexactRestoration(problem, options, direction, _first_iterate(problem, site)),
        options,
    )


def _first_iterate(problem: Problem, site: Site) -> Iterate:
    objective = problem.objective
    evaluation = objective.evaluate(site, differentiate=True)
    if math.isnan(evaluation.f):
        raise ValueError("fun must be finite at the (restored) start, got NaN or inf")
    y = problem.differentiate(evaluation)
    if y is None:
        raise ValueError(
            "the gradient must be finite at the (restored) start, as must its projection and the "
            "Jacobian of any constraint; got NaN or inf"
        )
    if objective.source == "autograd":
        floor = 1e-6 * y.gradient_norm / math.sqrt(site.layout.size)
        if _probes.contradict(problem, y, _probes.random_tangent(site), y.gradient_norm, floor):
            objective.abandon_autograd(site, "part of it escapes the trace")
            return _first_iterate(problem, site)
    return y


def _unstarted(problem: Problem, site: Site, options: Options, stop: Stop) -> Result:
    """The result of a run that ends before it has a feasible point."""
    violation = site.violation()
    f = math.nan if options.feasible else problem.objective.evaluate(site).f
    row = {"fun": f, "infeasibility": violation, "nfev": problem.objective.nfev}
    return Result(
        x=site.layout.export(site.x),
        fun=f,
        status=stop.status,
        message=stop.message,
        nit=0,
        nfev=problem.objective.nfev,
        njev=0,
        optimality=math.nan,
        constr_violation=violation,
        multipliers=None,
        history=tabulate([dict.fromkeys(FIELDS, math.nan) | row]),
    )
