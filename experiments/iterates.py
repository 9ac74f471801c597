"""Show that a change of the code changes no run, to the last bit.

As a plugin of pytest, this notes for each test a digest of every point at which an objective is
called, and of every result. Record the tests before and after the change, and compare::

    IRM_ITERATES=before python -m pytest -p experiments.iterates
    IRM_ITERATES=after python -m pytest -p experiments.iterates
    python -m experiments.iterates before after

A few tests are unseeded or read the clock. Two records of the same code show which.
"""

import hashlib
import json
import os
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest

from irm._model.objective import Objective
from irm._run.loop import _Loop
from manifolds._autodiff.gateway import Gateway

OUTCOME = ("x", "fun", "message", "nfev", "njev", "optimality", "multipliers")


def feed(digest, value):
    if isinstance(value, tuple | list):
        for part in value:
            feed(digest, part)
    elif hasattr(value, "_value"):  # a traced array
        feed(digest, value._value)
    else:
        digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())


@pytest.fixture(autouse=True)
def record(request, monkeypatch):
    digests = {name: hashlib.sha256() for name in ("points", "outcomes", "histories")}
    call, conclude, counts = Gateway.__call__, _Loop.conclude, {"calls": 0, "runs": 0}

    build, gateways = Objective.__init__, weakref.WeakSet()

    def building(self, gateway, *parts):
        gateways.add(gateway)
        build(self, gateway, *parts)

    def calling(self, point):
        if self in gateways:  # and not that of a constraint or an equation
            counts["calls"] += 1
            feed(digests["points"], point)
        return call(self, point)

    def concluding(self, stop):
        outcome = conclude(self, stop)
        result = outcome.result
        counts["runs"] += 1
        feed(digests["outcomes"], [getattr(result, name) for name in OUTCOME])
        feed(digests["histories"], result.history)
        return outcome

    monkeypatch.setattr(Objective, "__init__", building)
    monkeypatch.setattr(Gateway, "__call__", calling)
    monkeypatch.setattr(_Loop, "conclude", concluding)
    yield
    if any(counts.values()):
        row = {"test": request.node.name} | counts | {k: d.hexdigest() for k, d in digests.items()}
        with Path(os.environ["IRM_ITERATES"]).open("a") as file:
            file.write(json.dumps(row) + "\n")


def read(path):
    rows = {}
    for row in map(json.loads, Path(path).read_text().splitlines()):
        rows.setdefault(row["test"], []).append(row)
    return {name: sorted(same, key=str) for name, same in rows.items()}


def main():
    before, after = map(read, sys.argv[1:3])
    shared = sorted(before.keys() & after.keys())
    differing = [name for name in shared if before[name] != after[name]]
    for name in differing:
        pairs = zip(before[name], after[name], strict=False)
        print(name, *sorted({key for old, new in pairs for key in old if old[key] != new[key]}))
    calls, runs = (sum(row[k] for n in shared for row in before[n]) for k in ("calls", "runs"))
    print(f"{len(differing)} of {len(shared)} tests differ, with {runs} runs and {calls} calls")


if __name__ == "__main__":
    main()
