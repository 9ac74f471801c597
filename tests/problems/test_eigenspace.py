"""Eigenproblems as engineers bring them, against closed forms and LAPACK."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

import irm
from experiments.problems.families import laplacian
from experiments.problems.structures import beam, grid_laplacian, grid_spectrum
from manifolds._numerics.memory import Limit

MATRICES = pytest.mark.parametrize(
    "form", [lambda m: sparse.csr_array(m).toarray(), sparse.csr_array]
)
#: The squares of these are the frequencies of a clamped and of a free beam: cos x cosh x = ∓1.
CLAMPED, FREE = np.array([1.8751040687, 4.6940911330, 7.8547574382]), 4.7300407449


def solved(a, p, which="smallest", b=None, **options):
    """The eigenvalues, once everything else that the result says has been checked."""
    result = irm.eigenspace(a, p, which, b, **{"rng": 0} | options)
    assert result.success, result.message
    x, values = result.x, result.eigenvalues
    weighted = x if b is None else b @ x
    assert_allclose(x.conj().T @ weighted, np.eye(p), atol=1e-9)
    residuals = np.linalg.norm(a @ x - weighted * values, axis=0)
    if not isinstance(a, LinearOperator):
        rounding = 1e-13 * np.linalg.norm(abs(a) @ abs(x), axis=0) + 1e-14
        assert (abs(result.residuals - residuals) <= 0.01 * residuals + rounding).all()
        assert (residuals <= 1e-8 * abs(values) * np.linalg.norm(weighted, axis=0) + rounding).all()
    return result


@pytest.mark.parametrize(
    ("stiffness", "mass", "least"),
    [("08", None, 2946.41), ("11", None, 2.96406), ("13", None, 284.33), ("08", "08", 6.9007)],
)
def test_stiffness_matrices(shared, stiffness, mass, least):
    k = scipy.io.mmread(shared / f"matrices/bcsstk{stiffness}.mtx", spmatrix=False).tocsr()
    m = mass and scipy.io.mmread(shared / f"matrices/bcsstm{mass}.mtx", spmatrix=False).tocsr()
    result = solved(k, 5, b=m)
    assert result.eigenvalues[0] == pytest.approx(least, rel=1e-5)
    assert result.preconditioner == "factorization" and result.nfev < 50


@pytest.mark.parametrize("which", ["smallest", "largest"])
@pytest.mark.parametrize("shift", [0, -1, 1000])
def test_a_long_chain_at_either_end_and_any_shift(which, shift):
    a = laplacian(5000) + shift * sparse.eye_array(5000)
    expected = grid_spectrum(5000, 1)[:: 1 if which == "smallest" else -1][:4] + shift
    result = solved(a, 4, which)
    assert_allclose(result.eigenvalues, expected, rtol=0, atol=1e-14 * (4 + abs(shift)))
    assert result.nfev < 500


@MATRICES
def test_a_clamped_beam(form):
    k, m = beam(100)
    assert_allclose(solved(form(k), 3, b=form(m)).eigenvalues, CLAMPED**4, rtol=1e-7)


@MATRICES
@pytest.mark.parametrize("options", [{}, {"sigma": 0}, {"sigma": 3.0}])
def test_a_free_beam_has_two_rigid_modes(form, options):
    k, m = beam(60, is_clamped=False)
    values = solved(form(k), 3, b=form(m), **options).eigenvalues
    assert_allclose(values, [0, 0, FREE**4], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("as_function", [False, True])
def test_an_exact_preconditioner_helps_with_a_mass_matrix(as_function):
    k, m = beam(100)
    solve = splu(k.tocsc()).solve
    inverse = (
        (lambda x, v: solve(v)) if as_function else LinearOperator(k.shape, solve, matmat=solve)
    )
    result = solved(aslinearoperator(k), 3, b=aslinearoperator(m), preconditioner=inverse)
    assert_allclose(result.eigenvalues, CLAMPED**4, rtol=1e-7)
    assert result.preconditioner == "given" and result.nfev < 20


def with_penalties():
    k = laplacian(100).toarray()
    k[0, 0] = k[-1, -1] = 1e16
    return k


@MATRICES
@pytest.mark.parametrize("seed", range(3))
def test_ends_fixed_by_huge_entries(form, seed):
    k, inner = form(with_penalties()), grid_spectrum(98, 1)
    assert_allclose(solved(k, 3, rng=seed).eigenvalues, inner[:3], rtol=1e-12)
    assert_allclose(solved(k, 3, "largest", rng=seed).eigenvalues, [1e16, 1e16, inner[-1]])


@pytest.mark.parametrize("options", [{}, {"direction": "lbfgs"}, {"feasible": False}])
def test_no_false_success_and_no_talk_of_gradients(options):
    a = aslinearoperator(with_penalties())
    result = irm.eigenspace(a, 3, "smallest", rng=0, maxiter=30, **options)
    assert not result.success or np.allclose(result.eigenvalues, grid_spectrum(98, 1)[:3])
    stalled = irm.eigenspace(laplacian(30), 2, gtol=0, rng=0, **options)
    assert stalled.status is irm.Status.STALLED and "rounding in the matrices" in stalled.message
    assert "gradient" not in result.message + stalled.message


@MATRICES
@pytest.mark.parametrize("which", ["smallest", "largest"])
def test_a_singular_mass_of_two_unknowns(form, which):
    k, m = form([[2.0, -1], [-1, 2]]), form(np.diag([1.0, 0]))
    assert_allclose(solved(k, 1, which, m).eigenvalues, [1.5])


def condensed(k, masses):
    """The finite eigenvalues, by static condensation."""
    heavy = masses > 0
    coupling = k[~heavy][:, heavy]
    schur = k[heavy][:, heavy] - coupling.T @ np.linalg.solve(k[~heavy][:, ~heavy], coupling)
    return scipy.linalg.eigvalsh(schur, np.diag(masses[heavy]))


@MATRICES
@pytest.mark.parametrize("elements", [5, 40])
@pytest.mark.parametrize("shift", [0, 600])
def test_a_beam_with_lumped_masses(form, elements, shift):
    masses = np.tile([1 / elements, 0], elements)
    k, m = beam(elements)[0].toarray() - shift * np.diag(masses), form(np.diag(masses))
    expected = condensed(k, masses)
    assert_allclose(solved(form(k), 4, b=m).eigenvalues, expected[:4], rtol=1e-7)
    assert_allclose(solved(form(k), 4, "largest", m).eigenvalues, expected[:-5:-1], rtol=1e-9)
    assert_allclose(solved(form(k), 1, b=m, sigma=expected[2] + 1).eigenvalues, expected[2:3])


@pytest.mark.parametrize("which", ["smallest", "largest"])
def test_constraints_with_lagrange_multipliers(which):
    k, ties = laplacian(80), sparse.eye_array(80, format="csr")[[10, 50]]
    a = sparse.block_array([[k, ties.T], [ties, None]])
    m = sparse.diags_array(np.r_[np.ones(80), 0, 0])
    pieces = np.sort(np.concatenate([grid_spectrum(size, 1) for size in (10, 39, 29)]))
    expected = pieces[:: 1 if which == "smallest" else -1][:3]
    assert_allclose(solved(a, 3, which, m).eigenvalues, expected)


@MATRICES
def test_a_mass_whose_null_space_is_no_set_of_rows(form):
    k, m = laplacian(30).toarray(), np.eye(30) - 1 / 30
    expected = 1 / scipy.linalg.eigvalsh(m, k)[:0:-1]
    assert_allclose(solved(form(k), 3, b=form(m)).eigenvalues, expected[:3])
    assert_allclose(solved(form(k), 3, "largest", form(m)).eigenvalues, expected[:-4:-1])


@MATRICES
@pytest.mark.parametrize("sigma", [-1.0, 0.9, 2.0, 4.0, 5.31, 9.0, grid_spectrum(14, 2)[40]])
def test_the_nearest_eigenvalues(form, sigma):
    """4 is an eigenvalue 14 times, and the spectrum is symmetric about it."""
    result = solved(form(grid_laplacian(14, 2)), 6, "largest", sigma=sigma)
    distances = np.sort(abs(grid_spectrum(14, 2) - sigma))[:6]
    assert_allclose(abs(result.eigenvalues - sigma), distances, atol=1e-12)
    assert result.fun == pytest.approx(result.eigenvalues.sum())


@MATRICES
def test_the_nearest_of_a_complex_pencil(form):
    rng = np.random.default_rng(0)
    z, w = rng.standard_normal((2, 70, 70)) + 1j * rng.standard_normal((2, 70, 70))
    a, b = z + z.conj().T, np.eye(70) + w @ w.conj().T / 70
    for a, b in ((a, b), (a.real, b), (a, b.real)):  # noqa: B020
        values = scipy.linalg.eigvalsh(a, b)
        nearest = values[np.argsort(abs(values - 0.5))[:4]]
        assert_allclose(solved(form(a), 4, b=form(b), sigma=0.5).eigenvalues, nearest)


@pytest.mark.parametrize("name", ["factorization", "multigrid", "diagonal", "filter", "none"])
def test_each_preconditioner_by_its_name(name):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    result = solved(grid_laplacian(11, 3), 5, preconditioner=name)
    assert_allclose(result.eigenvalues, grid_spectrum(11, 3)[:5])
    assert result.preconditioner == name
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002


@pytest.mark.parametrize("has_pyamg", [True, False])
def test_a_factor_that_does_not_fit(monkeypatch, has_pyamg):
    monkeypatch.setattr("irm.problems._eigen.costs.tightest_limit", lambda: Limit(1e6, ""))
    monkeypatch.setattr("irm.problems._eigen.plan.has_multigrid", lambda: has_pyamg)
    result = solved(grid_laplacian(90, 2), 3)
    assert_allclose(result.eigenvalues, grid_spectrum(90, 2)[:3])
    assert result.preconditioner == ("multigrid" if has_pyamg else "filter")


def test_a_well_conditioned_matrix_is_not_factorized():
    potential = sparse.diags_array(np.random.default_rng(0).random(3600))
    assert solved(grid_laplacian(60, 2) + potential, 5, "largest").preconditioner == "filter"


@pytest.mark.parametrize("options", [{}, {"preconditioner": "multigrid"}, {"sigma": 1e-5}])
def test_a_guess_on_the_wrong_modes_of_a_stiff_matrix(options):
    modes = np.sin(np.outer(np.arange(1, 2001), [1, 3, 4]) * np.pi / 2001)
    values = solved(laplacian(2000), 3, x0=modes, **options).eigenvalues
    assert_allclose(np.sort(values), grid_spectrum(2000, 1)[:3], rtol=1e-8)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("error", [0, 1e-3])
def test_a_guess_on_the_wrong_modes_of_an_operator(error, seed):
    modes = np.sin(np.outer(np.arange(1, 401), [2, 3, 51, 52]) * np.pi / 401)
    guess = modes[:, :2] + error * modes[:, 2:]
    values = solved(aslinearoperator(laplacian(400)), 2, x0=guess, rng=seed).eigenvalues
    assert_allclose(values, grid_spectrum(400, 1)[:2], rtol=1e-8)


@pytest.mark.parametrize("repeats", [1, 3, 30])
def test_a_right_guess_needs_no_second_run(repeats):
    spectrum = np.concatenate([[1.0], np.full(repeats, 2.0), np.linspace(2.1, 500, 300)])
    a = aslinearoperator(sparse.diags_array(spectrum))
    result = solved(a, 2, x0=np.eye(spectrum.size, 2))
    assert result.nit == 0 and "inconclusive" not in result.message


def test_a_search_that_is_cut_short_says_so():
    modes = np.sin(np.outer(np.arange(1, 2001), [1, 2]) * np.pi / 2001)
    a = aslinearoperator(laplacian(2000))
    assert "inconclusive: raise maxiter" in solved(a, 2, x0=modes, maxiter=5).message
    assert "inconclusive" not in solved(a, 2, x0=modes).message


@pytest.mark.parametrize("guess", [np.zeros((40, 2)), np.ones((40, 2))])
def test_a_guess_without_full_rank(guess):
    k, m = beam(20)
    assert_allclose(solved(k, 2, b=m, x0=guess).eigenvalues, CLAMPED[:2] ** 4, rtol=1e-5)


CHAIN, LOOSE = laplacian(9).toarray(), np.eye(9) - 1 / 9


@MATRICES
@pytest.mark.parametrize("options", [{"which": "smallest"}, {"which": "largest"}, {"sigma": 0.3}])
@pytest.mark.parametrize(
    ("a", "b", "p", "words"),
    [
        (np.diag([1.0, 2, 0]), np.diag([1.0, 1, 0]), 1, "common null vector.*row 2"),
        (LOOSE @ CHAIN @ LOOSE, LOOSE, 2, "common null vector"),
        (CHAIN, np.diag([1.0] * 2 + [0] * 7), 3, "at most 2, the rank of B"),
        (CHAIN, CHAIN - 0.5 * np.eye(9), 1, "positive definite or semidefinite"),
        (CHAIN, np.eye(9, k=1) + np.eye(9, k=-1), 1, "positive definite or semidefinite"),
    ],
)
def test_bad_pencils(form, options, a, b, p, words):
    with pytest.raises(ValueError, match=words):
        irm.eigenspace(form(a), p, B=form(b), **options)


@pytest.mark.parametrize(
    ("a", "options", "error", "words"),
    [
        (aslinearoperator(CHAIN), {"sigma": 1}, ValueError, "an operator cannot be factorized"),
        (aslinearoperator(CHAIN), {"preconditioner": "multigrid"}, ValueError, "needs the entries"),
        (CHAIN, {"sigma": np.nan}, ValueError, "sigma must lie in"),
        (CHAIN, {"sigma": 1j}, TypeError, "sigma must be a real number"),
        (CHAIN, {"sigma": 1, "preconditioner": "filter"}, ValueError, "no other preconditioner"),
        (CHAIN, {"sigma": 1, "direction": "lbfgs"}, ValueError, "cannot be combined"),
        (CHAIN, {"preconditioner": "ilu"}, ValueError, "must be one of 'factorization'"),
        (CHAIN, {"preconditioner": "filter", "B": CHAIN}, ValueError, "takes no B"),
    ],
)
def test_bad_options(a, options, error, words):
    with pytest.raises(error, match=words):
        irm.eigenspace(a, 2, **options)
