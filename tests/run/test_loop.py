"""Ctrl-C, progress, and objectives that misbehave."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from irm import Status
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


@EACH
@pytest.mark.parametrize("kind", ["nan", "inf", "-inf", "gradient", "noise", "spike"])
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
