"""The system (3.25) of Galli's thesis: the KKT conditions of a game or an inequality."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from irm._methods.roots.system import REACH, System, sensitivity
from irm._options import Options
from irm._run.checkpoint import Checkpoint
from manifolds._autodiff.equations import Equations
from manifolds._numerics.arrays import Array, largest
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows, dense

Function = Callable[..., Any]

#: The multipliers and slacks start at about 1, which serves functions that vary by this much.
_USUAL = 1e-4, 1e6
#: A constraint is clearly inactive if its multiplier is below this share of its slack.
_IDLE = 1e-3
#: A curvature below this share of the values that show it is their rounding error.
_STRAIGHT = 1e-12


class KKTSystem(System):
    """H(z, λ) = 0, g(z) + w = 0 and w∘λ = 0, in x = (z, λ, w) with λ, w ≥ 0.

    g is the user's `constraints` in their `units`, and λ is scaled to match. Large constraints
    keep their size, so that the tolerance bounds their violation.
    """

    def __init__(
        self, stationarity: Function, constraints: Function, z0: Array, rescaled: bool
    ) -> None:
        n = self.n = z0.size
        units = self.units = np.minimum(units_of(constraints, z0, rescaled), 1.0)
        self._g = Equations("the constraints", lambda z: constraints(z) / units, None, Layout((n,)))
        m = self.m = self._g.value(z0).size
        self._h = Equations(
            "H", lambda v: stationarity(v[:n], v[n:] / units), None, Layout((n + m,))
        )
        lower = np.concatenate([np.full(n, -np.inf), np.zeros(2 * m)])
        super().__init__(
            self._value, self._derivative, Layout(lower.shape), (lower, np.full(lower.size, np.inf))
        )
        self.identity = {"units": "own" if rescaled else "the user's"}

    def split(self, x: Array) -> list[Array]:
        return np.split(x, [self.n, self.n + self.m])

    def starts(self, z: Array) -> Iterator[Array]:
        """Multipliers and slacks well inside their bounds, at one level after another."""
        force = largest(self._value(np.concatenate([z, np.zeros(2 * self.m)]))[: self.n])
        priced = [(force, 1.0)] if 5e3 < force < np.inf else []  # for costs in large units
        for price, slack in [*priced, (1.0, 1.0), (100.0, 100.0), (0.01, 0.01)]:
            slacks = np.maximum(slack - self._g.value(z), slack)
            yield np.concatenate([z, np.full(self.m, price), slacks])

    def _value(self, x: Array) -> Array:
        z, multipliers, slacks = self.split(x)
        # A trial point may well leave the domain of a cost, which only shortens the step.
        with np.errstate(all="ignore"):
            h, g = self._h.value(x[: self.n + self.m]), self._g.value(z)
        return np.concatenate([h, g + slacks, slacks * multipliers])

    def jacobian(self, x: Array, residual: Array) -> Rows:
        self.gateway.count(njev=1)
        return self._derivative(x, residual)

    def _derivative(self, x: Array, residual: Array | None = None) -> Array:
        (z, multipliers, slacks), n, m = self.split(x), self.n, self.m
        h, g, _ = self.split(self._value(x) if residual is None else residual)
        with np.errstate(all="ignore"):
            top, middle = (
                dense(self._h.jacobian(x[: n + m], h)),
                dense(self._g.jacobian(z, g - slacks)),
            )
        return np.block(
            [
                [top, np.zeros((n, m))],
                [middle, np.zeros((m, m)), np.eye(m)],
                [np.zeros((m, n)), np.diag(slacks), np.diag(multipliers)],
            ]
        )

    def floors(self, x: Array, start: Array) -> Array:
        own = super().floors(x[: self.n], start[: self.n])
        return np.pad(own, (0, 2 * self.m), constant_values=largest(own))

    def scales(self, x: Array, residual: Array, floors: Array) -> Array:
        """In H a multiplier counts at its own size, as a small one may outweigh a small cost."""
        scales, count = super().scales(x, residual, floors), self.n + self.m
        sizes = np.maximum(np.abs(x[:count]), np.pad(floors[: self.n], (0, self.m)))
        scales[: self.n] = sensitivity(self._h.value, x[:count], residual[: self.n], sizes)
        return scales

    def misfit(self, x: Array, residual: Array) -> Array:
        """H must also hold without the multipliers of constraints that are clearly inactive."""
        (z, multipliers, slacks), misfit = self.split(x), np.abs(residual)
        if (is_idle := multipliers < _IDLE * slacks).any():
            with np.errstate(all="ignore"):
                h = self._h.value(np.concatenate([z, np.where(is_idle, 0.0, multipliers)]))
            misfit[: self.n] = np.abs(h)
        return misfit

    def flaw(self, x: Array, residual: Array, jacobian: Rows) -> str | None:
        return None

    def point(self, x: Array) -> Any:
        return x[: self.n].copy()

    def violation(self, x: Array, residual: Array) -> float:
        return largest(self.units * np.maximum(self.split(residual)[1] - self.split(x)[2], 0.0))


def rescales(options: Options) -> bool:
    """Whether the system is written in units of its own. A given `tol` is in the user's.

    A run that goes on from a checkpoint keeps to what it began with.
    """
    checkpoint = Checkpoint.of(options, dict)
    if checkpoint and checkpoint.found:
        return bool(checkpoint.found["identity"].get("units") == "own")
    return options.gtol is None


def units_of(function: Function, z0: Array, rescaled: bool) -> Array:
    """For each value of `function`, its scale if that is far from 1, and otherwise 1."""
    values = function(z0.copy())
    if not rescaled:
        return np.ones(values.size)
    return _if_unusual(sensitivity(function, z0, values, np.maximum(np.abs(z0), 1.0)))


def unit_of_field(field: Function, z0: Array) -> float:
    """The unit that makes a force about as large as the step that would remove it.

    That is its slope, and not its size: large variables make large forces in ordinary units.
    """
    values, sizes = field(z0.copy()), np.maximum(np.abs(z0), 1.0)
    change, size = largest(sensitivity(field, z0, values, sizes)), largest(values)
    return float(_if_unusual((change if change > _STRAIGHT * size else size) / largest(sizes)))


def unit_of_cost(cost: Function, z0: Array) -> float:
    """`unit_of_field` for the gradient of `cost`, from differences of the cost alone."""
    value, sizes = cost(z0.copy()), np.maximum(np.abs(z0), 1.0)
    slope = largest(sensitivity(cost, z0, value, sizes))
    bend = largest(sensitivity(lambda z: cost(z) + cost(2 * z0 - z), z0, 2 * value, sizes)) / REACH
    is_bent = bend * REACH**2 > _STRAIGHT * (largest(value) + slope * REACH)
    return float(_if_unusual((bend if is_bent else slope) / largest(sizes) ** 2))


def _if_unusual(scales: Array | float) -> Array:
    return np.where((scales > 0) & ((scales < _USUAL[0]) | (scales > _USUAL[1])), scales, 1.0)
