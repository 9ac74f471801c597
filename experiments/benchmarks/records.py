"""`irm.pack_spheres` against the best known spherical codes.

``python -m experiments.benchmarks.records TABLE.csv --dim 3 --sizes 4 30``, where the table has the
columns dim, n and min_angle_deg, as taken from the tables of Cohn and of Sloane.
"""

import argparse

import numpy as np

import irm

#: A packing matches a record to within this many degrees.
MATCH = 1e-5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    parser.add_argument("--dim", type=int, default=3)
    parser.add_argument("--sizes", type=int, nargs="+", default=[4, 30], help="first last [step]")
    parser.add_argument("--starts", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    first, last, *step = arguments.sizes
    table = np.loadtxt(arguments.table, delimiter=",", skiprows=1)
    records = {int(n): angle for dim, n, angle in table if dim == arguments.dim}
    gaps = {}
    for n in sorted(set(range(first, last + 1, *step)) & set(records)):
        result = irm.pack_spheres(n, arguments.dim, arguments.starts, rng=0, n_jobs=arguments.jobs)
        gaps[n] = records[n] - result.min_angle
        angles = np.degrees(np.arccos([run.fun for run in result.results]))
        found = np.sum(records[n] - angles <= MATCH)
        print(
            f"{n:4} {result.min_angle:13.8f}° {gaps[n]:9.1e} short  {result.status.value}  "
            f"matched by {found} of {arguments.starts} starts",
            flush=True,
        )
    missed = [n for n, gap in gaps.items() if gap > MATCH]
    print(f"matched {len(gaps) - len(missed)} of {len(gaps)}; missed {missed}")
    print(f"largest gap {max(gaps.values()):.2g}°")


if __name__ == "__main__":
    main()
