"""Every route resumes: from the checkpoint that each release wrote, and from one of today."""

import functools
import json
import lzma
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import irm
from tests.run.routes import ROUTES, chain

TESTS = Path(__file__).parents[1]
STORED = sorted(
    (path.parent.name, name)
    for path in TESTS.glob("checkpoints/*/*.npz.xz")
    if "." not in (name := path.name.removesuffix(".npz.xz"))
)


@functools.cache
def route(name):
    return ROUTES[name]()


def unpacked(release, name, folder):
    for path in (TESTS / "checkpoints" / release).glob(f"{name}.*"):
        (folder / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
    return folder / f"{name}.npz"


def rows_in(path):
    with np.load(path) as file:
        return file["history"].tolist()


def assert_resumes(name, path):
    (call, answer, found), before = route(name), rows_in(path)
    result = call(checkpoint=path)
    assert result.success, result.message
    assert_allclose(found(result), answer, rtol=0, atol=1e-6)
    assert_array_equal(rows_in(path)[: len(before)], before)


@pytest.mark.parametrize(("release", "name"), STORED)
def test_the_checkpoint_of_a_release_resumes(release, name, tmp_path):
    assert_resumes(name, unpacked(release, name, tmp_path))


@pytest.mark.parametrize("name", ROUTES)
def test_a_checkpoint_of_today_resumes(name, tmp_path):
    route(name).call(maxiter=2, checkpoint=tmp_path / "run.npz")
    assert_resumes(name, tmp_path / "run.npz")


def test_each_release_has_stored_its_routes():
    releases = {path.stem for path in TESTS.glob("release/*.json")}
    assert {release for release, _ in STORED} == releases


@pytest.mark.parametrize("name", ["eigen-sparse-large", "eigen-mass-large", "eigen-infeasible"])
def test_an_old_eigenvalue_run_that_stops_early_reports_its_own_residuals(name, tmp_path):
    call = route(name).call
    result = call(maxiter=0, checkpoint=unpacked("0.1.0", name, tmp_path))
    a, _, _, b = call.args
    misfit = a @ result.x - (result.x if b is None else b @ result.x) * result.eigenvalues
    assert_allclose(result.residuals, np.linalg.norm(misfit, axis=0), rtol=0.05)


def test_a_part_that_the_saved_run_lacked_starts_afresh(tmp_path):
    """Another machine may choose another way, for want of memory or of pyamg."""
    irm.eigenspace(chain(60), 2, maxiter=1, rng=0, checkpoint=(path := tmp_path / "run.npz"))
    with np.load(path) as file:
        arrays = dict(file)
    content = json.loads(arrays["content"].item())
    assert content["state"]["direction"]["filter"]
    content["state"]["direction"]["filter"] = None
    np.savez(path, **arrays | {"content": json.dumps(content)})
    result = irm.eigenspace(chain(60), 2, checkpoint=path)
    assert result.success
    assert_allclose(result.eigenvalues, 2 + 2 * np.cos(np.array([1, 2]) * np.pi / 61))


def test_a_file_of_an_earlier_route_is_refused_for_another_problem(tmp_path):
    call = route("eigen-sparse-large").call
    path = unpacked("0.1.0", "eigen-sparse-large", tmp_path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another problem"):
        call.func(2 * call.args[0], *call.args[1:], **call.keywords, checkpoint=path)
    assert path.read_bytes() == before
