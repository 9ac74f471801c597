"""Definite and fixed-rank matrices, phases, hyperbolic space, and products of equal factors."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

import irm
import manifolds
from experiments.benchmarks._measure import Meter, measure, peak_megabytes, summarize
from experiments.benchmarks._rivals import PEERS, REDUCTION, compare, counterpart, with_irm
from experiments.problems import classics


def as_product(stack):
    """A problem on a stack of rotations, with each rotation as a factor of its own."""
    return replace(
        stack,
        manifold=manifolds.Product([manifolds.SpecialOrthogonalGroup(3)] * len(stack.x0)),
        x0=tuple(stack.x0),
        cost=lambda x: stack.cost(np.array(x)),
        gradient=lambda x: list(stack.gradient(np.array(x))),
        hessian=lambda x, v: list(stack.hessian(None, np.array(v))),
    )


def products():
    for stack in (classics.network(200), classics.ring(200)):
        gtol = REDUCTION * stack.residual(stack.x0)
        forms = {"k": stack, "product": as_product(stack)}
        times = measure(
            {name: partial(with_irm, form, gtol) for name, form in forms.items()},
            lambda x, stack=stack, gtol=gtol: stack.residual(np.array(x)) <= 1.05 * gtol,
            memory=False,
        )
        ratio = times["product"].seconds / times["k"].seconds
        print(f"{stack.name}: a Product takes {ratio:.1f} times as long as k=200")


def growth(sizes):
    for n in sizes:
        problem, meter = classics.low_rank(n, n, 5, 20 / n), Meter()
        for name, manifold in (
            ("irm", problem.manifold),
            ("pymanopt", counterpart(problem.manifold)),
        ):
            given = {"jac": meter(problem.gradient), "manifold": manifold, "maxiter": 10}
            run = partial(irm.minimize, meter(problem.cost), problem.x0, **given)
            began = time.perf_counter() - meter.seconds
            run()
            outside = (time.perf_counter() - meter.seconds - began) / 10
            print(
                f"rank 5 of {n} × {n} on {name}'s class: {1000 * outside:.1f} ms an iteration "
                f"outside f, {peak_megabytes(run):.0f} MB with f"
            )


def main(quick=False):
    problems = classics.karcher_mean(), classics.low_rank(), classics.phase_retrieval()
    table = dict(compare(problem, {"default": with_irm} | PEERS) for problem in problems)
    summarize(table, "default", list(PEERS))
    products()
    growth((1000,) if quick else (1000, 10_000, 100_000))
    problem, began = classics.tree(4 if quick else 6), time.perf_counter()
    result = irm.minimize(problem.cost, problem.x0, jac=problem.gradient, manifold=problem.manifold)
    print(f"{problem.name}: {result.status.value} in {time.perf_counter() - began:.1f} s")
