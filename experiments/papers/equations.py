"""`irm.root` beside SciPy's `least_squares`, on the KKT systems of the games from all starts.

``python -m experiments.papers.equations [MATRICES]``, where the file has those of A3 and A5.
"""

import contextlib
import statistics
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import Bounds, least_squares

import irm
from experiments.papers._profiles import draw_profile
from experiments.problems.games import GAMES, quadratic_games
from irm.problems import _games

TOLERANCE, BUDGET = 1e-8, 1000


class Solved(Exception):
    pass


def system_of(game, start):
    """The system and the first start that `nash_equilibrium` builds."""
    with mock.patch.object(_games, "solve_system", side_effect=Solved) as spy:
        try:
            irm.nash_equilibrium(game.players, start, shared=game.shared)
        except Solved:
            return spy.call_args.args[:2]


def with_root(**options):
    return lambda fun, x0, jac, box: irm.root(fun, x0, Bounds(*box), jac=jac, tol=0, **options)


def with_least_squares(fun, x0, jac, box):
    least_squares(fun, x0, jac, box, ftol=None, xtol=1e-15, gtol=None, max_nfev=BUDGET + 1)


SOLVERS = {
    "nonmonotone": with_root(),
    "monotone": with_root(window=0),
    "nonmonotone, as printed": with_root(shortcuts=False),
    "monotone, as printed": with_root(window=0, shortcuts=False),
    "least_squares": with_least_squares,
}


def evaluations(solver, system, x0):
    """The calls of F until one has ‖F‖∞ within the tolerance; infinite for a failure."""
    sizes = []

    def fun(x):
        residual = system.residual(x)
        sizes.append(np.abs(residual).max())
        if sizes[-1] <= TOLERANCE or len(sizes) >= BUDGET:
            raise Solved
        return residual

    with contextlib.suppress(Solved):
        solver(fun, x0, system._derivative, system.box)
    return len(sizes) if sizes[-1] <= TOLERANCE else np.inf


def main():
    games = GAMES | (quadratic_games(Path(sys.argv[1]).read_text()) if sys.argv[1:] else {})
    rows = []
    for name, game in games.items():
        for start in game.starts:
            rows.append([evaluations(s, *system_of(game, start)) for s in SOLVERS.values()])
            print(f"{name:8} from {start:<5}", *(f"{count:6}" for count in rows[-1]), flush=True)
    table = np.array(rows)
    for name, own in zip(SOLVERS, table.T, strict=True):
        both = np.isfinite(own + table[:, -1])
        ratio = statistics.geometric_mean(own[both] / table[both, -1])
        print(
            f"{name:24} {np.isinf(own).sum()} failures, {ratio:.2f} of least_squares' evaluations"
        )
    Path("results").mkdir(exist_ok=True)
    draw_profile(table, SOLVERS, f"Games, {len(table)} runs", Path("results/profile-games.png"))


if __name__ == "__main__":
    main()
