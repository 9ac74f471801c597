"""Davidson's method, against LAPACK."""

import numpy as np
import pytest
import scipy.linalg

from irm.problems._eigen.pencil import Pencil
from manifolds._numerics.arrays import adjoint, gaussian, hermitian_part
from manifolds._numerics.blocks import column_norms
from manifolds._numerics.davidson import Subspace, davidson

N = 30


def two_pairs(space, start):
    def unconverged(values, coefficients):
        residuals = space.residuals(values[:2], coefficients[:, :2])
        is_open = column_norms(residuals) > 1e-9
        return residuals[:, is_open], np.flatnonzero(is_open)

    assert space.add(start)
    values, coefficients, _ = davidson(space, unconverged, lambda residuals, *_: residuals)
    return values[:2], space.vectors(coefficients[:, :2])


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("has_mass", [False, True])
@pytest.mark.parametrize("is_inverted", [False, True])
def test_the_wanted_pairs_are_found(dtype, has_mass, is_inverted):
    rng = np.random.default_rng(0)
    a = hermitian_part(gaussian(rng, np.empty((N, N), dtype)))
    b = np.diag(rng.uniform(1, 2, N)) if has_mass else np.eye(N)
    apply = np.linalg.inv(a).dot if is_inverted else a.dot
    space = Pencil(a, b if has_mass else None, 1.0).subspace(apply, N, is_inverted)
    values, x = two_pairs(space, gaussian(rng, a[:, :2]))
    exact = scipy.linalg.eigvalsh(a, b)
    expected = 1 / np.array(sorted(exact, key=abs)) if is_inverted else exact
    np.testing.assert_allclose(values, expected[:2], rtol=1e-10)
    np.testing.assert_allclose(adjoint(x) @ b @ x, np.eye(2), atol=1e-9)


def test_a_projection_confines_the_space_and_nothing_is_multiplied_twice():
    rng, widths = np.random.default_rng(0), []
    a = hermitian_part(rng.standard_normal((N, N)))
    q = np.linalg.qr(rng.standard_normal((N, 6)))[0]

    def apply(block):
        widths.append(block.shape[1])
        return a @ block

    space = Subspace(apply, N, float, N, project=lambda block: q @ (q.T @ block))
    values, _ = two_pairs(space, rng.standard_normal((N, 2)))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(q.T @ a @ q)[:2])
    assert sum(widths) == space.size == 6


def test_a_full_space_ends_the_search():
    a = np.diag(np.arange(float(N)))
    space = Subspace(a.dot, N, float, 7)
    values, _ = two_pairs(space, np.random.default_rng(0).standard_normal((N, 2)))
    assert space.size == 6 and (values > [0, 1]).all()
