"""NumPy's and SciPy's entrywise functions on traced arrays."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, primitive_vjps
from autograd.extend import defvjp, primitive
from autograd.numpy.numpy_vjps import unbroadcast_f
from autograd.tracer import getval, notrace_primitives

Rule = Callable[..., Any]


def _sign(x: Any) -> Any:
    if not np.iscomplexobj(x):
        return np.sign(getval(x))
    return x / (abs(x) + (x == 0))


#: The product of two real matrices, whose derivatives need none of autograd's care for shapes.
_matrix_product = primitive(lambda a, b: a @ b)
defvjp(
    _matrix_product,
    lambda _, a, b: lambda g: _matrix_product(g, b.T),
    lambda _, a, b: lambda g: _matrix_product(a.T, g),
)


def _matmul(a: Any, b: Any) -> Any:
    plain = getval(a), getval(b)
    if all(type(m) is np.ndarray and m.ndim == 2 and m.dtype == float for m in plain):
        return _matrix_product(a, b)
    return _with_arrays(anp.matmul)(a, b)


#: Those that autograd lacks, gets wrong or is slow at, in terms of others.
_COMPOSED: dict[str, Rule] = {
    "matmul": _matmul,
    "positive": lambda x: +x,
    "float_power": np.power,
    "sign": _sign,
    "signbit": lambda x: np.signbit(getval(x)),
    "heaviside": lambda x, at_zero: np.heaviside(getval(x), getval(at_zero)),
    "copysign": lambda x, y: abs(x) * np.copysign(1.0, getval(y)),
    "vecdot": lambda a, b: np.sum(np.conj(a) * b, axis=-1),
    "matvec": lambda a, v: (a @ v[..., None])[..., 0],
    "vecmat": lambda v, a: (np.conj(v)[..., None, :] @ a)[..., 0, :],
}

#: The derivatives in each argument, from the module scipy.special, the value and the arguments.
_SLOPES: dict[str, tuple[Rule, ...]] = {
    "cbrt": (lambda _, y, x: 1 / (3 * y * y),),
    "expit": (lambda special, y, x: y * special.expit(-x),),
    "log_expit": (lambda special, y, x: special.expit(-x),),
    "logit": (lambda _, y, x: 1 / (x * (1 - x)),),
    "erf": (lambda _, y, x: 2 / math.sqrt(math.pi) * np.exp(-x * x),),
    "erfc": (lambda _, y, x: -2 / math.sqrt(math.pi) * np.exp(-x * x),),
    "ndtr": (lambda _, y, x: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),),
    "gammaln": (lambda special, y, x: special.digamma(x),),
    "psi": (lambda special, y, x: special.zeta(2, x),),
    "entr": (lambda _, y, x: -1 - np.log(x),),
    "xlogy": (lambda _, y, a, b: np.log(b), lambda _, y, a, b: a / (b + (a == 0) * (b == 0))),
}

_REDUCTIONS: dict[tuple[np.ufunc, str], Rule] = {
    (np.add, "reduce"): np.sum,
    (np.multiply, "reduce"): np.prod,
    (np.maximum, "reduce"): np.max,
    (np.minimum, "reduce"): np.min,
    (np.add, "accumulate"): np.cumsum,
}


def ufunc_rule(ufunc: np.ufunc, method: str, options: dict[str, Any]) -> Rule | None:
    """What to call with the inputs of ``ufunc.method(*inputs, **options)``, if anything."""
    if (ufunc, method) in _REDUCTIONS:
        return partial(_REDUCTIONS[ufunc, method], **{"axis": 0} | options)
    if options or (rule := _entrywise(ufunc)) is None:
        return None
    if method == "outer":
        return lambda a, b: rule(np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b)
    return rule if method == "__call__" else None


@cache
def _entrywise(ufunc: np.ufunc) -> Rule | None:
    name = ufunc.__name__
    if name in _COMPOSED:
        return _COMPOSED[name]
    if name in _SLOPES:
        # Wrapping the ufunc itself would enter it in a table that autograd's own boxes read.
        rule = primitive(lambda *inputs: ufunc(*inputs))
        defvjp(rule, *(partial(_chain, slope, i) for i, slope in enumerate(_SLOPES[name])))
        return _with_arrays(rule)
    theirs: Any = getattr(anp, name, None)
    known = theirs in primitive_vjps or theirs in notrace_primitives[VJPNode]
    return _with_arrays(theirs) if known and theirs.fun is ufunc else None


def _with_arrays(rule: Rule) -> Rule:
    """Autograd's derivatives do arithmetic with the inputs, which a list does not know."""
    return lambda *inputs: rule(*[anp.array(x) if type(x) in (list, tuple) else x for x in inputs])


def _chain(slope: Rule, position: int, value: Any, *inputs: Any) -> Any:
    from scipy import special

    return unbroadcast_f(inputs[position], lambda g: g * slope(special, value, *inputs))
