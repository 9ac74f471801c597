"""Many starts, in this process, in workers and on a Dask cluster."""

import itertools
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info

import irm
from irm import Status
from manifolds import Euclidean, Sphere

WEIGHTS = np.array([1.0, 2.0, 3.0, 4.0])
#: Each coordinate vector is a local minimum, of the value −weight.
PEAKS = {"manifold": Sphere(4), "jac": lambda x: -4 * WEIGHTS * x**3, "starts": 12, "rng": 0}


def peaks(**options):
    return irm.multistart(lambda x: -WEIGHTS @ x**4, **PEAKS | options)


def assert_same(one, other):
    assert_array_equal([r.x for r in one.results], [r.x for r in other.results])
    assert_array_equal(one.x, other.x)


def test_the_best_run_and_all_of_them():
    best = peaks()
    assert best.success and best.fun == pytest.approx(-4)
    assert {round(r.fun, 9) for r in best.results} > {-4, -3}
    assert best.nfev == sum(r.nfev for r in best.results)
    given = peaks(starts=np.eye(4) + 0.01)
    assert [round(r.fun) for r in given.results] == [-1, -2, -3, -4]
    assert peaks(x0=[1, 0, 0, 0.1]).results[0].fun == pytest.approx(-1)


def test_the_answer_does_not_depend_on_the_workers():
    a = np.random.default_rng(0).standard_normal(30_000)  # long enough for a threaded sum
    large = {"manifold": Sphere(a.size), "starts": 2, "rng": 1, "maxiter": 9, "jac": True}
    for call in (
        peaks,
        lambda **o: irm.pack_spheres(9, starts=3, rng=1, **o),
        lambda **o: irm.multistart(lambda x: (x @ (a * x), 2 * a * x), **large, **o),
    ):
        assert_same(call(n_jobs=1), call(n_jobs=2))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(
            host="127.0.0.1", scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote, packed = peaks(), irm.pack_spheres(7, starts=2, rng=0)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert_same(remote, peaks())
    assert_same(packed, irm.pack_spheres(7, starts=2, rng=0))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failed_start_loses_no_other(n_jobs):
    def cost(x):
        if x[0] > 5:
            raise type("Awkward", (Exception,), {"__init__": lambda self, a, b: None})(1, 2)
        return np.nan if x[0] < -5 else (x[0] - 1) ** 2

    best = irm.multistart(cost, starts=[[9], [0], [-9]], jac=lambda x: 2 * x - 2, n_jobs=n_jobs)
    assert best.success and best.x == pytest.approx([1])
    assert [r.status for r in best.results] == [Status.ERROR, Status.CONVERGED, Status.ERROR]
    assert "Awkward" in best.results[0].message and "2 of the starts" in best.message
    with pytest.raises(ValueError, match="finite"):
        irm.multistart(cost, starts=[[-9], [-8]], jac=lambda x: 2 * x - 2, n_jobs=n_jobs)


def test_ctrl_c_keeps_the_runs_that_have_overtaken_a_slow_one(monkeypatch):
    class Overtaking(joblib.Parallel):
        def __call__(self, jobs):
            for job, *_ in list(jobs)[:0:-1]:
                yield job()
            raise KeyboardInterrupt

    whole = peaks()
    monkeypatch.setattr(joblib, "Parallel", Overtaking)
    best = peaks(n_jobs=2)
    assert best.status is Status.INTERRUPTED and "Only 11 of 12" in best.message
    assert [run.fun for run in best.results] == [run.fun for run in whole.results[1:]]


def test_a_damaged_checkpoint_of_one_start_is_refused(tmp_path):
    peaks(checkpoint=tmp_path / "run.npz")
    (tmp_path / "run.3.npz").write_bytes(b"junk")
    with pytest.raises(ValueError, match=r"run\.3\.npz"):
        peaks(checkpoint=tmp_path / "run.npz")


def test_ctrl_c_and_the_time_limit_keep_what_is_done():
    calls = itertools.count()

    def cost(x):
        if next(calls) == 60:
            raise KeyboardInterrupt
        return -WEIGHTS @ x**4

    best = irm.multistart(cost, **PEAKS)
    assert best.status is Status.INTERRUPTED and 1 < len(best.results) < 12
    assert best.fun <= best.results[0].fun
    late = peaks(max_time=0)
    assert late.status is Status.MAX_TIME and "Only 1 of 12" in late.message


def test_the_multiprocessing_backend():
    """In a process of its own, since forking one that has loaded JAX is unsafe."""
    code = """
import irm, joblib, numpy as np, manifolds
def best(**options):
    w = np.arange(1.0, 5)
    cost = lambda x: -w @ x**4
    return irm.multistart(cost, manifold=manifolds.Sphere(4), starts=5, rng=0, **options)
with joblib.parallel_config(backend="multiprocessing"):
    there, stopped = best(n_jobs=2), best(n_jobs=2, callback=lambda now: True)
assert np.array_equal([r.x for r in there.results], [r.x for r in best().results])
assert len(stopped.results) == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_calls_that_overlap_in_threads_leave_the_process_as_it_was():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def call(arrived, awaited):
        seen = []

        def stop(now):
            arrived.set()
            assert awaited.wait(60)
            seen.append(blas_threads())
            return True

        peaks(starts=1, callback=stop)
        return seen

    with ThreadPoolExecutor(2) as pool:
        before = blas_threads(), list(warnings.filters)
        first = pool.submit(call, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(call, second_in, first_out)
        first.add_done_callback(lambda _: first_out.set())
        assert first.result() == second.result() == [{1}]
        assert (blas_threads(), warnings.filters) == before


def test_threads_agree_and_are_cancelled_without_a_warning():
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert_same(peaks(), peaks(n_jobs=1))
        assert peaks(callback=lambda now: True).status is Status.CALLBACK


def test_generators_serve_every_start():
    best = peaks(
        starts=3,
        bounds=zip([-0.8] * 4, [0.8] * 4, strict=True),
        constraints=({"type": "ineq", "fun": lambda x, i=i: x[i]} for i in range(4)),
    )
    for run in best.results:
        assert run.success and run.x.min() > -1e-9 and run.x.max() == pytest.approx(0.8)


def test_each_start_has_its_checkpoint(tmp_path):
    peaks(starts=3, maxiter=2, checkpoint=tmp_path / "run.npz")
    assert {file.name for file in tmp_path.iterdir()} == {"run.npz", "run.1.npz", "run.2.npz"}
    assert_same(peaks(starts=3, checkpoint=tmp_path / "run.npz"), peaks(starts=3))


def test_verbose_shows_the_starts(capsys):
    peaks(verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == 13


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"starts": 0}, ValueError, "starts must be at least 1"),
        ({"starts": []}, ValueError, "sequence of points"),
        ({"manifold": None}, ValueError, "need a manifold"),
        ({"manifold": Euclidean}, TypeError, "instance"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"tolerance": 1}, TypeError, "unknown option"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        peaks(**options)
