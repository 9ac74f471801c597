"""From a start to a result: the path that `minimize` and the ready problems share."""

import math
from functools import partial
from typing import Any

from irm import _probes
from irm._checkpoint import Checkpoint, fingerprint
from irm._directions._choice import choose_direction
from irm._iterate import Iterate
from irm._loop import run, tabulate
from irm._objective import ESCAPED
from irm._options import Options
from irm._problem import Problem
from irm._result import INTERRUPTION, NOT_YET_FEASIBLE, Result, Status, Stop, out_of_time
from irm._stopping import wrong_jacobian
from irm.methods._base import Descent
from irm.methods._inexact_restoration import FIELDS, InexactRestoration
from manifolds import Manifold, _arguments
from manifolds._arrays import flatten
from manifolds._base import Site
from manifolds._deadline import Deadline, Watch


def locate_start(manifold: Manifold, x0: Any, rng: Any) -> Site:
    if x0 is not None:
        return manifold._locate(x0, "x0")
    site = manifold._locate(manifold.random_point(_arguments.generator(rng)), "the random start")
    site.drawn = True
    return site


def solve(
    problem: Problem,
    site: Site,
    options: Options,
    direction: Any = None,
    method: type[Descent] = InexactRestoration,
) -> Result:
    """`direction` is what `method` takes its steps from. It has a `name` and a `saved` state."""
    if method is InexactRestoration and options.method != Options.method:
        raise ValueError(
            f"method {options.method!r} cannot take a manifold; method {Options.method!r} can"
        )
    direction = direction or choose_direction(site, options)

    # A problem that has no result without an iterate gets one, however long that takes.
    deadline = options.deadline.with_a_moment_left() if problem.can_report_start else Deadline()

    def start() -> Descent:
        with Watch(deadline):
            return method(problem, options, direction, _first_iterate(problem, site))
        raise _TooLate

    identity = partial(_identity, problem, site, options, direction)
    checkpoint = Checkpoint.of(options, identity, "feasible", "shortcuts", "theta_restart")
    late = out_of_time(options.deadline.seconds)
    if checkpoint and checkpoint.found:
        site = _saved_site(checkpoint, site)
    else:
        with Watch.following(deadline, site) as watch:
            site, stop = _restore_start(problem, site, options, method.starts_feasible)
        if watch.expired:
            site, stop = watch.nearest or site, late
        if stop:
            return _unstarted(problem, site, options, stop)
    try:
        return run(start, options, checkpoint)
    except _TooLate:
        with Watch.following(options.deadline.with_a_moment_left(), site) as watch:
            problem.restoration.reduce(site)
        return _unstarted(problem, watch.nearest or site, options, late)
    except KeyboardInterrupt:
        if (checkpoint and checkpoint.found) or not problem.can_report_start:
            raise
        return _unstarted(problem, problem.restoration.reduce(site)[0], options, INTERRUPTION)


class _TooLate(Exception):
    """The time ran out before the method had its first iterate."""


def _restore_start(
    problem: Problem, site: Site, options: Options, is_needed: bool
) -> tuple[Site, Stop | None]:
    """The site of the first iterate, or the site to report and the reason why no run starts."""
    if options.verify and (flaw := site.flaw()):
        return site, wrong_jacobian(flaw)
    restored = not is_needed and math.isfinite(site.infeasibility)
    if not restored:
        site, restored = problem.restoration.reduce(site, patience=100)
    if math.isnan(site.infeasibility):
        raise ValueError("the infeasibility must be finite at or near the start, got NaN")
    if restored or site.infeasibility <= options.ctol:
        return site, None
    return site, Stop(
        Status.INFEASIBLE,
        f"The problem looks infeasible: restoration stops at a violation of "
        f"{site.violation():.2e}, above ctol = {options.ctol:.2g}. The returned point is the "
        "least infeasible found.",
    )


def _identity(problem: Problem, site: Site, options: Options, direction: Any) -> dict[str, Any]:
    """What a checkpoint is good for. Limits, tolerances and a random start may change."""
    return {
        "method": options.method,
        "manifold": site.description(),
        "shape": str(site.x.shape),
        "start": None if site.drawn else fingerprint(flatten(site.x)),
        "set of constraints": fingerprint(problem.limits(site)),
        "rule": repr(options.rule),
        "direction": direction.name + ", preconditioned" * (options.preconditioner is not None),
    }


def _saved_site(checkpoint: Checkpoint, start: Site) -> Site:
    assert checkpoint.found is not None
    try:
        return start.revived(checkpoint.found["state"]["y"]["site"])
    except (KeyError, TypeError, ValueError) as error:
        raise checkpoint.refusal(f"is damaged: it holds no point ({error!r})") from None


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
    if objective.source == "autograd" and _probes.contradict_first(problem, y):
        objective.abandon_autograd(site, ESCAPED)
        return _first_iterate(problem, site)
    return y


def _unstarted(problem: Problem, site: Site, options: Options, stop: Stop) -> Result:
    """The result of a run that ends before it has its first iterate."""
    violation = site.violation()
    is_late, is_feasible = stop.status is Status.MAX_TIME, violation <= options.ctol
    may_call = stop is not INTERRUPTION and (not options.feasible or (is_late and is_feasible))
    f = problem.value_at(site) if may_call else math.nan
    row = {"fun": f, "infeasibility": violation, "nfev": problem.objective.nfev}
    return Result(
        x=site.layout.export(site.x),
        fun=f,
        status=stop.status,
        message=stop.message + NOT_YET_FEASIBLE * (is_late and not is_feasible),
        nit=0,
        nfev=problem.objective.nfev,
        njev=0,
        optimality=math.nan,
        constr_violation=violation,
        multipliers=None,
        history=tabulate([dict.fromkeys(FIELDS, math.nan) | row]),
    )
