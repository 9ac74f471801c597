"""`irm.minimize` beside pymanopt's trust regions on ill-conditioned rings of rotations.

Both get the same Hessian product, and pymanopt a cached gradient. irm gets no option but `gtol`.
"""

from functools import partial

import pymanopt
from pymanopt.optimizers import TrustRegions

import irm
from experiments import classics
from experiments._measure import measure, show, summarize

REDUCTION = 1e-6


def with_irm(problem, gtol, meter, exact):
    derivatives = {
        "jac": meter(problem.gradient),
        "hessp": meter(problem.hessian) if exact else None,
    }
    cost, manifold = meter(problem.cost), problem.manifold
    return irm.minimize(cost, problem.x0, manifold=manifold, gtol=gtol, **derivatives).x


def with_trust_regions(problem, gtol, meter):
    manifold = pymanopt.manifolds.SpecialOrthogonalGroup(3, k=len(problem.x0))
    cost, gradient, hessian = map(meter, (problem.cost, problem.gradient, problem.hessian))
    wrap, last = pymanopt.function.numpy(manifold), [None, None]

    def remembered(x):
        if x is not last[0]:
            last[:] = x, gradient(x)
        return last[1]

    given = pymanopt.Problem(
        manifold,
        wrap(lambda x: cost(x)),
        euclidean_gradient=wrap(remembered),
        euclidean_hessian=wrap(lambda x, v: hessian(x, v)),
    )
    solver = TrustRegions(min_gradient_norm=gtol, min_step_size=0, max_time=120, verbosity=0)
    return solver.run(given, initial_point=problem.x0).point


SOLVERS = {
    "default": partial(with_irm, exact=True),
    "without hessp": partial(with_irm, exact=False),
    "pymanopt TR": with_trust_regions,
}


def compare(problem):
    gtol = REDUCTION * problem.residual(problem.x0)

    def is_right(x):
        return problem.manifold.infeasibility(x) < 1e-10 and problem.residual(x) <= 1.05 * gtol

    solvers = {name: partial(solver, problem, gtol) for name, solver in SOLVERS.items()}
    measurements = measure(solvers, is_right, memory=False)
    show(problem.name, measurements)
    return problem.name, measurements


def main(quick=False):
    sizes = (200,) if quick else (200, 1000)
    table = dict(compare(classics.ring(n, heaviest)) for n in sizes for heaviest in (1, 1000))
    for ours in ("default", "without hessp"):
        summarize(table, ours, ["pymanopt TR"])
