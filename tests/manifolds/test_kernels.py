"""Each kernel against its textbook formula, written out vector by vector or with full matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import polar

from manifolds._kernels import conjugate, frames, lbfgs, units
from manifolds._numerics.arrays import gaussian

UNITS = pytest.mark.parametrize(
    ("span", "shape", "dtype", "axes"),
    [
        ("all", (7,), float, (0,)),
        ("all", (3, 5), complex, (0, 1)),
        ("slice", (5, 3), float, (1,)),
        ("slice", (5, 2, 3), complex, (1, 2)),
        ("column", (3, 7), float, (0,)),
        ("column", (5, 3, 7), float, (1,)),
        ("entry", (7,), complex, ()),
        ("entry", (5, 3), complex, ()),
    ],
)


def draws(shape, dtype, count):
    rng = np.random.default_rng(0)
    return [gaussian(rng, np.empty(shape, dtype)) for _ in range(count)]


def dots(a, b, axes):
    return np.sum((a.conj() * b).real, axis=axes, keepdims=True)


@UNITS
@pytest.mark.parametrize("radius", [1.0, 3.0])
def test_unit_vectors(span, shape, dtype, axes, radius):
    start, v, gradient = draws(shape, dtype, 3)
    x, square = units.restore(start, units.lengths(start, span), span, radius), radius**2
    assert_allclose(x, radius * start / np.sqrt(dots(start, start, axes)))
    assert_allclose(units.projection(x, span, square)(v), v - x * dots(x, v, axes) / square)
    bend = units.curvature(x, gradient, span, square)
    assert_allclose(bend(v), v * dots(x, gradient, axes) / square)


@UNITS
@pytest.mark.parametrize("scale", [0, 1e-290, 1e-160, 1e160, 1e290])
def test_unit_vectors_are_restored_where_squares_are_out_of_range(span, shape, dtype, axes, scale):
    (start,) = draws(shape, dtype, 1)
    x = units.restore(scale * start, units.lengths(scale * start, span), span)
    assert_allclose(dots(x, x, axes), 1)
    if scale:
        assert_allclose(x, start / np.sqrt(dots(start, start, axes)))


@pytest.mark.parametrize("shape", [(7, 3), (4, 5, 2), (20, 3, 2), (20, 3, 3)])
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("quotient", [False, True])
def test_frames(shape, dtype, quotient):
    start, v, gradient = draws(shape, dtype, 3)
    near = np.linalg.qr(start)[0] + 0.05 * v
    x = frames.restore(near, *frames.excess(near))
    nearest = [polar(matrix)[0] for matrix in near.reshape(-1, *shape[-2:])]
    assert_allclose(x, np.reshape(nearest, shape), atol=1e-13)

    def coefficients(w):
        s = x.conj().mT @ w
        return s if quotient else (s + s.conj().mT) / 2

    assert_allclose(frames.projection(x, quotient)(v), v - x @ coefficients(v), atol=1e-13)
    bend = frames.curvature(x, gradient, quotient)
    assert_allclose(bend(v), v @ coefficients(gradient), atol=1e-13)


def test_a_frame_of_lower_rank_is_left_to_the_caller():
    x = np.ones((4, 2))
    assert frames.restore(x, *frames.excess(x)) is None


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 1e-4)])
@pytest.mark.parametrize("count", [2, 7])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_the_two_loops_multiply_by_the_bfgs_matrix(dtype, error, count, scale):
    size, kept, gamma = 9, 3, 0.3 / scale
    gradient, *steps = draws(size, float, count + 1)
    pairs = [(s, scale * np.arange(1, size + 1) * s) for s in steps]
    s_rows, y_rows = np.zeros((2, kept, size), dtype)
    memory, diagonal = (s_rows, y_rows, np.zeros((kept, kept))), np.zeros(kept)
    for k, (s, y) in enumerate(pairs):
        lengths = np.linalg.norm(s), np.linalg.norm(y)
        lbfgs.add_pair(*memory, diagonal, k % kept, (s, y), lengths, s @ y)

    inverse = gamma * np.eye(size)
    for s, y in pairs[-kept:]:
        left = np.eye(size) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)

    g = scale * gradient
    alpha, z, unit = lbfgs.first_loop(*memory, g, np.linalg.norm(g), np.empty(size, dtype))
    d = lbfgs.second_loop(*memory, diagonal, alpha, z, gamma, unit)
    assert_allclose(d, -inverse @ g, atol=error)


def test_conjugate_steps_end_after_as_many_as_there_are_eigenvalues():
    values, (r,) = np.repeat([1.0, 2.0, 5.0], 3), draws(9, float, 1)
    p = r.copy()
    for _ in range(3):
        before = r @ r
        conjugate.descend(r, values * p, before / (p @ (values * p)))
        conjugate.turn(p, r, r @ r / before)
    assert_allclose(r, 0, atol=1e-13)
