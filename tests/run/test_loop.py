"""Ctrl-C, progress, and objectives that misbehave."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import irm
from irm import Status
from manifolds import Implicit
from tests.run.problems import EACH, PROBLEMS, flat, is_feasible, raising, solve, value_of


@EACH
@pytest.mark.parametrize("first", [1, 2, 9])
def test_ctrl_c_gives_the_best_feasible_point(name, first):
    seen = []
    result = solve(
        name, raising(KeyboardInterrupt, first), callback=lambda now: seen.append(now.fun)
    )
    assert result.status is Status.INTERRUPTED and not result.success
    assert is_feasible(name, result)
    if first == 9:
        if name == "trust region":  # its last points are restored, and f there is extrapolated
            return
        slack = {"inexact": 0.1, "large implicit": 1e-5}.get(name, 1e-12)  # iterates are infeasible
        assert result.fun == pytest.approx(value_of(name, result.x), abs=slack)
        is_ranked = name not in ("composite", "set on a manifold")
        assert not is_ranked or result.fun <= min(seen, default=np.inf) + slack


@pytest.mark.parametrize("as_manifold", [False, True])
def test_ctrl_c_in_the_search_for_a_feasible_start(as_manifold):
    calls = []

    def circle(x):
        calls.append(x)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return x @ x - 1

    constraint = {"type": "eq", "fun": circle, "jac": lambda x: 2 * x}
    manifold = Implicit(circle, jac=lambda x: 2 * x)
    problem = {"manifold": manifold} if as_manifold else {"constraints": constraint}
    result = irm.minimize(np.sum, [30.0, 40.0], **problem)
    assert result.status is Status.INTERRUPTED and np.isnan(result.fun)
    assert result.constr_violation == pytest.approx(result.x @ result.x - 1)
    assert result.message.startswith("Interrupted. The point is not yet feasible")


@pytest.mark.parametrize("limit", [{"maxiter": 3}, {"callback": lambda now: True}])
def test_a_run_that_is_cut_short_says_if_it_is_infeasible(limit, one_kick):
    empty = {"type": "eq", "fun": lambda x: x @ x + 1}
    result = irm.minimize(np.sum, [1.0, 2.0], constraints=empty, method="trust-region", **limit)
    assert result.constr_violation >= 1 and "not yet feasible" in result.message


@EACH
@pytest.mark.parametrize("kind", ["nan", "inf", "-inf", "gradient", "noise", "spike"])
@pytest.mark.slow_if(lambda kind: kind in ("inf", "-inf", "spike"))
def test_faults_give_no_false_success(name, kind):
    rng = np.random.default_rng(1)

    def fault(call, output):
        f, g = output
        if kind == "noise":
            return f + 1e-6 * rng.standard_normal(), g
        if call == 1 or rng.random() > 0.15:
            return output
        if kind == "gradient":
            return f, tuple(np.nan * part for part in g) if isinstance(g, tuple) else np.nan * g
        return f + 1e3 * rng.standard_normal() if kind == "spike" else float(kind), g

    result = solve(name, fault, maxiter=150)
    assert np.isfinite(flat(result.x)).all() and np.isfinite(result.fun)
    assert is_feasible(name, result)
    if kind in ("nan", "inf", "-inf", "gradient"):
        assert result.fun == pytest.approx(value_of(name, result.x), rel=1e-12)
    if result.success and name.endswith("on a manifold"):  # a new run would lack the multipliers
        assert solve(name, x0=result.x).fun == pytest.approx(value_of(name, result.x), abs=1e-7)
    elif result.success:
        honest, first = solve(name, x0=result.x, maxiter=0), result.history.optimality[0]
        assert honest.optimality <= 2 * PROBLEMS[name][1].get("tol", 1e-8) * first


def test_verbose(capsys):
    result = solve("stiefel")
    assert capsys.readouterr() == ("", "")
    assert len(str(result).splitlines()) < 10
    solve("stiefel", verbose=True)
    *table, message = capsys.readouterr().out.splitlines()
    assert (len(table), message) == (result.nit + 2, result.message)
    assert max(map(len, table)) <= 80
    assert_allclose([float(line.split()[1]) for line in table[1:]], result.history.fun)
    solve("stiefel", verbose="bar")
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    assert "100%" in err and f"iter {result.nit} " in err
