"""Manifolds from an equation and constraints on manifolds, beside the built-in manifolds."""

from unittest import mock

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint

import irm
import manifolds
from experiments.benchmarks._measure import measure, peak_megabytes
from experiments.problems import custom
from manifolds._implicit.site import ImplicitSite

REDUCTION = 1e-6


def timed(solvers):
    """The best time and the last result of each solver."""
    results = {}

    def keeping(name):
        def run(meter):
            results[name] = solvers[name]()
            return results[name]

        return run

    best = measure({name: keeping(name) for name in solvers}, lambda r: r.success, memory=False)
    return {name: (best[name].seconds, results[name]) for name in solvers}


def show(title, solvers):
    """Each solver's time, in all and for an iteration, beside the first one's."""
    rows = timed(solvers)
    first, reference = next(iter(rows.values()))
    for name, (seconds, result) in rows.items():
        each = seconds / result.nit / (first / reference.nit)
        print(
            f"{title:34}{name:18}{seconds:8.3f} s{seconds / first:6.2f} times;"
            f"{result.nit:5} iterations{each:6.2f} times each; f = {result.fun:.9g}",
            flush=True,
        )


def solver(problem, manifold, **options):
    given = {"jac": True, "manifold": manifold, "gtol": REDUCTION * problem.first_residual}
    return lambda: irm.minimize(problem.cost, problem.x0, **given | options)


def exactly(solve):
    """The same run with every restoration and projection carried to rounding error."""

    def run():
        with mock.patch.object(ImplicitSite, "approach", lambda site, *_: site.restore()):
            return solve()

    return run


def equations(scale):
    for problem in (
        custom.frames(1000 // scale, 10),
        custom.frames(1000 // scale, 10, is_dense=True),
        custom.unit_vectors(2000 // scale, 10),
        custom.unit_vectors(2000 // scale, 20),
        custom.symplectic(200 // scale, 10),
        custom.chain(2000 // scale),
    ):
        own = {"built in": solver(problem, problem.built_in)} if problem.built_in else {}
        implicit = solver(problem, manifolds.Implicit(problem.equation))
        show(problem.name, own | {"Implicit": implicit, "exact solves": exactly(implicit)})
        if problem.optimum is not None:
            print(f"{problem.name:34}the optimum is {problem.optimum:.9g}")


def growth(sizes):
    for size in sizes:
        for problem in (custom.frames(size // 10, 10), custom.unit_vectors(size // 10, 10)):
            run = solver(problem, manifolds.Implicit(problem.equation), maxiter=30, gtol=0)
            best = measure({"": lambda _, run=run: run()}, lambda r: r.nit == 30, memory=False)
            print(
                f"{problem.name:34}{1e3 * best[''].seconds / 30:8.1f} ms an iteration,"
                f"{peak_megabytes(run) / (8e-6 * size):4.0f} times the point's memory",
                flush=True,
            )


def constraints(n):
    problem, rng = custom.frames(n, 10), np.random.default_rng(1)
    row, u = rng.standard_normal(10 * n), rng.standard_normal(n)
    weights = sparse.diags_array(np.linspace(0, 1, n))
    kinds = {
        "none": (),
        "one linear": LinearConstraint(row, 1, 1),
        "one inequality": NonlinearConstraint(lambda x: np.sum(x * (weights @ x)), 2, np.inf),
        "uᵀX = 0": {"type": "eq", "fun": lambda x: u @ x},
    }
    runs = {
        name: solver(problem, problem.built_in, constraints=given, direction="lbfgs")
        for name, given in kinds.items()
    }
    show(problem.name, runs)


def guide(n):
    problem = custom.symplectic(n, 10)
    kinds = {
        "equation": manifolds.Implicit(problem.equation),
        "three methods": custom.Symplectic(n, 10),
    }
    show(problem.name, {name: solver(problem, manifold) for name, manifold in kinds.items()})


def main(quick=False):
    equations(10 if quick else 1)
    growth([10**3] if quick else [10**4, 10**5, 10**6])
    constraints(100 if quick else 5000)
    guide(20 if quick else 200)
