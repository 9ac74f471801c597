"""Objectives written in PyTorch."""

from collections.abc import Callable
from typing import Any

from irm._extras import require

__all__ = ["value_and_grad"]


def value_and_grad(
    fun: Callable[..., Any], *, device: Any = None
) -> Callable[..., tuple[float, Any]]:
    """A PyTorch function of a point as the `fun` of ``irm.minimize(..., jac=True)``.

    `fun` gets float64 or complex128 tensors on `device`, a tuple of them on a product, and must
    return a float64.
    """
    torch = require("torch")

    def objective(x: Any, *args: Any) -> tuple[float, Any]:
        point = _mapped(lambda part: torch.tensor(part, device=device, requires_grad=True), x)
        with torch.enable_grad():
            value = fun(point, *args)
            if getattr(value, "dtype", None) != torch.float64 or not value.requires_grad:
                raise TypeError(
                    f"fun must return a float64 tensor that depends on x, got {value!r}"
                )
            leaves: list[Any] = []
            _mapped(leaves.append, point)
            gradients = iter(torch.autograd.grad(value, leaves, materialize_grads=True))
        return value.item(), _mapped(lambda _: next(gradients).numpy(force=True), point)

    return objective


def _mapped(function: Callable[[Any], Any], point: Any) -> Any:
    if isinstance(point, tuple | list):
        return tuple(_mapped(function, part) for part in point)
    return function(point)
