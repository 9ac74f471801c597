"""`irm.eigenspace` beside SciPy's lobpcg and eigsh, all given an operator."""

import warnings

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg

import irm
from experiments.benchmarks._measure import measure, show, summarize
from experiments.problems import families

REDUCTION = 1e-6
SIZES = ((400, 20), (1000, 10), (1000, 50), (2000, 50), (3000, 100))


def wishart(n, seed=0):
    b = np.random.default_rng(seed).standard_normal((n, n))
    return b.T @ b


def disordered_grid(side):
    """A two-dimensional Laplacian with a random potential."""
    chain = families.laplacian(side)
    potential = np.random.default_rng(0).uniform(0, 1, side * side)
    return (sparse.kronsum(chain, chain) + sparse.diags_array(potential)).tocsr()


def residual(a, x):
    ax = a @ x
    return 2 * np.linalg.norm(ax - x @ (x.T @ ax))


def compare(a, start, gtol, memory):
    """`start` is a block, or an earlier result, of which the peers can take the block."""
    x0 = start.x if isinstance(start, irm.Result) else start
    p = x0.shape[1]
    values = eigsh(a, p, which="LA", v0=np.ones(len(x0)), return_eigenvectors=False)
    each = gtol / (2 * np.sqrt(p))  # the peers' tolerances are for one vector

    def operator(meter):
        product = meter(lambda x: a @ x)
        return LinearOperator(a.shape, product, matmat=product, dtype=float)

    def with_lobpcg(meter):
        with warnings.catch_warnings(action="ignore"):
            return lobpcg(operator(meter), x0.copy(), tol=each, maxiter=5000)[1]

    solvers = {
        "eigenspace": lambda meter: (
            irm.eigenspace(operator(meter), p, x0=start, gtol=gtol, rng=0).x
        ),
        "lobpcg": with_lobpcg,
        "eigsh": lambda meter: eigsh(
            operator(meter), p, which="LA", v0=x0.sum(1), tol=each / values.max()
        )[1],
    }

    def is_right(x):
        leading = abs(np.vdot(x, a @ x) / values.sum() - 1) < 1e-7
        return leading and residual(a, x) <= gtol and np.abs(x.T @ x - np.eye(p)).max() < 1e-8

    return measure(solvers, is_right, memory=memory)


def main(quick=False):
    cases = [(f"dense {n}×{p}", wishart(n), p) for n, p in SIZES[: 1 if quick else None]]
    cases += [
        (f"sparse {k * k}×{p}", disordered_grid(k), p)
        for k, p in ((50, 10), (120, 20))[: 0 if quick else 2]
    ]
    cold, warm = {}, {}
    for name, a, p in cases:
        x0 = families.random_frame(np.random.default_rng(1), a.shape[0], p)
        gtol = REDUCTION * residual(a, x0)
        cold[name] = compare(a, x0, gtol, not quick)
        show(name, cold[name])
        # The next matrix of a sequence, with a residual of 1e-4 of a random start's.
        before = irm.eigenspace(a, p, gtol=gtol, rng=0)
        change = sparse.diags_array(np.random.default_rng(2).standard_normal(a.shape[0]))
        changed = a + change * (100 * gtol / residual(change, before.x))
        warm[f"{name}, warm"] = compare(changed, before, gtol, False)
        show(f"{name}, warm", warm[f"{name}, warm"])
    for table in (cold, warm):
        summarize(table, "eigenspace", ["lobpcg"])
        summarize(table, "eigenspace", ["eigsh"])
