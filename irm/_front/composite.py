"""The front end for a smooth function plus a convex one."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from irm._front.solve import solve
from irm._front.split import on_manifold
from irm._front.start import Start, locate
from irm._methods.cost_approximation import Approximating, CostApproximation
from irm._model.objective import UserObjective
from irm._nonsmooth.measure import GradientMap
from irm._nonsmooth.problem import composite_problem
from irm._nonsmooth.term import ConvexTerm
from irm._options import Options
from irm._result import Result
from irm.approximations import Approximation, FrankWolfe, QuasiNewton
from irm.prox import Box, Hyperplane, Regularizer, Simplex
from irm.rules import MaxWindow, Monotone
from manifolds._numerics import checks
from manifolds._numerics.layout import TupleLayout

_OF_MINIMIZE = (
    *("constraints", "bounds", "method", "hess"),
    *("feasible", "shortcuts", "theta_restart"),
)
_OF_MANIFOLDS = ("direction", "preconditioner")


def minimize_composite(
    fun: Callable[..., Any],
    x0: Any,
    regularizer: Regularizer | Sequence[Regularizer | None],
    *,
    manifold: Any = None,
    jac: Any = None,
    args: Any = (),
    approximation: Approximation | None = None,
    unit_steps: int | None = None,
    **options: Any,
) -> Result:
    """Minimize f + u, where f is smooth and u is convex with a cheap proximal map.

    Parameters
    ----------
    fun, jac, args
        The smooth part f, as for `minimize`.
    x0 : array_like
        The start. One outside the domain of u is moved into it. On a manifold, None draws one.
    regularizer : irm.prox.Regularizer
        u: a penalty such as ``irm.prox.L1(weight)``, or a set such as ``irm.prox.Box(0, 1)``.
        On a product it may be a tuple, with a regularizer or None for each factor.
    manifold : manifolds.Manifold or a manifold of pymanopt, optional
        With it the run is the method of multipliers, which takes `minimize`'s ``rule``,
        ``direction``, ``preconditioner`` and ``rng``, and neither of the next two arguments.
    approximation : irm.approximations.Approximation, optional
        What gives the search direction. By default the spectral proximal gradient at first, and
        limited-memory BFGS if that is not enough.
    unit_steps : int, optional
        How many full steps may pass before f + u is checked: by default 10, or 0 under
        ``rule=Monotone()``, which is then Patriksson's Rule A′.
    **options
        ``rule``, by default ``MaxWindow(10)`` without a manifold; and `minimize`'s tolerances,
        limits, ``verify``, ``second_order``, ``callback``, ``verbose`` and ``checkpoint``.

    Returns
    -------
    Result
        ``fun`` is f + u. ``optimality`` is ‖x − prox(x − γ∇f, γ)‖ / γ, with γ at most the size
        of x over that of ∇f. In ``history``, ``fun`` is NaN where it was not needed. On a
        manifold, ``x`` is a value of the proximal map within ``ctol`` of the manifold, and
        ``optimality`` is the length of the tangent part of ∇f plus a subgradient of u there.

    Examples
    --------
    >>> import irm
    >>> minimize_composite(lambda x: (x[0] - 3) ** 2 + x[1] ** 2, [0, 1], irm.prox.L1(2)).x.round(9)
    array([2., 0.])
    >>> import manifolds
    >>> slope = lambda x: -5 * x[0] - 4 * x[1] - 0.5 * x[2]
    >>> sphere = manifolds.Sphere(3)
    >>> minimize_composite(slope, [1, 1, 1], irm.prox.L1(1), manifold=sphere).x.round(6)
    array([0.8, 0.6, 0. ])
    """
    for name in {*_OF_MINIMIZE, *_OF_MANIFOLDS * (manifold is None)} & set(options):
        raise ValueError(
            f"minimize_composite takes no {name}: irm.minimize does. A convex set can be the "
            "regularizer, as irm.prox.Box is"
        )
    if manifold is not None:
        for name, value in (("approximation", approximation), ("unit_steps", unit_steps)):
            if value is not None:
                raise ValueError(f"{name} must be None on a manifold; direction chooses the step")
        objective = UserObjective(fun, jac, checks.extra(args))
        return on_manifold(objective, x0, regularizer, manifold, Options.of(options)).result
    approximation = QuasiNewton() if approximation is None else approximation
    for name, given, kind, module in (
        ("regularizer", regularizer, Regularizer, "prox"),
        ("approximation", approximation, Approximation, "approximations"),
    ):
        if not isinstance(given, kind):
            raise TypeError(
                f"{name} must be an instance of irm.{module}.{kind.__name__}, got {given!r}"
            )
    linear = isinstance(approximation, FrankWolfe)
    rule = options.pop("rule", None) or (Monotone() if linear else MaxWindow())
    settings, monotone = Options.of(options, rule=rule), isinstance(rule, Monotone)
    unit_steps = checks.integer(
        "unit_steps", 10 * (not monotone) if unit_steps is None else unit_steps, 0
    )
    if linear and (unit_steps or not monotone):
        raise ValueError(
            "FrankWolfe is not strongly monotone, so it takes neither unit steps nor a "
            "nonmonotone rule; ProximalGradient takes both"
        )
    site = locate(None, x0).site
    if isinstance(site.layout, TupleLayout):
        raise TypeError("x0 must be one array, got a tuple of arrays")
    if site.x.dtype.kind == "c" and isinstance(regularizer, Box | Simplex | Hyperplane):
        raise TypeError(f"x0 must be real for a {type(regularizer).__name__}, got complex numbers")
    objective = UserObjective(fun, jac, checks.extra(args))
    term = ConvexTerm(regularizer, site.layout)
    if not math.isfinite(term.value(site.x)):
        site = site.at(site.layout.pack(term.prox(site.x, 1.0), "the value of prox"))
    if not math.isfinite(term.value(site.x)):
        raise ValueError("the regularizer's value must be finite at the points that its prox gives")
    problem = composite_problem(objective, settings, GradientMap(term))
    direction = Approximating(term, approximation, unit_steps)
    begin = partial(CostApproximation, problem, settings, direction)
    return solve(begin, problem, direction.name, Start(site), settings).result
