"""Table 1 of Zhang's trust-region paper.

``python -m experiments.papers.trust_region COEFFICIENTS.json``. The file has the coefficients of
problems 285 and 384 to 389; without it they are left out.
"""

import sys
from pathlib import Path

import irm
from experiments.problems.hock_schittkowski import EXAMPLES, schittkowski
from irm.rules import MaxWindow

#: Evaluations of functions and gradients for M = 0 and M = 2.
PUBLISHED = {
    7: ("11/10", "11/11"), 12: ("19/13", "14/10"), 22: ("5/5", "5/5"), 27: ("–", "15/14"),
    35: ("9/6", "8/6"), 43: ("16/12", "17/12"), 48: ("13/10", "13/9"), 66: ("68/52", "11/9"),
    100: ("38/28", "26/18"), 113: ("166/140", "22/18"), 285: ("61/45", "40/27"),
    384: ("78/62", "41/29"), 385: ("140/112", "52/35"), 386: ("292/261", "48/34"),
    387: ("115/89", "37/26"), 388: ("196/166", "35/25"), 389: ("214/182", "32/25"),
}  # fmt: skip


def counts(example, **options):
    # The published residuals lie on both sides of 1e-6.
    result = irm.minimize(**example.arguments(), method="trust-region", gtol=1e-6, **options)
    right = abs(result.fun - example.optimum) <= 1e-6 * max(abs(example.optimum), 1)
    if not (result.success and right):
        return "–"
    # The calls that check the start are not the algorithm's.
    return f"{result.history.nfev[-1] - result.history.nfev[0] + 1}/{result.nit + 1}"


def main():
    examples = EXAMPLES | (schittkowski(Path(sys.argv[1])) if sys.argv[1:] else {})
    print("| Problem | M = 0 | M = 2 | Default |\n" + "|---" * 4 + "|")
    for number, example in examples.items():
        ours = [counts(example, rule=MaxWindow(m), shortcuts=False) for m in (0, 2)]
        cells = [f"{a} ({b})" for a, b in zip(ours, PUBLISHED[number], strict=True)]
        print(f"| {number} |", " | ".join([*cells, counts(example)]), "|")


if __name__ == "__main__":
    main()
