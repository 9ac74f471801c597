"""The stand-in for an array in a traced call: autograd's box, taught NumPy's protocols."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.numpy.numpy_boxes import ArrayBox
from autograd.tracer import Box, getval, isbox
from scipy import sparse

from manifolds._autodiff.tracing.functions import FUNCTIONS, assigned, gathered
from manifolds._autodiff.tracing.linalg import LINEAR_ALGEBRA, sparse_product
from manifolds._autodiff.tracing.tape import Tape
from manifolds._autodiff.tracing.ufuncs import ufunc_rule

_RULES = FUNCTIONS | LINEAR_ALGEBRA


class Traced(ArrayBox):  # type: ignore[misc]
    _trace: Tape

    def __array_function__(
        self, function: Any, types: Any, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        arguments = tuple(map(self._operand, arguments))
        if rule := _RULES.get(function):
            try:
                return rule(*arguments, **options)
            except (TypeError, NotImplementedError):  # arguments that the rule does not know
                pass
        return self._entry_by_entry(function, function.__name__, arguments, options)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(map(_has_own_ufuncs, inputs)):
            return NotImplemented
        (out,) = options.pop("out", (None,))
        # `a += x` assigns the result to `a`, but other plain buffers would keep their old values.
        if isinstance(out, np.ndarray) and out is not inputs[0]:
            self._trace.escape(f"the plain buffer of {ufunc.__name__}")
        operands = tuple(map(self._operand, inputs))
        if rule := ufunc_rule(ufunc, method, options):
            result = rule(*operands)
        else:
            result = self._entry_by_entry(getattr(ufunc, method), ufunc.__name__, operands, options)
        if isinstance(out, Traced):
            return out._become(result)
        if out is not None:
            self._trace.suspect("an operation in place")
        return result

    def _operand(self, value: Any) -> Any:
        if isinstance(value, np.matrix):
            self._trace.suspect("a numpy.matrix")
            return np.asarray(value)
        return gathered(value) if isinstance(value, np.ndarray) else value

    def _entry_by_entry(
        self, function: Any, name: str, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> Any:
        """What NumPy makes of arrays of traced numbers, where there is no rule for whole ones."""
        self._trace.split(f"the call of {name}", self.size)

        def apart(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(apart, value))
            return value.__array__() if isinstance(value, Traced) else value

        output = function(*apart(arguments), **{k: apart(v) for k, v in options.items()})
        return gathered(output) if isinstance(output, np.ndarray) else output

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if dtype is not None and dtype != np.dtype(object):
            self._trace.escape("a conversion to a plain array")
            return np.array(getval(self), dtype)
        # A sparse matrix leaves a product to the other operand only if that is no array.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.startswith("scipy.sparse._") and self.ndim:
            return _object_array([self], ())
        self._trace.split("a conversion to a NumPy array", self.size)
        if not self.ndim:
            return _object_array([self], ())
        return _object_array(list(anp.ravel(self)), self.shape)

    def __float__(self) -> float:
        return self._trace.convert(self, float)  # type: ignore[no-any-return]

    def __complex__(self) -> complex:
        return self._trace.convert(self, complex)  # type: ignore[no-any-return]

    def __int__(self) -> int:
        return int(getval(self))

    def __round__(self, digits: int | None = None) -> Any:
        return round(getval(self), digits)

    def __format__(self, specification: str) -> str:
        return format(getval(self), specification)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        # Autograd would take a list of truth values for a list of positions.
        return super().__getitem__(np.array(index) if type(index) is list and index else index)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._become(assigned(self._copy(), index, gathered(value)))

    def _copy(self) -> "Traced":
        return Traced(self._value, self._trace, self._node)

    def _become(self, other: Any) -> "Traced":
        """Change in place. Unlike an array's, the views of this box do not follow."""
        self._trace.suspect("an operation in place")
        self._value, self._trace, self._node = other._value, other._trace, other._node
        return self

    def __pos__(self) -> Any:
        return self._copy()

    def __matmul__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return sparse_product(other.T, self.T).T
        return np.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return sparse_product(other, self) if sparse.issparse(other) else np.matmul(other, self)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.matrix | sparse.spmatrix) and self.ndim:
            return self @ other
        return _operate(np.multiply, anp.multiply, self, other)

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, np.matrix | sparse.spmatrix) and self.ndim:
            return self.__rmatmul__(other)
        return _operate(np.multiply, anp.multiply, other, self)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return np.astype(self, dtype)

    def item(self, *index: Any) -> Any:
        if len(index) > 1:
            return self[index]
        return anp.ravel(self)[index[0]] if index else anp.reshape(self, ())[()]

    def tolist(self) -> Any:
        return [row.tolist() for row in self] if self.ndim else self

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else axes or None)

    def clip(self, min: Any = None, max: Any = None, *out: Any, **options: Any) -> Any:
        return np.clip(self, min, max, *out, **options)  # NumPy 2.0 needs both limits

    def compress(self, condition: Any, axis: int | None = None) -> Any:
        return np.compress(condition, self, axis)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *arguments: Any, **options: Any) -> None:
        self._become(np.sort(self._copy(), *arguments, **options))


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


def _operate(ufunc: np.ufunc, autograds: Callable[..., Any], a: Any, b: Any) -> Any:
    """Numbers and boxes need none of the care that NumPy's dispatch leads to, nor its time."""
    is_simple = isinstance(a, Traced | float | int) and isinstance(b, Traced | float | int)
    return autograds(a, b) if is_simple else ufunc(a, b)


def _reflected(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, other: function(other, self)


def _in_place(name: str) -> Callable[..., Any]:
    def operate(self: Traced, other: Any) -> Any:
        result = getattr(self._copy(), name)(other)
        return self._become(result) if self.ndim and isbox(result) else result

    return operate


for _name in (
    *("conj", "conjugate", "copy", "cumprod", "cumsum", "diagonal", "dot", "max", "mean"),
    *("min", "prod", "ravel", "repeat", "std", "sum", "take", "trace", "var"),
):
    setattr(Traced, _name, _method(getattr(np, _name)))
Traced.flatten = _method(np.ravel)
Traced.flat = property(_method(np.ravel))
Traced.real = property(_method(np.real))
Traced.imag = property(_method(np.imag))
Traced.mT = property(_method(np.matrix_transpose))
for _name, _ufunc in (
    ("add", np.add),
    ("sub", np.subtract),
    ("truediv", np.divide),
    ("floordiv", np.floor_divide),
    ("pow", np.power),
):
    _operation = partial(_operate, _ufunc, getattr(anp, _ufunc.__name__))
    setattr(Traced, f"__{_name}__", _method(_operation))
    setattr(Traced, f"__r{_name}__", _reflected(_operation))
for _name in ("add", "sub", "mul", "truediv", "pow", "matmul"):
    setattr(Traced, f"__i{_name}__", _in_place(f"__{_name}__"))
# On an array of objects, these ufuncs call each entry's method of the same name.
for _name in (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tan", "arcsin"),
    *("arccos", "arctan", "arctan2", "hypot", "sinh", "cosh", "tanh"),
):
    setattr(Traced, _name, _method(getattr(np, _name)))


def _object_array(entries: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(entries, object, len(entries)).reshape(shape)


def _has_own_ufuncs(value: Any) -> bool:
    """Whether `value` is of a class such as pandas' Series, which should take the call first."""
    return hasattr(value, "__array_ufunc__") and not isinstance(value, np.ndarray | Box)


def is_on(value: Any, tape: Tape) -> bool:
    return isbox(value) and value._trace is tape


def _box(usual: Callable[..., Any], value: Any, trace: Any, node: Any) -> Any:
    if type(trace) is not Tape:
        return usual(value, trace, node)
    trace.note(value)
    return Traced(value, trace, node)


Box.types.add(Traced)
Box.type_mappings[Traced] = partial(_box, ArrayBox)
_USUAL = {kind: box for kind, box in Box.type_mappings.items() if box is ArrayBox}
_OURS = dict.fromkeys(_USUAL, Box.type_mappings[Traced])
_LOCK = threading.Lock()
_calls = 0


@contextmanager
def recording() -> Iterator[None]:
    """Have autograd box the results of our traces as `Traced`, also those of autograd.numpy.

    Other traces, in this thread or another, get autograd's own boxes all the while.
    """
    global _calls
    with _LOCK:
        _calls += 1
        Box.type_mappings.update(_OURS)
    try:
        yield
    finally:
        with _LOCK:
            _calls -= 1
            if not _calls:
                Box.type_mappings.update(_USUAL)
