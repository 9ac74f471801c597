"""Test problems of Hock and Schittkowski, *Test Examples for Nonlinear Programming Codes*.

They are those of Table 1 in the trust-region paper, written for autograd: minimize f subject to
h = 0 and g ≥ 0. The variables are counted from 1, as in the book.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import autograd.numpy as np


@dataclass(frozen=True)
class Example:
    f: Callable
    x0: list
    optimum: float
    h: Callable | None = None
    g: Callable | None = None
    bounds: list | None = None

    def arguments(self):
        """Those of `irm.minimize` and `scipy.optimize.minimize`."""
        constraints = [
            {"type": kind, "fun": lambda x, c=c: np.array(c(*x))}
            for kind, c in (("eq", self.h), ("ineq", self.g))
            if c
        ]
        given = {"constraints": constraints, "bounds": self.bounds}
        return {"fun": lambda x: self.f(*x), "x0": np.array(self.x0, dtype=float)} | given


def _hs100(x1, x2, x3, x4, x5, x6, x7):
    first = (x1 - 10) ** 2 + 5 * (x2 - 12) ** 2 + x3**4 + 3 * (x4 - 11) ** 2
    return first + 10 * x5**6 + 7 * x6**2 + x7**4 - 4 * x6 * x7 - 10 * x6 - 8 * x7


def _hs113(x1, x2, *rest):
    weights, centres = np.array([1, 4, 1, 2, 5, 7, 2, 1]), np.array([10, 5, 3, 1, 0, 11, 10, 7])
    return (
        x1**2 + x2**2 + x1 * x2 - 14 * x1 - 16 * x2 + weights @ (np.array(rest) - centres) ** 2 + 45
    )


EXAMPLES = {
    7: Example(
        lambda x1, x2: np.log(1 + x1**2) - x2,
        [2, 2],
        -1.73205,
        h=lambda x1, x2: [(1 + x1**2) ** 2 + x2**2 - 4],
    ),
    12: Example(
        lambda x1, x2: x1**2 / 2 + x2**2 - x1 * x2 - 7 * (x1 + x2),
        [0, 0],
        -30,
        g=lambda x1, x2: [25 - 4 * x1**2 - x2**2],
    ),
    22: Example(
        lambda x1, x2: (x1 - 2) ** 2 + (x2 - 1) ** 2,
        [2, 2],
        1,
        g=lambda x1, x2: [2 - x1 - x2, x2 - x1**2],
    ),
    27: Example(
        lambda x1, x2, x3: (x1 - 1) ** 2 / 100 + (x2 - x1**2) ** 2,
        [2, 2, 2],
        0.04,
        h=lambda x1, x2, x3: [x1 + x3**2 + 1],
    ),
    35: Example(
        lambda x1, x2, x3: 9 + 2 * x1 * (x1 + x2 + x3 - 4) + 2 * x2 * (x2 - 3) + x3 * (x3 - 4),
        [0.5] * 3,
        1 / 9,
        g=lambda x1, x2, x3: [3 - x1 - x2 - 2 * x3],
        bounds=[(0, None)] * 3,
    ),
    43: Example(
        lambda x1, x2, x3, x4: x1**2 + x2**2 + 2 * x3**2 + x4**2 - 5 * (x1 + x2) - 21 * x3 + 7 * x4,
        [0] * 4,
        -44,
        g=lambda x1, x2, x3, x4: [
            8 - x1**2 - x2**2 - x3**2 - x4**2 - x1 + x2 - x3 + x4,
            10 - x1**2 - 2 * x2**2 - x3**2 - 2 * x4**2 + x1 + x4,
            5 - 2 * x1**2 - x2**2 - x3**2 - 2 * x1 + x2 + x4,
        ],
    ),
    48: Example(
        lambda x1, x2, x3, x4, x5: (x1 - 1) ** 2 + (x2 - x3) ** 2 + (x4 - x5) ** 2,
        [3, 5, -3, 2, -2],
        0,
        h=lambda x1, x2, x3, x4, x5: [x1 + x2 + x3 + x4 + x5 - 5, x3 - 2 * (x4 + x5) + 3],
    ),
    66: Example(
        lambda x1, x2, x3: 0.2 * x3 - 0.8 * x1,
        [0, 1.05, 2.9],
        0.5181632741,
        g=lambda x1, x2, x3: [x2 - np.exp(x1), x3 - np.exp(x2)],
        bounds=[(0, 100), (0, 100), (0, 10)],
    ),
    100: Example(
        _hs100,
        [1, 2, 0, 4, 0, 1, 1],
        680.6300573,
        g=lambda x1, x2, x3, x4, x5, x6, x7: [
            127 - 2 * x1**2 - 3 * x2**4 - x3 - 4 * x4**2 - 5 * x5,
            282 - 7 * x1 - 3 * x2 - 10 * x3**2 - x4 + x5,
            196 - 23 * x1 - x2**2 - 6 * x6**2 + 8 * x7,
            3 * x1 * x2 - 4 * x1**2 - x2**2 - 2 * x3**2 - 5 * x6 + 11 * x7,
        ],
    ),
    113: Example(
        _hs113,
        [2, 3, 5, 5, 1, 2, 7, 3, 6, 10],
        24.3062091,
        g=lambda x1, x2, x3, x4, x5, x6, x7, x8, x9, x10: [
            105 - 4 * x1 - 5 * x2 + 3 * x7 - 9 * x8,
            8 * x2 - 10 * x1 + 17 * x7 - 2 * x8,
            12 + 8 * x1 - 2 * x2 - 5 * x9 + 2 * x10,
            120 - 3 * (x1 - 2) ** 2 - 4 * (x2 - 3) ** 2 - 2 * x3**2 + 7 * x4,
            40 - 5 * x1**2 - 8 * x2 - (x3 - 6) ** 2 + 2 * x4,
            30 - (x1 - 8) ** 2 / 2 - 2 * (x2 - 4) ** 2 - 3 * x5**2 + x6,
            2 * x1 * x2 - x1**2 - 2 * (x2 - 2) ** 2 - 14 * x5 + 6 * x6,
            3 * x1 - 6 * x2 - 12 * (x9 - 8) ** 2 + 7 * x10,
        ],
    ),
}


def schittkowski(path: Path) -> dict[int, Example]:
    """Problems 285 and 384 to 389 of *More Test Examples*, from a JSON file of coefficients."""

    def example(data):
        def g(*x):
            x = np.array(x)
            parts = [data["b"] - np.array(data["A"]) @ x**2]
            if data["t"] is not None:
                parts.append(np.array([np.arange(1, 16) @ (x - 2) ** 2 / 2 - data["t"]]))
            if data["E"] is not None:
                parts.append(data["e"] - np.array(data["E"]) @ x)
            return np.concatenate(parts)

        c = np.array(data["c"])
        return Example(lambda *x: -c @ np.array(x), data["x0"], data["f_best_published"], g=g)

    return {int(k): example(data) for k, data in json.loads(path.read_text())["problems"].items()}
