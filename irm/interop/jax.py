"""Objectives and equations written in JAX."""

from collections.abc import Callable
from typing import Any

import numpy as np

from irm._io.extras import require
from irm._run.workers import JaxPrecision
from irm.interop._jacobian import as_numbers, in_double_precision, real_operator

__all__ = ["equation", "hessp", "value_and_grad"]


def value_and_grad(
    fun: Callable[..., Any], *, jit: bool = True
) -> Callable[..., tuple[float, Any]]:
    """A JAX function of a point as the `fun` of ``irm.minimize(..., jac=True)``.

    Call ``jax.config.update("jax_enable_x64", True)`` before making any array: without it JAX
    rounds all data to single precision, which is refused here. The gradient at a complex point is
    conjugated, to irm's convention. ``jit=False`` serves a function that JAX cannot compile.
    """
    return _JaxObjective(fun, jit)


def hessp(fun: Callable[..., Any], *, jit: bool = True) -> Callable[..., Any]:
    """The ``hessp`` of `irm.minimize` for the function that `value_and_grad` was given."""
    return _JaxProduct(fun, jit)


def equation(
    fun: Callable[..., Any], *, jit: bool = True
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The function and the `jac` for `manifolds.Implicit` or for a constraint.

    `fun` returns an array of any shape, or a list of arrays. `jac` gives a LinearOperator.
    """
    both = _JaxEquation(fun, jit)
    return both.values, both.jacobian


def _in_double_precision() -> Any:
    jax = require("jax")
    if not jax.config.jax_enable_x64:
        raise ValueError(
            'JAX must compute in float64: call jax.config.update("jax_enable_x64", True) before '
            "making any array"
        )
    return jax


class _JaxObjective:
    def __init__(self, fun: Callable[..., Any], jit: bool) -> None:
        # The precision is pickled first, so that the arrays of `fun` reach a worker unrounded.
        self._precision, self._jax = JaxPrecision(), _in_double_precision()
        both = self._jax.value_and_grad(fun)
        self._both = self._jax.jit(both) if jit else both

    def __call__(self, x: Any, *args: Any) -> tuple[float, Any]:
        value, gradient = self._both(x, *args)
        # An infinite value only says that x is outside the domain, whatever its type.
        if np.isfinite(value) and (dtype := np.asarray(value).dtype) != np.float64:
            raise TypeError(f"fun must return a float64, got {dtype}")
        return float(value), self._jax.tree.map(lambda part: np.asarray(part).conj(), gradient)


class _JaxProduct:
    def __init__(self, fun: Callable[..., Any], jit: bool) -> None:
        self._precision, self._jax = JaxPrecision(), _in_double_precision()
        jvp, gradient = self._jax.jvp, self._jax.grad(fun)

        def product(x: Any, v: Any, *args: Any) -> Any:
            return jvp(lambda point: gradient(point, *args), (x,), (v,))[1]

        self._product = self._jax.jit(product) if jit else product

    def __call__(self, x: Any, v: Any, *args: Any) -> Any:
        return self._jax.tree.map(lambda part: np.asarray(part).conj(), self._product(x, v, *args))


class _JaxEquation:
    def __init__(self, fun: Callable[..., Any], jit: bool) -> None:
        self._precision, self._jax = JaxPrecision(), _in_double_precision()
        jvp, vjp, leaves = self._jax.jvp, self._jax.vjp, self._jax.tree.leaves
        join, ravel = self._jax.numpy.concatenate, self._jax.numpy.ravel

        def values(x: Any, *args: Any) -> Any:
            return join([ravel(part) for part in as_numbers(leaves(fun(x, *args)))])

        def forward(x: Any, v: Any, *args: Any) -> Any:
            return jvp(lambda point: values(point, *args), (x,), (v,))[1]

        def backward(x: Any, w: Any, *args: Any) -> Any:
            return vjp(lambda point: values(point, *args), x)[1](w.conj())[0]

        compiled = self._jax.jit if jit else lambda function: function
        self._values, self._forward, self._backward = map(compiled, (values, forward, backward))

    def values(self, x: Any, *args: Any) -> Any:
        return in_double_precision(np.asarray(self._values(x, *args)))

    def jacobian(self, x: Any, *args: Any) -> Any:
        point, each = self._jax.device_put(x), self._jax.tree.map

        def backward(w: Any) -> Any:
            return each(lambda part: np.asarray(part).conj(), self._backward(point, w, *args))

        like = self.values(point, *args)
        return real_operator(x, like, lambda v: self._forward(point, v, *args), backward)
