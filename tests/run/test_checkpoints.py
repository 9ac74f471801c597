"""Runs that go on from a checkpoint, and files that are refused."""

import io
import json
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, minimize

import irm
import manifolds as m
from experiments.problems.families import laplacian
from irm._run.migrations import MIGRATIONS, VERSION
from tests.run.problems import (
    EACH,
    PROBLEMS,
    A,
    assert_same_run,
    raising,
    solve,
    unbroken_run,
    valley,
)

ROOT = Path(__file__).parents[2]


@EACH
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
@pytest.mark.slow_if(lambda share: share != 0.6)
def test_a_run_resumes_after_an_exception(name, share, tmp_path):
    unbroken, path = unbroken_run(name), tmp_path / "run.npz"
    assert unbroken.success
    with pytest.raises(ZeroDivisionError):
        solve(name, raising(ZeroDivisionError, max(share * unbroken.nfev, 4)), checkpoint=path)
    calls = []
    resumed = solve(name, lambda call, output: calls.append(call) or output, checkpoint=path)
    assert_same_run(resumed, unbroken)
    # It repeats the iteration that was cut, which in the end includes the probe of curvature.
    assert len(calls) < (1 - share) * unbroken.nfev + 12 + np.diff(unbroken.history.nfev).max()
    assert_same_run(solve(name, checkpoint=path), unbroken)  # from the finished run's file
    assert [file.name for file in tmp_path.iterdir()] == ["run.npz"]


GRID = sparse.kronsum(laplacian(25), laplacian(25))
EIGEN = {
    "near a shift": partial(irm.eigenspace, laplacian(300), 9, sigma=4.5),
    "shift that moves": partial(irm.eigenspace, laplacian(900), 2, preconditioner="factorization"),
    "multigrid": partial(irm.eigenspace, GRID, 3, "smallest", preconditioner="multigrid"),
    "mass": partial(irm.eigenspace, laplacian(90), 2, B=sparse.diags_array(np.arange(1.0, 91))),
}


@pytest.mark.parametrize(
    "call",
    [
        *EIGEN.values(),
        lambda **options: irm.eigenspace(A, 4, **options),
        lambda **options: irm.eigenspace(laplacian(900), 2, **options),
        lambda **options: irm.ground_state(laplacian(30), 3, 1.0, "projector", **options),
        lambda **options: irm.procrustes(A[:9, :4], A[:9, 4:9], A[9:13, :5], **options),
        lambda **options: irm.pack_spheres(19, starts=2, **options),
    ],
)
def test_ready_problems_go_on_with_a_higher_limit(call, tmp_path):
    unbroken = call(rng=0)
    for limit in (0, 2, unbroken.nit // 2):
        call(rng=0, maxiter=limit, checkpoint=tmp_path / "run.npz")
    assert_same_run(call(rng=0, checkpoint=tmp_path / "run.npz"), unbroken)


def chained(**options):
    terms = [irm.Term([i, i + 1], valley, jac=True) for i in range(3)]
    return irm.minimize_blocks(terms, [-1, 1, 0, 0], [(2, irm.prox.Box(-2, 0.9))] * 2, **options)


def commuters(**options):
    tail, head = np.nonzero(~np.eye(5, dtype=bool))
    links = {"tail": tail, "head": head, "free_flow_time": 1 + (tail + 2 * head) % 4}
    network = irm.traffic.Network(
        **links, capacity=9 + tail, origin=tail, destination=head, demand=3 * head + tail + 5
    )
    return irm.traffic.assign(network, 1e-12, **options)


# These are too large to store, or are on manifolds that the first version did not have.
UNSTORED = ("large", "many bounds", "definite", "fixed rank")
# The first version could not run these, or ran them another way.
LATER = ("box", "penalty on a manifold", "set on a manifold")
UNSTORED += LATER
STORED = {name: partial(solve, name) for name in PROBLEMS if name not in UNSTORED} | {
    "eigenspace": partial(irm.eigenspace, laplacian(120), 1, rng=0),
    "root": partial(irm.root, lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0] ** 3], [9, -80]),
    "terms": chained,
    "traffic": commuters,
}


def stored(version, name):
    """Each file is from its call with a small maxiter, and must never be remade."""
    return ROOT / "tests" / "checkpoints" / f"{version}-{name.replace(' ', '-')}.npz"


def minimum_of(name):
    if name in PROBLEMS:
        return unbroken_run(name).fun
    if name != "terms":
        return STORED[name]().fun
    # The blocks take 5000 iterations to this local minimum, at which no bound is active.
    return minimize(valley, [-0.8, 0.6, 0.4, 0.1], jac=True, tol=1e-10).fun


@pytest.mark.parametrize("name", STORED)
@pytest.mark.slow_if(lambda name: name == "terms")
def test_a_stored_checkpoint_of_each_version_resumes(name, tmp_path):
    minimum = minimum_of(name)
    for version in range(1, VERSION + 1):
        resumed = STORED[name](checkpoint=shutil.copy(stored(version, name), tmp_path))
        assert resumed.success
        assert resumed.fun == pytest.approx(minimum, rel=1e-9, abs=1e-12)
        with np.load(stored(version, name)) as file:
            before = file["history"]["fun"]
        assert 2 <= len(before) < resumed.nit
        assert_array_equal(resumed.history.fun[: len(before)], before)


@pytest.mark.parametrize("name", [*LATER, "few constraints", "large implicit"])
def test_a_stored_checkpoint_of_a_later_way_resumes(name, tmp_path):
    path = stored(2, name if name in LATER else f"{name} anew")
    resumed = solve(name, checkpoint=shutil.copy(path, tmp_path))
    assert resumed.success and resumed.fun == pytest.approx(unbroken_run(name).fun, rel=1e-8)
    with np.load(path) as file:
        assert_array_equal(resumed.history.fun[:6], file["history"]["fun"])


def content_of(path):
    with np.load(path) as file:
        return json.loads(file["content"].item())


def paths_in(tree, prefix=""):
    """The dotted path to each key below `tree`."""
    if isinstance(tree, list):
        return {path for item in tree for path in paths_in(item, prefix)}
    if not isinstance(tree, dict) or "array" in tree:
        return set()
    below = (paths_in(item, f"{prefix}{key}.") | {prefix + key} for key, item in tree.items())
    return set().union(*below)


@pytest.mark.parametrize("name", STORED)
def test_the_migration_loses_no_key(name):
    content = content_of(stored(1, name))
    MIGRATIONS[1](content)
    assert paths_in(content["state"]) >= paths_in(content_of(stored(2, name))["state"])


def test_the_manual_lists_every_key(tmp_path):
    manual = (ROOT / "docs" / "checkpoints.md").read_text(encoding="utf-8")
    rows = "".join(re.findall(r"^\|.*", manual.split("## The state")[1].split("## Ch")[0], re.M))
    written = set()
    for name, call in [
        *STORED.items(),
        *((key, partial(solve, key)) for key in ("many bounds", *LATER)),
        *EIGEN.items(),
    ]:
        call(maxiter=2, checkpoint=tmp_path / name)
        written |= {path.split(".")[-1] for path in paths_in(content_of(tmp_path / name)["state"])}
    assert written == set(re.findall(r"`(\w+)`", rows))


@pytest.mark.parametrize("name", ["stiefel", "constraints", "newton", "trust region", "composite"])
@pytest.mark.slow_if(lambda name: name not in ("stiefel", "newton"))
def test_an_absent_key_has_a_default_and_an_unknown_one_is_ignored(name, tmp_path):
    solve(name, maxiter=4, checkpoint=(path := tmp_path / "run.npz"))
    content, data, unbroken = content_of(path), path.read_bytes(), unbroken_run(name)
    state = content["state"]
    for key in state.keys() - {"y"}:
        changed = {k: v for k, v in state.items() if k != key} | {"of a later irm": 1}
        path.write_bytes(rewritten(data, content=json.dumps(content | {"state": changed})))
        resumed = solve(name, checkpoint=path)
        assert resumed.success and resumed.fun == pytest.approx(unbroken.fun, abs=1e-9), key


def test_an_unseeded_start_resumes(tmp_path):
    first = solve("stiefel", rng=None, maxiter=5, checkpoint=tmp_path / "run")
    resumed = solve("stiefel", rng=None, checkpoint=tmp_path / "run")
    assert resumed.success
    assert_array_equal(resumed.history[:6], first.history)


CHILD = """
import sys, time
sys.path[:0] = {paths!r}
sys.modules.update(jax=None, torch=None)  # or pymanopt would spend seconds on importing them
from tests.run.problems import solve
result = solve("stiefel", lambda call, output: time.sleep(0.03) or output, checkpoint=sys.argv[1])
print(result.status.value)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
@pytest.mark.slow_if(lambda name: name == "SIGKILL")
def test_a_real_signal(name, tmp_path):
    path = tmp_path / "run.npz"
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    code += CHILD.format(paths=[str(ROOT)])
    with subprocess.Popen([sys.executable, "-c", code, path], stdout=subprocess.PIPE) as child:
        while child.poll() is None and not (path.exists() and iterations_in(path) >= 3):
            time.sleep(0.01)
        child.send_signal(getattr(signal, name))
        assert child.communicate()[0] == (b"interrupted\n" if name == "SIGINT" else b"")
    unbroken = unbroken_run("stiefel")
    assert 3 <= iterations_in(path) < unbroken.nit
    assert_same_run(solve("stiefel", checkpoint=path), unbroken)


def iterations_in(path):
    with np.load(path) as file:
        return len(file["history"])


def rewritten(data, **changes):
    with np.load(io.BytesIO(data)) as file:
        arrays = {k: v for k, v in (dict(file) | changes).items() if v is not None}
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def flipped(data):
    member = zipfile.ZipFile(io.BytesIO(data)).getinfo("state.direction.s.npy")
    at = member.header_offset + 400
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (flipped, "damaged"),
        (lambda data: rewritten(data, format=None), "no checkpoint"),
        (lambda data: rewritten(data, history=None), "damaged"),
        (lambda data: rewritten(data, content='{"identity": {}}'), "damaged"),
        (lambda data: rewritten(data, history=np.array([{}])), "pickled"),
        (lambda data: rewritten(data, version=99), "format version 99"),
    ],
)
def test_a_damaged_checkpoint_is_refused_and_kept(damage, words, tmp_path):
    solve("stiefel", maxiter=3, checkpoint=(path := tmp_path / "run.npz"))
    path.write_bytes(data := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=words):
        solve("stiefel", checkpoint=path)
    assert path.read_bytes() == data


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("stiefel", {"manifold": m.Stiefel(20, 4)}, "another manifold"),
        ("stiefel", {"manifold": m.Grassmann(20, 3)}, "another manifold"),
        ("stiefel", {"direction": "spectral"}, "another direction"),
        ("stiefel", {"rule": irm.rules.Monotone()}, "another rule"),
        ("stiefel", {"fault": lambda call, output: (output[0] + 1e-6, output[1])}, "f is"),
        ("stiefel", {"fault": lambda call, output: (output[0], output[1] * 1.01)}, "gradient"),
        ("euclidean", {"x0": [-1.2, 1, 1e-3]}, "another start"),
        ("many bounds", {"bounds": Bounds(-0.1, 0.2)}, "another set of constraints"),
        ("implicit", {"manifold": m.Implicit(lambda x: x @ x - 2, 12)}, "not feasible"),
    ],
)
def test_another_problems_checkpoint_is_refused_and_kept(name, change, words, tmp_path):
    solve(name, maxiter=3, checkpoint=(path := tmp_path / "run.npz"))
    data = path.read_bytes()
    with pytest.raises(ValueError, match=f"from another problem.*{words}"):
        solve(name, checkpoint=path, **change)
    assert path.read_bytes() == data


def test_an_unwritable_checkpoint(tmp_path):
    with pytest.raises(ValueError, match="cannot write"):
        solve("stiefel", raising(AssertionError, 1), checkpoint=tmp_path / "absent" / "run.npz")
    (folder := tmp_path / "goes").mkdir()

    def remove(now):
        if now.nit == 1:
            (folder / "run.npz").unlink()
            folder.rmdir()

    with pytest.warns(RuntimeWarning, match="not saved"):
        assert solve("stiefel", checkpoint=folder / "run.npz", callback=remove).success
