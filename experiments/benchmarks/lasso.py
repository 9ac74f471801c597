"""Gradients that `irm.minimize_composite` and FISTA need on ill-conditioned lassos."""

import itertools
import statistics

import numpy as np

import irm
from experiments.problems.families import random_frame

#: The share of the first excess of f + u over its minimum that may be left.
GAP, BUDGET = 1e-9, 100_000


def lasso(rows, columns, condition, strength):
    """½‖Ax − b‖² + λ‖x‖₁, with ‖A‖ = 1 and λ a share of the least that gives x = 0."""
    rng, rank = np.random.default_rng(0), min(rows, columns)
    a = random_frame(rng, rows, rank) * np.geomspace(1, 1 / condition, rank)
    a = a @ random_frame(rng, columns, rank).T
    b = a @ (rng.standard_normal(columns) * (rng.random(columns) < 0.2))
    b += 1e-3 * rng.standard_normal(rows)
    return a, b, irm.prox.L1(strength * np.abs(a.T @ b).max())


def fista(a, b, penalty, restart):
    """Its iterates, with the exact Lipschitz constant 1; `restart` is O'Donoghue and Candès's."""
    x = z = np.zeros(a.shape[1])
    t = 1.0
    while True:
        previous, x = x, penalty.prox(z - a.T @ (a @ z - b), 1.0)
        t = 1.0 if restart and (z - x) @ (x - previous) > 0 else t
        last, t = t, (1 + np.sqrt(1 + 4 * t * t)) / 2
        z = x + (last - 1) / t * (x - previous)
        yield x


def compare(a, b, penalty):
    def total(x):
        return np.sum((a @ x - b) ** 2) / 2 + penalty.value(x)

    x0, ours = np.zeros(a.shape[1]), {}
    result = irm.minimize_composite(
        lambda x: np.sum((a @ x - b) ** 2) / 2,
        x0,
        penalty,
        jac=lambda x: a.T @ (a @ x - b),
        tol=1e-10,
        maxiter=15_000,
        callback=lambda now: ours.update({now.njev: total(now.x)}),
    )
    settled = next(itertools.islice(fista(a, b, penalty, True), 50_000, None))
    least = min(result.fun, total(settled))
    goal = least + GAP * (total(x0) - least)
    runs = [ours.items()]
    runs += [
        zip(range(1, BUDGET), map(total, fista(a, b, penalty, r)), strict=False)
        for r in (False, True)
    ]
    return [next((count for count, value in run if value <= goal), BUDGET) for run in runs]


def main(quick=False):
    print("| A | Condition | λ | irm | FISTA | With restarts |\n" + "|---" * 6 + "|")
    rows = []
    for shape, condition, strength in itertools.product(
        ((300, 100), (100, 300)), (1e2, 1e4), (1e-2, 1e-4)
    ):
        rows.append(compare(*lasso(*shape, condition, strength)))
        print(
            f"| {shape[0]} × {shape[1]} | {condition:.0e} | {strength:.0e} |",
            *(f"{k} |" for k in rows[-1]),
        )
        if quick:
            break
    means = [statistics.geometric_mean(column) for column in zip(*rows, strict=True)]
    print("| geometric mean | | |", *(f"{mean:.0f} |" for mean in means))
