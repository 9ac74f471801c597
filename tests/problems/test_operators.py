"""Operators as users write them, wherever one is taken, against LAPACK and closed forms."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import NonlinearConstraint
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import LinearOperator

import irm
import manifolds as m
from manifolds._numerics.matrices import matrix

N = 12
G, H = np.random.default_rng(0).standard_normal((2, N, N))
REAL = G @ G.T / N + np.eye(N)
COMPLEX = (G + 1j * H) @ (G + 1j * H).conj().T / N + np.eye(N)


class Untyped(LinearOperator):
    def __init__(self, a):
        super().__init__(None, a.shape)
        self.a = a

    def _matvec(self, v):
        return self.a @ v

    def _rmatvec(self, v):
        return self.a.conj().T @ v


class LikeItsArgument(Untyped):
    def _matvec(self, v):
        image = np.empty_like(v, shape=(len(self.a), *v.shape[1:]))
        image[:] = self.a @ v
        return image


def built(a, times, dtype=None, has_blocks=False):
    forward, backward = (lambda x: times(a, x)), (lambda x: times(a.conj().T, x))
    blocks = {"matmat": forward, "rmatmat": backward} if has_blocks else {}
    return LinearOperator(a.shape, forward, backward, dtype=dtype or a.dtype, **blocks)


def of_vectors(a, v):
    return np.einsum("ij,j->i", a, v)


def of_blocks(a, x):
    return np.einsum("ij,jk->ik", a, x)


KINDS = {
    "no dtype": Untyped,
    "no dtype, scaled": lambda a: 2 * Untyped(a / 2),
    "no dtype, output like input": LikeItsArgument,
    "declared real": lambda a: built(a, np.matmul, float, True),
    "declared integer": lambda a: built(a, np.matmul, int),
    "vectors": lambda a: built(a, of_vectors),
    "vectors, also given for blocks": lambda a: built(a, of_vectors, None, True),
    "blocks": lambda a: built(a, of_blocks, None, True),
    "columns": lambda a: built(a, of_blocks),
    "sum of both": lambda a: built(a / 2, of_blocks, None, True) + built(a / 2, np.matmul),
}
EACH = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
FIELDS = pytest.mark.parametrize("a", [REAL, COMPLEX], ids=["real", "complex"])


@EACH
@FIELDS
def test_eigenspace(kind, a):
    other = np.diag(np.arange(1.0, N + 1)) + 0.1
    for result, exact in [
        (irm.eigenspace(kind(a), 2, "smallest", rng=0), scipy.linalg.eigvalsh(a)),
        (irm.eigenspace(other, 2, "smallest", kind(a), rng=0), scipy.linalg.eigvalsh(other, a)),
        (
            irm.eigenspace(a, 2, "smallest", preconditioner=kind(np.linalg.inv(a)), rng=0),
            scipy.linalg.eigvalsh(a),
        ),
    ]:
        assert result.success and result.x.dtype == a.dtype
        assert_allclose(result.eigenvalues, exact[:2], rtol=1e-10)


@EACH
@FIELDS
def test_a_generalized_manifold_and_a_preconditioner(kind, a):
    result = irm.minimize(
        lambda x: (np.vdot(x, x).real, 2 * x),
        jac=True,
        manifold=m.GeneralizedStiefel(N, 2, kind(a)),
        preconditioner=kind(np.linalg.inv(a)),
        rng=0,
    )
    assert result.success and result.fun == pytest.approx(sum(1 / np.linalg.eigvalsh(a)[-2:]))


@EACH
@FIELDS
def test_procrustes(kind, a):
    a, x = a[:, :4], np.linalg.qr(a[:4, :2])[0]
    result = irm.procrustes(kind(a), kind(a @ x))
    assert_allclose(result.x, x, atol=1e-7)
    assert_allclose(result.transform(kind(a)), a @ x, atol=1e-7)


@EACH
def test_the_problems_that_need_real_data(kind):
    values = np.linalg.eigvalsh(REAL)
    assert irm.ground_state(kind(REAL), 2, 0.0, rng=0).fun == pytest.approx(values[:2].sum() / 2)
    variance = irm.sparse_pca(kind(REAL), 1, 0.0, center=False).explained_variance
    assert_allclose(variance, values[-1] ** 2 / (N - 1))
    with pytest.raises(TypeError, match="must be real"):
        irm.ground_state(kind(COMPLEX), 2, 0.0)
    with pytest.raises(TypeError, match="must be real"):
        irm.sparse_pca(kind(COMPLEX), 1, 0.0)


@EACH
def test_derivatives(kind):
    rows, target = REAL[:3], H[0]
    given = {"fun": lambda x: ((x - target) @ (x - target) / 2, x - target), "jac": True}
    plane = NonlinearConstraint(lambda x: rows @ x, 0, 0, jac=lambda x: kind(rows))
    surface = m.Implicit(lambda x: rows @ x, N, lambda x: kind(rows))
    for where in ({"constraints": plane}, {"manifold": surface}):
        result = irm.minimize(x0=np.ones(N), **given, **where)
        assert_allclose(result.x, target - np.linalg.pinv(rows) @ rows @ target, atol=1e-7)
    newton = irm.minimize(x0=np.ones(N), method="newton", hess=lambda x: kind(np.eye(N)), **given)
    assert_allclose(newton.x, target)
    root = irm.root(lambda x: REAL @ x - target, np.zeros(N), jac=lambda x: kind(REAL))
    assert_allclose(root.x, np.linalg.solve(REAL, target), atol=1e-7)


@pytest.mark.parametrize("normed", [False, True])
@pytest.mark.parametrize("dtype", [int, float])
def test_the_laplacian_operator_of_scipy(normed, dtype):
    graph = sparse.csr_array((abs(REAL) > 0.1) * (1 - np.eye(N)), dtype=dtype)
    exact = np.linalg.eigvalsh(laplacian(graph, normed=normed).toarray())
    operator = laplacian(graph, normed=normed, form="lo")
    assert_allclose(irm.eigenspace(operator, 3, "smallest").eigenvalues, exact[:3], atol=1e-10)
    assert_allclose(irm.eigenspace(-operator, 1).eigenvalues, 0, atol=1e-10)


def test_no_product_is_broadcast_to_a_square():
    d = np.arange(1.0, 3001)
    for operator in (
        laplacian(sparse.diags_array([d[1:], d[1:]], offsets=[-1, 1]).tocsr(), form="lo"),
        LinearOperator((d.size, d.size), lambda v: d * v),
        LinearOperator((d.size, d.size), lambda v: d * v, matmat=lambda x: d[:, None] * x),
    ):
        tracemalloc.start()
        try:
            matrix("A", operator) @ d
            assert tracemalloc.get_traced_memory()[1] < d.size**2
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_real_operator_that_works_in_complex_numbers(dtype):
    symbol = 3 - 2 * np.cos(2 * np.pi * np.arange(30) / 30)
    operator = LinearOperator((30, 30), lambda v: np.fft.ifft(symbol * np.fft.fft(v)), dtype=dtype)
    result = irm.eigenspace(operator, 3, "smallest", rng=0)
    assert result.x.dtype == dtype
    assert_allclose(result.eigenvalues, np.sort(symbol)[:3])


def test_single_precision_that_is_not_declared():
    operator = built(REAL, lambda a, x: a.astype("f") @ x.astype("f"), float)
    result = irm.eigenspace(operator, 2, rng=0)
    assert result.success
    assert_allclose(result.eigenvalues, np.linalg.eigvalsh(REAL)[:-3:-1], rtol=1e-5)


def test_a_complex_operator_that_is_not_hermitian_is_refused():
    with pytest.raises(ValueError, match="must be Hermitian"):
        irm.eigenspace(Untyped(REAL + 1j * REAL), 1)


def test_the_error_of_a_broken_operator_is_shown():
    with pytest.raises(ValueError, match="mismatch"):
        irm.eigenspace(LinearOperator((5, 5), lambda v: REAL @ v, dtype=float), 1)


def test_a_manifold_with_an_operator_pickles():
    x = pickle.loads(pickle.dumps(m.GeneralizedStiefel(N, 2, Untyped(COMPLEX)))).random_point(0)
    assert_allclose(x.conj().T @ COMPLEX @ x, np.eye(2), atol=1e-12)
