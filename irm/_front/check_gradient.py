"""A comparison of a user's gradient with differences of the objective."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from irm._front.start import locate
from irm._model.iterate import Iterate
from irm._model.measure import ProjectedGradient
from irm._model.objective import UserObjective
from irm._model.problem import Problem
from irm._model.product_check import product_error
from irm._model.products import Products
from irm._options import Options
from manifolds import Report
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array, gaussian, norm
from manifolds._numerics.layout import TupleLayout

_DIRECTIONS = 6
_TOLERANCE, _PRODUCT_TOLERANCE = 1e-6, 1e-4


def check_gradient(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    jac: Any = None,
    hessp: Callable[..., Any] | None = None,
    manifold: Any = None,
    args: Any = (),
    rng: Any = 0,
) -> Report:
    """Compare a gradient with differences of the objective, along random tangents.

    The arguments are those of `minimize`. `fun` is called only on the manifold, around the
    restored `x0`, so the part of the gradient that is normal to the manifold does not matter.
    If the gradient is right, a `hessp` is compared with differences of it.

    Returns
    -------
    manifolds.Report
        It names a wrong sign, a constant factor, a missing conjugate or transpose, and the
        factor of a product that is at fault. Errors below about 1e-6 of the gradient pass, and
        those below 1e-4 of a Hessian product.

    Examples
    --------
    >>> check_gradient(lambda x: x @ x, [1, 2], jac=lambda x: x)
    gradient:
    - it is off by a constant factor: multiply it by 2
    """
    generator = checks.generator(rng)
    objective = UserObjective(fun, jac, checks.extra(args), Products(hessp, checks.extra(args)))
    problem = Problem(objective, Options(feasible=True), ProjectedGradient())
    site, restored = problem.restoration.reduce(locate(manifold, x0, generator).site, patience=100)
    if not restored:
        raise ValueError("x0 cannot be restored to the manifold; try manifolds.check_manifold")
    try:
        y = problem.visit(site)
    except (ValueError, TypeError) as error:
        if not str(error).startswith("the gradient"):
            raise
        return Report("gradient", (str(error),))
    if y is None:
        return Report("gradient", ("it or the objective is not finite at the point",))
    problems = tuple(_problems(problem, y, generator))
    if problems or hessp is None:
        return Report("gradient", problems)
    if (exact := problem.exact_products(y.site)) is None:
        return Report("gradient (on a manifold, hessp cannot be checked without jac)", ())
    return Report("gradient and hessp", tuple(_hessp_problems(problem, y, exact)))


def _hessp_problems(
    problem: Problem[Iterate], y: Iterate, exact: Callable[[Array], Array]
) -> Iterator[str]:
    hessian_of = partial(problem.hessian_by, y)

    def error_with(product: Callable[[Array], Array]) -> float:
        means = problem.means(product)
        return product_error(hessian_of, means, problem.blur(y), _PRODUCT_TOLERANCE)

    try:
        error = error_with(exact)
    except (ValueError, TypeError) as fault:
        if not str(fault).startswith("the value of hessp"):
            raise
        yield str(fault)
        return
    if error == math.inf:
        yield "hessp is not finite at the point"
    elif error:
        slips = {
            "has the wrong sign": lambda v: -exact(v),
            "lacks a factor 2": lambda v: 2 * exact(v),
            "is twice too large": lambda v: exact(v) / 2,
            "is the conjugate of the gradient's derivative": lambda v: exact(v).conj(),
        }
        named = (slip for slip, mended in slips.items() if not error_with(mended))
        yield "hessp " + next(
            named, f"is wrong by {error:.2g} of its size; is it the Euclidean one?"
        )


def _problems(problem: Problem[Iterate], y: Iterate, rng: np.random.Generator) -> Iterator[str]:
    layout = y.site.forms.vectors
    if not isinstance(layout, TupleLayout) or not y.site.metric.is_euclidean:
        draws = [gaussian(rng, layout.like) for _ in range(_DIRECTIONS)]
        yield from _diagnosis(problem, y, draws, y.gradient)
        return
    for i in range(len(layout.parts)):
        draws = [np.zeros(layout.size) for _ in range(_DIRECTIONS)]
        for draw in draws:
            layout.split(draw)[i][...] = gaussian(rng, layout.parts[i].like)
        yield from (f"in factor {i}, {text}" for text in _diagnosis(problem, y, draws, None))


def _diagnosis(
    problem: Problem[Iterate], y: Iterate, draws: list[Array], gradient: Array | None
) -> Iterator[str]:
    site = y.site
    tangents = [
        v / site.metric.norm(v)
        for v in map(site.tangents.project, draws)
        if site.metric.norm(v) > 1e-8
    ]
    if not tangents:
        return
    measured, doubt = np.array([_slope(problem, y, v) for v in tangents]).T
    if not np.isfinite(measured).all():
        yield "it cannot be checked, as the objective is not finite around the point"
        return
    allowed = 10 * norm(doubt) + _TOLERANCE * norm(measured)

    def slopes(tangent: Array) -> Array:
        return np.array([site.metric.inner(tangent, v) for v in tangents])

    claimed = slopes(y.tangent)
    if norm(claimed - measured) <= allowed:
        return
    factor = claimed @ measured / (claimed @ claimed or math.inf)
    variants = {}
    if gradient is not None and gradient.dtype.kind == "c":
        variants["it is the conjugate of ∂f/∂Re x + i ∂f/∂Im x"] = gradient.conj()
    if gradient is not None and gradient.ndim == 2 and gradient.shape[0] == gradient.shape[1]:
        variants["it is transposed"] = np.ascontiguousarray(gradient.T)
    fitting = [
        k
        for k, g in variants.items()
        if norm(slopes(site.metric.gradient(g, site.tangents)) - measured) <= allowed
    ]
    if fitting:
        yield fitting[0]
    elif norm(claimed + measured) <= allowed:
        yield "it has the wrong sign"
    elif norm(factor * claimed - measured) <= allowed < norm(measured):
        yield f"it is off by a constant factor: multiply it by {factor:.5g}"
    else:
        worst = int(np.abs(claimed - measured).argmax())
        error = norm(claimed - measured) / max(norm(measured), norm(claimed))
        yield (
            f"it is wrong by {error:.2g} of its size: along one direction it gives a slope of "
            f"{claimed[worst]:.8g} where differences give {measured[worst]:.8g}"
        )


def _slope(problem: Problem[Iterate], y: Iterate, v: Array) -> tuple[float, float]:
    """The central difference whose neighbours in step length agree best, and its error."""
    steps = y.x_scale * np.logspace(-2, -9, 8)

    def value(step: float) -> float:
        return problem.objective.evaluate(problem.neighbour(y.site, step * v)).f

    slopes = np.array([(value(step) - value(-step)) / (2 * step) for step in steps])
    errors = np.abs(np.diff(slopes)) + problem.noise(y) / steps[1:] / 8
    best = int(np.nan_to_num(errors, nan=np.inf).argmin())
    return slopes[best + 1], errors[best]
