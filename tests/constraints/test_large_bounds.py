"""Bounds at sizes where they go by clipping, or by the method of multipliers."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

import irm
import manifolds as m
from experiments.problems import nonsmooth
from irm import Status

NONNEGATIVE = Bounds(0, np.inf)
RNG = np.random.default_rng(0)


def guarded(cost, bounds):
    def call(x):
        assert np.all((bounds.lb <= x) & (x <= bounds.ub))
        return cost(x)

    return call


def solve(cost, bounds=NONNEGATIVE, **options):
    result = irm.minimize(guarded(cost, bounds), bounds=bounds, **{"jac": True, "rng": 0} | options)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("direction", [None, "newton", "spectral"])
@pytest.mark.parametrize("problem", [*nonsmooth.boxes(400)], ids=lambda problem: problem[0])
def test_boxes_beside_lbfgsb(problem, direction):
    _, cost, x0, bounds = problem
    result = solve(cost, bounds, x0=x0, direction=direction)
    limits = {"ftol": 1e-15, "gtol": 1e-10}
    theirs = scipy.optimize.minimize(cost, result.x, jac=True, bounds=bounds, options=limits)
    assert result.fun == pytest.approx(theirs.fun, rel=1e-9)
    gradient, (multipliers,) = cost(result.x)[1], result.multipliers
    assert_allclose(gradient + multipliers, 0, atol=1e-4)
    assert np.all((result.x == bounds.ub)[multipliers > 0])
    assert np.all((result.x == bounds.lb)[multipliers < 0])


def test_a_linear_cost_a_steep_bound_and_fixed_entries():
    c = RNG.standard_normal(300) * np.logspace(-3, 3, 300)
    corner = solve(lambda x: (c @ x, c), Bounds(-1, 2), x0=np.zeros(300), gtol=1e-9)
    assert_array_equal(corner.x, np.where(c > 0, -1, 2))
    lower, upper, steep = (
        np.r_[0, 7, np.full(298, -9)],
        np.r_[1, 7, np.full(298, 9)],
        np.eye(300)[0],
    )

    def cost(x):
        return 1e10 * x[0] + np.sum((x[1:] - 1) ** 4), 1e10 * steep + 4 * (x - 1) ** 3 * (1 - steep)

    assert_allclose(solve(cost, Bounds(lower, upper), x0=np.zeros(300)).x[2:], 1, atol=0.01)


@pytest.mark.parametrize("jac", [True, None, "3-point"])
def test_a_saddle_on_the_bounds(jac):
    signs = np.r_[-1, np.ones(204)]

    def cost(x):
        value = np.sum(signs * x * x)
        return (value, 2 * signs * x) if jac is True else value

    bounds, given = Bounds(0, 1), {"x0": np.zeros(205), "jac": jac}
    result = irm.minimize(cost if jac is None else guarded(cost, bounds), bounds=bounds, **given)
    assert result.success and result.fun == pytest.approx(-1)


def test_hessp_and_a_preconditioner_apply_in_a_box():
    weights, centre = np.logspace(0, 6, 500), RNG.standard_normal(500)

    def cost(x):
        return weights @ (x - centre) ** 2 / 2, weights * (x - centre)

    for given in (
        {"hessp": lambda x, v: weights * v},
        {"preconditioner": lambda x, v: v / weights},
    ):
        result = solve(cost, x0=np.ones(500), **given)
        assert_allclose(result.x, np.maximum(centre, 0), atol=1e-4)
        assert result.nfev < 300


@pytest.mark.parametrize(("n", "p"), [(70, 14), (50, 5), (2000, 10)])
@pytest.mark.parametrize("seed", range(3))
def test_planted_nonnegative_frames(n, p, seed):
    cost, answer = nonsmooth.planted(n, p, seed)
    result = solve(cost, manifold=m.Stiefel(n, p), rng=seed)
    assert_allclose(result.x, answer, atol=1e-7)
    assert_array_equal(result.x > 0, answer > 0)
    assert result.fun == cost(result.x)[0] and result.constr_violation <= 1e-8


def test_nonnegative_principal_components():
    cost, stiefel = nonsmooth.variance(100, 1000), m.Stiefel(1000, 10)
    result = solve(cost, manifold=stiefel)
    (multipliers,), gradient = result.multipliers, cost(result.x)[1]
    assert result.fun < -6400 and multipliers.max() <= 0 and not multipliers[result.x > 0].any()
    residual = stiefel.project(stiefel.restore(result.x), gradient + multipliers)
    assert np.linalg.norm(residual) == pytest.approx(result.optimality, rel=1e-3)
    assert result.optimality < 1e-7 * np.linalg.norm(gradient)


def test_the_nearest_doubly_stochastic_matrix():
    cost, sums = nonsmooth.weighted_distance(80)
    result = solve(cost, x0=np.eye(80), constraints=LinearConstraint(sums, 1, 1))
    rows, bounds = result.multipliers
    assert_allclose(sums @ result.x.ravel(), 1, atol=1e-8)
    # The problem is convex, so these conditions prove the answer.
    assert_allclose(cost(result.x)[1].ravel() + rows @ sums + bounds.ravel(), 0, atol=1e-6)
    assert bounds.max() <= 0 and not bounds[result.x > 0].any()


@pytest.mark.parametrize(
    "options",
    [
        {"manifold": m.Sphere(3), "bounds": Bounds(-0.1, 0.1)},
        {"manifold": m.Sphere(20_000), "bounds": Bounds(-0.001, 0.001)},
        {"x0": np.ones(6000), "constraints": LinearConstraint(np.ones((2, 6000)), -1, -1)},
        {"x0": np.ones(6000), "constraints": LinearConstraint(np.ones((2, 6000)), [1, 2], [1, 2])},
    ],
)
def test_an_empty_set_is_reported(options):
    options = {"bounds": NONNEGATIVE, "rng": 0} | options
    bounds, cost = options["bounds"], lambda x: (x.sum(), np.ones_like(x))
    result = irm.minimize(guarded(cost, bounds), jac=True, **options)
    assert result.status is Status.INFEASIBLE and result.constr_violation > 0.1
    assert np.all((bounds.lb <= result.x) & (result.x <= bounds.ub))


@pytest.mark.parametrize(
    ("manifold", "bounds", "options"),
    [
        (m.Sphere(1000), NONNEGATIVE, {}),
        (m.Oblique(50, 5), NONNEGATIVE, {}),
        (m.Stiefel(100, 3), Bounds(-0.2, 0.2), {}),
        (m.Sphere(12_000), NONNEGATIVE, {"feasible": True}),
    ],
    ids=repr,
)
def test_f_sees_only_feasible_points_where_the_programs_stay(manifold, bounds, options):
    variance = nonsmooth.variance(5, manifold.shape[0])

    def cost(x):
        assert manifold.infeasibility(x) < 1e-12
        return variance(x)

    given = {"manifold": manifold, "bounds": bounds, "maxiter": 5, "rng": 0} | options
    assert irm.minimize(guarded(cost, bounds), jac=True, **given).nit == 5


def test_scipy_gets_the_gradient_of_f():
    cost, sums = nonsmooth.weighted_distance(80)

    def flat(x):
        value, gradient = cost(x.reshape(80, 80))
        return value, gradient.ravel()

    given = {"bounds": NONNEGATIVE, "constraints": LinearConstraint(sums, 1, 1), "jac": True}
    result = scipy.optimize.minimize(flat, np.zeros(6400), method=irm.scipy_method, **given)
    assert result.success
    assert_array_equal(result.jac, flat(result.x)[1])


def test_autograd_serves_a_start_outside_the_bounds():
    d = RNG.standard_normal((8, 300))
    result = irm.minimize(
        lambda x: -np.sum((d @ x) ** 2), manifold=m.Stiefel(300, 4), bounds=NONNEGATIVE, rng=0
    )
    assert result.success and "differences" not in result.message


@pytest.mark.parametrize("curvature", [0, 1])
def test_linear_costs_and_distances_stay_with_the_programs(curvature):
    c, sums = RNG.random((72, 72)), nonsmooth.weighted_distance(72)[1]

    def cost(x):
        assert_allclose(sums @ x.ravel(), 1, atol=1e-12)
        return np.vdot(c + curvature * x / 2, x), c + curvature * x

    result = solve(cost, x0=np.zeros((72, 72)), constraints=LinearConstraint(sums, 1, 1))
    assert result.nit < 20
    if not curvature:
        assert result.fun == pytest.approx(c[scipy.optimize.linear_sum_assignment(c)].sum())


@pytest.mark.parametrize("x0", [-np.eye(70, 14), np.eye(70, 14), np.zeros((70, 14))])
@pytest.mark.slow_if(lambda x0: x0.min() < 0)
def test_starts_at_which_the_violation_is_stationary(x0):
    result = solve(nonsmooth.variance(5, 70), x0=x0, manifold=m.Stiefel(70, 14))
    assert result.constr_violation <= 1e-8 and result.fun < 0
