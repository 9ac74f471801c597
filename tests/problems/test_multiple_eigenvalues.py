"""Eigenspaces so large that a random block holds exact eigenvectors, against LAPACK."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import aslinearoperator

import irm

N = 100


def star(n):
    edges = np.zeros((n, n))
    edges[0, 1:] = edges[1:, 0] = 1
    return laplacian(edges)


def with_eigenvalues(few, others, dtype=float):
    real, imaginary = np.random.default_rng(0).standard_normal((2, N, len(few)))
    q = np.linalg.qr(real + 1j * imaginary if dtype is complex else real)[0]
    return others * np.eye(N) + q * (np.array(few) - others) @ q.conj().T


#: Each matrix has values of sigma that are nearest to a rare eigenvalue, beside a common one.
CASES = {
    "star": (star(N), [0.4, 52]),
    "stars": (scipy.linalg.block_diag(*[star(N // 4)] * 4), [0.4, 13.5]),
    "complete": (laplacian(1 - np.eye(N)), [40]),
    "bipartite": (laplacian(np.kron(1 - np.eye(2), np.ones((N // 2, N // 2)))), [20, 76]),
    "projector": (with_eigenvalues([1, 1, 1], 0), [0.55]),
    "low rank": (with_eigenvalues([-1, 0.2, 3, 3, 50], 1), [0.52, 2.02]),
    "complex": (with_eigenvalues([0, 2.5], 1, complex), [0.4, 1.77]),
}
EACH = pytest.mark.parametrize("name", CASES)


def eigenvalues(*arguments, **options):
    result = irm.eigenspace(*arguments, rng=0, **options)
    assert result.success and "inconclusive" not in result.message, result.message
    return result.eigenvalues


@EACH
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("unit", [1, 1e12])
def test_the_nearest(name, form, unit):
    (a, shifts), d = CASES[name], np.sqrt(1 + np.arange(N) % 3)
    exact = np.linalg.eigvalsh(a)
    pencils = [(form(unit * a), None), (form(unit * d[:, None] * a * d), form(np.diag(d**2)))]
    for sigma, p, (k, b) in itertools.product(shifts, (1, 2, 5), pencils):
        nearest = exact[np.argsort(abs(exact - sigma))[:p]]
        assert_allclose(eigenvalues(k, p, B=b, sigma=unit * sigma) / unit, nearest, atol=1e-8)


@EACH
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
def test_the_extremes(name, form):
    a = CASES[name][0]
    exact = np.linalg.eigvalsh(a)
    for p in (1, 2, 5):
        assert_allclose(eigenvalues(form(a), p, "smallest"), exact[:p], atol=1e-8)
        assert_allclose(eigenvalues(form(a), p, "largest"), exact[::-1][:p], atol=1e-8)


@EACH
@pytest.mark.parametrize("way", ["factorization", "none"])
def test_a_warm_start_inside_the_common_eigenspace(name, way):
    a = CASES[name][0]
    exact, vectors = np.linalg.eigh(a)
    guess = vectors[:, N // 2 : N // 2 + 3]
    for which, wanted in (("smallest", exact[:3]), ("largest", exact[:-4:-1])):
        assert_allclose(eigenvalues(a, 3, which, x0=guess, preconditioner=way), wanted, atol=1e-8)


def test_a_guess_that_is_exact_up_to_rounding():
    a = 104 * np.eye(104) - 1
    vectors = np.linalg.eigh(a)[1]
    for column, seed in itertools.product((1, 2, 3, 52, 103), range(12)):
        guess = vectors[:, [0, column]]
        result = irm.eigenspace(aslinearoperator(a), 2, "smallest", x0=guess, rng=seed)
        assert result.success, result.message
        assert_allclose(result.eigenvalues, [0, 104], atol=1e-10)
