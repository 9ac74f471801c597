"""Section 4 of Francisco, Gonçalves, Bazán and Paredes.

``python -m experiments.papers.restoration``. Runs the three test sets under six rules and draws the
performance profiles. Each finished run is appended to a file, so the same command resumes after an
interruption.
"""

import argparse
import itertools
import json
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from experiments.papers._profiles import draw_profile
from experiments.papers.restoration_sets import instances, solver
from irm.rules import Monotone, ZhangHager

RULES = {f"η = {eta}": ZhangHager(eta) for eta in (0.99, 0.85, 0.5, 0.15, 0)} | {"FF": Monotone()}
#: The paper names no tolerance and no limit.
TOLERANCE, BUDGET = 1e-6, 2000
SETTINGS = {
    "feasible": False,
    "shortcuts": False,
    "theta_restart": True,
    "verify": False,
    "second_order": False,
}
TITLES = {
    "spheres": "Hard spheres",
    "grassmann": "Grassmann",
    "stiefel": "Orthogonality constraints",
}


def run(instance, rule):
    options = {"rule": RULES[rule], "tol": TOLERANCE, "callback": lambda now: now.nfev >= BUDGET}
    result = solver(*instance)(**SETTINGS, **options)
    solved = result.success and result.nfev <= BUDGET
    return {"instance": instance, "rule": rule, "nfev": result.nfev, "solved": solved}


def load(path):
    """The evaluations of each finished run; infinite for a failure."""
    counts = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            row = json.loads(line)
        except json.JSONDecodeError:  # an empty line, or one that an interruption tore
            continue
        counts[tuple(row["instance"]), row["rule"]] = row["nfev"] if row["solved"] else np.inf
    return counts


def report(name, planned, counts, folder):
    """The profile of the instances that ran under every rule."""
    done = [i for i in planned if all((i, rule) in counts for rule in RULES)]
    print(f"\n{TITLES[name]}: {len(done)} of {len(planned)} instances")
    if not done:
        return
    if missing := [instance for instance in planned if instance not in done]:
        print("not run:", *missing)
    table = np.array([[counts[instance, rule] for rule in RULES] for instance in done])
    for rule, own in zip(RULES, table.T, strict=True):
        best = np.sum((own == table.min(axis=1)) & np.isfinite(own))
        mean = np.exp(np.log(np.minimum(own, BUDGET)).mean())
        print(f"{rule:9} best {best:3} solved {np.isfinite(own).sum():3} mean {mean:4.0f}")
    title = f"{TITLES[name]}, {len(done)} instances"
    draw_profile(table, RULES, title, folder / f"profile-{name}.png")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few tiny instances")
    parser.add_argument("--draw", action="store_true", help="only draw what has run")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("results"), help="a folder")
    arguments = parser.parse_args(argv)
    arguments.output.mkdir(parents=True, exist_ok=True)
    path, sets = arguments.output / "runs.jsonl", instances(arguments.quick)
    planned = itertools.product(itertools.chain(*sets.values()), RULES)
    finished = load(path)
    pending = [] if arguments.draw else [job for job in planned if job not in finished]
    rows = Parallel(arguments.jobs, return_as="generator")(delayed(run)(*job) for job in pending)
    with path.open("a") as log:
        for row in tqdm(rows, total=len(pending), unit="run", disable=None):
            print("\n" + json.dumps(row), end="", file=log, flush=True)
    for name, planned in sets.items():
        report(name, planned, load(path), arguments.output)


if __name__ == "__main__":
    main()
