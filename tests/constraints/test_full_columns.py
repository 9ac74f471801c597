"""Sparse rows that only a full column makes independent, against dense least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint

import irm
from manifolds._numerics.rows import RowSpace


def path(n):
    """The balance of each node, in the flows along the edges."""
    return sparse.eye_array(n, n - 1) - sparse.eye_array(n, n - 1, k=-1)


def grid(n):
    unit = sparse.eye_array(n)
    return sparse.hstack([sparse.kron(path(n), unit), sparse.kron(unit, path(n))])


ONES, DRAWN = np.ones((256, 1)), np.random.default_rng(0).standard_normal((256, 3))
ROWS = {
    "grid": [[grid(16), ONES]],
    "heavy column": [[grid(16), 1e3 * ONES]],
    "light column": [[grid(16), 1e-3 * ONES]],
    "equal columns": [[grid(16), ONES, ONES]],
    "repeated rows": [[grid(16), ONES]] * 2,
    "many networks": [[sparse.block_diag([grid(4)] * 16), DRAWN]],
    "rows without other entries": [[sparse.eye_array(256, 128), DRAWN]],
}


@pytest.mark.parametrize("blocks", ROWS.values(), ids=ROWS)
def test_the_projection_on_them(blocks):
    a = sparse.block_array(blocks, format="csr")
    target = np.random.default_rng(1).standard_normal(a.shape[1])
    result = irm.minimize(
        lambda x: ((x - target) @ (x - target) / 2, x - target),
        np.zeros(a.shape[1]),
        jac=True,
        constraints=LinearConstraint(a, 0, 0),
        maxiter=10,
    )
    assert result.success
    assert_allclose(result.x, target - np.linalg.lstsq(a.toarray(), a @ target)[0], atol=1e-7)


def test_the_factor_stays_sparse():
    a = sparse.hstack([path(4000), np.ones((4000, 1))], format="csr")
    space, x = RowSpace(a, 1e-14), np.random.default_rng(0).standard_normal(4000)
    assert space._lu.nnz < 10 * 4000
    assert_allclose(space.solve(a @ x), x, atol=1e-8)
