"""Plain NumPy under the trace: each call's value and derivative, beside finite differences."""

import math
import threading

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import scipy.linalg
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import Box
from numpy.testing import assert_allclose
from scipy import sparse, special

from manifolds._autodiff.tracing import Lost, Trace
from manifolds._numerics.layout import Layout

RNG = np.random.default_rng(0)
A, W, V = RNG.normal(size=(4, 4)), RNG.normal(size=(4, 3)), RNG.normal(size=3)
C = A + 1j * RNG.normal(size=(4, 4))
FORMATS = ("csr", "csc", "coo", "dia", "bsr", "lil", "dok")


def gram(X):
    return X.conj().T @ X + np.eye(3)


def filled(X):
    Y = np.zeros_like(X)
    Y[1:] = X[:-1] ** 2
    Y[0, 1] = X[2, 2]
    Y[[3, 3], [0, 0]] = X[0, :2]
    Y[2] += X[0]
    return Y


def accumulated(X):
    total = np.zeros(3, X.dtype)
    for row in X:
        total += row * row
    total /= 2
    return total


def changed_by_a_helper(X):
    def double(Y):
        Y *= 2

    double(Y := X.copy())
    return X * Y


#: Expressions in a 4 × 3 matrix X, real or complex.
ANY = """
np.dot(X.T, np.dot(A, X)); np.dot(X[0], X[1]); np.dot(X, V); np.dot(2.0, X); X.T.dot(C).dot(X)
np.dot([1, 2, 3, 4], X); np.dot(np.stack([X, X]), np.stack([X.T, 2 * X.T])); A.tolist() @ X
np.vdot(X, C @ X); np.inner(X, W); np.inner(X, 2); np.outer(X, X[0]); np.tensordot(X, X, 2)
np.tensordot(A, X, (0, 0)); np.kron(X, X[:2]); np.kron(X[0], A); np.cross(X, V); np.vecdot(X, X**2)
np.linalg.multi_dot([X.T, C, X]); np.linalg.matrix_power(gram(X), 5); np.matmul(C, X)
np.linalg.matrix_power(X[:3], -2); np.trace(X.T @ C @ X); np.trace(X, 1); X.trace(); X.mT
np.trace(np.stack([X, X**2]), axis1=1, axis2=2); np.linalg.trace(np.stack([X, X**2]))
np.einsum('ij,ij->', X, X); np.einsum('ji,jk,kl', X.conj(), C, X, optimize=True)
np.einsum('ii->i', X[:3]); np.einsum('ij->j', X); np.einsum('...j,j', np.stack([X, X]), X[0])
np.einsum(X, [0, 1], X, [0, 2], [2, 1]); np.einsum(X, [0, 1], X, [0, 2]); np.einsum('ii', X[1:])
np.einsum('ij,ij->ij', X[:1], X); np.einsum('ij,k->k', X, X[0])
np.linalg.norm(X); np.linalg.norm(X, axis=0); np.linalg.norm(X, axis=-1, keepdims=True)
np.linalg.norm(X, 'fro'); np.linalg.norm(X, 'nuc'); np.linalg.norm(X, 2); np.linalg.norm(X, -2)
np.linalg.norm(X, 1); np.linalg.norm(X, np.inf); np.linalg.norm(X[0], 1); np.linalg.norm(X[0], 3)
np.linalg.norm(X, np.inf, 1); np.linalg.norm(np.stack([X, X**2]), axis=(1, 2))
np.linalg.norm(X, keepdims=True); np.linalg.vector_norm(X); np.linalg.matrix_norm(X)
np.linalg.inv(X[:3]); np.linalg.solve(X[:3], X[3]); np.linalg.solve(A, X); np.linalg.det(X[:3])
np.linalg.solve(np.stack([X[:3], X[1:]]), X.T); np.linalg.slogdet(gram(X)).logabsdet
np.linalg.slogdet(X[1:])[1]; np.linalg.eigvalsh(gram(X)); np.linalg.eigvalsh(X[:3])
np.linalg.eigvalsh(X[:3], 'U'); np.linalg.eigh(gram(X)).eigenvalues; np.linalg.cholesky(gram(X))
abs(np.linalg.eigh(gram(X))[1]); np.linalg.svd(X, compute_uv=False); np.linalg.svd(X)[1]
abs(np.linalg.svd(X, full_matrices=False).U); np.sum(np.linalg.eigvals(X[:3]) ** 3)
np.real(C @ X); np.imag(C @ X); (C @ X).real; (C @ X).imag; X.conj(); X.conjugate(); np.conj(X)
np.angle(C @ X); np.abs(X); np.sign(C @ X); X.astype(complex); np.real(X).astype(float); +X
np.sum(X); np.sum(X, 0); X.sum(axis=-1, keepdims=True); np.sum(X, (0, 1)); np.mean(X, 1)
np.prod(X, 0); np.var(X, ddof=1); np.std(X, axis=0); np.average(X, 0, [1, 2, 3, 4])
np.cumsum(X); np.cumsum(X, 0); X.cumsum(-1); np.add.reduce(X); np.subtract.outer(X[0], X)
np.diff(X); np.diff(X, 2, 0); np.diff(X, prepend=0, append=X[:, :1]); np.trapezoid(X, V)
np.transpose(X[None], (-1, 0, 1)); X.transpose(1, 0); X.transpose(); X.reshape(-1); X.flatten('F')
X.reshape(2, 6); X.reshape((3, 4), order='F'); np.moveaxis(X[None], 0, -1); np.squeeze(X[:1])
np.diag(X); np.diag(X[0], 1); X.diagonal(); np.triu(X, 1); np.tril(X); np.roll(X, (1, 2), (0, 1))
np.tile(X[0], (2, 2)); np.repeat(X, [1, 0, 2], -1); np.flip(X); np.take(X, [0, 0, 5])
np.pad(X, 1); np.pad(X, 2, 'wrap'); np.pad(X, 1, constant_values=3); np.delete(X, 1, 0)
np.insert(X[0], 1, X[1, 1]); np.append(X, 7); np.broadcast_to(X[0], (2, 2, 3)); X.copy()
np.concatenate([X, W]); np.concatenate((X, X), axis=None); np.stack([X, W], -1); np.dstack([X, X])
np.hstack([X[0, 0], 2, X[1]]); np.vstack([X, V]); np.column_stack([X[0], V]); np.split(X, 2)[1]
np.block([[X, A], [X.T[:, :3], W.T]]); np.concatenate([abs(X), C @ X]); np.concatenate(X)
X[[True, False, True, False]]; X[W > 0]; X[[0, 0, 1]]; np.atleast_2d(X[0]); X[0, 0].item()
np.where(W > 0, X, X[0, 0]); np.where(W > 0, abs(X), C @ X); np.ones_like(X) * X; X * [1, 2, 3]
np.full_like(X, X[0, 0]); np.convolve(X[0], X.ravel()); np.convolve(X.ravel(), X[:, 0], 'same')
np.convolve(X.ravel(), V, 'valid'); np.polyval([1, 2, 3], X); np.polyval(X[0], V)
np.exp(X) / np.cos(X); np.square(X); 2**X; np.fft.fft(X); np.fft.ifft(X, axis=0, norm='ortho')
np.fft.fft2(X); np.fft.fftshift(X); sum(X); X.tolist()[1][2]; anp.sin(X).conj()
np.imag(anp.matmul(C, X)); anp.sum(np.dot(A, X))
filled(X); accumulated(X); changed_by_a_helper(X); sparse.csr_array(C) @ X; X.T @ sparse.eye(4)
sparse.csr_matrix(A) * X; sparse.csr_array(A).dot(X[:, 0]); X[:, 0] @ sparse.csr_array(W)
"""
#: Those for a real X only.
REAL = """
np.max(X, 0); X.min(); np.ptp(X); np.maximum(X, 0); np.clip(X, -0.5, 0.5); X.clip(min=0)
np.sort(X); np.sort(X, axis=None); np.sort(X, 0); np.median(X, 0); np.median(X[0])
np.linalg.qr(X).Q; np.linalg.qr(X)[1]; np.linalg.pinv(X); np.fft.rfft(X, axis=0); np.cbrt(X)
np.hypot(X, W); np.arctan2(X, 2); np.logaddexp(0, X); np.float_power(X**2, 1.5); X * np.round(X)
np.copysign(X, W); X * np.argmax(X); X * (X > 0); X * X.astype(int); np.gradient(X[:, 0])
special.expit(X); special.log_expit(X); special.erf(X); special.erfc(X); special.ndtr(X)
special.logit(special.expit(X) / 2); special.gammaln(X**2); special.xlogy(X, X**2)
special.entr(X**2); float(np.sum(X**2))
"""
REAL += "".join(f"; sparse.{kind}_{of}(A) @ X" for kind in FORMATS for of in ("array", "matrix"))


def expressions(table):
    return [entry.strip() for entry in table.replace("\n", ";").split(";") if entry.strip()]


@pytest.mark.parametrize(
    ("expression", "field"),
    [(e, float) for e in expressions(ANY + REAL)] + [(e, complex) for e in expressions(ANY)],
)
def test_a_call_is_traced_as_a_whole(expression, field):
    function = eval(f"lambda X: {expression}", globals() | {"sparse": sparse, "special": special})
    rng = np.random.default_rng(1)
    x, v = rng.normal(size=(2, 4, 3 if field is float else 6)).view(field)
    trace, layout = Trace(function, x.copy(), 12), Layout(x.shape, field)
    assert_allclose(trace.value, function(x.copy()), rtol=1e-10, atol=1e-14)
    assert trace._tape._split is None

    weights = rng.normal(size=np.shape(trace.value))
    weights = weights * (1 - 2j) if np.iscomplexobj(trace.value) else weights
    rise = function(x + 1e-6 * v) - function(x - 1e-6 * v)
    slope = np.vdot(trace.gradient(weights, layout), v).real
    assert slope == pytest.approx(np.sum(weights * rise).real / 2e-6, rel=1e-6, abs=1e-7)

    # Games differentiate a gradient.
    def gradient(point):
        return Trace(function, +point, 12).pullback(weights)

    turn = np.sum(v * (gradient(x + 1e-6 * v) - gradient(x - 1e-6 * v))).real / 2e-6
    second = Trace(lambda point: np.real(np.sum(v * gradient(point))), x.copy(), 12)
    assert np.vdot(second.gradient(1.0, layout), v).real == pytest.approx(turn, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.sum(np.exp(np.asarray(x))),
        lambda x: np.array([x[0] * x[1], np.sin(x[2])]) @ [1, 2],
        lambda x: np.sum([x**2, x]),
        lambda x: np.sum(np.cumprod(x)),
        lambda x: np.sum(W.dot(x) ** 2),
        lambda x: np.sum(np.r_[x, 1] ** 3),
        lambda x: np.sum(x, where=V > 0, initial=0),
    ],
)
def test_other_calls_go_entry_by_entry_on_small_arrays(function):
    x = np.array([0.3, -0.2, 0.7])
    trace = Trace(function, x, 3)
    rises = [function(x + d) - function(x - d) for d in 1e-6 * np.eye(3)]
    assert trace.is_doubtful and trace.value == pytest.approx(function(x))
    assert_allclose(trace.pullback(1.0), np.array(rises) / 2e-6, atol=1e-8)


def swallowing(x):
    try:
        return math.exp(x[0]) + x[1]
    except Exception:
        return x[1]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x: math.sqrt(x @ x), r"to float in `math.sqrt\(x @ x\)`"),
        (lambda x: float(x[0]) + x[1], r"`float\(x\[0\]\)`"),
        (swallowing, r"`math.exp\(x\[0\]\)`"),
        (lambda x: np.sum(np.asarray(x, float)), r"plain array in `np.asarray\(x, float\)`"),
        (lambda x: np.sum(np.eye(200).dot(x)), r"`np.eye\(200\).dot\(x\)`.*entry by entry"),
        (lambda x: scipy.linalg.solve(np.eye(200), x)[0], "scipy.linalg.solve"),
        (lambda x: np.interp(0.5, np.arange(200), x), "interp"),
        (eval("lambda x: scipy.linalg.solve_toeplitz(x, x)"), "scipy's solve_toeplitz"),
    ],
)
def test_what_is_lost_is_named(function, words):
    with pytest.raises(Lost, match=words):
        Trace(function, np.ones(200), 200)


def test_the_value_may_be_logged():
    log = []

    def function(x):
        value = x @ x
        log.append((float(value), f"{value:.1f}"))
        return value

    assert_allclose(Trace(function, np.ones(2), 2).pullback(1.0), [2, 2])
    assert log == [(2.0, "2.0")]


def test_autograd_is_the_same_for_others_during_and_after_a_trace():
    before, seen = (dict(Box.type_mappings), dict(vars(ArrayBox))), []

    def others():
        autograd.grad(lambda y: seen.append(type(2 * y)) or y)(1.0)

    def function(x):
        (thread := threading.Thread(target=others)).start()
        thread.join()
        return np.sum(autograd.grad(lambda y: anp.sum(y**3))(x))

    assert_allclose(Trace(function, np.ones(2), 2).pullback(1.0), [6, 6])
    with pytest.raises(Lost):
        Trace(lambda x: 1 / 0, np.ones(2), 2)
    assert seen == [ArrayBox] and before == (Box.type_mappings, dict(vars(ArrayBox)))
