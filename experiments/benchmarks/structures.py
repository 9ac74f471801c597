"""`irm.eigenspace` on stiffness matrices, beside SciPy's shift-invert and multigrid solvers.

The Harwell–Boeing matrices are read from the folder in IRM_MATRICES, and left out if they are
missing. Each time includes the factorization or the multigrid setup.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pyamg
import scipy.io
from scipy import sparse
from scipy.sparse.linalg import eigsh, lobpcg

import irm
from experiments.benchmarks._measure import measure, show, summarize
from experiments.problems.families import laplacian
from experiments.problems.structures import beam, grid_laplacian, grid_spectrum

FOLDER = Path(os.environ.get("IRM_MATRICES", Path(__file__).parents[3] / "shared" / "matrices"))
WANTED = 5


def pencils(quick):
    for names in (["bcsstk08"], ["bcsstk11"], ["bcsstk13"], ["bcsstk08", "bcsstm08"]):
        paths = [FOLDER / f"{name}.mtx" for name in names]
        if all(path.exists() for path in paths):
            yield " with ".join(names), *(scipy.io.mmread(path, spmatrix=False) for path in paths)
    yield "beam of 100 elements", *beam(100)
    yield "chain of 10,000", laplacian(10_000)
    if not quick:
        yield "grid of 300²", grid_laplacian(300, 2)
        yield "grid of 30³", grid_laplacian(30, 3)


def beside_eigsh(k, m=None):
    k, m = sparse.csc_array(k), None if m is None else sparse.csc_array(m)
    solvers = {
        "eigenspace": lambda _: irm.eigenspace(k, WANTED, "smallest", m, rng=0).eigenvalues,
        "eigsh": lambda _: np.sort(eigsh(k, WANTED, m, sigma=0)[0]),
    }
    values = solvers["eigsh"](None)
    return measure(
        solvers, lambda found: np.allclose(found, values, 1e-6, 0), memory=False, pause=0.3
    )


def beside_lobpcg(side):
    a, values = grid_laplacian(side, 3), grid_spectrum(side, 3)[:WANTED]

    def with_lobpcg(_):
        """Its tolerance is the loosest of those that `eigenspace` has for each pair."""
        multigrid = pyamg.smoothed_aggregation_solver(sparse.csr_matrix(a)).aspreconditioner()
        x0 = np.random.default_rng(0).standard_normal((a.shape[0], WANTED))
        with warnings.catch_warnings(action="ignore"):
            found = lobpcg(a, x0, M=multigrid, tol=1e-8 * values[-1], largest=False, maxiter=500)
        return np.sort(found[0])

    solvers = {
        "eigenspace": lambda _: irm.eigenspace(a, WANTED, "smallest", rng=0).eigenvalues,
        "lobpcg": with_lobpcg,
    }
    return measure(solvers, lambda found: np.allclose(found, values, 1e-9, 0), memory=False)


def main(quick=False):
    table = {}
    for name, *matrices in pencils(quick):
        table[name] = beside_eigsh(*matrices)
        show(name, table[name])
    summarize(table, "eigenspace", ["eigsh"])
    side = 20 if quick else 100
    show(f"grid of {side}³", beside_lobpcg(side))
