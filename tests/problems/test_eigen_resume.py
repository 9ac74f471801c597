"""A run that has changed its preconditioner goes on exactly where it stopped."""

from functools import partial

import numpy as np
from scipy import sparse

import irm
from tests.run.problems import assert_same_run


def test_the_saved_shift_goes_to_the_saved_preconditioner(tmp_path):
    a = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(300, 300))
    b = sparse.diags_array(np.linspace(1, 2, 300))
    call = partial(irm.eigenspace, a, 9, B=b, tol=1e-13, rng=0)
    unbroken, path = call(), tmp_path / "run.npz"
    assert call(maxiter=0).preconditioner == "diagonal"
    assert call(maxiter=unbroken.nit - 1, checkpoint=path).preconditioner == "factorization"
    assert_same_run(call(checkpoint=path), unbroken)
