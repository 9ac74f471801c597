"""Reverse-mode differentiation of a user's function, written in plain NumPy or autograd.numpy.

Autograd records the operations and runs them backwards. `box` is the stand-in for an array that
the function receives, and `functions`, `linalg` and `ufuncs` say how NumPy's calls treat it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from autograd.builtins import SequenceBox
from autograd.core import VJPNode, add_outgrads
from autograd.tracer import getval
from autograd.util import toposort

from manifolds._autodiff.tracing.box import Traced, is_on, recording
from manifolds._autodiff.tracing.functions import gathered
from manifolds._autodiff.tracing.tape import Lost, Tape, describe
from manifolds._numerics.arrays import Array, unflatten
from manifolds._numerics.checks import TruthValueError
from manifolds._numerics.layout import Layout, TupleLayout

__all__ = ["Lost", "Trace", "agree", "gathered"]

#: The share of a value by which two right ways to compute it may differ: of the value itself,
#: and of the largest number that went into it.
_OF_VALUE, _OF_TERMS = 1e-9, 1e-12
#: How many times its own scatter a noisy function may be off before the trace is blamed.
_SCATTERS = 100


class Trace:
    """One recorded call of `fun`.

    It raises `Lost`, with the reason, where the function cannot be followed. A part that escapes
    unnoticed has the derivative zero, so callers must check the result against differences.
    """

    def __init__(
        self, fun: Callable[[Any], Any], point: Any, unknowns: int, *, is_plain: bool = False
    ) -> None:
        self._point, self._root = point, VJPNode.new_root()
        self._tape = tape = Tape(unknowns)
        try:
            with recording():
                output = tape.unconverted(gathered(fun(_boxed(point, tape, self._root))))
        except (MemoryError, TruthValueError):
            raise
        except Exception as error:
            raise Lost(tape.fault or describe(error, tape.doubt)) from None
        if tape.fault:  # the function may have caught our error itself
            raise Lost(tape.fault)
        self._end = output._node if is_on(output, tape) else None
        self._order: list[Any] = []
        value = output._value if self._end else output
        #: What `fun` returned. Unless `is_plain`, an enclosing trace still follows it.
        self.value = getval(value) if is_plain else value

    @classmethod
    def at(cls, fun: Callable[[Any], Any], layout: Layout, x: Array) -> "Trace":
        return cls(fun, layout.export(x), layout.size, is_plain=True)

    @classmethod
    def of_gradient(
        cls, fun: Callable[[Any], Any], layout: Layout, x: Array, weights: Array | None = None
    ) -> "Trace":
        """That of f's gradient in real coordinates. Its own `gradient` is a Hessian product.

        A function with many values stands for their sum with `weights`, in real coordinates.
        """

        def gradient(point: Any) -> Any:
            inner = cls(fun, point, layout.size)
            ones = np.ones_like(getval(inner.value))
            seed = ones if weights is None else np.conj(unflatten(weights, ones + 0.0))
            return _coordinates(inner.pullback(seed), layout)

        return cls.at(gradient, layout, x)

    def transposed(self, like: Array, layout: Layout) -> "Trace":
        """The trace of the map from weights, shaped `like` the value, to their sum's gradient."""

        def gradient(weights: Any) -> Any:
            is_complex = like.dtype.kind == "c"
            return _coordinates(self.pullback(np.conj(weights) if is_complex else weights), layout)

        return Trace(gradient, like, layout.size, is_plain=True)

    @property
    def is_doubtful(self) -> bool:
        """Whether something happened that is known to change the value of some functions."""
        return self._end is None or self._tape.doubt is not None

    @property
    def peak(self) -> float:
        """The largest single number that went into the value."""
        return self._tape.peak

    def afford(self, passes: int) -> None:
        """Refuse so many backward passes over a record that was made entry by entry."""
        self._tape.afford(passes)

    def confirm(
        self, plain: Any, again: Callable[[], Any], slack: Any = 0.0, value: Any = None
    ) -> None:
        """Raise `Lost` unless the value is that of a `plain` call, which `again` repeats.

        A caller whose plain calls give another form passes the traced `value` in that form.
        """
        traced, plain = np.asarray(self.value if value is None else value), np.asarray(plain)
        if traced.size == plain.size and traced.dtype != object:
            traced = traced.reshape(plain.shape)
            if agree(traced, plain, again, slack, self.peak):
                return
        cause = f", after {self._tape.doubt}" if self._tape.doubt else ""
        raise Lost(f"it gives another value when it is traced{cause}")

    def pullback(self, weights: Any, masked: bool = False) -> Any:
        """Autograd's derivative of Re Σ weights·value, in the form of the point.

        With `masked`, an entry that does not reach the value passes nothing back, even NaN.
        """
        if self._end is None:
            return _zeros(self._point)
        try:
            with np.errstate(all="ignore"):  # callers deal with what is not finite
                return self._backward(weights, masked)
        except MemoryError:
            raise
        except Exception as error:
            raise Lost(self._tape.fault or describe(error, None)) from None

    def gradient(self, weights: Any, layout: Layout, masked: bool = False) -> Array:
        """`pullback` as the direction of steepest ascent, in the solver's layout."""
        raw = _conjugated(self.pullback(weights, masked), layout)
        try:
            return layout.pack(raw, "the gradient from autograd")
        except ValueError as error:
            raise Lost(str(error)) from None

    def _backward(self, weights: Any, masked: bool) -> Any:
        sums = {self._end: (weights, False)}
        self._order = self._order or list(toposort(self._end))
        for node in self._order:
            weights = sums.pop(node)[0]
            for parent, share in zip(node.parents, node.vjp(weights), strict=False):
                if masked and _is_entrywise(share, weights):
                    share = np.where(np.isnan(share) & (weights == 0), 0, share)
                sums[parent] = add_outgrads(sums.get(parent), share)
        return weights


def agree(traced: Any, plain: Any, again: Callable[[], Any], slack: Any, peak: float) -> bool:
    """Whether two values differ by no more than rounding, or than the function's own noise."""
    with np.errstate(invalid="ignore"):
        gap = np.abs(traced - plain)
        close = gap <= _OF_VALUE * np.abs(plain) + _OF_TERMS * peak + slack
        close |= ~np.isfinite(traced) & ~np.isfinite(plain)
        if not np.all(close):
            scatter = np.maximum(np.abs(again() - plain), np.abs(again() - plain))
            close |= gap <= _SCATTERS * scatter
    return bool(np.all(close))


def _is_entrywise(share: Any, weights: Any) -> bool:
    arrays = np.ndarray | np.generic
    return (
        isinstance(share, arrays) and isinstance(weights, arrays) and share.shape == weights.shape
    )


def _boxed(point: Any, tape: Tape, root: VJPNode) -> Any:
    if not isinstance(point, tuple | list):
        return Traced(point, tape, root)
    return _parts(SequenceBox(_plain(point), tape, root), point)


def _plain(point: Any) -> Any:
    return tuple(map(_plain, point)) if isinstance(point, tuple | list) else point


def _parts(box: Any, like: Any) -> Any:
    """The traced parts in the container that a plain call gets."""
    if not isinstance(like, tuple | list):
        return box
    parts = [_parts(box[i], part) for i, part in enumerate(like)]
    return type(like)(*parts) if hasattr(like, "_fields") else type(like)(parts)


def _zeros(point: Any) -> Any:
    if isinstance(point, tuple | list):
        return tuple(map(_zeros, point))
    return np.zeros_like(getval(point))


def _conjugated(raw: Any, layout: Layout) -> Any:
    """Autograd's ∂f/∂Re − i ∂f/∂Im as the direction of steepest ascent."""
    if isinstance(layout, TupleLayout):
        return [_conjugated(r, part) for r, part in zip(getval(raw), layout.parts, strict=True)]
    raw = getval(raw)
    return np.conj(raw) if layout.like.dtype.kind == "c" else np.real(raw)


def _coordinates(raw: Any, layout: Layout) -> Any:
    """What `_conjugated` gives, as one real vector, by calls that can be traced."""
    if isinstance(layout, TupleLayout):
        return np.concatenate([_coordinates(raw[i], part) for i, part in enumerate(layout.parts)])
    if layout.like.dtype.kind == "c":
        return np.ravel(np.stack([np.real(raw), -np.imag(raw)], axis=-1))
    return np.ravel(np.real(raw))
