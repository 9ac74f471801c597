"""Table 1 of Dai, "On the nonmonotone line search".

``python -m experiments.papers.line_search``.
"""

import irm
from experiments.problems.more_garbow_hillstrom import problem
from irm.rules import Dai, MaxWindow, Monotone

RULES = {"Armijo": Monotone(), "Old": MaxWindow(10), "New": Dai(10)}
#: Iterations and evaluations for each rule; None where the paper reports more than 999.
PUBLISHED = {
    (5, 2): ((8, 16), (19, 27), (19, 27)),
    (11, 3): ((23, 38), (32, 41), (22, 35)),
    (14, 4): ((38, 55), (29, 32), (34, 54)),
    (16, 4): ((14, 90), (22, 301), (12, 85)),
    (20, 9): ((12, 13), (12, 13), (12, 13)),
    (21, 16): ((21, 29), (11, 16), (16, 22)),
    (21, 100): ((21, 29), (11, 16), (16, 22)),
    (23, 8): ((34, 43), (22, 23), (22, 23)),
    (23, 100): ((36, 106), (48, 205), (31, 98)),
    (23, 200): ((62, 143), None, (55, 136)),
    (24, 3): ((31, 39), (11, 12), (11, 12)),
    (24, 20): ((50, 63), (33, 34), (33, 34)),
    (25, 20): ((5, 76), None, (5, 76)),
    (25, 50): ((11, 254), None, (11, 254)),
    (26, 20): ((7, 12), (9, 13), (9, 13)),
    (26, 50): ((13, 35), (12, 23), (15, 35)),
    (26, 100): ((36, 80), (20, 58), (20, 44)),
    (35, 8): ((7, 11), (8, 11), (7, 11)),
    (35, 20): ((17, 30), (28, 46), (18, 26)),
}


def counts(number, n, rule, shortcuts=False):
    """Iterations and evaluations, less the one call that measures the curvature at the start."""
    fun, jac, x0 = problem(number, n)
    options = {"method": "newton", "rule": rule, "shortcuts": shortcuts, "verify": False}
    result = irm.minimize(
        fun, x0, jac=jac, gtol=1e-6, callback=lambda now: now.nfev > 1000, **options
    )
    return (result.nit, result.nfev - 1) if result.success else None


def cell(pair):
    return "–" if pair is None else f"{pair[0]}/{pair[1]}"


def main():
    print("| Problem | n |", *(f"{name} |" for name in RULES), "Default |\n" + "|---" * 6 + "|")
    for (number, n), published in PUBLISHED.items():
        ours = [counts(number, n, rule) for rule in RULES.values()]
        cells = [cell(a) + f" ({cell(b)})" * (a != b) for a, b in zip(ours, published, strict=True)]
        print(f"| {number} | {n} |", " | ".join([*cells, cell(counts(number, n, None, True))]), "|")


if __name__ == "__main__":
    main()
