"""`irm.minimize` beside pymanopt and PySTOP, on the Stiefel manifold."""

from functools import partial

import numpy as np
import pymanopt
import pystop.manifold
import pystop.solver
from pymanopt.optimizers import ConjugateGradient, TrustRegions

import irm
from experiments.benchmarks._measure import measure, show, summarize
from experiments.problems import families
from manifolds import Stiefel

REDUCTION = 1e-6
SIZES = ((400, 20), (1000, 40), (2000, 50), (3000, 100))
UNTUNED = (
    (families.stiff_procrustes, 500, 20),
    (families.brockett, 500, 10),
    (families.joint_diagonalization, 200, 10),
    (families.robust_subspace, 300, 10),
)


def with_irm(instance, gtol, meter, feasible):
    fun, jac = (instance.cost, None) if instance.traced else (instance.both, True)
    options = {"manifold": Stiefel(*instance.x0.shape), "gtol": gtol, "feasible": feasible}
    return irm.minimize(meter(fun), instance.x0, jac=jac, **options).x


def with_pymanopt(instance, gtol, meter, optimizer, cache=False):
    manifold = pymanopt.manifolds.Stiefel(*instance.x0.shape)
    wrap = pymanopt.function.numpy(manifold)
    cost, gradient, hessian = map(meter, (instance.cost, instance.gradient, instance.hessian))
    # Its Riemannian Hessian asks for the gradient again in each product, unless a user caches it.
    last = [None, None]

    def remembered(x):
        if x is not last[0] or not cache:
            last[:] = x, gradient(x)
        return last[1]

    problem = pymanopt.Problem(
        manifold,
        wrap(lambda x: cost(x)),
        euclidean_gradient=wrap(remembered),
        euclidean_hessian=wrap(lambda x, v: hessian(x, v)),
    )
    limits = {"min_step_size": 0, "max_iterations": 10**4, "max_time": 120}
    solver = optimizer(min_gradient_norm=gtol, verbosity=0, **limits)
    return solver.run(problem, initial_point=instance.x0).point


def with_slpg(instance, gtol, meter):
    manifold = pystop.manifold.Stiefel(*instance.x0.shape)
    options = {"Xinit": instance.x0.copy(), "maxit": 10**4, "gtol": gtol, "verbosity": 0}
    return pystop.solver.SLPG_smooth(meter(instance.both), manifold, **options)[0]


SOLVERS = {
    "default": partial(with_irm, feasible=False),
    "feasible=True": partial(with_irm, feasible=True),
    "pymanopt CG": partial(with_pymanopt, optimizer=ConjugateGradient),
    "pymanopt TR": partial(with_pymanopt, optimizer=TrustRegions),
    "TR, cached": partial(with_pymanopt, optimizer=TrustRegions, cache=True),
    "SLPG": with_slpg,
}


def compare(instance, memory):
    gtol = REDUCTION * instance.residual(instance.x0)

    def is_right(x):
        feasible = np.abs(x.T @ x - np.eye(x.shape[1])).max() < 1e-10
        return feasible and instance.residual(x) <= 1.05 * gtol

    solvers = {name: partial(solver, instance, gtol) for name, solver in SOLVERS.items()}
    measurements = measure(solvers, is_right, memory=memory)
    show(instance.name, measurements)
    return instance.name, measurements


def main(quick=False):
    kinds = (families.eigenvalue, families.density, families.procrustes)
    sizes = SIZES[: 2 if quick else None]
    paper = dict(compare(family(*size), not quick) for family in kinds for size in sizes)
    untuned = dict(compare(family(n, p), not quick) for family, n, p in UNTUNED)
    pymanopts = ["pymanopt CG", "pymanopt TR"]
    summarize(paper, "default", ["pymanopt CG"])
    for table in (paper, untuned):
        summarize(table, "default", pymanopts)
        summarize(table, "feasible=True", pymanopts)
        summarize(table, "feasible=True", ["SLPG"])
        for ours in ("default", "feasible=True"):
            summarize(table, ours, ["pymanopt CG", "TR, cached"], details=False)
