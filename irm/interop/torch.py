"""Objectives written in PyTorch."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from irm._io.extras import require

__all__ = ["value_and_grad"]


def value_and_grad(
    fun: Callable[..., Any], *, device: Any = None
) -> Callable[..., tuple[float, Any]]:
    """A PyTorch function of a point as the `fun` of ``irm.minimize(..., jac=True)``.

    `fun` gets float64 or complex128 tensors on `device`, a tuple of them on a product, and must
    return a float64. Outside its domain it may return an infinity or NaN of any type.
    """
    require("torch")
    return _Objective(fun, device)


class _Objective:
    def __init__(self, fun: Callable[..., Any], device: Any) -> None:
        self._fun, self._device = fun, device

    def __getstate__(self) -> tuple[Any, ...]:
        return self._fun, self._device, require("torch").get_default_dtype()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        """In a worker, the tensors that `fun` makes must have the type that they have here."""
        self._fun, self._device, default_dtype = state
        require("torch").set_default_dtype(default_dtype)

    def __call__(self, x: Any, *args: Any) -> tuple[float, Any]:
        torch = require("torch")
        point = _mapped(lambda part: torch.tensor(part, device=self._device, requires_grad=True), x)
        with torch.enable_grad():
            value = self._fun(point, *args)
            number = value.item() if torch.is_tensor(value) and value.numel() == 1 else value
            if isinstance(number, numbers.Real) and not math.isfinite(number):
                return float(number), _mapped(np.zeros_like, x)
            if getattr(value, "dtype", None) != torch.float64 or not value.requires_grad:
                raise TypeError(
                    f"fun must return a float64 tensor that depends on x, got {value!r}"
                )
            leaves: list[Any] = []
            _mapped(leaves.append, point)
            gradients = iter(torch.autograd.grad(value, leaves, materialize_grads=True))
        return number, _mapped(lambda _: next(gradients).numpy(force=True), point)


def _mapped(function: Callable[[Any], Any], point: Any) -> Any:
    if isinstance(point, tuple | list):
        return tuple(_mapped(function, part) for part in point)
    return function(point)
