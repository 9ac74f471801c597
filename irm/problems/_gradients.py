"""The gradients of a game's costs and constraints, which its KKT system differentiates again."""

from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import isbox

from irm.problems._kkt import Function
from manifolds._autodiff.equations import Equations
from manifolds._autodiff.tracing import Lost, Trace, gathered
from manifolds._numerics import checks
from manifolds._numerics.arrays import EPS, Array
from manifolds._numerics.layout import Layout

#: A step beside the point that rounding or a guard may hide, and two longer ones that it cannot.
_SHORT, _LONG, _LONGER = 1e-9, 1e-2, 3e-2


def vector(name: str, function: Function, advice: str = "") -> Function:
    """`function` with a flat array as its value, whether it gives a number, a list or an array."""

    def flat(*arguments: Any) -> Any:
        output = checks.returned(name, function(*arguments), advice)
        parts = output if isinstance(output, list | tuple) else [output]
        return anp.concatenate([np.empty(0), *(anp.ravel(gathered(part)) for part in parts)])

    return flat


class Differentiator:
    """Gradients of sums of `function`: by autograd if that sees all of it, or by differences."""

    def __init__(self, name: str, function: Function, z0: Array) -> None:
        self._name, self._function, self._is_traced = name, function, True
        if not np.isfinite(values := function(z0.copy())).all():
            raise ValueError(f"{name} must be finite at the start, got {values}")
        nudge = 1e-2 * (1.5 + np.cos(np.arange(z0.size))) * np.maximum(np.abs(z0), 0.1)
        self.was_misled(z0)
        self.was_misled(z0 + nudge)

    def __call__(self, function: Function) -> Function:
        return (_traced_gradient if self._is_traced else _gradient_by_differences)(function)

    def was_misled(self, z: Array) -> bool:
        """Test autograd at `z`, and go over to differences if a part of the function escapes it."""
        if not self._is_traced:
            return False
        equations = Equations(self._name, self._function, None, Layout(z.shape))
        with np.errstate(all="ignore"):
            equations.traced_jacobian(z, equations.value(z))
        self._is_traced = equations.gateway.is_traced
        return not self._is_traced

    def is_blind(self, z: Array) -> bool:
        """Whether a function is constant around `z`, but has a steady slope over longer steps.

        Its gradient there is zero, since a guard or the rounding of its values hides that slope.
        """
        v = np.random.default_rng(1815).uniform(0.5, 1, z.size) * np.maximum(np.abs(z), 1.0)
        with np.errstate(all="ignore"):
            values = self._function(z.copy())
            short, *longer = (
                (self._function(z + t * v) - values) / t for t in (_SHORT, _LONG, -_LONG, _LONGER)
            )
            is_steady = np.ptp(longer, axis=0) < np.abs(longer).min(axis=0) / 2
        is_hidden = (short == 0) & (np.abs(longer[0]) * _SHORT > 8 * EPS * np.abs(values))
        return bool((is_steady & is_hidden).any()) and not self._sees_a_slope(z, is_hidden)

    def _sees_a_slope(self, z: Array, chosen: Array) -> bool:
        return bool(self(lambda point: anp.sum(self._function(point)[chosen]))(z).any())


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
        equations = Equations("the cost", function, "3-point", Layout(z.shape))
        return np.asarray(equations.jacobian(z, equations.value(z))[0])

    return gradient
