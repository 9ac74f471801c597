"""The general front end."""

import os
import warnings
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeWarning

from irm._checkpoint import for_unfinished_start
from irm._constraints._direction import QuadraticProgram
from irm._constraints._form import Constraints, are_given, reusable
from irm._constraints._problem import ConstrainedProblem
from irm._constraints._restoration import ConstrainedSite
from irm._objective import Objective
from irm._options import Options
from irm._problem import Problem
from irm._result import Progress, Result
from irm._solve import locate_start, solve
from irm.methods._newton import Newton, NewtonStep
from irm.methods._penalty import PenaltyModel
from irm.methods._trust_region import PenalizedProblem, TrustRegion
from irm.rules import MaxWindow, Monotone, Rule
from manifolds import Euclidean, Manifold, _arguments
from manifolds._arrays import gaussian
from manifolds._base import PolyhedralSite, Site
from manifolds._deadline import Watch
from manifolds._differences import MAX_DIFFERENCES, clip
from manifolds._euclidean import EuclideanSite
from manifolds._foreign import is_foreign, locate_foreign
from manifolds._layout import layout_of
from manifolds._restoration import Restoration
from manifolds._twins import native_twin

_CAN = f"method {Options.method!r} can"


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    manifold: Any = None,
    jac: Any = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    constraints: Any = (),
    bounds: Any = None,
    method: str = Options.method,
    rule: Rule | None = None,
    direction: str | None = None,
    preconditioner: Any = None,
    feasible: bool = False,
    shortcuts: bool = True,
    theta_restart: bool = False,
    verify: bool = True,
    tol: float = Options.tol,
    gtol: float | None = None,
    ctol: float = Options.ctol,
    maxiter: int = Options.maxiter,
    max_time: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    verbose: bool | str = False,
    checkpoint: str | os.PathLike[str] | None = None,
    rng: Any = None,
) -> Result:
    """Minimize a smooth function over a manifold.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gives the objective at a point in its natural shape.
    x0 : array_like, optional
        The start, which need not be feasible. By default it is drawn from `rng`.
    manifold : manifolds.Manifold or a manifold of pymanopt, optional
        By default all arrays of the shape of `x0`.
    jac : callable, True, None or "3-point"
        The Euclidean gradient ``jac(x, *args)``; True if `fun` returns it with the value; None
        to have autograd trace `fun`, which may be plain NumPy. Where that fails, finite differences
        take over up to 1000 unknowns, and the result's message says so. "3-point" asks for them at
        any size. The gradient at a complex point is ∂f/∂Re x + i ∂f/∂Im x, the conjugate of
        autograd's.
    hess : callable, optional
        For ``method="newton"``: the Hessian ``hess(x, *args)`` on the flattened point: dense,
        sparse, or a LinearOperator, which costs a product for each unknown. By default it comes
        from differences of the gradient.
    args : tuple
        Further arguments of `fun`, `jac` and `hess`.
    constraints : LinearConstraint, NonlinearConstraint, dict, or an iterable of them
        As in `scipy.optimize.minimize`. Their functions get the point in its natural shape, and
        a matrix acts on the flattened point. A missing Jacobian is treated as a missing `jac`.
    bounds : scipy.optimize.Bounds or an iterable of (lower, upper) pairs, optional
        `Bounds` broadcast to the shape of a point. No function is called outside them.
    method : {"inexact-restoration", "trust-region", "newton"}
        Only the first takes a manifold, and the last takes no constraints or bounds either.
    rule : irm.rules.Rule, optional
        How far above the current merit a trial point may lie. For the three methods the defaults
        are ``ZhangHager(0.99)``, ``MaxWindow(2)`` and ``Dai(10)``.
    direction : {"lbfgs", "spectral"}, optional
        The tangent direction: limited-memory BFGS, the default, or the gradient with
        Barzilai–Borwein scaling, which needs less memory.
    preconditioner : callable, matrix or LinearOperator, optional
        A positive definite approximation of the inverse Hessian, applied to a tangent vector as
        ``preconditioner(x, v)`` or ``preconditioner @ v``. Its scale does not matter.
    feasible : bool, default False
        Restore each trial point first, so that `fun` is called only on the manifold and about
        once an iteration. By default it is also called in the tangent set.
    shortcuts : bool, default True
        False runs the method as its paper prints it. For inexact restoration, True tries the
        restoration of a rejected trial point before shortening the step, and does not call `fun`
        at a restored point where the trial point gives its value to rounding.
    theta_restart : bool, default False
        Raise the penalty parameter fourfold every ten iterations, as the paper's experiments do.
    verify : bool, default True
        Compare the gradient with differences of `fun` at the first and the last point, and on a
        Grassmann manifold check that the basis does not matter. Turn it off for a gradient that
        is approximate on purpose.
    tol : float, default 1e-8
        The AGP residual must fall to `tol` times its first value, and be as small beside the
        local gradient or curvature; or it must reach the level of rounding.
    gtol : float, optional
        An absolute bound on the AGP residual, in place of `tol`.
    ctol : float, default 1e-8
        The bound on the infeasibility.
    maxiter : int, default 10000
    max_time : float, optional
        In seconds from the call, for all phases. The run gives up the step that it is in, though
        not a call of `fun` or a factorization. If the time runs out before a feasible point is
        found, the result has the least infeasible one.
    callback : callable, optional
        Receives a `Progress` after each iteration. It stops the run by returning True or by
        raising `StopIteration`.
    verbose : bool, "table" or "bar", default False
        True or "table" prints a row for each iteration, and "bar" draws a progress bar.
    checkpoint : path, optional
        A file that the whole state is saved to: at intervals, at the end, and when `fun` raises.
        If it exists, the run goes on from it, and ends where an unbroken run would.
    rng : int or numpy.random.Generator, optional
        The source of the start if `x0` is not given.

    Returns
    -------
    Result
        After Ctrl-C, with the best feasible point so far and the status ``INTERRUPTED``.

    Raises
    ------
    ValueError, TypeError
        For a mistake in the arguments. Numerical outcomes are statuses of the result.

    Examples
    --------
    >>> import numpy as np, irm, manifolds
    >>> A = np.diag([3.0, 1.0, 2.0])
    >>> result = irm.minimize(lambda x: x @ A @ x, manifold=manifolds.Sphere(3), rng=0)
    >>> result.success, round(result.fun, 9)
    (True, 1.0)
    """
    options = Options(
        method=method,
        rule=rule,  # type: ignore[arg-type]
        direction=direction,
        preconditioner=preconditioner,
        feasible=feasible,
        shortcuts=shortcuts,
        theta_restart=theta_restart,
        verify=verify,
        tol=tol,
        gtol=gtol,
        ctol=ctol,
        maxiter=maxiter,
        max_time=max_time,
        callback=callback,
        verbose=verbose,
        checkpoint=checkpoint,
        rng=rng,
    )
    return minimize_with(options, fun, x0, manifold, jac, hess, args, constraints, bounds)[0]


def minimize_with(
    options: Options,
    fun: Callable[..., Any],
    x0: Any,
    manifold: Any = None,
    jac: Any = None,
    hess: Callable[..., Any] | None = None,
    args: Any = (),
    constraints: Any = (),
    bounds: Any = None,
    *,
    most_differences: float = MAX_DIFFERENCES,
) -> tuple[Result, Problem]:
    """`minimize` for other front ends. The problem holds the iterate that the result describes."""
    args, constraints = _arguments.extra(args), reusable(constraints)
    objective, constrained = Objective(fun, jac, args), are_given(constraints, bounds)
    objective.most_differences = most_differences
    _refuse_what_the_method_lacks(options, manifold, constrained, hess)
    if constrained and is_foreign(manifold):
        manifold = native_twin(manifold)
    site, options = start_in_time(manifold, x0, options)
    if options.method == "newton":
        step = NewtonStep(objective, hess and (lambda x: hess(x, *args)), not options.shortcuts)
        problem = Problem(objective, options)
        return solve(problem, site, options, step, Newton), problem
    if options.method == "trust-region":
        _arguments.fits_in_memory("the trust-region method", 12 * site.layout.size**2, _CAN)
        site = constrained_site(site, constraints, bounds, options, most_differences)
        problem, model = (
            PenalizedProblem(objective, options, site),
            PenaltyModel(not options.shortcuts),
        )
        return solve(problem, site, options, model, TrustRegion), problem
    if not constrained:
        problem = Problem(objective, options)
        return solve(problem, site, options), problem
    site = constrained_site(site, constraints, bounds, options, most_differences)
    problem = ConstrainedProblem(objective, options, site)
    return solve(problem, site, options, QuadraticProgram()), problem


def _refuse_what_the_method_lacks(
    options: Options, manifold: Any, constrained: bool, hess: Any
) -> None:
    method = options.method
    if hess is not None:
        _arguments.function("hess", hess)
        if method != "newton":
            raise ValueError(f"method {method!r} cannot take hess; method 'newton' can")
    lacking = {
        "a manifold": manifold is not None and type(manifold) is not Euclidean,
        "a direction": options.direction is not None,
        "a preconditioner": options.preconditioner is not None,
        "theta_restart": options.theta_restart,
        "constraints or bounds": constrained and method == "newton",
        "feasible=True": options.feasible and method == "trust-region",
        f"the rule {options.rule!r}, only MaxWindow or Monotone": method == "trust-region"
        and type(options.rule) not in (MaxWindow, Monotone),
    }
    for what, given in lacking.items() if method != Options.method else ():
        if given:
            raise ValueError(f"method {method!r} cannot take {what}; {_CAN}")


def constrained_site(
    site: Site, constraints: Any, bounds: Any, options: Options, most_differences: float
) -> ConstrainedSite:
    if isinstance(site, PolyhedralSite):
        raise ValueError(f"constraints and bounds need a smooth manifold, got {site.manifold}")
    for name in ("direction", "preconditioner"):
        if getattr(options, name) is not None:
            raise ValueError(
                f"{name} must be None with constraints or bounds, as the step is then a "
                "quadratic program"
            )
    form = Constraints(constraints, bounds, site.layout, site.x, most_differences)
    if form.keep_feasible and options.method == "trust-region":
        warnings.warn(
            f"method 'trust-region' cannot keep_feasible, except for bounds; {_CAN}",
            OptimizeWarning,
            stacklevel=4,
        )
    cut = ConstrainedSite(site.at(clip(site.x, form.box)), form, Restoration(options.ctol))
    cut.drawn = site.drawn
    return cut


def start_site(manifold: Any, x0: Any, rng: Any) -> Site:
    if manifold is None:
        if x0 is None:
            raise ValueError("x0 is required when no manifold gives the shape of a point")
        layout = layout_of(x0, "x0")
        x = layout.pack(_arguments.numeric("x0", x0).reshape(1) if _is_scalar(x0) else x0, "x0")
        _arguments.finite("x0", x)
        return EuclideanSite(None, layout, x)
    if is_foreign(manifold):
        return locate_foreign(manifold, x0, rng)
    if not isinstance(manifold, Manifold):
        came = f"the class {manifold.__name__}" if isinstance(manifold, type) else repr(manifold)
        raise TypeError(f"manifold must be an instance of manifolds.Manifold, got {came}")
    return locate_start(manifold, x0, rng)


def start_in_time(manifold: Any, x0: Any, options: Options) -> tuple[Site, Options]:
    """Drawing a start may be a search for a feasible point, which the time limit must end."""
    layout = manifold._declared_layout() if isinstance(manifold, Manifold) else None
    if x0 is not None or layout is None:
        return start_site(manifold, x0, options.rng), options
    with Watch(options.deadline.with_a_moment_left(), lambda s: s.manifold is manifold) as watch:
        return start_site(manifold, None, options.rng), options
    x = (
        watch.nearest.x
        if watch.nearest
        else gaussian(_arguments.generator(options.rng), layout.like)
    )
    site = manifold._site(layout, x)
    site.drawn = True
    return site, for_unfinished_start(options)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, tuple | list) and getattr(value, "ndim", 0) == 0
