"""Properties that every built-in geometry must have."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import manifolds as m

NEAREST = [
    m.Euclidean(3, 2),
    m.Sphere(5),
    m.Sphere(2, 3, radius=7),
    m.Stiefel(7, 3),
    m.Stiefel(4, 4),
    m.Stiefel(5, 2, k=3),
    m.Stiefel(7, 3, restoration="svd"),
    m.Grassmann(7, 3),
    m.Projectors(6, 2),
    m.Oblique(3, 4),
    m.ComplexSphere(4),
    m.ComplexStiefel(5, 2),
    m.ComplexGrassmann(5, 2),
    m.SpecialOrthogonalGroup(3),
    m.SpecialOrthogonalGroup(4, k=2),
    m.SpecialOrthogonalGroup(3, k=20),
    m.ComplexStiefel(4, 3, k=20),
    m.Stiefel(2, 2, k=20),
    m.ComplexCircle(5),
]
MASS = scipy.linalg.toeplitz([1, 0.25j, 0.125, 0, 0])
GENERALIZED = [m.GeneralizedStiefel(5, 2, MASS.real), m.GeneralizedGrassmann(5, 2, MASS)]
EXACT = [
    *NEAREST,
    *GENERALIZED,
    m.Stiefel(7, 3, retraction="qr"),
    m.HardSpheres(6, 3),
    m.SymmetricPositiveDefinite(3),
    m.HermitianPositiveDefinite(3, k=2),
    m.Hyperboloid(3, k=2),
]
INEXACT = [
    m.Stiefel(7, 3, restoration="newton-schulz"),
    m.Projectors(6, 2, restoration="purification"),
]

seeds = st.integers(0, 2**32 - 1)
scales = st.sampled_from([1e-12, 1e-6, 1e-2, 0.3, 1.0, 1e3, 1e9])


def noise(manifold, rng):
    real, imaginary = rng.standard_normal((2, *manifold.shape))
    return real + 1j * imaginary if manifold.dtype == complex else real


def inner(u, v):
    return np.vdot(u, v).real


def feasible_point(manifold, rng):
    x = noise(manifold, rng)
    for _ in range(30):
        x = manifold.restore(x)
    return x


@pytest.mark.parametrize("manifold", EXACT, ids=repr)
@given(seeds, scales)
def test_restoration_is_feasible(manifold, seed, scale):
    rng = np.random.default_rng(seed)
    x = feasible_point(manifold, rng) + scale * noise(manifold, rng)
    before = x.copy()
    assert manifold.infeasibility(manifold.restore(x)) < 1e-12
    assert np.array_equal(x, before)


@pytest.mark.parametrize("manifold", NEAREST, ids=repr)
@given(seeds, st.sampled_from([1e-3, 0.1, 1.0, 10.0]))
def test_restoration_is_nearest(manifold, seed, scale):
    rng = np.random.default_rng(seed)
    x = feasible_point(manifold, rng) + scale * noise(manifold, rng)
    y = manifold.restore(x)
    assert np.linalg.norm(manifold.project(y, x - y)) < 1e-11 * (1 + scale)
    for reach in (1e-2, 1.0, 100.0):
        rival = manifold.restore(y + reach * noise(manifold, rng))
        assert np.linalg.norm(x - y) <= np.linalg.norm(x - rival) + 1e-12


@given(seeds)
def test_hard_spheres_restore_to_the_nearest_unit_vectors_and_the_least_bound(seed):
    x = np.random.default_rng(seed).standard_normal(19)
    w = x[:-1].reshape(6, 3) / np.linalg.norm(x[:-1].reshape(6, 3), axis=1)[:, None]
    z = max(w[i] @ w[j] for i in range(6) for j in range(i))
    assert_allclose(m.HardSpheres(6).restore(x), [*w.ravel(), z], atol=1e-14)


@pytest.mark.parametrize("manifold", EXACT + INEXACT, ids=repr)
@given(seeds)
def test_projection_is_idempotent_and_self_adjoint(manifold, seed):
    rng = np.random.default_rng(seed)
    y, u, v = feasible_point(manifold, rng), noise(manifold, rng), noise(manifold, rng)
    pu, pv = manifold.project(y, u), manifold.project(y, v)
    assert_allclose(manifold.project(y, pu), pu, atol=1e-12)
    assert inner(pu, v) == pytest.approx(inner(u, pv), abs=1e-11)


@pytest.mark.parametrize("manifold", EXACT + INEXACT, ids=repr)
@given(seeds)
def test_infeasibility_grows_quadratically_along_tangents(manifold, seed):
    rng = np.random.default_rng(seed)
    y = feasible_point(manifold, rng)
    d = manifold.project(y, noise(manifold, rng))
    d /= np.linalg.norm(d)
    if isinstance(manifold, m.HardSpheres):
        d[-1] = 2.0  # the bound rises faster than any inner product
    for t in (1e-2, 1e-4, 1e-6):
        assert manifold.infeasibility(y + t * d) <= 3 * t**2 + 1e-13


@pytest.mark.parametrize(
    ("manifold", "dimension"),
    [(m.Sphere(5), 4), (m.Stiefel(7, 3), 15), (m.Grassmann(7, 3), 12), (m.Projectors(6, 2), 8)],
    ids=repr,
)
def test_tangent_space_has_the_known_dimension(manifold, dimension):
    y = manifold.random_point(0)
    basis = np.eye(y.size).reshape(-1, *y.shape)
    assert sum(inner(e, manifold.project(y, e)) for e in basis) == pytest.approx(dimension)


@pytest.mark.parametrize("manifold", EXACT + INEXACT, ids=repr)
@pytest.mark.parametrize("fill", [0.0, 1.0, 1e-200, 1e200])
def test_zero_and_rank_deficient_points_restore(manifold, fill):
    assert manifold.infeasibility(manifold.restore(np.full(manifold.shape, fill))) < 1e-12


@pytest.mark.parametrize("manifold", INEXACT, ids=repr)
@given(seeds)
def test_inexact_restoration_contracts_without_landing(manifold, seed):
    rng = np.random.default_rng(seed)
    x = feasible_point(manifold, rng) + 3e-3 * noise(manifold, rng)
    assert 1e-12 < manifold.infeasibility(manifold.restore(x)) < 0.2 * manifold.infeasibility(x)


@given(seeds, st.sampled_from([1.0, 1.001, 1.05, 3, 9, 11, 1e4]))
def test_gram_route_gives_the_polar_factor_at_any_condition(seed, condition):
    rng = np.random.default_rng(seed)
    u, _, vt = np.linalg.svd(rng.standard_normal((30, 5)), full_matrices=False)
    x = u * np.geomspace(1, condition, 5) @ vt
    assert_allclose(m.Stiefel(30, 5).restore(x), scipy.linalg.polar(x)[0], atol=1e-11)


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: m.Stiefel(3, 4), ValueError, "p must be at most n = 3, got p = 4"),
        (lambda: m.Projectors(3, 0), ValueError, "p must be at least 1"),
        (lambda: m.Sphere(2.5), TypeError, "integer"),
        (lambda: m.Sphere(3, radius=0), ValueError, "radius"),
        (lambda: m.Stiefel(3, 2, restoration="x"), ValueError, "'gram', 'svd'"),
        (lambda: m.HardSpheres(1), ValueError, "n must be at least 2"),
        (lambda: m.Projectors(10**6, 2), ValueError, "GiB of memory"),
        (lambda: m.Sphere(3).restore([1, 2]), ValueError, r"shape \(3,\), got \(2,\)"),
    ],
)
def test_bad_arguments(build, error, words):
    with pytest.raises(error, match=words):
        build()


def test_imports_point_down_and_load_no_extra():
    code = (
        "import sys, manifolds; assert 'irm' not in sys.modules; import irm\n"
        "extras = {'pymanopt', 'matplotlib', 'pyscf', 'dask', 'numba', 'openpyxl'}\n"
        "assert not extras & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("manifold", EXACT + INEXACT, ids=repr)
def test_the_built_in_manifolds_pass_their_own_check(manifold):
    assert m.check_manifold(manifold).problems == ()
