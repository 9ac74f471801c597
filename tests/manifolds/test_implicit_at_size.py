"""Equations whose Jacobian is too large to write out."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import irm
import manifolds as m
from experiments.problems import custom
from irm import Status
from manifolds._autodiff.equations import Equations
from manifolds._numerics.layout import Layout

RNG = np.random.default_rng(0)
FRAMES = custom.frames(150, 5)
TARGETS = RNG.standard_normal((400, 3)) + 2
LENGTHS = np.linalg.norm(TARGETS, axis=1)


def solve(problem, equation=None, jac=None, **options):
    manifold = m.Implicit(equation or problem.equation, jac=jac)
    given = {"x0": problem.x0, "jac": True, "manifold": manifold} | options
    return irm.minimize(problem.cost, **given)


def distance_to(target):
    return lambda x: (np.sum(np.abs(x - target) ** 2), 2 * (x - target))


def nearest(target, equation, x0=None, **options):
    x0 = target if x0 is None else x0
    result = irm.minimize(
        distance_to(target), x0, jac=True, manifold=m.Implicit(equation), **options
    )
    assert result.success, result.message
    assert "rank" not in result.message
    return result


def unit_rows(x):
    return np.sum(x * x, axis=1) - 1


def gram_operator(x, adjoint=1.0):
    p = x.shape[1]

    def matvec(v):
        half = x.T @ v.reshape(x.shape)
        return half + half.T

    def rmatvec(w):
        return adjoint * x @ (w.reshape(p, p) + w.reshape(p, p).T)

    return LinearOperator((p * p, x.size), matvec, rmatvec if adjoint else None, dtype=float)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"feasible": True},
        {"shortcuts": False},
        {"direction": "newton"},
        {"direction": "spectral"},
        {"rule": irm.rules.Monotone()},
        {"second_order": True},
        {"x0": np.zeros((150, 5))},
        {"x0": np.ones((150, 5))},
        {"x0": 1e3 * RNG.standard_normal((150, 5))},
        {"x0": np.eye(150, 5, -20)},
    ],
)
def test_frames(options):
    result = solve(FRAMES, **options)
    assert result.success, result.message
    assert result.fun == pytest.approx(FRAMES.optimum, abs=1e-10)
    assert_allclose(result.x.T @ result.x, np.eye(5), atol=1e-14)
    assert result.fun == FRAMES.cost(result.x)[0]


@pytest.mark.parametrize("adjoint", [1.0, None])
@pytest.mark.parametrize("direction", [None, "newton"])
def test_an_operator_as_jacobian(adjoint, direction):
    problem = FRAMES if adjoint else custom.frames(30, 4)
    result = solve(problem, jac=lambda x: gram_operator(x, adjoint), direction=direction)
    assert result.success and result.fun == pytest.approx(problem.optimum, abs=1e-10)


@pytest.mark.parametrize(
    ("jac", "words"),
    [(lambda x: 2 * gram_operator(x), "gives a slope"), (lambda x: gram_operator(x, 2), "rmatvec")],
)
def test_a_wrong_operator_is_named(jac, words):
    result = solve(FRAMES, jac=jac)
    assert result.status is Status.BAD_GRADIENT and words in result.message


def test_symplectic_eigenvalues():
    problem = custom.symplectic(80, 12)
    for manifold in (m.Implicit(problem.equation), custom.Symplectic(80, 12)):
        result = solve(problem, manifold=manifold)
        assert result.success and result.fun == pytest.approx(problem.optimum, rel=1e-10)


@pytest.mark.parametrize("p", [5, 16])
def test_frames_with_equations_of_any_scale(p):
    problem, scales = custom.frames(100, p), 10 ** RNG.uniform(-9, 3, (p, p))
    result = solve(problem, lambda x: scales * problem.equation(x))
    assert result.success and result.fun == pytest.approx(problem.optimum, abs=1e-9)


def test_an_ill_conditioned_mass_matrix():
    a, masses = np.diag(np.arange(1.0, 201.0)), np.logspace(0, 3, 200)[::-1]
    manifold = m.Implicit(lambda x: x.T @ (masses[:, None] * x) - np.eye(4), (200, 4))
    result = irm.minimize(custom.quadratic(a), manifold=manifold, jac=True, rng=0)
    assert result.fun == pytest.approx(scipy.linalg.eigvalsh(a, np.diag(masses))[:4].sum())


@pytest.mark.parametrize(
    "equation",
    [
        unit_rows,
        lambda x: np.logspace(-9, 4, 400) * unit_rows(x),
        lambda x: [unit_rows(x), np.log(np.sum(x * x, axis=1))],
        lambda x: [unit_rows(x), np.sum(unit_rows(x)), 0 * x[:5, :2]],
        lambda x: np.cumsum(unit_rows(x)),
        lambda x: np.linalg.norm(x, axis=1) - 1,
    ],
    ids=["plain", "scaled", "twice", "ragged", "coupled", "norm"],
)
def test_unit_vectors(equation):
    result = nearest(TARGETS, equation, TARGETS + RNG.standard_normal(TARGETS.shape))
    assert_allclose(result.x, TARGETS / LENGTHS[:, None], atol=1e-6)


def test_a_variable_that_all_equations_share():
    scales, target = np.logspace(-6, 2, 399), TARGETS.copy()
    result = nearest(target, lambda x: scales * (np.sum(x[1:] ** 2, axis=1) - x[0, 0] ** 2))
    radii = np.append(LENGTHS[1:], TARGETS[0, 0])
    assert result.fun == pytest.approx(np.sum((radii - radii.mean()) ** 2))


def test_equations_that_are_redundant_on_the_manifold_only():
    a = RNG.standard_normal((14, 14))
    values, vectors = np.linalg.eigh(a + a.T)
    x0 = np.diag(np.arange(14) < 4) * 1.0
    for direction in ("lbfgs", "newton"):
        result = nearest(a + a.T, lambda x: [x @ x - x, x - x.T], x0, direction=direction)
        assert_allclose(result.x, vectors[:, -4:] @ vectors[:, -4:].T, atol=1e-6)
    assert values[-4] > values[-5]


def test_complex_frames():
    target = RNG.standard_normal((120, 4)) + 1j * RNG.standard_normal((120, 4))
    result = nearest(target, lambda x: x.conj().T @ x - np.eye(4), np.eye(120, 4) + 0j)
    assert_allclose(result.x, scipy.linalg.polar(target)[0], atol=1e-7)


def test_a_chain_gets_a_sparse_factorization():
    problem, calls = custom.chain(600), itertools.count()

    def counted(x):
        next(calls)
        return [problem.equation(x), x.mean(axis=0) - problem.x0.mean(axis=0)]

    result = solve(problem, counted)
    assert result.success, result.message
    # At a solution each link pulls along itself, so the forces up to a point sum to its direction.
    pull = problem.cost(result.x)[1]
    tension = np.cumsum(pull - pull.mean(axis=0), axis=0)[:-1]
    assert_allclose(np.cross(tension, np.diff(result.x, axis=0)), 0, atol=1e-5)
    assert next(calls) < 20 * result.nit


@pytest.mark.parametrize("make", [custom.frames, custom.unit_vectors])
def test_memory_is_a_multiple_of_the_point(make):
    problem = make(3000, 20)
    tracemalloc.start()
    solve(problem, maxiter=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * problem.x0.nbytes  # the Jacobian alone is 400 or 3000 times as large


def test_restorations_stop_short_unless_f_needs_feasible_points():
    def violations(**options):
        seen = []

        def cost(x):
            seen.append(np.linalg.norm(FRAMES.equation(x)))
            return FRAMES.cost(x)

        irm.minimize(cost, FRAMES.x0, jac=True, manifold=m.Implicit(FRAMES.equation), **options)
        return seen

    assert 1e-11 < max(violations()) < 1e-5
    assert max(violations(feasible=True)) < 1e-14


def test_a_run_that_is_cut_short_returns_a_feasible_point():
    result = solve(FRAMES, maxiter=3)
    assert result.constr_violation < 1e-14 and result.fun == FRAMES.cost(result.x)[0]


def test_an_empty_set_is_reported():
    result = solve(FRAMES, lambda x: x.T @ x + np.eye(5))
    assert result.status is Status.INFEASIBLE
    assert result.constr_violation == pytest.approx(np.sqrt(5), rel=0.01)


@pytest.mark.parametrize(
    ("cost", "equation", "x0", "optimum"),
    [
        (lambda x: x[2] ** 2, lambda x: x[0] ** 2 + x[1] ** 2 - x[2] ** 2, [3, 4, 5], 0),
        (lambda x: x[0], lambda x: x[0] ** 3 - x[1] ** 2, [1, 1], 0),
        (np.sum, lambda x: (x @ x - 1) ** 2, [2, 1], -np.sqrt(2)),
        (np.sum, lambda x: [x @ x - 1, x[0] - 1], [2, 1, 1], 1),
        (lambda x: -np.sum(x * TARGETS), lambda x: unit_rows(x) ** 2, TARGETS + 1, -LENGTHS.sum()),
    ],
    ids=["cone", "cusp", "double root", "touching", "many double roots"],
)
@pytest.mark.slow_if(lambda x0: np.size(x0) > 3)
def test_a_loss_of_rank_gets_an_answer_or_its_name(cost, equation, x0, optimum):
    result = irm.minimize(cost, x0, manifold=m.Implicit(equation), maxiter=25)
    if result.success:
        assert result.fun == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    else:
        assert "loses rank" in result.message


@pytest.mark.parametrize("kind", ["banded", "random", "arrow", "scaled", "dense"])
def test_a_sparse_jacobian_is_found_from_products(kind):
    rng, count, size = np.random.default_rng(1), 300, 500
    a = sparse.random_array((count, size), density=0.01, rng=rng).toarray()
    if kind == "banded":
        a = np.eye(count, size) - np.eye(count, size, 3)
    elif kind == "arrow":
        a[7], a[:, 11] = rng.standard_normal(size), rng.standard_normal(count)
    elif kind == "scaled":
        a *= 10 ** rng.uniform(-12, 6, (count, 1))
    elif kind == "dense":
        a = rng.standard_normal(a.shape)
    equations = Equations("H", lambda x: a @ x**2, None, Layout((size,)))
    # Half of the entries are zero at the first point, and must appear at the second.
    for x in (np.arange(size) % 2.0, rng.uniform(1, 2, size)):
        found = equations.jacobian(x, equations.value(x))
        assert sparse.issparse(found) == (kind != "dense")
        assert_allclose(sparse.csr_array(found).toarray(), 2 * a * x, rtol=1e-14)
