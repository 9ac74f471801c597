"""NumPy's functions on traced arrays, apart from linear algebra.

A rule takes the arguments of NumPy's function. One that it does not know raises a TypeError.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_vjps import match_complex, unbroadcast_f
from autograd.tracer import getval, isbox
from numpy.lib.array_utils import normalize_axis_tuple

Rule = Callable[..., Any]


def gathered(value: Any) -> Any:
    """A list or a NumPy array that holds traced numbers as one traced array."""
    if isinstance(value, np.ndarray):
        if value.dtype != object:
            return value
        if not value.ndim:
            return value.item()
        return anp.reshape(gathered(list(value.flat)), value.shape)
    if isinstance(value, list | tuple) and _holds_box(value):
        return anp.array(_alike(list(map(gathered, value))))
    return value


def _holds_box(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_box, value))
    return bool(isbox(value)) or (isinstance(value, np.ndarray) and value.dtype == object)


def _alike(arrays: list[Any]) -> list[Any]:
    """All complex if one is, since autograd would send complex derivatives to the real ones."""
    if any(np.iscomplexobj(getval(a)) for a in arrays):
        return [a + 0j if isbox(a) and not np.iscomplexobj(a) else a for a in arrays]
    return arrays


def rearranged(function: Rule, pieces: Any, *arguments: Any, **options: Any) -> Any:
    """A function that only moves, repeats or drops the entries of `pieces`, or adds zeros.

    Applied to the entries' positions, it tells where each entry of the result comes from.
    """
    if _holds_box([*arguments, *options.values()]) or options.get("out") is not None:
        raise TypeError("only the first argument may be traced")
    flat, count = [np.zeros(1)], 1

    def positions(piece: Any) -> Any:
        nonlocal count
        if isinstance(piece, list | tuple):
            return type(piece)(map(positions, piece))
        flat.append(anp.ravel(gathered(piece)))
        count += flat[-1].size
        return np.arange(count - flat[-1].size, count).reshape(np.shape(piece))

    found = function(positions(pieces), *arguments, **options)
    entries = anp.concatenate(_alike(flat))
    return [entries[i] for i in found] if isinstance(found, list | tuple) else entries[found]


@primitive  # type: ignore[untyped-decorator]
def assigned(array: Any, index: Any, value: Any) -> Any:
    """A copy of `array` after ``array[index] = value``."""
    copy = np.array(array)
    copy[index] = value
    return copy


def _assigned_value(_: Any, array: Any, index: Any, value: Any) -> Any:
    kept: Any = True
    if any(np.ndim(part) for part in (index if isinstance(index, tuple) else (index,))):
        # Of the values that go to one position, only the last stays.
        last = np.zeros(np.shape(array), int)
        order = np.arange(last[index].size).reshape(last[index].shape)
        last[index] = order
        kept = last[index] == order
    pull = unbroadcast_f(value, lambda g: g[index] * kept)
    return lambda g: np.reshape(pull(g), np.shape(value))


defvjp(
    assigned,
    lambda _, array, index, value: lambda g: assigned(g, index, 0),
    _assigned_value,
    argnums=(0, 2),
)


def _like(function: Rule, array: Any, *arguments: Any, **options: Any) -> Any:
    """An array such as ``zeros_like(x)``. It is traced, so that traced entries can go into it."""
    if _holds_box([*arguments, *options.values()]):
        return _like(np.zeros_like, array) + arguments[0]
    constant = function(getval(array), *arguments, **options)
    return _beside(array, constant) if constant.dtype.kind in "fc" else constant


_beside = primitive(lambda array, constant: constant)
defvjp(_beside, None)


def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return np.where(getval(condition))
    a, b = _alike(list(map(gathered, choices)))
    shape = np.broadcast_shapes(np.shape(condition), np.shape(a), np.shape(b))
    # Autograd's derivative does not undo broadcasting.
    a, b = (c + np.zeros(shape) if isbox(c) and c.shape != shape else c for c in (a, b))
    return anp.where(np.asarray(getval(condition)), a, b)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    """On a limit the slope is that from inside, so that a run can leave a bound."""
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    a = a if low is None else np.where(a < low, low, a)
    return a if high is None else np.where(a > high, high, a)


def _reduction(rule: Rule) -> Rule:
    def reduce(
        a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False, **options: Any
    ) -> Any:
        if set(options) - {"ddof"}:
            raise TypeError("unknown option")
        return rule(a if dtype is None else _astype(a, dtype), axis, keepdims=keepdims, **options)

    return reduce


def _spread(total: Any, a: Any, axis: Any, keepdims: bool) -> Any:
    """The derivative of a sum, as a view. Autograd's own fills two new arrays."""
    shape = np.shape(getval(a))
    axes = range(len(shape)) if axis is None else normalize_axis_tuple(axis, len(shape))
    kept = tuple(1 if i in axes else size for i, size in enumerate(shape))
    return lambda g: anp.broadcast_to(anp.reshape(g, kept), shape)


_sum = primitive(lambda a, axis, keepdims: np.sum(a, axis, keepdims=keepdims))
defvjp(_sum, _spread)


def _astype(a: Any, dtype: Any, *, copy: bool = True) -> Any:
    kind = np.dtype(dtype).kind
    if kind == "O":  # NumPy's own code asks for this when it works entry by entry
        return +a
    if kind not in "fc":
        return np.asarray(getval(a)).astype(dtype)
    return _cast(a if kind == "c" else anp.real(a), dtype)


_cast = primitive(lambda a, dtype: np.asarray(a).astype(dtype)[()])
defvjp(_cast, lambda _, a, dtype: partial(match_complex, a))


def _reshape(a: Any, shape: Any, order: str = "C", *, copy: Any = None) -> Any:
    if order not in "CF":
        raise TypeError("the order of the memory is not traced")
    return anp.reshape(a, shape, order=order)


def _sort(a: Any, axis: int | None = -1, **options: Any) -> Any:
    return np.take_along_axis(a.ravel() if axis is None else a, np.argsort(a, axis), axis or 0)


def _median(a: Any, axis: int | None = None) -> Any:
    ordered, count = np.sort(a, axis), a.size if axis is None else a.shape[axis]
    return np.mean(np.take(ordered, [(count - 1) // 2, count // 2], axis), axis)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return np.mean(a, axis)
    if np.shape(weights) != np.shape(a):
        return np.tensordot(a, weights, (axis, 0)) / np.sum(weights)
    return np.sum(a * weights, axis) / np.sum(weights, axis)


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    edge = list(np.shape(a))
    edge[axis] = 1
    parts = [gathered(part) for part in (prepend, a, append) if part is not None]
    if len(parts) > 1:
        a = np.concatenate([p if np.ndim(p) else p + np.zeros(edge) for p in parts], axis)
    return anp.diff(a, n, axis)


def _pad(array: Any, pad_width: Any, mode: Any = "constant", **options: Any) -> Any:
    if (
        mode not in ("constant", "edge", "wrap", "reflect", "symmetric")
        or "reflect_type" in options
    ):
        raise TypeError("this padding is no rearrangement")
    padded = rearranged(np.pad, array, pad_width, mode)
    return padded + np.pad(np.zeros(array.shape), pad_width, mode, **options) if options else padded


def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = sorted((gathered(a), gathered(v)), key=len, reverse=True)
    start, count = {
        "full": (0, len(a) + len(v) - 1),
        "same": ((len(v) - 1) // 2, len(a)),
        "valid": (len(v) - 1, len(a) - len(v) + 1),
    }[mode]
    return _full_convolution(a, v)[start : start + count]


_full_convolution = primitive(lambda a, v: np.convolve(a, v))
defvjp(
    _full_convolution,
    lambda _, a, v: lambda g: match_complex(a, np.convolve(g, v[::-1], "valid")),
    lambda _, a, v: lambda g: match_complex(v, np.convolve(g, a[::-1], "valid")),
)


def _polyval(p: Any, x: Any) -> Any:
    value = np.zeros(np.shape(x))
    for coefficient in p:
        value = value * x + coefficient
    return value


def _trapezoid(y: Any, x: Any = None, dx: float = 1.0, axis: int = -1) -> Any:
    if np.ndim(x) > 1:
        raise TypeError("the abscissae must be a vector")
    y = np.moveaxis(y, axis, -1)
    return np.sum((dx if x is None else np.diff(x)) * (y[..., 1:] + y[..., :-1]) / 2, -1)


def _constant(function: Rule, *arguments: Any, **options: Any) -> Any:
    return function(*map(getval, arguments), **{k: getval(v) for k, v in options.items()})


def _single(function: Rule, *arrays: Any) -> Any:
    return function(*arrays) if len(arrays) == 1 else tuple(map(function, arrays))


#: Their values do not change under a small change of the point.
_CONSTANT = """all allclose any argmax argmin argpartition argsort argwhere around array2string
    array_equal array_repr array_str count_nonzero digitize fix flatnonzero isclose iscomplex
    iscomplexobj isneginf isposinf isreal isrealobj ndim nonzero result_type round searchsorted
    shape size diag_indices_from tril_indices_from triu_indices_from"""
_REARRANGEMENTS = """array_split block broadcast_to column_stack concatenate delete diag diagflat
    diagonal dsplit dstack flip fliplr flipud hsplit hstack repeat resize roll rollaxis rot90 split
    stack take take_along_axis tile tril triu vsplit vstack"""
#: Autograd's own derivatives of these are right as they stand.
_AUTOGRAD = "angle expand_dims gradient imag moveaxis nan_to_num real squeeze swapaxes"

FUNCTIONS: dict[Any, Rule] = {
    **{(f := getattr(np, name)): partial(_constant, f) for name in _CONSTANT.split()},
    **{(f := getattr(np, name)): partial(rearranged, f) for name in _REARRANGEMENTS.split()},
    **{getattr(np, name): getattr(anp, name) for name in _AUTOGRAD.split()},
    **{
        getattr(np, name): _reduction(getattr(anp, name))
        for name in ("mean", "prod", "var", "std", "max", "min", "amax", "amin")
    },
    np.sum: _reduction(_sum),
    **{
        getattr(np, name): partial(_single, getattr(anp, name))
        for name in ("atleast_1d", "atleast_2d", "atleast_3d")
    },
    **{f: partial(_like, f) for f in (np.zeros_like, np.ones_like, np.full_like)},
    np.empty_like: partial(_like, np.zeros_like),
    np.append: lambda arr, values, axis=None: rearranged(
        lambda both: np.append(both[0], both[1], axis), [arr, values]
    ),
    np.astype: _astype,
    np.average: _average,
    np.clip: _clip,
    np.compress: lambda condition, a, axis=None: np.take(a, np.flatnonzero(condition), axis),
    np.convolve: _convolve,
    np.copy: lambda a, order="K": +a,
    np.cumsum: lambda a, axis=None: anp.cumsum(a.ravel() if axis is None else a, axis or 0),
    np.diff: _diff,
    np.insert: lambda arr, obj, values, axis=None: rearranged(
        lambda both: np.insert(both[0], obj, both[1], axis), [arr, values]
    ),
    np.matrix_transpose: lambda a: anp.swapaxes(a, -1, -2),
    np.median: _median,
    np.pad: _pad,
    np.polyval: _polyval,
    np.ptp: lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    np.ravel: lambda a, order="C": _reshape(a, -1, order),
    np.reshape: _reshape,
    np.sort: _sort,
    np.transpose: lambda a, axes=None: anp.transpose(
        a, None if axes is None else [axis % a.ndim for axis in axes]
    ),
    np.trapezoid: _trapezoid,
    np.where: _where,
}
