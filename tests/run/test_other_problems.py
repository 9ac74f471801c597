"""A checkpoint of a solved problem must not make another problem look solved."""

import numpy as np
import pytest

import irm
import manifolds

CENTRE = np.array([1.0, 2.0, 3.0])


def distance(x):
    return np.sum((x - CENTRE) ** 2)


@pytest.mark.parametrize("other", [irm.prox.L1(0.5), irm.prox.Box(0, 5), irm.prox.Ball(1)])
def test_a_regularizer_with_the_same_value_there_is_refused(other, tmp_path):
    path = tmp_path / "run.npz"
    first = irm.minimize_composite(distance, np.zeros(3), irm.prox.L1(100), checkpoint=path)
    assert first.success and not first.x.any()
    with pytest.raises(ValueError, match="another problem"):
        irm.minimize_composite(distance, np.zeros(3), other, checkpoint=path)


def test_on_a_manifold_the_new_regularizer_is_minimized(tmp_path):
    def solve(weight):
        return irm.minimize_composite(
            lambda x: x[0][0] + distance(x[1]),
            ([0.0, 1.0], np.zeros(3)),
            (None, irm.prox.L1(weight)),
            manifold=manifolds.Product([manifolds.Sphere(2), manifolds.Euclidean(3)]),
            checkpoint=tmp_path / "run.npz",
        )

    assert not solve(100).x[1].any()
    result = solve(0.5)
    assert result.success
    np.testing.assert_allclose(result.x[1], CENTRE - 0.25, atol=1e-6)


def test_a_change_too_small_to_refuse_is_still_solved(tmp_path):
    def solve(shift):
        return irm.minimize(
            lambda x: 1 + distance(x - shift), np.zeros(3), gtol=1e-12, checkpoint=tmp_path / "a"
        )

    assert solve(0.0).success
    result = solve(1e-9)
    assert result.success
    np.testing.assert_allclose(result.x, CENTRE + 1e-9, rtol=0, atol=1e-12)


def test_a_root_is_tested_on_the_system_at_hand(tmp_path):
    def solve(shift):
        return irm.root(
            lambda x: x - CENTRE - shift, np.zeros(3), tol=1e-13, checkpoint=tmp_path / "a"
        )

    assert solve(0.0).success
    result = solve(1e-10)
    assert result.success
    np.testing.assert_allclose(result.x, CENTRE + 1e-10, rtol=0, atol=1e-13)
