"""`irm.scipy_method`, under the conventions of `scipy.optimize.minimize`."""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import (
    Bounds,
    NonlinearConstraint,
    OptimizeResult,
    OptimizeWarning,
    basinhopping,
    minimize,
    rosen,
    rosen_der,
)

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


def plain(x):
    """A point that autograd cannot follow."""
    return np.array(x, dtype=float)


@pytest.mark.parametrize("jac", [None, "2-point", "3-point"])
@pytest.mark.slow_if(lambda jac: jac is not None)
def test_differences_at_any_size(jac):
    centre = np.linspace(0, 1, 1001)
    result = solve(lambda x: np.sum((plain(x) - centre) ** 2), np.zeros(1001), jac=jac)
    assert result.success and "finite differences" in result.message
    assert_allclose(result.x, centre, atol=1e-7)


def test_autograd_serves_a_large_problem_until_it_fails():
    weights, seen = np.linspace(1, 2, 1001), []

    def cost(x):
        return (weights * (plain(x) if len(seen) >= 2 else x) ** 2).sum()

    assert solve(cost, np.ones(1001), options={"maxiter": 2}).nfev < 20
    result = solve(cost, np.ones(1001), callback=seen.append, options={"maxiter": 4})
    assert result.nit == len(seen) == 4 and result.nfev > 2002 and result.fun < 1e-3


def test_differences_of_a_large_constraint():
    total = {"type": "eq", "fun": lambda x: plain(x).sum() - 1001}
    result = solve(lambda x: x @ x, np.zeros(1001), jac=lambda x: 2 * x, constraints=total)
    assert_allclose(result.x, 1, atol=1e-7)


def test_the_result_has_the_gradient(one_kick):
    for options in ({"jac": rosen_der}, {}, {"bounds": [(-2, 0.5)] * 2}):
        result = solve(**options, options={"maxiter": 5})
        assert_allclose(result.jac, rosen_der(result.x), rtol=1e-6, atol=1e-7)
    one = solve(lambda x: (x[0] - 2) ** 2, 0.0, jac=lambda x: 2 * (x[0] - 2), bounds=[(0, 1)])
    assert (one.x, one.jac) == (pytest.approx([1]), pytest.approx([-2]))
    never = solve(constraints={"type": "ineq", "fun": lambda x: -1 - x @ x})
    assert never.status == 4 and np.isnan(never.jac).all()


@pytest.mark.parametrize(
    ("fun", "args"),
    [
        (lambda x, a, b: a - b * x @ x, np.array([1.0, 2.0])),
        (lambda x, *p: p[0] - p[1] * x @ x, np.array([1.0, 2.0])),
        (lambda x, a, b: a - b * x @ x, range(1, 3)),
        (lambda x, r: r - x @ x, np.array([0.5])),
        (lambda x, r: [r - x @ x, x[0] + 9], np.array([0.5])),
        (lambda x, p: p[0] - p[1] * x @ x, np.array([[1.0, 2.0]])),
    ],
)
def test_the_entries_of_an_array_are_the_arguments(fun, args):
    problem = {"jac": rosen_der, "constraints": {"type": "ineq", "fun": fun, "args": args}}
    theirs = minimize(rosen, [0, 0], method="SLSQP", tol=1e-14, **problem)
    assert_allclose(solve(x0=[0, 0], **problem).x, theirs.x, atol=1e-7)


def test_a_function_may_take_the_array_whole():
    def nearest(fun, args):
        constraint = {"type": "eq", "fun": fun, "args": np.array(args)}
        return irm.minimize(lambda x: x @ x, [0, 0], constraints=constraint).x

    assert_allclose(nearest(lambda x, a: a @ x - 25, [3.0, 4]), [3, 4])
    assert_allclose(nearest(lambda x, *p: p[0] @ x - 25, [3.0, 4]), [3, 4])
    assert_allclose(nearest(lambda x, a: x - a[0], [[3.0, 4]]), [3, 4])
    with pytest.warns(OptimizeWarning, match="passed as one array"):
        assert_allclose(nearest(lambda x, a, scale=1: scale * x - a, [3.0, 4]), [3, 4])


def test_generators_and_views():
    floors = {i: {"type": "ineq", "fun": lambda x, i=i: x[i] - i - 1} for i in range(2)}
    for constraints in (iter(floors.values()), floors.values()):
        bounds = zip([None, None, 3], [9, 9, None], strict=True)
        result = solve(lambda x: x @ x, np.zeros(3), constraints=constraints, bounds=bounds)
        assert_allclose(result.x, [1, 2, 3])
    assert solve(constraints=iter(())).multipliers is None
    root = irm.root(lambda x: x**2 - 4, [-1, 1], zip([0.5, -9], [9, -0.5], strict=True))
    assert_allclose(root.x, [2, -2])


def test_keep_feasible(one_kick):
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, keep_feasible=True)

    def cost(x):
        assert x @ x <= 1 + 1e-12 and x[1] >= 0
        return -x[0] + x[1]

    kept = {"jac": lambda x: [-1, 1], "bounds": Bounds([-9, 0], 9, keep_feasible=True)}
    assert_allclose(solve(cost, [3, 3], constraints=disc, **kept).x, [1, 0], atol=1e-9)
    beyond = {"type": "ineq", "fun": lambda x: x[0] - 2}
    empty = solve(cost, [3, 3], constraints=[disc, beyond], **kept)
    assert empty.status == 4 and math.isnan(empty.fun)
    assert "keep_feasible" in solve(lambda x: plain(x)[0], constraints=disc).message
    with pytest.warns(OptimizeWarning, match="'trust-region' cannot keep_feasible"):
        solve(constraints=disc, options={"method": "trust-region"})


@pytest.mark.parametrize("hessp", [lambda x: x, lambda x, v: v[:1]], ids=["arguments", "shape"])
def test_a_hessp_of_another_form_is_set_aside(hessp):
    with pytest.warns(RuntimeWarning, match="differences replace it"):
        result = minimize(rosen, [0, 0], jac=rosen_der, hessp=hessp, method=irm.scipy_method)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


def bowl(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


def slope(x):
    return 2 * (x - [2, 1])


@pytest.mark.parametrize(
    "problem",
    [
        *({"options": {"maxiter": n}} for n in (np.inf, 1e3, 50.5, np.float32(50), np.array(50))),
        {"tol": np.array(1e-9)},
        {"options": {"gtol": np.array(1e-9)}},
        {"bounds": [(np.array([0.0]), np.array([1.0]))] * 2},
        {"bounds": [(np.array([0.0]), 1), (None, np.array([[0.5]]))]},
        {"bounds": [np.array([[0], [1]]), (None, 0.5)]},
        {"bounds": np.array([[[0], [1]]] * 2)},
        {"bounds": np.array([(None, 1), (1.5, None)], float)},
        {"bounds": Bounds([np.nan, 1.5], [1, np.nan])},
        {"jac": lambda x: slope(x)[:, None]},
        {"jac": lambda x: slope(x)[None]},
        {"fun": lambda x: (np.array([bowl(x)]), slope(x)[:, None], "more"), "jac": True},
    ],
)
def test_what_lbfgsb_lets_pass(problem):
    problem = {"fun": bowl, "x0": [0.0, 0.0], "jac": slope} | problem
    ours = solve(**problem)
    assert ours.success
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        assert_allclose(ours.x, minimize(**problem, method="L-BFGS-B").x, atol=1e-6)


def test_limits_out_of_the_usual_range():
    assert [solve(options={"maxiter": n}).nit for n in (-1, 2.5)] == [0, 3]
    rough = solve(jac=rosen_der, tol=10)
    assert rough.success and 1e-3 < np.linalg.norm(rough.jac) <= 10
    assert solve(tol=np.array([1e-9])).nit == solve(tol=1e-9).nit
    assert solve(options={"gtol": np.inf}).nit == 0
    for wrong in (np.nan, "3", [1, 2]):
        with pytest.raises(TypeError, match="maxiter must be an integer"):
            solve(options={"maxiter": wrong})


def test_constraints_as_slsqp_takes_them():
    args = {"a": 3.0, "b": 2.0}.values()
    labelled = {"type": "ineq", "fun": lambda x, a, b: a - b * x[0], "args": args, "name": "cap"}
    with pytest.warns(OptimizeWarning, match="Unknown keys of a constraint: name"):
        assert_allclose(solve(bowl, constraints=[labelled]).x, [1.5, 1], atol=1e-7)


def test_the_callback_of_trust_constr_and_an_empty_recorder():
    stopped = solve(callback=lambda xk, state: state.nit == 2 and np.array_equal(xk, state.x))
    assert (stopped.status, stopped.nit) == (99, 2)

    class Recorder(list):
        __call__ = list.append

    assert solve(callback=(points := Recorder())).nit == len(points) > 0
