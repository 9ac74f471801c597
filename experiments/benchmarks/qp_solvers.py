"""PIQP, DAQP and HiGHS on the programs that constrained runs meet.

``python -m experiments.benchmarks.qp_solvers``. Each solver gets the same projections on a
polyhedron: the small ones of the stopping test on the Hock–Schittkowski problems, and a large
sparse one.
"""

import time
from unittest import mock

import daqp
import highspy
import numpy as np
from scipy import sparse

import irm
from experiments.benchmarks import constrained
from irm._constraints import measure, qp
from irm._constraints.hessians import LowRank
from manifolds._numerics.rows import dense

SLOW = {f"HS{number}" for number in (*range(87, 93), 105)}


def with_piqp(g, polyhedron):
    found = qp._interior_point(LowRank(g.size), g, polyhedron)
    return found and found[0].d


def with_piqp_polished(g, polyhedron):
    found = qp.solve_qp(LowRank(g.size), g, polyhedron)
    return found and found.d


def with_daqp(g, polyhedron):
    rows = np.ascontiguousarray(dense(polyhedron.rows))
    upper, lower = (np.roll(v, g.size) for v in (polyhedron.upper, polyhedron.lower))
    sense = np.where(lower == upper, 5, 0).astype(np.intc)
    d, _, flag, _ = daqp.solve(np.eye(g.size), g, rows, upper, lower, sense, primal_tol=1e-12)
    return d if flag > 0 else None


def with_highs(g, polyhedron):
    rows, solver = sparse.csr_array(polyhedron.rows), highspy.Highs()
    (m, n), lower, upper = rows.shape, polyhedron.lower, polyhedron.upper
    solver.silent()
    solver.setOptionValue("time_limit", 20.0)
    solver.addCols(n, g, lower[m:], upper[m:], 0, [], [], [])
    solver.addRows(m, lower[:m], upper[:m], rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    solver.passHessian(n, n, 1, np.arange(n + 1), np.arange(n), np.ones(n))
    solver.run()
    optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(solver.getSolution().col_value) if optimal else None


def small_programs():
    with mock.patch.object(measure, "solve_qp", wraps=qp.solve_qp) as spy:
        for name in sorted(set(constrained.names("hs")) - SLOW):
            constrained.attempt(name, irm.minimize)
    return [call.args[1:3] for call in spy.call_args_list if call.args[1].any()]


def sparse_program(n):
    """Isotonic regression."""
    rows = (sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)).tocsr() / np.sqrt(2)
    lower = np.concatenate([np.zeros(n - 1), np.full(n, -np.inf)])
    g = -np.linspace(0, 3, n) - np.random.default_rng(0).standard_normal(n)
    return g, qp.Polyhedron(rows, lower, np.full(lower.size, np.inf), 1e-11)


def value(d, g, polyhedron):
    if d is None:
        return np.inf
    image = polyhedron.image(d)
    feasible = np.abs(image - np.clip(image, polyhedron.lower, polyhedron.upper)).max() < 1e-9
    return g @ d + d @ d / 2 if feasible else np.inf


def main():
    solvers = (with_piqp, with_piqp_polished, with_daqp, with_highs)
    for name, programs in (("small", small_programs()), ("sparse", [sparse_program(2000)])):
        values, seconds = [], []
        for solver in solvers:
            began = time.perf_counter()
            values.append([value(solver(*program), *program) for program in programs])
            seconds.append((time.perf_counter() - began) / len(programs))
        best = np.min(values, axis=0)
        for solver, own, taken in zip(solvers, values, seconds, strict=True):
            right = np.sum(own <= best + 1e-9 * np.maximum(np.abs(best), 1))
            print(f"{name:7}{solver.__name__[5:]:15}{right:5} of {len(best)} {1e3 * taken:9.2f} ms")


if __name__ == "__main__":
    main()
