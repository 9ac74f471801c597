"""Sparse principal components, and their command."""

import json
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import irm
from irm.cli import main

RNG = np.random.default_rng(0)
PLANTED = np.kron(np.eye(8, 3), np.full((5, 1), 5**-0.5))
DATA = RNG.standard_normal((300, 3)) * [5, 4, 3] @ PLANTED.T + RNG.standard_normal((300, 40)) + 7


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_matrix])
def test_no_penalty_gives_the_plain_components(center, form):
    result = irm.sparse_pca(form(DATA), 3, 0, center=center)
    values = np.linalg.svd(DATA - center * DATA.mean(axis=0), compute_uv=False) ** 2
    assert result.success and result.sparsity == 0
    assert_allclose(result.explained_variance, values[:3] / 299, rtol=1e-7)
    assert_allclose(result.explained_variance_ratio, values[:3] / values.sum(), rtol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_planted_loadings_are_found(form):
    result = irm.sparse_pca(form(DATA), 3, 2.0)
    x, scores = result.loadings, (DATA - result.mean) @ result.loadings
    assert result.success and result.sparsity == 1 - 15 / 120
    assert_array_equal(x != 0, PLANTED != 0)
    assert_allclose(x, PLANTED, atol=0.05)
    assert_allclose(x.T @ x, np.eye(3), atol=1e-8)
    assert_allclose(result.explained_variance, scores.var(axis=0, ddof=1))
    assert result.fun == pytest.approx(2 * np.abs(x).sum() - result.explained_variance.sum())


def test_joint_components_share_their_variables():
    result = irm.sparse_pca(DATA, 3, 2.0, joint=True)
    assert result.success
    assert_array_equal(result.loadings.any(axis=1), PLANTED.any(axis=1))


@pytest.mark.parametrize(
    ("data", "p"), [(DATA[:2], 5), (DATA[:, :3], 3), (np.ones((4, 3)), 2), (DATA[:, :1], 1)]
)
def test_degenerate_data(data, p):
    result = irm.sparse_pca(data, p, 0.5)
    assert result.success, result.message
    assert_allclose(result.x.T @ result.x, np.eye(p), atol=1e-8)


def test_sparse_data_stays_sparse():
    data = sparse.random_array((3000, 20_000), density=1e-3, rng=0)
    tracemalloc.start()
    irm.sparse_pca(data, 2, 1e-4, maxiter=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # the dense data has 480 MB, and its covariance 3200 MB


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((DATA, 41, 1), ValueError, "at most the number of variables, 40"),
        ((DATA, 0, 1), ValueError, "p must"),
        ((DATA, 2, -1), ValueError, "penalty must"),
        ((DATA[:1], 1, 1), ValueError, "at least 2 samples"),
        ((DATA[0], 1, 1), ValueError, "nonempty matrix"),
        ((DATA * 1j, 1, 1), TypeError, "must be real"),
        ((DATA * np.nan, 1, 1), ValueError, "must be finite"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        irm.sparse_pca(*arguments)


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.csv", DATA, delimiter=",")
    flags = "-p 3 --penalty 2 --json -o loadings.npy --plot loadings.png"
    assert main(["sparse-pca", "data.csv", *flags.split()]) == 0
    summary, result = json.loads(capsys.readouterr().out), irm.sparse_pca(DATA, 3, 2)
    assert summary["sparsity"] == result.sparsity
    assert_allclose(summary["explained_variance"], result.explained_variance)
    assert_allclose(np.load("loadings.npy"), result.loadings)
    assert (tmp_path / "loadings.png").stat().st_size > 1000
    assert main(["sparse-pca", "data.csv", "-p", "2", "--penalty", "1", "-o", "data.csv"]) == 2
