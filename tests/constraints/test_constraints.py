"""General constraints and bounds, with and without a manifold."""

import functools

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import irm
import manifolds as m
from experiments.problems.hock_schittkowski import EXAMPLES, schittkowski
from irm import Status

INF = np.inf


def eq(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def ineq(fun, **more):
    return {"type": "ineq", "fun": fun, **more}


def untraceable(fun):
    return lambda x: fun(np.array(x, dtype=float))


def assert_solves(example):
    arguments = example.arguments()
    result = irm.minimize(**arguments)
    assert result.success, result.message
    assert result.fun == pytest.approx(example.optimum, rel=1e-6, abs=1e-12)
    # The multipliers prove it.
    gradient = autograd.grad(arguments["fun"])(result.x)
    force = result.multipliers[-1] if example.bounds else 0
    for constraint, weights in zip(arguments["constraints"], result.multipliers, strict=False):
        force = force + weights @ autograd.jacobian(constraint["fun"])(result.x)
        values = constraint["fun"](result.x)
        assert values.min() > -1e-10
        assert np.abs(weights * values).max() < 1e-7
        assert constraint["type"] == "eq" or weights.max() <= 0
    assert np.linalg.norm(gradient + force) == pytest.approx(result.optimality, abs=1e-10)
    assert result.optimality < 1e-7 * max(np.linalg.norm(gradient), 1)


@pytest.mark.parametrize("number", EXAMPLES)
def test_hock_schittkowski(number):
    assert_solves(EXAMPLES[number])


@pytest.mark.parametrize("number", [285, *range(384, 390)])
@pytest.mark.slow_if(lambda number: number > 384)
def test_schittkowski(number, shared):
    assert_solves(schittkowski(shared / "reference" / "schittkowski.json")[number])


@functools.cache
def in_plain_units(number):
    return irm.minimize(**EXAMPLES[number].arguments())


@pytest.mark.parametrize("number", EXAMPLES)
@pytest.mark.parametrize(("f_unit", "c_unit"), [(1e-8, 1e5), (1e8, 1e-9)])
@pytest.mark.slow_if(lambda number: number >= 100)
def test_the_units_do_not_matter(number, f_unit, c_unit):
    given = EXAMPLES[number].arguments()
    constraints = [c | {"fun": lambda x, c=c: c_unit * c["fun"](x)} for c in given["constraints"]]
    plain = in_plain_units(number)
    result = irm.minimize(
        **given | {"fun": lambda x: f_unit * given["fun"](x), "constraints": constraints}
    )
    assert result.success, result.message
    assert_allclose(result.x, plain.x, atol=1e-5)
    assert result.nfev <= 2 * plain.nfev


@pytest.mark.parametrize("number", EXAMPLES)
def test_without_any_derivative(number):
    given = EXAMPLES[number].arguments()
    constraints = [c | {"fun": untraceable(c["fun"])} for c in given["constraints"]]
    result = irm.minimize(**given | {"fun": untraceable(given["fun"]), "constraints": constraints})
    assert result.success, result.message
    assert result.fun == pytest.approx(EXAMPLES[number].optimum, rel=1e-6, abs=1e-12)
    assert "constraint is by finite differences" in result.message


def circle(x):
    return x @ x - 1


ROOT = -np.sqrt(2)
HARD = {
    "gradient vanishes at the start": (anp.sum, [0, 0], [eq(circle)], None, ROOT),
    "gradient vanishes on the set": (anp.sum, [2, 1], [eq(lambda x: circle(x) ** 2)], None, ROOT),
    "dependent": (anp.sum, [2, 1], [eq(circle), eq(lambda x: (x @ x) ** 2 - 1)] * 2, None, ROOT),
    "dependent, by differences": (
        anp.sum,
        [2, 1],
        [eq(untraceable(circle)), eq(untraceable(lambda x: np.log(x @ x)))],
        None,
        ROOT,
    ),
    "no interior": (anp.sum, [2, 1], [ineq(circle), ineq(lambda x: -circle(x))], None, ROOT),
    "a single point": (anp.sum, [2, 1], [ineq(lambda x: -x @ x)], None, 0),
    "inconsistent linearization": (
        lambda x: x[0],
        [0.1, 0],
        [eq(lambda x: x[0] ** 2 - 4), ineq(lambda x: 3 - x[0] + x[1])],
        [(0, 3), (0, 0)],
        2,
    ),
    "Wächter and Biegler": (
        lambda x: x[0],
        [-2, 3, 1],
        [eq(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5])],
        [(None, None), (0, None), (0, None)],
        1,
    ),
    "Maratos": (lambda x: 2 * circle(x) - x[0], [0.6, 0.8], [eq(circle)], None, -1),
    "cusp": (
        lambda x: x[0],
        [1, 1],
        [ineq(lambda x: x[0] ** 3 - x[1])],
        [(None, None), (0, None)],
        0,
    ),
    "complementarity": (
        lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2,
        [2, 1],
        [eq(lambda x: x[0] * x[1])],
        Bounds(0, INF),
        1,
    ),
    "degenerate vertex": (
        anp.sum,
        [3, 5],
        LinearConstraint([[1, 0], [0, 1], [1, 1], [2, 1], [1, 3]], 0, INF),
        Bounds(0, 9),
        0,
    ),
    "local minimum of the violation": (
        lambda x: x[0] ** 2,
        [1.5],
        [eq(lambda x: x[0] ** 3 - 3 * x[0] + 18)],
        None,
        9,
    ),
    "variables far apart in scale": (
        lambda x: (x[0] / 1e6 - 3) ** 2 + (x[1] * 1e4 - 2) ** 2,
        [1e6, 1e-4],
        LinearConstraint([1e-6, 1e4], -INF, 3),
        None,
        2,
    ),
    "steep against a bound": (
        lambda x: 1e10 * x[0] + 100 * (x[2] - x[1] ** 2) ** 2 + (x[1] - 1) ** 2,
        [5, -1, 1],
        (),
        [(0, None), (None, None), (None, None)],
        0,
    ),
    "huge constraint": (anp.sum, [0, 0], [ineq(lambda x: -1e12 * circle(x))], None, ROOT),
    "undefined beyond its limit": (
        anp.sum,
        [5, 9],
        [ineq(lambda x: np.log(x).sum() if x.min() > 0 else np.nan, jac=lambda x: 1 / x)],
        None,
        2,
    ),
    "all fixed": (anp.sum, [0, 0], (), [(1, 1), (2, 2)], 3),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.slow_if(lambda name: name == "a single point")
def test_hard_cases(name):
    fun, x0, constraints, bounds, optimum = HARD[name]
    result = irm.minimize(fun, x0, constraints=constraints, bounds=bounds)
    assert result.success, result.message
    assert result.fun == pytest.approx(optimum, abs=2e-5 if name == "cusp" else 1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_linear_programs(seed):
    rng = np.random.default_rng(seed)
    a, c = rng.integers(-3, 4, (30, 12)), rng.standard_normal(12)
    b = a @ np.ones(12) + rng.integers(0, 2, 30)
    result = irm.minimize(
        lambda x: c @ x, np.zeros(12), constraints=LinearConstraint(a, ub=b), bounds=Bounds(-2, 5)
    )
    assert result.success
    assert result.fun == pytest.approx(scipy.optimize.linprog(c, a, b, bounds=(-2, 5)).fun)


WEIGHTS = np.array([3.0, -1, 4, -2])
UNIT = m.Implicit(circle, shape=4)


@pytest.mark.parametrize(
    "options",
    [
        {"manifold": m.Sphere(4), "bounds": Bounds(0, INF)},
        {"manifold": m.Sphere(4), "bounds": [(0, None)] * 4, "feasible": True, "jac": "3-point"},
        {"manifold": m.Sphere(4), "constraints": ineq(lambda x: x)},
        {"manifold": m.Sphere(4), "constraints": [LinearConstraint(np.eye(4), 0), eq(circle)]},
        {"manifold": UNIT, "bounds": Bounds(0, 1)},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1), "bounds": Bounds(0, INF)},
    ],
)
@pytest.mark.parametrize("x0", [[1, 1, 1, 1], [0, 1, 0, 0], [-1, -2, -3, -4], [0, 0, 0, 0]])
def test_the_nonnegative_sphere(options, x0):
    def cost(x):
        assert "bounds" not in options or min(x) >= 0
        return -WEIGHTS @ x

    result = irm.minimize(cost, x0, **options)
    assert result.success, result.message
    assert_allclose(result.x, [0.6, 0, 0.8, 0], atol=1e-7)
    if options.get("manifold") and "bounds" in options:
        assert_allclose(result.multipliers[0], [0, -1, 0, -2], atol=1e-6)


@pytest.mark.parametrize(
    ("options", "nearest"),
    [
        ({"manifold": m.Sphere(3), "constraints": ineq(lambda x: x[0] - 2)}, 1),
        ({"manifold": m.Sphere(3), "bounds": Bounds([2, -INF, -INF])}, 2),
        ({"constraints": eq(circle), "bounds": Bounds([2, -INF, -INF])}, 2),
        ({"constraints": [eq(circle), ineq(lambda x: x[0] - 2)]}, np.roots([2, 0, -1, -2])[0].real),
    ],
)
@pytest.mark.slow_if(lambda nearest: nearest != 1)
def test_infeasible(options, nearest):
    result = irm.minimize(anp.sum, [0.3, -1, 2], **options)
    assert result.status is Status.INFEASIBLE and "infeasible" in result.message
    assert_allclose(result.x, [nearest, 0, 0], atol=1e-2)
    assert np.isfinite(result.fun) and result.constr_violation > 0.5


A = np.random.default_rng(0).standard_normal((60, 60))
A = A + A.T


@pytest.mark.parametrize(
    ("manifold", "n"),
    [
        (m.Stiefel(10, 3), 10),
        (m.Grassmann(10, 3), 10),
        (m.Stiefel(60, 4), 60),
        (m.ComplexStiefel(8, 2), 8),
    ],
    ids=repr,
)
def test_frames_orthogonal_to_a_vector(manifold, n):
    a, u = A[:n, :n], np.ones(n)
    result = irm.minimize(
        lambda x: anp.real(anp.sum(anp.conj(x) * (a @ x))),
        manifold=manifold,
        constraints=eq(lambda x: u @ x),
        rng=0,
    )
    basis = scipy.linalg.null_space([u])
    assert result.success, result.message
    assert result.fun == pytest.approx(np.linalg.eigvalsh(basis.T @ a @ basis)[: manifold.p].sum())


def test_constraints_that_couple_the_factors_of_a_product():
    a = A[:5, :5]
    result = irm.minimize(
        lambda x: 2 * x[0] @ a @ x[0] + x[1] @ a @ x[1],
        manifold=m.Product(m.Sphere(5), m.Sphere(5)),
        constraints=eq(lambda x: x[0] @ x[1], jac=lambda x: (x[1], x[0])),
        bounds=Bounds(-1, 1),
        rng=0,
    )
    assert result.fun == pytest.approx(np.linalg.eigvalsh(a)[:2] @ [2, 1])
    assert [part.shape for part in result.multipliers[1]] == [(5,), (5,)]


@pytest.mark.parametrize("seed", range(3))
def test_nonnegative_orthonormal_columns(seed):
    planted = np.kron(np.eye(3), np.ones((4, 1))) / 2
    x0 = planted + 0.3 * np.random.default_rng(seed).random(planted.shape)
    result = irm.minimize(
        lambda x: anp.sum((x - planted - 0.01) ** 2),
        x0,
        manifold=m.Stiefel(12, 3),
        bounds=Bounds(0, INF),
    )
    assert result.success, result.message
    assert_allclose(result.x, planted, atol=1e-7)


def test_large_nonnegative_least_squares():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((600, 300)), rng.standard_normal(600)
    result = irm.minimize(lambda x: anp.sum((a @ x - b) ** 2), np.ones(300), bounds=Bounds(0, INF))
    assert result.success
    assert_allclose(result.x, scipy.optimize.nnls(a, b)[0], atol=1e-6)


def test_large_sparse_inequalities():
    n = 1500
    data = np.linspace(0, 3, n) + np.random.default_rng(0).standard_normal(n)
    rising = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    result = irm.minimize(
        lambda x: anp.sum((x - data) ** 2), data[::-1], constraints=LinearConstraint(rising, 0)
    )
    assert result.success, result.message
    assert_allclose(result.x, scipy.optimize.isotonic_regression(data).x, atol=1e-7)


@pytest.mark.parametrize("x0", [[0, 0, 1], [-5, 7, 3], [0.5, 1e-9, 1]])
def test_nothing_is_called_outside_the_bounds(x0):
    lower, upper = np.array([0, 0, 1]), np.array([0.5, 1e-7, 1])

    def guarded(fun):
        def call(x):
            x = np.array(x, dtype=float)
            assert np.all((lower <= x) & (x <= upper))
            return fun(x)

        return call

    result = irm.minimize(
        guarded(lambda x: (x[0] - 1) ** 2 - x[1]),
        x0,
        constraints=ineq(guarded(lambda x: 5 - x @ x)),
        bounds=Bounds(lower, upper),
    )
    assert result.success
    assert_allclose(result.x, upper)


def test_a_wrong_jacobian_or_gradient_is_no_success():
    result = irm.minimize(anp.sum, [1, 2], constraints=eq(circle, jac=lambda x: [2 * x[0], x[1]]))
    assert result.status is Status.BAD_GRADIENT and "Jacobian of constraints" in result.message
    result = irm.minimize(anp.sum, [1, 2], constraints=eq(circle), jac=lambda x: [1, 3])
    assert result.status is Status.BAD_GRADIENT


@pytest.mark.parametrize("start", [(1e-12, 1e-17), (1e-17, 1e-22), (1e-22, 1e-12)])
@pytest.mark.parametrize(("omitted", "status"), [(0, Status.CONVERGED), (1, Status.BAD_GRADIENT)])
def test_the_gradient_is_judged_rightly_beside_a_singular_bound(start, omitted, status):
    """The bound cuts each probe short, and the constraint has no Jacobian on it."""
    roots = ineq(
        lambda x: 10 - np.sqrt(x[:2]).sum() - x[2], jac=lambda x: -np.r_[0.5 / np.sqrt(x[:2]), 1]
    )
    with np.errstate(divide="ignore"):
        result = irm.minimize(
            lambda x: x[0] * x[1] + omitted * x[2],
            [*start, 1],
            jac=lambda x: [x[1], x[0], 0],
            constraints=roots,
            bounds=Bounds([0, 0, -5], INF),
            gtol=1e-8,
        )
    assert result.status is status


def test_limits_return_a_feasible_point():
    result = irm.minimize(**EXAMPLES[113].arguments(), maxiter=2)
    assert result.status is Status.MAX_ITERATIONS and result.constr_violation < 1e-12


def test_unbounded():
    result = irm.minimize(lambda x: -x[0], [1, 1], constraints=eq(lambda x: x[0] - x[1]))
    assert result.status is Status.UNBOUNDED


def test_a_tiny_cost_is_still_minimized():
    for options in ({}, {"bounds": Bounds(-5, 5)}, {"constraints": ineq(lambda x: 9 - x @ x)}):
        result = irm.minimize(
            lambda x: 1e-16 * rosen(x), [-1.2, 1], jac=lambda x: 1e-16 * rosen_der(x), **options
        )
        assert result.success
        assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"bounds": [(0, 1)] * 3}, ValueError, r"bounds must fit a point of shape \(2,\)"),
        ({"bounds": (0, 1)}, ValueError, "a .lower, upper. pair for each"),
        ({"bounds": [(0, 1), (2, 1)]}, ValueError, "2.0 and 1.0 at index 1"),
        ({"bounds": [(0, np.nan)] * 2}, ValueError, "lower <= upper"),
        ({"constraints": circle}, TypeError, "constraints must be a LinearConstraint"),
        (
            {"constraints": [eq(circle), {"fun": circle}]},
            ValueError,
            r"constraints\[1\] must have the keys",
        ),
        ({"constraints": {"type": "le", "fun": circle}}, ValueError, "'eq', 'ineq'"),
        ({"constraints": LinearConstraint(np.eye(3))}, ValueError, "must have 2 columns"),
        ({"constraints": LinearConstraint([np.nan, 1])}, ValueError, "must be finite"),
        ({"constraints": NonlinearConstraint(circle, [0, 0], 1)}, ValueError, "one real limit"),
        ({"constraints": eq(circle, jac=lambda x: np.eye(2))}, ValueError, r"shape \(1, 2\)"),
        ({"constraints": eq(lambda x: np.nan)}, ValueError, "finite"),
        (
            {"bounds": Bounds(0, 1), "constraints": eq(circle), "direction": "spectral"},
            ValueError,
            "direction must be None",
        ),
        ({"bounds": Bounds(0, 1), "manifold": m.ComplexSphere(2)}, TypeError, "real points"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        irm.minimize(anp.sum, [1, 2], **options)


def test_huge_multipliers_are_no_sign_of_a_solution():
    """Nonnegative orthonormal columns are a set with no regular point."""
    b = A @ A
    options = {"manifold": m.Stiefel(60, 4), "bounds": Bounds(0, INF), "maxiter": 2, "rng": 0}
    result = irm.minimize(lambda x: (-np.vdot(x, b @ x), -2 * b @ x), jac=True, **options)
    assert not result.success


def test_a_vertex_is_a_solution_at_once():
    both = LinearConstraint([[1, 2], [2, 1]], 2, 2)
    result = irm.minimize(lambda x: x[0], [0, 0], constraints=both, bounds=Bounds(0, INF))
    assert (result.success, result.nit) == (True, 0)


def test_a_minimax_problem_learns_the_curvature_of_inactive_constraints():
    example = EXAMPLES[43]

    def below(x):
        f = example.f(*x[:4])
        return [x[4] - f, *(x[4] - f + 10 * g for g in example.g(*x[:4]))]

    result = irm.minimize(lambda x: x[4], np.zeros(5), constraints=ineq(below))
    assert result.fun == pytest.approx(-44) and result.nfev < 40


def test_restoration_with_variables_of_very_unequal_influence():
    weights = np.logspace(0, 4, 10)
    equation = eq(lambda x: 1 - x[0] + weights[1:] @ (x[1:] - 1) ** 2)
    result = irm.minimize(lambda x: x[0], np.zeros(10), constraints=equation, bounds=Bounds(0, INF))
    assert result.success and result.fun == pytest.approx(1)


def test_a_kink_at_the_start_is_not_a_wrong_jacobian():
    outside = ineq(lambda x: np.hypot(*x) - 1, jac=lambda x: x / (np.hypot(*x) or 1))
    result = irm.minimize(lambda x: (x[0] - 0.1) ** 2 + x[1] ** 2, [0, 0], constraints=outside)
    assert result.success and result.fun == pytest.approx(0.81)
