"""A convex term on a manifold."""

import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import irm
import manifolds as m
from experiments.problems import nonsmooth
from irm import Status
from irm.prox import L1, Ball, Box, Custom, GroupL1, Hyperplane, Simplex
from tests.constraints.test_few import Ball as ThreeMethods

RNG = np.random.default_rng(0)
C = RNG.standard_normal(30)
SPHERES = [
    m.Sphere(30),
    m.Implicit(lambda x: x @ x - 1, 30),
    ThreeMethods(),
    pymanopt.manifolds.Sphere(30),
]


def linear(c):
    return lambda x: (-np.vdot(c, x).real, -c)


def solve(cost, term, manifold, **options):
    given = {"x0": None, "jac": True, "rng": 0} | options
    result = irm.minimize_composite(cost, regularizer=term, manifold=manifold, **given)
    assert result.success, result.message
    assert result.constr_violation <= 1e-8
    return result


def unit(v):
    return v / np.linalg.norm(v)


@pytest.mark.parametrize("manifold", SPHERES, ids=lambda manifold: type(manifold).__name__)
@pytest.mark.parametrize(
    "term",
    [
        L1(0.8),
        GroupL1(np.arange(30).reshape(10, 3), 1.2),
        Box(0),
        Custom(lambda x: 0.5 * np.sum(np.maximum(x, 0)), lambda v, t: v - np.clip(v, 0, 0.5 * t)),
    ],
    ids=lambda term: type(term).__name__,
)
def test_a_homogeneous_term_on_the_sphere(manifold, term):
    """The answer is then the direction of the proximal map at c."""
    result, answer = solve(linear(C), term, manifold), unit(term.prox(C, 1.0))
    assert_allclose(result.x, answer, atol=1e-6)
    assert_array_equal(result.x == 0, answer == 0)
    assert result.fun == -C @ result.x + term.value(result.x)


def test_the_other_sets_on_the_sphere():
    across = solve(linear(C), Hyperplane(1, 0), m.Sphere(30))
    assert_allclose(across.x, unit(C - C.mean()), atol=1e-6)
    cap = solve(linear(np.array([0.0, 1, 0])), Ball(1, center=[1, 0, 0]), m.Sphere(3))
    assert_allclose(cap.x, [0.5, np.sqrt(0.75), 0], atol=1e-6)
    shares = solve(linear(np.array([3.0, 2, -9])), Simplex(1.4), m.Sphere(3), x0=[1, 0.5, 0])
    assert_allclose(shares.x, [0.8, 0.6, 0], atol=1e-6)


@pytest.mark.parametrize("direction", [None, "lbfgs", "newton", "spectral"])
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_the_direction_and_the_units_do_not_matter(direction, scale):
    c = C.reshape(10, 3)
    result = solve(linear(scale * c), L1(0.5 * scale), m.Oblique(10, 3), direction=direction)
    shrunk = L1(0.5).prox(c, 1)
    assert_allclose(result.x, shrunk / np.linalg.norm(shrunk, axis=0), atol=1e-6)


def test_complex_points_and_products():
    c = C[:15] + 1j * C[15:]
    assert_allclose(
        solve(linear(c), L1(1), m.ComplexSphere(15)).x, unit(L1(1).prox(c, 1)), atol=1e-6
    )
    both = m.Product(m.Sphere(20), m.Sphere(10))

    def cost(x):
        return -C @ np.concatenate(x), (-C[:20], -C[20:])

    own = Custom(lambda x: np.abs(x[0]).sum() / 2, lambda v, t: (L1(0.5).prox(v[0], t), v[1]))
    for term, second in ((L1(0.5), 0.5), ((L1(0.5), None), 0), (own, 0)):
        result = solve(cost, term, both)
        assert_allclose(result.x[0], unit(L1(0.5).prox(C[:20], 1)), atol=1e-6)
        assert_allclose(result.x[1], unit(L1(second).prox(C[20:], 1)), atol=1e-6)


def test_the_graphical_lasso_on_definite_matrices():
    """With a weight above every covariance, the precision matrix is diagonal."""
    s = np.cov(RNG.standard_normal((4, 30)))
    weight = np.abs(s - np.diag(s.diagonal())).max() + 0.01

    def cost(x):
        return np.vdot(s, x) - np.linalg.slogdet(x)[1], s - np.linalg.inv(x)

    result = solve(cost, L1(weight), m.SymmetricPositiveDefinite(4))
    assert_allclose(result.x, np.diag(1 / (s.diagonal() + weight)), atol=1e-6)
    assert np.count_nonzero(result.x) == 4


def least_residual(x, gradient, weight):
    """The least tangent part of the gradient plus any subgradient, by bounded least squares."""
    p, zeros = x.shape[1], np.flatnonzero(x == 0)
    normals = [x @ (np.outer(a, b) + np.outer(b, a)) for a in np.eye(p) for b in np.eye(p)]
    span = scipy.linalg.orth(np.reshape(normals, (p * p, -1)).T)
    project, known = np.eye(x.size) - span @ span.T, (gradient + weight * np.sign(x)).ravel()
    fit = scipy.optimize.lsq_linear(project[:, zeros], -project @ known, (-weight, weight), "bvls")
    return np.linalg.norm(fit.fun)


@pytest.mark.parametrize(("n", "p", "mu"), nonsmooth.COMPRESSED_MODES)
@pytest.mark.slow_if(lambda n: n > 64)
def test_compressed_modes(n, p, mu):
    cost = nonsmooth.kinetic_energy(n)
    result = solve(cost, L1(mu), m.Stiefel(n, p), gtol=None if n == 64 else 1e-4)
    assert result.fun < nonsmooth.COMPRESSED_MODES[n, p, mu] + 5e-4
    assert np.mean(result.x == 0) > 0.7
    if n == 64:
        assert least_residual(result.x, cost(result.x)[1], mu) <= result.optimality + 1e-8 < 1e-6


def test_rows_are_selected_on_a_grassmannian():
    a = np.diag([5.0, 4, 0, 0, 0, 0]) + 0.1
    result = solve(
        lambda x: (-np.vdot(x, a @ x), -2 * a @ x), GroupL1("rows", 1), m.Grassmann(6, 2)
    )
    assert not result.x[2:].any() and result.fun == pytest.approx(2 - 9.2)


def test_a_simplex_for_each_row():
    """Rows of unit length on a simplex are its corners, so this assigns each row to a column."""
    c = np.eye(4)[[2, 0, 3, 3, 1]] + 0.3 * RNG.random((5, 4))

    def cost(x):
        assert x.min() >= 0 and np.allclose(x.sum(axis=1), 1)
        return linear(c)(x)

    result = solve(cost, Simplex(each="rows"), m.Sphere(5, 4, radius=np.sqrt(5)))
    assert_allclose(result.x, np.eye(4)[c.argmax(axis=1)], atol=1e-7)


@pytest.mark.parametrize("lines", ["rows", "columns"])
def test_lines_agree_with_their_indices(lines):
    v, turn = RNG.standard_normal((4, 6)), np.asarray if lines == "rows" else np.transpose
    named, listed = GroupL1(lines, 1.7), GroupL1(turn(np.arange(24).reshape(4, 6)), 1.7)
    assert named.value(v) == pytest.approx(listed.value(v))
    assert_allclose(named.prox(v, 1.0), listed.prox(v, 1.0))
    each = Simplex(2, each=lines)
    assert_allclose(turn(each.prox(v, 1.0)), [Simplex(2).prox(line, 1.0) for line in turn(v)])
    assert_array_equal(turn(each.linear_minimizer(v)), [*map(Simplex(2).linear_minimizer, turn(v))])
    for term in (named, each):
        assert_array_equal(term.parts(v.shape), listed.parts(v.shape))
        with pytest.raises(ValueError, match=f"a matrix to have {lines}"):
            term.value(np.ones(3))


def test_without_a_gradient_and_with_a_wrong_one():
    answer = unit(np.maximum(C, 0))
    for cost in (lambda x: -C @ x, lambda x: -C @ np.array(x, float) + 0 * np.sqrt(min(x))):
        assert_allclose(solve(cost, Box(0), m.Sphere(30), jac=None).x, answer, atol=1e-5)
    wrong = irm.minimize_composite(np.sum, C, L1(0.1), manifold=m.Sphere(30), jac=lambda x: C)
    assert wrong.status is Status.BAD_GRADIENT


def test_a_start_at_a_saddle():
    a = np.arange(1.0, 6)
    result = solve(
        lambda x: (x @ (a * x), 2 * a * x), L1(1e-3), m.Sphere(5), x0=[0, 0.6, 0.8, 0, 0]
    )
    assert np.count_nonzero(result.x) == 1
    even = solve(lambda x: (0.0, 0 * x), L1(1), m.Sphere(4), x0=np.full(4, 0.5))
    assert even.fun == pytest.approx(1)


def test_an_empty_set_is_reported():
    result = irm.minimize_composite(np.sum, None, Box(-0.1, 0.1), manifold=m.Sphere(3), rng=0)
    assert result.status is Status.INFEASIBLE and "looks infeasible" in result.message
    assert_allclose(np.abs(result.x), 0.1)
    assert result.constr_violation == m.Sphere(3).infeasibility(result.x)


@pytest.mark.parametrize("term", [L1(0.8), Box(0)], ids=["penalty", "set"])
def test_a_run_that_is_cut_short_tells_the_truth(term):
    sphere = m.Sphere(30)
    result = irm.minimize_composite(linear(C), C, term, manifold=sphere, jac=True, maxiter=1)
    assert result.status is Status.MAX_ITERATIONS
    assert result.fun == -C @ result.x + term.value(result.x) == result.history.fun[-1]
    assert result.constr_violation == sphere.infeasibility(result.x)
    assert ("not yet feasible" in result.message) == isinstance(term, Box)


@pytest.mark.parametrize(
    ("term", "options", "error", "words"),
    [
        (L1(), {"manifold": m.Grassmann(5, 2)}, ValueError, "depends on the basis"),
        (Box(-0.99, 0.99), {"manifold": m.Grassmann(5, 2)}, ValueError, "depends on the basis"),
        (L1(), {"manifold": m.FixedRankEmbedded(4, 4, 2)}, ValueError, "Product of its factors"),
        (Box(0), {"manifold": m.ComplexSphere(3)}, TypeError, "must be real"),
        (np.abs, {"manifold": m.Sphere(3)}, TypeError, "instance of irm.prox.Regularizer"),
        ([L1()], {"manifold": m.Product(m.Sphere(2), m.Sphere(3))}, ValueError, "2 parts"),
        (L1([1, 2]), {"manifold": m.Sphere(3)}, ValueError, "weight must fit"),
        (L1(), {"manifold": m.Sphere(3), "unit_steps": 3}, ValueError, "None on a manifold"),
        (Custom(np.sum, lambda v, t: v[1:]), {"manifold": m.Sphere(3)}, ValueError, "of prox"),
    ],
)
def test_bad_input(term, options, error, words):
    with pytest.raises(error, match=words):
        irm.minimize_composite(lambda x: 0.0, None, term, **options)


@pytest.mark.parametrize("manifold", [None, m.Sphere(30)])
@pytest.mark.slow_if(lambda manifold: manifold is not None)
def test_a_stall_at_a_kink_points_here(manifold):
    def cost(x):
        return np.sum((x - C) ** 2) + 1.5 * np.abs(x).sum(), 2 * (x - C) + 1.5 * np.sign(x)

    result = irm.minimize(cost, C, jac=True, manifold=manifold, maxiter=1000)
    assert not result.success and "minimize_composite" in result.message
    corner = {"x0": unit(C), "manifold": manifold, "gtol": 1e-8}
    stalled = irm.minimize(lambda x: abs(x[0] - 0.1 + 1e-30 * x[1]) + x[0] / 2, **corner)
    assert stalled.status is Status.STALLED and "minimize_composite" in stalled.message


def test_a_symmetry_is_no_saddle():
    """A rotation of the columns changes neither f nor u, but lowers the augmented function."""
    result = solve(nonsmooth.variance(50, 300), GroupL1("rows", 30), m.Stiefel(300, 5))
    assert result.nfev < 800
