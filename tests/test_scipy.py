"""`irm.scipy_method`, under the conventions of `scipy.optimize.minimize`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult, OptimizeWarning, basinhopping, minimize, rosen, rosen_der

import irm
from manifolds import Sphere


def solve(fun=rosen, x0=(-1.2, 1.0), **options):
    return minimize(fun, x0, method=irm.scipy_method, **options)


@pytest.mark.parametrize("jac", [None, "2-point", True, lambda x, shift: rosen_der(x - shift)])
def test_args_and_gradients(jac):
    calls = []

    def fun(x, shift):
        calls.append(x)
        value = rosen(np.array(x, dtype=float) - shift)
        return (value, rosen_der(x - shift)) if jac is True else value

    result = solve(fun, args=2.0, jac=jac)
    assert type(result) is OptimizeResult
    assert (result.success, result.status, result.nfev) == (True, 0, len(calls))
    assert_allclose(result.x, 3, atol=1e-4)


def test_constraints_agree_with_slsqp():
    problem = {
        "jac": rosen_der,
        "bounds": [(None, 0.7), (0, None)],
        "constraints": {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (0.6,)},
    }
    theirs = minimize(rosen, [0, 0], method="SLSQP", tol=1e-14, **problem)
    assert_allclose(solve(x0=[0, 0], **problem).x, theirs.x, atol=1e-7)


def test_tol_and_options(capsys):
    assert solve(jac=rosen_der, tol=1e-2).nit < solve(jac=rosen_der, tol=1e-12).nit
    limited = solve(options={"maxiter": 3, "disp": True})
    assert (limited.success, limited.status, limited.nit) == (False, 1, 3)
    assert "maxiter" in capsys.readouterr().out
    assert solve(lambda x: x[0], options={"manifold": Sphere(2)}).fun == pytest.approx(-1)
    with pytest.warns(OptimizeWarning, match="Unknown solver options: ftol"):
        solve(options={"ftol": 1e-3})
    with pytest.warns(RuntimeWarning, match="Hessian"):
        solve(hess=lambda x: np.eye(2))


def test_callbacks():
    points = []
    result = solve(jac=rosen_der, callback=lambda xk: points.append(xk) or True)
    assert len(points) == result.nit and np.array_equal(points[-1], result.x)

    def stop(*, intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    stopped = solve(jac=rosen_der, callback=stop)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 1)


def test_inside_basinhopping():
    local = {"method": irm.scipy_method, "jac": rosen_der}
    assert_allclose(basinhopping(rosen, [0, 0], 2, minimizer_kwargs=local, rng=0).x, 1, atol=1e-6)
