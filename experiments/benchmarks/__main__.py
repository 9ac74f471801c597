"""Time to an answer beside other solvers: ``python -m experiments.benchmarks [PART ...]``.

Every solver gets the same start, the best derivatives that it takes, and the same BLAS threads.
The benchmark checks each answer itself.
"""

import argparse
import importlib

from experiments.benchmarks._measure import describe_machine

PARTS = (
    "classics",
    "minimize",
    "curvature",
    "manifolds",
    "custom",
    "nonsmooth",
    "eigenspace",
    "structures",
    "procrustes",
    "spheres",
    "scale",
    "lasso",
    "reading",
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, and no memory")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    describe_machine()
    for part in arguments.parts or PARTS:
        print(f"\n== {part} ==")
        importlib.import_module(f"experiments.benchmarks.{part}").main(arguments.quick)


if __name__ == "__main__":
    main()
