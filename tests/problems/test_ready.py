"""The ready problems, against LAPACK, planted solutions and published values."""

import math

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import irm
from experiments.problems.families import laplacian, random_frame

FORMS = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])


def symmetric(n, seed=0):
    b = np.random.default_rng(seed).standard_normal((n, n))
    return b + b.T


@FORMS
@pytest.mark.parametrize("which", ["largest", "smallest"])
@pytest.mark.parametrize(("n", "p"), [(150, 6), (40, 1), (12, 9), (5, 5), (1, 1)])
def test_eigenspace(form, which, n, p):
    a = symmetric(n)
    result = irm.eigenspace(form(a), p, which, rng=0)
    values = np.linalg.eigvalsh(a)[:: -1 if which == "largest" else 1][:p]
    assert result.success
    assert_allclose(result.eigenvalues, values, atol=1e-10)
    assert_allclose(result.x.T @ result.x, np.eye(p), atol=1e-13)
    residual = 2 * np.linalg.norm(a @ result.x - result.x * result.eigenvalues)
    assert residual == pytest.approx(result.optimality, rel=1e-3, abs=1e-12)
    assert residual < 1e-5
    assert np.array_equal(a, symmetric(n))


@pytest.mark.parametrize(
    "spectrum",
    [
        np.zeros(60),
        np.ones(60),
        np.repeat([5.0, 3, 1], 20),
        np.r_[2.0, 1, np.zeros(58)],
        np.geomspace(1e-8, 1, 60) * 1e-12,
        np.arange(60.0) + 1e6,
        np.r_[1e6, np.linspace(0, 1, 59)],
    ],
)
def test_eigenspace_of_hard_spectra(spectrum):
    q = random_frame(np.random.default_rng(1), 60, 60)
    result = irm.eigenspace(q * spectrum @ q.T, 4, rng=0)
    assert result.success
    assert_allclose(result.eigenvalues, np.sort(spectrum)[:-5:-1], atol=1e-11 * spectrum.max())


def test_eigenspace_leaves_a_wrong_invariant_subspace_and_keeps_the_right_one():
    a, basis = np.diag(np.arange(200.0)), np.eye(200)
    wrong = irm.eigenspace(a, 3, x0=basis[:, -4:-1], rng=0)
    assert_allclose(wrong.eigenvalues, [199, 198, 197])
    right = irm.eigenspace(a, 3, x0=basis[:, -3:], rng=0)
    assert (right.success, right.nit) == (True, 0)


@FORMS
@pytest.mark.parametrize(("m", "n", "p", "q"), [(30, 30, 4, 0), (50, 20, 3, 0), (40, 20, 3, 5)])
def test_planted_procrustes(form, m, n, p, q):
    rng = np.random.default_rng(2)
    a, x = rng.standard_normal((m, n)) + 8 * np.eye(m, n), random_frame(rng, n, p)
    c = rng.standard_normal((p, q)) if q else None
    result = irm.procrustes(form(a), a @ x @ c if q else a @ x, c)
    assert result.success
    assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_square_procrustes_finds_either_determinant(sign, seed):
    rng = np.random.default_rng(seed)
    a, c, x = rng.standard_normal((9, 5)), rng.standard_normal((5, 7)), random_frame(rng, 5, 5)
    x[:, 0] *= sign * np.sign(np.linalg.det(x))
    assert_allclose(irm.procrustes(a, a @ x @ c, c).x, x, atol=1e-6)
    b = a @ x + 0.3 * rng.standard_normal((9, 5))
    for x0 in (None, np.eye(5)):
        best = scipy.linalg.orthogonal_procrustes(a, b)[0]
        assert_allclose(irm.procrustes(a, b, x0=x0).x, best, atol=1e-6)


@pytest.mark.parametrize("form", ["stiefel", "projector"])
@pytest.mark.parametrize("dense", [False, True])
def test_ground_state(form, dense):
    chain = laplacian(100)
    result = irm.ground_state(chain.toarray() if dense else chain, 10, 1, form, rng=0, tol=1e-12)
    assert result.success
    assert result.nfev < 2000
    assert result.fun == pytest.approx(35.708570776727, abs=1e-11)
    hamiltonian = chain.toarray() + np.diag(np.linalg.solve(chain.toarray(), result.density))
    orbitals = np.linalg.eigh(hamiltonian)[1][:, :10]
    assert_allclose(result.density, np.sum(orbitals**2, axis=1), atol=1e-8)


@pytest.mark.parametrize(
    ("n", "dim", "angle"),
    [
        (2, 3, 180.0),
        (7, 2, 360 / 7),
        (4, 3, math.degrees(math.acos(-1 / 3))),
        (5, 3, 90.0),
        (12, 3, 63.43494882),
        (8, 4, 90.0),
    ],
)
def test_pack_spheres(n, dim, angle):
    result = irm.pack_spheres(n, dim, starts=4, rng=0)
    assert result.success
    assert result.min_angle == pytest.approx(angle, abs=1e-5)
    assert_allclose(np.linalg.norm(result.x, axis=1), 1, atol=1e-14)
    cosines = (result.x @ result.x.T)[np.triu_indices(n, 1)]
    assert cosines.max() == pytest.approx(math.cos(math.radians(angle)), abs=1e-8)


@pytest.mark.parametrize("n", [7, 9, 13])
def test_pack_spheres_matches_the_published_table(shared, n):
    table = np.loadtxt(shared / "reference/spherical_codes.csv", delimiter=",", skiprows=1)
    (record,) = table[(table[:, 0] == 3) & (table[:, 1] == n), 2]
    # These are the first of the default's starts, and the best of more can be no worse.
    assert irm.pack_spheres(n, starts=5, rng=0).min_angle == pytest.approx(record, abs=1e-6)


def test_pack_spheres_takes_twenty_starts_by_default():
    assert len(irm.pack_spheres(2, maxiter=0, rng=0).results) == 20


def test_pack_spheres_by_the_papers_iteration_from_coincident_points():
    result = irm.pack_spheres(6, x0=np.ones((6, 3)), feasible=False, rng=0)
    assert result.success
    assert result.min_angle == pytest.approx(90, abs=1e-6)


SKEW = np.array([[1.0, 2], [3, 4]])
HOLE = np.array([[1.0, np.nan], [np.nan, 4]])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: irm.eigenspace(SKEW, 1), ValueError, r"symmetric, got A\[0, 1\] = 2"),
        (lambda: irm.eigenspace(sparse.csr_array(SKEW), 1), ValueError, "A must be symmetric"),
        (lambda: irm.eigenspace(aslinearoperator(SKEW), 1), ValueError, "A must be symmetric"),
        (lambda: irm.eigenspace(HOLE, 1), ValueError, r"finite, got nan at index \(0, 1\)"),
        (lambda: irm.eigenspace(sparse.csr_array(HOLE), 1), ValueError, "A must be finite"),
        (lambda: irm.eigenspace(np.ones((2, 3)), 1), ValueError, "A must be square"),
        (lambda: irm.eigenspace(np.eye(2), 3), ValueError, "p must be at most n = 2"),
        (lambda: irm.eigenspace(np.eye(2), 1, "LM"), ValueError, "which must be one of"),
        (lambda: irm.eigenspace(np.eye(2), 1, x0=SKEW), ValueError, "x0 must have shape"),
        (lambda: irm.eigenspace(np.eye(2), 1, toll=1), TypeError, "unknown option 'toll'"),
        (lambda: irm.procrustes(SKEW, np.ones((3, 1))), ValueError, "B must have 2 rows"),
        (lambda: irm.procrustes(SKEW, np.ones((2, 3))), ValueError, "at most n = 2"),
        (lambda: irm.procrustes(SKEW, HOLE), ValueError, "B must be finite"),
        (lambda: irm.procrustes(SKEW, SKEW, np.eye(3)), ValueError, "C must have 2 columns"),
        (lambda: irm.procrustes(LinearOperator((2, 2), SKEW.dot), SKEW), TypeError, "adjoint"),
        (lambda: irm.ground_state(-laplacian(5), 2, 1), ValueError, "positive definite"),
        (lambda: irm.ground_state(np.ones((4, 4)), 2, 1), ValueError, "positive definite"),
        (lambda: irm.ground_state(laplacian(5), 2, -1), ValueError, "alpha must lie in"),
        (lambda: irm.pack_spheres(5, starts=0), ValueError, "starts must be at least 1"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()


SPECTRA = {
    "low rank": np.r_[5.0, 3.0, np.zeros(198)],
    "multiple": np.r_[np.full(40, 2.0), np.linspace(0, 1, 160)],
    "nearly multiple": np.r_[2 + 1e-9 * np.arange(40), np.linspace(0, 1, 160)],
    "wanted outlier": np.r_[1e8, np.linspace(0, 1, 199)],
    "unwanted outlier": np.r_[-1e3, np.linspace(0, 1, 199)],
    "geometric": np.logspace(-8, 8, 200),
    "shifted": 1e6 + np.linspace(0, 1, 200),
    "zero last": np.linspace(-195, 4, 200),
    "identity": np.ones(200),
    "tiny": 1e-100 * np.linspace(0, 1, 200),
}


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("seed", range(3))
def test_the_filter_on_awkward_spectra(name, seed):
    q = np.linalg.qr(np.random.default_rng(seed).standard_normal((200, 200)))[0]
    values = SPECTRA[name]
    result = irm.eigenspace(q * values @ q.T, 5, rng=seed)
    assert result.success, result.message
    allowed = 3e-8 if name == "nearly multiple" else 1e-13 * np.abs(values).max()
    assert_allclose(result.eigenvalues, np.sort(values)[:-6:-1], rtol=0, atol=allowed)
    assert result.nfev < (4000 if name in ("unwanted outlier", "nearly multiple") else 200)


def test_a_warm_start_saves_products_and_sees_a_crossing():
    values = np.linspace(0, 1, 300)
    before = irm.eigenspace(np.diag(values), 8, rng=0)
    noise = np.random.default_rng(0).standard_normal((300, 300))
    a = np.diag(values) + 1e-8 * (noise + noise.T)
    after = irm.eigenspace(a, 8, x0=before, rng=0, gtol=1e-8)
    assert after.success and after.nfev < before.nfev / 2
    assert_allclose(after.eigenvalues, np.linalg.eigvalsh(a)[:-9:-1], rtol=1e-13)
    values[0] = 1.5
    assert irm.eigenspace(np.diag(values), 8, x0=before, rng=0).eigenvalues[0] == pytest.approx(1.5)
