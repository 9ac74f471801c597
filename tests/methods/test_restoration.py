"""The inexact restoration method, through `irm.minimize`."""

import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import irm
from experiments.problems import families
from irm import Status
from irm.rules import Monotone, ZhangHager
from manifolds import Grassmann, Projectors, Sphere, Stiefel

EIGEN = families.eigenvalue(120, 5)
DENSITY = families.density(100, 10, alpha=1.0)
PROCRUSTES = families.procrustes(60, 5)
FAMILIES = pytest.mark.parametrize("instance", [EIGEN, DENSITY, PROCRUSTES], ids=lambda i: i.name)
A = -EIGEN.gradient(np.eye(120)) / 2
OPTIMA = {
    EIGEN.name: -np.linalg.eigvalsh(A)[-5:].sum(),
    DENSITY.name: 35.708570776727,
    PROCRUSTES.name: 0.0,
}


def solve(instance, **options):
    options = {"manifold": Stiefel(*instance.x0.shape), "x0": instance.x0} | options
    return irm.minimize(instance.both, jac=True, **options)


def assert_solved(instance, result):
    assert result.success, result.message
    assert result.fun == pytest.approx(OPTIMA[instance.name], rel=1e-11, abs=1e-11)
    assert_allclose(result.x.T @ result.x, np.eye(result.x.shape[1]), atol=1e-13)
    assert result.optimality == pytest.approx(instance.residual(result.x), rel=1e-2, abs=1e-11)


@FAMILIES
@pytest.mark.parametrize("direction", ["lbfgs", "spectral"])
@pytest.mark.parametrize("feasible", [False, True])
def test_residual_of_1e_12(instance, direction, feasible):
    result = solve(instance, direction=direction, feasible=feasible, tol=1e-12)
    assert_solved(instance, result)
    assert instance.residual(result.x) <= 1.01e-12 * instance.residual(instance.x0)
    assert result.nfev < 2000


@FAMILIES
@pytest.mark.parametrize(
    "options",
    [
        {"rule": Monotone()},
        {"rule": ZhangHager(0)},
        {"rule": ZhangHager(0.85), "theta_restart": True, "shortcuts": False},
    ],
    ids=str,
)
def test_rules_and_restart(instance, options):
    assert_solved(instance, solve(instance, **options))


@FAMILIES
@pytest.mark.parametrize("restoration", ["svd", "newton-schulz"])
def test_other_restorations(instance, restoration):
    manifold = Stiefel(*instance.x0.shape, restoration=restoration)
    assert_solved(instance, solve(instance, manifold=manifold))


@pytest.mark.parametrize("restoration", ["eigh", "purification"])
def test_projectors(restoration):
    a, manifold = A[:30, :30], Projectors(30, 4, restoration=restoration)
    result = irm.minimize(lambda x: anp.sum(a * x), manifold=manifold, rng=0)
    vectors = np.linalg.eigh(a)[1][:, :4]
    assert result.success
    assert_allclose(result.x, vectors @ vectors.T, atol=1e-6)


@FAMILIES
@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e6), (1, -1e6)])
def test_units_of_f_do_not_matter(instance, factor, shift):
    plain = solve(instance)
    result = irm.minimize(
        lambda x: factor * instance.cost(x) + shift,
        instance.x0,
        manifold=Stiefel(*instance.x0.shape),
        jac=lambda x: factor * instance.gradient(x),
    )
    assert result.success
    assert result.nfev <= 2 * plain.nfev
    assert_allclose(result.x @ result.x.T, plain.x @ plain.x.T, atol=1e-5)


@FAMILIES
def test_start_at_the_answer_succeeds_at_once(instance):
    result = solve(instance, x0=solve(instance).x)
    assert_solved(instance, result)
    assert result.nit == 0
    assert result.nfev <= 3 + 10  # the start, two checks of its gradient, and the probe


@pytest.mark.parametrize("steepness", [1e8, 1e10, 1e12])
def test_a_flat_direction_behind_a_steep_one_is_not_overlooked(steepness):
    result = irm.minimize(lambda x: steepness * x[0] ** 2 + x[1] ** 2, [1 / steepness, 1.0])
    assert result.success
    assert abs(result.x[1]) < 1e-6


@pytest.mark.parametrize("x0", [[-1.2, 1], [100, -100], [-500, 700], [-50] * 30])
def test_rosenbrock_from_afar(x0):
    result = irm.minimize(rosen, x0, jac=rosen_der)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


def test_history_follows_the_recurrences_of_the_paper():
    eta = 0.85
    result = solve(EIGEN, rule=ZhangHager(eta), direction="spectral", shortcuts=False, maxiter=40)
    rows = result.history
    assert len(rows) == 41
    assert rows.infeasibility[1:].min() > 0  # the iterates are in the tangent set
    assert (np.log2(rows.theta) % 1 == 0).all()
    assert (np.diff(rows.theta) <= 0).all()
    assert (np.log2(rows.step[1:]) % 1 == 0).all()
    assert (rows.merit <= rows.reference).all()  # (14)
    q, checked = 1.0, 0
    for now, following in itertools.pairwise(rows[1:]):
        q, weight = eta * q + 1, eta * q  # (15)
        if following.theta == now.theta:
            average = (weight * now.reference + now.merit) / q  # (16)
            assert following.reference == pytest.approx(average, rel=1e-12)
            checked += 1
    assert checked > 30


def test_only_the_nonmonotone_rule_lets_the_merit_rise():
    def rises(rule):
        rows = solve(EIGEN, rule=rule, direction="spectral", feasible=True).history
        return np.diff(rows.fun).max()

    assert rises(Monotone()) < 1e-9 < 1e-3 < rises(ZhangHager())


def test_theta_rises_only_by_the_restart():
    options = {"rule": ZhangHager(0), "direction": "spectral", "shortcuts": False}
    assert (np.diff(solve(EIGEN, **options).history.theta) <= 0).all()
    thetas = solve(EIGEN, theta_restart=True, **options).history.theta
    rises = np.flatnonzero(np.diff(thetas) > 0)
    assert rises.size
    assert (rises % 10 == 0).all()


@pytest.mark.parametrize("feasible", [False, True])
def test_where_and_how_often_fun_is_called(feasible):
    points = []

    def fun(x):
        points.append(x.copy())
        return EIGEN.both(x)

    manifold = Stiefel(120, 5)
    result = irm.minimize(fun, 3 * EIGEN.x0, manifold=manifold, jac=True, feasible=feasible)
    assert result.nfev == len(points) == len({x.tobytes() for x in points})
    assert (max(map(manifold.infeasibility, points)) < 1e-12) == feasible
    assert result.nfev <= 1.1 * result.nit + 3 + 10  # with the probe


@pytest.mark.parametrize("direction", ["lbfgs", "spectral"])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_preconditioner_saves_iterations(direction, as_matrix):
    laplacian = families.laplacian(200).toarray()
    inverse = np.linalg.inv(laplacian)
    plain, fast = (
        irm.minimize(
            lambda x: np.vdot(x, laplacian @ x),
            jac=lambda x: 2 * laplacian @ x,
            manifold=Grassmann(200, 3),
            direction=direction,
            preconditioner=preconditioner,
            rng=0,
        )
        for preconditioner in (None, inverse if as_matrix else lambda x, v: inverse @ v)
    )
    assert fast.success
    assert fast.fun == pytest.approx(np.linalg.eigvalsh(laplacian)[:3].sum(), rel=1e-8)
    assert fast.nit < plain.nit / 4


def test_an_ascent_preconditioner_is_overruled_by_condition_26():
    assert_solved(PROCRUSTES, solve(PROCRUSTES, preconditioner=lambda x, v: -v))


@pytest.mark.parametrize(
    ("options", "status", "nit"),
    [
        ({"maxiter": 3}, Status.MAX_ITERATIONS, 3),
        ({"maxiter": 0}, Status.MAX_ITERATIONS, 0),
        ({"max_time": 0}, Status.MAX_TIME, 0),
        ({"callback": lambda now: now.nit == 2}, Status.CALLBACK, 2),
        ({"callback": lambda now: next(iter(()))}, Status.CALLBACK, 1),
    ],
)
def test_limits_return_a_feasible_point(options, status, nit):
    manifold = Stiefel(120, 5, restoration="newton-schulz")
    result = solve(EIGEN, manifold=manifold, x0=EIGEN.x0 + 0.01, **options)
    assert (result.status, result.success, result.nit) == (status, False, nit)
    assert manifold.infeasibility(result.x) < 1e-12
    assert result.fun == pytest.approx(EIGEN.cost(result.x), rel=1e-14)


def test_gtol_is_absolute_and_an_unreachable_one_fails():
    loose = solve(EIGEN, gtol=1e-2)
    assert loose.success
    assert 1e-5 < EIGEN.residual(loose.x) <= 1e-2
    tight = solve(EIGEN, gtol=1e-30)
    assert tight.status is Status.STALLED
    assert "rounding" in tight.message


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_trial_shortens_the_step(bad):
    outside = []

    def fun(x):
        outside.append(x.min() <= 0)
        return bad if outside[-1] else np.sum(1000 * x - np.log(x))

    result = irm.minimize(fun, [5.0, 0.1], jac=lambda x: 1000 - 1 / x)
    assert result.success
    assert any(outside)
    assert_allclose(result.x, 1e-3, rtol=1e-6)


@pytest.mark.parametrize(
    "spoil",
    [lambda g: -g, lambda g: g / 2, lambda g: g + 30, lambda g: g[::-1], np.zeros_like],
)
def test_wrong_gradient_fails_and_says_so(spoil):
    result = irm.minimize(
        EIGEN.cost, EIGEN.x0, manifold=Stiefel(120, 5), jac=lambda x: spoil(EIGEN.gradient(x))
    )
    assert not result.success
    assert "check the gradient" in result.message.lower()


def test_unbounded_problem_ends():
    assert irm.minimize(lambda x: x[0] + x[1] ** 2, [0.0, 1.0]).status is Status.UNBOUNDED


def test_seed_fixes_the_run_and_the_library_is_silent(capsys):
    runs = [irm.minimize(lambda x: x @ A @ x, manifold=Sphere(120), rng=4, maxiter=9) for _ in "ab"]
    assert np.array_equal(runs[0].x, runs[1].x)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("instance", [EIGEN, DENSITY], ids=lambda i: i.name)
def test_extrapolated_values_are_exact_to_rounding(instance):
    seen = []
    result = solve(instance, callback=seen.append, second_order=False)
    assert result.success and result.nfev < 1.15 * result.nit + 3
    assert_allclose([now.fun for now in seen], [instance.cost(now.x) for now in seen], rtol=2e-14)
    assert result.fun == instance.both(result.x)[0]
    assert result.optimality == pytest.approx(instance.residual(result.x), rel=1e-6)
