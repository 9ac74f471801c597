"""Bounded systems, games and quasi-variational inequalities."""

import tracemalloc

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, brentq, minimize

import irm
from experiments.problems.families import laplacian
from experiments.problems.games import GAMES, quadratic_games
from irm import Player, Status


def valley(x):
    return anp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


@pytest.mark.parametrize("options", [{}, {"window": 0}, {"shortcuts": False}, {"jac": "3-point"}])
def test_a_root_within_bounds(options):
    def guarded(x):
        assert -2 <= x[0] <= 1 and x[1] >= 0
        return valley(x)

    result = irm.root(guarded, [-5, -1], [(-2, 1), (0, None)], **options)
    assert result.success and result.optimality == np.abs(valley(result.x)).max() <= 1e-8
    assert_allclose(result.x, 1, atol=1e-7)
    assert options != {"window": 0} or np.diff(result.history.fun).max() < 0


def test_the_window_bounds_the_rises():
    values = irm.root(valley, [-1.2, 1], window=3).history.fun
    assert all(values[k] < values[max(k - 4, 0) : k].max() for k in range(1, len(values)))


def test_a_convex_set_by_its_projection():
    ball = irm.prox.Ball(1.0)
    result = irm.root(
        lambda x: x[0] + 2 * x[1] - 2.2, [-3, 0], projection=lambda x: ball.prox(x, 1)
    )
    assert result.success and np.linalg.norm(result.x) <= 1 + 1e-15
    assert result.x @ [1, 2] == pytest.approx(2.2)


@pytest.mark.parametrize(
    ("fun", "x0", "bounds", "expected"),
    [
        (lambda x: anp.sqrt(x) - 2, [0], [(0, None)], [4]),  # an infinite Jacobian at the start
        (
            lambda x: [1e4 * x[0] * x[1] - 1, anp.sum(anp.exp(-x)) - 1.0001],
            [0, 1],
            None,
            [1.098159e-5, 9.106146],
        ),
        (lambda x: [x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2], [1, 1], None, [1e6, 2e-6]),
        (lambda x: x**2 + 1, [1 + 1j], None, [1j]),
        (anp.arctan, [30], None, [0]),
        (lambda x: 1e150 * (x - 2), [0], None, [2]),
    ],
)
def test_classic_systems(fun, x0, bounds, expected):
    result = irm.root(fun, x0, bounds)
    assert result.success, result.message
    assert_allclose(result.x, expected, rtol=1e-3, atol=1e-8)


def test_a_large_sparse_system():
    n = 10_000
    a, h = laplacian(n), 1 / (n + 1)
    tracemalloc.start()
    result = irm.root(
        lambda u: a @ u / h**2 - np.exp(u),
        np.zeros(n),
        Bounds(0, 1),
        jac=lambda u: a / h**2 - sparse.diags_array(np.exp(u)),
        tol=1e-7,
        maxiter=10,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    theta = brentq(lambda t: t - np.sqrt(2) * np.cosh(t / 4), 0, 4)  # Bratu's closed form
    assert result.success and peak < 30e6
    assert result.x.max() == pytest.approx(2 * np.log(np.cosh(theta / 4)), abs=1e-7)


@pytest.mark.parametrize(
    ("fun", "bounds", "where"), [(lambda x: x**2 + 1, None, 0), (lambda x: x + 1, [(0, 9)], 0)]
)
def test_a_stationary_point_is_no_root(fun, bounds, where):
    result = irm.root(fun, [3], bounds)
    assert result.status is Status.STALLED and "no root" in result.message
    assert result.x == pytest.approx([where], abs=1e-3)


def test_other_failures():
    assert irm.root(valley, [0, 0], jac=lambda x: np.eye(2)).status is Status.BAD_GRADIENT
    assert "rounding" in irm.root(lambda x: 1e12 * (x**2 - 2), [1]).message
    assert irm.root(valley, [-1.2, 1], maxiter=1).status is Status.MAX_ITERATIONS


@pytest.mark.parametrize("fault", [np.nan, np.inf, KeyboardInterrupt, ZeroDivisionError])
def test_faults_and_checkpoints(fault, tmp_path):
    options = {"x0": [-1.2, 1], "jac": lambda x: [[-20 * x[0], 10], [-1, 0]], "window": 0}
    unbroken, calls = irm.root(valley, **options), []

    def faulty(x):
        calls.append(x)
        if len(calls) % 5:
            return valley(x)
        if isinstance(fault, type):
            raise fault
        return [fault, 0]

    try:
        result = irm.root(faulty, **options, checkpoint=tmp_path / "run.npz")
        assert result.success == (fault is not KeyboardInterrupt)
        assert_array_equal(result.residual, valley(result.x))
    except ZeroDivisionError:
        assert fault is ZeroDivisionError
    if isinstance(fault, type):
        with pytest.raises(ValueError, match="another problem"):
            irm.root(lambda x: 2 * valley(x), **options, checkpoint=tmp_path / "run.npz")
        resumed = irm.root(valley, **options, checkpoint=tmp_path / "run.npz")
        assert_array_equal(resumed.history, unbroken.history)


def assert_best_responses(game, result):
    """Solve each player's own problem with SciPy."""
    assert result.success, result.message
    end = 0
    for player, decision, cost in zip(game.players, result.decisions, result.costs, strict=True):
        begin, end = end, end + player.size

        def at(mine, begin=begin, end=end):
            return np.concatenate([result.x[:begin], mine, result.x[end:]])

        def room(mine, player=player):
            parts = [player.constraints(at(mine)), game.shared(at(mine)) if game.shared else []]
            flat = [p for part in parts for p in (part if isinstance(part, list) else [part])]
            return 1e-8 - np.hstack(flat)

        assert room(decision).min() >= -1e-9 and cost == player.cost(result.x)
        best = minimize(
            lambda mine, p=player: p.cost(at(mine)),
            decision + 0.01,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room},
            tol=1e-12,
        )
        assert best.fun >= cost - 1e-5


def check(game):
    for start in game.starts:
        assert_best_responses(game, irm.nash_equilibrium(game.players, start, shared=game.shared))
    if game.shared:
        result = irm.nash_equilibrium(
            game.players, game.starts[0], shared=game.shared, normalized=True
        )
        assert_allclose(result.x, game.solution, atol=2e-4)
        assert result.multipliers[0][-1] == result.multipliers[-1][-1]


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.slow_if(lambda name: name in ("A1", "A14") or name.startswith("A16"))
def test_games(name):
    check(GAMES[name])


@pytest.mark.parametrize("name", ["A3", "A5"])
@pytest.mark.slow_if(lambda name: name == "A5")
def test_quadratic_games(name, shared):
    check(quadratic_games((shared / "reference" / "games.md").read_text())[name])


@pytest.mark.parametrize("shortcuts", [True, False])
def test_superlinear_convergence_where_the_jacobian_is_singular(shortcuts):
    game = GAMES["A11"]
    result = irm.nash_equilibrium(
        game.players, 0, shared=game.shared, tol=1e-13, shortcuts=shortcuts
    )
    rates = (sizes := result.history.optimality)[1:] / sizes[:-1]
    assert result.success and result.nit < 12
    assert rates[-1] < 1e-3 and rates[-1] < rates[-2] < rates[-3]


def test_players_written_in_plain_numpy():
    players = [
        Player(1, lambda z: float(z[0] - 1) ** 2 + z[0] * z[1], lambda z: np.array([z[0] - 0.5])),
        Player(2, lambda z: np.sum((np.asarray(z[1:], float) - float(z[0])) ** 2)),
    ]
    result = irm.nash_equilibrium(players, [0, 0, 0])
    assert result.success
    assert_allclose(result.x, 0.5, atol=1e-7)
    assert result.multipliers[0] == pytest.approx([0.5]) and result.multipliers[1].size == 0


def test_a_game_without_an_equilibrium():
    result = irm.nash_equilibrium([Player(1, lambda z: z[0], lambda z: [z[0] + 1, 1 - z[0]])], 0)
    assert not result.success and "no root" in result.message


def test_a_quasi_variational_inequality():
    result = irm.quasi_variational(lambda y: y - 10, [0, 0], lambda y, x: [-y, y + x[::-1] - 10])
    assert result.success and result.x.min() >= 0
    assert result.x.sum() == pytest.approx(10)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: irm.root(lambda x: x * np.nan, [1]), ValueError, "F at the start must be finite"),
        (lambda: irm.root(valley, [1, 2], jac=lambda x: np.eye(3)), ValueError, r"shape \(2, 2\)"),
        (lambda: irm.root(valley, [1, 2], [(0, 1)] * 3), ValueError, "bounds must fit"),
        (
            lambda: irm.root(valley, [1, 2], projection=np.sum),
            ValueError,
            "projection must have shape",
        ),
        (lambda: irm.root(valley, [1, 2], window=-1), ValueError, "window"),
        (lambda: irm.root(valley, [1, 2], gtol=1), TypeError, "unknown option 'gtol'"),
        (
            lambda: irm.nash_equilibrium(GAMES["A12"].players, [0, 0, 0]),
            ValueError,
            r"shape \(2,\)",
        ),
        (lambda: irm.nash_equilibrium([Player(2, lambda z: z)], 0), ValueError, "one number"),
        (
            lambda: irm.nash_equilibrium([Player(1, lambda z: np.nan)], 0),
            ValueError,
            r"players\[0\] must be finite",
        ),
        (lambda: irm.nash_equilibrium([abs], 0), TypeError, "irm.Player"),
        (lambda: irm.quasi_variational(anp.sum, [0, 0]), ValueError, "must return 2 values"),
    ],
)
def test_bad_input(call, error, words):
    with pytest.raises(error, match=words):
        call()
