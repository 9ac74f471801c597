"""The iteration on a Jacobian's products, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from manifolds._autodiff.jacobians import Stored
from manifolds._implicit.least_squares import EXACT, Projection, Shortest, Weighting, advance

RNG = np.random.default_rng(0)
#: Twelve rows of rank eight, in units that are far apart.
ROWS = np.logspace(-4, 4, 12)[:, None] * RNG.standard_normal((12, 8)) @ RNG.standard_normal((8, 30))
WEIGHTS = 1 / np.linalg.norm(ROWS, axis=1)
UNIT = WEIGHTS[:, None] * ROWS
V, B = RNG.standard_normal(30), RNG.standard_normal(12) / WEIGHTS


@pytest.mark.parametrize("guess", [None, WEIGHTS])
def test_a_projection_on_the_null_space_of_redundant_rows(guess):
    run = Projection(Stored(ROWS), V, guess)
    assert advance(run.steps(Weighting(WEIGHTS), 0.0, EXACT), 100) < 20
    assert_allclose(run.rest, V - np.linalg.pinv(UNIT) @ UNIT @ V, atol=1e-11)
    assert_allclose(run.rest + run.solution @ ROWS, V, atol=1e-11)


@pytest.mark.parametrize("damping", [0.0, 1e-4, 10.0])
def test_the_shortest_step_for_equations_that_contradict_each_other(damping):
    run = Shortest(Stored(ROWS), B)
    assert advance(run.steps(Weighting(WEIGHTS), 1e-12, damping), 100) < 20
    rows = np.vstack([UNIT, np.sqrt(damping) * np.eye(30)])
    expected = np.linalg.lstsq(rows, np.pad(WEIGHTS * B, (0, 30)))[0]
    assert_allclose(run.solution, expected, atol=1e-5)


def test_products_that_disagree_are_noticed():
    class Rough(Stored):
        def forward(self, v):
            return 1.2 * super().forward(v)

    for kind, is_consistent in ((Stored, True), (Rough, False)):
        runs = Projection(kind(UNIT), V), Shortest(kind(UNIT), WEIGHTS * B)
        advance(runs[0].steps(Weighting(np.ones(12)), 1e-3, EXACT), 100)
        advance(runs[1].steps(Weighting(np.ones(12)), 1e-3), 100)
        assert [run.is_consistent for run in runs] == [is_consistent] * 2
