"""f + u, against scikit-learn, SciPy and closed forms."""

import autograd.numpy as anp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import nnls, rosen, rosen_der
from sklearn.linear_model import Lasso, MultiTaskLasso

import irm
from irm import Status, prox
from irm import approximations as ca
from irm.rules import MaxWindow, Monotone

RNG = np.random.default_rng(0)
A, B = RNG.standard_normal((40, 8)) * np.geomspace(1, 0.2, 8), RNG.standard_normal(40)
SQUARES = {
    "fun": lambda x: np.sum((A @ x - B) ** 2) / 2,
    "jac": lambda x: A.T @ (A @ x - B),
    "x0": np.ones(8),
}
EXACT = {"fit_intercept": False, "tol": 1e-14, "max_iter": 10**5}
APPROXIMATIONS = [
    None,
    ca.QuasiNewton(spectral_steps=0),
    ca.ProximalGradient(),
    ca.ProximalGradient(0.02),
    ca.Scaled(np.sum(A**2, axis=0)),
    ca.Scaled(lambda x: A.T @ A),
    ca.Newton(),
    ca.Newton(lambda x: A.T @ A),
    ca.Jacobi(),
    ca.GaussSeidel(),
    ca.GaussSeidel([[0, 7, 3], [1, 2], [4, 5, 6]]),
    ca.ProximalPoint(),
    ca.Regularization(lambda y: np.arange(1, 9) * y, 5),
]


@pytest.mark.parametrize("approximation", APPROXIMATIONS, ids=lambda a: type(a).__name__)
@pytest.mark.parametrize("rule", [None, Monotone()])
def test_lasso_and_nonnegative_least_squares(approximation, rule):
    expected = {prox.L1(1.2): Lasso(1.2 / 40, **EXACT).fit(A, B).coef_, prox.Box(0): nnls(A, B)[0]}
    for regularizer, x in expected.items():
        result = irm.minimize_composite(
            **SQUARES, regularizer=regularizer, approximation=approximation, rule=rule
        )
        assert result.success, result.message
        assert_allclose(result.x, x, atol=2e-6)
        assert result.fun == pytest.approx(SQUARES["fun"](x) + regularizer.value(x), rel=1e-9)
        assert not rule or np.diff(result.history.fun).max() < 1e-12


def test_group_lasso_of_a_matrix_by_autograd():
    targets = np.random.default_rng(1).standard_normal((40, 3))
    groups = prox.GroupL1(np.arange(24).reshape(8, 3), 4.0)
    expected = MultiTaskLasso(4 / 40, **EXACT).fit(A, targets).coef_.T
    for approximation in (None, ca.GaussSeidel()):
        result = irm.minimize_composite(
            lambda x: anp.sum((A @ x - targets) ** 2) / 2,
            np.zeros((8, 3)),
            groups,
            approximation=approximation,
        )
        assert_allclose(result.x, expected, atol=1e-6)
        assert np.array_equal(result.x == 0, expected == 0)


@pytest.mark.parametrize("convex_set", [prox.Ball(0.1), prox.Simplex(0.05), prox.Box(-0.01, 0.01)])
def test_frank_wolfe(convex_set):
    result = irm.minimize_composite(
        **SQUARES, regularizer=convex_set, approximation=ca.FrankWolfe(), tol=1e-5
    )
    assert result.success
    assert result.fun == pytest.approx(
        irm.minimize_composite(**SQUARES, regularizer=convex_set).fun
    )


REGULARIZERS = [
    prox.L1([0, 1, 2, 3, 4]),
    prox.GroupL1([[0, 3], [1, 2]], [1, 2]),
    prox.Box([-1, -1, 0, 2, -9], 2),
    prox.Ball(2, center=np.arange(5)),
    prox.Simplex(3),
]


@pytest.mark.parametrize("u", REGULARIZERS, ids=lambda u: type(u).__name__)
@given(st.integers(0, 2**32 - 1), st.sampled_from([1e-3, 1.0, 30.0]))
def test_prox_satisfies_its_variational_inequality(u, seed, step):
    v, other = 5 * np.random.default_rng(seed).standard_normal((2, 5))
    x, z = u.prox(v, step), u.prox(other, 0.1)
    assert u.value(z) >= u.value(x) + (v - x) @ (z - x) / step - 1e-9
    assert np.isfinite(u.value(x))


def test_unit_steps_save_calls_and_go_back_when_they_fail():
    options = {"jac": rosen_der, "regularizer": prox.Box(-5, 5), "x0": [-1.2, 1]}
    free, checked = (irm.minimize_composite(rosen, **options, unit_steps=n) for n in (10, 0))
    assert free.success and free.nfev < free.njev / 2 and checked.nfev >= checked.njev
    # Fixed steps that are too long diverge, and only the control points can stop that.
    wild = {"approximation": ca.ProximalGradient(0.1), "rule": MaxWindow(0), "unit_steps": 3}
    wild["tol"] = 1e-6  # beyond that the differences of f can no longer tell
    result = irm.minimize_composite(
        **SQUARES, regularizer=prox.L1(1.2), **wild, callback=lambda now: None
    )
    assert result.success and result.history.fun.max() > result.history.fun[0]
    assert np.diff(result.history.reference).max() < 1e-12


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_units_do_not_matter(scale):
    plain = irm.minimize_composite(**SQUARES, regularizer=prox.L1(1.2))
    result = irm.minimize_composite(
        lambda x: scale * anp.sum((A @ x - B) ** 2) / 2, np.ones(8), prox.L1(1.2 * scale)
    )
    assert result.success and result.nit <= 2 * plain.nit
    assert_allclose(result.x, plain.x, atol=1e-6)
    assert irm.minimize_composite(**SQUARES | {"x0": plain.x}, regularizer=prox.L1(1.2)).success


def test_edges():
    zero = irm.minimize_composite(**SQUARES | {"x0": np.zeros(8)}, regularizer=prox.L1(99))
    assert (zero.success, zero.nit) == (True, 0)
    assert irm.minimize_composite(lambda x: 0.0, [5.0], prox.L1(), jac=np.zeros_like).x == 0
    assert irm.minimize_composite(lambda x: -2 * x[0], [1], prox.L1()).status is Status.UNBOUNDED
    shrunk = irm.minimize_composite(lambda x: anp.abs(x[0] - 3 - 4j) ** 2 / 2, [1j], prox.L1(2.5))
    assert shrunk.x == pytest.approx([1.5 + 2j])
    wrong = SQUARES | {"jac": lambda x: A.T @ (A @ x)}
    assert irm.minimize_composite(**wrong, regularizer=prox.L1(0.1)).status is Status.BAD_GRADIENT


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (lambda: {"regularizer": abs}, TypeError, "irm.prox.Regularizer"),
        (lambda: {"regularizer": prox.L1(-1)}, ValueError, "at least 0"),
        (lambda: {"regularizer": prox.L1([1, 2])}, ValueError, "weight must fit"),
        (lambda: {"regularizer": prox.Box(1, 0)}, ValueError, "empty"),
        (lambda: {"regularizer": prox.GroupL1([[0, 1], [1]])}, ValueError, "overlap"),
        (lambda: {"regularizer": prox.GroupL1([[9]])}, ValueError, "8 entries"),
        (
            lambda: {"regularizer": prox.Custom(np.sum, lambda v, t: v[:2])},
            ValueError,
            "prox must have shape",
        ),
        (lambda: {"approximation": ca.FrankWolfe()}, ValueError, "bounded set"),
        (
            lambda: {"approximation": ca.FrankWolfe(), "unit_steps": 3},
            ValueError,
            "strongly monotone",
        ),
        (lambda: {"approximation": ca.Scaled(np.eye(3))}, ValueError, "Q must have shape"),
        (
            lambda: {
                "regularizer": prox.Ball(),
                "approximation": ca.Jacobi([range(4), range(4, 8)]),
            },
            ValueError,
            "couples",
        ),
        (lambda: {"bounds": None}, ValueError, "irm.minimize does"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        irm.minimize_composite(**SQUARES | {"regularizer": prox.L1()} | options())
