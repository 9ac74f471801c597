"""The gateway to the user's functions, and the checks of `minimize`'s arguments."""

import math

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.tracer import getval
from numpy.testing import assert_allclose
from scipy import sparse

import irm
from manifolds import Sphere, Stiefel

D = np.arange(1.0, 7.0)
ON_SPHERE = {"manifold": Sphere(6), "rng": 0}


def quadratic(x):
    return anp.sum(D * x**2)


def assert_solved(result):
    assert result.success, result.message
    assert_allclose(abs(result.x), np.eye(6)[0], atol=1e-6)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x, d: np.sum(d * x**2), lambda x, d: 2 * d * x),
        (lambda x, d: (np.sum(d * x**2), list(2 * d * x)), True),
        (lambda x, d: anp.sum(d * x**2), None),
    ],
)
def test_sources_of_the_gradient(fun, jac):
    result = irm.minimize(fun, jac=jac, args=(D,), **ON_SPHERE)
    assert_solved(result)
    assert "differences" not in result.message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: float(np.dot(np.asarray(x, dtype=float) ** 2, D)),
        lambda x: x @ (sparse.diags_array(D) @ np.array(x, dtype=float)),
        lambda x: math.log(quadratic(x)),
        lambda x: quadratic(getval(x)),  # the trace is silently empty
        lambda x: anp.sum(D * x * getval(x)),  # or silently partial
    ],
)
def test_untraceable_objective_falls_back_on_differences_and_says_so(fun):
    result = irm.minimize(fun, **ON_SPHERE)
    assert_solved(result)
    assert "finite differences" in result.message


def test_large_untraceable_objective_is_refused_with_the_ways_out():
    with pytest.raises(ValueError, match=r"jac=.*autograd\.numpy"):
        irm.minimize(lambda x: math.exp(x[0]), manifold=Sphere(5000), rng=0)


def test_callables_may_change_their_argument_and_reuse_their_buffer():
    buffer, x0 = np.empty(6), np.ones(6)

    def both(x):
        f = quadratic(x)
        buffer[:] = 2 * D * x
        x[:] = 0
        return f, buffer

    result = irm.minimize(both, x0, jac=True, callback=lambda now: now.x.fill(9), **ON_SPHERE)
    assert_solved(result)
    assert (x0 == 1).all()


def test_an_exception_of_the_objective_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        irm.minimize(lambda x: 1 / 0, **ON_SPHERE)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"x0": np.ones(5)}, ValueError, r"x0 must have shape \(6,\), got \(5,\)"),
        (
            {"x0": [1, np.nan, 1, 1, 1, 1]},
            ValueError,
            r"x0 must be finite, got nan at index \(1,\)",
        ),
        ({"x0": "start"}, TypeError, "x0 must be an array of numbers"),
        ({"manifold": None}, ValueError, "x0 is required"),
        ({"manifold": Stiefel}, TypeError, "the class Stiefel"),
        (
            {"jac": lambda x: x[:, None]},
            ValueError,
            r"gradient must have shape \(6,\), got \(6, 1\)",
        ),
        ({"jac": lambda x: x * np.nan}, ValueError, "gradient must be finite"),
        ({"jac": True}, TypeError, r"must return \(value, gradient\)"),
        ({"fun": lambda x: x}, ValueError, "one number"),
        ({"fun": lambda x: np.inf}, ValueError, "fun must be finite"),
        ({"fun": 3}, TypeError, "fun must be callable"),
        ({"tol": -1}, ValueError, "tol must lie in"),
        ({"gtol": np.nan}, ValueError, "gtol must lie in"),
        ({"ctol": 0}, ValueError, "ctol must lie in"),
        ({"maxiter": 2.5}, TypeError, "maxiter must be an integer"),
        ({"max_time": -1}, ValueError, "max_time"),
        ({"method": "bfgs"}, ValueError, "method must be one of"),
        ({"direction": "cg"}, ValueError, "direction must be one of"),
        ({"rule": 0.9}, TypeError, "rule must be"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"callback": lambda: None}, TypeError, r"callback\(progress\)"),
        ({"preconditioner": np.eye(5)}, ValueError, r"preconditioner must have shape \(6, 6\)"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        irm.minimize(**{"fun": quadratic, **ON_SPHERE, **arguments})


@pytest.mark.parametrize("eta", [-0.1, 1.0, np.nan])
def test_eta_out_of_range(eta):
    with pytest.raises(ValueError, match=r"eta must lie in \[0, 1\)"):
        irm.rules.ZhangHager(eta)
