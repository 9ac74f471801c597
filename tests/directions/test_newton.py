"""Newton's direction, the choice between it and L-BFGS, and the scales of a product's factors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import irm
import manifolds as m
from experiments.problems import classics
from irm import Status
from tests.run.problems import assert_same_run, valley

SCALES = np.logspace(0, 5, 200)
STIFF = {
    "fun": lambda x: (x @ (SCALES * x), 2 * SCALES * x),
    "jac": True,
    "manifold": m.Sphere(200),
    "rng": 0,
}


def solve(problem, **options):
    given = {"manifold": problem.manifold, "jac": problem.gradient}
    return irm.minimize(problem.cost, problem.x0, **given, **options)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("feasible", [True, False])
def test_convergence_is_superlinear(exact, feasible):
    problem = classics.narrow_gap(100, 3, gap=0.1)
    hessp = problem.hessian if exact else None
    result = solve(problem, hessp=hessp, direction="newton", feasible=feasible, tol=1e-13)
    assert result.success and result.fun == pytest.approx(-(2 + 1.55 + 1.1))
    residuals = result.history.optimality / result.history.optimality[0]
    tail = residuals[(residuals < 1e-2) & (residuals > 1e-12)]
    assert len(tail) >= 3 and np.all(tail[1:] < 1.5 * tail[:-1] ** 1.5)


def test_the_inner_iteration_calls_neither_f_nor_the_restoration(monkeypatch):
    problem, restorations = classics.ring(30), []
    site = type(problem.manifold._locate(problem.x0, "x0"))
    restore = site.restore
    monkeypatch.setattr(site, "restore", lambda self: restorations.append(1) or restore(self))
    result = solve(problem, direction="newton", verify=False)
    assert result.success and result.njev > 4 * result.nit
    assert max(result.nfev, len(restorations)) <= 2 * result.nit + 3


def test_a_preconditioner_shortens_the_inner_iteration():
    plain = irm.minimize(**STIFF, direction="newton")
    helped = irm.minimize(**STIFF, direction="newton", preconditioner=np.diag(1 / SCALES))
    assert (plain.fun, helped.fun) == pytest.approx((1, 1))
    assert helped.njev < plain.njev / 5


def test_a_wrong_model_still_gives_descent():
    result = irm.minimize(
        lambda x: x @ x, [1, 2], hessp=lambda x, v: np.nan * v, direction="newton", verify=False
    )
    assert result.success and result.fun < 1e-15


def test_the_default_is_lbfgs_while_that_does_well():
    problem = classics.network(40)
    assert_same_run(solve(problem), solve(problem, direction="lbfgs"))


def test_the_default_returns_to_lbfgs_in_a_winding_valley():
    calls = {
        direction: irm.minimize(valley, np.tile([-1.2, 1], 100), jac=True, direction=direction).nfev
        for direction in (None, "lbfgs", "newton")
    }
    assert calls[None] < 1.4 * calls["lbfgs"] < calls["newton"]


@pytest.mark.slow
def test_a_weighted_ring_of_a_thousand_rotations():
    problem = classics.ring(1000, heaviest=1000)
    result = solve(problem)
    assert result.success and result.nit < 200

    # The edges share the angle by which the loop fails to close, and each turns by asin(λ / w).
    weights = 1000 ** np.random.default_rng(0).random(1000)
    gap = problem.cost(problem.x0) / weights[-1]  # the chained start leaves all of it on one edge
    angle, force = np.arccos(1 - gap / 4), 0.0
    for _ in range(10):
        force += (angle - np.arcsin(force / weights).sum()) / np.sum(1 / weights)
    turns = Rotation.from_rotvec(np.outer(np.arcsin(force / weights), [1, 0, 0])).as_matrix()
    assert result.fun == pytest.approx(weights @ np.sum((turns - np.eye(3)) ** 2, axis=(1, 2)))


def test_matrix_completion_with_factors_on_different_scales():
    result = solve(classics.completion(1000, 5, 0.05))
    assert result.success and result.fun < 1e-8 and result.njev < 150


@pytest.mark.parametrize("direction", [None, "lbfgs", "newton"])
def test_the_units_of_a_factor_cost_little(direction):
    weights = np.arange(1.0, 31)

    def run(unit):
        def fun(x):
            gradients = 2 * weights * x[0], 2 * unit * weights * x[1]
            return (x[0] @ gradients[0] + x[1] @ gradients[1]) / 2, gradients

        spheres = m.Product(m.Sphere(30), m.Sphere(30))
        return irm.minimize(fun, manifold=spheres, jac=True, direction=direction, rng=0, gtol=1e-6)

    even, uneven = run(1), run(1e5)
    assert_allclose(np.abs(uneven.x), np.eye(30)[[0, 0]], atol=1e-5)
    assert uneven.success and uneven.njev < 3 * even.njev


@pytest.mark.parametrize("direction", [None, "newton"])
@pytest.mark.slow_if(lambda direction: direction is None)
def test_a_checkpoint_resumes_bit_for_bit(direction, tmp_path):
    unbroken = irm.minimize(**STIFF, direction=direction)
    assert unbroken.njev > 3 * unbroken.nit
    for limit in (*range(3, unbroken.nit, 7), 10_000):
        resumed = irm.minimize(
            **STIFF, direction=direction, maxiter=limit, checkpoint=tmp_path / "a"
        )
    assert_same_run(resumed, unbroken)


def test_a_slow_run_at_its_limit_is_told_of_preconditioners():
    slow = irm.minimize(**STIFF, maxiter=40)
    assert slow.status is Status.MAX_ITERATIONS and "A preconditioner would help" in slow.message
    others = (
        irm.minimize(**STIFF, maxiter=3),
        irm.minimize(**STIFF, maxiter=40, preconditioner=np.eye(200)),
        irm.minimize(**STIFF, maxiter=20, bounds=[(-1, 1)] * 200),
        solve(classics.network(100), maxiter=22, tol=1e-13),
    )
    for result in others:
        assert result.status is Status.MAX_ITERATIONS and "precondition" not in result.message


def test_a_noisy_gradient_stays_with_lbfgs():
    def run(direction):
        rng, scales = np.random.default_rng(0), np.logspace(0, 4, 200)
        given = {"jac": lambda x: scales * x + 1e-7 * rng.normal(size=200), "gtol": 1e-3}
        return irm.minimize(lambda x: scales @ x**2 / 2, np.ones(200), **given, direction=direction)

    assert run(None).njev < 1.2 * run("lbfgs").njev
