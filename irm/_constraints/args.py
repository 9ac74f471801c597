"""The ``args`` of a constraint's dictionary, as the further arguments of its functions."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from manifolds._numerics import checks


def arguments_of(
    name: str, args: Any, functions: Sequence[Callable[..., Any]], point: Callable[[], Any]
) -> tuple[Any, ...]:
    """SciPy passes the entries of an array one by one. A function may also take it whole.

    The signature of the first of the `functions` mostly tells which. If not, a call does. Any other
    collection, such as a pandas Series, is passed whole wherever the signature allows that.
    """
    if isinstance(args, tuple | list):
        return tuple(args)
    whole, fun = (args,), functions[0]
    if not np.iterable(args) or (not isinstance(args, np.ndarray | range) and takes(fun, 1)):
        return whole
    entries = tuple(args)
    if not takes(fun, len(entries)):
        return whole
    if not takes(fun, 1):
        return entries
    takes_any_number = takes(fun, len(entries) + 100)
    first, second = (entries, whole) if takes_any_number else (whole, entries)
    works = [_works(functions, point, reading) for reading in (first, second)]
    if all(works) and first is whole and len(entries) > 1:
        warnings.warn(
            f"{name}['args'] is passed as one array, though SciPy would pass its entries. Write "
            "(array,) for the first, or tuple(array) for the second",
            scipy.optimize.OptimizeWarning,
            stacklevel=1,
        )
    return second if works == [False, True] else first


def takes(fun: Callable[..., Any], count: int) -> bool:
    """Whether `fun` can be called with a point and so many further arguments."""
    try:
        inspect.signature(fun).bind(*range(count + 1))
    except ValueError:  # compiled functions often have no signature
        return True
    except TypeError:
        return False
    return True


def _works(
    functions: Sequence[Callable[..., Any]], point: Callable[[], Any], args: tuple[Any, ...]
) -> bool:
    try:
        for function in functions:
            output = function(point(), *args)
            for part in output if isinstance(output, tuple) else [output]:
                checks.numeric("the value", part)
    except Exception:
        return False
    return True
