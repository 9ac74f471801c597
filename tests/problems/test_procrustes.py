"""Procrustes problems as people bring them, against closed forms and other libraries."""

import pickle

import numpy as np
import procrustes as peer
import pytest
import scipy.linalg
import scipy.spatial
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.transform import Rotation

import irm
from experiments.problems.alignments import ill_conditioned, least_by_scipy, with_local_minima
from experiments.problems.families import laplacian, random_frame

FORMS = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])


def clouds(seed, points=12, dim=3, noise=0.3):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((points, dim)) + 4
    return a, 2 * a @ random_frame(rng, dim, dim) - 7 + noise * rng.standard_normal(a.shape)


def fitted(a, b, c=None, **options):
    """A result whose `fun` is the misfit of the transform that it returns."""
    result = irm.procrustes(a, b, c, **options)
    assert result.success, result.message
    weights = np.reshape(options.get("weights", np.ones(len(b))), (len(b), -1))
    errors = np.abs(result.transform(a) - b) ** 2
    assert result.fun == pytest.approx(np.nansum(weights * errors), rel=1e-9, abs=1e-12)
    return result


@FORMS
@pytest.mark.parametrize("seed", range(3))
def test_as_scipy_does_it(form, seed):
    a, b = clouds(seed)
    assert_allclose(fitted(form(a), b).x, scipy.linalg.orthogonal_procrustes(a, b)[0], atol=1e-9)
    standard, moved, disparity = scipy.spatial.procrustes(b, a)
    result = fitted(form(a), standard, translate=True, scale=True)
    assert result.certified
    assert result.fun == pytest.approx(disparity)
    assert_allclose(result.transform(a), moved, atol=1e-9)


@FORMS
@pytest.mark.parametrize("seed", range(4))
def test_weighted_rotations_agree_with_align_vectors(form, seed):
    (a, b), weights = clouds(seed), np.arange(12.0)
    expected, distance = Rotation.align_vectors(b, a, weights)
    result = fitted(form(a), b, rotation=True, weights=weights)
    assert result.certified
    assert_allclose(result.x, expected.as_matrix().T, atol=1e-8)
    assert result.fun == pytest.approx(distance**2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("translate", [False, True])
def test_as_qc_procrustes_does_it(seed, translate):
    a, b = clouds(seed, 20, 5)
    for rotation, solver in ((False, peer.orthogonal), (True, peer.rotational)):
        expected = solver(a, b, translate=translate)
        result = fitted(a, b, rotation=rotation, translate=translate)
        assert_allclose(result.x, expected.t, atol=1e-8)
        assert result.fun == pytest.approx(expected.error)


@pytest.mark.parametrize("seed", range(8))
def test_a_flat_shape_is_not_mirrored(seed):
    a, turn = clouds(seed)[0] * [1, 1, 0], Rotation.random(rng=seed).as_matrix()
    result = fitted(a, 3 * a @ turn + [1, 2, 3], rotation=True, translate=True, scale=True)
    assert result.certified
    assert_allclose(result.x, turn, atol=1e-9)
    assert_allclose([result.scale, *result.translation], [3, 1, 2, 3])


def test_points_far_from_the_origin_keep_their_digits():
    a, turn = clouds(0)[0], Rotation.random(rng=0).as_matrix()
    result = irm.procrustes(a + 1e9, a @ turn - 1e9, translate=True)
    assert_allclose(result.x, turn, atol=1e-6)


@FORMS
@pytest.mark.parametrize("p", [2, 4])
def test_missing_entries_are_filled_in(form, p):
    rng = np.random.default_rng(p)
    a, x = rng.standard_normal((40, 4)), random_frame(rng, 4, p)
    whole, is_known = 0.5 * a @ x + np.arange(p), rng.random((40, p)) > 0.3
    b = np.where(is_known, whole, np.nan)
    result = fitted(form(a), b, weights=is_known, translate=True, scale=True)
    assert result.certified
    assert_allclose(result.transform(a), whole, atol=1e-7)


def test_a_row_of_weight_zero_is_left_out():
    a, b = clouds(1)
    expected = irm.procrustes(a[1:], b[1:], translate=True)
    a[0] = b[0] = np.nan
    result = irm.procrustes(a, b, translate=True, weights=np.arange(12) > 0)
    assert_allclose(result.transform(a[1:]), expected.transform(a[1:]))


def test_complex_data():
    rng = np.random.default_rng(0)
    a, c = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((20, 6), (3, 4)))
    x = np.linalg.qr(rng.standard_normal((6, 3, 2)) @ [1, 1j])[0]
    result = fitted(a, 2 * a @ x @ c + 1j, c, translate=True, scale=True)
    assert result.certified
    assert_allclose(result.x, x, atol=1e-7)


@pytest.mark.slow
def test_further_starts_leave_local_minima_and_no_certificate_is_false():
    missed = 0
    for seed in range(12):
        a, b, c = with_local_minima(seed)
        least = least_by_scipy(a, b, c, starts=6) * (1 + 1e-7)
        single = fitted(a, b, c, starts=1, x0=random_frame(np.random.default_rng(seed), 8, 3))
        missed += single.fun > least
        assert single.fun <= least or not single.certified
        assert fitted(a, b, c).fun <= least
    assert missed


@pytest.mark.parametrize("seed", range(16))
def test_on_the_circle_a_certificate_is_checked_by_trying_every_angle(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (rng.standard_normal(shape) for shape in ((5, 2), (5, 2), (2, 2)))
    weights, scale = rng.random((5, 1 + seed % 2)), seed % 4 > 1
    angles = np.linspace(0, 2 * np.pi, 4000)
    turns = np.array([[np.cos(angles), np.sin(angles)], [-np.sin(angles), np.cos(angles)]]).T
    images = a @ turns @ c
    if scale:
        best = (weights * images * b).sum((1, 2)) / (weights * images**2).sum((1, 2))
        images *= np.maximum(best, 0)[:, None, None]
    least = (weights * (images - b) ** 2).sum((1, 2)).min() * (1 + 1e-8)
    options = {"rotation": True, "scale": scale, "weights": weights}
    assert fitted(a, b, c, **options).fun <= least
    for x0 in turns[::1000]:
        single = fitted(a, b, c, starts=1, x0=x0, **options)
        assert single.fun <= least or not single.certified


@pytest.mark.parametrize("seed", [1, 7, 8])
def test_an_ill_conditioned_a_takes_few_iterations(seed):
    a, b = ill_conditioned(seed)
    result = fitted(a, b)
    assert result.nit < 400
    gradient = a.T @ (a @ result.x - b)
    assert_allclose(gradient, result.x @ gradient.T @ result.x, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_columns_that_c_ignores_do_not_slow_the_run(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (rng.standard_normal(shape) for shape in ((9, 5), (9, 2), (4, 2)))
    result = fitted(a, b, c)
    assert result.nit < 100
    assert result.fun <= least_by_scipy(a, b, c, starts=5) * (1 + 1e-7)


def test_a_large_sparse_a_is_factorized():
    a = sparse.csr_array(laplacian(2000) + 0.01 * sparse.eye_array(2000))
    x = random_frame(np.random.default_rng(0), 2000, 3)
    result = irm.procrustes(a, a @ x, starts=1, x0=np.eye(2000, 3))
    assert result.success
    assert result.njev < 500
    assert_allclose(result.x, x, atol=1e-5)


def test_a_stored_result_still_transforms():
    a, b, c = with_local_minima(0)
    result = irm.procrustes(a, b, c, translate=True, starts=1)
    expected = a[0] @ result.x @ c + result.translation
    c[:] = 0
    assert_allclose(pickle.loads(pickle.dumps(result)).transform(a[0]), expected)
    with pytest.raises(ValueError, match="points must have 8 columns"):
        result.transform(b)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"weights": [1, -1, 1]}, ValueError, r"not be negative, got -1.0 at index \(1,\)"),
        ({"weights": [1, 1]}, ValueError, r"weights must have shape \(3,\)"),
        ({"weights": [0, 0, 0]}, ValueError, "not all be zero"),
        ({"weights": [1, np.nan, 1]}, ValueError, "weights must be finite"),
        ({"weights": [[1, 0]] * 3, "translate": True}, ValueError, "zero in column 1"),
        ({"rotation": True}, ValueError, "rotation needs a square X"),
        ({"scale": 2.5}, TypeError, "scale must be True or False"),
        ({"starts": 0}, ValueError, "starts must be at least 1"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        irm.procrustes(np.eye(3), np.ones((3, 2)), **options)
