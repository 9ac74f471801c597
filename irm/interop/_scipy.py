"""Inexact restoration as a method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from irm._front.minimize import minimize, minimize_with
from irm._model.iterate import Iterate
from irm._options import Options
from irm._result import Progress, Status
from manifolds._numerics import checks

#: SciPy's statuses are integers: 0 for success, 1 for the iteration limit, 99 for a callback.
_CODES = {
    Status.CONVERGED: 0,
    Status.MAX_ITERATIONS: 1,
    Status.STALLED: 2,
    Status.BAD_GRADIENT: 3,
    Status.INFEASIBLE: 4,
    Status.UNBOUNDED: 5,
    Status.MAX_TIME: 6,
    Status.INTERRUPTED: 7,
    Status.CALLBACK: 99,
}
#: The keywords of `minimize` that state the problem, and are no options of the run.
_PROBLEM = ("manifold", "jac", "hess", "constraints", "bounds")


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    hess: Any = None,
    hessp: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Pass this as ``method=`` to `scipy.optimize.minimize`.

    ``jac``, ``hessp``, ``args``, ``bounds``, ``constraints`` and ``tol`` are those of
    `irm.minimize`, except that a wrong ``hessp`` is set aside with a warning. ``options`` takes its
    other keywords, such as ``maxiter`` or ``manifold``, and SciPy's ``disp``.
    The callback is ``callback(xk)`` or ``callback(intermediate_result)``, and stops the run by
    raising `StopIteration`. A gradient or Jacobian that is not given comes from autograd if that
    works, and otherwise from finite differences, at any size.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With the fields of `Result`, and the gradient at ``x`` as ``jac``. ``status`` is 0 for
        success, 1 for the iteration limit, 2 for a stall, 3 for a wrong gradient, 4 for infeasible,
        5 for unbounded, 6 for the time limit, 7 for an interruption and 99 for the callback.

    Examples
    --------
    >>> import irm, scipy.optimize
    >>> cost = lambda x: (x[0] - 2) ** 2
    >>> scipy.optimize.minimize(cost, [0], method=irm.scipy_method, bounds=[(0, 1)]).x
    array([1.])
    """
    if callable(hess) and options.get("method") == "newton":
        options["hess"] = hess
    elif hess is not None:
        message = "irm.scipy_method does not use the Hessian matrix hess; it does use hessp"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    # SciPy asks a custom method to bear with keywords that a later version may add.
    if unknown := [name for name in options if name not in inspect.signature(minimize).parameters]:
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    known = {name: v for name, v in options.items() if name not in unknown and v is not None}
    if isinstance(known.get("maxiter"), float) and known["maxiter"].is_integer():
        known["maxiter"] = int(known["maxiter"])
    if type(fun).__name__ == "MemoizeJac":  # SciPy's wrapper for jac=True
        fun, known["jac"] = fun.fun, True  # type: ignore[attr-defined]
    given = {name: known.pop(name) for name in _PROBLEM if name in known}
    settings = Options.of(known | {"callback": callback and _adapted(callback)})
    given |= {"hessp": hessp if callable(hessp) else None, "is_lent": True}
    # SciPy turns jac="3-point" into None, so its user has no way to ask for differences.
    result, y = minimize_with(settings, fun, x0, args=args, **given, most_differences=math.inf)
    if disp:
        print(result)
    fields = vars(result) | {"status": _CODES[result.status], "success": result.success}
    return OptimizeResult(fields, jac=_gradient(y, result.x))


def _gradient(y: Iterate | None, x: Any) -> Any:
    """The gradient at the result's point. It is NaN if the run ended before it had one there."""
    if y is None or math.isnan(y.optimality):
        return np.full(np.shape(x), np.nan) if isinstance(x, np.ndarray) else None
    return y.site.gradients.export(y.gradient_of_f)


def _adapted(callback: Callable[..., Any]) -> Callable[[Progress], None]:
    checks.function("callback", callback)
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a compiled function without a signature
        wants_result = False

    def call(now: Progress) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(vars(now)))
        else:
            callback(now.x)

    return call
