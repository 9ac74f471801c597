"""Every form of a matrix that NumPy and SciPy have, in every place where a matrix goes."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import irm
import manifolds as m

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass:PendingDeprecationWarning")

N = 12
CHAIN = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
A = CHAIN + np.diag(np.arange(N) ** 2)
B = 5 * np.eye(N) - CHAIN
V = np.cos(np.arange(N))
FRAME = np.linalg.qr(np.random.default_rng(0).standard_normal((N, 2)))[0]
QUADRATIC = {"fun": lambda x: x @ A @ x / 2 - V @ x, "x0": np.zeros(N), "jac": lambda x: A @ x - V}
SOLUTION = np.linalg.solve(A, V)


def in_place(a):
    def times(matrix):
        def apply(v):
            image = matrix @ v
            if image.shape != v.shape:
                v[...] = np.nan
                return image
            v[...] = image
            return v

        return apply

    return LinearOperator(a.shape, times(a), times(a.T), times(a), float, times(a.T))


def one_buffer(a):
    def times(matrix):
        buffer = np.empty(len(matrix))
        return lambda v: np.matmul(matrix, v.ravel(), out=buffer)

    return LinearOperator(a.shape, times(a), times(a.T), dtype=float)


def vectors_only(a):
    def times(matrix):
        return lambda v: np.einsum("ij,j->i", matrix, v)

    return LinearOperator(a.shape, times(a), times(a.T), dtype=float)


STORED = [np.matrix] + [
    getattr(sparse, f"{name}_{kind}")
    for name in ("csr", "csc", "coo", "dia", "bsr", "lil", "dok")
    for kind in ("matrix", "array")
]
OPERATORS = [aslinearoperator, in_place, one_buffer, vectors_only]


def point(result):
    assert result.success, result.message
    return result.x


def newton(form):
    result = irm.minimize(**QUADRATIC, hess=lambda x: form(A), method="newton")
    assert result.nit <= 2
    return point(result), SOLUTION


def preconditioner(form):
    result = irm.minimize(**QUADRATIC, preconditioner=form(np.linalg.inv(A)))
    assert result.nit <= 4
    return point(result), SOLUTION


def preconditioner_of_a_block(form):
    found, plain = (
        irm.eigenspace(A, 2, "smallest", preconditioner=f(np.linalg.inv(A)), rng=0)
        for f in (form, np.array)
    )
    assert abs(found.nit - plain.nit) <= 1
    return found.eigenvalues, np.linalg.eigvalsh(A)[:2]


def linear_constraint(form):
    constraint = LinearConstraint(B[:3], 1, 1)
    constraint.A = form(B[:3])  # SciPy's constructor refuses an operator
    result = irm.minimize(lambda x: x @ x, np.zeros(N), constraints=constraint)
    return point(result), np.linalg.pinv(B[:3]) @ np.ones(3)


def generalized_manifolds(form):
    cost = {"fun": lambda x: np.sum(x * (A @ x)), "jac": lambda x: 2 * A @ x, "rng": 0}
    kinds = m.GeneralizedStiefel, m.GeneralizedGrassmann
    values = [irm.minimize(manifold=kind(N, 2, form(B)), **cost).fun for kind in kinds]
    return values, scipy.linalg.eigvalsh(A, B)[:2].sum()


def eigenspace(form):
    return irm.eigenspace(form(A), 2, rng=0).eigenvalues, np.linalg.eigvalsh(A)[:-3:-1]


def generalized_eigenspace(form):
    result = irm.eigenspace(form(A), 2, B=form(B), rng=0)
    return result.eigenvalues, scipy.linalg.eigvalsh(A, B)[:-3:-1]


def procrustes(form):
    a, c = np.vstack([B, CHAIN[:3]]), np.array([[2.0, 1, 0], [0, 1, 1]])
    return point(irm.procrustes(form(a), form(a @ FRAME @ c), form(c))), FRAME


def ground_state(form):
    return irm.ground_state(form(A), 2, 0.0, rng=0).fun, np.linalg.eigvalsh(A)[:2].sum() / 2


def approximations(form):
    kinds = irm.approximations
    given = kinds.Scaled(form(A)), kinds.Scaled(lambda x: form(A)), kinds.Newton(lambda x: form(A))
    results = [
        irm.minimize_composite(**QUADRATIC, regularizer=irm.prox.Box(), approximation=each)
        for each in given
    ]
    return [point(result) for result in results], [SOLUTION] * 3


def regularizers(form):
    prox, shift = irm.prox, (np.sum(B * A) - 1) / np.sum(B * B)
    given = prox.L1(form(B)), prox.Box(form(B)), prox.Ball(0, center=form(B))
    found = [each.prox(A, 1.0) for each in (*given, prox.Hyperplane(form(B), 1))]
    return found, [np.sign(A) * np.maximum(np.abs(A) - B, 0), np.maximum(A, B), B, A - shift * B]


PLACES = [
    *(newton, preconditioner, preconditioner_of_a_block, linear_constraint, generalized_manifolds),
    *(eigenspace, generalized_eigenspace, procrustes, ground_state, approximations, regularizers),
]


@pytest.mark.parametrize("form", STORED + OPERATORS)
@pytest.mark.parametrize("place", PLACES)
def test_every_form_in_every_place(place, form):
    assert_allclose(*place(form), atol=1e-6)


@pytest.mark.parametrize("form", STORED)
def test_gradients_starts_and_vectors(form):
    for shape in ((1, N), (N, 1)):
        jac = {"jac": lambda x, shape=shape: form((A @ x - V).reshape(shape))}
        assert_allclose(point(irm.minimize(**QUADRATIC | jac)), SOLUTION, atol=1e-7)
    result = irm.minimize(
        lambda x: (np.sum(x * (A @ x)), form(2 * A @ x)),
        form(FRAME),
        manifold=m.Stiefel(N, 2),
        jac=True,
    )
    assert type(result.x) is np.ndarray
    assert result.fun == pytest.approx(np.linalg.eigvalsh(A)[:2].sum())
    plane = irm.prox.Hyperplane(form(V[None]), 1)
    assert_allclose(plane.prox(np.zeros(N), 1.0), V / (V @ V))


@pytest.mark.parametrize("form", OPERATORS)
def test_an_operator_that_is_not_symmetric_is_refused(form):
    with pytest.raises(ValueError, match="A must be symmetric"):
        irm.eigenspace(form(np.triu(A) + 9 * np.eye(N, k=2)), 2)


def test_a_large_operator_is_written_out_as_a_sparse_matrix():
    d = np.arange(1.0, 3001)
    hessian = LinearOperator((d.size, d.size), lambda v: d * v, dtype=float)
    result = irm.minimize(
        lambda x: x @ (d * x) / 2 - x.sum(),
        np.zeros(d.size),
        jac=lambda x: d * x - 1,
        hess=lambda x: hessian,
        method="newton",
    )
    assert_allclose(point(result), 1 / d)


def test_a_number_is_the_gradient_of_one_unknown():
    result = irm.minimize(lambda x: (x[0] - 2) ** 2, 0.0, jac=lambda x: 2 * (x[0] - 2))
    assert point(result) == pytest.approx([2])
    with pytest.raises(ValueError, match=r"must have shape \(2,\), got \(\)"):
        irm.minimize(lambda x: x @ x, [1, 2], jac=lambda x: 2.0)
