"""Newton's method and the trust-region method."""

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess

import irm
from experiments.papers import line_search
from experiments.problems.hock_schittkowski import EXAMPLES, schittkowski
from experiments.problems.more_garbow_hillstrom import problem
from irm import Status
from irm.rules import MaxWindow, ZhangHager
from manifolds import Sphere
from tests.constraints.test_constraints import HARD, circle, eq, ineq


@pytest.mark.parametrize("row", [(20, 9), (21, 16), (23, 8), (24, 3), (25, 20)])
def test_newton_gives_the_published_counts(row):
    for rule, published in zip(line_search.RULES.values(), line_search.PUBLISHED[row], strict=True):
        if published:
            assert line_search.counts(*row, rule) == published


@pytest.mark.parametrize(
    ("number", "n", "minimum"),
    [
        (5, 2, 0),
        (11, 3, 0),
        (14, 4, 0),
        (16, 4, 85822.2),
        (20, 9, 1.39976e-6),
        (23, 10, 7.08765e-5),
        (24, 10, 2.93660e-4),
        (35, 8, 3.51687e-3),
    ],
)
@pytest.mark.parametrize("method", ["newton", "trust-region"])
def test_published_minima(number, n, minimum, method):
    fun, jac, x0 = problem(number, n)
    result = irm.minimize(fun, x0, jac=jac, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(minimum, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("hess", [None, rosen_hess, lambda x: sparse.csr_matrix(rosen_hess(x))])
@pytest.mark.parametrize("scale", [1, 1e-10, 1e10])
def test_newtons_hessians_and_units(hess, scale):
    result = irm.minimize(
        lambda x, c: c * rosen(x),
        [0, 1.5, 1],
        jac=lambda x, c: c * rosen_der(x),
        hess=hess and (lambda x, c: c * hess(x)),
        args=scale,
        method="newton",
    )
    assert result.success and result.nit < 40
    assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("jac", [None, "3-point"])
def test_newton_leaves_a_saddle(jac):
    result = irm.minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0.01], jac=jac, method="newton"
    )
    assert result.success and result.fun == pytest.approx(0, abs=1e-12)


def assert_optimal(example, **options):
    result = irm.minimize(**example.arguments(), method="trust-region", **options)
    assert result.success, result.message
    assert result.fun == pytest.approx(example.optimum, rel=1e-6, abs=1e-12)
    assert result.constr_violation < 1e-10


SETTINGS = pytest.mark.parametrize(
    "options", [{}, {"shortcuts": False}, {"shortcuts": False, "rule": MaxWindow(0)}]
)


@SETTINGS
@pytest.mark.parametrize("number", EXAMPLES)
@pytest.mark.slow_if(lambda number: number in (27, 100, 113))
def test_trust_region_on_hock_schittkowski(number, options):
    assert_optimal(EXAMPLES[number], **options)


@pytest.mark.parametrize("number", [285, *range(384, 390)])
@pytest.mark.slow_if(lambda number: number > 384)
def test_trust_region_on_schittkowski(number, shared):
    assert_optimal(schittkowski(shared / "reference" / "schittkowski.json")[number])


@pytest.mark.parametrize("name", HARD)
@pytest.mark.slow_if(lambda name: name == "gradient vanishes on the set")
def test_trust_region_on_hard_cases(name):
    fun, x0, constraints, bounds, optimum = HARD[name]
    result = irm.minimize(fun, x0, constraints=constraints, bounds=bounds, method="trust-region")
    if name in ("gradient vanishes on the set", "a single point"):  # no multipliers exist there
        assert result.status is Status.STALLED and result.constr_violation < 1e-8
        return
    assert result.success, result.message
    assert result.fun == pytest.approx(optimum, abs=2e-5 if name == "cusp" else 1e-7)


@SETTINGS
def test_an_infeasible_stationary_point_is_no_solution(options, one_kick):
    constraints = [eq(circle), ineq(lambda x: x[0] - 2)]
    result = irm.minimize(
        anp.sum, [0.3, -1], constraints=constraints, method="trust-region", **options
    )
    assert result.status is Status.INFEASIBLE and "infeasible stationary" in result.message
    assert 0.69 < result.constr_violation < 0.9  # the least largest violation is 0.697


def test_trust_region_limits_and_multipliers():
    limited = irm.minimize(**EXAMPLES[7].arguments(), method="trust-region", maxiter=2)
    assert limited.status is Status.MAX_ITERATIONS and limited.constr_violation < 1e-12
    solved = irm.minimize(**EXAMPLES[43].arguments(), method="trust-region")
    assert_allclose(solved.multipliers[0], [-1, 0, -2], atol=1e-6)


@pytest.mark.parametrize("method", ["newton", "trust-region"])
def test_failures_are_named(method):
    assert irm.minimize(lambda x: -x[0], [1.0], method=method).status is Status.UNBOUNDED
    wrong = irm.minimize(rosen, [0, 0], jac=lambda x: rosen_der(x) + 1, method=method)
    assert wrong.status is Status.BAD_GRADIENT


@pytest.mark.parametrize(
    ("method", "options", "other"),
    [
        ("newton", {"manifold": Sphere(2)}, "inexact-restoration"),
        ("newton", {"bounds": [(0, 1)] * 2}, "inexact-restoration"),
        ("newton", {"direction": "spectral"}, "inexact-restoration"),
        ("trust-region", {"manifold": Sphere(2)}, "inexact-restoration"),
        ("trust-region", {"rule": ZhangHager()}, "inexact-restoration"),
        ("trust-region", {"feasible": True}, "inexact-restoration"),
        ("inexact-restoration", {"hess": rosen_hess}, "newton"),
    ],
)
def test_a_refusal_names_a_method_that_can(method, options, other):
    with pytest.raises(ValueError, match=f"'{method}' cannot take .*'{other}' can"):
        irm.minimize(rosen, [1, 0], method=method, **options)


def test_ready_problems_refuse_other_methods():
    with pytest.raises(ValueError, match="'inexact-restoration' can"):
        irm.eigenspace(np.eye(9), 1, method="newton")
    with pytest.raises(ValueError, match=r"Hessian must be real, of shape \(2, 2\)"):
        irm.minimize(rosen, [0, 0], jac=rosen_der, hess=lambda x: np.eye(3), method="newton")
