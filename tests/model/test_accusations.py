"""Right derivatives must not be called wrong."""

import numpy as np
import pytest

import irm
import manifolds
from manifolds._autodiff.equations import Equations
from manifolds._numerics.layout import Layout


def symmetric(n):
    draw = np.random.default_rng(n).standard_normal((n, n))
    return draw + draw.T


def projector(X):
    return [X - X.T, X @ X - X]


def test_a_diagonal_projector_is_a_start_like_any_other():
    A, start = symmetric(64), np.diag(1.0 * (np.arange(64) < 5))
    result = irm.minimize(
        lambda X: np.sum(A * X), start, jac=lambda X: A, manifold=manifolds.Implicit(projector)
    )
    assert result.success
    assert result.fun == pytest.approx(np.linalg.eigvalsh(A)[:5].sum())


@pytest.mark.parametrize("n", [40, 64, 150])
@pytest.mark.parametrize(
    "equations", [projector, lambda X: (X + 0.1 * X.T) - X - X.T / 10, lambda X: X @ X @ X - X]
)
def test_rounding_in_terms_that_cancel_is_no_escape(equations, n):
    x = np.diag(1.0 * (np.arange(n) < n // 2))
    gateway = Equations("H", equations, None, Layout(x.shape))
    assert gateway.products(x, gateway.value(x)) is not None
    assert gateway.gateway.is_traced


@pytest.mark.parametrize("direction", [None, "newton"])
@pytest.mark.parametrize(
    ("manifold", "count"),
    [(manifolds.Sphere(6), 1), (manifolds.Stiefel(6, 2), 2), (manifolds.Grassmann(6, 3), 3)],
    ids=str,
)
def test_hessp_beside_differences_along_a_manifold(manifold, count, direction):
    A = symmetric(6)
    result = irm.minimize(
        lambda x: np.sum(x * (A @ x)),
        manifold=manifold,
        jac="3-point",
        hessp=lambda x, v: 2 * A @ v,
        feasible=True,
        direction=direction,
        rng=0,
    )
    assert result.success and "hessp is not used" in result.message
    assert result.fun == pytest.approx(np.linalg.eigvalsh(A)[:count].sum())


def test_hessp_beside_differences_under_a_constraint():
    A = symmetric(6)
    result = irm.minimize(
        lambda x: x @ A @ x,
        manifold=manifolds.Sphere(6),
        constraints={"type": "eq", "fun": lambda x: x[0]},
        jac="3-point",
        hessp=lambda x, v: 2 * A @ v,
        feasible=True,
        rng=0,
    )
    assert result.success and result.fun == pytest.approx(np.linalg.eigvalsh(A[1:, 1:])[0])


def test_differences_in_flat_space_still_expose_a_wrong_hessp():
    result = irm.minimize(
        lambda x: x @ x, [1.0, 2.0], jac="3-point", hessp=lambda x, v: 5 * v, feasible=True
    )
    assert result.status is irm.Status.BAD_GRADIENT


def test_check_gradient_does_not_judge_hessp_by_differences_along_a_manifold():
    A = symmetric(6)
    report = irm.check_gradient(
        lambda x: x @ A @ x,
        manifold=manifolds.Sphere(6),
        jac="3-point",
        hessp=lambda x, v: 2 * A @ v,
    )
    assert "cannot be checked" in str(report) and not report.problems
