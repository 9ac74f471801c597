"""The system (3.25) of Galli's thesis: the KKT conditions of a game or an inequality."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from irm._methods.roots.system import System, sensitivity
from irm._options import Options
from irm._run.checkpoint import Checkpoint
from manifolds._numerics import differences
from manifolds._numerics.arrays import EPS, Array, largest
from manifolds._numerics.equations import Equations
from manifolds._numerics.layout import Layout
from manifolds._numerics.rows import Rows, dense
from manifolds._numerics.source import Source
from manifolds._numerics.tracing import Lost, Trace, gathered

Function = Callable[..., Any]

#: The multipliers and slacks start at about 1, which serves functions that vary by this much.
_USUAL = 1e-4, 1e6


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
        self.njev += 1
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

    def unit(self, x: Array, start: Array) -> float:
        return super().unit(x[: self.n], start[: self.n])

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
    scales = sensitivity(function, z0, values, np.maximum(np.abs(z0), 1.0))
    return np.where((scales > 0) & ((scales < _USUAL[0]) | (scales > _USUAL[1])), scales, 1.0)


def vector(function: Function) -> Function:
    """`function` with a flat array as its value, whether it gives a number, a list or an array."""

    def flat(*arguments: Any) -> Any:
        output = function(*arguments)
        parts = output if isinstance(output, list | tuple) else [output]
        return anp.concatenate([np.empty(0), *(anp.ravel(gathered(part)) for part in parts)])

    return flat


def differentiator(name: str, function: Function, z0: Array) -> Callable[[Function], Function]:
    """The gradient by autograd if that sees all of `function`, and by differences otherwise."""
    equations, nudge = Equations(name, function, None, Layout(z0.shape)), np.cos(np.arange(z0.size))
    values = equations.value(z0)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite at the start, got {values}")
    with np.errstate(all="ignore"):
        for z in (z0, z0 + 1e-2 * (1.5 + nudge) * np.maximum(np.abs(z0), 0.1)):
            equations.jacobian(z, equations.value(z))
    return _traced_gradient if equations.source is Source.AUTOGRAD else _gradient_by_differences


def _traced_gradient(function: Function) -> Function:
    def gradient(point: Any) -> Any:
        try:
            trace = Trace(function, +point, point.size)
            if trace.is_doubtful and not isbox(point):
                trace.confirm(function(point.copy()), lambda: function(point.copy()))
            found = trace.pullback(1.0)
            if isbox(point) or np.isfinite(found).all():
                return found
        except Lost:
            if isbox(point):  # the Jacobian of the system then goes by differences
                raise
        return _gradient_by_differences(function)(point)

    return gradient


def _gradient_by_differences(function: Function) -> Function:
    def gradient(point: Any) -> Array:
        z = np.array(point, dtype=float)
        value = function(z.copy())

        def rise(index: int, step: float) -> Any:
            return function(z + step * np.eye(1, z.size, index)[0]) - value

        room, noise = (np.inf, np.inf), 8 * EPS * np.abs(value)
        steps = enumerate(differences.steps(z, EPS))
        return np.array(
            [differences.slope(partial(rise, i), z[i], h, room, noise) for i, h in steps]
        )

    return gradient
