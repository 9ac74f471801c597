"""Many shapes aligned to their mean."""

import itertools

import numpy as np
import procrustes as peer
import pytest
import scipy.spatial
from numpy.testing import assert_allclose

import irm
from experiments.problems.alignments import noisy_copies


def aligned(shapes, **options):
    """A result whose parts agree with each other."""
    result = irm.generalized_procrustes(shapes, **options)
    assert result.success, result.message
    moved = result.scale[:, None, None] * (shapes @ result.x) + result.translation[:, None]
    assert_allclose(result.aligned, moved, atol=1e-10)
    assert_allclose(result.mean, moved.mean(axis=0), atol=1e-10)
    assert_allclose(result.x[0], np.eye(shapes.shape[2]), atol=1e-12)
    assert result.fun == pytest.approx(np.sum(np.abs(moved - result.mean) ** 2), abs=1e-12)
    return result


@pytest.mark.parametrize("rotation", [False, True])
@pytest.mark.parametrize("dim", [2, 3, 7])
def test_copies_of_a_shape_coincide(rotation, dim):
    shapes = noisy_copies(9, 12, dim, noise=0)
    result = aligned(shapes, rotation=rotation, translate=True, scale=True)
    assert result.certified
    assert result.fun < 1e-18
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    assert np.sum(result.aligned**2) == pytest.approx(np.sum(centred**2))


@pytest.mark.parametrize("seed", range(3))
def test_as_qc_procrustes_does_it(seed):
    shapes = noisy_copies(8, 10, noise=0.3, seed=seed)
    shapes -= shapes.mean(axis=1, keepdims=True)
    result = aligned(shapes)
    assert result.certified
    theirs = np.array(peer.generalized(list(shapes), tol=1e-12)[0])
    assert result.fun == pytest.approx(np.sum((theirs - theirs.mean(axis=0)) ** 2))


def test_two_shapes_meet_halfway():
    first, second, disparity = scipy.spatial.procrustes(*noisy_copies(2, 10))
    result = aligned(np.array([first, second / np.linalg.norm(second)]), scale=True)
    assert result.fun == pytest.approx(1 - np.sqrt(1 - disparity))


def test_the_mean_of_plane_shapes_is_an_eigenvector():
    """Kent, "The complex Bingham distribution and shape analysis"."""
    shapes = noisy_copies(30, 8, 2, noise=0.4)
    z = (shapes - shapes.mean(axis=1, keepdims=True)) @ [1, 1j]
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    leading = np.linalg.eigh(z.T @ z.conj())[1][:, -1]
    real = aligned(shapes, rotation=True, translate=True, scale=True).mean @ [1, 1j]
    as_complex = aligned(shapes @ [[1], [1j]], translate=True, scale=True).mean[:, 0]
    for mean in (real, as_complex):
        assert abs(np.vdot(leading, mean)) == pytest.approx(np.linalg.norm(mean), rel=1e-12)


def test_a_mirror_image_stays_one_under_rotations():
    shapes = noisy_copies(5, 10, noise=0)
    shapes[2, :, 0] *= -1
    assert aligned(shapes, translate=True, scale=True).fun < 1e-18
    result = aligned(shapes, rotation=True, translate=True, scale=True)
    assert result.fun > 1
    assert_allclose(np.linalg.det(result.x), 1)


@pytest.mark.parametrize("seed", range(12))
def test_on_a_line_a_certificate_is_checked_by_trying_all_signs(seed):
    shapes = np.random.default_rng(seed).standard_normal((7, 4, 1))
    sums = np.array(list(itertools.product([1, -1], repeat=7))) @ shapes[..., 0]
    least = np.sum(shapes**2) - (sums**2).sum(axis=1).max() / 7
    single = aligned(shapes, starts=1)
    assert single.fun == pytest.approx(least) or not single.certified
    assert aligned(shapes).fun == pytest.approx(least)


def test_flat_shapes_are_certified():
    flat = np.pad(noisy_copies(6, 9, 2), ((0, 0), (0, 0), (0, 1)))
    result = aligned(flat, rotation=True, translate=True)
    assert result.certified
    assert result.fun == pytest.approx(aligned(flat[..., :2], translate=True).fun)


@pytest.mark.parametrize(
    ("shapes", "options", "words"),
    [
        ([np.eye(3), np.eye(4, 3)], {}, r"\(4, 3\) in shapes\[1\]"),
        ([np.eye(3)], {}, "two or more matrices"),
        (np.eye(3), {}, "two or more matrices"),
        ([np.eye(2), np.full((2, 2), np.nan)], {}, "shapes must be finite"),
        ([np.eye(2), np.ones((2, 2))], {"translate": True, "scale": True}, "has no scale"),
        ([np.eye(2), 1j * np.eye(2)], {"rotation": True}, "rotation needs real data"),
    ],
)
def test_bad_input(shapes, options, words):
    with pytest.raises(ValueError, match=words):
        irm.generalized_procrustes(shapes, **options)
