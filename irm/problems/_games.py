"""Generalized Nash equilibria and quasi-variational inequalities, through their KKT systems."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np

from irm._front.root import system_options
from irm._methods.roots.method import solve_system
from irm._options import Options
from irm._result import Result, Status
from irm._run.many import best_of
from irm.problems._gradients import Differentiator, vector
from irm.problems._kkt import Function, KKTSystem, rescales, unit_of_cost, unit_of_field
from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.layout import Layout

_BLIND: dict[str, Any] = {
    "status": Status.STALLED,
    "message": "Stalled: a cost or constraint is constant around the point, but has a slope over "
    "longer steps. Compute it in double precision and without a guard, or start elsewhere.",
}
#: What to write in place of a comparison.
_AT_MOST_ZERO = "For a <= b, return a - b, which is kept at or below zero"


@dataclass(frozen=True)
class Player:
    """One player of a game. Its functions see the variables z of all players, end to end.

    Parameters
    ----------
    size : int
        The number of variables that it controls.
    cost : callable
        ``cost(z)`` is what it minimizes.
    constraints : callable, optional
        ``constraints(z)`` gives a number, list or array that must be at most zero.

    Examples
    --------
    >>> Player(1, lambda z: (z[0] - z[1]) ** 2, lambda z: [-z[0], z[0] - 1]).size
    1
    """

    size: int
    cost: Callable[[Any], Any]
    constraints: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        checks.integer("size", self.size)
        checks.function("cost", self.cost)
        if self.constraints is not None:
            checks.function("constraints", self.constraints)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GameResult(Result):
    decisions: tuple[Array, ...]
    costs: Array


def nash_equilibrium(
    players: Sequence[Player],
    x0: Any,
    *,
    shared: Callable[[Any], Any] | None = None,
    normalized: bool = False,
    window: int = 10,
    **options: Any,
) -> GameResult:
    """A point from which no player can lower its cost by changing its own variables alone.

    It solves the players' KKT conditions together. That gives an equilibrium if each player's cost
    and constraints are convex in its own variables, and twice differentiable.

    Parameters
    ----------
    players : sequence of Player
    x0 : array_like
        All players' variables end to end, or one number for each of them. It need not be feasible.
    shared : callable, optional
        Constraints ``shared(z) <= 0`` that bind every player.
    normalized : bool, default False
        Give the shared constraints the same multipliers for all players, which selects the
        normalized, or variational, equilibrium.
    window, **options
        As for `root`.

    Returns
    -------
    Result
        With all variables in ``x``, and for each player ``decisions``, ``costs`` and
        ``multipliers``: nonnegative, first for its own constraints and then for the shared ones.
        ``optimality`` is ‖F‖∞ of the system, and ``fun`` its ½‖F‖².

    Examples
    --------
    >>> both = [Player(1, lambda z: (z[0] - 1) ** 2), Player(1, lambda z: (z[1] - 0.5) ** 2)]
    >>> nash_equilibrium(both, 0, shared=lambda z: z[0] + z[1] - 1, normalized=True).x.round(6)
    array([0.75, 0.25])
    """
    settings = system_options(options)
    if (
        not isinstance(players, Sequence)
        or not players
        or not all(isinstance(p, Player) for p in players)
    ):
        raise TypeError(f"players must be a nonempty list of irm.Player, got {players!r}")
    if shared is not None:
        checks.function("shared", shared)
    elif normalized:
        raise ValueError("normalized=True needs the shared constraints to be given as shared=")
    ends = np.cumsum([player.size for player in players])
    z0 = _start(x0, int(ends[-1]))
    common = vector("shared", shared or (lambda z: []), _AT_MOST_ZERO)
    own = [
        vector(f"the constraints of players[{i}]", p.constraints or (lambda z: []), _AT_MOST_ZERO)
        for i, p in enumerate(players)
    ]
    blocks = own + [common] * (1 if normalized else len(players))
    labels = np.repeat(np.arange(len(blocks)), [block(z0.copy()).size for block in blocks])
    # Each player's multipliers among all.
    indices = [
        np.flatnonzero((labels == i) | (labels == len(players) + i * (not normalized)))
        for i in range(len(players))
    ]
    Differentiator("shared", common, z0)
    costs = [_cost(f"players[{i}]", player, z0) for i, player in enumerate(players)]
    rescaled = rescales(settings)
    cost_units = np.array([unit_of_cost(cost, z0) if rescaled else 1.0 for cost in costs])
    if normalized:  # the players share multipliers, and so a unit
        cost_units[:] = cost_units.max()
    spans = [slice(end - player.size, end) for player, end in zip(players, ends, strict=True)]
    conditions = [
        _Condition(f"players[{i}]", [costs[i], own[i], common], spans[i], z0)
        for i in range(len(players))
    ]

    def stationarity(z: Any, multipliers: Any) -> Any:
        each = zip(conditions, cost_units, indices, strict=True)
        return anp.concatenate([c(z, anp.append(1 / a, multipliers[mine])) for c, a, mine in each])

    def constraints(z: Any) -> Any:
        return anp.concatenate([block(z) for block in blocks])

    system = partial(KKTSystem, stationarity, constraints, z0, rescaled)
    result = _solve(system, [c.gradient for c in conditions], z0, window, settings)
    prices = result.multipliers
    return GameResult._extending(
        result,
        multipliers=[unit * prices[mine] for unit, mine in zip(cost_units, indices, strict=True)],
        decisions=tuple(np.split(result.x.copy(), ends[:-1])),
        costs=np.concatenate([cost(result.x.copy()) for cost in costs]),
    )


def _cost(name: str, player: Player, z0: Array) -> Function:
    cost = vector(f"the cost of {name}", player.cost)
    if (count := cost(z0.copy()).size) != 1:
        raise ValueError(f"the cost of {name} must be one number, got {count}")
    return cost


class _Condition:
    """The gradient in the variables `mine` of a sum of `functions`, given z and weights."""

    def __init__(self, name: str, functions: list[Function], mine: slice, z0: Array) -> None:
        self._functions, self._mine = functions, mine
        self.gradient = Differentiator(f"the cost and constraints of {name}", self._terms, z0)

    def _terms(self, z: Any) -> Any:
        return anp.concatenate([function(z) for function in self._functions])

    def __call__(self, z: Any, weights: Any) -> Any:
        mine = self._mine

        def lagrangian(own: Any) -> Any:
            return weights @ self._terms(anp.concatenate([z[: mine.start], own, z[mine.stop :]]))

        return self.gradient(lagrangian)(z[mine])


def quasi_variational(
    operator: Callable[[Any], Any],
    x0: Any,
    constraints: Callable[[Any, Any], Any] | None = None,
    *,
    window: int = 10,
    **options: Any,
) -> Result:
    """Find x in K(x) with ⟨F(x), y − x⟩ ≥ 0 for all y in K(x) = {y : constraints(y, x) ≤ 0}.

    Parameters
    ----------
    operator : callable
        F, from a vector to one of the same size.
    x0 : array_like, shape (n,)
    constraints : callable, optional
        Convex in y. If they ignore x, this is a variational inequality.
    window, **options
        As for `root`.

    Returns
    -------
    Result
        With one array of nonnegative ``multipliers`` in a list.

    Examples
    --------
    >>> quasi_variational(lambda x: x - 10, [0], lambda y, x: y + x / 4 - 5).x.round(6)
    array([4.])
    """
    settings, z0 = system_options(options), _start(x0, np.size(x0))
    checks.function("operator", operator)
    if constraints is not None:
        checks.function("constraints", constraints)
    field = vector("operator", operator)
    limits = vector("constraints", constraints or (lambda y, x: []), _AT_MOST_ZERO)
    if (count := field(z0.copy()).size) != z0.size:
        raise ValueError(f"operator must return {z0.size} values, as many as x0 has, got {count}")
    gradient = Differentiator("constraints", lambda y: limits(y, z0.copy()), z0)

    rescaled = rescales(settings)
    unit = unit_of_field(field, z0) if rescaled else 1.0

    def stationarity(z: Any, multipliers: Any) -> Any:
        return field(z) / unit + gradient(lambda y: anp.sum(multipliers * limits(y, z)))(z)

    system = partial(KKTSystem, stationarity, lambda z: limits(z, z), z0, rescaled)
    result = _solve(system, [gradient], z0, window, settings)
    return Result._extending(result, multipliers=[unit * result.multipliers])


def _start(x0: Any, size: int) -> Array:
    given = checks.numeric("x0", x0)
    z0 = Layout((size,)).pack(np.full(size, given) if given.ndim == 0 else given, "x0")
    checks.finite("x0", z0)
    return z0


def _solve(
    system: Callable[[], KKTSystem],
    gradients: list[Differentiator],
    z0: Array,
    window: int,
    options: Options,
) -> Result:
    """A part of a cost that escapes autograd may show only at the end. Then all is done again."""
    window = checks.integer("window", window, 0)
    while True:
        result = _from_each_start(system(), z0, window, options)
        is_final = result.status not in (Status.CONVERGED, Status.STALLED)
        if is_final or not sum(gradient.was_misled(result.x) for gradient in gradients):
            is_blind = result.success and any(gradient.is_blind(result.x) for gradient in gradients)
            return dataclasses.replace(result, **_BLIND) if is_blind else result
        options = dataclasses.replace(options, checkpoint=None)  # the file is of another system


def _from_each_start(system: KKTSystem, z0: Array, window: int, options: Options) -> Result:
    results: list[Result] = []

    def run(start: Array, options: Options) -> Result:
        system.gateway.restart_count()  # each run has its own
        result, x = solve_system(system, start, window, options)
        multipliers = system.split(x)[1] / system.units
        results.append(dataclasses.replace(result, multipliers=multipliers))
        return results[-1]

    def starts() -> Iterator[Array]:
        for start in system.starts(z0):
            yield start
            if results[-1].status is not Status.STALLED:
                return

    return best_of(starts(), run, options)
