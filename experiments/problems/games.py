"""Games from the library of Facchinei and Kanzow, *Penalty methods for the solution of
generalized Nash equilibrium problems*, and Harker's.

A3 and A5 are left to `quadratic_games`, which reads their matrices from a file.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import autograd.numpy as np

from irm import Player


@dataclass(frozen=True)
class Game:
    players: list[Player]
    starts: tuple[float, ...]
    #: The normalized equilibrium.
    solution: list[float]
    shared: Callable | None = None


def each(count, cost, constraints=lambda z, v: -z[v]):
    """Players with one variable, whose functions take the player's number too."""
    return [
        Player(1, lambda z, v=v: cost(z, v), lambda z, v=v: constraints(z, v)) for v in range(count)
    ]


def switching(z, v):
    return -z[v] / np.sum(z) * (1 - np.sum(z))


def river_basin(z, v):
    return z[v] * ((0.10, 0.12, 0.15)[v] + (0.01, 0.05, 0.01)[v] * z[v] - 3 + 0.01 * np.sum(z))


def oligopoly(z, v):
    c, d = 10 - 2 * v, 1.2 - v / 10
    production = c * z[v] + d / (1 + d) * 5 ** (-1 / d) * z[v] ** ((1 + d) / d)
    return production - z[v] * (5000 / np.sum(z)) ** (1 / 1.1)


def a8_limits(z, v):
    return [z[2] - z[0] - z[1], z[0] + z[1] - 1, -z[v]] if v < 2 else [-z[2], z[2] - 2]


EMISSIONS = np.array([[3.25, 1.25, 4.125], [2.2915, 1.5625, 2.8125]])
OUTPUTS = {
    75: [10.40384808, 13.03588333, 15.40739053, 17.38154966, 18.7713284],
    100: [14.05008564, 17.79838527, 20.90718989, 23.11143355, 24.13290564],
    150: [23.58869133, 28.68432319, 32.02150451, 33.28726523, 32.41821574],
    200: [35.78533238, 40.74895795, 42.8024816, 41.96638306, 38.696845],
}
GAMES = {
    "A1": Game(
        each(
            10,
            switching,
            lambda z, v: [np.sum(z) - 1, 0.01 - z[v]] if v else [0.3 - z[0], z[0] - 0.5],
        ),
        (0.01, 0.1, 1),
        [0.3] + [0.06943642] * 9,
    ),
    "A8": Game(
        each(3, lambda z, v: (-z[0], (z[1] - 0.5) ** 2, (z[2] - 1.5 * z[0]) ** 2)[v], a8_limits),
        (0, 1, 10),
        [2 / 3, 1 / 3, 1],
    ),
    "A11": Game(
        each(2, lambda z, v: (z[v] - 1 / (v + 1)) ** 2, lambda z, v: []),
        (0,),
        [0.75, 0.25],
        lambda z: z[0] + z[1] - 1,
    ),
    "A12": Game(
        each(2, lambda z, v: z[v] * (z[0] + z[1] - 16), lambda z, v: [z[v] - 10, -10 - z[v]]),
        (0,),
        [16 / 3] * 2,
    ),
    "A13": Game(
        each(3, river_basin),
        (0,),
        [21.14479602, 16.02785345, 2.7259627],
        lambda z: EMISSIONS @ z - 100,
    ),
    "A14": Game(
        each(10, switching, lambda z, v: 0.01 - z[v]), (0.01,), [0.09] * 10, lambda z: np.sum(z) - 1
    ),
    **{
        f"A16-{cap}": Game(each(5, oligopoly), (10,), solution, lambda z, cap=cap: np.sum(z) - cap)
        for cap, solution in OUTPUTS.items()
    },
    "A17": Game(
        [
            Player(
                2,
                lambda z: z[0] * (z[0] + z[1] + z[2] - 25) + z[1] * (z[1] + z[2] - 38),
                lambda z: -z[:2],
            ),
            Player(1, lambda z: z[2] * (np.sum(z) - 25), lambda z: -z[2]),
        ],
        (0,),
        [0, 11, 8],
        lambda z: np.array([[1, 2, -1], [3, 2, 1]]) @ z - np.array([14, 30]),
    ),
    "Harker": Game(
        each(
            2,
            lambda z, v: z[v] * (z[v] + (8 / 3, 5 / 4)[v] * z[1 - v] - (34, 24.25)[v]),
            lambda z, v: [-z[v], z[v] - 10],
        ),
        (0,),
        [5, 9],
        lambda z: z[0] + z[1] - 15,
    ),
}


def quadratic_games(text):
    """A3 and A5, from a text that has their 7 × 7 matrices in that order, a row to a line."""
    rows = re.findall(r"^(?: +-?\d+){7} *$", text, re.MULTILINE)
    matrices = np.array([[float(entry) for entry in row.split()] for row in rows]).reshape(2, 7, 7)
    q = np.array([1, -1, 1, 1, 0, -1, 2])
    couplings = {
        (0, 3): lambda z: [z[0] + z[1] + z[2] - 20, z[0] + z[1] - z[2] - z[3] + z[6] - 5],
        (3, 5): lambda z: [z[3] - z[4] - z[1] - z[2] + z[5] - 7],
        (5, 7): lambda z: [z[6] - z[0] - z[2] + z[3] - 4],
    }

    def player(matrix, lower, span):
        own = slice(*span)
        return Player(
            span[1] - span[0],
            lambda z: z[own] @ (matrix[own] @ z - matrix[own, own] @ z[own] / 2 + q[own]),
            lambda z: [*couplings[span](z), lower - z[own], z[own] - 10],
        )

    solutions = (
        [-0.38046288, -0.12267111, -0.99322077, 0.39034386, 1.16384056, 0.05039545, 0.01757915],
        [0, 0.20289855, 0, 0, 0.07246377, 0.02536232, 0],
    )
    return {
        name: Game([player(matrix, lower, span) for span in couplings], (0, 1, 10), solution)
        for name, matrix, lower, solution in zip(
            ("A3", "A5"), matrices, (-10, 0), solutions, strict=True
        )
    }
