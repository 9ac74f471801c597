"""Numba's compiler. Nothing imports this module before it is needed."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from irm._extras import require

_Function = TypeVar("_Function", bound=Callable[..., Any])
_njit = require("numba", "traffic").njit


def compiled(function: _Function) -> _Function:
    options = {"error_model": "numpy", "nogil": True}
    try:
        return cast(_Function, _njit(function, cache=True, **options))
    except RuntimeError:  # no folder for the cache can be written
        return cast(_Function, _njit(function, **options))
