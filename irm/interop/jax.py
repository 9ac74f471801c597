"""Objectives written in JAX."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irm._extras import require

__all__ = ["value_and_grad"]


def value_and_grad(
    fun: Callable[..., Any], *, jit: bool = True
) -> Callable[..., tuple[float, Any]]:
    """A JAX function of a point as the `fun` of ``irm.minimize(..., jac=True)``.

    Call ``jax.config.update("jax_enable_x64", True)`` before making any array: without it JAX
    rounds all data to single precision, which is refused here. The gradient at a complex point is
    conjugated, to irm's convention. ``jit=False`` serves a function that JAX cannot compile.
    """
    jax = require("jax")
    if not jax.config.jax_enable_x64:
        raise ValueError(
            'JAX must compute in float64: call jax.config.update("jax_enable_x64", True) before '
            "making any array"
        )
    both = jax.jit(jax.value_and_grad(fun)) if jit else jax.value_and_grad(fun)

    def objective(x: Any, *args: Any) -> tuple[float, Any]:
        value, gradient = both(x, *args)
        if value.dtype != np.float64:
            raise TypeError(f"fun must return a float64, got {value.dtype}")
        return float(value), jax.tree.map(lambda part: np.asarray(part).conj(), gradient)

    return objective
