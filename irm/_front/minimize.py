"""The general front end."""

import dataclasses
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from irm._constraints.form import are_given, reusable
from irm._directions.full_newton import NewtonStep
from irm._front.constrained import solve_constrained
from irm._front.solve import solve, solve_smooth
from irm._front.start import Start, locate, prefer_native
from irm._methods.newton import NewtonMethod
from irm._model.iterate import Iterate
from irm._model.measure import ProjectedGradient
from irm._model.objective import Objective, UserObjective
from irm._model.problem import Problem
from irm._model.products import Products
from irm._options import Options
from irm._result import Outcome, Progress, Result
from irm.rules import MaxWindow, Monotone, Rule
from manifolds import Euclidean
from manifolds._autodiff.differences import MAX_DIFFERENCES
from manifolds._autodiff.gateway import ESCAPED
from manifolds._engine import is_foreign, native_twin
from manifolds._numerics import checks

_CAN = f"method {Options.method!r} can"


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    manifold: Any = None,
    jac: Any = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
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
    second_order: bool | None = None,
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
    hessp : callable, optional
        ``hessp(x, v, *args)`` gives the Euclidean Hessian times `v`, which is the derivative of
        the gradient along `v`. Both are shaped like a point. By default it comes from autograd if
        the gradient does, and otherwise from a difference of gradients.
    args : tuple
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    constraints : LinearConstraint, NonlinearConstraint, dict, or an iterable of them
        As in `scipy.optimize.minimize`. Their functions get the point in its natural shape, and
        a matrix acts on the flattened point. A missing Jacobian is treated as a missing `jac`.
        `direction` and `preconditioner` apply too, unless the step is a quadratic program.
    bounds : scipy.optimize.Bounds or an iterable of (lower, upper) pairs, optional
        `Bounds` broadcast to the shape of a point. Neither `fun` nor a constraint is called outside
        them, but the manifold's own functions may be. On a large manifold, or with many linear
        equations, `fun` is called off those unless `feasible` is set.
    method : {"inexact-restoration", "trust-region", "newton"}
        Only the first takes a manifold, and the last takes no constraints or bounds either.
    rule : irm.rules.Rule, optional
        How far above the current merit a trial point may lie. For the three methods the defaults
        are ``ZhangHager(0.99)``, ``MaxWindow(2)`` and ``Dai(10)``.
    direction : {"lbfgs", "newton", "spectral"}, optional
        The tangent direction: limited-memory BFGS, Newton's step by conjugate gradients, or the
        gradient with Barzilai–Borwein scaling, which needs the least memory. By default the run
        starts with the first, and goes over to the second where that does better.
    preconditioner : callable, matrix or LinearOperator, optional
        A positive definite approximation of the inverse Hessian, applied to a tangent vector as
        ``preconditioner(x, v)`` or ``preconditioner @ v``. Its scale does not matter. It need not
        return a tangent vector, so an inverse of the Euclidean Hessian will do.
    feasible : bool, default False
        Restore each trial point first, so that `fun` is called only on the manifold. By default
        it is also called in the tangent set.
    shortcuts : bool, default True
        False runs the method as its paper prints it. For inexact restoration, True tries the
        restoration of a rejected trial point before shortening the step, and calls `fun` at only
        one of the two where the restoration is exact.
    theta_restart : bool, default False
        Raise the penalty parameter fourfold every ten iterations, as the paper's experiments do.
    verify : bool, default True
        Compare the gradient and `hessp` with differences at the first and the last point, and on a
        Grassmann manifold check that the basis does not matter. Turn it off for a derivative that
        is approximate on purpose.
    second_order : bool, optional
        By default a short probe of the curvature precedes success, and the run steps off a saddle
        that it finds. With `gtol`, that is done only if the start passes the test. True always
        probes, until the least eigenvalue has converged. False never does.
    tol : float, default 1e-8
        The projected gradient must fall to `tol` times its first norm, and be as small beside the
        local gradient or curvature; or it must reach the level of rounding.
    gtol : float, optional
        An absolute bound on the norm of the projected gradient, in place of `tol`.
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
        second_order=second_order,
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
    problem = manifold, jac, hess, args, constraints, bounds
    return minimize_with(options, fun, x0, *problem, hessp=hessp).result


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
    hessp: Callable[..., Any] | None = None,
    is_lent: bool = False,
    most_differences: float = MAX_DIFFERENCES,
) -> Outcome[Result, Iterate | None]:
    """`minimize` for other front ends. `is_lent` says that `hessp` was written for another."""
    args, constraints, bounds = checks.extra(args), reusable(constraints), reusable(bounds)
    constrained, products = are_given(constraints, bounds), Products(hessp, args, is_lent=is_lent)
    objective = UserObjective(
        fun, jac, args, products, most_differences=most_differences, can_be_split=not constrained
    )
    _refuse_what_the_method_lacks(options, manifold, constrained, hess)
    if constrained and is_foreign(manifold):
        manifold = native_twin(manifold) or manifold
    start, hessian = locate(manifold, x0, options.rng, options.deadline), hess
    if not constrained:
        start, options = prefer_native(start, options)
    if hess is not None:
        hessian = lambda x: hess(x, *args)  # noqa: E731
    outcome = _run(objective, hessian, constraints, bounds, start, options)
    if objective.gateway.has_escaped and start.site.layout.size <= most_differences:
        # The run has followed the gradient of another function, so its checkpoint is of no use.
        objective.gateway.abandon_autograd(ESCAPED, start.site.layout.size)
        options = dataclasses.replace(options, checkpoint=None)
        return _run(objective, hessian, constraints, bounds, start, options)
    return outcome


def _run(
    objective: Objective,
    hess: Callable[[Any], Any] | None,
    constraints: Any,
    bounds: Any,
    start: Start,
    options: Options,
) -> Outcome[Result, Iterate | None]:
    if options.method == "newton":
        problem = Problem(objective, options, ProjectedGradient())
        step = NewtonStep(problem, hess, not options.shortcuts)
        begin = partial(NewtonMethod, problem, options, step)
        return solve(begin, problem, step.name, start, options, "newton")
    if options.method == "trust-region":
        checks.fits_in_memory("the trust-region method", 12 * start.site.layout.size**2, _CAN)
    elif not are_given(constraints, bounds):
        return solve_smooth(objective, start, options)
    return solve_constrained(objective, constraints, bounds, start, options)


def _refuse_what_the_method_lacks(
    options: Options, manifold: Any, constrained: bool, hess: Any
) -> None:
    method = options.method
    if hess is not None:
        checks.function("hess", hess)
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
