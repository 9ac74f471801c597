"""Time to an answer beside other solvers: ``python -m experiments.benchmark``."""

import statistics
import time

import numpy as np
import pymanopt

import irm
from experiments import families
from manifolds import Stiefel

REDUCTION = 1e-6


def ours(instance, gtol):
    manifold = Stiefel(*instance.x0.shape)
    return irm.minimize(instance.both, instance.x0, manifold=manifold, jac=True, gtol=gtol).x


def conjugate_gradient(instance, gtol):
    manifold = pymanopt.manifolds.Stiefel(*instance.x0.shape)
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold, wrap(instance.cost), euclidean_gradient=wrap(instance.gradient)
    )
    optimizer = pymanopt.optimizers.ConjugateGradient(
        min_gradient_norm=gtol, min_step_size=0, max_iterations=10_000, verbosity=0
    )
    return optimizer.run(problem, initial_point=instance.x0).point


def seconds(solver, instance):
    gtol, times = REDUCTION * instance.residual(instance.x0), []
    for _ in range(3):
        began = time.perf_counter()
        x = solver(instance, gtol)
        times.append(time.perf_counter() - began)
        if instance.residual(x) > 1.01 * gtol or abs(x.T @ x - np.eye(x.shape[1])).max() > 1e-10:
            raise RuntimeError(f"{solver.__name__} did not solve {instance.name}")
    return min(times)


def main():
    ratios = []
    for family in (families.eigenvalue, families.density, families.procrustes):
        for size in ((400, 20), (1000, 40)):
            instance = family(*size)
            own, peer = seconds(ours, instance), seconds(conjugate_gradient, instance)
            ratios.append(peer / own)
            print(f"{instance.name:22} irm {own:6.3f} s  pymanopt {peer:6.3f} s  {peer / own:5.2f}")
    print(f"geometric mean {statistics.geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
