"""A few constraints on a manifold, which go by the span of their projected gradients."""

import tracemalloc

import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import irm
import manifolds as m
from experiments.problems import custom
from experiments.problems.hock_schittkowski import EXAMPLES
from irm import Status
from manifolds._tangents import TangentSpace
from tests.stopping.test_saddles import Round

INF = np.inf
RNG = np.random.default_rng(0)
N = 30
A = RNG.standard_normal((N, N))
A, U = A + A.T, RNG.standard_normal(N)
BASIS = scipy.linalg.null_space([U])
REDUCED = np.linalg.eigvalsh(BASIS.T @ A @ BASIS)
ACROSS = {"type": "eq", "fun": lambda x: U @ x}


class Ball(Round):
    shape = (N,)


@pytest.fixture(autouse=True)
def without_normals(monkeypatch, request):
    if "beside_the_programs" not in request.node.name:
        monkeypatch.delattr(TangentSpace, "normal_rows")


def trace(x):
    return np.real(np.sum(np.conj(x) * (A @ x)))


DIRECTIONS = pytest.mark.parametrize("direction", [None, "newton", "spectral"])


@DIRECTIONS
@pytest.mark.parametrize(
    ("manifold", "optimum"),
    [
        (m.Sphere(N), REDUCED[0]),
        (m.ComplexSphere(N), REDUCED[0]),
        (Ball(), REDUCED[0]),
        (m.Implicit(lambda x: x @ x - 1, N), REDUCED[0]),
        (m.Oblique(N, 2), 2 * REDUCED[0]),
        (m.Stiefel(N, 3), REDUCED[:3].sum()),
        (m.Stiefel(N, 3, restoration="newton-schulz"), REDUCED[:3].sum()),
        (m.ComplexGrassmann(N, 3), REDUCED[:3].sum()),
        (m.GeneralizedStiefel(N, 3, 2 * np.eye(N)), REDUCED[:3].sum() / 2),
        (m.Implicit(lambda x: x.T @ x - np.eye(5), (N, 5)), REDUCED[:5].sum()),
    ],
    ids=lambda value: type(value).__name__,
)
def test_eigenvectors_across_a_vector(manifold, optimum, direction):
    result = irm.minimize(trace, manifold=manifold, constraints=ACROSS, direction=direction, rng=0)
    assert result.success, result.message
    assert result.fun == pytest.approx(optimum, abs=1e-9)


S = A[:4] @ A[:4].T / N
TRACE_OF_ONE = NonlinearConstraint(np.trace, -INF, 1)


def likelihood(x):
    return np.sum(S * x) - np.linalg.slogdet(x)[1]


@DIRECTIONS
@pytest.mark.parametrize(
    "manifold", [m.SymmetricPositiveDefinite(4), pymanopt.manifolds.SymmetricPositiveDefinite(4)]
)
def test_a_definite_matrix_with_a_bound_on_its_trace(manifold, direction):
    result = irm.minimize(
        likelihood, np.eye(4), manifold=manifold, constraints=TRACE_OF_ONE, direction=direction
    )
    values = np.linalg.eigvalsh(S)
    shift = scipy.optimize.brentq(lambda t: np.sum(1 / (values + t)) - 1, 0, 9, xtol=1e-14)
    assert_allclose(result.x, np.linalg.inv(S + shift * np.eye(4)), atol=1e-7)
    assert result.success and result.multipliers[0] == pytest.approx(shift, rel=1e-6)


@DIRECTIONS
def test_a_matrix_of_fixed_rank_and_norm(direction):
    target = A[:9, :7]
    result = irm.minimize(
        lambda x: np.sum((x[0] * x[1] @ x[2] - target) ** 2),
        manifold=m.FixedRankEmbedded(9, 7, 2),
        constraints={"type": "eq", "fun": lambda x: x[1] @ x[1] - 4},
        direction=direction,
        rng=0,
    )
    values = np.linalg.svd(target)[1][:2]
    assert result.success, result.message
    assert_allclose(result.x[1], 2 * values / np.linalg.norm(values), atol=1e-6)


def test_the_other_built_in_manifolds():
    for manifold, cost, limit, optimum in [
        (m.Hyperboloid(3), lambda x: x[0], lambda x: x[1] + x[2] - 2, np.sqrt(3)),
        (m.ComplexCircle(4), lambda x: -np.sum(x.real), lambda x: np.sum(x.imag) - 2, -np.sqrt(12)),
        (m.SpecialOrthogonalGroup(3), lambda x: -np.trace(x), lambda x: 0.5 - x[0, 0], -2),
        (m.Projectors(N, 3), lambda x: np.sum(A * x), lambda x: x[0, 0] - 0.0, None),
        (m.Euclidean(300), lambda x: x @ x, lambda x: np.sum(x) - 30, 3),
        (pymanopt.manifolds.Positive(2, 1), np.sum, lambda x: x[0, 0] * x[1, 0] - 4, 4),
    ]:
        constraint = {"type": "ineq", "fun": limit}
        result = irm.minimize(cost, manifold=manifold, constraints=constraint, rng=0)
        assert result.success, (manifold, result.message)
        assert result.fun == pytest.approx(optimum or np.linalg.eigvalsh(A)[:3].sum(), abs=1e-8)


@pytest.mark.parametrize("number", [k for k, example in EXAMPLES.items() if not example.bounds])
@pytest.mark.parametrize("direction", ["lbfgs", "newton"])
def test_hock_schittkowski(number, direction):
    result = irm.minimize(**EXAMPLES[number].arguments(), direction=direction)
    assert result.success, result.message
    assert result.fun == pytest.approx(EXAMPLES[number].optimum, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
@DIRECTIONS
def test_many_inequalities_beside_the_programs(seed, direction):
    """The nearest unit vector in a cone is unique, and bounds send a run the other way."""
    rng = np.random.default_rng(seed)
    rows, c = rng.standard_normal((25, 12)), rng.standard_normal(12)
    rows *= np.sign(rows @ (c + rng.standard_normal(12)))[:, None]
    given = {"x0": c, "manifold": m.Sphere(12), "constraints": LinearConstraint(rows, 0)}
    result = irm.minimize(lambda x: -c @ x, **given, direction=direction)
    other = irm.minimize(lambda x: -c @ x, **given, bounds=Bounds(-2, 2))
    weights = scipy.optimize.nnls(rows.T, -c)[0]
    assert result.success, result.message
    assert result.fun == pytest.approx(-np.linalg.norm(c + weights @ rows))
    assert_allclose(result.multipliers[0], -weights, atol=1e-6)
    assert_allclose(result.x, other.x, atol=1e-7)


@DIRECTIONS
@pytest.mark.parametrize("limit", [0.01, 0.999])
def test_f_is_called_at_feasible_points_only(direction, limit):
    lowest = np.linalg.eigh(A)[1][:, 0]

    def share(x):
        return np.sum((lowest @ x) ** 2)

    def cost(x):
        assert share(x) <= limit and abs(U @ x[:, 0]) < 1e-14
        assert_allclose(x.T @ x, np.eye(2), atol=1e-14)
        return trace(x), 2 * A @ x

    limits = [NonlinearConstraint(share, -INF, limit), {"type": "eq", "fun": lambda x: U @ x[:, 0]}]
    options = {"jac": True, "direction": direction, "second_order": True, "rng": 0}
    result = irm.minimize(cost, manifold=m.Stiefel(N, 2), constraints=limits, **options)
    assert result.success and result.min_curvature > -1e-5


@pytest.mark.slow
def test_a_preconditioner_and_hessp_apply():
    a = np.logspace(0, 5, 400)[:, None]
    u = np.ones(400)
    basis = scipy.linalg.null_space([u])
    given = {
        "fun": lambda x: (np.sum(a * x * x), 2 * a * x),
        "jac": True,
        "manifold": m.Grassmann(400, 2),
        "constraints": {"type": "eq", "fun": lambda x: u @ x},
        "rng": 0,
    }
    scaled = irm.minimize(**given, preconditioner=lambda x, v: v / a)
    newton = irm.minimize(**given, hessp=lambda x, v: 2 * a * v)
    for result in (scaled, newton):
        assert result.fun == pytest.approx(np.linalg.eigvalsh(basis.T @ (a * basis))[:2].sum())
        assert result.success and result.nfev < 1000
    wrong = irm.minimize(**given, hessp=lambda x, v: a * v)
    assert wrong.status is Status.BAD_GRADIENT


@pytest.mark.parametrize("side", [1, -1])
def test_a_saddle_on_a_limit_that_is_only_touched(side):
    def cost(x):
        assert side * x[0] >= 0
        return x @ ([1, 2, 3] * x), 2 * np.array([1, 2, 3]) * x

    half = LinearConstraint([side, 0, 0], 0)
    result = irm.minimize(cost, [0, 1, 0], jac=True, manifold=m.Sphere(3), constraints=half)
    assert result.success and result.fun == pytest.approx(1)


@pytest.mark.parametrize(
    "constraints",
    [
        [ACROSS, ACROSS, {"type": "eq", "fun": lambda x: x @ x - 1}],
        [{"type": "eq", "fun": lambda x: 1e-9 * U @ x}],
        [{"type": "eq", "fun": lambda x: 1e6 * np.sin(U @ x / 10)}],
        [{"type": "eq", "fun": lambda x: U @ np.array(x, float)}],
        [LinearConstraint(U, 0), LinearConstraint(U, ub=0)],
        [ACROSS, LinearConstraint(U, -1, 0)],
    ],
    ids=["redundant", "tiny", "huge", "differences", "no interior", "touched"],
)
@pytest.mark.parametrize("x0", [None, U, 0 * U], ids=["any", "normal", "zero"])
@pytest.mark.slow_if(lambda x0: x0 is U)
def test_degenerate_constraints_and_starts(constraints, x0):
    result = irm.minimize(trace, x0, manifold=m.Sphere(N), constraints=constraints, rng=0)
    assert result.success, result.message
    assert result.fun == pytest.approx(REDUCED[0], abs=1e-8)


def test_the_least_infeasible_point_is_reported():
    target = RNG.standard_normal((N, 3))
    most = np.linalg.svd(target)[1].sum()
    far = LinearConstraint(target.ravel(), most + 1)
    result = irm.minimize(trace, manifold=m.Stiefel(N, 3), constraints=far, rng=0)
    assert result.status is Status.INFEASIBLE and "looks infeasible" in result.message
    assert result.constr_violation == pytest.approx(1, abs=1e-3)


def test_memory_is_a_multiple_of_the_point():
    problem = custom.frames(3000, 20)
    row = LinearConstraint(np.ones(60000), 1, 1)
    tracemalloc.start()
    irm.minimize(
        problem.cost, problem.x0, jac=True, manifold=problem.built_in, constraints=row, maxiter=4
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * problem.x0.nbytes


@pytest.mark.parametrize("direction", [None, "lbfgs"])
def test_equations_that_hold_everywhere_beside_the_programs(direction):
    """The diagonal of XᵀJX is rounding error, and so is its gradient."""
    problem = custom.symplectic(12, 4)
    given = {"constraints": {"type": "eq", "fun": problem.equation}, "direction": direction}
    result = irm.minimize(problem.cost, problem.x0, jac=True, **given)
    assert result.success and result.fun == pytest.approx(problem.optimum)
