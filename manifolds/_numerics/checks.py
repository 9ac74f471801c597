"""Checks of user input. Each error names the argument, what came and what was expected."""

import math
import numbers
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from manifolds._numerics.arrays import Array
from manifolds._numerics.memory import in_words, tightest_limit

#: The types that can be neither masked nor truth values.
_PLAIN_TYPES = frozenset({float, int, complex, np.float64, np.int64, np.complex128, type(None)})


class TruthValueError(TypeError):
    """A user's function has returned True or False in place of a number."""


def integer(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def real(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, *, above: bool = False
) -> float:
    """A number in [low, high), or in (low, high) with `above`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    number = float(value)
    if not low <= number < high or (above and number == low):
        interval = f"{'(' if above else '['}{low:g}, {high:g})"
        raise ValueError(f"{name} must lie in {interval}, got {value}")
    return number


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, got {value!r}")
    return value


def switches(**values: Any) -> None:
    for name, value in values.items():
        if value not in (True, False):
            raise TypeError(f"{name} must be True or False, got {value!r}")


def function(name: str, value: Any) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, got {type(value).__name__}")


def jacobian(jac: Any) -> None:
    if not (jac is None or callable(jac) or (isinstance(jac, str) and jac == "3-point")):
        raise TypeError(f"jac must be a callable, None or '3-point', got {jac!r}")


def field(dtype: Any, default: type) -> type:
    """float or complex, from anything that NumPy takes for a dtype."""
    if dtype is None:
        return default
    if (kind := np.dtype(dtype).kind) not in "fc":
        raise ValueError(f"dtype must be float or complex, got {dtype!r}")
    return complex if kind == "c" else float


def frame_size(n: Any, p: Any) -> tuple[int, int]:
    rows, columns = integer("n", n), integer("p", p)
    if columns > rows:
        raise ValueError(f"p must be at most n = {rows}, got p = {columns}")
    return rows, columns


def _pieces(value: Any) -> Iterator[Any]:
    """The arrays and single values in nested lists, other than plain numbers.

    NumPy forgets their masks and types when it joins them, so they must be looked at before.
    """
    if isinstance(value, np.ndarray):
        yield value
        parts: Any = value.ravel().tolist() if value.dtype == object else ()
    elif isinstance(value, Sequence) and not isinstance(value, str | memoryview):
        parts = value
    else:
        is_table = hasattr(value, "__array__") and not hasattr(value, "dtype")
        yield from _pieces(np.asanyarray(value)) if is_table else [value]
        return
    if not _PLAIN_TYPES.issuperset(map(type, parts)):
        for part in parts:
            yield from _pieces(part)


def unmasked(name: str, value: Any) -> Any:
    """`value`, unless it has masked entries, whose hidden values NumPy would take for data."""
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return value
    if any(isinstance(p, np.ndarray) and np.ma.is_masked(p) for p in _pieces(value)):
        raise ValueError(
            f"{name} has masked entries, whose hidden values would be taken for numbers. Leave "
            "those entries out, or give them values with numpy.ma.filled"
        )
    return value


def returned(name: str, output: Any, advice: str = "") -> Any:
    """The `output` of a user's function, unless it has a mask or a truth value. It may be traced.

    A truth value has no slope, so a run would take it for a constant.
    """
    if type(output) in _PLAIN_TYPES or (type(output) is np.ndarray and output.dtype.kind in "fc"):
        return output
    if any(map(_is_truth, _pieces(output))):
        raise TruthValueError(
            f"{name} must return numbers, got a truth value (a bool), as a comparison gives"
            f"{advice and '. ' + advice}"
        )
    return unmasked(f"the value of {name}", output)


def _is_truth(piece: Any) -> bool:
    if (dtype := getattr(piece, "dtype", None)) is None:
        return isinstance(piece, bool)
    return dtype.kind == "b" if hasattr(dtype, "kind") else str(dtype) == "torch.bool"


def numeric(name: str, value: Any) -> Array:
    """`value` as a float64 or complex128 array, copied only if it must be converted."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    if not isinstance(value, np.ndarray) and sparse.issparse(value):
        fits_in_memory(f"{name} as a dense array", math.prod(value.shape))
        value = value.toarray()
    unmasked(name, value)
    try:
        array = np.asanyarray(value)
        if array.dtype == object and all(isinstance(e, numbers.Real) for e in array.flat):
            array = array.astype(float)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        came = f"dtype {array.dtype}" if array.ndim else type(value).__name__
        raise TypeError(f"{name} must be an array of numbers, got {came}")
    # An object that converts itself, such as a variable of a netCDF file, shows its mask only now.
    array = np.asarray(unmasked(name, array))
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def is_matrix_class(value: Any) -> bool:
    """Whether `value` is of a type that stores a vector as a matrix of one row or column."""
    return isinstance(value, np.matrix) or bool(sparse.issparse(value))


def finite(name: str, array: Array) -> None:
    good = np.isfinite(array)
    if not good.all():
        index = tuple(int(i) for i in np.argwhere(~good)[0])
        raise ValueError(f"{name} must be finite, got {array[index]} at index {index}")


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be a nonnegative seed, a numpy Generator or None, got {rng!r}"
        ) from None


def fits_in_memory(what: str, entries: float, advice: str = "") -> None:
    """Refuse a job of `entries` doubles that exceeds the memory which this process may take."""
    limit = tightest_limit()
    if 8 * entries > limit.size:
        raise ValueError(
            f"{what} needs about {in_words(8 * entries)} of memory, and {limit.source} "
            f"{in_words(limit.size)}{advice and '; ' + advice}"
        )


def extra(args: object) -> tuple[object, ...]:
    """The further arguments of a user's function. As in SciPy, one of them needs no tuple."""
    return args if isinstance(args, tuple) else (args,)
