"""How often `irm.procrustes` finds the global minimum, and how long hard problems take."""

import time

import numpy as np
import procrustes as peer

import irm
from experiments.benchmarks._measure import measure, show
from experiments.problems.alignments import (
    ill_conditioned,
    least_by_scipy,
    noisy_copies,
    with_local_minima,
)


def local_minima(count):
    problems = [with_local_minima(seed) for seed in range(count)]
    least = np.array([least_by_scipy(*problem, starts=40) for problem in problems])
    for starts in (1, None):
        began = time.perf_counter()
        results = [irm.procrustes(*problem, starts=starts) for problem in problems]
        seconds = (time.perf_counter() - began) / count
        missed = np.array([result.fun for result in results]) > least * (1 + 1e-6)
        certified = np.array([result.certified for result in results])
        print(
            f"local minima, starts={starts}: {missed.sum()} of {count} missed, {certified.sum()} "
            f"certified, {(missed & certified).sum()} of them falsely; {seconds:.3f} s each"
        )


def bad_conditioning(count):
    began = time.perf_counter()
    results = [irm.procrustes(*ill_conditioned(seed)) for seed in range(count)]
    iterations = [result.nit for result in results]
    print(
        f"ill-conditioned: {sum(result.success for result in results)} of {count} converged, in "
        f"{min(iterations)} to {max(iterations)} iterations; "
        f"{sum(result.certified for result in results)} certified; "
        f"{(time.perf_counter() - began) / count:.2f} s each"
    )


def many_shapes(count):
    shapes = noisy_copies(count, 100)
    shapes -= shapes.mean(axis=1, keepdims=True)
    best = irm.generalized_procrustes(shapes)
    solvers = {
        "irm": lambda _: irm.generalized_procrustes(shapes).aligned,
        "qc-procrustes": lambda _: np.array(peer.generalized(list(shapes))[0]),
    }

    def is_right(aligned):
        return (
            best.certified and np.sum((aligned - aligned.mean(axis=0)) ** 2) < best.fun * 1.000001
        )

    show(f"{count} shapes of 100 points", measure(solvers, is_right, memory=False))


def main(quick=False):
    local_minima(1 if quick else 60)
    bad_conditioning(1 if quick else 20)
    many_shapes(20 if quick else 1000)
