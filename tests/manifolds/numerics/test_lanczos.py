"""Lanczos's iteration, against LAPACK."""

import numpy as np
import pytest

from manifolds._numerics.arrays import gaussian, hermitian_part
from manifolds._numerics.lanczos import Tridiagonal, lanczos, spectrum_ends


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_the_ends_converge_to_the_extreme_eigenvalues(dtype, scale):
    rng = np.random.default_rng(0)
    a = scale * hermitian_part(gaussian(rng, np.empty((40, 40), dtype)))
    ends = spectrum_ends(a.dot, gaussian(rng, a[0]), 60)
    np.testing.assert_allclose(ends, np.linalg.eigvalsh(a)[[0, -1]], rtol=1e-9)


@pytest.mark.parametrize("values", [[0.0], [3.0], [-1.0, 1.0], [1.0, 2.0, 7.0]])
def test_an_exhausted_space_takes_no_more_products(values):
    diagonal, products = np.repeat(values, 4), []
    ends = spectrum_ends(lambda v: products.append(v) or diagonal * v, np.ones(diagonal.size), 12)
    assert ends == pytest.approx((values[0], values[-1])) and len(products) == len(values)


@pytest.mark.parametrize("seed", range(5))
def test_an_outlier_does_not_blur_the_other_end(seed):
    diagonal = np.r_[-1e8, np.linspace(1, 2, 299)]
    start = np.random.default_rng(seed).standard_normal(300)
    assert spectrum_ends(lambda v: diagonal * v, start, 12) == pytest.approx((-1e8, 2), rel=0.05)


def test_avoided_vectors_hide_eigenvalues():
    diagonal, matrix = np.arange(10.0), Tridiagonal()
    for entries in lanczos(lambda v: diagonal * v, np.ones(10), 7, np.eye(10)[:3]):
        matrix.extend(*entries)
    assert matrix.ritz(0) == pytest.approx((3, 0), abs=1e-10)


def test_conjugate_gradients_give_the_same_matrix():
    diagonal, own, theirs = np.arange(1.0, 21), Tridiagonal(), Tridiagonal()
    r = p = np.ones(20)
    for entries in lanczos(lambda v: diagonal * v, r, 6):
        own.extend(*entries)
        pivot = p @ (diagonal * p) / (r @ r)
        following = r - diagonal * p / pivot
        beta = following @ following / (r @ r)
        theirs.extend_by_conjugate(pivot, beta)
        r, p = following, following + beta * p
    assert theirs.ritz(0) == pytest.approx(own.ritz(0))
    assert theirs.ritz(-1) == pytest.approx(own.ritz(-1))
