"""A problem for each method and each kind of state, with a hook for faults in its objective."""

import functools
import itertools

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import Bounds

import irm
import manifolds as m
from experiments.problems.families import laplacian

RNG = np.random.default_rng(0)
A = RNG.standard_normal((300, 300))
A = A + A.T


def trace(x):
    if isinstance(x, tuple):
        values, gradients = zip(*map(trace, x), strict=True)
        return sum(values), gradients
    ax = A[: len(x), : len(x)] @ x
    return np.vdot(x, ax).real, 2 * ax


def log_barrier(x):
    return np.trace(x @ x) - np.linalg.slogdet(x)[1], 2 * x - np.linalg.inv(x)


def low_rank(x):
    u, s, vt = x
    error = u * s @ vt - A[:9, :7]
    return np.sum(error**2) / 2, (error @ vt.T * s, np.diag(u.T @ error @ vt.T), (u * s).T @ error)


def valley(x):
    """Rosenbrock's function and its gradient, without the overhead of SciPy's."""
    rise, gap = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    gradient = np.zeros(len(x))
    gradient[1:] = 200 * rise
    gradient[:-1] -= 400 * x[:-1] * rise
    gradient[:-1] -= 2 * gap
    return (100 * rise**2 + gap**2).sum(), gradient


DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x, "jac": lambda x: -2 * x}
CORNER = {"type": "ineq", "fun": lambda x: x[0] - 0.3}
SCALES = np.logspace(-3, 3, 6)
PROBLEMS = {
    "stiefel": (trace, {"manifold": m.Stiefel(20, 3)}),
    "large": (trace, {"manifold": m.Stiefel(300, 4), "feasible": True}),
    "spectral": (trace, {"manifold": m.Sphere(20), "direction": "spectral", "theta_restart": True}),
    "inexact": (trace, {"manifold": m.Stiefel(20, 3, restoration="newton-schulz")}),
    "projectors": (lambda x: (np.vdot(A[:9, :9], x), A[:9, :9]), {"manifold": m.Projectors(9, 3)}),
    "generalized": (trace, {"manifold": m.GeneralizedStiefel(20, 2, laplacian(20) + np.eye(20))}),
    "product": (trace, {"manifold": m.Product(m.ComplexSphere(9), m.Oblique(6, 2))}),
    "implicit": (trace, {"manifold": m.Implicit(lambda x: x @ x - 1, 12, lambda x: 2 * x)}),
    "large implicit": (
        trace,
        {"manifold": m.Implicit(lambda x: SCALES * (x.T @ x - np.eye(6)), (50, 6))},
    ),
    "few constraints": (trace, {"manifold": m.Stiefel(20, 3), "constraints": CORNER}),
    "box": (trace, {"x0": np.zeros(205) + 0.1, "bounds": Bounds(-1, 1)}),
    "penalty on a manifold": (
        trace,
        {"x0": None, "manifold": m.Stiefel(12, 2), "regularizer": irm.prox.L1(2)},
    ),
    "set on a manifold": (
        trace,
        {"x0": None, "manifold": m.Sphere(12), "regularizer": irm.prox.Box(0)},
    ),
    "metric": (log_barrier, {"manifold": pymanopt.manifolds.SymmetricPositiveDefinite(4)}),
    "definite": (
        log_barrier,
        {"manifold": m.SymmetricPositiveDefinite(4), "x0": np.diag([1e-3, 1, 2, 9])},
    ),
    "fixed rank": (low_rank, {"manifold": m.FixedRankEmbedded(9, 7, 2)}),
    "stacked": (trace, {"manifold": m.Product([m.Sphere(4), m.Stiefel(5, 2)] * 5)}),
    "polyhedral": (lambda x: (x[-1], np.eye(25)[-1]), {"manifold": m.HardSpheres(8)}),
    "euclidean": (valley, {"x0": [-1.2, 1, 0]}),
    "constraints": (valley, {"x0": [-1.2, 1, 0], "constraints": DISC}),
    "newton": (valley, {"x0": [-1.2, 1, 0], "method": "newton"}),
    "trust region": (valley, {"x0": [-1.2, 1, 0], "constraints": DISC, "method": "trust-region"}),
    "composite": (
        valley,
        {
            "x0": [-1.2, 1, 0],
            "regularizer": irm.prox.Box(-2, 0.9),
            "approximation": irm.approximations.QuasiNewton(spectral_steps=5),
        },
    ),
    "blocks": (
        trace,
        {
            "x0": np.linspace(0, 1, 12),
            "blocks": [(6, irm.prox.Ball()), (6, irm.prox.Hyperplane(1, 1, lower=-1, upper=1))],
            "direction": ["projected-gradient", "gauss-southwell"],
        },
    ),
    "many bounds": (trace, {"manifold": m.Sphere(210), "bounds": Bounds(-0.1, 0.1), "tol": 1e-3}),
}
EACH = pytest.mark.parametrize("name", PROBLEMS)


def solve(name, fault=lambda call, output: output, **options):
    (fun, given), calls = PROBLEMS[name], itertools.count(1)
    method = irm.minimize_composite if "regularizer" in given else irm.minimize
    method = irm.minimize_blocks if "blocks" in given else method
    return method(lambda x: fault(next(calls), fun(x)), jac=True, **{"rng": 0} | given | options)


@functools.cache
def unbroken_run(name):
    """The result of `solve(name)`. Tests share it, so none may change it."""
    return solve(name)


def value_of(name, x):
    fun, given = PROBLEMS[name]
    return fun(x)[0] + (given["regularizer"].value(x) if "regularizer" in given else 0)


def is_feasible(name, result):
    """The iterates for a set on a manifold are feasible only in the end, and a result says so."""
    if name == "set on a manifold" and not result.success:
        return result.constr_violation < 1e-8 or "feasible" in result.message
    return result.constr_violation < 1e-8


def raising(error, first):
    def fault(call, output):
        if call >= first:
            raise error
        return output

    return fault


def flat(x):
    return np.concatenate([part.ravel() for part in x]) if isinstance(x, tuple) else x


def assert_same_run(one, other):
    assert_array_equal(flat(one.x), flat(other.x))
    assert (one.status, one.nit, one.nfev) == (other.status, other.nit, other.nfev)
    assert_array_equal(one.history, other.history)
