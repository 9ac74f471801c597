"""The probe before success: it leaves saddles, spares symmetries, and costs little."""

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import irm
import manifolds as m
from experiments.problems.families import laplacian
from irm import Status
from tests.stopping.test_scaling import SOLVERS

D = np.arange(1.0, 21)
I, J = np.triu_indices(8, 1)  # noqa: E741
SPHERE = NonlinearConstraint(lambda x: x @ x, 1, 1)


def equator(n):
    angles = 2 * np.pi * np.arange(n) / n
    return np.array([np.cos(angles), np.sin(angles), np.zeros(n)])


def rayleigh(x):
    return np.sum(D[: len(x)] * x.T**2)


class Round(m.Manifold):
    def restore(self, x):
        return x * (3 - x @ x) / 2 if x @ x < 2 else x / 2

    def project(self, y, v):
        return v - y * (y @ v) / (y @ y)

    def infeasibility(self, x):
        return abs(x @ x - 1)


SADDLES = {
    "the worst frame": (lambda x: -rayleigh(x), np.eye(20, 3), m.Stiefel(20, 3), -57),
    "a half turn": (
        lambda x: np.sum((x - np.diag([1, -1, -1])) ** 2),
        np.eye(3),
        m.SpecialOrthogonalGroup(3),
        0,
    ),
    "eight charges": (
        lambda x: np.sum(1 / np.linalg.norm(x[:, I] - x[:, J], axis=0)),
        equator(8),
        m.Oblique(3, 8),
        19.675287861,
    ),
    "beside a maximum": (rayleigh, [1e-8, 0, 1], m.Sphere(3), 1),
    "an equation": (rayleigh, [0, 0, 1], m.Implicit(lambda x: x @ x - 1), 1),
    "three methods": (rayleigh, [0, 0, 1], Round(), 1),
    "pymanopt's": (rayleigh, np.eye(5)[:, 3:], pymanopt.manifolds.Grassmann(5, 2), 3),
    "zero factors": (
        lambda x: np.sum((x[0] @ x[1].T - np.diag([3, 2, 1])) ** 2),
        (np.zeros((3, 2)), np.zeros((3, 2))),
        None,
        1,
    ),
}


@pytest.mark.parametrize("name", SADDLES)
@pytest.mark.parametrize(
    "options", [{}, {"gtol": 1e-7}, {"feasible": True}, {"direction": "newton"}], ids=str
)
def test_a_symmetric_start_reaches_the_minimum(name, options):
    fun, x0, manifold, least = SADDLES[name]
    result = irm.minimize(fun, x0, manifold=manifold, **options)
    assert result.success and result.fun == pytest.approx(least, abs=1e-8)
    assert result.min_curvature > -1e-6 and "no negative curvature" in result.message
    assert np.all(result.history.merit[1:] <= result.history.reference[1:] + 1e-12)


@pytest.mark.parametrize("name", list(SADDLES)[:4])
def test_differences_find_the_way_too_and_second_order_false_stays(name):
    fun, x0, manifold, least = SADDLES[name]
    assert irm.minimize(fun, x0, manifold=manifold, jac="3-point").fun == pytest.approx(
        least, abs=1e-8
    )
    plain = irm.minimize(fun, x0, manifold=manifold, second_order=False)
    assert plain.success and plain.fun == pytest.approx(fun(np.array(x0)))
    assert np.isnan(plain.min_curvature) and "not checked" in plain.message


def test_gtol_alone_probes_only_a_start():
    given = {"x0": [0, 0.6, 0.8], "manifold": m.Sphere(3), "gtol": 1e-8}
    assert irm.minimize(rayleigh, **given).fun == pytest.approx(2)
    assert irm.minimize(rayleigh, **given, second_order=True).fun == pytest.approx(1)
    assert irm.minimize(rayleigh, **given | {"gtol": None}).fun == pytest.approx(1)


@pytest.mark.parametrize("name", [*SOLVERS, "blocks"])
@pytest.mark.parametrize("x0", [[0, 0], [0, 3]])
def test_every_method_leaves_a_saddle(name, x0):
    def blocks(**problem):
        return irm.minimize_blocks(**problem, blocks=[(1, irm.prox.Box(0, 5))] * 2)

    result = SOLVERS.get(name, blocks)(fun=lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, x0=x0)
    assert result.success
    assert_allclose(np.abs(result.x), [1, 0], atol=1e-6)


@pytest.mark.parametrize("method", ["inexact-restoration", "trust-region"])
def test_saddles_along_active_constraints(method):
    # Hock and Schittkowski's problem 33 stops at (0, 0, 2), where a bound is touched with no force.
    cones = NonlinearConstraint(lambda x: np.array([2 * x[2] ** 2 - x @ x, x @ x - 4]), 0, np.inf)
    result = irm.minimize(
        lambda x: (x[0] - 1) * (x[0] - 2) * (x[0] - 3) + x[2],
        [0, 0, 3],
        constraints=cones,
        bounds=Bounds(0, [np.inf, np.inf, 5]),
        method=method,
    )
    assert result.success and result.fun == pytest.approx(np.sqrt(2) - 6)
    assert irm.minimize(
        rayleigh, [0, 0, 1], constraints=SPHERE, method=method
    ).fun == pytest.approx(1)


def test_negative_curvature_across_an_active_constraint_is_no_saddle():
    result = irm.minimize(
        rayleigh,
        np.eye(5)[4],
        manifold=m.Sphere(5),
        constraints=LinearConstraint(np.eye(5)[:2], 0, 0),
        second_order=True,
    )
    assert (result.fun, result.min_curvature) == pytest.approx((3, 2), rel=1e-4)


def test_nonnegative_factors_from_zero_stay_within_their_bounds():
    target, seen = np.outer([1, 2, 3], [2, 1]), []

    def fun(x):
        seen.append(x)
        error = np.outer(x[:3], x[3:]) - target
        return np.sum(error**2) / 2, np.append(error @ x[3:], x[:3] @ error)

    for solver in (SOLVERS["bounds"], SOLVERS["composite"]):
        result = solver(fun=fun, x0=np.zeros(5), jac=True)
        assert result.success and result.fun < 1e-12
    assert np.min(seen) >= 0


def test_the_curvature_of_a_convex_term_counts():
    result = irm.minimize_composite(
        lambda x: -rayleigh(x), [1, 0, 0], irm.prox.Ball(), second_order=True
    )
    assert result.fun == pytest.approx(-3)
    assert result.min_curvature == pytest.approx(2, rel=0.02)


def test_points_on_the_equator_become_the_icosahedron():
    result = irm.pack_spheres(12, x0=equator(12).T)
    assert result.success and result.min_angle == pytest.approx(np.degrees(np.arctan(2)))


def string(n=200):
    """A double well on a string, from an odd start: the kink that it leads to is a saddle."""
    stiffness = laplacian(n) * (n / 12) ** 2
    return {
        "fun": lambda x: x @ (stiffness @ x) / 2 + np.sum((x * x - 1) ** 2) / 4,
        "jac": lambda x: stiffness @ x + x**3 - x,
        "x0": np.sin(2 * np.pi * np.arange(1, n + 1) / (n + 1)),
    }, stiffness.toarray()


def test_a_thorough_probe_finds_a_faint_saddle_and_the_least_eigenvalue():
    problem, stiffness = string()
    result = irm.minimize(**problem, second_order=True)
    assert result.success and np.ptp(np.sign(result.x)) == 0
    least = np.linalg.eigvalsh(stiffness + np.diag(3 * result.x**2 - 1))[0]
    assert result.min_curvature == pytest.approx(least, rel=1e-5)
    assert "is positive" in result.message


@pytest.mark.parametrize("preconditioner", [None, np.diag(1 / D)])
def test_the_least_curvature_is_the_gap(preconditioner):
    given = {"manifold": m.Grassmann(20, 4), "rng": 0, "preconditioner": preconditioner}
    assert irm.minimize(rayleigh, **given, second_order=True).min_curvature == pytest.approx(2)
    assert irm.minimize(rayleigh, **given).min_curvature >= 2 - 1e-6


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("second_order", [None, True])
def test_a_symmetry_is_no_saddle(seed, second_order):
    weights = np.append([0, 0, 0], np.random.default_rng(seed).uniform(1, 2, 9))[:, None]
    given = {"manifold": m.Stiefel(12, 3), "jac": True, "rng": seed}
    runs = [
        irm.minimize(
            lambda x: (np.sum(weights * x * x), 2 * weights * x), **given, second_order=asked
        )
        for asked in (False, second_order)
    ]
    assert runs[1].success and runs[1].nit == runs[0].nit
    assert runs[1].min_curvature > -1e-6 and (runs[1].min_curvature < 1e-6 or not second_order)


@pytest.mark.parametrize("jac", [None, "3-point"])
@pytest.mark.parametrize("fun", [lambda x: 3.0, lambda x: np.sum(x * x)])
def test_a_constant_is_solved_at_once(fun, jac):
    result = irm.minimize(fun, manifold=m.Stiefel(5, 2), jac=jac, rng=0)
    assert result.success and result.nit == 0


@pytest.mark.parametrize("level", [1e-12, 1e-9])
@pytest.mark.parametrize("seed", range(5))
def test_noise_causes_no_endless_escape(level, seed):
    rng = np.random.default_rng(seed)

    def noisy(x):
        return rayleigh(x) + level * rng.normal(), 2 * D * x + 100 * level * rng.normal(size=20)

    result = irm.minimize(noisy, manifold=m.Sphere(20), jac=True, tol=1e-5, rng=seed)
    assert result.success and result.nit < 100 and result.fun == pytest.approx(1)


def test_a_kink_is_no_saddle():
    result = irm.minimize(lambda x: np.sum(np.abs(x) - x * x / 2 + x**4), np.zeros(5))
    assert result.success and result.fun == 0


def test_a_saddle_of_an_unbounded_function():
    assert irm.minimize(lambda x: x[0] ** 2 - x[1] ** 2, [1, 0]).status is Status.UNBOUNDED


@pytest.mark.parametrize("decades", [0.3, 2, 4])
@pytest.mark.parametrize("shift", [0, 1])
def test_the_probe_costs_ten_gradients_or_a_fifth_of_the_run(decades, shift):
    scales = np.logspace(0, decades, 300) - shift
    given = {"jac": lambda x: 2 * scales * x, "manifold": m.Sphere(300), "rng": 0}
    plain, probed = (
        irm.minimize(lambda x: x @ (scales * x), **given, second_order=asked)
        for asked in (False, None)
    )
    assert probed.success and probed.nfev == plain.nfev
    assert 0 < probed.njev - plain.njev <= max(10, plain.njev / 5)


def test_a_karcher_mean_takes_few_calls():
    factors = np.random.default_rng(0).standard_normal((8, 5, 10))
    matrices = factors @ factors.mT

    def spread(x):
        whitening = np.linalg.inv(np.linalg.cholesky(x))
        values, axes = np.linalg.eigh(whitening @ matrices @ whitening.T)
        logs = np.sum(axes * np.log(values)[:, None] @ axes.mT, axis=0)
        return np.sum(np.log(values) ** 2), -2 * whitening.T @ logs @ whitening

    manifold = pymanopt.manifolds.SymmetricPositiveDefinite(5)
    result = irm.minimize(spread, np.eye(5), manifold=manifold, jac=True)
    assert result.success and result.nfev <= 25
    logs = np.linalg.slogdet(matrices)[1]
    assert np.linalg.slogdet(result.x)[1] == pytest.approx(logs.mean())


@pytest.mark.parametrize("name", ["eight charges", "zero factors"])
def test_runs_repeat_and_resume_across_a_saddle(name, tmp_path):
    fun, x0, manifold, _ = SADDLES[name]
    unbroken = irm.minimize(fun, x0, manifold=manifold)
    for limit in (0, 1, 2, 9, 10_000):
        resumed = irm.minimize(
            fun, x0, manifold=manifold, maxiter=limit, checkpoint=tmp_path / "run"
        )
    assert_array_equal(resumed.history, unbroken.history)
    assert resumed.min_curvature == unbroken.min_curvature


@pytest.mark.parametrize("bounds", [None, Bounds(-9, 9)])
def test_a_thorough_probe_passes_through_a_dense_spectrum(bounds):
    problem, _ = string(400)
    result = irm.minimize(
        **problem | {"x0": np.zeros(400)}, bounds=bounds, second_order=True, tol=1e-4
    )
    assert result.success and result.x.min() * result.x.max() > 0 and result.min_curvature > 0


@pytest.mark.parametrize("given", [{}, {"jac": "3-point"}, {"bounds": Bounds(-5, 5)}])
def test_a_steep_direction_hides_no_saddle(given):
    result = irm.minimize(lambda x: 1e6 * x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [0, 0], **given)
    assert result.success and result.fun < 1e-12


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_maximum_in_other_units(unit):
    assert irm.minimize(lambda x: np.sum(((x / unit) ** 2 - 1) ** 2), np.zeros(2)).fun < 1e-12


@pytest.mark.parametrize("name", ["bounds", "composite"])
def test_touched_bounds_hide_no_saddle_beside_them(name):
    box = (
        {"bounds": Bounds([0, 0, -9], 9)}
        if name == "bounds"
        else {"regularizer": irm.prox.Box([0, 0, -9], 9)}
    )
    solver = irm.minimize if name == "bounds" else irm.minimize_composite
    result = solver(lambda x: 50 * x[0] * x[1] - x[2] ** 2 + x[2] ** 4, np.zeros(3), **box)
    assert result.success and result.fun == pytest.approx(-0.25)


@pytest.mark.parametrize("x0", [np.eye(20)[0], np.ones(20)])
def test_a_ball_keeps_its_minimum(x0):
    given = {"jac": lambda x: -2 * D * x, "regularizer": irm.prox.Ball()}
    result = irm.minimize_composite(lambda x: -rayleigh(x), x0, **given)
    assert result.success and result.fun == pytest.approx(-20, abs=1e-11)


@pytest.mark.parametrize(
    "manifold",
    [m.Stiefel(20, 3), m.Implicit(lambda x: x.T @ x - np.eye(3), (20, 3))],
    ids=["built in", "implicit"],
)
@pytest.mark.parametrize("seed", range(4))
def test_the_least_curvature_of_a_symmetry_is_zero(manifold, seed):
    given = {"jac": lambda x: 2 * D[:, None] * x, "manifold": manifold, "rng": seed}
    result = irm.minimize(rayleigh, **given, second_order=True)
    assert abs(result.min_curvature) < 1e-3 and "is zero" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_one_flat_direction_among_many_steep_ones(seed):
    rng = np.random.default_rng(seed)
    scales, least = np.append(1, 1e10 * rng.uniform(1, 30, 2999)), rng.normal(size=3000)
    result = irm.minimize(
        lambda x: (scales @ (x - least) ** 2, 2 * scales * (x - least)), np.zeros(3000), jac=True
    )
    assert result.success and result.x[0] == pytest.approx(least[0], abs=1e-2)
