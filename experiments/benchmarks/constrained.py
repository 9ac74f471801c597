"""Problems solved and evaluations, beside SLSQP and trust-constr, on CUTEst's small problems.

``python -m experiments.benchmarks.constrained [hs|others]``. The problems are those of S2MPJ
(Gratton and Toint), as OptiProfiler ships them. "hs" are Hock and Schittkowski's with constraints
or bounds; "others" are the remaining ones with an objective, up to 20 unknowns and 1 to 40
constraints.
"""

import argparse
import csv
import logging
import math
import re
import statistics
import time
import warnings
from collections import Counter
from importlib.resources import files

import numpy as np
from joblib import Parallel, delayed
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy import optimize

import irm

SECONDS = 30
PEER_OPTIONS = {"maxiter": 3000}
SOLVERS = {
    "irm": irm.minimize,
    "irm trust": lambda *a, **k: irm.minimize(*a, **k, method="trust-region"),
    "SLSQP": lambda *a, **k: optimize.minimize(*a, **k, method="SLSQP", options=PEER_OPTIONS),
    "SLSQP 1e-10": lambda *a, **k: optimize.minimize(
        *a, **k, method="SLSQP", tol=1e-10, options=PEER_OPTIONS
    ),
    "trust-constr": lambda *a, **k: optimize.minimize(
        *a, **k, method="trust-constr", options=PEER_OPTIONS
    ),
}


def names(collection):
    table = files("optiprofiler.problem_libs.s2mpj") / "probinfo_python.csv"
    chosen = []
    for row in csv.DictReader(table.read_text().splitlines()):
        if row["ptype"] not in ("b", "l", "n") or row["isfeasibility"] == "1":
            continue
        classic = re.fullmatch(r"HS\d{1,3}", row["problem_name"])
        small = int(row["dim"]) <= 20 and 1 <= int(row["mcon"]) <= 40
        if classic if collection == "hs" else small and not classic:
            chosen.append(row["problem_name"])
    return chosen


def attempt(name, solver):
    """One run, judged by the problem's own functions."""
    logging.disable()
    problem, calls, began = s2mpj_load(name), Counter(), time.process_time()

    def counted(function, key):
        def call(x):
            if time.process_time() > began + SECONDS:
                raise TimeoutError
            calls[key] += 1
            return function(x)

        return call

    constraints = []
    if problem.m_linear_ub:
        constraints.append(optimize.LinearConstraint(problem.aub, -np.inf, problem.bub))
    if problem.m_linear_eq:
        constraints.append(optimize.LinearConstraint(problem.aeq, problem.beq, problem.beq))
    for kind, lower in (("ub", -np.inf), ("eq", 0)):
        if getattr(problem, f"m_nonlinear_{kind}"):
            fun = counted(getattr(problem, f"c{kind}"), f"c{kind}")
            jac = counted(getattr(problem, f"jc{kind}"), f"j{kind}")
            constraints.append(optimize.NonlinearConstraint(fun, lower, 0, jac=jac))
    bounded = np.isfinite(problem.xl).any() or np.isfinite(problem.xu).any()
    with warnings.catch_warnings(action="ignore"):
        try:
            result = solver(
                counted(problem.fun, "f"),
                problem.x0,
                jac=counted(problem.grad, "g"),
                constraints=constraints,
                bounds=optimize.Bounds(problem.xl, problem.xu) if bounded else None,
            )
        except (TimeoutError, ValueError, np.linalg.LinAlgError) as error:
            return {"value": math.inf, "claimed": False, "message": repr(error)}
        value, feasible = problem.fun(result.x), problem.maxcv(result.x) <= 1e-6
    return {
        "value": value if feasible and math.isfinite(value) else math.inf,
        "claimed": bool(result.success),
        "message": result.message,
        "objective": calls["f"],
        "gradient": calls["g"],
        "constraints": max(calls["cub"], calls["ceq"]),
        "Jacobian": max(calls["jub"], calls["jeq"]),
    }


def solved(runs):
    """The solvers that reach the best feasible value that any of them found."""
    best = min(run["value"] for run in runs.values())
    limit = best + 1e-5 * max(abs(best), 1)
    return {solver for solver, run in runs.items() if run["value"] <= limit < math.inf}


def report(table):
    kinds = ("objective", "gradient", "constraints", "Jacobian")
    print(f"{len(table)} problems; calls as a geometric mean beside SLSQP's, where both solve")
    print(f"{'':14}{'solved':>8}{'and say so':>12}", *(f"{kind:>11}" for kind in kinds))
    for solver in SOLVERS:
        won = [runs for runs in table.values() if solver in solved(runs)]
        both = [(runs[solver], runs["SLSQP"]) for runs in won if "SLSQP" in solved(runs)]
        ratios = [
            statistics.geometric_mean(a[kind] / b[kind] for a, b in both if a[kind] and b[kind])
            for kind in kinds
        ]
        claimed = sum(runs[solver]["claimed"] for runs in won)
        print(f"{solver:14}{len(won):8}{claimed:12}", *(f"{ratio:11.2f}" for ratio in ratios))
    for name, runs in table.items():
        if "irm" not in solved(runs) or not runs["irm"]["claimed"]:
            best, own = min(run["value"] for run in runs.values()), runs["irm"]
            print(f"{name:10} irm {own['value']:<13.7g} best {best:<13.7g} {own['message'][:80]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("collection", choices=["hs", "others"], nargs="?", default="hs")
    chosen = names(parser.parse_args().collection)
    jobs = (delayed(attempt)(name, solver) for name in chosen for solver in SOLVERS.values())
    runs = iter(Parallel(n_jobs=-1)(jobs))
    report({name: {solver: next(runs) for solver in SOLVERS} for name in chosen})


if __name__ == "__main__":
    main()
