"""The front end for systems of equations."""

from collections.abc import Callable, Mapping
from typing import Any

from irm._constraints.form import parse_bounds
from irm._front.start import locate
from irm._methods.roots.method import solve_system
from irm._methods.roots.system import System
from irm._options import LOOP_OPTIONS, Options, require_known
from irm._result import RootResult
from manifolds._numerics import checks
from manifolds._numerics.arrays import flatten


def root(
    fun: Callable[..., Any],
    x0: Any,
    bounds: Any = None,
    *,
    jac: Any = None,
    args: Any = (),
    projection: Callable[[Any], Any] | None = None,
    window: int = 10,
    **options: Any,
) -> RootResult:
    """Solve F(x) = 0 in a box or another convex set.

    The solutions need not be isolated, nor the system square.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gives F, a number or an array of any shape.
    x0 : array_like
        The start, which is first projected on the set.
    bounds : scipy.optimize.Bounds or a sequence of (lower, upper) pairs, optional
        `fun` is never called outside them.
    jac : callable or "3-point", optional
        ``jac(x, *args)`` gives the dense or sparse Jacobian. By default it comes from autograd
        or, up to 1000 unknowns, from finite differences.
    args : tuple
    projection : callable, optional
        In place of `bounds`: ``projection(x)`` is the nearest point of a closed convex set. All
        iterates lie in the set, but differences that give or check a Jacobian may leave it.
    window : int, default 10
        How many earlier values of ‖F‖ a step is compared with. Zero is the monotone method.
    **options
        ``tol`` bounds ‖F‖∞. Without it each equation must be within 1e-8, and within 1e-8 of its
        own scale; or at the level of rounding. ``maxiter``, ``max_time``, ``callback``,
        ``verbose``, ``checkpoint``, ``verify`` and ``shortcuts`` are as for `minimize`.

    Returns
    -------
    Result
        With F as ``residual``, ½‖F‖² as ``fun``, and ‖F‖∞ as ``optimality``.

    Examples
    --------
    >>> root(lambda x: x**2 - 4, [-1], bounds=[(0.5, None)]).x.round(6)
    array([2.])
    """
    settings = system_options(options)
    checks.function("fun", fun)
    checks.jacobian(jac)
    if projection is not None:
        checks.function("projection", projection)
        if bounds is not None:
            raise ValueError("bounds must be None with a projection, which has to include them")
    site, args = locate(None, x0).site, checks.extra(args)
    derivative = (lambda x: jac(x, *args)) if callable(jac) else jac
    box = parse_bounds(bounds, site.layout)
    system = System(lambda x: fun(x, *args), derivative, site.layout, box, projection)
    return solve_system(
        system, flatten(site.x), checks.integer("window", window, 0), settings
    ).result


def system_options(given: Mapping[str, Any]) -> Options:
    """A given `tol` is absolute, which the run loop knows as `gtol`."""
    require_known(given, ("tol", *LOOP_OPTIONS, "verify", "shortcuts"))
    others = {name: value for name, value in given.items() if name != "tol"}
    tol = given.get("tol")
    return Options(gtol=None if tol is None else checks.real("tol", tol), **others)
