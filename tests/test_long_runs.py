"""Checkpoints, Ctrl-C, progress, and objectives that misbehave."""

import io
import itertools
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pymanopt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, rosen, rosen_der

import irm
import manifolds as m
from experiments.families import laplacian
from irm import Status

RNG = np.random.default_rng(0)
A = RNG.standard_normal((300, 300))
A = A + A.T


def trace(x):
    if isinstance(x, tuple):
        values, gradients = zip(*map(trace, x), strict=True)
        return sum(values), gradients
    ax = A[: len(x), : len(x)] @ x
    return np.vdot(x, ax).real, 2 * ax


def log_barrier(x):
    return np.trace(x @ x) - np.linalg.slogdet(x)[1], 2 * x - np.linalg.inv(x)


def valley(x):
    return rosen(x), rosen_der(x)


DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x, "jac": lambda x: -2 * x}
PROBLEMS = {
    "stiefel": (trace, {"manifold": m.Stiefel(20, 3)}),
    "large": (trace, {"manifold": m.Stiefel(300, 4), "feasible": True}),
    "spectral": (trace, {"manifold": m.Sphere(20), "direction": "spectral", "theta_restart": True}),
    "inexact": (trace, {"manifold": m.Stiefel(20, 3, restoration="newton-schulz")}),
    "projectors": (lambda x: (np.vdot(A[:9, :9], x), A[:9, :9]), {"manifold": m.Projectors(9, 3)}),
    "generalized": (trace, {"manifold": m.GeneralizedStiefel(20, 2, laplacian(20) + np.eye(20))}),
    "product": (trace, {"manifold": m.Product(m.ComplexSphere(9), m.Oblique(6, 2))}),
    "implicit": (trace, {"manifold": m.Implicit(lambda x: x @ x - 1, 12, lambda x: 2 * x)}),
    "metric": (log_barrier, {"manifold": pymanopt.manifolds.SymmetricPositiveDefinite(4)}),
    "polyhedral": (lambda x: (x[-1], np.eye(25)[-1]), {"manifold": m.HardSpheres(8)}),
    "euclidean": (valley, {"x0": [-1.2, 1, 0]}),
    "constraints": (valley, {"x0": [-1.2, 1, 0], "constraints": DISC}),
    "newton": (valley, {"x0": [-1.2, 1, 0], "method": "newton"}),
    "trust region": (valley, {"x0": [-1.2, 1, 0], "constraints": DISC, "method": "trust-region"}),
    "composite": (
        valley,
        {
            "x0": [-1.2, 1, 0],
            "regularizer": irm.prox.Box(-2, 0.9),
            "approximation": irm.approximations.QuasiNewton(spectral_steps=5),
        },
    ),
    "blocks": (
        trace,
        {
            "x0": np.linspace(0, 1, 12),
            "blocks": [(6, irm.prox.Ball()), (6, irm.prox.Hyperplane(1, 1, lower=-1, upper=1))],
            "direction": ["projected-gradient", "gauss-southwell"],
        },
    ),
    "many bounds": (trace, {"manifold": m.Sphere(210), "bounds": Bounds(-0.1, 0.1), "tol": 1e-3}),
}
EACH = pytest.mark.parametrize("name", PROBLEMS)


def solve(name, fault=lambda call, output: output, **options):
    (fun, given), calls = PROBLEMS[name], itertools.count(1)
    method = irm.minimize_composite if "regularizer" in given else irm.minimize
    method = irm.minimize_blocks if "blocks" in given else method
    return method(lambda x: fault(next(calls), fun(x)), jac=True, **{"rng": 0} | given | options)


def raising(error, first):
    def fault(call, output):
        if call >= first:
            raise error
        return output

    return fault


def flat(x):
    return np.concatenate([part.ravel() for part in x]) if isinstance(x, tuple) else x


def assert_same_run(one, other):
    assert_array_equal(flat(one.x), flat(other.x))
    assert (one.status, one.nit, one.nfev) == (other.status, other.nit, other.nfev)
    assert_array_equal(one.history, other.history)


@EACH
@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_run_resumes_after_an_exception(name, share, tmp_path):
    unbroken, path = solve(name), tmp_path / "run.npz"
    assert unbroken.success
    with pytest.raises(ZeroDivisionError):
        solve(name, raising(ZeroDivisionError, max(share * unbroken.nfev, 4)), checkpoint=path)
    calls = []
    resumed = solve(name, lambda call, output: calls.append(call) or output, checkpoint=path)
    assert_same_run(resumed, unbroken)
    assert len(calls) < (1 - share) * unbroken.nfev + 12
    assert_same_run(solve(name, checkpoint=path), unbroken)  # from the finished run's file
    assert [file.name for file in tmp_path.iterdir()] == ["run.npz"]


@pytest.mark.parametrize(
    "call",
    [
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


STORED = {
    name: partial(solve, name) for name in PROBLEMS if name not in ("large", "many bounds")
} | {
    "eigenspace": partial(irm.eigenspace, laplacian(120), 1, rng=0),
    "root": partial(irm.root, lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0] ** 3], [9, -80]),
    "terms": chained,
    "traffic": commuters,
}


@pytest.mark.parametrize("name", STORED)
def test_a_stored_checkpoint_of_version_1_resumes(name, tmp_path):
    """Each file is from its call with a small maxiter, and must never be remade."""
    stored = Path(__file__).parent / "checkpoints" / f"1-{name.replace(' ', '-')}.npz"
    resumed = STORED[name](checkpoint=shutil.copy(stored, tmp_path))
    assert resumed.success
    assert resumed.fun == pytest.approx(STORED[name]().fun, rel=1e-9, abs=1e-12)
    with np.load(stored) as file:
        before = file["history"]["fun"]
    assert 2 <= len(before) < resumed.nit
    assert_array_equal(resumed.history.fun[: len(before)], before)


def test_an_unseeded_start_resumes(tmp_path):
    first = solve("stiefel", rng=None, maxiter=5, checkpoint=tmp_path / "run")
    resumed = solve("stiefel", rng=None, checkpoint=tmp_path / "run")
    assert resumed.success
    assert_array_equal(resumed.history[:6], first.history)


CHILD = """
import sys, time
sys.path[:0] = {paths!r}
from test_long_runs import solve
result = solve("stiefel", lambda call, output: time.sleep(0.03) or output, checkpoint=sys.argv[1])
print(result.status.value)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_real_signal(name, tmp_path):
    path, here = tmp_path / "run.npz", Path(__file__).parent
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    code += CHILD.format(paths=[str(here), str(here.parent)])
    with subprocess.Popen([sys.executable, "-c", code, path], stdout=subprocess.PIPE) as child:
        while child.poll() is None and not (path.exists() and iterations_in(path) >= 3):
            time.sleep(0.01)
        child.send_signal(getattr(signal, name))
        assert child.communicate()[0] == (b"interrupted\n" if name == "SIGINT" else b"")
    unbroken = solve("stiefel")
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


@EACH
@pytest.mark.parametrize("first", [1, 2, 9])
def test_ctrl_c_gives_the_best_feasible_point(name, first):
    seen = []
    result = solve(
        name, raising(KeyboardInterrupt, first), callback=lambda now: seen.append(now.fun)
    )
    assert result.status is Status.INTERRUPTED and not result.success
    assert result.constr_violation < 1e-8
    if first == 9:
        if name == "trust region":  # its last points are restored, and f there is extrapolated
            return
        slack = 0.1 if name == "inexact" else 1e-12
        assert result.fun == pytest.approx(PROBLEMS[name][0](result.x)[0], abs=slack)
        assert name == "composite" or result.fun <= min(seen, default=np.inf) + slack


@EACH
@pytest.mark.parametrize("kind", ["nan", "inf", "-inf", "gradient", "noise", "spike"])
def test_faults_give_no_false_success(name, kind):
    rng, (fun, _) = np.random.default_rng(1), PROBLEMS[name]

    def fault(call, output):
        f, g = output
        if kind == "noise":
            return f + 1e-6 * rng.standard_normal(), g
        if call == 1 or rng.random() > 0.15:
            return output
        if kind == "gradient":
            return f, tuple(np.nan * part for part in g) if isinstance(g, tuple) else np.nan * g
        return f + 1e3 * rng.standard_normal() if kind == "spike" else float(kind), g

    result = solve(name, fault, maxiter=150)
    assert np.isfinite(flat(result.x)).all() and np.isfinite(result.fun)
    assert result.constr_violation < 1e-8
    if kind in ("nan", "inf", "-inf", "gradient"):
        assert result.fun == pytest.approx(fun(result.x)[0], rel=1e-12)
    if result.success:
        honest, first = solve(name, x0=result.x, maxiter=0), result.history.optimality[0]
        assert honest.optimality <= 2 * PROBLEMS[name][1].get("tol", 1e-8) * first


def test_verbose(capsys):
    result = solve("stiefel")
    assert capsys.readouterr() == ("", "")
    assert len(str(result).splitlines()) < 10
    solve("stiefel", verbose=True)
    *table, message = capsys.readouterr().out.splitlines()
    assert (len(table), message) == (result.nit + 2, result.message)
    assert max(map(len, table)) <= 80
    assert_allclose([float(line.split()[1]) for line in table[1:]], result.history.fun)
    solve("stiefel", verbose="bar")
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1
    assert "100%" in err and f"iter {result.nit} " in err
