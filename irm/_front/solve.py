"""From a start to a result: the path that `minimize` and the ready problems share."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from irm._constraints.polyhedral import PolyhedralResidual
from irm._directions.base import Direction
from irm._directions.choice import choose_direction, choose_preconditioning
from irm._directions.linear import LinearProgram
from irm._front.start import Start
from irm._methods.descent import SAVED_NOISES, Descent
from irm._methods.restoration.method import RestorationMethod
from irm._model.differences import Stencil
from irm._model.iterate import Iterate, Y
from irm._model.measure import Measure, ProjectedGradient
from irm._model.objective import Objective
from irm._model.problem import Problem
from irm._model.reporter import Reporter
from irm._options import Options
from irm._result import (
    CUT_SHORT,
    INTERRUPTION,
    Outcome,
    Result,
    Status,
    Stop,
    looks_infeasible,
    not_yet_feasible,
    out_of_time,
)
from irm._run.checkpoint import Checkpoint, fingerprint, resumes
from irm._run.loop import run, without_an_iterate
from irm._stopping.audit import wrong_jacobian
from irm._stopping.contradiction import contradict_first
from manifolds._autodiff.gateway import ESCAPED
from manifolds._engine import PolyhedralSite, Site
from manifolds._numerics import checks
from manifolds._numerics.arrays import flatten
from manifolds._numerics.clock import Deadline, Watch

#: The arrays of the size of the point that any run holds at once, at the least.
_COPIES = 10
#: The share of its size by which another route's restoration may move a saved point.
_SAME_POINT = 1e-7


def solve_smooth(
    objective: Objective, start: Start, options: Options, reporter: Reporter[Iterate] | None = None
) -> Outcome[Result, Iterate | None]:
    """Inexact restoration on a manifold without further constraints."""
    site = start.site
    if not isinstance(site, PolyhedralSite):
        return solve_freely(objective, ProjectedGradient(), start, options, reporter)
    for name in ("direction", "preconditioner"):
        if getattr(options, name) is not None:
            raise ValueError(
                f"{name} must be None on {site.manifold!r}, whose step is a linear program"
            )
    cornered = Problem(objective, options, PolyhedralResidual(), reporter)
    return restore_inexactly(cornered, LinearProgram(), start, options)


def solve_freely(
    objective: Objective,
    measure: Measure[Y],
    start: Start,
    options: Options,
    reporter: Reporter[Y] | None = None,
    stencil: Stencil | None = None,
) -> Outcome[Result, Y | None]:
    """Inexact restoration where any direction will do, with the one that `options` ask for."""
    parts = choose_preconditioning(start.site, options)
    problem = Problem(objective, options, measure, reporter, stencil=stencil, preconditioning=parts)
    return restore_inexactly(
        problem, choose_direction(problem, start.site, options), start, options
    )


def restore_inexactly(
    problem: Problem[Y], direction: Direction[Y], start: Start, options: Options
) -> Outcome[Result, Y | None]:
    begin = partial(RestorationMethod, problem, options, direction)
    return solve(begin, problem, direction.name, start, options)


def solve(
    begin: Callable[[Y], Descent[Y, Any]],
    problem: Problem[Y],
    direction: str,
    start: Start,
    options: Options,
    method: str = Options.method,
) -> Outcome[Result, Y | None]:
    """The result, and its iterate unless the run ended before it had one.

    `begin` builds the run from its first iterate. `direction` and `method` are their names.
    """
    if options.method != method:
        raise ValueError(f"method {options.method!r} cannot take a manifold; method {method!r} can")
    site, can_report_start = start.site, problem.reporter.can_report_start
    checks.fits_in_memory(f"a run on {site.layout.size} unknowns", _COPIES * site.layout.size)
    if start.is_unfinished and not resumes(options):
        options = dataclasses.replace(options, checkpoint=None)
    # A problem that has no result without an iterate gets one, however long that takes.
    deadline = options.deadline.with_a_moment_left() if can_report_start else Deadline()

    def in_time() -> Descent[Y, Any]:
        with Watch(deadline):
            y = _first_iterate(problem, site)
            if checkpoint and checkpoint.is_rerouted:
                _carry_over(checkpoint, problem, y)
            return begin(y)
        raise _TooLate

    identity = partial(_identity, problem, start, options, direction)
    checkpoint = Checkpoint.of(options, identity, "feasible", "shortcuts", "theta_restart")
    late = out_of_time(options.deadline.seconds)
    if checkpoint and checkpoint.found:
        site = _saved_site(checkpoint, site)
    if not (checkpoint and checkpoint.found) or checkpoint.is_rerouted:
        try:
            with Watch.following(deadline, site) as watch:
                site, stop = _restore_start(problem, site, options)
        except KeyboardInterrupt:
            if not can_report_start:
                raise
            site, stop = watch.nearest or site, INTERRUPTION
        if watch.expired:
            site, stop = watch.nearest or site, late
        if stop:
            return _unstarted(problem, site, options, stop)
    try:
        return run(in_time, options, checkpoint)
    except _TooLate:
        with Watch.following(options.deadline.with_a_moment_left(), site) as watch:
            problem.restoration.reduce(site)
        return _unstarted(problem, watch.nearest or site, options, late)
    except KeyboardInterrupt:
        if (checkpoint and checkpoint.found) or not can_report_start:
            raise
        return _unstarted(problem, problem.restoration.reduce(site)[0], options, INTERRUPTION)


class _TooLate(Exception):
    """The time ran out before the method had its first iterate."""


def _restore_start(problem: Problem[Y], site: Site, options: Options) -> tuple[Site, Stop | None]:
    """The site of the first iterate, or the site to report and the reason why no run starts."""
    if options.verify and (flaw := site.flaw()):
        return site, wrong_jacobian(flaw)
    restored = not options.starts_feasible and math.isfinite(site.infeasibility)
    if not restored:
        site, restored = problem.restoration.reduce(site, patience=100)
    if math.isnan(site.infeasibility):
        raise ValueError("the infeasibility must be finite at or near the start, got NaN")
    if restored or site.infeasibility <= options.ctol:
        return site, None
    return site, looks_infeasible(site.violation(), options.ctol)


def _identity(
    problem: Problem[Y], start: Start, options: Options, direction: str
) -> dict[str, Any]:
    """What a checkpoint is good for. Limits, tolerances and a random start may change."""
    site = start.site
    return {
        "method": options.method,
        "manifold": site.description(),
        "shape": str(site.x.shape),
        "start": None if start.is_drawn else fingerprint(flatten(site.x)),
        "set of constraints": fingerprint(problem.measure.limits()),
        "rule": repr(options.rule),
        "direction": direction + ", preconditioned" * (options.preconditioner is not None),
    }


def _saved_site(checkpoint: Checkpoint, start: Site) -> Site:
    assert checkpoint.found is not None
    try:
        if checkpoint.is_rerouted:
            return start.at(checkpoint.carried().x.reshape(start.x.shape))
        return start.revived(checkpoint.found["state"]["y"]["site"])
    except (KeyError, TypeError, ValueError) as error:
        raise checkpoint.refusal(f"is damaged: it holds no point ({error!r})") from None


def _carry_over(checkpoint: Checkpoint, problem: Problem[Y], y: Y) -> None:
    """Check that the file of another route is from this problem, and count its work."""
    carried = checkpoint.carried()
    if not abs(y.f - carried.f) <= _SAME_POINT * y.magnitude + SAVED_NOISES * problem.noise(y):
        raise checkpoint.refusal(
            f"is from another problem: at its point f is {y.f:.15g} here and was "
            f"{carried.f:.15g} there"
        )
    problem.gateway.count(carried.nfev, carried.njev)


def _first_iterate(problem: Problem[Y], site: Site) -> Y:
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
    if problem.gateway.is_traced and contradict_first(problem, y):
        problem.gateway.abandon_autograd(ESCAPED, site.layout.size)
        return _first_iterate(problem, site)
    return y


def _unstarted(
    problem: Problem[Y], site: Site, options: Options, stop: Stop
) -> Outcome[Result, None]:
    """The result of a run that ends before it has its first iterate."""
    site = problem.reporter.start(site)
    violation = site.violation()
    is_late, is_feasible = stop.status is Status.MAX_TIME, violation <= options.ctol
    may_call = stop is not INTERRUPTION and (not options.feasible or (is_late and is_feasible))
    f = problem.reporter.value_at(site, problem.objective) if may_call else math.nan
    if stop.status in CUT_SHORT and not is_feasible:
        stop = Stop(stop.status, not_yet_feasible(stop.status, stop.message, violation))
    x = site.layout.export(site.x)
    return Outcome(without_an_iterate(stop, x, f, violation, problem.gateway.nfev), None)
