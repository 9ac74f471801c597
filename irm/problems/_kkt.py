"""The system (3.25) of Galli's thesis: the KKT conditions of a game or an inequality."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np

from irm._system import System
from manifolds import _differences
from manifolds._arrays import EPS, Array, largest
from manifolds._equations import Equations
from manifolds._layout import Layout
from manifolds._rows import Rows, dense

Function = Callable[..., Any]


class KKTSystem(System):
    """H(z, λ) = 0, g(z) + w = 0 and w∘λ = 0, in x = (z, λ, w) with λ, w ≥ 0."""

    def __init__(self, stationarity: Function, constraints: Function, z0: Array) -> None:
        n = self.n = z0.size
        self._g = Equations("the constraints", constraints, None, Layout((n,)))
        m = self.m = self._g.value(z0).size
        self._h = Equations("H", lambda v: stationarity(v[:n], v[n:]), None, Layout((n + m,)))
        lower = np.concatenate([np.full(n, -np.inf), np.zeros(2 * m)])
        super().__init__(
            self._value, self._derivative, Layout(lower.shape), (lower, np.full(lower.size, np.inf))
        )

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

    def flaw(self, x: Array, residual: Array, jacobian: Rows) -> str | None:
        return None

    def point(self, x: Array) -> Any:
        self.reported = x
        return x[: self.n].copy()

    def violation(self, x: Array, residual: Array) -> float:
        return largest(np.maximum(self.split(residual)[1] - self.split(x)[2], 0.0))


def vector(function: Function) -> Function:
    """`function` with a flat array as its value, whether it gives a number, a list or an array."""

    def flat(*arguments: Any) -> Any:
        output = function(*arguments)
        if isinstance(output, np.ndarray) and output.dtype == object:
            output = output.tolist()
        parts = output if isinstance(output, list | tuple) else [output]
        return anp.concatenate([np.empty(0), *map(anp.ravel, parts)])

    return flat


def differentiator(name: str, function: Function, z0: Array) -> Callable[[Function], Function]:
    """`autograd.grad` if that sees all of `function`, and central differences otherwise."""
    equations, nudge = Equations(name, function, None, Layout(z0.shape)), np.cos(np.arange(z0.size))
    values = equations.value(z0)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite at the start, got {values}")
    with np.errstate(all="ignore"):
        for z in (z0, z0 + 1e-2 * (1.5 + nudge) * np.maximum(np.abs(z0), 0.1)):
            equations.jacobian(z, equations.value(z))
    return _traced_gradient if equations.source == "autograd" else _gradient_by_differences


def _traced_gradient(function: Function) -> Function:
    # The zero term keeps autograd from warning of a function that ignores its argument.
    gradient: Function = autograd.grad(lambda z: function(z) + 0.0 * z[0])
    return gradient


def _gradient_by_differences(function: Function) -> Function:
    def gradient(point: Any) -> Array:
        z = np.array(point, dtype=float)
        value = function(z.copy())

        def rise(index: int, step: float) -> Any:
            return function(z + step * np.eye(1, z.size, index)[0]) - value

        steps = enumerate(_differences.steps(z, EPS))
        return np.array([_differences.partial(partial(rise, i), step) for i, step in steps])

    return gradient
