"""A preconditioner is projected on the tangent space in its own metric."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import irm
import manifolds as m
from experiments.problems.alignments import ill_conditioned
from experiments.problems.structures import beam


@pytest.mark.parametrize("as_function", [False, True])
def test_an_inverse_of_the_euclidean_hessian_keeps_its_power(as_function):
    a, b = ill_conditioned(0)
    inverse = np.linalg.inv(a.T @ a + np.eye(60))
    result = irm.minimize(
        lambda x: (np.sum((a @ x - b) ** 2), 2 * a.T @ (a @ x - b)),
        manifold=m.Stiefel(60, 3),
        jac=True,
        preconditioner=(lambda x, v: inverse @ v) if as_function else inverse,
        rng=0,
    )
    assert result.success
    assert result.njev < 1000  # the Euclidean projection takes about twice as many
    assert result.fun == pytest.approx(irm.procrustes(a, b).fun, rel=1e-2)


def test_with_a_mass_matrix():
    k, mass = (matrix.toarray() for matrix in beam(30))
    result = irm.minimize(
        lambda x: (np.vdot(x, k @ x), 2 * k @ x),
        manifold=m.GeneralizedGrassmann(60, 2, mass),
        jac=True,
        preconditioner=np.linalg.inv(k),
        rng=0,
        tol=1e-12,
    )
    assert result.success
    assert result.njev < 200
    assert result.fun == pytest.approx(scipy.linalg.eigvalsh(k, mass)[:2].sum(), rel=1e-7)


def test_a_function_may_insist_on_tangent_vectors():
    diagonal = np.arange(1.0, 21)

    def strict(x, v):
        assert abs(x @ v) <= 1e-6 * np.linalg.norm(v)
        return v / diagonal

    result = irm.minimize(
        lambda x: x @ (diagonal * x), manifold=m.Sphere(20), preconditioner=strict, rng=0
    )
    assert result.success
    assert_allclose(np.abs(result.x), np.eye(20)[0], atol=1e-6)
