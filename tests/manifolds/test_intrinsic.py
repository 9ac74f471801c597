"""Definite and fixed-rank matrices, phases and hyperbolic space, against closed forms."""

import tracemalloc

import numpy as np
import pymanopt
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

import irm
import manifolds as m
from experiments.problems import classics
from irm.interop.pymanopt import InexactRestoration
from manifolds._engine import site_of
from manifolds._numerics.arrays import gaussian

SPD, HPD = m.SymmetricPositiveDefinite, m.HermitianPositiveDefinite
SIGNS = np.array([1, -1, -1, -1])
MANIFOLDS = [
    SPD(4),
    HPD(3, k=2),
    SPD(3, k=20),
    m.Hyperboloid(3, k=2),
    m.FixedRankEmbedded(7, 5, 2),
    m.FixedRankEmbedded(3, 4, 3),
    m.Product(SPD(2), m.Sphere(3), m.FixedRankEmbedded(4, 3, 1), *[m.Hyperboloid(2)] * 5),
]
EACH = pytest.mark.parametrize("manifold", MANIFOLDS, ids=lambda manifold: repr(manifold)[:40])


def solve(problem, **options):
    given = {"manifold": problem.manifold, "jac": problem.gradient}
    return irm.minimize(problem.cost, problem.x0, **given, **options)


def with_spectrum(values, seed=0):
    q = np.linalg.qr(np.random.default_rng(seed).standard_normal((len(values),) * 2))[0]
    return q * values @ q.T


def embedding(manifold, x):
    """The entries of the object that a point stands for."""
    if isinstance(manifold, m.Product):
        return np.concatenate([embedding(*pair) for pair in zip(manifold.factors, x, strict=True)])
    return np.ravel(x[0] * x[1] @ x[2] if isinstance(manifold, m.FixedRankEmbedded) else x)


def misfit(manifold):
    target = embedding(manifold, manifold.random_point(1))
    return lambda x: np.sum(np.abs(embedding(manifold, x) - target) ** 2)


@EACH
@given(st.integers(0, 2**32 - 1), st.sampled_from([1e-9, 0.1, 2.0]))
def test_a_step_lands_on_the_manifold(manifold, seed, length):
    rng = np.random.default_rng(seed)
    site = site_of(manifold, manifold.random_point(rng), "x")
    d = site.tangents.project(gaussian(rng, site.forms.vectors.like))
    assert_allclose(site.forms.take(site.forms.show(d)), d, atol=1e-9)
    assert site.move(d * length / site.metric.norm(d)).restore().violation() < 1e-13


@EACH
@pytest.mark.parametrize(
    "options",
    [{}, {"direction": "newton"}, {"preconditioner": lambda x, v: v}],
    ids=["default", "newton", "preconditioned"],
)
def test_the_nearest_point_is_found(manifold, options):
    result = irm.minimize(misfit(manifold), manifold=manifold, rng=0, **options)
    assert result.success and result.fun < 1e-12 and result.constr_violation < 1e-12
    assert m.check_manifold(manifold) and irm.check_gradient(misfit(manifold), manifold=manifold)


@pytest.mark.parametrize("manifold", [SPD(3), HPD(2), *MANIFOLDS[3:]], ids=lambda m: repr(m)[:40])
def test_finite_differences(manifold):
    result = irm.minimize(misfit(manifold), manifold=manifold, jac="3-point", rng=0)
    assert result.success and result.fun < 1e-12


def distances_from(matrices):
    def cost(x):
        logs, gradient = 0.0, 0
        for a in matrices:
            values, axes = scipy.linalg.eigh(a, x)
            logs += np.sum(np.log(values) ** 2)
            gradient = gradient - 2 * axes * np.log(values) @ axes.conj().T
        return logs, gradient

    return cost


@pytest.mark.parametrize("manifold", [SPD(5), HPD(5)], ids=repr)
@pytest.mark.parametrize("scale", [1e-100, 1e-8, 1, 1e8, 1e100, np.logspace(-12, 12, 5)], ids=str)
def test_the_geometric_mean_at_any_scale(manifold, scale):
    a, b = manifold.random_point(1), manifold.random_point(2)
    units = np.outer(*[np.sqrt(scale * np.ones(5))] * 2)
    cost = distances_from([units * a, units * b])
    result = irm.minimize(cost, units * np.eye(5), manifold=manifold, jac=True, second_order=True)
    assert result.success and result.nit < 15
    assert_allclose(result.x / units, a @ scipy.linalg.sqrtm(np.linalg.solve(a, b)), atol=1e-7)
    assert result.min_curvature == pytest.approx(4, rel=1e-3)  # along X itself the space is flat


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_a_start_on_another_scale(scale):
    a = scale * SPD(4).random_point(1)
    result = irm.minimize(distances_from([a]), np.eye(4), manifold=SPD(4), jac=True)
    assert result.success
    assert_allclose(result.x / scale, a / scale, atol=1e-7)


@pytest.mark.parametrize("n", [3, 20])
@pytest.mark.parametrize("least", [1e-4, 1e-8])
@pytest.mark.parametrize("near", ["target", "one eigenvalue", "start", "both"])
def test_a_euclidean_cost_near_the_boundary(n, least, near):
    graded = np.geomspace(1, least, n)
    values = {"one eigenvalue": np.append(np.ones(n - 1), least), "start": np.linspace(1, 2, n)}
    a = with_spectrum(values.get(near, graded))
    x0 = with_spectrum(graded, 1) if near in ("start", "both") else SPD(n).random_point(1)
    result = irm.minimize(
        lambda x: (np.sum((x - a) ** 2), 2 * (x - a)), x0, manifold=SPD(n), jac=True
    )
    assert result.success and result.nit < 120
    assert_allclose(result.x, a, atol=1e-7 * min(1, 1e6 * least))


def test_an_infimum_on_the_boundary_is_named():
    a = np.diag([2.0, 1.0, -1.0])
    result = irm.minimize(
        lambda x: (np.sum((x - a) ** 2), 2 * (x - a)), np.eye(3), manifold=SPD(3), jac=True
    )
    assert result.fun == pytest.approx(1) and "no minimum among the definite" in result.message


def test_constraints_on_definite_matrices():
    a = np.diag([4.0, 1.0, 9.0])
    unit_trace = LinearConstraint(np.eye(3).ravel(), 1, 1)
    result = irm.minimize(
        lambda x: np.trace(np.linalg.solve(x, a)),
        np.eye(3),
        manifold=SPD(3),
        constraints=unit_trace,
    )
    assert_allclose(result.x, np.sqrt(a) / 6, atol=1e-7)


@pytest.mark.parametrize(
    ("manifold", "x0"),
    [
        (SPD(3), np.diag([1.0, -2.0, 0.0])),
        (SPD(3), np.zeros((3, 3))),
        (SPD(3), np.triu(np.ones((3, 3)))),
        (m.Hyperboloid(3), [-2, 1, 1, 1]),
        (m.FixedRankEmbedded(4, 3, 2), (np.ones((4, 2)), [1, 0], np.ones((2, 3)))),
        (m.FixedRankEmbedded(4, 3, 2), (np.eye(4, 2), [-1, 2], np.eye(2, 3))),
        (m.FixedRankEmbedded(4, 3, 2), np.zeros((4, 3))),
        (m.FixedRankEmbedded(4, 3, 2), np.eye(4, 3)),
    ],
)
def test_a_start_outside_is_restored(manifold, x0):
    seen = []
    result = irm.minimize(lambda x: seen.append(x) or misfit(manifold)(x), x0, manifold=manifold)
    assert result.success and result.fun < 1e-12 and manifold.infeasibility(seen[0]) < 1e-12


@pytest.mark.parametrize("values", [[5, 4, 3, 2, 1], [2, 2, 2, 1, 1], [1e6, 1e3, 1, 0.5, 0.1]])
def test_the_truncated_svd(values):
    left, _, right = np.linalg.svd(np.random.default_rng(0).standard_normal((8, 5)), False)
    a, best = left * values @ right, left[:, :3] * values[:3] @ right[:3]

    def expanded(x):
        u, s, vt = x
        return s @ s - 2 * np.sum(u * s * (a @ vt.T))

    costs = [lambda x: np.sum((x[0] * x[1] @ x[2] - a) ** 2)] + [expanded] * (values[0] < 1e6)
    for cost in costs:
        x0 = np.eye(8, 3), np.ones(3), np.eye(3, 5)
        result = irm.minimize(cost, x0, manifold=m.FixedRankEmbedded(8, 5, 3))
        assert result.success, result.message
        assert_allclose(result.x[0] * result.x[1] @ result.x[2], best, atol=1e-5)


def test_a_solution_of_lower_rank_is_named():
    a = np.outer([1, 2, 3, 4], [1, 0, 1])
    result = irm.minimize(
        lambda x: np.sum((x[0] * x[1] @ x[2] - a) ** 2),
        manifold=m.FixedRankEmbedded(4, 3, 2),
        rng=0,
    )
    assert result.fun < 1e-12 and "lower rank: it is 1 and not 2" in result.message


def test_a_planted_completion():
    result = solve(classics.low_rank(300, 200, 4, 0.2))
    assert result.success and result.fun < 1e-10


class Subclass(pymanopt.manifolds.FixedRankEmbedded):
    pass


@pytest.mark.parametrize(
    "kind", [m.FixedRankEmbedded, pymanopt.manifolds.FixedRankEmbedded, Subclass]
)
def test_memory_grows_with_the_factors(kind):
    problem = classics.low_rank(8000, 8000, 3, 1e-4)
    problem.manifold = kind(8000, 8000, 3)
    tracemalloc.start()
    result = solve(problem, maxiter=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nit == 5 and peak < 60 * 8 * 16000 * 3


def test_planted_phases():
    phases = m.ComplexCircle(50).random_point(1)
    products = np.outer(phases, phases.conj())
    result = irm.minimize(
        lambda z: -np.real(z.conj() @ products @ z), np.ones(50), manifold=m.ComplexCircle(50)
    )
    assert result.success
    assert_allclose(result.x / result.x[0], phases / phases[0], atol=1e-7)


@pytest.mark.parametrize("distance", [1, 6, 12])
def test_the_midpoint_of_a_geodesic(distance):
    space, direction = m.Hyperboloid(3), np.array([2, 1, -2]) / 3
    ends = np.array([[1, 0, 0, 0], [np.cosh(distance), *np.sinh(distance) * direction]])
    result = irm.minimize(
        lambda x: np.sum(np.arccosh(ends @ (SIGNS * x)) ** 2), manifold=space, rng=0
    )
    assert result.success
    assert_allclose(space.to_poincare(result.x), np.tanh(distance / 4) * direction, atol=1e-7)


def test_the_maps_to_the_ball_keep_distances():
    space, ball = m.Hyperboloid(3, k=2), pymanopt.manifolds.PoincareBall(3)
    x = space.random_point(0)
    assert_allclose(space.from_poincare(space.to_poincare(x)), x)
    assert ball.dist(*space.to_poincare(x)) == pytest.approx(np.arccosh(x[0] @ (SIGNS * x[1])))
    with pytest.raises(ValueError, match="inside the unit ball"):
        space.from_poincare([1, 0, 0])
    with pytest.raises(ValueError, match="upper sheet"):
        space.to_poincare(-x)


@pytest.mark.slow
def test_a_binary_tree_embeds():
    problem = classics.tree()
    result = solve(problem)
    pairs = 127 * 126 / 2
    assert result.success and np.sqrt(result.fun / pairs) < 0.12  # beside distances of up to 12


def test_a_product_of_equal_factors_runs_as_their_stack():
    stack = classics.network(40)
    product = irm.minimize(
        lambda x: stack.cost(np.array(x)),
        list(stack.x0),
        manifold=m.Product([m.SpecialOrthogonalGroup(3) for _ in range(40)]),
        jac=lambda x: list(stack.gradient(np.array(x))),
    )
    assert type(product.x) is tuple and product.nit == solve(stack).nit
    assert_allclose(product.x, solve(stack).x, atol=1e-9)


@pytest.mark.parametrize(
    "factor",
    [
        m.Sphere(2, 2, radius=3),
        m.ComplexSphere(2),
        m.Oblique(3, 2),
        m.ComplexCircle(2),
        m.Grassmann(3, 1),
        SPD(2),
    ],
    ids=repr,
)
def test_equal_factors_among_others_keep_their_places(factor):
    manifold = m.Product([factor, m.Euclidean(2)] * 6 + [m.Sphere(3)])
    rng = np.random.default_rng(0)
    x, v = ([gaussian(rng, part) for part in manifold.random_point(0)] for _ in range(2))
    y = manifold.restore(x)
    for i, part in enumerate(manifold.factors):
        assert_allclose(y[i], part.restore(x[i]), atol=1e-12)
        assert_allclose(manifold.project(y, v)[i], part.project(y[i], v[i]), atol=1e-12)


def test_small_stacks_call_no_lapack(monkeypatch):
    problems = (
        classics.network(40),
        classics.Classic(
            "",
            SPD(3, k=20),
            np.tile(np.eye(3), (20, 1, 1)),
            lambda x: np.sum((x - 1.5 * np.eye(3)) ** 2),
            lambda x: 2 * x - 3 * np.eye(3),
            None,
        ),
    )
    for name in ("svd", "eigh", "slogdet", "det", "cholesky", "qr", "inv", "solve"):
        monkeypatch.delattr(np.linalg, name)
    assert all(solve(problem).success for problem in problems)


def test_pymanopts_manifolds_run_on_their_twins(monkeypatch):
    pm = pymanopt.manifolds
    manifold = pm.Product(
        [
            pm.SpecialOrthogonalGroup(3),
            pm.SymmetricPositiveDefinite(2),
            pm.FixedRankEmbedded(4, 3, 2),
        ]
    )

    @pymanopt.function.autograd(manifold)
    def cost(r, x, u, s, vt):
        return (
            -r[0, 1]
            + ((x - np.diag([2, 3])) ** 2).sum()
            + ((u * s @ vt - np.eye(4, 3) * [3, 2, 1]) ** 2).sum()
        )

    problem = pymanopt.Problem(manifold, cost)
    monkeypatch.setattr(pm.Product, "transport", None)
    monkeypatch.setattr(pm.SymmetricPositiveDefinite, "transport", None)
    result = InexactRestoration(verbosity=0, rng=0, min_gradient_norm=1e-4).run(problem)
    assert result.cost == pytest.approx(0, abs=1e-7)
    assert type(result.point) is list and result.point[2].s == pytest.approx([3, 2], rel=1e-3)
    theirs = manifold.norm(result.point, problem.riemannian_gradient(result.point))
    assert result.gradient_norm == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize("scale", [0, 1e-9, 1e9])
def test_fixed_rank_at_any_scale(scale):
    a = scale * np.random.default_rng(0).standard_normal((8, 6))
    manifold = m.FixedRankEmbedded(8, 6, 2)
    result = irm.minimize(lambda x: np.sum((x[0] * x[1] @ x[2] - a) ** 2), manifold=manifold, rng=0)
    assert result.success and (not scale or "no negative curvature" in result.message)
    assert result.fun == pytest.approx(
        np.sum(np.linalg.svd(a)[1][2:] ** 2), rel=1e-9, abs=1e-20 * (not scale)
    )


def test_a_cost_that_falls_for_ever_is_no_success():
    assert not irm.minimize(lambda x: np.linalg.slogdet(x)[1], np.eye(3), manifold=SPD(3)).success
