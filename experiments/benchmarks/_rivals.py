"""irm and pymanopt on a classic problem, with the same start and the same derivatives.

Pymanopt gets a cached gradient for its Hessian. irm gets no option but `gtol`.
"""

from functools import partial

import numpy as np
import pymanopt
from pymanopt.optimizers import ConjugateGradient, TrustRegions

import irm
import manifolds
from experiments.benchmarks._measure import measure, show

REDUCTION = 1e-6
#: A peer that has not finished by then has lost anyway.
SECONDS = 60


def with_irm(problem, gtol, meter, exact=True, **options):
    hessp = meter(problem.hessian) if exact and problem.hessian else None
    given = {"jac": meter(problem.gradient), "hessp": hessp, "manifold": problem.manifold}
    return irm.minimize(meter(problem.cost), problem.x0, **given, **{"gtol": gtol} | options).x


def counterpart(manifold):
    """The same set as a manifold of pymanopt."""
    theirs = getattr(pymanopt.manifolds, type(manifold).__name__)
    if isinstance(manifold, manifolds.Product):
        return theirs([counterpart(factor) for factor in manifold.factors])
    if isinstance(manifold, manifolds.FixedRankEmbedded):
        return theirs(manifold.m, manifold.n, manifold.k)
    shape = manifold.shape
    if isinstance(manifold, manifolds.SpecialOrthogonalGroup | manifolds.SymmetricPositiveDefinite):
        return theirs(shape[-1], k=int(np.prod(shape[:-2])))
    return theirs(*shape[1:], k=shape[0]) if len(shape) == 3 else theirs(*shape)


def with_pymanopt(problem, gtol, meter, optimizer):
    manifold, count = (
        counterpart(problem.manifold),
        isinstance(problem.x0, tuple) and len(problem.x0),
    )
    cost, gradient, hessian = map(meter, (problem.cost, problem.gradient, problem.hessian))
    wrap, last = pymanopt.function.numpy(manifold), [None, None]

    def whole(parts):
        return parts if count else parts[0]

    def remembered(*x):
        if x[0] is not last[0]:
            last[:] = x[0], gradient(whole(x))
        return last[1]

    def product(*both):
        return hessian(whole(both[: count or 1]), whole(both[count or 1 :]))

    given = pymanopt.Problem(
        manifold,
        wrap(lambda *x: cost(whole(x))),
        euclidean_gradient=wrap(remembered),
        euclidean_hessian=wrap(product),
    )
    limits = {"min_step_size": 0, "max_iterations": 10**5, "max_time": SECONDS}
    solver = optimizer(min_gradient_norm=gtol, verbosity=0, **limits)
    point = solver.run(given, initial_point=problem.x0).point
    return tuple(point) if count else point


PEERS = {
    "pymanopt CG": partial(with_pymanopt, optimizer=ConjugateGradient),
    "pymanopt TR": partial(with_pymanopt, optimizer=TrustRegions),
}


def compare(problem, solvers, memory=False):
    """The problem's name and each solver's measurement. Trust regions need a Hessian."""
    gtol = REDUCTION * problem.residual(problem.x0)

    def is_right(x):
        return problem.manifold.infeasibility(x) < 1e-10 and problem.residual(x) <= 1.05 * gtol

    able = {name: s for name, s in solvers.items() if problem.hessian or name != "pymanopt TR"}
    calls = {name: partial(solver, problem, gtol) for name, solver in able.items()}
    measurements = measure(calls, is_right, memory=memory)
    show(problem.name, measurements)
    return problem.name, measurements
