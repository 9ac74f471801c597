"""Time and memory as n grows, and the cost of alternating between NumPy's and SciPy's BLAS."""

import time
import timeit

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import aslinearoperator

import irm
from experiments.benchmarks._measure import peak_megabytes
from experiments.problems import families
from manifolds import Stiefel

P = 10


def growth(n):
    a = aslinearoperator(families.laplacian(n))

    def both(x):
        ax = a @ x
        return np.vdot(x, ax), 2 * ax

    def general(**options):
        return irm.minimize(both, jac=True, manifold=Stiefel(n, P), feasible=True, rng=0, **options)

    for name, solve, iterations in (
        ("minimize", general, 20),
        ("eigenspace", lambda **options: irm.eigenspace(a, P, rng=0, **options), 3),
    ):
        marks = []
        solve(
            maxiter=iterations,
            callback=lambda now, to=marks: to.append((time.perf_counter(), now.nfev)),
        )
        seconds, products = np.subtract(marks[-1], marks[0])
        megabytes = peak_megabytes(lambda solve=solve, k=iterations: solve(maxiter=k))
        print(
            f"{name:11} n = {n:<8} {1e3 * seconds / products:8.2f} ms a product "
            f"({1e9 * seconds / products / n / P:5.1f} ns an entry) {megabytes:7.0f} MB "
            f"({1e6 * megabytes / (8 * n * P):4.1f} times n × p)",
            flush=True,
        )


def alternation(n=1000, p=40):
    """The two libraries each keep threads spinning for a while after a call."""
    a, x = np.random.default_rng(0).standard_normal((2, n, n))
    x, square = x[:, :p].copy(), np.asfortranarray(a)
    calls = {"NumPy": lambda: a @ x, "SciPy": lambda: scipy.linalg.blas.dgemm(1.0, square, x)}
    calls["both in turn"] = lambda: (calls["NumPy"](), calls["SciPy"]())
    for name, call in calls.items():
        print(f"{name:13}{1e3 * min(timeit.repeat(call, number=50, repeat=3)) / 50:7.2f} ms")


def main(quick=False):
    for n in (10**4, 10**5, 10**6)[: 1 if quick else None]:
        growth(n)
    alternation()
