"""`max_time` in every phase, on a clock that only the problem's own functions advance."""

import pickle
from types import SimpleNamespace

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator

import irm
import manifolds as m
from irm import Status
from irm._constraints import polyhedral
from irm.problems import _warm_up
from manifolds._numerics import clock as limits
from tests.run.problems import (
    EACH,
    assert_same_run,
    is_feasible,
    solve,
    unbroken_run,
    value_of,
)


class Clock:
    now = 0.0

    def slow(self, function, seconds=1.0):
        def call(*args, **options):
            self.now += seconds
            return function(*args, **options)

        return call


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    fake = SimpleNamespace(monotonic=lambda: clock.now, time=lambda: 1e9 + clock.now)
    monkeypatch.setattr(limits, "time", fake)
    return clock


def assert_late(result, clock, limit, overrun=2):
    """By default it may finish the call that it is in, and evaluate the point it returns."""
    assert result.status is Status.MAX_TIME and f"max_time = {limit} s" in result.message
    assert limit <= clock.now <= limit + overrun


@EACH
def test_a_run_ends_within_an_iteration_and_resumes_exactly(name, clock, tmp_path):
    whole, slow = unbroken_run(name), clock.slow(lambda call, output: output)
    for limit in (0.5, 2, whole.nfev // 3, whole.nfev // 2):
        clock.now, path = 0, tmp_path / f"{limit}.npz"
        cut = solve(name, slow, max_time=limit, checkpoint=path)
        assert_late(cut, clock, limit)
        assert cut.fun == pytest.approx(value_of(name, cut.x), rel=1e-13)
        assert is_feasible(name, cut)
    assert_same_run(solve(name, checkpoint=path), whole)


def test_a_line_search_and_finite_differences_are_cut_short(clock):
    walled = clock.slow(lambda x: x[0] if x[0] > -1e-4 else np.inf)
    assert_late(irm.minimize(walled, [0.0], jac=lambda x: [1], max_time=8), clock, 8)
    clock.now, rough = 0, {"x0": np.ones(50), "jac": "3-point", "max_time": 9}
    result = irm.minimize(clock.slow(lambda x: x @ x), **rough)
    assert_late(result, clock, 9)
    clock.now = 0
    penalized = irm.minimize_composite(clock.slow(np.sum), regularizer=irm.prox.L1(2), **rough)
    assert_late(penalized, clock, 9)
    clock.now = 0
    assert_late(irm.root(clock.slow(lambda x: x**2 - 4), **rough), clock, 9)
    assert (result.fun, penalized.fun) == (50, 150)


class Crawling(m.Manifold):
    """The plane x[0] = 0, with a restoration that gains a hundredth a call."""

    def restore(self, x):
        return x * [0.99, 1]

    def project(self, y, v):
        return v * [0, 1]

    def infeasibility(self, x):
        return abs(x[0])


@pytest.mark.parametrize("kind", ["constraint", "trust-region", "implicit", "drawn", "custom"])
def test_the_search_for_a_feasible_point(kind, clock, tmp_path):
    def never(x):
        return x @ x + 1

    problem = {"x0": np.array([30.0, 40]), "checkpoint": tmp_path / "run.npz", "rng": 0}
    if kind in ("constraint", "trust-region"):
        problem["constraints"] = {"type": "eq", "fun": clock.slow(never), "jac": lambda x: 2 * x}
        problem["method"] = kind if kind == "trust-region" else "inexact-restoration"
    elif kind == "custom":
        problem["manifold"] = Crawling()
        problem["manifold"].restore = clock.slow(problem["manifold"].restore)
    else:
        problem["manifold"] = m.Implicit(clock.slow(never), 2, lambda x: 2 * x)
        problem["x0"] = None if kind == "drawn" else problem["x0"]
    result = irm.minimize(lambda x: x[1], jac=lambda x: [0, 1], max_time=12, **problem)
    assert_late(result, clock, 12, overrun=4)
    assert "before a feasible point was found" in result.message and result.fun == result.x[1]
    violation = abs(result.x[0]) if kind == "custom" else never(result.x)
    assert result.constr_violation == pytest.approx(violation)
    assert violation < (30 if kind == "custom" else 1000)  # the progress is kept
    assert problem["checkpoint"].exists() == (kind == "trust-region")


def test_the_last_restoration_is_cut_short(clock):
    manifold = Crawling()
    manifold.restore = clock.slow(manifold.restore, 0.01)
    manifold.project = lambda y, v: v  # every step leaves the plane
    cost = {"fun": lambda x: (x - 1) @ (x - 1), "jac": lambda x: 2 * x - 2, "verify": False}
    result = irm.minimize(x0=[0.0, 9], manifold=manifold, max_time=100, **cost)
    assert_late(result, clock, 100, overrun=0.3)
    assert result.fun == cost["fun"](result.x)


def test_a_run_inside_the_objective_never_returns_unfinished(clock):
    inner = []

    def cost(x):
        given = {"jac": lambda y: 4 * (y - x) ** 3, "maxiter": 4}
        inner.append(irm.minimize(clock.slow(lambda y: np.sum((y - x) ** 4)), x + 1, **given))
        return np.cosh(x[0])

    result = irm.minimize(cost, [3.0], jac=np.sinh, max_time=40)
    assert_late(result, clock, 40, overrun=1)
    assert {run.status for run in inner} == {Status.MAX_ITERATIONS}


def test_a_run_inside_the_objective_may_have_its_own_limit(clock):
    def cost(x):
        inner = irm.minimize(clock.slow(lambda y: y[0] ** 4), [1.0], max_time=3)
        assert inner.status is Status.MAX_TIME
        return x @ x

    assert irm.minimize(cost, [3.0], jac=lambda x: 2 * x, max_time=1000).success


@pytest.mark.parametrize("backend", ["sequential", "threading"])
def test_many_starts_share_the_limit(clock, backend):
    cost = {"fun": clock.slow(lambda x: x[0] ** 4), "jac": lambda x: 4 * x**3, "starts": 10**4}
    with joblib.parallel_config(backend=backend, n_jobs=2):
        best = irm.multistart(manifold=m.Euclidean(1), max_time=5, rng=0, **cost)
    assert_late(best, clock, 5, overrun=6)
    assert all("max_time = 5 s" in run.message for run in best.results)
    assert best.fun == min(run.fun for run in best.results)


def test_starts_that_did_not_run_leave_feasibility_open(clock, one_kick):
    never = {"type": "eq", "fun": clock.slow(lambda x: x @ x + 1), "jac": lambda x: 2 * x}
    problem = {"fun": np.sum, "constraints": never}
    assert irm.minimize(x0=[1.0], **problem).status is Status.INFEASIBLE
    best = irm.multistart(starts=[[1.0], [50.0]], max_time=clock.now + 3, **problem)
    assert [run.status for run in best.results] == [Status.INFEASIBLE, Status.MAX_TIME]
    assert best.status is Status.MAX_TIME


def test_a_deadline_reaches_a_process_with_another_clock(clock, monkeypatch):
    sent = pickle.dumps(limits.Deadline.after(5))
    later = SimpleNamespace(monotonic=lambda: 700.0, time=lambda: 1e9 + 2)
    monkeypatch.setattr(limits, "time", later)
    assert pickle.loads(sent) == limits.Deadline(5, 703)


def test_the_set_up_and_the_last_check_of_an_eigenspace_count(clock):
    d = np.arange(400.0)
    product = clock.slow(lambda x: (d * x.T).T)
    a = LinearOperator((400, 400), product, matmat=product, dtype=float)
    result = irm.eigenspace(a, 2, max_time=30, rng=0)
    assert_late(result, clock, 30)
    assert_allclose(result.eigenvalues, d @ result.x**2)
    # An invariant subspace is stationary, and only the check that follows shows it to be wrong.
    clock.now, wrong = 0, np.eye(400)[:, [399, 397]]
    assert_late(irm.eigenspace(a, 2, x0=wrong, max_time=15, rng=0), clock, 15)


def test_the_repulsion_of_a_packing(clock, monkeypatch, tmp_path):
    options = {"starts": 1, "rng": 0, "checkpoint": tmp_path / "run.npz"}
    whole = irm.pack_spheres(20, starts=1, rng=0)
    monkeypatch.setattr(_warm_up, "_soft_maximum", clock.slow(_warm_up._soft_maximum))
    cut = irm.pack_spheres(20, max_time=30, **options)
    assert_late(cut, clock, 30)
    assert cut.fun == pytest.approx((cut.x @ cut.x.T - 2 * np.eye(20)).max())
    irm.pack_spheres(20, maxiter=1, **options)
    clock.now = 0
    assert_array_equal(irm.pack_spheres(20, **options).x, whole.x)
    assert clock.now == 0  # a saved run needs no repulsion


@pytest.mark.parametrize("limit", [1, 20, 10**6])
def test_the_projection_of_a_packing(clock, monkeypatch, limit):
    x0 = _warm_up.repelled(60, 3, np.random.default_rng(0), limits.Deadline())
    whole = irm.pack_spheres(60, x0=x0)

    def slow_nnls(a, b, maxiter):
        """It takes a tenth of a second an iteration, and up to one iteration a column."""
        clock.now += 0.1 * min(maxiter, a.shape[1])
        return nnls(a, b, maxiter=maxiter)

    monkeypatch.setattr("scipy.optimize.nnls", slow_nnls)
    monkeypatch.setattr(polyhedral, "_QUICK_SIZE", 0)
    monkeypatch.setattr(polyhedral, "_FIRST_ITERATIONS", 5)
    result = irm.pack_spheres(60, x0=x0, max_time=limit)
    assert clock.now <= limit + 0.5
    assert result.fun == pytest.approx((result.x @ result.x.T - 2 * np.eye(60)).max())
    if limit < 100:
        assert result.status is Status.MAX_TIME
    else:
        assert_same_run(result, whole)


def test_the_linear_program_gets_the_time_that_is_left(clock):
    """HiGHS keeps its own clock, on which a nanosecond is always too little."""
    x0 = np.random.default_rng(0).standard_normal((40, 3))
    result = irm.pack_spheres(40, x0=x0, max_time=1e-9)
    assert (result.status, result.nit) == (Status.MAX_TIME, 0)


def test_traffic_stops_between_sweeps(clock, monkeypatch, tmp_path):
    from irm.traffic import _sweeps

    rng = np.random.default_rng(0)
    links = {"free_flow_time": rng.uniform(1, 2, 30), "capacity": rng.uniform(1, 2, 30)}
    ends = {"tail": [1] * 30, "head": [2] * 30, "origin": 1, "destination": 2}
    roads = irm.traffic.Network(**links, **ends, b=1, power=4, demand=60)
    whole = irm.traffic.assign(roads)
    monkeypatch.setattr(_sweeps, "equilibrate", clock.slow(_sweeps.equilibrate))
    cut = irm.traffic.assign(roads, max_time=25, checkpoint=tmp_path / "run.npz")
    assert_late(cut, clock, 25, overrun=0)
    assert_same_run(irm.traffic.assign(roads, checkpoint=tmp_path / "run.npz"), whole)
