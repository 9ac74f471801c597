"""Timing, memory and tables for the benchmarks."""

import math
import os
import platform
import statistics
import time
import tracemalloc
from dataclasses import dataclass

import numpy as np
import scipy
from threadpoolctl import threadpool_info


class Meter:
    """Counts and times the calls of a problem's own functions."""

    def __init__(self):
        self.calls, self.seconds = 0, 0.0

    def __call__(self, function):
        def call(*arguments):
            began = time.perf_counter()
            output = function(*arguments)
            self.calls += 1
            self.seconds += time.perf_counter() - began
            return output

        return call


@dataclass
class Measurement:
    #: Infinite if the answer failed the benchmark's own check.
    seconds: float
    calls: int
    #: The share of the time outside the problem's functions.
    overhead: float
    megabytes: float


def measure(solvers, is_right, budget=2.0, memory=True, pause=0.0):
    """The best time of each `solver(meter)`, in turns, for up to 9 rounds or `budget` seconds.

    A `pause` before each run lets the BLAS threads of the run before it stop spinning.
    """
    best, spent = {}, dict.fromkeys(solvers, 0.0)
    for _ in range(9):
        for name, solver in solvers.items():
            if spent[name] > budget:
                continue
            time.sleep(pause)
            meter, began = Meter(), time.perf_counter()
            answer = solver(meter)
            seconds = time.perf_counter() - began
            spent[name] += seconds
            overhead, seconds = (
                1 - meter.seconds / seconds,
                seconds if is_right(answer) else math.inf,
            )
            if name not in best or seconds < best[name].seconds:
                best[name] = Measurement(seconds, meter.calls, overhead, math.nan)
    for name, solver in solvers.items() if memory else ():
        best[name].megabytes = peak_megabytes(solver, Meter())
    return best


def peak_megabytes(function, *arguments):
    """What Python and NumPy allocate; the work arrays of compiled libraries are not seen."""
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(problem, measurements):
    for name, m in measurements.items():
        seconds = f"{m.seconds:9.4f} s" if math.isfinite(m.seconds) else "   no answer"
        details = f"{m.calls:6} calls {m.overhead:4.0%} outside {m.megabytes:7.1f} MB"
        print(f"{problem:36}{name:16}{seconds}{details}", flush=True)


def summarize(table, ours, peers, details=True):
    """Geometric means of the best peer's figures over ours, and each problem's ratio of times."""
    rows = {
        problem: (
            row[ours],
            min((row[peer] for peer in peers if peer in row), key=lambda m: m.seconds),
        )
        for problem, row in table.items()
    }
    print(f"\n{ours} beside {' or '.join(peers)}; above 1 is in our favour")
    for problem, (own, peer) in rows.items() if details else ():
        print(
            f"  {problem:36}{peer.seconds / own.seconds:6.2f}",
            "LOSS" * (own.seconds > peer.seconds),
        )
    both = [pair for pair in rows.values() if all(math.isfinite(m.seconds) for m in pair)]
    for field in ("seconds", "calls", "megabytes"):
        ratios = [getattr(b, field) / getattr(a, field) for a, b in both if getattr(a, field) > 0]
        if ratios and min(ratios) > 0:
            print(f"  {field:30}{statistics.geometric_mean(ratios):6.2f}  (mean of {len(ratios)})")
    print(f"  {'our time outside':30}{statistics.mean(a.overhead for a, _ in rows.values()):6.0%}")


def describe_machine():
    threads = ", ".join(str(pool["num_threads"]) for pool in threadpool_info())
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, BLAS threads {threads}; Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    )
