"""Functions as people write them give the right answer, or say why there is none."""

import math

import numpy as np
import pymanopt.manifolds as theirs
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import irm
import manifolds as m
from irm import Player, Status


def solved(result, differences=False):
    assert result.success, result.message
    assert ("differences" in result.message) == differences, result.message
    return result


A3 = np.array([1 + 2j, 2 - 1j, 0.5j])
K = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])


@pytest.mark.parametrize("x0", [None, [1, 0, 0]])
@pytest.mark.parametrize("wrap", [lambda z: z, np.asarray], ids=["traced", "by entries"])
def test_the_imaginary_part(wrap, x0):
    def fun(z):
        return np.sum(np.imag(A3 * wrap(z)))

    result = irm.minimize(fun, x0, manifold=m.ComplexSphere(3), rng=0)
    # Before version 2.5, NumPy takes the imaginary part of any array of objects to be zero.
    is_dropped = np.array([1j], object).imag[0] == 0
    solved(result, differences=wrap is np.asarray and is_dropped)
    assert result.fun == fun(result.x) == pytest.approx(-np.linalg.norm(A3))


def guarded_solve(x):
    try:
        return scipy.linalg.solve(K, x)
    except ValueError:
        return np.full(3, 1e10)


def by_type(x):
    return np.linalg.solve(K, x) if isinstance(x, np.ndarray) else x


def through_a_view(x):
    y = 1.0 * x
    view = y[:]
    view -= x - np.linalg.solve(K, x)
    return y


def cached(x, last={}):  # noqa: B006
    if not np.array_equal(last.get("x"), x):
        last.update(x=x, value=np.linalg.solve(K, x))
    return last["value"]


@pytest.mark.parametrize("inverse", [guarded_solve, by_type, through_a_view, cached])
class TestAFunctionThatTracingChanges:
    """Each of these is K⁻¹x in a plain call."""

    def test_objective(self, inverse):
        result = irm.minimize(lambda x: x @ inverse(x), manifold=m.Sphere(3), rng=0)
        assert result.success and result.fun == pytest.approx(1 / np.linalg.eigvalsh(K)[-1])

    @pytest.mark.parametrize("as_manifold", [True, False])
    def test_equation(self, inverse, as_manifold):
        def ellipsoid(x):
            return x @ inverse(x) - 1

        given = {"constraints": {"type": "eq", "fun": ellipsoid}}
        given = {"manifold": m.Implicit(ellipsoid)} if as_manifold else given
        result = irm.minimize(np.sum, [1, 0, 0], **given)
        assert result.success and result.fun == pytest.approx(-math.sqrt(K.sum()))

    def test_root(self, inverse):
        result = irm.root(lambda x: inverse(x) - 1, np.zeros(3))
        assert result.success and result.x == pytest.approx(K.sum(1))

    def test_game(self, inverse):
        result = irm.nash_equilibrium([Player(3, lambda z: z @ inverse(z) / 2 - np.sum(z))], 1)
        assert result.success and result.x == pytest.approx(K.sum(1))

    def test_term(self, inverse):
        terms = [irm.Term([0, 1, 2], lambda v: v @ inverse(v) / 2), irm.Term([0], lambda v: -v[0])]
        result = irm.minimize_blocks(terms, np.ones(3), [(3, irm.prox.Box())])
        assert result.success and result.x == pytest.approx(K[0], abs=1e-5)


def test_a_value_that_tracing_changes_late_is_not_reported():
    def fun(x):
        return (x[0] - 3) ** 2 + (x[0] > 2 and isinstance(x, np.ndarray))

    result = irm.minimize(fun, [0])
    assert result.fun == fun(result.x)
    assert result.status is Status.BAD_GRADIENT and "3-point" in result.message


def test_noise_is_not_blamed_on_the_trace():
    rng = np.random.default_rng(0)
    result = irm.minimize(lambda x: x @ x + 1 + 1e-7 * rng.normal(), np.ones(2000), gtol=1e-2)
    assert solved(result).fun == pytest.approx(1, abs=1e-4)


LEVELS = np.arange(400.0)
DENSE, SPARSE = np.diag(LEVELS), sparse.diags_array(LEVELS)


@pytest.mark.parametrize(
    "fun",
    [
        lambda X: np.trace(np.dot(X.T, np.dot(DENSE, X))),
        lambda X: float(np.einsum("ij,i,ij", X, LEVELS, X)),
        lambda X: np.linalg.norm(np.sqrt(DENSE) @ X) ** 2,
        lambda X: np.sum(X.conj() * (SPARSE @ X)),
        lambda X: np.trace(X.T @ sparse.csr_matrix(SPARSE).todense() @ X),
    ],
)
@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_plain_numpy_beyond_the_reach_of_differences(fun):
    result = irm.minimize(fun, manifold=m.Stiefel(400, 3), rng=0, feasible=True, tol=1e-6)
    assert solved(result).fun == pytest.approx(3)


@pytest.mark.slow
def test_a_call_that_cannot_be_traced_falls_back_or_is_named():
    def fun(X):
        return np.sum(X * DENSE[: len(X), : len(X)].dot(X))

    result = irm.minimize(fun, manifold=m.Stiefel(40, 2), rng=0, tol=1e-5)
    assert solved(result, differences=True).fun == pytest.approx(1)
    with pytest.raises(ValueError, match=r"\.dot\(X\)`.*jac='3-point'"):
        irm.minimize(fun, manifold=m.Stiefel(60, 25), rng=0)


@pytest.mark.parametrize(
    "squared",
    [
        lambda x: np.linalg.norm(x) ** 2,
        lambda x: np.sqrt(np.sum(x**2)) ** 2,
        lambda x: np.sum(np.hypot(x[::2], x[1::2]) ** 2),
        lambda x: np.sum(np.where(x > 0, np.sqrt(x) ** 4, x**2)),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value encountered in sqrt")
def test_a_smooth_function_with_a_singular_part(squared):
    b = np.random.default_rng(0).normal(size=2000)
    result = irm.minimize(lambda x: np.sum((x - b) ** 2) + squared(x), np.zeros(2000))
    assert_allclose(solved(result).x, b / 2, atol=1e-6)


def test_an_equation_with_a_singular_part():
    result = irm.root(lambda x: np.sum(x) + np.sqrt(x @ x) ** 2 - 1, np.zeros(1200))
    assert solved(result).x.sum() + result.x @ result.x == pytest.approx(1)


@pytest.mark.parametrize("jac", [None, "3-point"])
@pytest.mark.parametrize("scale", [1e-12, 1e-7, 3e-5, 1, 1e9])
def test_the_mean_of_two_positive_definite_matrices(scale, jac):
    spd = theirs.SymmetricPositiveDefinite(3)
    a, b = scale * np.diag([1.7, 0.3, 0.3]), scale * np.diag([0.4, 0.9, 0.2])

    def fun(x):
        return spd.dist(x, a) ** 2 + spd.dist(x, b) ** 2

    result = irm.minimize(fun, scale * np.eye(3), manifold=spd, jac=jac)
    assert result.success
    assert_allclose(result.x / scale, np.sqrt(a * b) / scale, atol=1e-6)


def test_differences_follow_the_metric_of_an_ill_conditioned_matrix():
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    target, spd = axes * [1e-6, 1e-3, 1] @ axes.T, theirs.SymmetricPositiveDefinite(3)

    def fun(x):
        return np.sum(np.log(scipy.linalg.eigvalsh(x, target)) ** 2)

    assert irm.minimize(fun, np.eye(3), manifold=spd).fun < 1e-10


@pytest.mark.parametrize(
    "manifold",
    [
        theirs.Stiefel(4, 2),
        theirs.SpecialOrthogonalGroup(3),
        theirs.UnitaryGroup(2),
        theirs.HermitianPositiveDefinite(2),
        theirs.Positive(2, 2),
        theirs.PoincareBall(2, k=2),
        theirs.Product([theirs.Sphere(3), theirs.SymmetricPositiveDefinite(2)]),
    ],
    ids=str,
)
def test_differences_stay_on_a_manifold_of_pymanopt(manifold):
    start = irm.minimize(lambda x: 0.0, manifold=manifold, rng=0).x
    target = manifold.retraction(start, manifold.zero_vector(start))
    x0 = irm.minimize(lambda x: 0.0, manifold=manifold, rng=1).x

    def gap(x, y):
        return sum(np.sum(np.abs(a - b) ** 2) for a, b in zip(x, y, strict=True))

    def fun(x):
        assert gap(x, manifold.retraction(x, manifold.zero_vector(x))) < 1e-24
        return gap(x, target)

    assert irm.minimize(fun, x0, manifold=manifold, jac="3-point").fun < 1e-12


@pytest.mark.parametrize("units", [[1e-9, 1e-9], [1e-6, 1], [1e-4, 1e-5]])
def test_differences_on_a_small_scale(units):
    def fun(x):
        return sum(u - 2 * math.log(u) for u in x / units)

    result = irm.minimize(fun, units, preconditioner=np.diag(units) ** 2)
    assert_allclose(solved(result, differences=True).x / units, 2, rtol=1e-6)
    result = irm.root(lambda x: [math.pow(u, 3) - 8 for u in x / units], units)
    assert_allclose(solved(result, differences=True).x / units, 2, rtol=1e-6)


def test_differences_from_zero_on_a_small_scale():
    result = irm.minimize(lambda x: math.exp(1e6 * x[0]) - 3e6 * x[0], [0])
    assert solved(result, differences=True).x[0] == pytest.approx(1e-6 * math.log(3), rel=1e-6)


@pytest.mark.parametrize("scale", [1e6, 1e12])
def test_differences_from_zero_on_a_large_scale(scale):
    result = irm.minimize(lambda x: math.hypot(x[0] - scale, x[1] + scale) ** 2, [0, 0])
    assert_allclose(solved(result, differences=True).x / scale, [1, -1], rtol=1e-6)


@pytest.mark.parametrize("seed", [None, *range(8)])
@pytest.mark.parametrize("has_jac", [True, False])
@pytest.mark.slow_if(lambda seed: seed not in (None, 0))
def test_an_objective_that_is_undefined_beyond_its_constraint(seed, has_jac):
    c, d = np.array([3.0, -2, 5]), np.array([1.0, 4, 9])
    if seed is not None:
        rng = np.random.default_rng(seed)
        c, d = 10 * rng.normal(size=6), rng.uniform(1, 100, 6)

    def room(x):
        return 1 - x @ (d * x)

    result = irm.minimize(
        lambda x: c @ x - math.sqrt(room(x)),
        np.zeros(c.size),
        jac=(lambda x: c + d * x / math.sqrt(room(x))) if has_jac else None,
        constraints={"type": "ineq", "fun": room},
    )
    assert result.success and result.fun == pytest.approx(-math.sqrt(1 + c @ (c / d)))


def test_inequalities_hold_at_every_call_on_a_manifold():
    normals = np.random.default_rng(0).normal(size=(4, 8))

    def fun(x):
        assert (normals @ x >= 0.1).all()
        return normals.sum(0) @ x + x[0] / 10, normals.sum(0) + np.eye(8)[0] / 10

    cone = NonlinearConstraint(lambda x: normals @ x, 0.1, np.inf)
    result = irm.minimize(fun, manifold=m.Sphere(8), jac=True, constraints=cone, rng=0)
    assert_allclose(normals @ solved(result).x, 0.1)


def test_two_inequalities_that_leave_no_room():
    both = [{"type": "ineq", "fun": lambda x, sign=sign: sign * (x @ x - 3)} for sign in (1, -1)]
    assert solved(irm.minimize(np.sum, [1, 2, 0], constraints=both)).fun == pytest.approx(-3)


@pytest.mark.parametrize("shape", [(1, 3), (3, 3)])
def test_a_jacobian_may_be_an_operator(shape):
    rows = K[: shape[0]]
    result = irm.root(lambda x: rows @ x - 1, np.zeros(3), jac=lambda x: aslinearoperator(rows))
    assert_allclose(solved(result).x, np.linalg.pinv(rows).sum(1))


D6 = np.arange(1.0, 7.0)[:, None]


@pytest.mark.parametrize(
    "manifold",
    [
        m.Grassmann(6, 2),
        m.Grassmann(6, 2, k=2),
        m.ComplexGrassmann(6, 2),
        m.GeneralizedGrassmann(6, 2, np.diag(D6[::-1, 0])),
        m.Product(m.Sphere(2), m.Grassmann(6, 2)),
        theirs.Grassmann(6, 2),
        theirs.Product([theirs.Sphere(2), theirs.ComplexGrassmann(6, 2)]),
    ],
    ids=str,
)
@pytest.mark.parametrize("jac", [None, "3-point"])
def test_a_cost_that_depends_on_the_basis(manifold, jac):
    def brockett(x, weights):
        return np.sum(D6 * np.abs(x[1] if isinstance(x, tuple | list) else x) ** 2 * weights)

    options = {"manifold": manifold, "rng": 0, "jac": jac}
    result = irm.minimize(brockett, args=np.array([1, 1.01]), **options)
    assert result.status is Status.BAD_GRADIENT and "Stiefel" in result.message
    assert irm.minimize(brockett, args=1.0, **options).success
    unchecked = irm.minimize(brockett, args=np.array([1, 2]), verify=False, maxiter=3, **options)
    assert "Stiefel" not in unchecked.message


def test_a_constraint_that_depends_on_the_basis():
    def fun(X):
        return np.sum(D6 * X**2)

    options = {"manifold": m.Grassmann(6, 2), "rng": 0}
    result = irm.minimize(fun, bounds=Bounds(-0.6, 0.6), **options)
    assert not result.success and "Stiefel" in result.message
    cap = NonlinearConstraint(lambda X: X[0] @ X[0], 0, 0.5)
    assert solved(irm.minimize(fun, constraints=cap, **options)).fun == pytest.approx(4)


SCALES = [1e-30, 1e-12, 1e-9, 1e-5, 1, 1e12]


@pytest.mark.parametrize("scale", SCALES)
def test_the_default_tolerance_of_root_is_safe_at_any_scale(scale):
    assert solved(irm.root(lambda x: scale * (x**2 - 2), [1])).x == pytest.approx(2**0.5)
    assert solved(irm.root(lambda x: scale * (np.exp(x) - 2), [30])).x == pytest.approx(np.log(2))
    assert solved(irm.root(lambda x: scale * np.sin(x), [1])).x == pytest.approx(0, abs=1e-8)
    assert solved(irm.root(lambda x: x - scale, [0])).x == pytest.approx(scale, rel=1e-7, abs=0)
    double = irm.root(lambda x: scale * (x * x - 2 * x + 1), [3])
    assert solved(double).x == pytest.approx(1, abs=1e-3)
    assert irm.root(lambda x: scale * (x**2 + 1), [3]).status is Status.STALLED


def test_a_small_equation_beside_a_large_one():
    result = irm.root(lambda x: [x[0] - 1, 1e-9 * (x[1] ** 2 - 4)], [0, 1])
    assert_allclose(solved(result).x, [1, 2])


def test_a_given_tolerance_is_absolute():
    assert irm.root(lambda x: 1e-9 * (x - 2), [1], tol=1e-8).nit == 0
    assert not irm.root(lambda x: 1e12 * (x**2 - 2), [1], tol=1e-8).success


@pytest.mark.parametrize("cost", [1e-15, 1e-9, 1e-5, 1e-3, 1e9])
@pytest.mark.parametrize("limit", [1e-9, 1])
def test_games_at_any_scale(cost, limit):
    both = [Player(1, lambda z, i=i: cost * (z[i] - 1 + i / 2) ** 2) for i in (0, 1)]
    result = irm.nash_equilibrium(both, 0, shared=lambda z: limit * (sum(z) - 1), normalized=True)
    assert_allclose(solved(result).x, [0.75, 0.25], atol=1e-6)
    assert_allclose(result.multipliers, 0.5 * cost / limit, rtol=1e-5)
    result = irm.quasi_variational(
        lambda x: cost * (x - 10), [0], lambda y, x: limit * (y + x / 4 - 5)
    )
    assert solved(result).x == pytest.approx(4)
    assert_allclose(result.multipliers, 6 * cost / limit, rtol=1e-5)


def test_players_with_costs_in_different_units():
    players = [
        Player(1, lambda z: (z[0] - z[1]) ** 2),
        Player(1, lambda z: 1e-10 * (z[1] - 3) ** 2, lambda z: z[1] - 2),
    ]
    assert_allclose(solved(irm.nash_equilibrium(players, 0)).x, 2)


def test_a_game_keeps_its_units_when_the_tolerance_changes(tmp_path):
    players = [Player(1, lambda z: 1e-6 * (z[0] - 3) ** 4, lambda z: z[0] - 2)]
    for first, second in (({}, {"tol": 1e-14}), ({"tol": 1e-14}, {})):
        path = tmp_path / f"{len(first)}.npz"
        assert irm.nash_equilibrium(players, 0, checkpoint=path, maxiter=2, **first).nit == 2
        result = irm.nash_equilibrium(players, 0, checkpoint=path, **second)
        assert solved(result).x == pytest.approx(2, abs=1e-2)


@pytest.mark.parametrize("size", [1e4, 1e6])
@pytest.mark.parametrize("start", [0, 0.5, 2])
def test_a_game_with_large_variables(size, start):
    firms = [
        irm.Player(1, lambda z, v=v: z[v] * (z.sum() - 3 * size), lambda z, v=v: -z[v])
        for v in (0, 1)
    ]
    result = irm.nash_equilibrium(firms, start * size)
    assert result.success
    assert_allclose(result.x, size, rtol=1e-8)


def test_a_small_cost_beside_a_large_one_with_shared_multipliers():
    firms = [irm.Player(1, lambda z, v=v: [1, 1e-9][v] * z[v] * (z.sum() - 3)) for v in (0, 1)]
    game = irm.nash_equilibrium(firms, 0, shared=lambda z: z.sum() - 10, normalized=True)
    field = irm.quasi_variational(lambda x: [1, 1e-9] * (x - 2), [0, 0], lambda y, x: y + x / 4 - 5)
    assert game.success and field.success
    assert_allclose([*game.x, *field.x], [1, 1, 2, 2], rtol=1e-6)


def test_a_root_with_entries_of_different_sizes():
    result = irm.root(lambda x: np.stack([x[0] - 1, x[1] ** 2 - 4e-12]), [1, 1e-6])
    assert result.success
    assert_allclose(result.x, [1, 2e-6], rtol=1e-6)


def test_an_escape_that_shows_only_far_from_the_start():
    def hidden(z):
        return np.round(z @ z, 14)

    players = [irm.Player(1, lambda z, v=v: (z[v] - 30) ** 2 + hidden(z)) for v in range(4)]
    for result in (
        irm.nash_equilibrium(players, 0),
        irm.minimize(lambda z: np.sum((z - 30) ** 2) + hidden(z), np.zeros(4)),
    ):
        assert result.success
        assert_allclose(result.x, 15, rtol=1e-6)


def test_linspace_between_traced_ends():
    result = irm.minimize(lambda x: np.sum((np.linspace(*x, 6) - np.arange(1, 7)) ** 2), [0, 0])
    assert "differences" not in result.message
    assert_allclose(result.x, [1, 6])


def test_an_overflow_in_the_math_module_is_an_infinite_value():
    result = irm.minimize(lambda x: math.cosh(x[0] / 1e-9 - 1), [5e-10])
    assert_allclose(result.x, 1e-9, rtol=1e-5)
    with pytest.raises(OverflowError):
        irm.minimize(lambda x: math.exp(x[0]), [1e3])


@pytest.mark.parametrize(
    ("name", "outside"),
    [
        *[("log", 0.0), ("log2", -1), ("log1p", -2.0), ("sqrt", -1.0), ("acos", 2.0)],
        *[("atanh", 1.0), ("acosh", 0.0), ("gamma", 0.0), ("lgamma", -1.0), ("sin", math.inf)],
    ],
)
def test_every_domain_error_of_math_shortens_the_step(name, outside):
    errors = []

    def fun(x):
        if x[0] < 0.9:
            errors.append(x[0])
            getattr(math, name)(outside)
        return math.sqrt(0.01 + (x[0] - 1) ** 2)

    result = irm.minimize(fun, [3.0], jac=lambda x: (x - 1) / np.sqrt(0.01 + (x - 1) ** 2))
    assert errors and result.success and result.x == pytest.approx([1])


def test_a_domain_error_in_a_constraint_or_an_equation_shortens_the_step():
    floor = {"type": "ineq", "fun": lambda x: math.log(x[0]) + 5}
    result = irm.minimize(lambda x: x[0] + x[1] ** 2, [3.0, 1.0], constraints=floor)
    assert result.success and result.x[0] == pytest.approx(math.exp(-5))
    result = irm.root(floor["fun"], [3.0])
    assert result.success and result.x[0] == pytest.approx(math.exp(-5))
    with pytest.raises(ValueError, match=r"domain|positive"):
        irm.root(floor["fun"], [-1.0])
