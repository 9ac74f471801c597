"""`irm.pack_spheres` beside SLSQP and IPOPT on problem (28), for each of a few random starts."""

import math
from functools import partial

import casadi
import numpy as np
from scipy.optimize import minimize

import irm
from experiments.benchmarks._measure import measure, show, summarize


def least_angle(points):
    points = points / np.linalg.norm(points, axis=1, keepdims=True)
    return math.degrees(math.acos((points @ points.T)[np.triu_indices(len(points), 1)].max()))


def lifted(points):
    return np.append(points, math.cos(math.radians(least_angle(points))))


def with_slsqp(points):
    n, (i, j) = len(points), np.triu_indices(len(points), 1)
    pairs, last = np.arange(i.size), np.eye(1, 3 * n + 1, 3 * n)[0]

    def w(x):
        return x[:-1].reshape(n, 3)

    def gaps_jacobian(x):
        rows = np.zeros((i.size, n, 3))
        rows[pairs, i], rows[pairs, j] = -w(x)[j], -w(x)[i]
        return np.column_stack([rows.reshape(i.size, -1), np.ones(i.size)])

    def lengths_jacobian(x):
        return np.column_stack([2 * np.repeat(np.eye(n), 3, axis=1) * x[:-1], np.zeros(n)])

    constraints = [
        {"type": "ineq", "fun": lambda x: x[-1] - (w(x) @ w(x).T)[i, j], "jac": gaps_jacobian},
        {"type": "eq", "fun": lambda x: np.sum(w(x) ** 2, axis=1) - 1, "jac": lengths_jacobian},
    ]
    options = {"method": "SLSQP", "tol": 1e-10, "options": {"maxiter": 1000}}
    x0 = lifted(points)
    return w(
        minimize(lambda x: x[-1], x0, jac=lambda x: last, constraints=constraints, **options).x
    )


def ipopt_for(n):
    """The solver, with exact sparse derivatives. Building it is not timed."""
    x = casadi.SX.sym("x", 3 * n + 1)
    w = casadi.reshape(x[:-1], 3, n)
    gaps = [casadi.dot(w[:, i], w[:, j]) - x[-1] for i in range(n) for j in range(i)]
    problem = {"x": x, "f": x[-1], "g": casadi.vertcat(casadi.sum1(w * w).T - 1, *gaps)}
    quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    solver = casadi.nlpsol("spheres", "ipopt", problem, quiet)
    lower = np.r_[np.zeros(n), np.full(len(gaps), -np.inf)]
    return lambda points: solver(x0=lifted(points), lbg=lower, ubg=0)["x"].full()[:-1].reshape(n, 3)


def is_locally_best(points):
    """Whether SLSQP, started there, finds nothing better."""
    unit = points / np.linalg.norm(points, axis=1, keepdims=True)
    return least_angle(with_slsqp(unit)) < least_angle(unit) + 1e-3


def compare(n, seed, with_ipopt, angles):
    """`pack_spheres` draws its own start; "given x0" takes the peers', without the repulsion."""
    points = np.random.default_rng(seed).standard_normal((n, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    solvers = {
        "pack_spheres": lambda: irm.pack_spheres(n, starts=1, rng=seed).x,
        "given x0": lambda: irm.pack_spheres(n, x0=points).x,
        "SLSQP": lambda: with_slsqp(points),
        "IPOPT": lambda: with_ipopt(points),
    }

    def run(name, meter):
        answer = solvers[name]()
        angles.setdefault(name, {})[seed] = least_angle(answer)
        return answer

    runs = {name: partial(run, name) for name in solvers}
    return measure(runs, is_locally_best, budget=0.5, memory=False)


def main(quick=False, n=60):
    with_ipopt, table, angles = ipopt_for(n), {}, {}
    for seed in range(2 if quick else 8):
        name = f"{n} points, start {seed}"
        table[name] = compare(n, seed, with_ipopt, angles)
        show(name, table[name])
    for ours in ("pack_spheres", "given x0"):
        summarize(table, ours, ["SLSQP", "IPOPT"])
    for name, found in angles.items():
        print(f"{name:14} mean least angle {np.mean(list(found.values())):.4f}°")
