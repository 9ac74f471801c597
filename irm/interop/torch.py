"""Objectives and equations written in PyTorch."""

import math
import numbers
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from irm._io.extras import require
from irm.interop._jacobian import as_numbers, in_double_precision, real_operator

__all__ = ["equation", "hessp", "value_and_grad"]


def value_and_grad(
    fun: Callable[..., Any], *, device: Any = None
) -> Callable[..., tuple[float, Any]]:
    """A PyTorch function of a point as the `fun` of ``irm.minimize(..., jac=True)``.

    `fun` gets float64 or complex128 tensors on `device`, a tuple of them on a product, and must
    return a float64. Outside its domain it may return an infinity or NaN of any type.
    """
    require("torch")
    return _TorchObjective(fun, device)


def hessp(fun: Callable[..., Any], *, device: Any = None) -> Callable[..., Any]:
    """The ``hessp`` of `irm.minimize` for the function that `value_and_grad` was given."""
    require("torch")
    return _TorchProduct(fun, device)


def equation(
    fun: Callable[..., Any], *, device: Any = None
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The function and the `jac` for `manifolds.Implicit` or for a constraint.

    `fun` returns a tensor of any shape, or a list of tensors. `jac` gives a LinearOperator.
    """
    require("torch")
    both = _TorchEquation(fun, device)
    return both.values, both.jacobian


class _Wrapper:
    def __init__(self, fun: Callable[..., Any], device: Any) -> None:
        self._fun, self._device = fun, device

    def __getstate__(self) -> tuple[Any, ...]:
        return self._fun, self._device, require("torch").get_default_dtype()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """In a worker, the tensors that `fun` makes must have the type that they have here."""
        self._fun, self._device, default_dtype = state
        require("torch").set_default_dtype(default_dtype)

    def _tensors(self, x: Any, requires_grad: bool) -> tuple[Any, list[Any]]:
        """`x` as tensors, in its own form and as a flat list."""
        tensor = partial(require("torch").tensor, device=self._device, requires_grad=requires_grad)
        point, leaves = _mapped(tensor, x), list[Any]()
        _mapped(leaves.append, point)
        return point, leaves


class _TorchObjective(_Wrapper):
    def __call__(self, x: Any, *args: Any) -> tuple[float, Any]:
        torch, (point, leaves) = require("torch"), self._tensors(x, True)
        with torch.enable_grad():
            value = self._fun(point, *args)
            number = value.item() if torch.is_tensor(value) and value.numel() == 1 else value
            if isinstance(number, numbers.Real) and not math.isfinite(number):
                return float(number), _mapped(np.zeros_like, x)
            if getattr(value, "dtype", None) != torch.float64 or not value.requires_grad:
                raise TypeError(
                    f"fun must return a float64 tensor that depends on x, got {value!r}"
                )
            gradients = iter(torch.autograd.grad(value, leaves, materialize_grads=True))
        return number, _mapped(lambda _: next(gradients).numpy(force=True), point)


class _TorchProduct(_Wrapper):
    def __call__(self, x: Any, v: Any, *args: Any) -> Any:
        torch, (point, leaves) = require("torch"), self._tensors(x, True)
        grad = partial(torch.autograd.grad, materialize_grads=True)
        with torch.enable_grad():
            gradients = grad(self._fun(point, *args), leaves, create_graph=True)
            pairs = zip(gradients, self._tensors(v, False)[1], strict=True)
            slope = sum((g.conj() * part).real.sum() for g, part in pairs)
            if not torch.as_tensor(slope).requires_grad:  # the function is linear
                return _mapped(np.zeros_like, x)
            products = iter(grad(slope, leaves))
        return _mapped(lambda _: next(products).numpy(force=True), point)


class _TorchEquation(_Wrapper):
    def _joined(self, point: Any, args: tuple[Any, ...]) -> Any:
        torch, parts = require("torch"), list[Any]()
        _mapped(parts.append, self._fun(point, *args))
        return torch.cat([torch.as_tensor(part).reshape(-1) for part in as_numbers(parts)])

    def values(self, x: Any, *args: Any) -> Any:
        joined = self._joined(self._tensors(x, False)[0], args)
        return in_double_precision(joined.numpy(force=True))

    def jacobian(self, x: Any, *args: Any) -> Any:
        torch, (point, leaves) = require("torch"), self._tensors(x, True)
        grad = partial(torch.autograd.grad, materialize_grads=True, retain_graph=True)
        with torch.enable_grad():
            values = self._joined(point, args)
        if not values.requires_grad:
            raise TypeError(f"fun must return tensors that depend on x, got {values!r}")

        def backward(w: Any) -> Any:
            gradients = iter(grad(values, leaves, self._tensors(w, False)[0]))
            return _mapped(lambda _: next(gradients).numpy(force=True), point)

        @cache
        def transposed() -> tuple[Any, Any]:
            """The record of `backward`, which is linear, so that running it backwards gives J."""
            weights = torch.zeros_like(values, requires_grad=True)
            with torch.enable_grad():
                return weights, grad(values, leaves, weights, create_graph=True)

        def forward(v: Any) -> Any:
            weights, gradients = transposed()
            pairs = zip(gradients, self._tensors(v, False)[1], strict=True)
            outputs, directions = zip(
                *(pair for pair in pairs if pair[0].requires_grad), strict=True
            )
            return grad(outputs, weights, directions)[0].numpy(force=True)

        return real_operator(x, values.numpy(force=True), forward, backward)


def _mapped(function: Callable[[Any], Any], point: Any) -> Any:
    if isinstance(point, tuple | list):
        return tuple(_mapped(function, part) for part in point)
    return function(point)
