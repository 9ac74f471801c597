"""Truth values and masked entries are never taken for numbers in silence."""

from collections import deque

import jax
import numpy as np
import pandas as pd
import pymanopt
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import irm
import manifolds
from irm import Player, Term, prox

START = np.array([0.6, 0.0, 0.8])


def cost(x):
    return np.sum((x - 2) ** 2)


class Ball(manifolds.Manifold):
    shape = (3,)

    def __init__(self, **methods):
        vars(self).update(methods)

    def restore(self, x):
        return x / np.linalg.norm(x)

    def project(self, y, v):
        return v - (y @ v) * y

    def infeasibility(self, x):
        return abs(x @ x - 1)


#: The calls that take a function of several values, with the advice that each must give.
SYSTEMS = {
    "ineq": (lambda f: irm.minimize(cost, START, constraints={"type": "ineq", "fun": f}), "b - a"),
    "eq": (lambda f: irm.minimize(cost, START, constraints={"type": "eq", "fun": f}), "'eq'"),
    "limits": (lambda f: irm.minimize(cost, START, constraints=NonlinearConstraint(f, 0, 1)), "ub"),
    "scipy": (
        lambda f: minimize(
            cost, START, method=irm.scipy_method, constraints={"type": "ineq", "fun": f}
        ),
        "b - a",
    ),
    "implicit": (lambda f: irm.minimize(cost, START, manifold=manifolds.Implicit(f)), "a - b"),
    "root": (lambda f: irm.root(f, START), "a - b"),
    "player": (lambda f: irm.nash_equilibrium([Player(3, cost, f)], START), "below zero"),
    "shared": (lambda f: irm.nash_equilibrium([Player(3, cost)], START, shared=f), "below zero"),
    "inequality": (lambda f: irm.quasi_variational(np.sin, START, lambda y, x: f(y)), "below zero"),
}
#: Those that take a function of one value.
COSTS = {
    "minimize": lambda f: irm.minimize(f, START),
    "pair": lambda f: irm.minimize(lambda x: (f(x), 2 * x), START, jac=True),
    "scipy": lambda f: minimize(f, START, method=irm.scipy_method),
    "multistart": lambda f: irm.multistart(f, manifold=manifolds.Sphere(3), starts=2, rng=0),
    "check": lambda f: irm.check_gradient(f, START, jac=np.sin),
    "composite": lambda f: irm.minimize_composite(f, START, regularizer=prox.L1(1)),
    "term": lambda f: irm.minimize_blocks([Term([0, 1, 2], f)], START, [(3, prox.Box(0, 1))]),
    "player": lambda f: irm.nash_equilibrium([Player(3, f)], START),
    "regularizer": lambda f: irm.minimize_composite(
        cost, START, regularizer=prox.Custom(f, lambda v, step: v)
    ),
    "infeasibility": lambda f: irm.minimize(cost, START, manifold=Ball(infeasibility=f)),
}
#: Those that take a function from points to points.
MAPS = {
    "projection": lambda f: irm.root(np.sin, START, projection=f),
    "operator": lambda f: irm.quasi_variational(f, START),
    "restore": lambda f: irm.minimize(cost, 2 * START, manifold=Ball(restore=f)),
    "project": lambda f: irm.minimize(cost, START, manifold=Ball(project=lambda y, v: f(v))),
    "prox": lambda f: irm.minimize_composite(
        cost, START, regularizer=prox.Custom(lambda x: 0.0, lambda v, step: f(v))
    ),
    "prox on a manifold": lambda f: irm.minimize_composite(
        cost,
        START,
        regularizer=prox.Custom(lambda x: 0.0, lambda v, step: f(v)),
        manifold=manifolds.Sphere(3),
    ),
}
#: Those that take a derivative, where truth values are numbers.
DERIVATIVES = {
    "jac": lambda f: irm.minimize(cost, START, jac=f),
    "pair": lambda f: irm.minimize(lambda x: (cost(x), f(x)), START, jac=True),
    "hess": lambda f: irm.minimize(cost, START, hess=lambda x: [f(x)] * 3, method="newton"),
    "hessp": lambda f: irm.minimize(cost, START, hessp=lambda x, v: f(v), direction="newton"),
    "preconditioner": lambda f: irm.minimize(cost, START, preconditioner=lambda x, v: f(v)),
    "root": lambda f: irm.root(np.sum, START, jac=f),
}
TRUTHS = {
    "NumPy's": lambda x: x[2] <= 1,
    "Python's": lambda x: bool(x[2] <= 1),
    "array": lambda x: x <= 1,
    "list": lambda x: [x[0] <= 1, x[1] <= 1],
    "mixed": lambda x: [x[0] - 1, x[2] <= 1],
    "nested": lambda x: (x[:2] - 1, [x[0], x[2] <= 1]),
    "joined by np.array": lambda x: np.array([x[0] - 0.5, x[2] > 1]),
    "objects": lambda x: np.array([x[0] - 1, True], object),
    "series": lambda x: pd.Series(x) <= 1,
    "table": lambda x: pd.DataFrame({"a": x, "b": x <= 1}),
}


def masked(array, hide=True):
    """With its last entry masked, or none."""
    array = np.ma.array(array, mask=np.zeros(np.shape(array), bool), copy=True)
    array.mask.flat[-1] = hide
    return array


@pytest.mark.parametrize("truth", TRUTHS)
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_comparison_is_no_constraint_or_equation(name, truth):
    call, advice = SYSTEMS[name]
    with pytest.raises(TypeError, match=f"truth value.*{advice}"):
        call(TRUTHS[truth])


@pytest.mark.parametrize("fun", [lambda x: x[2] <= 1, lambda x: True, lambda x: [x[2] <= 1]])
@pytest.mark.parametrize("name", COSTS)
def test_a_comparison_is_no_cost(name, fun):
    with pytest.raises(TypeError, match="truth value"):
        COSTS[name](fun)


@pytest.mark.parametrize("name", MAPS)
def test_a_comparison_is_no_point(name):
    with pytest.raises(TypeError, match="truth value"):
        MAPS[name](lambda x: x >= 0)


def test_a_comparison_in_jax():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    try:
        with pytest.raises(TypeError, match="truth value"):
            irm.root(irm.interop.jax.equation(TRUTHS["mixed"])[0], START, jac="3-point")
    finally:
        jax.config.update("jax_enable_x64", before)


def test_a_comparison_in_torch(torch):
    with pytest.raises(TypeError, match="truth value"):
        irm.root(irm.interop.torch.equation(TRUTHS["mixed"])[0], START, jac="3-point")


def test_truth_values_are_numbers_in_data_factors_and_derivatives():
    first = {"type": "eq", "fun": lambda x: x[0] * (x[0] < 9), "jac": lambda x: np.arange(3) == 0}
    assert_allclose(irm.minimize(cost, START > 0, constraints=first).x, [0, 2, 2], atol=1e-7)


@pytest.mark.parametrize(
    "fun", [masked, lambda x: [x[0], np.ma.masked], lambda x: [masked(x), x[:2]]]
)
@pytest.mark.parametrize("name", SYSTEMS)
def test_masked_values_of_a_system(name, fun):
    with pytest.raises(ValueError, match="masked entries"):
        SYSTEMS[name][0](fun)


@pytest.mark.parametrize("call", COSTS.values(), ids=COSTS)
def test_a_masked_cost(call):
    with pytest.raises(ValueError, match="masked entries"):
        call(lambda x: np.ma.log(-1.0))


@pytest.mark.parametrize("call", [*MAPS.values(), *DERIVATIVES.values()], ids=[*MAPS, *DERIVATIVES])
def test_masked_points_and_derivatives(call):
    with pytest.raises(ValueError, match="masked entries"):
        call(masked)


A, B = np.random.default_rng(0).standard_normal((2, 6, 3))
S, ONES = A.T @ A, np.ones(3)
SPHERE = manifolds.Sphere(3)


def with_term(regularizer):
    return irm.minimize_composite(cost, START, regularizer=regularizer).x


def network(**columns):
    links = {"tail": [1, 1], "head": [2, 2], "capacity": [1, 2], "free_flow_time": [1, 1]}
    trips = {"origin": [1], "destination": [2], "demand": [3]}
    return irm.traffic.assign(irm.traffic.Network(**(links | trips | columns))).x


#: Each takes a function that it applies to one array among its arguments.
ARGUMENTS = {
    "A": lambda m: irm.procrustes(m(A), B).x,
    "B": lambda m: irm.procrustes(A, m(B)).x,
    "B with weights": lambda m: irm.procrustes(A, m(B), weights=np.arange(1, 7)).x,
    "C": lambda m: irm.procrustes(A, B, m(S), rng=0).x,
    "weights": lambda m: irm.procrustes(A, B, weights=m(np.arange(1, 7))).x,
    "rows": lambda m: irm.procrustes(list(m(A)), B).x,
    "entries": lambda m: irm.procrustes([list(row) for row in m(A)], B).x,
    "deque": lambda m: irm.procrustes(deque(m(A)), B).x,
    "transform": lambda m: irm.procrustes(A, B).transform(m(A)),
    "stack": lambda m: irm.generalized_procrustes(m([A, B])).x,
    "shapes": lambda m: irm.generalized_procrustes([A, m(B)]).x,
    "generator": lambda m: irm.generalized_procrustes(iter([A, m(B)])).x,
    "eigenspace": lambda m: irm.eigenspace(m(S), 1, rng=0).x,
    "mass": lambda m: irm.eigenspace(np.diag([1, 2, 3]), 1, B=m(S), rng=0).x,
    "first block": lambda m: irm.eigenspace(S, 1, x0=m(START[:, None]), rng=0).x,
    "ground state": lambda m: irm.ground_state(m(S), 1, 1.0, rng=0).x,
    "sparse_pca": lambda m: irm.sparse_pca(m(A), 1, 0.1, rng=0).x,
    "x0": lambda m: irm.minimize(cost, m(START)).x,
    "x0 on a manifold": lambda m: irm.minimize(cost, m(START), manifold=SPHERE).x,
    "x0 on a product": lambda m: (
        irm.minimize(
            lambda x: cost(x[0] + x[1]), (START, m(START)), manifold=manifolds.Product([SPHERE] * 2)
        ).x
    ),
    "root": lambda m: irm.root(np.sin, m(START)).x,
    "game": lambda m: irm.nash_equilibrium([Player(3, cost)], m(START)).x,
    "variational": lambda m: irm.quasi_variational(np.sin, m(START)).x,
    "starts": lambda m: irm.multistart(cost, starts=m([START, ONES])).x,
    "bounds": lambda m: irm.minimize(cost, START, bounds=m([(0, 1)] * 3)).x,
    "pairs": lambda m: irm.minimize(cost, START, bounds=zip(-ONES, m(ONES), strict=True)).x,
    "limits": lambda m: (
        irm.minimize(cost, START, constraints=NonlinearConstraint(lambda x: x, 0, m(ONES))).x
    ),
    "linear": lambda m: irm.minimize(cost, START, constraints=LinearConstraint(m(S), ub=1)).x,
    "preconditioner": lambda m: irm.minimize(cost, START, preconditioner=m(S)).x,
    "indices": lambda m: (
        irm.minimize_blocks([Term(m([0, 1, 2]), cost)], START, [(3, prox.Box(0, 1))]).x
    ),
    "L1": lambda m: with_term(prox.L1(m(ONES))),
    "Box": lambda m: with_term(prox.Box(0, m(ONES))),
    "groups": lambda m: with_term(prox.GroupL1([m([0, 1])])),
    "value": lambda m: prox.L1(1).value(m(START)),
    "prox": lambda m: prox.Simplex().prox(m(START), 1.0),
    "Scaled": lambda m: irm.approximations.Scaled(m(ONES)).mapping(START, np.sin)(ONES),
    "restore": lambda m: SPHERE.restore(m(ONES)),
    "project": lambda m: SPHERE.project(START, m(ONES)),
    "infeasibility": lambda m: SPHERE.infeasibility(m(ONES)),
    "metric": lambda m: manifolds.GeneralizedStiefel(3, 1, m(S)).restore(ONES[:, None]),
    "to_poincare": lambda m: manifolds.Hyperboloid(2).to_poincare(m([1.0, 0, 0])),
    "from_poincare": lambda m: manifolds.Hyperboloid(2).from_poincare(m([0.1, 0.2])),
    "check_manifold": lambda m: len(manifolds.check_manifold(SPHERE, m(START), rng=0).problems),
    "fixed rank": lambda m: manifolds.FixedRankEmbedded(6, 3, 1).infeasibility(
        (B[:, :1], m([2.0]), START[None])
    ),
    "pymanopt": lambda m: irm.minimize(cost, m(START), manifold=pymanopt.manifolds.Sphere(3)).x,
    "blocks": lambda m: irm.minimize_blocks(cost, m(START), [(3, prox.Box(0, 1))]).x,
    "capacity": lambda m: network(capacity=m([1, 2])),
    "nodes": lambda m: network(tail=m([1, 1])),
}


@pytest.mark.parametrize("call", ARGUMENTS.values(), ids=ARGUMENTS)
def test_a_masked_argument(call):
    with pytest.raises(ValueError, match="masked entries"):
        call(masked)
    assert_allclose(call(lambda array: masked(array, hide=False)), call(np.array), atol=1e-12)


def test_an_object_that_converts_itself_to_a_masked_array():
    class Variable:
        dtype = A.dtype

        def __array__(self, dtype=None, copy=None):
            return masked(A)

    with pytest.raises(ValueError, match="A has masked entries"):
        irm.procrustes(Variable(), B)


def test_masked_entries_of_weight_zero_are_missing():
    expected = irm.procrustes(A[:-1], B[:-1]).x
    for b in masked(B), list(masked(B)):
        assert_allclose(irm.procrustes(masked(A), b, weights=[1] * 5 + [0]).x, expected)
    weights = ~masked(B).mask
    fit = irm.procrustes(A, masked(B), weights=weights)
    assert_allclose(fit.x, irm.procrustes(A, B, weights=weights).x)
    targets = irm.plot.alignment(fit, A, masked(B), figure=Figure()).axes[0].lines[0].get_xdata()
    assert np.isnan(targets).tolist() == [False] * 5 + [True]
    with pytest.raises(ValueError, match="A has masked entries"):
        irm.procrustes(masked(A), B, weights=weights)


@pytest.mark.parametrize(
    "misfit",
    [
        lambda x, data: np.sum((x - data) ** 2),
        lambda x, data: ((data - x) ** 2).sum(),
        lambda x, data: np.ma.mean(np.abs(data - x[0]) ** 2),
        lambda x, data: np.sum(x * x - 2 * x * data),
    ],
)
def test_a_cost_may_use_masked_data(misfit):
    data = masked([1.0, 2.0, 1000.0])
    assert irm.minimize(misfit, [0.0], args=(data,)).x == pytest.approx(1.5, abs=1e-6)
