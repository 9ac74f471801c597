"""What a regularizer is, and the checks of its parameters."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from manifolds._numerics import checks
from manifolds._numerics.arrays import Array
from manifolds._numerics.operators import written_out

Kind = TypeVar("Kind", bound="Regularizer")


class Regularizer(ABC):
    """The base of all regularizers. One of your own writes `value` and `prox`.

    Examples
    --------
    >>> class Ridge(Regularizer):
    ...     def value(self, x):
    ...         return x @ x / 2
    ...     def prox(self, v, step):
    ...         return v / (1 + step)
    >>> import irm
    >>> irm.minimize_composite(lambda x: -x[0], [0], Ridge()).x.round(6)
    array([1.])
    """

    @abstractmethod
    def value(self, x: Array) -> float:
        """u(x), which is infinite outside its domain."""

    @abstractmethod
    def prox(self, v: Array, step: float) -> Array:
        """The x that minimizes u(x) + ‖x − v‖² / (2 step)."""

    def linear_minimizer(self, gradient: Array) -> Array:
        """The x that minimizes u(x) + ⟨gradient, x⟩. Only Frank–Wolfe needs it."""
        raise ValueError(
            f"Frank–Wolfe needs a bounded set with a linear_minimizer, got {type(self).__name__}; "
            "ProximalGradient takes any regularizer"
        )

    def parts(self, shape: tuple[int, ...]) -> Array:
        """A label for each entry, such that u is a sum over the labels. By default one for all."""
        return np.zeros(shape, int)


class Custom(Regularizer):
    """A regularizer from the functions ``value(x)`` and ``prox(v, step)``.

    Examples
    --------
    >>> Custom(lambda x: x @ x / 2, lambda v, step: v / (1 + step)).prox(np.ones(1), 1.0)
    array([0.5])
    """

    def __init__(
        self, value: Callable[[Array], float], prox: Callable[[Array, float], Array]
    ) -> None:
        checks.function("value", value)
        checks.function("prox", prox)
        self._value, self._prox = value, prox

    def value(self, x: Array) -> float:
        return self._value(x)

    def prox(self, v: Array, step: float) -> Array:
        return self._prox(v, step)


def refusing_masks(kind: type[Kind]) -> type[Kind]:
    """A regularizer of this package, whose methods would drop the mask of a point."""

    def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(*arguments: Any, **named: Any) -> Any:
            for argument in (*arguments[1:2], *named.values()):
                checks.unmasked("the point", argument)
            return method(*arguments, **named)

        return call

    for name in vars(kind).keys() & {"value", "prox", "linear_minimizer"}:
        setattr(kind, name, guarded(getattr(kind, name)))
    return kind


def parameter(name: str, value: Any) -> Array:
    """A copy of `value` as an array. One row of a matrix class stands for a vector."""
    array = np.array(checks.numeric(name, written_out(value)))
    is_row = checks.is_matrix_class(value) and array.shape == (1, array.size)
    return array[0] if is_row else array


def real(name: str, value: Any, *, nonnegative: bool = False) -> Array:
    array = parameter(name, value)
    if array.dtype.kind == "c" or np.isnan(array).any():
        raise ValueError(f"{name} must be real numbers, got {value!r}")
    if nonnegative and not np.all((array >= 0) & (array < np.inf)):
        raise ValueError(f"{name} must be finite and at least 0, got {value!r}")
    return array


def fitted(name: str, array: Array, x: Array) -> Array:
    try:
        return np.broadcast_to(array, np.shape(x))
    except ValueError:
        raise ValueError(f"{name} must fit x of shape {np.shape(x)}, got {array.shape}") from None


def axis_of(name: str, lines: Any) -> int:
    """The axis that the rows or the columns of a matrix lie along."""
    return -1 if checks.choice(name, lines, ("rows", "columns")) == "rows" else -2


def with_axis(x: Array, axis: int) -> Array:
    if np.ndim(x) < 2:
        lines = "rows" if axis == -1 else "columns"
        raise ValueError(f"x must be a matrix to have {lines}, got shape {np.shape(x)}")
    return x


def lines_of(shape: tuple[int, ...], axis: int) -> Array:
    """For each entry, the number of its row or column."""
    first = with_axis(np.empty(shape, bool), axis).take([0], axis)
    return np.broadcast_to(np.arange(first.size).reshape(first.shape), shape).copy()
