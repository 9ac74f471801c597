"""Tables 4.2 and 4.3 and section 5.4 of Galli's thesis.

``python -m experiments.papers.traffic FOLDER``. The folder holds the files that
experiments/problems/networks.py names.
"""

import argparse
import statistics
from pathlib import Path

import numpy as np

from experiments.papers._profiles import draw_profile
from experiments.problems import networks
from irm.rules import Controlled, MaxWindow, Monotone
from irm.traffic import assign

_UNBOUNDED = {"bound": 1e10, "omega": 1 + 1e-8}
RULES = {
    "MON": Monotone(),
    "WNM": Controlled(0.5, **_UNBOUNDED),
    "ONM": MaxWindow(10),
    "SNM": Controlled(2, **_UNBOUNDED),
}
GAPS = (1e-2, 1e-4, 1e-5, 1e-6, 1e-7)
#: The thesis's monotone count over its nonmonotone one, at the last four gaps.
PUBLISHED = {
    "steps": {
        "SiouxFalls": (2690 / 1980, 7540 / 5110, 223 / 112, 372 / 176),
        "Winnipeg": (256 / 107, 393 / 202, 159289 / 68900, 232 / 108),
        "Barcelona": (387 / 106, 983 / 161, 279352 / 46800, 638 / 150),
        "ChicagoSketch": (165 / 94, 250 / 123, 386 / 141, 672 / 227),
        "berlin-center": (863 / 504, 1210 / 626, 1900 / 886, 215 / 109),
    },
    "nfev": {
        "SiouxFalls": (282 / 10.4, 895 / 33.5, 2760 / 72.5, 4470 / 116),
        "Winnipeg": (6690 / 167, 10900 / 448, 4900 / 169, 700 / 29),
        "Barcelona": (16600 / 582, 5060 / 132, 16100 / 627, 3760 / 274),
        "ChicagoSketch": (26100 / 939, 4890 / 184, 8510 / 248, 15400 / 558),
        "berlin-center": (2030 / 12.6, 3620 / 57.1, 6410 / 78.6, 7420 / 80.2),
    },
}
MEASURES = {"steps": "two-path steps", "nfev": "evaluations"}


def counts(net, rule, shortcuts, maxiter=3000):
    """Each measure when each of `GAPS` is first reached; infinite if it never is."""
    history = assign(net, GAPS[-1], rule=rule, shortcuts=shortcuts, maxiter=maxiter).history
    return {
        measure: np.array([min(history[measure][history.gap <= g], default=np.inf) for g in GAPS])
        for measure in MEASURES
    }


def table(*rows):
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("|", " | ".join(row), "|")
    print(flush=True)


def chapter_4(runs):
    for measure, words in MEASURES.items():
        rows = [[f"{words}: MON / ONM = ratio (published)", *(f"{g:.0e}" for g in GAPS[1:])]]
        for name, own in runs.items():
            cells = zip(
                own["MON"][measure][1:],
                own["ONM"][measure][1:],
                PUBLISHED[measure][name],
                strict=True,
            )
            rows.append(
                [name, *(f"{a:.2e} / {b:.2e} = {a / b:.1f} ({p:.1f})" for a, b, p in cells)]
            )
        table(*rows)


def chapter_5(runs, profile):
    rows = [["geometric mean over ONM", *RULES]]
    for measure, words in MEASURES.items():
        for k in (0, -1):
            found = np.array([[own[rule][measure][k] for rule in RULES] for own in runs.values()])
            found = found[found.min(axis=1) > 0]  # the start may be within a rough gap
            means = [statistics.geometric_mean(column / found[:, 2]) for column in found.T]
            rows.append([f"{words} to {GAPS[k]:.0e}", *(f"{mean:.2f}" for mean in means)])
    table(*rows)
    if profile:
        profile.parent.mkdir(parents=True, exist_ok=True)
        draw_profile(found, list(RULES), "Road networks, to a gap of 1e-7", profile)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--networks", nargs="+", default=list(networks.NETWORKS))
    parser.add_argument("--output", type=Path, default=Path("results"))
    arguments = parser.parse_args(argv)
    for shortcuts in (False, True):
        runs = {}
        for name in arguments.networks:
            net = networks.load(arguments.folder, name)
            runs[name] = {label: counts(net, rule, shortcuts) for label, rule in RULES.items()}
            print(
                name,
                *(f"{k} {v['steps'][-1]:.0f}/{v['nfev'][-1]:.0f}" for k, v in runs[name].items()),
                flush=True,
            )
        print(f"\nshortcuts={shortcuts}\n")
        chapter_4(runs)
        chapter_5(runs, None if shortcuts else arguments.output / "profile-traffic.png")


if __name__ == "__main__":
    main()
