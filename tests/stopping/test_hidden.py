"""Points whose gradient vanishes although f falls beside them."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint
from scipy.spatial.transform import Rotation

import irm
import manifolds

TARGET = np.array([1.0, 2.0, 3.0])


def rodrigues(v, guard):
    angle = np.linalg.norm(v)
    if angle < guard:
        return np.eye(3)
    k = np.cross(np.eye(3), v / angle)
    return np.eye(3) + np.sin(angle) * k + (1 - np.cos(angle)) * k @ k


@pytest.mark.parametrize("guard", [1e-12, 1e-8, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("options", [{}, {"gtol": 1e-7}, {"method": "newton"}, {"jac": "3-point"}])
def test_a_guard_at_the_start_does_not_end_the_run(guard, options):
    wanted = np.array([0.3, -0.4, 0.35])
    target = Rotation.from_rotvec(wanted).as_matrix()

    def cost(v):
        return np.sum((rodrigues(v, guard) - target) ** 2)

    result = irm.minimize(cost, np.zeros(3), **options)
    assert result.success
    np.testing.assert_allclose(result.x, wanted, atol=1e-6)


@pytest.mark.parametrize("guard", [1e-12, 1e-5])
def test_a_guarded_rotation_is_found_beside_a_translation(guard):
    points = np.random.default_rng(0).standard_normal((20, 3))
    pose = np.array([0.2, 0.1, -0.3, 5.0, -2.0, 1.0])
    moved = Rotation.from_rotvec(pose[:3]).apply(points) + pose[3:]

    def cost(p):
        return np.sum((points @ rodrigues(p[:3], guard).T + p[3:] - moved) ** 2)

    result = irm.minimize(cost, np.zeros(6))
    assert result.success
    np.testing.assert_allclose(result.x, pose, atol=1e-6)


@pytest.mark.parametrize("size", [1, 3, 3000])
def test_a_singularity_that_is_filled_in(size):
    def cost(x):
        safe = np.where(x == 0, 1, x)
        return np.sum((np.where(x == 0, 1, np.expm1(safe) / safe) - np.expm1(1)) ** 2)

    result = irm.minimize(cost, np.arange(size) % 2 * 0.5)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


WITHIN_BOUNDS = {
    "bounds": lambda f, x, **o: irm.minimize(f, x, bounds=Bounds(0, np.inf), **o),
    "trust region": lambda f, x, **o: irm.minimize(
        f, x, bounds=Bounds(0, np.inf), method="trust-region", **o
    ),
    "direction": lambda f, x, **o: irm.minimize(
        f, x, bounds=Bounds(0, np.inf), direction="lbfgs", **o
    ),
    "constraints": lambda f, x, **o: irm.minimize(
        f, x, constraints=LinearConstraint(np.eye(x.size), 0, np.inf), direction="lbfgs", **o
    ),
    "composite": lambda f, x, **o: irm.minimize_composite(f, x, irm.prox.Box(0, np.inf), **o),
    "blocks": lambda f, x, **o: irm.minimize_blocks(f, x, [(x.size, irm.prox.Box(0, 9))], **o),
}


@pytest.mark.parametrize("way", WITHIN_BOUNDS)
@pytest.mark.parametrize("tilt", [0.0, 0.5])
@pytest.mark.parametrize("has_jac", [False, True])
def test_a_kink_on_a_bound(way, tilt, has_jac):
    """The slope of |x| at zero counts as zero. Some entries belong there, and others do not."""
    centre = np.array([1.0, 2.0, -50.0, 3.0, -9.0, 0.5])

    def cost(x):
        return np.sum((np.abs(x) - centre) ** 2 + tilt * x)

    jac = (lambda x: 2 * (np.abs(x) - centre) * np.sign(x) + tilt) if has_jac else None
    result = WITHIN_BOUNDS[way](cost, np.array([1.0, 0, 0, 1, 0, 0]), jac=jac)
    assert result.success
    np.testing.assert_allclose(result.x, np.maximum(centre - tilt / 2, 0), atol=1e-5)


def test_a_kink_that_f_falls_from_on_a_sphere():
    result = irm.minimize(lambda x: -np.sum(np.abs(x)), [1, 1, 0, 0], manifold=manifolds.Sphere(4))
    assert result.success and result.fun == pytest.approx(-2)


def test_a_kink_that_is_a_minimum_is_left_alone():
    result = irm.minimize(lambda x: abs(x[0]) + (x[1] - 1) ** 2, [0, 0])
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-8)


def test_an_unknown_that_f_ignores_is_left_alone():
    result = irm.minimize(lambda x: (x[0] - 1) ** 2 + 3, [0, 7])
    assert result.success and result.x[1] == 7


def single(value):
    return float(np.float32(value))


@pytest.mark.parametrize(
    "rounded", [single, lambda value: single(value) / 3 * 3.3, lambda value: round(value, 4)]
)
@pytest.mark.parametrize("offset", [1, 1e3, 1e5])
@pytest.mark.parametrize("size", [1, 3, 30])
def test_rounded_values_do_not_pass_for_a_solution(rounded, offset, size):
    centre = np.resize(TARGET, size)
    result = irm.minimize(
        lambda x: rounded(offset + float(np.sum((np.asarray(x, float) - centre) ** 2))),
        np.zeros(size),
    )
    gap = np.sum((result.x - centre) ** 2)
    assert not result.success or gap < 1e-3 + 1e-6 * offset
    assert offset != 1e3 or gap < 0.01


def test_a_staircase_is_no_solution():
    result = irm.minimize(lambda x: np.sum(np.round(100 * (x - TARGET)) ** 2), np.zeros(3))
    assert result.status is irm.Status.STALLED and "in jumps" in result.message


@pytest.mark.parametrize("n", [2, 3, 8])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_excuse_a_function_without_a_minimum(n, seed):
    """The likelihood of a covariance matrix has no maximum if the samples span too little."""
    samples = np.random.default_rng(seed).standard_normal((n, 1 if seed % 2 else n - 1))
    scatter = samples @ samples.T

    def cost(X):
        return np.linalg.slogdet(X)[1] + np.trace(np.linalg.solve(X, scatter))

    result = irm.minimize(cost, manifold=manifolds.SymmetricPositiveDefinite(n), rng=seed)
    assert not result.success and "no minimum" in result.message


def test_a_guard_in_the_cost_of_a_player():
    target = Rotation.from_rotvec([0.3, -0.4, 0.35]).as_matrix()
    players = [
        irm.Player(3, lambda z: np.sum((rodrigues(z[:3], 1e-12) - target) ** 2)),
        irm.Player(1, lambda z: (z[3] - z[0]) ** 2),
    ]
    result = irm.nash_equilibrium(players, 0)
    assert result.success
    np.testing.assert_allclose(result.x, [0.3, -0.4, 0.35, 0.3], atol=1e-6)


def test_rounded_costs_do_not_pass_for_an_equilibrium():
    player = irm.Player(3, lambda z: single(1e5 + np.sum((np.asarray(z, float) - TARGET) ** 2)))
    result = irm.nash_equilibrium([player], 0)
    assert result.status is irm.Status.STALLED and "double precision" in result.message


@pytest.mark.parametrize("size", [20, 300, 3000])
def test_many_kinks_on_bounds(size):
    rng = np.random.default_rng(0)
    centre, start = rng.standard_normal(size), 1.0 * (rng.random(size) < 0.5)
    result = irm.minimize(lambda x: np.sum((abs(x) - centre) ** 2), start, bounds=Bounds(0, np.inf))
    assert result.success
    np.testing.assert_allclose(result.x, np.maximum(centre, 0), atol=1e-5)


@pytest.mark.parametrize("guard", [1e-12, 1e-8, 1e-6, 1e-4])
def test_many_guarded_rotations(guard):
    wanted = 0.3 * np.random.default_rng(1).standard_normal((500, 3))
    quaternions = Rotation.from_rotvec(wanted).as_quat()[:, :3]

    def cost(v):
        squares = np.sum(v * v, axis=1, keepdims=True)
        is_zero = squares < guard**2
        angles = np.sqrt(np.where(is_zero, 1, squares))
        return np.sum((np.where(is_zero, 0, np.sin(angles / 2) * v / angles) - quaternions) ** 2)

    result = irm.minimize(cost, np.zeros_like(wanted))
    assert result.success
    np.testing.assert_allclose(result.x, wanted, atol=1e-5)


def test_rounded_values_within_bounds():
    result = irm.minimize(
        lambda x: single(1e6 + np.sum((np.asarray(x, float) - TARGET) ** 2)),
        np.zeros(3),
        bounds=Bounds(0, 9),
    )
    assert not result.success or result.fun < 1e6 + 0.2


@pytest.mark.parametrize(("offset", "centre"), [(1e3, 1), (1e7, 3), (1e8, 30)])
@pytest.mark.parametrize("verify", [True, False])
def test_a_large_rounded_value_does_not_pass_at_its_start(offset, centre, verify):
    def cost(x):
        return single(offset + float(np.sum((np.asarray(x, float) - centre) ** 2)))

    result = irm.minimize(cost, np.zeros(3), verify=verify)
    assert not result.success or result.fun - offset <= 4 * np.spacing(np.float32(offset))


def test_a_traced_gradient_is_doubted_even_without_verify():
    result = irm.minimize(lambda x: np.sum((abs(x) - 1) ** 2), np.zeros(3), verify=False)
    assert result.success and result.fun < 1e-12


@pytest.mark.parametrize("sample", [1.3, -0.7, 250.1])
def test_a_variance_that_collapses_on_one_sample_is_no_solution(sample):
    result = irm.minimize(lambda p: np.log(p[1] ** 2) + ((p[0] - sample) / p[1]) ** 2, [1.0, 1.0])
    assert not result.success


def test_a_start_far_out_on_a_tail_still_succeeds():
    result = irm.minimize(lambda x: 1 - np.exp(-np.sum((x - 1 / 3) ** 2)), [4.0, 3.0])
    assert result.success
    np.testing.assert_allclose(result.x, 1 / 3, atol=1e-7)
