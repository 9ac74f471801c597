"""Inexact restoration as a method of `scipy.optimize.minimize`."""

import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from irm._constraints.args import takes
from irm._constraints.form import DICTIONARY_KEYS, reusable, sides_of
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
#: The options that SciPy only compares with other numbers, so that it takes any number for them.
_LIMITS = ("maxiter", "tol", "gtol")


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
    raising `StopIteration`. Trust-constr's ``callback(xk, state)`` also stops it by returning True.
    A gradient or Jacobian that is not given comes from autograd if that works, and otherwise from
    finite differences, at any size.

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
    given = {name: known.pop(name) for name in _PROBLEM if name in known}
    if type(fun).__name__ == "MemoizeJac":  # SciPy's wrapper for jac=True
        fun, given["jac"] = partial(_value_and_gradient, fun.fun), True  # type: ignore[attr-defined]
    elif callable(jac := given.get("jac")):
        given["jac"] = lambda *arguments: _as_vector(jac(*arguments))
    if "bounds" in given:
        given["bounds"] = _without_nan(given["bounds"], np.size(x0))
    given["constraints"] = _without_labels(reusable(given.get("constraints")))
    watch = None if callback is None else _adapted(callback)
    settings = Options.of(_with_limits_in_range(known) | {"callback": watch})
    given |= {"hessp": hessp if callable(hessp) else None, "is_lent": True}
    # SciPy turns jac="3-point" into None, so its user has no way to ask for differences.
    result, y = minimize_with(settings, fun, x0, args=args, **given, most_differences=math.inf)
    if disp:
        print(result)
    fields = vars(result) | {"status": _CODES[result.status], "success": result.success}
    return OptimizeResult(fields, jac=_gradient(y, result.x))


def _value_and_gradient(fun: Callable[..., Any], *arguments: Any) -> Any:
    """SciPy reads the first two items of what `fun` returns."""
    output = fun(*arguments)
    has_both = isinstance(output, tuple | list) and len(output) > 1
    return (output[0], _as_vector(output[1])) if has_both else output


def _as_vector(gradient: Any) -> Any:
    """L-BFGS-B also takes a gradient as a matrix of one row or column."""
    array = checks.numeric("the gradient", gradient)
    return array.ravel() if array.size in array.shape else array


def _with_limits_in_range(options: dict[str, Any]) -> dict[str, Any]:
    """The same options, with each limit replaced by one that `minimize` takes and that acts alike.

    What is no number stays, for `minimize` to refuse.
    """
    limits = {}
    for name in options.keys() & _LIMITS:
        value = np.asarray(checks.unmasked(name, options[name]))
        if value.size == 1 and isinstance(number := value.item(), numbers.Real):
            limits[name] = min(max(float(number), 0.0), sys.maxsize)
    if not math.isnan(limits.get("maxiter", math.nan)):
        limits["maxiter"] = math.ceil(limits["maxiter"])
    if limits.get("tol", 0.0) >= 1:  # a share of the first gradient cannot be meant
        limits.setdefault("gtol", limits["tol"])
        limits["tol"] = Options.tol
    return options | limits


def _without_nan(bounds: Any, size: int) -> Bounds:
    """NaN is no bound in SciPy. It is what None becomes in an array of floats."""
    lower, upper = sides_of(bounds, size)
    return Bounds(
        np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    )


def _without_labels(constraints: Any) -> Any:
    """SciPy passes over further keys in a constraint's dictionary, such as a name."""
    if isinstance(constraints, list | tuple | np.ndarray):
        return list(map(_without_labels, constraints))
    if not isinstance(constraints, Mapping) or not (unknown := set(constraints) - DICTIONARY_KEYS):
        return constraints
    message = f"Unknown keys of a constraint: {', '.join(sorted(map(str, unknown)))}"
    warnings.warn(message, OptimizeWarning, stacklevel=1)
    return {key: constraints[key] for key in DICTIONARY_KEYS & set(constraints)}


def _gradient(y: Iterate | None, x: Any) -> Any:
    """The gradient at the result's point. It is NaN if the run ended before it had one there."""
    if y is None or math.isnan(y.optimality):
        return np.full(np.shape(x), np.nan) if isinstance(x, np.ndarray) else None
    return y.site.forms.gradients.export(y.gradient_of_f)


def _adapted(callback: Callable[..., Any]) -> Callable[[Progress], None]:
    checks.function("callback", callback)
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a compiled function without a signature
        wants_result = False
    wants_state = not takes(callback, 0) and takes(callback, 1)

    def call(now: Progress) -> None:
        if wants_result:
            callback(intermediate_result=OptimizeResult(vars(now)))
        elif not wants_state:
            callback(now.x)
        elif callback(now.x, OptimizeResult(vars(now))):
            raise StopIteration

    return call
