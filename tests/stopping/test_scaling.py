"""Bad scaling may cost a method its success, but never its honesty.

A solver that always failed would be honest too, so each test also has a floor on its successes.
"""

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, nnls, rosen, rosen_der

import irm
from experiments.problems.families import laplacian
from irm import Status

SOLVERS = {
    "default": lambda **problem: irm.minimize(**problem),
    "newton": lambda **problem: irm.minimize(**problem, method="newton"),
    "trust region": lambda **problem: irm.minimize(**problem, method="trust-region"),
    "bounds": lambda **problem: irm.minimize(**problem, bounds=Bounds(0, np.inf)),
    "composite": lambda **problem: irm.minimize_composite(**problem, regularizer=irm.prox.Box(0)),
}


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("units", [[1e6, 1, 1, 1, 1], [1e7, 1, 1, 1, 1], [1e6, 2e6, 3e6, 1e6, 1]])
@pytest.mark.slow_if(lambda units: units[0] > 1e6)
def test_least_squares_with_columns_in_large_units(name, units):
    floors = {"newton": 6, "bounds": 6, "trust region": 5}
    floors |= {"default": 6} if units[1] > 1 else {"composite": 2}
    solved = 0
    for seed in (0, 1, 2, 5, 11, 13):
        rng = np.random.default_rng(seed)
        a, b = rng.normal(size=(20, 5)), rng.normal(size=20)
        x = nnls(a, b)[0] if name in ("bounds", "composite") else np.linalg.lstsq(a, b)[0]
        least, a = np.sum((a @ x - b) ** 2) / 2, a * units
        result = SOLVERS[name](
            fun=lambda x, a=a, b=b: (np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b)),
            x0=np.ones(5),
            jac=True,
            maxiter=100,
        )
        assert not result.success or result.fun == pytest.approx(least, rel=1e-3), seed
        solved += result.success
    assert solved >= floors.get(name, 0)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_steep_variable_hides_no_other(name):
    result = SOLVERS[name](
        fun=lambda x: (1e9 * x[0] + 1) ** 2 + (x[1] - 3) ** 2, x0=[1, 1], maxiter=100
    )
    assert not result.success or result.x[1] == pytest.approx(3, abs=1e-3)
    assert result.success or name != "newton"
    assert not SOLVERS[name](fun=lambda x: 1e10 * x[0] ** 2 - x[1], x0=[1, 0], maxiter=100).success


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("weight", [1e8, 1e10])
@pytest.mark.slow_if(lambda weight: weight > 1e8)
def test_a_penalty_on_many_equations_hides_nothing(name, weight):
    rng = np.random.default_rng(0)
    steep, least = rng.normal(size=(20, 40)), rng.uniform(1, 2, 40)

    def fun(x):
        e = x - least
        return weight * np.sum((steep @ e) ** 2) + e @ e, 2 * (weight * steep.T @ (steep @ e) + e)

    result = SOLVERS[name](fun=fun, x0=rng.uniform(0, 3, 40), jac=True, maxiter=150)
    assert not result.success or result.x == pytest.approx(least, abs=1e-2)
    assert result.success or name not in ("default", "newton")


def blocks(direction):
    return lambda **problem: irm.minimize_blocks(
        **problem, blocks=[(len(problem["x0"]), irm.prox.Simplex())], direction=direction
    )


def composite(**options):
    return lambda **problem: irm.minimize_composite(
        **problem, regularizer=irm.prox.Simplex(), **options
    )


def constrained(**options):
    return lambda **problem: irm.minimize(
        **problem,
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint(np.ones(len(problem["x0"])), 1, 1),
        **options,
    )


ON_A_SIMPLEX = {
    **{name: blocks(name) for name in ("projected-gradient", "frank-wolfe", "gauss-southwell")},
    "composite": composite(),
    "composite frank-wolfe": composite(approximation=irm.approximations.FrankWolfe()),
    "constraints": constrained(),
    "trust region": constrained(method="trust-region"),
}


@pytest.mark.parametrize("name", ON_A_SIMPLEX)
@pytest.mark.parametrize("weight", [1e9, 1e13, 1e14])
@pytest.mark.slow_if(lambda weight: weight > 1e9)
def test_steep_directions_hide_no_flat_one_within_a_set(name, weight):
    rng = np.random.default_rng(3)
    cases = [(np.array([0.2, 0.3, 0.5]), np.eye(3)[:1])]
    cases += [(rng.dirichlet(np.ones(6)), rng.normal(size=(k, 6))) for k in (1, 2, 3)]
    floors, solved = {"constraints": 3, "trust region": 4 if weight == 1e9 else 1}, 0
    for least, steep in cases:
        hessian = weight * steep.T @ steep + np.eye(least.size)

        def fun(x, least=least, steep=steep, hessian=hessian):
            e = x - least
            return weight * np.sum((steep @ e) ** 2) + e @ e, 2 * hessian @ e

        result = ON_A_SIMPLEX[name](fun=fun, x0=np.eye(least.size)[1], jac=True, maxiter=100)
        assert not result.success or result.x == pytest.approx(least, abs=1e-2)
        solved += result.success
    assert solved >= floors.get(name, 0)


@pytest.mark.parametrize("name", SOLVERS | ON_A_SIMPLEX)
def test_every_method_succeeds_where_the_scaling_is_mild(name):
    least, weights = np.array([0.2, 0.3, 0.5]), np.array([10, 1, 1])
    result = (SOLVERS | ON_A_SIMPLEX)[name](
        fun=lambda x: (weights @ (x - least) ** 2, 2 * weights * (x - least)),
        x0=np.eye(3)[1],
        jac=True,
    )
    assert result.success
    assert_allclose(result.x, least, atol=1e-6)


@pytest.mark.parametrize("name", ON_A_SIMPLEX)
@pytest.mark.parametrize("target", [[0.25, 0.25, 0.5], [3.0, 0, 0]])
def test_a_start_on_the_solution_is_one(name, target):
    x0 = np.minimum(target, 1)
    result = ON_A_SIMPLEX[name](fun=lambda x: anp.sum((x - np.array(target)) ** 2), x0=x0)
    assert result.success
    assert_allclose(result.x, x0, atol=1e-12)


def test_rounding_across_a_valley_excuses_no_slope_along_it():
    result = irm.minimize(rosen, [1e4, -1e4], jac=rosen_der, method="newton", maxiter=50)
    assert not result.success or result.fun < 1e-9


@pytest.mark.parametrize("size", [1, 1e-4])
def test_a_start_that_minimizes_the_smooth_part_alone(size):
    target = size * np.array([0.3, -0.7])
    result = irm.minimize_composite(
        lambda x: anp.sum((x - target) ** 2) / 2, target + 1e-16, irm.prox.L1(size / 10)
    )
    assert_allclose(result.x, size * np.array([0.2, -0.6]))


def test_eigenvalues_beside_huge_ones():
    k = laplacian(60).toarray()
    k[0, 0] = k[-1, -1] = 1e12
    for options in ({}, {"preconditioner": np.linalg.inv(k)}):
        result = irm.eigenspace(k, 3, rng=0, maxiter=200, **options)
        assert not result.success or result.eigenvalues[2] == pytest.approx(3.997, abs=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_warm_start_sees_an_eigenvalue_slip_in(seed):
    d = np.linspace(0, 1, 400)
    before = irm.eigenspace(sparse.diags_array(d), 3, rng=seed)
    d[0] = 0.996
    assert irm.eigenspace(sparse.diags_array(d), 3, x0=before, rng=seed).eigenvalues[
        2
    ] == pytest.approx(0.996)


def test_a_checkpoint_with_another_b_is_refused(tmp_path):
    options = {"A": np.diag(np.arange(1.0, 31)), "p": 2, "checkpoint": tmp_path / "run", "rng": 0}
    irm.eigenspace(B=np.eye(30), **options)
    with pytest.raises(ValueError, match="another problem"):
        irm.eigenspace(B=4 * np.eye(30), **options)


@pytest.mark.parametrize("unit", [1e2, 1e4, 1e6])
def test_a_game_with_costs_in_large_units(unit):
    players = [
        irm.Player(1, lambda z, i=i: unit * z[i] * (z[0] + z[1] - 9), lambda z, i=i: z[i] - 2)
        for i in (0, 1)
    ]
    result = irm.nash_equilibrium(players, 0, maxiter=200)
    assert result.success
    assert_allclose(result.x, 2)


def test_a_right_gradient_beside_a_singularity():
    simplex = {
        "bounds": Bounds(1e-10, 1),
        "constraints": [LinearConstraint([1, 1, 1], 1, 1), LinearConstraint(np.empty((0, 3)))],
    }
    result = irm.minimize(lambda x: -anp.sum(anp.log(x)), [1, 0, 0], **simplex)
    assert result.status is Status.CONVERGED
    assert_allclose(result.x, 1 / 3, rtol=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("size", [1e-9, 1e-12, 1e-18])
@pytest.mark.parametrize("start", [(3.0, 5.0), (0.0, 0.0)])
@pytest.mark.parametrize(
    "well", [np.square, lambda t: t**2 + t**4, lambda t: np.cosh(t) - 1], ids=["2", "4", "cosh"]
)
@pytest.mark.slow_if(lambda size: size != 1e-12)
def test_a_start_in_tiny_units_is_no_solution(solver, size, start, well):
    with np.errstate(over="ignore", invalid="ignore"):
        result = SOLVERS[solver](
            fun=lambda x: np.sum(well(x / size - [1, 2])), x0=size * np.array(start), maxiter=200
        )
    assert not result.success or result.fun < 1e-6
    assert result.success or solver != "default" or size < 1e-12


@pytest.mark.parametrize("start", [0.0, 3e-16])
def test_a_solution_within_rounding_of_the_origin(start):
    result = irm.minimize(lambda x: np.sum((np.exp(x) - (1 + 4e-16)) ** 2), [start, 0.0])
    assert result.success and result.nit <= 1


@pytest.mark.parametrize("method", ["inexact-restoration", "trust-region"])
def test_a_corner_at_the_origin_is_no_tiny_problem(method):
    """CUTEst's SNAKE: the iterates near the origin without ever reaching it."""
    lens = {
        "type": "ineq",
        "fun": lambda z: [z[1] - np.sin(z[0]), np.sin(z[0]) + 1e-4 * z[0] - z[1]],
    }
    result = irm.minimize(lambda z: z[0], [1.0, 5.0], constraints=lens, method=method)
    assert result.success and abs(result.x).max() < 1e-8
