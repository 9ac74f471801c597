"""Reverse-mode differentiation of a user's function by autograd."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from manifolds._arrays import Array
from manifolds._layout import Layout, TupleLayout


class _ConstantOutput(Exception):
    """Carries a value that does not depend on the traced argument out of the trace."""


def trace(
    fun: Callable[[Any], Any], layout: Layout, x: Array
) -> tuple[Any, Callable[[Any], Array]]:
    """`fun` at `x`, and the map from weights w to the gradient of Re Σ w·fun.

    Whatever `fun` raises on autograd's boxed argument is passed on. A function that escapes the
    trace has the gradient zero here, so callers must check the result against differences.
    """
    from autograd.core import make_vjp
    from autograd.tracer import isbox

    def traced(box: Any) -> Any:
        output = _stacked(fun(_as_tuples(box, layout)))
        if not isbox(output):
            raise _ConstantOutput(output)
        return output

    try:
        pullback, value = make_vjp(traced, _as_tuples(layout.export(x), layout))
    except _ConstantOutput as constant:
        return constant.args[0], lambda weights: np.zeros_like(x)

    def gradient(weights: Any) -> Array:
        # A derivative that does not exist comes back as NaN, which callers report.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            raw = pullback(weights)
        return layout.pack(_conjugated(raw, layout), "the gradient from autograd")

    return value, gradient


def _as_tuples(box: Any, layout: Layout) -> Any:
    if isinstance(layout, TupleLayout):
        return tuple(_as_tuples(box[i], part) for i, part in enumerate(layout.parts))
    return box


def _stacked(output: Any) -> Any:
    """A list or a plain NumPy array of traced values as one traced array."""
    import autograd.numpy as anp

    if isinstance(output, np.ndarray) and output.dtype == object:
        return anp.array(output.tolist()) if output.ndim else output.item()
    return anp.array(list(output)) if isinstance(output, list | tuple) else output


def _conjugated(raw: Any, layout: Layout) -> Any:
    """Autograd's ∂f/∂Re − i ∂f/∂Im as the direction of steepest ascent."""
    if isinstance(layout, TupleLayout):
        return [_conjugated(r, part) for r, part in zip(raw, layout.parts, strict=True)]
    return np.conj(raw) if layout.like.dtype.kind == "c" else np.real(raw)
